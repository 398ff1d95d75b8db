"""The operators that can fail: calculating, which works on values instead of tokens, and reading a total."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .._errors import CALCULATION_FAILURES, Error
from .._kernel import Calculate, Formula, Operator, Plan, Rows, Run
from .._language.core import Comparison, Equation
from .._language.evaluation import apply_function, compare
from .._language.sentences import Call, Expression
from .._language.terms import Term, Var, check_size
from .._schema.relation import natural
from .._schema.state import State
from .._storage.spill import ScratchTable
from . import work as _work
from .access import Layout
from .conjuncts import TotalSource
from .execution import report_failures

_GROUPS_AT_ONCE = 8192


def calculate(
    state: State, subgoal: Comparison | Equation, target: str | None, layout: Layout, after: Plan, rest: Plan
) -> Operator:
    """Tests each row; or adds a column with the value of `target`. A row that raises goes to `rest`."""
    inputs = [name for name in subgoal.names if name != target]

    def formula(expression: Expression, in_group: bool = False) -> Formula:
        if isinstance(expression, Var):
            return Formula.of_input(inputs.index(expression.name))
        if isinstance(expression, Call):
            name, arguments = expression.function, list(map(formula, expression.arguments))
            return Formula.of_call(name, partial(apply_function, name), arguments, _work.CALCULATION)
        assert isinstance(expression, tuple), "the words of a rule or a query are constants of its plans"
        members = [formula(member, True) for member in expression]
        return Formula.of_call("", tuple if in_group else _checked_group, members, _work.CALCULATION)

    def report(failed: Rows, errors: list[Error], run: Run) -> None:
        report_failures(rest, failed, errors.__getitem__, run)

    if target is not None and isinstance(subgoal, Equation):
        whole = formula(dict(subgoal.assignments())[target])
    else:
        name, sides = subgoal.operator, [formula(subgoal.left), formula(subgoal.right)]
        whole = Formula.of_call(name, lambda values: compare(name, *values), sides, _work.CALCULATION)
    operands = tuple([layout[name] for name in inputs])
    return Calculate(
        state.lexicon, whole, operands, target is not None, CALCULATION_FAILURES, _intern, report, after
    )


def _checked_group(members: list[Term]) -> Term:
    group = tuple(members)
    check_size(group)
    return group


def _intern(values: list[Term], run: Run) -> tuple[int, ...]:
    if run.on_values:
        run.on_values(values)
    state: State = run.state
    tokens = state.intern_terms(values)
    state.flush_if_full()
    return tokens


class ReadTotal(Operator):
    """Adds a column with each row's total. A row whose group has failed goes to `rest`."""

    def __init__(
        self, totals: TotalSource, key: tuple[int, ...], width: int, after: Plan, rest: Plan
    ) -> None:
        self.totals, self.key, self.width, self.next, self.rest = totals, key, width, after, rest
        self.output = (*natural(width), width + len(key), width + len(key) + 1)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        totals, size, width = self.totals, len(self.key), self.width
        kept = totals.relation or run.scratch.setdefault(
            totals, ScratchTable(run.spill, natural(totals.width))
        )
        table = kept.table if isinstance(kept, ScratchTable) else kept.first
        keys = rows.project(self.key, run.constants).distinct()
        if run.on_tally:
            run.on_tally(totals.number, keys, run)
        if run.makes_totals:
            missing = table.semijoin(keys, natural(size), (), (), False)
            for start in range(0, len(missing), _GROUPS_AT_ONCE):
                kept.add(totals.work_out(missing.slice(start, start + _GROUPS_AT_ONCE), run))
                run.state.flush_if_full()
        elif run.on_failure:
            self._report(table.semijoin(rows, self.key, (), run.constants, False), run)
        for batch in table.join(rows, self.key, (), self.output, run.constants, len(rows)):
            self._report(batch.select((width + 1, -1), (0,)).project(natural(width)), run)
            yield batch.select((width, -1), (0,), False).project(natural(width + 1))

    def _report(self, failed: Rows, run: Run) -> None:
        def error_of(position: int) -> Error:
            key = failed.slice(position, position + 1).project(self.key, run.constants)
            return self.totals.error_of(key, run)

        if failed and run.on_failure:
            report_failures(self.rest, failed, error_of, run)
