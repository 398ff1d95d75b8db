"""Rows that are already in the caller's process: iterables and data frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from .._errors import Error, InputError, Place
from .._language.terms import Fact, is_ground
from .._syntax import Syntax
from .._syntax.native.syntax import PYTHON_PREFIX
from .records import Columns, TypedRows, row_text
from .report import Report
from .templates import no_template

NAME = "rows"
_BATCH_ROWS = 256


class NeedsTemplate(Exception):
    """Carries the refusal of a whole input past the handler of bad rows."""

    def __init__(self, row: object, name: str) -> None:
        if isinstance(row, Mapping):
            cells = [str(key) for key in row]
        else:
            cells = [""] * (len(row) if isinstance(row, Sequence) else 1)
        self.error = no_template(cells, Place(name))


def whole_rows(name: str, syntax: Syntax, report: Report) -> Callable[[object], list[Fact]]:
    """With no template, a tuple is a fact, and so is an object of the store's own Python grammar."""
    has_objects = (syntax.identity or "").startswith(PYTHON_PREFIX)

    def facts_of(row: object) -> list[Fact]:
        if not has_objects and not isinstance(row, tuple):
            if isinstance(row, Mapping | list):
                raise NeedsTemplate(row, name)
            raise InputError(f"a row must be an object (dict) or an array (tuple), not {type(row).__name__}")
        fact = syntax.to_fact(row)
        if not is_ground(fact):
            raise InputError("a fact cannot hold a variable")
        report.read += 1
        return [fact]

    return facts_of


def read_rows(
    rows: Iterable[object], facts_of: Callable[[object], list[Fact]], report: Report
) -> Iterator[Fact]:
    for number, row in enumerate(rows, 1):
        try:
            yield from facts_of(row)
        except Error as error:
            report.bad_row(error, NAME, number, row_text(row))


def read_frame(frame: Any, records: TypedRows | None) -> Iterator[Fact]:
    """A frame of pandas or Polars, or anything that offers Arrow's stream of batches."""
    rows: Iterable[Sequence[object]]
    if hasattr(frame, "itertuples"):
        names, rows = _pandas_rows(frame)
    elif hasattr(frame, "iter_rows"):
        names, rows = frame.columns, frame.iter_rows()
    else:
        from .parquet import arrow_rows

        names, rows = arrow_rows(frame, NAME)
    if records is None:
        raise no_template([str(name) for name in names], Place(NAME))
    if names:
        picks = records.picks(tuple(names))
        records.finish()
        yield from records.table(NAME, _in_columns(iter(rows)), picks)


def _in_columns(rows: Iterator[Sequence[object]]) -> Iterator[Columns]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        yield list(zip(*batch, strict=True))


def _pandas_rows(frame: Any) -> tuple[list[object], Iterable[Sequence[object]]]:
    """The columns, and after them the levels of the index that have names."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(frame.columns))]
    columns += [frame.index.get_level_values(name) for name in levels]
    # Iterating over a column would widen 32-bit floats, and so change the digits that they print as.
    cells = [column.to_numpy() if str(column.dtype) == "float32" else column for column in columns]
    return [*frame.columns, *levels], zip(*cells, strict=True)
