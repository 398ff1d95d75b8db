"""Order, arithmetic and totals as docs/language.md defines them, for the naive evaluator."""

import math
import operator
import re
from datetime import UTC, datetime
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
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d[T ]", value):
        time = datetime.fromisoformat(value)
        time = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
        return 1, time.isoformat().removesuffix("T00:00:00")
    return (1 if isinstance(value, str) else 0), value


def spelling(value):
    return (
        (2, tuple(map(spelling, value))) if isinstance(value, tuple) else (int(isinstance(value, str)), value)
    )


def place(value):
    return rank(value), spelling(value)


def in_order(rows, steps):
    """`steps` has columns, each with whether it descends. Ties go by the others, and then by spelling."""
    rows = sorted(rows, key=place)
    for column, descending in reversed(steps):
        rows.sort(key=lambda row: rank(row[column]), reverse=descending)  # noqa: B023
    return rows


def compare(comparison, left, right):
    key = spelling if comparison in ("=", "!=") else rank
    return COMPARISONS[comparison](key(left), key(right))


def results(function, values):
    """Every value that a call gives."""
    match function, values:
        case "list.member", [tuple() as group]:
            return list(dict.fromkeys(group))
        case "list.range", [int() as start, int() as stop]:
            return list(range(start, stop))
        case "list.at", [tuple() as group, int() as at]:
            return list(group[at : at + 1]) if at >= 0 else []
        case "text.number", [str()]:
            return []
        case "text.number", [int() | float() as value]:
            return [value]
        case "math.is_number", [value]:
            return [isinstance(value, int | float)]
        case "text.contains", [str() as text, str() as part]:
            return [part in text]
    return [calculate(function, values)]


def calculate(function, values):
    match function, values:
        case "min", _:
            return min(values, key=place)
        case "max", _:
            return max(values, key=place)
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
    if function == "list":
        return tuple(sorted(values, key=place))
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
