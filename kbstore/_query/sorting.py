"""A plan's output in the order of one variable's keys: from a sorted index, or else by sorting it all.

Equal keys decide nothing (see `_kernel/words/order.pxi`), so the output comes in *stretches*. Each is in no
order, but all of it comes before all of the next. None marks the end of one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import isqrt
from typing import NamedTuple, TypeAlias

from .._kernel import (
    KEY_WIDTH,
    Operator,
    Plan,
    RangeOperator,
    Rows,
    Run,
    Table,
    execute,
    keyed,
    split_last_key,
)
from .._schema.relation import natural
from .._schema.state import TERMS_AT_ONCE, State
from .._storage.spill import SortingSpool
from .conjuncts import Lookup, Onward
from .inequalities import bounds_at, range_join, usable_indexes
from .planner import PlanNode

Stretches: TypeAlias = Iterator[Rows | None]
Key: TypeAlias = tuple[int, ...]

# The last rows of a batch wait for the next, in case their key goes on.
_SPARE_ROWS = 8


class Wanted(NamedTuple):
    """The column that comes first in the order; how many rows will be read; and the key to start at."""

    column: int
    descending: bool
    most: int | None
    start: Key | None


class _IndexScan(NamedTuple):
    scan: RangeOperator
    rest: Plan
    table: Table
    rivals: list[Operator]
    """The other ways to begin, which may meet far fewer rows."""


class IndexedOrder:
    """The ways to run a plan that begin with an index which is sorted by `name`."""

    def __init__(self, start: PlanNode, name: str, descending: bool) -> None:
        self._start, self._scans = start, list[_IndexScan]()
        lookups = [each for each in start.conjuncts if isinstance(each, Lookup)]
        for lookup in lookups:
            for index in usable_indexes(lookup, start.layout):
                if lookup.arguments[index.pattern.column] != name:
                    continue
                kept, most, *_ = start.onward([lookup], lookup.arguments)
                scan = range_join(
                    start, lookup, index, bounds_at(start), Onward(kept, most, False, None), descending
                )
                others = [each for each in start.conjuncts if each is not lookup]
                rest = start.inner_plan([*[None] * KEY_WIDTH, *kept], others, start.outputs)
                is_narrower = any(lookup.arguments[at] in start.layout for at in index.pattern.after_key)
                rivals: list[Operator] = [
                    start.join(each) for each in lookups if each is not lookup or is_narrower
                ]
                self._scans.append(_IndexScan(scan, rest, index.tables[0], rivals))
        self._scans.sort(key=lambda each: len(each.rivals))

    def has_more_rows_than(self, count: int) -> bool:
        return any(each.table.count() > count for each in self._scans)

    def stretches(self, seed: Rows, run: Run, most: int | None, start: Key | None = None) -> Stretches | None:
        """For one seed row. None if no index serves, or if sorting all the matches would cost less."""
        for scan, rest, table, rivals in self._scans:
            if scan.serves(run) and (
                not rivals or (most and _outnumber(rivals, seed, run, most * table.count()))
            ):
                first = _first_step(most)
                batches = scan.scan(seed, run, first + 4 * _SPARE_ROWS, start)
                return _in_stretches(batches, first, partial(_through, rest, run))
        return None

    def first_matches(self, seed: Rows, run: Run) -> Iterator[Rows]:
        """Matches of one seed row, among which is the first."""
        has_any = False
        for rows in self.stretches(seed, run, 1) or execute(self._start, seed, run):
            if rows is not None:
                has_any = True
                yield rows
            elif has_any:
                return


def _through(rest: Plan, run: Run, rows: Rows) -> Iterator[Rows]:
    return execute(rest, rows, run)


def _outnumber(rivals: list[Operator], seed: Rows, run: Run, product: int) -> bool:
    """With m matches among n rows, an index finds the first k in k * n / m steps. Sorting takes m."""
    even = isqrt(product)
    return all(each.fan_out(seed, run, even) >= even for each in rivals)


def sorted_stretches(state: State, batches: Iterable[Rows], wanted: Wanted) -> Stretches:
    """The rows must be distinct. Those that cannot be among the first `most` are dropped as they come."""
    column, descending, most, low = wanted
    spool, leaders, high = SortingSpool(state.new_spill()), None, None
    for batch in batches:
        step = state.budget.join_rows(KEY_WIDTH + batch.width)
        for start in range(0, len(batch), step):
            rows = keyed(state.lexicon, batch.slice(start, start + step), column, descending, low, high)
            if rows:
                spool.put(rows)
            if rows and most and most <= step:
                # A row with the first key may not be wanted.
                rows = rows.select(_SAME_KEY, low, False) if low else rows
                leaders = (Rows.concat([leaders, rows]) if leaders else rows).distinct().slice(0, most)
                if len(leaders) == most:
                    high = leaders.slice(most - 1, most).tuples()[0][:KEY_WIDTH]
    return _in_stretches(
        spool, _first_step(most), lambda rows: [rows.project(natural(rows.width)[KEY_WIDTH:])]
    )


_SAME_KEY = tuple([operand for column in range(KEY_WIDTH) for operand in (column, ~column)])


def _first_step(most: int | None) -> int:
    return TERMS_AT_ONCE if most is None else min(most + _SPARE_ROWS, TERMS_AT_ONCE)


def _in_stretches(batches: Iterable[Rows], step: int, finish: Callable[[Rows], Iterable[Rows]]) -> Stretches:
    """The first step is about all that is wanted. So the next is short, and they grow from there."""
    following = _SPARE_ROWS
    for batch in batches:
        start = 0
        while start < len(batch):
            earlier, last = split_last_key(batch.slice(start, start + step))
            start, step, following = start + step, following, min(2 * following, TERMS_AT_ONCE)
            if earlier:
                yield from finish(earlier)
                yield None
            yield from finish(last)
