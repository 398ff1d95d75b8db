"""Ways to run a plan, besides the kernel's plain `execute`.

The rows that a plan starts from are its *seeds*. A *failing match* is one on which a calculation raises and
which no other condition rules out: see `planner.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

from .._errors import Error
from .._kernel import Plan, Rows, Run, execute
from .._schema.relation import natural
from .._storage.spill import ScratchTable

Explain: TypeAlias = Callable[[], Error]
OnFailure: TypeAlias = Callable[[Rows, Explain], None]

_FIRST_MATCHES = 8


def report_failures(rest: Plan, rows: Rows, error_of: Callable[[int], Error], run: Run) -> None:
    """Tell the run of those failed rows that no other condition rules out.

    `rest` is the plan of the other conditions. Each row takes its position along, as the last column.
    """
    for found in execute(rest, numbered(rows), run):
        if run.on_failure:
            run.on_failure(found.project(natural(found.width - 1)), partial(error_of, first_position(found)))
        if not run.on_failure:
            return


def numbered(rows: Rows) -> Rows:
    return rows.beside(Rows.of(1, [(position,) for position in range(len(rows))]))


def first_position(rows: Rows) -> int:
    return rows.slice(0, 1).tuples()[0][-1]


def inner_output(
    plan: Plan, seeds: Rows, run: Run, on_failure: OnFailure | None, most_matches: int
) -> Iterator[Rows]:
    """The output of a plan inside a plan. It shares the run's scratch tables, but has its own settings."""
    batches = execute(plan, seeds, run)
    while True:
        outer = run.on_failure, run.most_matches
        run.on_failure, run.most_matches = on_failure, most_matches
        try:
            rows = next(batches, None)
        finally:
            run.on_failure, run.most_matches = outer
        if rows is None:
            return
        yield rows


def with_a_match(
    plan: Plan, seeds: Rows, run: Run, found: ScratchTable, on_failure: OnFailure | None = None
) -> Iterator[Rows]:
    """The seeds that have a match, by a plan that gives back their first columns. `found` gets them.

    One match of each is enough. So it tries the first few matches of every join, and then more for the seeds
    that are left.
    """
    most_matches, was_truncated = _FIRST_MATCHES, run.is_truncated
    while seeds:
        left, run.is_truncated = len(seeds), False
        for rows in inner_output(plan, seeds, run, on_failure, most_matches if left > 1 else 0):
            yield (rows := found.add(rows))
            if not (left := left - len(rows)):
                break
        if not (left and run.is_truncated):
            break
        seeds = found.table.semijoin(seeds, natural(found.table.width), (), (), False)
        most_matches *= 8
    run.is_truncated = was_truncated


def satisfied(plan: Plan, seeds: Rows, run: Run, most: int, width: int) -> ScratchTable:
    """The distinct outputs of a plan. The caller knows that there are at most `most`, so it stops there."""
    found = ScratchTable(run.spill, natural(width))
    for rows in execute(plan, seeds, run):
        most -= len(found.add(rows))
        if most <= 0:
            break
    return found
