"""Working out expressions and comparisons, by the table of functions."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite
from typing import Any

from .._errors import RuleError
from .functions import COMPARISONS, FUNCTIONS, NUMBER, OPERATORS, TEXT
from .sentences import Call, Expression
from .terms import Bindings, Term, Var, check_size, fill, number, sort_key, word


def compare(comparison: str, left: Term, right: Term) -> bool:
    holds, _, orders = COMPARISONS[comparison]
    return holds(sort_key(left), sort_key(right)) if orders else holds(left, right)


def evaluate(expression: Expression, bindings: Bindings) -> Term:
    """The value of an expression whose variables all have values. Errors name the values, not the rule."""
    if isinstance(expression, Var):
        return bindings[expression.name]
    if isinstance(expression, Call):
        return apply_function(
            expression.function, [evaluate(each, bindings) for each in expression.arguments]
        )
    if isinstance(expression, tuple):
        group = fill(expression, bindings)
        check_size(group)
        return group
    return expression


def apply_function(name: str, values: list[Term]) -> Term:
    function = FUNCTIONS[name]
    last = len(function.takes) - 1
    for position, value in enumerate(values):
        expected = function.takes[position if position < last else last]
        if type(value) not in expected.classes:
            raise _failure(name, values, expected.complaint.format(brief(value)))
    try:
        result: Any = function.apply(*values)
    except ZeroDivisionError:
        raise _failure(name, values, "division by zero") from None
    except OverflowError:
        raise _failure(name, values, "the result is too large") from None
    if function.gives is NUMBER:
        if type(result) is float and not isfinite(result):
            raise _failure(name, values, "the result is too large")
        return number(result)
    return word(result) if function.gives is TEXT else result


def brief(value: Term) -> str:
    """A value for an error message: text in quotes, and nothing very long."""
    shown = f"({' '.join(map(brief, value))})" if isinstance(value, tuple) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def _failure(name: str, values: Sequence[Term], why: str) -> RuleError:
    shown = list(map(brief, values))
    text = f" {name} ".join(shown) if name in OPERATORS and len(shown) == 2 else f"{name}({', '.join(shown)})"
    return RuleError(f"cannot work out {text}: {why}")
