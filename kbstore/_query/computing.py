"""The operators that can fail: calculating, which works on values instead of tokens, and reading a total."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, repeat

from .._errors import CALCULATION_FAILURES, Error
from .._kernel import Calculate, Formula, Operator, Plan, Rows, Run, execute
from .._language.core import Comparison, Equation, Predicate
from .._language.evaluation import compare
from .._language.functions import OPERATORS, PREFIXES
from .._language.sentences import Call, Expression, calls_in
from .._language.terms import Term, Var, check_size
from .._schema.relation import natural
from .._schema.state import TERMS_AT_ONCE, State
from .._storage.spill import ScratchTable
from . import work as _work
from .access import Layout
from .conjuncts import TotalSource
from .execution import first_position, numbered, report_failures

_GROUPS_AT_ONCE = 8192
# In the place of a rule's number, a query has the token of 0.
_NO_RULE = 0xC0000000


def calculate(
    state: State, subgoal: Comparison | Equation, target: str | None, layout: Layout, after: Plan, rest: Plan
) -> Operator:
    """Tests each row; or adds a column with the value of `target`. A row that raises goes to `rest`."""
    inputs = [name for name in subgoal.names if name != target]
    operands = tuple([layout[name] for name in inputs])
    value = dict(subgoal.assignments())[target] if target and isinstance(subgoal, Equation) else None

    def report(failed: Rows, errors: list[Error], run: Run) -> None:
        report_failures(rest, failed, errors.__getitem__, run)

    def doubt(mixed: Rows, sides: list[list[Term]], run: Run) -> None:
        """Rows that order text against a number get a notice, unless other conditions rule them out."""
        rule = run.constants[0] if run.constants and run.constants[0] < _NO_RULE else 0
        if run.notices is not None and ("order", rule) not in run.notices:
            for found in execute(rest, numbered(mixed), run.inner()):
                left, right = sides[first_position(found)]
                label = run.notices.label_of(rule) if rule else None
                run.notices.add_mixed_order(left, subgoal.operator, right, label, ("order", rule))
                return

    if subgoal.gives_many:
        return _ManyValues(state, subgoal, value, inputs, operands, report, after)
    if value is not None or isinstance(subgoal, Predicate):
        whole = formula(state, subgoal.left if value is None else value, inputs, as_test=value is None)
    else:
        name, sides = (
            subgoal.operator,
            [formula(state, side, inputs) for side in (subgoal.left, subgoal.right)],
        )
        whole = Formula.of_call(name, lambda values: compare(name, *values), sides, _work.CALCULATION)
    negated = isinstance(subgoal, Predicate) and subgoal.negated
    return Calculate(
        state.lexicon, whole, operands, value is not None, negated, _intern, report, doubt, after
    )


def test_before(
    equation: Comparison | Equation, test: Comparison | Equation, layout: Layout
) -> Comparison | None:
    """An ordering of the value that plain arithmetic is about to give, with the arithmetic in its place."""
    if not (isinstance(equation, Equation) and test.is_ordering):
        return None
    for name, value in equation.assignments():
        if name not in layout and {*test.names} - layout.keys() == {name} and isinstance(value, Call):
            sides = [value if side == Var(name) else side for side in (test.left, test.right)]
            inlined = Comparison(test.operator, *sides)
            if name not in inlined.names and all(call.function in OPERATORS for call in calls_in(value)):
                return inlined
    return None


def formula(
    state: State, expression: Expression, inputs: list[str], *, as_test: bool = False, in_group: bool = False
) -> Formula:
    if isinstance(expression, Var):
        return Formula.of_input(inputs.index(expression.name))
    if isinstance(expression, Call):
        name, arguments = expression.function, [formula(state, each, inputs) for each in expression.arguments]
        price = _work.LIBRARY_CALL if name.startswith(PREFIXES) else _work.CALCULATION
        return Formula.of_call(name, state.calculator.caller(name, as_test), arguments, price)
    assert isinstance(expression, tuple), "the words of a rule or a query are constants of its plans"
    members = [formula(state, member, inputs, in_group=True) for member in expression]
    return Formula.of_call("", tuple if in_group else _checked_group, members, _work.CALCULATION)


class _ManyValues(Operator):
    """As the kernel's `Calculate`, where a function gives each of several values in turn."""

    def __init__(
        self,
        state: State,
        subgoal: Comparison | Equation,
        value: Expression | None,
        inputs: list[str],
        operands: tuple[int, ...],
        report: Callable[[Rows, list[Error], Run], None],
        after: Plan,
    ) -> None:
        self._state, self._subgoal, self._value, self._inputs = state, subgoal, value, inputs
        self._operands, self._report, self.next = operands, report, after
        # A function that is missing is no failure of some row, so it must be met here.
        for call in (*calls_in(subgoal.left), *calls_in(subgoal.right)):
            state.calculator.caller(call.function)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        for start in range(0, len(rows), TERMS_AT_ONCE):
            matches = self._matches(rows.slice(start, start + TERMS_AT_ONCE), run)
            while some := list(islice(matches, TERMS_AT_ONCE)):
                run.state.work += _work.CALCULATION * len(some)
                found = Rows.of(rows.width, [row for row, _ in some])
                if self._value is not None:
                    found = found.beside(Rows.of(1, list(zip(_intern([value for _, value in some], run)))))
                yield found

    def _matches(self, rows: Rows, run: Run) -> Iterator[tuple[tuple[int, ...], Term]]:
        calculator, failed, errors = self._state.calculator, [], list[Error]()
        inputs = self._state.lexicon.terms(rows.project(self._operands, run.constants))
        run.state.work += _work.LIBRARY_CALL * len(rows)
        for row, terms in zip(rows.tuples(), inputs, strict=True):
            bindings = dict(zip(self._inputs, terms, strict=True))
            try:
                if self._value is None:
                    values: Iterable[Term] = [0] * calculator.holds(self._subgoal, bindings)
                else:
                    values = calculator.values(self._value, bindings)
            except CALCULATION_FAILURES as error:
                failed.append(row)
                errors.append(error)
            else:
                yield from zip(repeat(row), values)
        run.has_failed_rows |= bool(failed)
        if failed and run.on_failure:
            self._report(Rows.of(rows.width, failed), errors, run)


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
        if run.makes_totals or not totals.relation:
            missing = table.semijoin(keys, natural(size), (), (), False)
            for start in range(0, len(missing), _GROUPS_AT_ONCE):
                kept.add(totals.first_rows(missing.slice(start, start + _GROUPS_AT_ONCE), run))
                run.state.flush_if_full()
        else:
            if run.on_groups:
                run.on_groups[totals](keys)
            if run.on_failure:
                self._report(table.semijoin(rows, self.key, (), run.constants, False), run)
        for batch in table.join(rows, self.key, (), self.output, run.constants, len(rows)):
            self._report(batch.select((width + 1, -1), (1,)).project(natural(width)), run)
            yield batch.select((width, -1), (0,), False).project(natural(width + 1))

    def _report(self, failed: Rows, run: Run) -> None:
        def error_of(position: int) -> Error:
            key = failed.slice(position, position + 1).project(self.key, run.constants)
            return self.totals.error_of(key, run)

        if failed and run.on_failure:
            report_failures(self.rest, failed, error_of, run)
