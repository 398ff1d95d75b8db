"""Writing the tables' changes out when they have filled their share of memory, or at the commit.

Merging a large load into a table at every flush would rewrite all its pages each time. So the additions to a
table that nobody reads meanwhile go to a spill file instead, as sorted runs. They are merged into its pages
once: when it is first read, or at the commit. Sorting is done on the second core.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .._background import ahead
from .._errors import ChangesLost, StoreError
from .._kernel import Pages, Rows, Table
from .._storage.sorted_runs import SortedRuns
from .._storage.spill import Spill

# A table with a smaller part of the unwritten changes is written at once.
_LARGE_PART = 64
# Each takes a file descriptor.
_MOST_SPILLED = 32


class TableRuns:
    """A table's `spilled` rows. It no longer has them itself, so a failure here is fatal to its state."""

    def __init__(self, runs: SortedRuns) -> None:
        self.runs = runs

    def merged_with(self, rows: Rows) -> Iterator[Rows]:
        try:
            yield from self.runs.merged_with(rows)
        except StoreError as error:
            raise _lost(error) from None


def flush_all(pages: Pages, spill: Spill) -> None:
    _write(_large(pages, spill))
    pages.flush()


def make_room(pages: Pages, spill: Spill, spared: int) -> None:
    """See `Pages.flush` for `spared`."""
    large = _large(pages, spill)
    unread = sorted([table for table in large if not table.was_read], key=lambda table: not table.spilled)
    try:
        _spill(unread[:_MOST_SPILLED], spill)
    except StoreError as error:
        raise _lost(error) from None
    _write([table for table in large if not (table.spilled or table.of_words)])
    pages.flush(spared, False)


def _large(pages: Pages, spill: Spill) -> list[Table]:
    least = spill.budget.unwritten // _LARGE_PART
    return [table for table in pages.unwritten if (table.held >= least or table.spilled) and table.only_grows]


def _write(tables: list[Table]) -> None:
    def with_its_queue_sorted(table: Table) -> Table:
        table.sort_batches()
        return table

    for table in ahead(map(with_its_queue_sorted, tables)) if len(tables) > 1 else tables:
        table.flush()


def _spill(tables: list[Table], spill: Spill) -> None:
    for table in tables:
        table.spilled = table.spilled or TableRuns(spill.new_runs())
        table.spilled.runs.wait()
    SortedRuns.add_in_background(
        [(table.spilled.runs, partial(table.arranged, table.take_queue())) for table in tables]
    )


def _lost(error: StoreError) -> ChangesLost:
    return ChangesLost(error.cause, error.place, error.hint)
