"""The operators of a plan that work on tokens alone: joins, selections and projections."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Pages, Rows, Table
from .._schema.relation import UNIT, natural
from .._storage.spill import ScratchTable
from .access import Access, Layout
from .conjuncts import Lookup
from .execution import Operator, Plan, Run, execute, satisfied

_SCANS_BEFORE_SORTING = 4


class Project(Operator):
    __slots__ = ("output",)

    def __init__(self, output: tuple[int, ...]) -> None:
        self.output = output
        self.next = None

    def apply(self, rows: Rows, run: Run) -> Rows:
        return rows.project(self.output, run.constants)


class Select(Operator):
    __slots__ = ("equal", "pairs")

    def __init__(self, pairs: tuple[int, ...], equal: bool, after: Plan) -> None:
        self.pairs, self.equal, self.next = pairs, equal, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        return rows.select(self.pairs, run.constants, self.equal)


class TableOperator(Operator):
    """An operator that reads a table."""

    __slots__ = ("access", "layout", "lookup", "width")

    def __init__(self, lookup: Lookup, layout: Layout, width: int) -> None:
        self.lookup, self.layout, self.width = lookup, layout, width
        self.access = Access(lookup, layout, width)

    def _sorted_copy(self, rows: Rows, run: Run) -> Access:
        """Where no order serves the look-up, build a temporary index instead of scanning for each row."""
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


class Semijoin(TableOperator):
    __slots__ = ("wanted",)

    def __init__(self, lookup: Lookup, layout: Layout, width: int, wanted: bool, after: Plan) -> None:
        super().__init__(lookup, layout, width)
        self.wanted, self.next = wanted, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        access = self._sorted_copy(rows, run) if self.access.scans else self.access
        return access.table.semijoin(rows, access.key, access.pairs, run.constants, self.wanted)


class JoinOperator(TableOperator):
    __slots__ = ("kept", "most", "output", "repeats")

    def keep(self, kept: tuple[str, ...], most: int, repeats: bool, after: Plan | None) -> None:
        """Set the output columns. With `repeats`, dropped columns may leave duplicates, to be removed."""
        self.kept, self.most, self.repeats, self.next = kept, most, repeats, after
        self.output = self._output(self.access)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        access, output = self.access, self.output
        if access.scans:
            access = self._sorted_copy(rows, run)
            output = self._output(access)
        batches = access.table.join(rows, access.key, access.pairs, output, run.constants, self.most)
        return map(Rows.distinct, batches) if self.repeats else batches

    def _output(self, access: Access) -> tuple[int, ...]:
        return tuple([self.layout[name] if name in self.layout else access.found[name] for name in self.kept])


class Factored(Operator):
    """Runs the rest of a plan once for each distinct key, and then joins the other columns back on."""

    __slots__ = ("carried", "key", "output", "plan")

    def __init__(
        self, plan: Plan, key: tuple[int, ...], carried: tuple[int, ...], output: tuple[int, ...]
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


class SubplanCheck(Operator):
    """Keeps the rows for which a plan has an answer, or has none. The plan gives back its seed."""

    __slots__ = ("key", "plan", "wanted")

    def __init__(self, plan: Plan, key: tuple[int, ...], wanted: bool, after: Plan) -> None:
        self.plan, self.key, self.wanted, self.next = plan, key, wanted, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        seeds = rows.project(self.key, run.constants).distinct()
        matched = satisfied(self.plan, seeds, run, len(seeds), len(self.key))
        return matched.table.semijoin(rows, self.key, (), run.constants, self.wanted)
