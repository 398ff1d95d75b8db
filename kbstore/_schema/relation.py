"""A relation: one set of rows, kept in several tables, each with another order of the columns.

Each *path order* is a covering index, which serves the look-ups that know its first columns. The *natural*
order is 0, 1, 2...
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

from .._kernel import Rows, Table, compare_sorted

if TYPE_CHECKING:
    from .sorted_indexes import SortedIndex

Order = tuple[int, ...]
_AnyRow = TypeVar("_AnyRow", bound=tuple[object, ...])

# The one row with no columns, from which a scan or a query starts.
UNIT = Rows.of(0, [()])


@lru_cache(maxsize=64)
def natural(width: int) -> Order:
    return tuple(range(width))


def rotation(width: int, start: int) -> Order:
    return (*range(start, width), *range(start))


def by_length(rows: list[_AnyRow]) -> dict[int, list[_AnyRow]]:
    """A batch has one width, so rows of several are split up first."""
    if len(rows) == 1 or len(set(map(len, rows))) == 1:
        return {len(rows[0]): rows}
    alike: dict[int, list[_AnyRow]] = {}
    for row in rows:
        alike.setdefault(len(row), []).append(row)
    return alike


def scan(table: Table, most: int, prefix: tuple[int, ...] = (), consuming: bool = False) -> Iterator[Rows]:
    """The rows whose path starts with `prefix`, with their columns in natural order."""
    key = tuple(~index for index in range(len(prefix)))
    output = tuple(sorted(range(table.width), key=table.order.__getitem__))
    return table.join(UNIT, key, (), output, prefix, most, consuming)


def differences(left: Iterator[Rows], right: Iterator[Rows], width: int) -> Iterator[tuple[Rows, Rows]]:
    """Of two series of rows in rising order, the rows that only the left has, and only the right."""
    ours = theirs = nothing = Rows.of(width, [])
    while True:
        ours, theirs = ours or next(left, nothing), theirs or next(right, nothing)
        if ours and theirs:
            only_ours, only_theirs, ours, theirs = compare_sorted(ours, theirs)
            yield only_ours, only_theirs
        elif ours or theirs:
            yield ours, theirs
            ours = theirs = nothing
        else:
            return


def key_length(table: Table, bound: Set[int]) -> int:
    """How far the table's paths can be followed when these columns have values."""
    return next((depth for depth, column in enumerate(table.order) if column not in bound), table.width)


class Relation:
    __slots__ = ("first", "sorted", "tables", "width")

    def __init__(self, tables: list[Table]) -> None:
        self.tables = tables
        self.sorted: list[SortedIndex] = []
        """Only facts have these, and the chainer keeps them up to date."""
        self.first = tables[0]
        self.width = self.first.width

    def add(self, rows: Rows, stamp: int = 0) -> None:
        """The rows must be absent."""
        for table in self.tables:
            table.add(rows, stamp)

    def remove(self, rows: Rows) -> None:
        """The rows must be present."""
        for table in self.tables:
            table.remove(rows)

    def include(self, rows: Rows) -> Rows:
        """Add any rows, and give those that are new."""
        rows = self.first.absent(rows.distinct())
        self.add(rows)
        return rows

    def exclude(self, rows: Rows) -> Rows:
        """Remove any rows, and give those that were there."""
        rows = self.first.present(rows.distinct())
        self.remove(rows)
        return rows

    def change(self, rows: Rows, adding: bool) -> Rows:
        return self.include(rows) if adding else self.exclude(rows)

    def best_table(self, bound: Set[int]) -> Table:
        return max(self.tables, key=lambda table: key_length(table, bound))
