"""What can be said of a column only once all of it has been read: whether it holds dates, and in which order.

From the first cell that looks like a date, the rows are held back in a temporary file until the input ends.
So the reading never depends on where a batch ends. Words among numbers, and the reverse, only get a notice.
"""

from __future__ import annotations

import marshal
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from .._kernel import Cells
from .._language.terms import read_atom
from .._storage.spill_file import SpillFile
from .cells import AMOUNT, CellReader, Column, ColumnKind
from .report import cell_text

if TYPE_CHECKING:
    from .dates import Readings

_WORDS_KEPT = 20
_HOLE = r"(?i)#?n[/.]?a\.?|null|nil|none|nan|-?inf|\\n|-+|[–—?.]|missing|unknown|tb[acd]|#[a-z/0]+[!?]"
# Up to this part of a column of numbers may be words, for them to seem out of place.
_STRAY_WORDS = 0.1


class _Census:
    """One column of one input."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.numbers = self.words = self.iso_dates = 0
        self.first_words: dict[str, None] = {}
        self.dates: Counter[str] = Counter()
        """By what they say of the order: see `_evidence`."""
        self.examples: dict[str, str] = {}

    def take(self, cells: Cells, position: int) -> None:
        numbers, words, iso_dates, first_words, dated = cells.survey(position, _WORDS_KEPT)
        self.numbers, self.words, self.iso_dates = (
            self.numbers + numbers,
            self.words + words,
            self.iso_dates + iso_dates,
        )
        for text in first_words:
            if len(self.first_words) < _WORDS_KEPT:
                self.first_words[text] = None
        if dated and self.column.kind == ColumnKind.ANY:
            from .dates import readings

            for text, count in dated:
                if (found := readings(text)) and (evidence := _evidence(found)):
                    self.dates[evidence] += count
                    self.examples.setdefault(evidence, text)

    def date_order(self) -> tuple[str | None, str | None]:
        """The order in which its dates are to be read, if they are; and what to say."""
        dates, shown = self.dates, {kind: cell_text(text) for kind, text in self.examples.items()}
        real = [kind for kind in shown if kind != "impossible"]
        if not real:
            return None, None
        example, options = shown[real[0]], "pass --dates dmy or --dates mdy to read them as dates"
        others = self.numbers + self.words - self.iso_dates - dates.total()
        if others > dates.total() + self.iso_dates and not self._has_only_holes():
            return None, f"a few cells such as {example} look like dates, and stay as written; {options}"
        if dates["short"]:
            return None, f"dates with two-digit years, such as {shown['short']}, stay as written; {options}"
        if dates["mdy dots"] or (dates["dmy"] and dates["mdy"]):
            clash = [shown[kind] for kind in ("dmy", "dots", "mdy", "mdy dots") if kind in shown]
            return (
                None,
                f"its dates stay as written, since no one order fits {' and '.join(clash)}; {options}",
            )
        if dates["either"] and not (dates["dmy"] or dates["mdy"]):
            return (
                None,
                f"dates such as {shown['either']} could be either way round, and stay as written; {options}",
            )
        order = "mdy" if dates["mdy"] else "dmy"
        text = self.examples[order if dates[order] else real[0]]
        said = f"dates such as {cell_text(text)} are read as {_in_iso_form(text, order)}"
        if dates["impossible"]:
            said += f", but {shown['impossible']} is no date and stays as written"
        return order, f"{said}; --text {self.column.name} keeps them as written"

    def doubt(self) -> str | None:
        name, words = self.column.name, list(self.first_words)
        holes = [text for text in words if re.fullmatch(_HOLE, text)]
        amounts = [text for text in words if len(text) < 100 and re.fullmatch(AMOUNT, text)]
        said = []
        if self.numbers and (holes or (not amounts and words and self.words <= self.numbers * _STRAY_WORDS)):
            text = (holes or words)[0]
            said.append(
                f"{cell_text(text)} is a word among numbers; --null {cell_text(text)} makes it an empty cell"
            )
        if amounts and (self.numbers or not all(text[0] == "+" for text in amounts)):
            said.append(f"{cell_text(amounts[0])} is read as a word; --number {name} reads it as a number")
        if self.column.with_exponent and len(holes) < len(words) and not amounts:
            said = [
                f"{cell_text(self.column.with_exponent)} is read as a number, though it stands among words"
            ]
        return f"{'; '.join(said)}; --text {name} keeps the column as text" if said else None

    def _has_only_holes(self) -> bool:
        words = self.first_words
        return (
            not self.numbers
            and 0 < len(words) < _WORDS_KEPT
            and all(re.fullmatch(_HOLE, text) for text in words)
        )


def _evidence(found: Readings) -> str | None:
    if not (found.dmy or found.mdy):
        return None if found.has_short_year else "impossible"
    if found.has_short_year:
        # `1.2.10` is more often a version.
        return None if found.has_dots else "short"
    if found.has_order:
        return "plain"
    if found.has_dots:
        return "dots" if found.dmy else "mdy dots"
    return "either" if found.dmy and found.mdy else "dmy" if found.dmy else "mdy"


def _in_iso_form(text: str, order: str) -> str | None:
    from .dates import readings

    found = readings(text)
    if found is None or found.has_short_year:
        return None
    return found.in_order("dmy" if found.has_dots else order)


def read_columns(tables: Iterable[Cells], reader: CellReader, folder: str | None) -> Iterator[Cells]:
    """The tables of one input, with holes emptied and dates in ISO form."""
    censuses = [_Census(column) for column in reader.columns]
    everything = tuple(range(len(censuses)))
    emptied = {value: None for text in reader.nulls for value in (text, read_atom(text))}
    held: _HeldBack | None = None
    for cells in filter(len, tables):
        if emptied:
            cells = cells.rewritten(everything, [emptied] * len(censuses))
        for position, census in enumerate(censuses):
            if census.column.kind in (ColumnKind.ANY, ColumnKind.DATED):
                census.take(cells, position)
        if held or any(census.dates for census in censuses):
            held = held or _HeldBack(folder)
            held.put(cells)
        else:
            yield cells
    orders = []
    for census in censuses:
        order, remark = census.date_order()
        orders.append(order)
        for text in filter(None, (remark, census.doubt())):
            reader.notice(f"column {census.column.name}: {text}")
    for cells in held or ():
        changes = [_date_changes(cells, position, order) for position, order in enumerate(orders)]
        yield cells.rewritten(everything, changes) if any(changes) else cells


def _date_changes(cells: Cells, position: int, order: str | None) -> dict[str, str]:
    if order is None:
        return {}
    return {text: iso for text, _ in cells.survey(position, 0)[-1] if (iso := _in_iso_form(text, order))}


class _HeldBack:
    def __init__(self, folder: str | None) -> None:
        self._file = SpillFile(folder)
        self._places: list[tuple[int, int]] = []

    def put(self, cells: Cells) -> None:
        data = marshal.dumps(cells.packed())
        self._places.append((self._file.write(data), len(data)))

    def __iter__(self) -> Iterator[Cells]:
        return (Cells.unpacked(*marshal.loads(self._file.read(*place))) for place in self._places)
