"""Comparisons, arithmetic and the text functions, on terms."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from ._errors import LimitError, RuleError
from ._sentences import Call, Expression
from ._terms import MAX_WORD_BYTES, Bindings, Term, Var, check_size, fill, number, word

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
# The least and the most arguments of each function; None is any number.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    "abs": (1, 1),
    "min": (1, None),
    "max": (1, None),
    "concat": (1, None),
    "length": (1, 1),
    "lower": (1, 1),
    "upper": (1, 1),
}
AGGREGATES = ("count", "sum", "min", "max", "avg")

_OPERATORS: dict[str, Callable[[Any, Any], int | float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBERS = (int, float)


def takes(function: str, count: int) -> bool:
    """Whether there is such a function or operator, for so many arguments."""
    if function in _OPERATORS:
        return count == 2 or (count == 1 and function == "-")
    least, most = FUNCTIONS.get(function, (1, 0))
    return least <= count and (most is None or count <= most)


def sort_key(term: Term) -> tuple[int, Any]:
    """Numbers sort before text, and text before groups."""
    if isinstance(term, tuple):
        return 2, [sort_key(member) for member in term]
    return int(isinstance(term, str)), term


def compare(comparison: str, left: Term, right: Term) -> bool:
    if comparison == "=":
        return left == right
    if comparison == "!=":
        return left != right
    return bool(_ORDERINGS[comparison](sort_key(left), sort_key(right)))


def evaluate(expression: Expression, bindings: Bindings) -> Term:
    """The value of an expression whose variables all have values. Errors name the values, not the rule."""
    if isinstance(expression, Var):
        return bindings[expression.name]
    if isinstance(expression, Call):
        return _apply(expression.function, [evaluate(each, bindings) for each in expression.arguments])
    if isinstance(expression, tuple):
        group = fill(expression, bindings)
        check_size(group)
        return group
    return expression


def _apply(function: str, values: list[Any]) -> Term:
    if function in _OPERATORS or function == "abs":
        return _calculate(function, values)
    if function in ("min", "max"):
        extreme: Term = (min if function == "min" else max)(values, key=sort_key)
        return extreme
    if function == "length" and isinstance(values[0], tuple):
        return len(values[0])
    if function == "concat":
        if any(isinstance(value, tuple) for value in values):
            raise _failure(function, values, "a group is not text")
        pieces = list(map(str, values))
        if sum(map(len, pieces)) > MAX_WORD_BYTES:
            raise LimitError("concat makes a word longer than the limit of 1 MiB")
        return word("".join(pieces))
    text = values[0]
    if not isinstance(text, str):
        raise _failure(function, values, "it needs text")
    if function == "length":
        return len(text)
    return word(text.lower() if function == "lower" else text.upper())


def _calculate(function: str, values: list[Any]) -> int | float:
    for value in values:
        if type(value) not in _NUMBERS:
            raise _failure(function, values, f"{brief(value)} is not a number")
    if len(values) == 1:
        return number(abs(values[0]) if function == "abs" else -values[0])
    try:
        result = _OPERATORS[function](*values)
    except ZeroDivisionError:
        raise _failure(function, values, "division by zero") from None
    except OverflowError:
        raise _failure(function, values, "the result is too large") from None
    if result != result or result in (float("inf"), float("-inf")):
        raise _failure(function, values, "the result is too large")
    return number(result)


def brief(value: Term) -> str:
    """A value for an error message: text in quotes, and nothing very long."""
    shown = f"({' '.join(map(brief, value))})" if isinstance(value, tuple) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def _failure(function: str, values: Sequence[Term], why: str) -> RuleError:
    shown = list(map(brief, values))
    infix = function in _OPERATORS and len(shown) == 2
    text = f" {function} ".join(shown) if infix else f"{function}({', '.join(shown)})"
    return RuleError(f"cannot work out {text}: {why}")
