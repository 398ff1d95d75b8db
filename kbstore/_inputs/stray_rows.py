"""Rows that are read as data, and may be none: a header that comes again, and totals at the end."""

from __future__ import annotations

import re
from collections.abc import Sequence
from unicodedata import normalize

from .._kernel import Cells
from .._language.terms import NUMBER_TEXT

_TOTALS = r'(?i)\W*(grand )?(totals?|sum)[ :"]*[,;\t|].*[0-9]'
_MOST_NAMES = 200
_LONGEST_NAME = 200


class HeaderNames:
    """A table's names, and where among them each column of the template is."""

    def __init__(self, names: Sequence[str], places: Sequence[int | None]) -> None:
        own = {position: names[at] for position, at in enumerate(places) if at is not None}
        self._own = {position: _as_cell(name) for position, name in own.items() if _as_cell(name)}
        self.positions = tuple(self._own)
        self._spellings = {
            spell(cell)
            for cell in filter(None, map(_as_cell, (*own.values(), *names[:_MOST_NAMES])))
            for spell in (str, str.lower, str.upper, str.title)
        }

    def repeated_in(self, cells: Cells) -> tuple[str, ...] | None:
        """A row that has the names, in any order and case."""
        own = {name.casefold() for name in self._own.values()}
        for row in sorted(cells.rows_among(self.positions, self._spellings) if own else ()):
            found = {name.casefold() for name in row}
            if found == own or len(found) == len(own) > 1:
                return row
        return None


def totals_remark(last_row: str) -> str | None:
    """The row's cells stand between delimiters."""
    if re.match(_TOTALS, last_row):
        return "the last row looks like totals, and is read as data; if it is none, remove it"
    return None


def _as_cell(name: str) -> str:
    """Nothing if it would not be read as a word."""
    text = normalize("NFC", name[:_LONGEST_NAME].strip()).encode(errors="replace").decode()
    return "" if NUMBER_TEXT.fullmatch(text) else text
