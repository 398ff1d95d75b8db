"""Rows whose cells have types: JSON, dicts, tuples, and the rows of workbooks, frames and Parquet."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple, TypeAlias

from .._caches import BoundedCache
from .._errors import Error, InputError, Place
from .._kernel import Cells, Numeral
from .._language.digits import is_rounded, rounded_decimal, rounding_remark
from .._language.sentences import Facts
from .._language.terms import Term
from .cells import CellReader, Column, ColumnKind
from .columns import read_columns
from .frame_types import is_frame_among_rows
from .options import Settings
from .report import Report
from .stray_rows import HeaderNames
from .templates import CellTable, ColumnNames, Template, column_number, no_column, table_of
from .values import SheetText, cell_value

_MOST_SHAPES = 256
_MOST_NAMES = 50

Columns: TypeAlias = Sequence[Sequence[object]]
PlaceOfRow: TypeAlias = Callable[[int], tuple[int, str]]
"""From a row's index in its batch, to its line and its text."""


class Pick(NamedTuple):
    """Where a name finds its value: in a column, and there in a nested field if `inner` names one."""

    column: int
    inner: str = ""


Picks: TypeAlias = list[Pick | None]


class TypedRows:
    """Fills the template from the rows of one input.

    Rows may differ in their names, and a missing one is an empty cell. A name that no row has is an error.
    """

    def __init__(self, name: str, template: Template, settings: Settings, report: Report) -> None:
        self._name = name
        self.template = template
        self._text, self._number = settings.text, settings.number
        self._report = report
        self.reader = CellReader(name, template.names, settings, report.notice)
        self._shapes = BoundedCache[object, Picks](_MOST_SHAPES)
        self._inner_picks = BoundedCache[object, Pick | None](_MOST_SHAPES)
        self._unseen = dict.fromkeys([*template.names, *self._text, *self._number])
        self._seen: dict[str, None] = {}
        self._has_rows = False

    def items(self, tables: Iterable[Cells]) -> Iterator[CellTable | Facts]:
        def checked() -> Iterator[Cells]:
            yield from tables
            if self._has_rows and self._unseen:
                raise no_column(next(iter(self._unseen)), list(self._seen), Place(self._name))

        return self.template.items(
            read_columns(checked(), self.reader, self._report.spill_folder), self._report
        )

    def of_rows(self, rows: Sequence[Any], place_of: PlaceOfRow) -> Cells:
        """The cells of mappings or sequences."""
        with suppress(Error):
            if (cells := self._of_alike(rows)) is not None:
                return cells
        return self._one_by_one(self._name, rows, self._values, place_of)

    def of_columns(
        self, name: str, batches: Iterable[Columns], picks: Picks, first: int = 1
    ) -> Generator[Cells, None, int]:
        """The cells of rows that all have the same columns. A row's number stands for its line.

        It returns the number of the next row.
        """
        for columns in batches:
            yield self.of_table(name, columns, picks, partial(_place_in_columns, first, columns))
            first += len(columns[0])
        return first

    def of_table(self, name: str, columns: Columns, picks: Picks, place_of: PlaceOfRow) -> Cells:
        with suppress(Error):
            return self._table(
                [columns[pick.column] if pick else [None] * len(columns[0]) for pick in picks], picks
            )
        return self._one_by_one(
            name, list(zip(*columns, strict=True)), lambda row: self._fill(row, picks), place_of
        )

    def picks(self, columns: tuple[object, ...] | range, *, numbered: bool = True) -> Picks:
        picks = self._shapes.get((columns, numbered))
        if picks is None:
            if len(columns) > 1000:
                self._shapes.clear()  # so that it never holds many such large keys
            picks = self._shapes.remember((columns, numbered), self._locate(columns, numbered))
        return picks

    def _of_alike(self, rows: Sequence[Any]) -> Cells | None:
        """None unless the rows can be taken a column at a time."""
        kinds = set(map(type, rows))
        if kinds == {dict}:
            keys: list[set[tuple[object, str]]] = [set() for _ in self.template.names]
            for shape in dict.fromkeys(map(tuple, rows)):
                if not shape:
                    return None
                for own, pick in zip(keys, self.picks(shape, numbered=False), strict=True):
                    own.update([(shape[pick.column], pick.inner)] if pick else ())
            if any(len(own) > 1 for own in keys):
                return None
            found = [own.pop() if own else (self, "") for own in keys]
            return self._table(
                [list(map(dict.get, rows, repeat(key))) for key, _ in found],
                [Pick(0, inner) for _, inner in found],
            )
        if kinds <= {list, tuple} and self.template.by_number and len(set(map(len, rows))) == 1 and rows[0]:
            picks = self.picks(range(len(rows[0])))
            return self._table([[row[pick.column] for row in rows] for pick in picks if pick], picks)
        return None

    def _table(self, columns: list[Sequence[object]], picks: Picks) -> Cells:
        for position, pick in enumerate(picks):
            if pick and pick.inner:
                columns[position] = [self._field(value, pick.inner, position) for value in columns[position]]
        cells = Cells.of_columns(columns, self.reader.kinds, self._value, self.reader.numerals)
        for row in cells.tuples() if cells.groups else ():
            self.template.checked(row)
        return cells

    def _one_by_one(
        self,
        name: str,
        rows: Sequence[Any],
        values_of: Callable[[Any], Sequence[Term | None]],
        place_of: PlaceOfRow,
    ) -> Cells:
        good = []
        for index, row in enumerate(rows):
            try:
                if values := values_of(row):
                    good.append(values)
            except Error as error:
                self._report.bad_row(error, name, *place_of(index))
        return table_of(good, len(self.template.names))

    def _values(self, row: Any) -> Sequence[Term | None]:
        """Nothing for an empty row."""
        if isinstance(row, dict | Mapping):
            return self._fill(list(row.values()), self.picks(tuple(row), numbered=False)) if row else ()
        if not isinstance(row, list | tuple) and (not hasattr(row, "keys") or is_frame_among_rows(row)):
            kind = "float" if type(row) is Numeral else type(row).__name__
            raise InputError(f"a row must be an object (dict) or an array (tuple), not {kind}")
        names = getattr(row, "_fields", None) or (tuple(row.keys()) if hasattr(row, "keys") else None)
        if names is None and not self.template.by_number:
            raise InputError("the row has no column names", hint="name columns by number, as in '?1 is ?2'")
        return self._fill(list(row), self.picks(names or range(len(row)))) if len(row) else ()

    def _locate(self, columns: tuple[object, ...] | range, numbered: bool) -> Picks:
        nameless = isinstance(columns, range)
        header = ColumnNames(["" if nameless else str(column) for column in columns])
        found: dict[str, Pick | None] = {}
        for name in (*self.template.names, *self._text, *self._number):
            number = column_number(name)
            if numbered and self.template.by_number and number:
                if number > len(columns):
                    raise InputError(f"there is no column {number}: the row has {len(columns)}")
                found[name] = Pick(number - 1)
            else:
                found[name] = _pick(header, name, numbered)
        self._has_rows = True
        for name, pick in found.items():
            # A nested field of the template counts once some row has it.
            if pick and not (pick.inner and name in self.template.names):
                self._unseen.pop(name, None)
        self._note_names(header.names)
        picks, text, number_picks = (
            [found[name] for name in each] for each in (self.template.names, self._text, self._number)
        )
        self.reader.apply_options(picks, text, number_picks)
        # One field alone may well hold its own name.
        if not (self.reader.header or nameless) and sum(map(bool, picks)) > 1:
            self.reader.header = HeaderNames(header.names, [pick and pick.column for pick in picks])
        return picks

    def _note_names(self, names: Sequence[str], prefix: str = "") -> None:
        if len(self._seen) < _MOST_NAMES:
            self._seen.update(dict.fromkeys(prefix + name for name in names[:_MOST_NAMES]))

    def _field(self, value: object, path: str, position: int) -> object:
        """The value of a nested field. It is empty where an object lacks it, or there is no object."""
        name = self.template.names[position]
        while path:
            if not isinstance(value, dict | Mapping):
                return None
            keys = tuple(value)
            if (keys, path) not in self._inner_picks:
                self._inner_picks.remember(
                    (keys, path), _pick(ColumnNames(list(map(str, keys))), path, False)
                )
                self._note_names(list(map(str, keys)), name.removesuffix(path))
            pick = self._inner_picks[keys, path]
            if pick is None:
                return None
            value, path = value[keys[pick.column]], pick.inner
        self._unseen.pop(name, None)
        return value

    def expect_field(self, position: int, fields: object, path: str) -> None:
        """A nested field that is among the `fields` of a schema need be filled in no row."""
        self._field(fields, path, position)

    def _fill(self, row: Sequence[object], picks: Picks) -> Sequence[Term | None]:
        values = [
            pick
            and self._value(
                self._field(row[pick.column], pick.inner, at) if pick.inner else row[pick.column], at
            )
            for at, pick in enumerate(picks)
        ]
        return self.template.checked(values)

    def _value(self, given: object, position: int) -> Term | None:
        column = self.reader.columns[position]
        if isinstance(given, Decimal) and column.kind != ColumnKind.TEXT and given.is_finite():
            return self._decimal(given, column)
        if type(given) is SheetText:
            return self.reader.read_sheet_text(str(given), position)
        if isinstance(given, Mapping):
            example = next((key for key in given if isinstance(key, str) and key.isidentifier()), "field")
            hint = f"name one of its fields, as in ?{column.name}.{example}"
            raise InputError(f"column {column.name} holds an object with keys of its own", hint=hint)
        value = cell_value(given, column.kind == ColumnKind.TEXT)
        if isinstance(value, str):
            return self.reader.read_typed(value, position)
        if isinstance(value, tuple):
            if column.kind == ColumnKind.NUMBER:
                raise InputError(f"a list in column {column.name} is not a number")
            if text := _rounded_member(given):
                remark = f"in a list, {rounding_remark(text)}; write it as text"
                self.reader.notice_once(column, "digits", remark)
        elif type(given) is Numeral:
            self.reader.note_numeral(given.text.lower(), column)
        return value

    def _decimal(self, given: Decimal, column: Column) -> Term | None:
        """A whole one is exact, however long."""
        if given == given.to_integral_value():
            return cell_value(given, as_text=False)
        value = cell_value(float(given), as_text=False)
        self.reader.note_numeral(str(given).lower(), column)
        return value


def _rounded_member(group: object) -> str | None:
    for member in group if isinstance(group, list | tuple) else ():
        if type(member) is Numeral and is_rounded(member.text):
            return member.text
        if isinstance(member, Decimal | list | tuple):
            text = rounded_decimal([member]) if isinstance(member, Decimal) else _rounded_member(member)
            if text:
                return text
    return None


def _pick(header: ColumnNames, name: str, numbered: bool) -> Pick | None:
    """A column that is spelled like the whole name comes before a nested field."""
    if (column := header.find(name, numbered=numbered)) is not None:
        return Pick(column)
    for dot in reversed([at for at, char in enumerate(name[:-1]) if char == "."]):
        if (column := header.find(name[:dot], numbered=numbered)) is not None:
            return Pick(column, name[dot + 1 :])
    return None


def _place_in_columns(first: int, columns: Columns, index: int) -> tuple[int, str]:
    return first + index, row_text(tuple([column[index] for column in columns]))


def numbered_from(first: int, rows: Sequence[object]) -> PlaceOfRow:
    return lambda index: (first + index, row_text(rows[index]))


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
