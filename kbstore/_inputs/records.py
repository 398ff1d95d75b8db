"""Rows whose cells have types: JSON objects and arrays, dicts, tuples, and the rows of frames and Parquet."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._caches import BoundedCache
from .._errors import Error, InputError, Place
from .._language.terms import Fact, Term, read_number
from .options import Settings
from .report import Report, cell_text
from .templates import ColumnNames, Template, column_number, no_column
from .values import cell_value

_MOST_SHAPES = 256
_MOST_NAMES = 50
_NUMBER_STARTS = "-0123456789"

Columns = Sequence[Sequence[object]]
Picks = list[tuple[int | None, bool]]
"""For each variable of the template: its column if the row has one, and whether that is kept as text."""


class TypedRows:
    """Fills the template from the rows of one input.

    Rows may differ in their names, and a missing one is an empty cell. A name that no row has is an error.
    """

    def __init__(self, name: str, template: Template, settings: Settings, report: Report) -> None:
        self._name = name
        self._template = template
        self._text = settings.text
        self._report = report
        self._shapes = BoundedCache[object, Picks](_MOST_SHAPES)
        self._unseen = [*template.names, *settings.text]
        self._seen: dict[str, None] = {}
        self._has_rows = self._noticed = False

    def facts(self, row: object) -> list[Fact]:
        """The facts of a mapping or a sequence."""
        if isinstance(row, dict | Mapping):
            if not row:
                return []
            return self._fill(list(row.values()), self.picks(tuple(row), numbered=False))
        if not isinstance(row, list | tuple) and not hasattr(row, "keys"):
            raise InputError(f"a row must be an object (dict) or an array (tuple), not {type(row).__name__}")
        cells: Any = row
        names = getattr(row, "_fields", None) or (tuple(cells.keys()) if hasattr(row, "keys") else None)
        if names is None and not self._template.by_number:
            raise InputError(
                "the row has no column names",
                hint="name columns by number, as in '?1 is ?2'; for one big JSON array, use jq -c '.[]'",
            )
        return self._fill(list(cells), self.picks(names or range(len(cells)))) if len(cells) else []

    def table(self, name: str, batches: Iterable[Columns], picks: Picks) -> Iterator[Fact]:
        """The facts of rows that all have the picked columns. A row's number stands for its line."""
        first = 1
        for columns in batches:
            try:
                values = [self._column(columns[at], as_text) for at, as_text in picks if at is not None]
                yield from self._template.facts_of_columns(values, self._report)
            except Error:
                for number, row in enumerate(zip(*columns, strict=True), first):
                    try:
                        yield from self._fill(row, picks)
                    except Error as error:
                        self._report.bad_row(error, name, number, row_text(row))
            first += len(columns[0])

    def _column(self, cells: Sequence[object], as_text: bool) -> list[Term | None]:
        values = [cell_value(cell, as_text) for cell in cells]
        if not as_text and not self._noticed:
            for text in [value for value in values if type(value) is str and value[0] in _NUMBER_STARTS]:
                self._notice_number(text)
        return values

    def picks(self, columns: tuple[object, ...] | range, *, numbered: bool = True) -> Picks:
        picks = self._shapes.get((columns, numbered))
        if picks is None:
            if len(columns) > 1000:
                self._shapes.clear()  # so that it never holds many such large keys
            picks = self._shapes.remember((columns, numbered), self._locate(columns, numbered))
        return picks

    def _locate(self, columns: tuple[object, ...] | range, numbered: bool) -> Picks:
        nameless = isinstance(columns, range)
        header = ColumnNames(["" if nameless else str(column) for column in columns])
        found: dict[str, int | None] = {}
        for name in (*self._template.names, *self._text):
            number = column_number(name)
            if numbered and self._template.by_number and number:
                if number > len(columns):
                    raise InputError(f"there is no column {number}: the row has {len(columns)}")
                found[name] = number - 1
            else:
                found[name] = header.find(name, numbered=numbered)
        self._has_rows = True
        self._unseen = [name for name in self._unseen if found[name] is None]
        if len(self._seen) < _MOST_NAMES:
            self._seen.update(dict.fromkeys(header.names[:_MOST_NAMES]))
        text = [found[name] for name in self._text]
        return [(found[name], found[name] in text) for name in self._template.names]

    def finish(self) -> None:
        if self._has_rows and self._unseen:
            raise no_column(self._unseen[0], list(self._seen), Place(self._name))

    def _fill(self, row: Sequence[object], picks: Picks) -> list[Fact]:
        values: list[Term | None] = []
        for column, as_text in picks:
            value = None if column is None else cell_value(row[column], as_text)
            if type(value) is str and value[0] in _NUMBER_STARTS and not as_text and not self._noticed:
                self._notice_number(value)
            values.append(value)
        return self._template.facts(values, self._report)

    def _notice_number(self, text: str) -> None:
        if not self._noticed and len(text) < 100 and read_number(text) is not None:
            self._noticed = True
            self._report.notice(
                f"{self._name}: {cell_text(text)} is stored as text in the input, so it stays text "
                "and is not a number (--text COLUMN confirms that)"
            )


def row_text(row: object) -> str:
    """A row as Python shows it, cut short where it is huge."""
    short = reprlib.Repr()
    short.maxlevel = 3
    short.maxtuple = short.maxlist = short.maxdict = 100
    short.maxstring = short.maxlong = short.maxother = 10_000
    try:
        return short.repr(row)
    except ValueError:
        return "(too large to show)"
