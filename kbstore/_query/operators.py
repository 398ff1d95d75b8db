"""The operators that read a look-up's table, and those that run a plan inside a plan."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import JoinOperator, Operator, Plan, Rows, Run, Semijoin
from .._schema.relation import UNIT, natural
from .._storage.spill import ScratchTable
from .access import Access
from .conjuncts import Onward
from .execution import Explain, report_failures, with_a_match

_SCANS_BEFORE_SORTING = 4


def join(access: Access, onward: Onward) -> JoinOperator:
    return _ScanningJoin(access, onward) if access.scans else _plain_join(access, onward)


def _plain_join(access: Access, onward: Onward) -> JoinOperator:
    return JoinOperator(access.table, access.key, access.pairs, access.output(onward.kept), *onward[1:])


def semijoin(access: Access, wanted: bool, after: Plan) -> Operator:
    if access.scans:
        return _ScanningSemijoin(access, wanted, after)
    return Semijoin(access.table, access.key, access.pairs, wanted, after)


class _ScanningJoin(JoinOperator):
    def __init__(self, access: Access, onward: Onward) -> None:
        super().__init__(access.table, access.key, access.pairs, access.output(onward.kept), *onward[1:])
        self._access, self._onward = access, onward

    def apply(self, rows: Rows, run: Run) -> Rows | Iterator[Rows]:
        return _plain_join(_sorted_copy(self._access, rows, run), self._onward).apply(rows, run)


class _ScanningSemijoin(Operator):
    def __init__(self, access: Access, wanted: bool, after: Plan) -> None:
        self._access, self._wanted, self.next = access, wanted, after

    def apply(self, rows: Rows, run: Run) -> Rows:
        access = _sorted_copy(self._access, rows, run)
        return access.table.semijoin(rows, access.key, access.pairs, run.constants, self._wanted)


def _sorted_copy(access: Access, rows: Rows, run: Run) -> Access:
    """Where no order serves a look-up, build a temporary index instead of scanning for each row."""
    copy = run.scratch.get(access, 0)
    if isinstance(copy, int):
        run.scratch[access] = copy + len(rows)
        if copy + len(rows) <= _SCANS_BEFORE_SORTING:
            return access
        copy = run.scratch[access] = ScratchTable(run.spill, access.direct_order())
        fixed = Access(access.lookup, {name: at for name, at in access.layout.items() if at < 0}, 0)
        table = fixed.table
        output = tuple(sorted(range(table.width), key=table.order.__getitem__))
        most = run.state.budget.rows(table.width)
        for batch in table.join(UNIT, fixed.key, fixed.pairs, output, run.constants, most):
            copy.add(batch)
    return Access(access.lookup, access.layout, access.width, copy.table)


class SubplanCheck(Operator):
    """Keeps the rows for which a plan has an answer, or has none. The plan gives back its seed.

    If the plan can fail, a row that has only failing matches goes to `rest`.
    """

    def __init__(
        self, plan: Plan, key: tuple[int, ...], wanted: bool, after: Plan, rest: Plan | None
    ) -> None:
        self.plan, self.key, self.wanted, self.next, self.rest = plan, key, wanted, after, rest

    def apply(self, rows: Rows, run: Run) -> Rows:
        seeds, matched = (
            rows.project(self.key, run.constants).distinct(),
            ScratchTable(run.spill, natural(len(self.key))),
        )
        errors: dict[tuple[int, ...], Explain] = {}

        def on_failure(keys: Rows, explain: Explain) -> None:
            errors.update(dict.fromkeys(keys.tuples(), explain))

        for _ in with_a_match(self.plan, seeds, run, matched, on_failure if self.rest else None):
            pass
        rows = matched.table.semijoin(rows, self.key, (), run.constants, self.wanted)
        if not (errors and self.rest):
            return rows
        keys = rows.project(self.key, run.constants).tuples()
        explains = [errors[key] for key in keys if key in errors]
        if explains and run.on_failure:
            report_failures(
                self.rest, rows.keep([key in errors for key in keys]), lambda at: explains[at](), run
            )
        return rows.keep([key not in errors for key in keys])
