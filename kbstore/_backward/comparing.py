"""Comparisons and arithmetic during a search, where a variable may be bound to another variable."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from .._errors import CALCULATION_FAILURES
from .._language.core import Body, Comparison, Equation, Positive, Subgoal
from .._language.evaluation import Calculator, contains
from .._language.sentences import Call, Compare, expression_variables
from .._language.terms import Bindings, Term, Var
from .._language.unify import unify
from .goals import canonical, ground_names
from .view import StoreView


def compared(calculator: Calculator, test: Comparison | Equation, bindings: Bindings) -> Iterable[Bindings]:
    """Each way in which a comparison that can run holds, with whatever `=` binds. Failures raise at once."""
    left, right = test.left, test.right
    if isinstance(test, Comparison) or (type(left) is Call and type(right) is Call):
        return [bindings] if calculator.holds(test, _values(test.names, bindings)) else []
    call, other = (left, right) if type(left) is Call else (right, left)
    assert not isinstance(other, Call)
    if not isinstance(call, Call):
        found = unify(other, call, bindings)
        return [] if found is None else [found]
    names = [var.name for var in expression_variables(call)]
    values = calculator.values(call, _values(names, bindings))
    wanted, unknown = canonical((other,), bindings)
    if not unknown:
        return [bindings] if contains(values, wanted[0]) else []
    if type(wanted[0]) is Var:
        return ({**bindings, unknown[0]: value} for value in values)
    return (found for value in values if (found := unify(other, value, bindings)) is not None)


def notice_mixed_order(
    view: StoreView, body: Body, test: Comparison | Equation, rest: tuple[int, ...], bindings: Bindings
) -> None:
    """If it orders text against a number, and no test that can run yet rules the match out."""
    kind, calculator = ("order", body.rule and body.rule.name), view.calculator
    if view.notices is None or kind in view.notices:
        return
    values = _values(test.names, bindings)
    left, right = calculator.value(test.left, values), calculator.value(test.right, values)
    if not is_mixed(left, right):
        return
    ground = ground_names(body.names, bindings)
    for other in (body.subgoals[index] for index in rest):
        if isinstance(other, Comparison) and ground.issuperset(other.names):
            with suppress(*CALCULATION_FAILURES):
                if not calculator.holds(other, _values(other.names, bindings)):
                    return
    view.notices.add_mixed_order(left, test.operator, right, body.rule.label if body.rule else None, kind)


def is_mixed(left: object, right: object) -> bool:
    return any(
        isinstance(one, str) and isinstance(other, int | float)
        for one, other in ((left, right), (right, left))
    )


def orderings_of(match: Positive, later: Iterable[Subgoal], bindings: Bindings) -> list[Compare]:
    """The comparisons that only wait for a pattern and cannot fail, with its goal's blanks in them."""
    unknown, found = canonical(match.pattern, bindings)[1], []
    for test in later:
        if isinstance(test, Comparison) and test.is_ordering and not test.can_fail:
            assert not (isinstance(test.left, Call) or isinstance(test.right, Call))
            (*_, left, right), needed = canonical((*match.pattern, test.left, test.right), bindings)
            if needed == unknown:
                found.append(Compare(test.operator, left, right))
    return found


def _values(names: list[str], bindings: Bindings) -> dict[str, Term]:
    values = {name: bindings[name] for name in names}
    for name, value in values.items():
        if type(value) is Var or type(value) is tuple:
            values[name] = canonical((value,), bindings)[0][0]
    return values
