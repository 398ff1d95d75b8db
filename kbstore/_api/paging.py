"""Answers in order: `order_by`, and `after`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from .._errors import Error, InputError
from .._kernel import RowOrder, Rows, key_of_value
from .._language.terms import Bindings, Row
from .._notices import Notices
from .._query.queries import Query, until_failure
from .._query.sorting import Wanted
from .._rules.engine import Engine
from .._storage.term_sorter import TermSorter
from .._syntax import Syntax
from .streaming import Batch


class Sorting:
    """`most` is how many of the first answers will be read, if not all."""

    def __init__(
        self,
        engine: Engine,
        columns: tuple[str, ...],
        order_by: tuple[str, ...],
        after: object,
        most: int | None,
    ) -> None:
        self._engine, self._most = engine, most
        self._first, self._order = _order_of(columns, order_by)
        self._after = None if after is None else _read_row(engine.state.syntax, columns, after)

    def of_query(self, query: Query, bindings: Bindings, notices: Notices | None) -> Iterator[Batch]:
        column, descending = self._first
        start = key_of_value(self._after[column], descending) if self._after else None
        wanted = Wanted(column, descending, self._most, start)
        return self.of_batches(self._engine.queries.in_order(query, bindings, wanted, notices))

    def of_batches(self, stretches: Iterator[Batch | None]) -> Iterator[Batch]:
        state, order, errors = self._engine.state, self._order, list[Error]()
        sorter, last = TermSorter(order, self._most, state.new_spill), self._after and order(self._after)
        for batch in until_failure(stretches, errors):
            if batch is None:
                yield from sorter.emptied()
                continue
            for rows in state.term_batches(batch) if isinstance(batch, Rows) else (batch,):
                sorter.add([row for row in rows if last < order(row)] if last else rows)
        yield from sorter.emptied()
        if errors:
            raise errors[0]


@lru_cache(maxsize=512)
def _order_of(columns: tuple[str, ...], order_by: tuple[str, ...]) -> tuple[tuple[int, bool], RowOrder]:
    """The first column with whether it descends, and the whole order. Ties go by the other columns."""
    steps: dict[int, bool] = {}
    for given in order_by:
        name = given if given in columns else given.removeprefix("-").removeprefix("?")
        if name not in columns:
            raise InputError(f"the answers have no column ?{name} to order by", hint=_listing(columns))
        steps.setdefault(columns.index(name), given != name and given[0] == "-")
    order = [*steps.items(), *[(column, False) for column in range(len(columns)) if column not in steps]]
    return order[0], RowOrder(order)


def _read_row(syntax: Syntax, columns: tuple[str, ...], row: object) -> Row:
    if isinstance(row, Mapping):
        values = {str(name).removeprefix("?"): value for name, value in row.items()}
        for name in columns:
            if name not in values:
                raise InputError(
                    f"`after` has no value for ?{name}", hint="give the whole last row of the page before"
                )
        row = [values[name] for name in columns]
    if isinstance(row, str) or not isinstance(row, Sequence) or len(row) != len(columns):
        raise InputError("`after` must be a row of these answers", hint=_listing(columns))
    return tuple(map(syntax.to_term, row))


def _listing(columns: Iterable[str]) -> str:
    return (
        f"the columns are {' '.join('?' + name for name in columns)}"
        if columns
        else "a yes or no has no columns"
    )
