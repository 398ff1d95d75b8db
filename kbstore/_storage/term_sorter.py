"""Sorting rows of terms within the memory budget."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from itertools import groupby, islice

from .._kernel import RowOrder
from .._language.terms import Row
from .spill import Spill

# So few rows are not worth weighing or trimming.
_FEW_TO_SORT = 256
_ROWS_IN_A_BLOCK = 64
# What a value takes in memory besides its pickle, with its share of a sort key.
_VALUE_BYTES = 100


class TermSorter:
    """It drops repeats, and all but the first `most` rows. It can be used again once it has been emptied."""

    def __init__(self, order: RowOrder, most: int | None, new_spill: Callable[[], Spill]) -> None:
        self._order, self._most, self._new_spill = order, most, new_spill
        self._spill: Spill | None = None
        self._rows: list[Row] = []
        self._weighed = self._bytes = 0
        self._runs: list[list[tuple[int, int]]] = []

    def add(self, rows: list[Row]) -> None:
        self._rows += rows
        if len(self._rows) < self._weighed + _FEW_TO_SORT:
            return
        if self._most is not None and len(self._rows) > 2 * self._most:
            self._rows = self._take_sorted()[: self._most]
        new, self._weighed = self._rows[self._weighed :], len(self._rows)
        self._bytes += len(pickle.dumps(new)) + _VALUE_BYTES * sum(map(len, new))
        spill = self._spill = self._spill or self._new_spill()
        if self._bytes > spill.budget.queued:
            blocks = map(pickle.dumps, _in_blocks(self._take_sorted()))
            self._runs.append([(spill.write(data), len(data)) for data in blocks])

    def emptied(self) -> Iterable[list[Row]]:
        rows = self._take_sorted()
        if not self._runs:
            return [rows] if rows else []
        runs, spill, self._runs, self._spill = self._runs, self._spill, [], None
        assert spill is not None
        merged = merge(rows, *[_read(spill, run) for run in runs], key=self._order)
        return _in_blocks(row for row, _ in groupby(merged))

    def _take_sorted(self) -> list[Row]:
        rows, self._rows, self._weighed, self._bytes = self._rows, [], 0, 0
        rows.sort(key=self._order)
        return [row for row, _ in groupby(rows)]


def _in_blocks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    rest = iter(rows)
    while block := list(islice(rest, _ROWS_IN_A_BLOCK)):
        yield block


def _read(spill: Spill, run: list[tuple[int, int]]) -> Iterator[Row]:
    for place in run:
        yield from pickle.loads(spill.read(*place))
