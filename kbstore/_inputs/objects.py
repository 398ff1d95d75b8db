"""Rows that are already in the caller's process: dicts, tuples and the objects of a grammar."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from .._errors import Error, InputError, Place
from .._kernel import Cells
from .._language.digits import rounded_decimal, rounding_remark
from .._language.sentences import Facts
from .._language.terms import Fact, is_ground
from .._syntax import Syntax
from .._syntax.native.syntax import PYTHON_PREFIX
from .records import TypedRows, numbered_from, row_text
from .report import Report
from .templates import CellTable, batches, no_template

NAME = "rows"
_BATCH_ROWS = 256
_BATCH_BYTES = 1 << 20


def needs_template(row: object, name: str) -> InputError:
    if isinstance(row, Mapping):
        return no_template([str(key) for key in row], Place(name))
    return no_template([""] * (len(row) if isinstance(row, Sequence) else 1), Place(name))


def read_facts(rows: Iterable[object], syntax: Syntax, report: Report) -> Iterator[CellTable | Facts]:
    """With no template, a tuple is a fact, and so is an object of the store's own Python grammar."""
    has_objects = (syntax.identity or "").startswith(PYTHON_PREFIX)
    has_rounded = False

    def checked(numbered: Iterable[tuple[int, object]]) -> Iterator[Fact]:
        nonlocal has_rounded
        for number, row in numbered:
            if isinstance(row, Mapping | list) and not has_objects:
                raise needs_template(row, NAME)
            try:
                if not (has_objects or isinstance(row, tuple)):
                    raise InputError(
                        f"a row must be an object (dict) or an array (tuple), not {type(row).__name__}"
                    )
                fact = syntax.to_fact(row)
                if not is_ground(fact):
                    raise InputError("a fact cannot hold a variable")
            except Error as error:
                report.bad_row(error, NAME, number, row_text(row))
            else:
                report.read += 1
                if not has_rounded and (text := rounded_decimal([row])):
                    has_rounded = True
                    report.notice(f"{Place(NAME, number)}: {rounding_remark(text)}; pass it as text")
                yield fact

    rows, first, count = iter(rows), 1, _BATCH_ROWS
    if has_objects:
        yield from batches(checked(enumerate(rows, 1)))
    while batch := list(islice(rows, count)):
        cells, others = Cells.of_facts(batch, False)
        report.read += len(cells)
        yield CellTable((), cells)
        yield from batches(checked((first + index, batch[index]) for index in others))
        first += len(batch)
        # Only plain facts are known to be small.
        count = _BATCH_ROWS if others else min(2 * count, count * _BATCH_BYTES // cells.nbytes + 1)


def read_rows(rows: Iterable[object], records: TypedRows) -> Iterator[Cells]:
    first = 1
    # A producer may change one row and give it again.
    copies = (row.copy() if isinstance(row, dict | list) else row for row in rows)
    while batch := list(islice(copies, _BATCH_ROWS)):
        yield records.of_rows(batch, numbered_from(first, batch))
        first += len(batch)
