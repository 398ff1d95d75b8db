"""The operator for `or`. The branches' matches are merged before the plan goes on, so nothing multiplies."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

from .._kernel import JoinOperator, Operator, Pages, Plan, Rows, Run, Table, execute
from .._schema.relation import natural
from .._storage.spill import ScratchTable
from .conjuncts import Alternatives, Onward
from .execution import Explain, inner_output, with_a_match
from .points import Point

_ROWS_SAMPLED = 8


def union(node: Point, conjunct: Alternatives) -> Union:
    key, found = node.columns_among(conjunct.names), sorted(conjunct.names - node.layout.keys())
    plans = [node.inner_plan(key, branch, [*key, *found]) for branch in conjunct.branches]
    onward, start = node.onward([conjunct], found), 2 * len(key) + len(found)
    operands = {name: at if at < 0 else start + at for name, at in node.layout.items()}
    operands |= {name: len(key) + at for at, name in enumerate(found)}

    @cache
    def written_out(branch: int) -> Plan:
        return node.instead(conjunct, conjunct.branches[branch])

    columns, output = (
        tuple([each[name] for name in names]) for each, names in ((node.layout, key), (operands, onward.kept))
    )
    return Union(plans, columns, len(found), output, onward, written_out if conjunct.can_fail else None)


class Union(Operator):
    """Each plan takes the rows' distinct `key`, and gives that followed by `found` more columns.

    `output` counts those columns first, and then the key and the row. `written_out` gives the rest of the
    whole plan with one branch in the place of all. It is needed only to judge a failure, and is None if none
    can fail.
    """

    def __init__(
        self,
        plans: list[Plan],
        key: tuple[int, ...],
        found: int,
        output: tuple[int, ...],
        onward: Onward,
        written_out: Callable[[int], Plan] | None,
    ) -> None:
        self.plans, self._key, self._found, self._output, self._written_out = (
            plans,
            key,
            found,
            output,
            written_out,
        )
        _, self._most, self._distinct, self.next = onward

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        keyed, key = rows.project((*self._key, *natural(rows.width)), run.constants), natural(len(self._key))
        table, seeds = Table(Pages(), b"x", b"", natural(keyed.width)), keyed.project(key).distinct()
        table.add(keyed)
        for matches in self._matches(rows, seeds, run):
            for joined in table.join(matches, key, (), self._output, run.constants, self._most):
                yield joined.distinct() if self._distinct else joined

    def _matches(self, rows: Rows, seeds: Rows, run: Run) -> Iterator[Rows]:
        found, failures = ScratchTable(run.spill, natural(seeds.width + self._found)), list[Explain]()

        def on_failure(_: Rows, explain: Explain) -> None:
            failures[:] = [explain]

        for branch, plan in enumerate(self.plans):
            if not (self._found or (self._written_out and run.on_failure)):
                # The list is made first, since the run's settings are the inner plan's until it ends.
                yield from list(with_a_match(plan, seeds, run, found))
                seeds = found.table.absent(seeds)
                continue
            yield from map(
                found.add, inner_output(plan, seeds, run, run.on_failure and on_failure, run.most_matches)
            )
            if failures and self._written_out and run.on_failure:
                failures.clear()
                for _ in execute(self._written_out(branch), rows, run):
                    pass

    def fan_out(self, rows: Rows, run: Run, most: int) -> float:
        seeds, quiet = (
            rows.slice(0, _ROWS_SAMPLED).project(self._key, run.constants),
            Run(run.state, run.spill, run.constants),
        )
        return sum(_first_fan_out(plan, seeds, quiet, most) for plan in self.plans)


def _first_fan_out(plan: Plan | None, rows: Rows, run: Run, most: int) -> float:
    """That of the plan's first join, after the tests and calculations that come before it."""
    while plan is not None and rows:
        if not (plan.operator or plan.choices):
            plan.grow()
        if plan.operator is None or isinstance(plan.operator, JoinOperator | Union):
            return min(
                each.fan_out(rows, run, most) for each in ([plan.operator] if plan.operator else plan.choices)
            )
        output = plan.operator.apply(rows, run)
        rows, plan = (
            output if isinstance(output, Rows) else next(output, rows.slice(0, 0)),
            plan.operator.next,
        )
    return min(len(rows), 1)
