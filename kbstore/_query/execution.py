"""Ways to run a plan, besides the kernel's plain `execute`.

The rows that a plan starts from are its *seeds*. A *failing match* is one on which a calculation raises and
which no other condition rules out: see `planner.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from .._errors import Error
from .._kernel import Plan, Rows, Run, execute
from .._schema.relation import natural
from .._storage.spill import ScratchTable

Explain: TypeAlias = Callable[[], Error]


def report_failures(rest: Plan, rows: Rows, error_of: Callable[[int], Error], run: Run) -> None:
    """Tell the run of those failed rows that no other condition rules out.

    `rest` is the plan of the other conditions. Each row takes its position along, as the last column.
    """
    numbered = rows.beside(Rows.of(1, [(position,) for position in range(len(rows))]))
    for found in execute(rest, numbered, run):
        if run.on_failure:
            position = found.slice(0, 1).tuples()[0][-1]
            run.on_failure(found.project(natural(found.width - 1)), partial(error_of, position))
        if not run.on_failure:
            return


def satisfied(plan: Plan, seeds: Rows, run: Run, most: int, width: int) -> ScratchTable:
    """The distinct outputs of a plan. The caller knows that there are at most `most`, so it stops there."""
    found = ScratchTable(run.spill, natural(width))
    for rows in execute(plan, seeds, run):
        most -= len(found.add(rows))
        if most <= 0:
            break
    return found
