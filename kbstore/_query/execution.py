"""The loop that drives batches of rows through the operators of a plan, depth first.

The rows that a plan starts from are its *seeds*. A *failing match* is one on which a calculation raises and
which no other condition rules out: see `planner.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TypeAlias

from .._errors import Error
from .._kernel import Rows
from .._language.terms import Term
from .._schema.relation import natural
from .._schema.state import State
from .._storage.spill import ScratchTable, Spill

Explain: TypeAlias = Callable[[], Error]
OnFailure: TypeAlias = Callable[[Rows, Explain], None]
"""Called with failing matches (the plan's `witness` columns), and a function for the first one's error."""


class Run:
    """One execution of a plan. By default it works out no new total, and drops failing matches silently."""

    has_failed_rows = False
    """Whether a calculation has failed on some row, be it part of a match or not."""
    on_values: Callable[[list[tuple[Term, ...]]], None] | None = None
    """Called with the values that calculations make, each as a row."""
    on_tally: Callable[[int, Rows, Run], None] | None = None
    """Called with the number of each aggregate that is read, and the keys of the groups."""

    def __init__(
        self,
        state: State,
        spill: Spill,
        constants: tuple[int, ...] = (),
        makes_totals: bool = False,
        on_failure: OnFailure | None = None,
    ) -> None:
        self.state = state
        self.spill = spill
        self.constants = constants
        self.makes_totals = makes_totals
        """Whether it works out the totals of groups that have none yet."""
        self.on_failure = on_failure
        """The callback may set this to None, to get no further failures."""

    @cached_property
    def scratch(self) -> dict[object, ScratchTable | int]:
        return {}


class Plan:
    """The rest of a plan, from some point on. It has its next operator, or chooses one for each batch."""

    __slots__ = ("operator",)
    operator: Operator | None

    def choose(self, rows: Rows, run: Run) -> Operator:
        raise NotImplementedError


class Operator:
    __slots__ = ("next",)
    next: Plan | None

    def apply(self, rows: Rows, run: Run) -> Rows | Iterator[Rows]:
        raise NotImplementedError


def execute(start: Plan, rows: Rows, run: Run) -> Iterable[Rows]:
    """The plan's output for the seed rows, in batches. Memory holds one batch for each join."""
    operator = start.operator
    if operator is None or operator.next is not None:
        return _drive(start, rows, run)
    result = operator.apply(rows, run)
    return ((result,) if result else ()) if isinstance(result, Rows) else result


def _drive(start: Plan, rows: Rows, run: Run) -> Iterator[Rows]:
    node: Plan | None = start
    joins: list[tuple[Plan | None, Iterator[Rows]]] = []
    batch: Rows | None = rows
    state = run.state
    while True:
        while batch:
            state.work += len(batch)
            if node is None:
                yield batch
                break
            operator = node.operator or node.choose(batch, run)
            result = operator.apply(batch, run)
            node = operator.next
            if type(result) is not Rows:
                joins.append((node, result))  # type: ignore[arg-type]
                break
            batch = result
        if not joins:
            return
        node, batches = joins[-1]
        batch = next(batches, None)
        if batch is None:
            joins.pop()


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
