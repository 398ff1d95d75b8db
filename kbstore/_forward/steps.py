"""The steps of a plan, and the loop that drives batches through them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias

from .._errors import Error
from .._kernel import Pages, Rows, Table
from .._storage.spill import ScratchTable, Spill
from .._tries.relation import UNIT, natural
from .._tries.state import State
from .access import Access, Layout
from .goals import Lookup

if TYPE_CHECKING:
    from .aggregates import Aggregation
    from .guard import Meter
    from .planner import Node

_SCANS_BEFORE_SORTING = 4


Explain: TypeAlias = Callable[[], Error]
OnFailure: TypeAlias = Callable[[Rows, Explain], None]
"""It is told of failing matches: the values of the plan's `witness`, and how to get the first one's error."""


class Run:
    """One running of a plan. By default it only retraces matches, and leaves out those that fail."""

    has_failed_rows = False
    """Whether a calculation has failed on some row, be it part of a match or not."""
    meter: Meter | None = None
    on_tally: Callable[[Aggregation, Rows, Run], None] | None = None
    """It is told the groups whose aggregates are read."""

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
        """A caller that has heard enough may set it to None."""

    @cached_property
    def scratch(self) -> dict[object, ScratchTable | int]:
        return {}


class Step:
    __slots__ = ("next",)
    next: Node | None

    def apply(self, rows: Rows, run: Run) -> Rows | Iterator[Rows]:
        raise NotImplementedError


def execute(start: Node, rows: Rows, run: Run) -> Iterable[Rows]:
    """The plan's output for the seed rows, in batches. Memory holds one batch for each join."""
    step = start.step
    if step is None or step.next is not None:
        return _drive(start, rows, run)
    result = step.apply(rows, run)
    return ((result,) if result else ()) if isinstance(result, Rows) else result


def _drive(start: Node, rows: Rows, run: Run) -> Iterator[Rows]:
    node: Node | None = start
    joins: list[tuple[Node | None, Iterator[Rows]]] = []
    batch: Rows | None = rows
    state = run.state
    while True:
        while batch:
            state.work += len(batch)
            if node is None:
                yield batch
                break
            step = node.step or node.choose(batch, run)
            result = step.apply(batch, run)
            node = step.next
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


def report_failures(rest: Node, rows: Rows, error_of: Callable[[int], Error], run: Run) -> None:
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


class Project(Step):
    __slots__ = ("output",)

    def __init__(self, output: tuple[int, ...]) -> None:
        self.output = output
        self.next = None

    def apply(self, rows: Rows, run: Run) -> Rows:
        return rows.project(self.output, run.constants)


class Select(Step):
    __slots__ = ("equal", "pairs")

    def __init__(self, pairs: tuple[int, ...], equal: bool, after: Node) -> None:
        self.pairs, self.equal, self.next = pairs, equal, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        return rows.select(self.pairs, run.constants, self.equal)


class Reading(Step):
    """A step that reads a table."""

    __slots__ = ("access", "layout", "lookup", "width")

    def __init__(self, lookup: Lookup, layout: Layout, width: int) -> None:
        self.lookup, self.layout, self.width = lookup, layout, width
        self.access = Access(lookup, layout, width)

    def _tightened(self, rows: Rows, run: Run) -> Access:
        """With no order to serve it, sort the rows that could match once, and spare each left row a scan."""
        copy = run.scratch.get(self, 0)
        if isinstance(copy, int):
            run.scratch[self] = copy + len(rows)
            if copy + len(rows) <= _SCANS_BEFORE_SORTING:
                return self.access
            copy = run.scratch[self] = ScratchTable(run.spill, self.access.direct_order())
            fixed = Access(self.lookup, {name: at for name, at in self.layout.items() if at < 0}, 0)
            table = fixed.table
            output = tuple(sorted(range(table.width), key=table.order.__getitem__))
            most = run.state.budget.rows(table.width)
            for batch in table.join(UNIT, fixed.key, fixed.pairs, output, run.constants, most):
                copy.add(batch)
        return Access(self.lookup, self.layout, self.width, copy.table)


class Semijoin(Reading):
    __slots__ = ("wanted",)

    def __init__(self, lookup: Lookup, layout: Layout, width: int, wanted: bool, after: Node) -> None:
        super().__init__(lookup, layout, width)
        self.wanted, self.next = wanted, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        access = self._tightened(rows, run) if self.access.loose else self.access
        return access.table.semijoin(rows, access.key, access.pairs, run.constants, self.wanted)


class Join(Reading):
    __slots__ = ("kept", "most", "output", "repeats")

    def keep(self, kept: tuple[str, ...], most: int, repeats: bool, after: Node | None) -> None:
        """Say what the join hands on. With `repeats`, rows that have come to be equal go on once."""
        self.kept, self.most, self.repeats, self.next = kept, most, repeats, after
        self.output = self._output(self.access)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        access, output = self.access, self.output
        if access.loose:
            access = self._tightened(rows, run)
            output = self._output(access)
        batches = access.table.join(rows, access.key, access.pairs, output, run.constants, self.most)
        return map(Rows.distinct, batches) if self.repeats else batches

    def _output(self, access: Access) -> tuple[int, ...]:
        return tuple([self.layout[name] if name in self.layout else access.found[name] for name in self.kept])


class Factored(Step):
    """Runs the rest of a plan once for each distinct key, and only then pairs it with what the rows carry."""

    __slots__ = ("carried", "key", "output", "plan")

    def __init__(
        self, plan: Node, key: tuple[int, ...], carried: tuple[int, ...], output: tuple[int, ...]
    ) -> None:
        self.plan, self.key, self.carried, self.output, self.next = plan, key, carried, output, None

    def pays(self, rows: Rows) -> bool:
        return 2 * len(rows.project(self.key).distinct()) <= len(rows)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        rows = rows.project(self.key + self.carried)
        table, key = Table(Pages(), b"x", b"", natural(rows.width)), natural(len(self.key))
        table.add(rows)
        most = run.state.budget.join_rows(len(self.output))
        for found in execute(self.plan, rows.project(key).distinct(), run):
            yield from table.join(found, key, (), self.output, run.constants, most)


class SubplanCheck(Step):
    """Keeps the rows for which a plan has an answer, or has none. The plan gives back its seed."""

    __slots__ = ("key", "plan", "wanted")

    def __init__(self, plan: Node, key: tuple[int, ...], wanted: bool, after: Node) -> None:
        self.plan, self.key, self.wanted, self.next = plan, key, wanted, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        seeds = rows.project(self.key, run.constants).distinct()
        matched = satisfied(self.plan, seeds, run, len(seeds), len(self.key))
        return matched.table.semijoin(rows, self.key, (), run.constants, self.wanted)


def satisfied(plan: Node, seeds: Rows, run: Run, most: int, width: int) -> ScratchTable:
    """The distinct outputs of a plan. It stops at `most` of them, which are all that there can be."""
    found = ScratchTable(run.spill, natural(width))
    for rows in execute(plan, seeds, run):
        most -= len(found.add(rows))
        if most <= 0:
            break
    return found
