"""Order, arithmetic and totals as docs/language.md defines them, for the naive evaluator."""

import math
import operator
from fractions import Fraction
from unicodedata import normalize

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
}
COMPARISONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Failure(Exception):
    """A calculation met a wrong type, a division by zero or an overflow."""


def rank(value):
    """Numbers sort before text, and text before groups, which sort member by member."""
    if isinstance(value, tuple):
        return 2, tuple(map(rank, value))
    return (1 if isinstance(value, str) else 0), value


def compare(comparison, left, right):
    return COMPARISONS[comparison](rank(left), rank(right))


def calculate(function, values):
    match function, values:
        case "min", _:
            return min(values, key=rank)
        case "max", _:
            return max(values, key=rank)
        case "concat", _ if not any(isinstance(value, tuple) for value in values):
            return normalize("NFC", "".join(map(str, values)))
        case "length", [str() | tuple() as value]:
            return len(value)
        case "lower", [str() as text]:
            return normalize("NFC", text.lower())
        case "upper", [str() as text]:
            return normalize("NFC", text.upper())
        case "abs", [int() | float() as value]:
            return abs(value)
        case "-", [int() | float() as value]:
            return -value
        case _, [int() | float(), int() | float()] if function in OPERATORS:
            return _number(OPERATORS[function], *values)
    raise Failure(function, values)


def total(function, values):
    """An aggregate over one value for each match; None if it has no answer."""
    if function == "count":
        return len(values)
    if not values:
        return 0 if function == "sum" else None
    if function in ("min", "max"):
        return calculate(function, values)
    if not all(isinstance(value, int | float) for value in values):
        raise Failure(function, values)
    exact = sum(map(Fraction, values)) / (len(values) if function == "avg" else 1)
    return exact.numerator if exact.denominator == 1 else _number(float, exact)


def _number(operation, *operands):
    try:
        result = operation(*operands)
    except (ZeroDivisionError, OverflowError):
        raise Failure(operation, operands) from None
    if isinstance(result, float) and not math.isfinite(result):
        raise Failure(operation, operands)
    return int(result) if result == int(result) else result
