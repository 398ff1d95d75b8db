"""Comparisons and arithmetic during a search, where a variable may be bound to another variable."""

from __future__ import annotations

from .._language.core import Comparison, Equation
from .._language.evaluation import compare, evaluate
from .._language.sentences import Call, Expression
from .._language.terms import Bindings, Term, Var
from .._language.unify import unify
from .goals import canonical


def compared(comparison: Comparison | Equation, bindings: Bindings) -> Bindings | None:
    """The bindings if a comparison that can run holds, with whatever `=` binds; else None."""
    left, right = _value(comparison.left, bindings), _value(comparison.right, bindings)
    if isinstance(comparison, Comparison):
        return (
            bindings
            if compare(comparison.operator, _whole(left, bindings), _whole(right, bindings))
            else None
        )
    if type(left) is Var and type(right) is not Var and type(right) is not tuple:
        return {**bindings, left.name: right}
    return unify(left, right, bindings)


def _value(side: Expression, bindings: Bindings) -> Term:
    if isinstance(side, Call):
        arguments = tuple([_whole(_value(each, bindings), bindings) for each in side.arguments])
        return evaluate(Call(side.function, arguments), {})
    while type(side) is Var and side.name in bindings:
        side = bindings[side.name]
    return side


def _whole(term: Term, bindings: Bindings) -> Term:
    return canonical((term,), bindings)[0][0] if type(term) is tuple else term
