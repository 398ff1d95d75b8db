"""What can be said of a column only once all of it has been read: whether it holds dates, and in which order.

From the first cell that looks like a date, the rows are held back in a temporary file until the input ends.
So the reading never depends on where a batch ends. All else, such as words among numbers, only gets a notice.
"""

from __future__ import annotations

import marshal
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from .._kernel import Cells
from .._language.terms import read_atom, read_number
from .._storage.spill_file import SpillFile
from .amounts import is_surely_amount, may_be_amount
from .cells import CellReader, Column, ColumnKind
from .report import cell_text

if TYPE_CHECKING:
    from .date_columns import DateColumn

_WORDS_KEPT = 20
_HOLE = r"(?i)#?n[/.]?a\.?|null|nil|none|nan|-?inf|\\n|-+|[–—?.]|missing|unknown|tb[acd]|#[a-z/0]+[!?]"
# Up to this part of a column of numbers may be words, for them to seem out of place.
_STRAY_WORDS = 0.1
# The mark of `kb ask`'s escapes under each delimiter, its format, and a cell that it may have printed.
_PRINTED = {
    "\t": ("\\", "asktsv", r"(?![A-Za-z]:\\[^\\])(?:[^\\]|\\[\\tnr]|\\u[0-9a-f]{4})+"),
    ",": ("'", "askcsv", r"(?s)'\s*[-=+@].*"),
}


class _Census:
    """One column of one input."""

    def __init__(self, column: Column, reader: CellReader) -> None:
        self.column = column
        self._reader = reader
        self._numbers = self._words = self._iso_dates = 0
        self._first_words: dict[str, None] = {}
        self._marked: dict[str, None] = {}
        """The first words with the mark of an escape."""
        self._dates: DateColumn | None = None

    @property
    def has_dates(self) -> bool:
        return bool(self._dates and self._dates.kinds)

    def take(self, cells: Cells) -> None:
        position = self.column.position
        numbers, words, iso_dates, first_words, dated = cells.survey(position, _WORDS_KEPT)
        self._numbers += numbers
        self._words += words
        self._iso_dates += iso_dates
        if dated:
            from .date_columns import DateColumn

            self._dates = self._dates or DateColumn(self.column, self._reader.dates)
            first_words += [text for text, count in dated if not self._dates.take(text, count)]
        _keep_first(self._first_words, first_words)
        printed = _PRINTED.get(self._reader.delimiter) if self._reader.may_have_escapes else None
        if printed and words and len(self._marked) < _WORDS_KEPT:
            _keep_first(self._marked, cells.words_with(position, ord(printed[0]), _WORDS_KEPT))

    def remarks(self) -> Iterator[str]:
        """Once all of the column has been taken. It also settles the dates."""
        if self.column.kind in (ColumnKind.ANY, ColumnKind.DATED):
            remarks = self._settle_dates(), self._odd_words(), self._merged_numbers(), self._escapes()
            yield from filter(None, remarks)

    def date_changes(self, cells: Cells) -> dict[str, str]:
        if not (self._dates and self.has_dates):
            return {}
        dated = cells.survey(self.column.position, 0)[-1]
        return {text: iso for text, _ in dated if (iso := self._dates.in_iso_form(text))}

    def _settle_dates(self) -> str | None:
        if not (self._dates and self.has_dates):
            return None
        from .date_columns import OtherCells

        words = list(self._first_words)
        are_holes = not self._numbers and 0 < len(words) < _WORDS_KEPT and all(map(_is_hole, words))
        return self._dates.settle(OtherCells(self._numbers + self._words, self._iso_dates, words, are_holes))

    def _odd_words(self) -> str | None:
        name, words = self.column.name, list(self._first_words)
        holes = list(filter(_is_hole, words))
        amounts = self._amounts([text for text in words if text not in holes])
        are_few = self._words <= self._numbers * _STRAY_WORDS
        said = []
        if self._numbers and (holes or (not amounts and words and are_few)):
            text = (holes or words)[0]
            said.append(
                f"{cell_text(text)} is a word among numbers; --null {cell_text(text)} makes it an empty cell"
            )
        if amounts and (self._numbers or not all(text[0] == "+" for text in amounts)):
            marks = ", with --decimal or --thousands," * ("," in amounts[0])
            said.append(
                f"{cell_text(amounts[0])} is read as a word; --number {name}{marks} reads it as a number"
            )
        if self.column.with_exponent and len(holes) < len(words) and not amounts:
            said = [
                f"{cell_text(self.column.with_exponent)} is read as a number, though it stands among words"
            ]
        return f"{'; '.join(said)}; --text {name} keeps the column as text" if said else None

    def _amounts(self, words: list[str]) -> list[str]:
        sure = list(filter(is_surely_amount, words))
        if sure or "spelling" in self.column.noticed:
            return sure
        likely = [text for text in words if may_be_amount(text, among_numbers=self._numbers > 0)]
        return likely if 2 * len(likely) > len(words) or self._numbers >= self._words else []

    def _merged_numbers(self) -> str | None:
        name, numerals = self.column.name, self._reader.numerals
        texts = numerals.of_mixed_column(self.column.position)
        cure = f"--text {name} keeps them apart, and --number {name} confirms that they are numbers"
        by_value: dict[object, str] = {}
        for text in texts:
            if (other := by_value.setdefault(read_number(text), text)) != text:
                return f"{cell_text(other)} and {cell_text(text)} are read as one number; {cure}"
        # Of a long column only the styles are known.
        by_decimals: dict[int, str] = {}
        for text in () if numerals.has_all else texts:
            if "e" not in text:
                fraction = text.partition(".")[2]
                other = by_decimals.setdefault(len(fraction.rstrip("0")), text)
                if len(other.partition(".")[2]) != len(fraction):
                    return (
                        f"it has both {cell_text(other)} and {cell_text(text)}, so cells that differ "
                        f"only in their last zeros may be read as one number; {cure}"
                    )
        return None

    def _escapes(self) -> str | None:
        if not self._marked:
            return None
        mark, format, spelling = _PRINTED[self._reader.delimiter]
        # An apostrophe within a word says nothing either way.
        words = [text for text in self._marked if mark == "\\" or text[0] == mark]
        if not words or not all(re.fullmatch(spelling, text) for text in words):
            return None
        return (
            f"the {mark} in {cell_text(words[0])} is read as text; if `kb ask` printed this, "
            f"pass --format {format}, and if not, --text {self.column.name} confirms it"
        )


def _is_hole(text: str) -> bool:
    return re.fullmatch(_HOLE, text) is not None


def _keep_first(kept: dict[str, None], texts: list[str]) -> None:
    for text in texts:
        if len(kept) < _WORDS_KEPT:
            kept[text] = None


def read_columns(tables: Iterable[Cells], reader: CellReader, folder: str | None) -> Iterator[Cells]:
    """The tables of one input, with holes emptied and dates in ISO form."""
    censuses = [_Census(column, reader) for column in reader.columns]
    everything = tuple(range(len(censuses)))
    emptied = {value: None for text in reader.nulls for value in (text, read_atom(text))}
    held: _HeldBack | None = None
    for cells in filter(len, tables):
        _look_for_header(cells, reader)
        if emptied:
            cells = cells.rewritten(everything, [emptied] * len(censuses))
        for census in censuses:
            if census.column.kind in (ColumnKind.ANY, ColumnKind.DATED):
                census.take(cells)
        if held or any(census.has_dates for census in censuses):
            held = held or _HeldBack(folder)
            held.put(cells)
        else:
            yield cells
    for census in censuses:
        for text in census.remarks():
            reader.notice(f"column {census.column.name}: {text}")
    for cells in held or ():
        changes = [census.date_changes(cells) for census in censuses]
        yield cells.rewritten(everything, changes) if any(changes) else cells


def _look_for_header(cells: Cells, reader: CellReader) -> None:
    if not (reader.header and (row := reader.header.repeated_in(cells))):
        return
    column = reader.columns[reader.header.positions[0]]
    # One cell alone may be a word that happens to be its column's name.
    if len(row) > 1 or column.kind != ColumnKind.TEXT:
        reader.notice_once(
            column,
            "header",
            f"a row repeats the header ({', '.join(map(cell_text, row[:4]))}), and is read as data; "
            "remove it, or load joined files each by its own name"
            + f"; if it is data, --text {column.name} confirms it"
            * (len(row) == 1),
        )


class _HeldBack:
    def __init__(self, folder: str | None) -> None:
        self._file = SpillFile(folder)
        self._places: list[tuple[int, int]] = []

    def put(self, cells: Cells) -> None:
        data = marshal.dumps(cells.packed())
        self._places.append((self._file.write(data), len(data)))

    def __iter__(self) -> Iterator[Cells]:
        return (Cells.unpacked(*marshal.loads(self._file.read(*place))) for place in self._places)
