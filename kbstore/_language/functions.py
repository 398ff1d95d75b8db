"""The table of functions, operators, comparisons and aggregates. Every parser, printer and engine reads it.

A function's arguments are checked against its types before it is called, and its result is normalised (see
`terms.py`). Those with a prefix are in `library/`, except the application's own, which come with the store.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from .._errors import LimitError
from .order import sort_key
from .signatures import ANY, GROUP, NUMBER, TEXT, TEXT_OR_GROUP, TEXT_OR_NUMBER, Function, ValueType
from .terms import MAX_WORD_BYTES

OWN_PREFIX = "py."
_LIBRARY = {"math.": "numbers", "text.": "text", "time.": "times", "list.": "groups"}
PREFIXES = (*_LIBRARY, OWN_PREFIX)
_OWN = Function(NotImplementedError, (ANY,), ANY, optional=1, variadic=True, partial=True)
"""All that is known of a function of the application's, until a store gives it."""


def _minus(value: float, *others: float) -> float:
    return value - others[0] if others else -value


def _concat(*values: str | float) -> str:
    pieces = list(map(str, values))
    if sum(map(len, pieces)) > MAX_WORD_BYTES:
        raise LimitError("concat makes a word longer than the limit of 1 MiB")
    return "".join(pieces)


FUNCTIONS = {
    "+": Function(operator.add, (NUMBER, NUMBER), NUMBER, precedence=1),
    "-": Function(_minus, (NUMBER, NUMBER), NUMBER, optional=1, precedence=1),
    "*": Function(operator.mul, (NUMBER, NUMBER), NUMBER, precedence=2),
    "/": Function(operator.truediv, (NUMBER, NUMBER), NUMBER, precedence=2),
    "//": Function(operator.floordiv, (NUMBER, NUMBER), NUMBER, precedence=2),
    "%": Function(operator.mod, (NUMBER, NUMBER), NUMBER, precedence=2),
    "abs": Function(abs, (NUMBER,), NUMBER),
    "min": Function(lambda *values: min(values, key=sort_key), (ANY,), ANY, variadic=True),
    "max": Function(lambda *values: max(values, key=sort_key), (ANY,), ANY, variadic=True),
    "concat": Function(_concat, (TEXT_OR_NUMBER,), TEXT, variadic=True),
    "length": Function(len, (TEXT_OR_GROUP,), NUMBER),
    "lower": Function(str.lower, (TEXT,), TEXT),
    "upper": Function(str.upper, (TEXT,), TEXT),
}
OPERATORS = {name: each.precedence for name, each in FUNCTIONS.items() if each.precedence}
NAMED_FUNCTIONS = {name: each for name, each in FUNCTIONS.items() if not each.precedence}


def is_function_name(name: str) -> bool:
    """Whether `name(...)` in an expression is a call, and not a group. The function may not exist."""
    return name in NAMED_FUNCTIONS or name.startswith(PREFIXES)


def function_named(name: str) -> Function:
    """Raises KeyError."""
    if name.startswith(OWN_PREFIX):
        return _OWN
    return FUNCTIONS.get(name) or _library(name[: name.find(".") + 1])[name]


def library_names() -> list[str]:
    return [name for prefix in _LIBRARY for name in _library(prefix)]


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The name that was most likely meant, judged by what follows the prefix."""
    from difflib import get_close_matches

    prefix, _, rest = name.rpartition(".")
    ranked = sorted(known, key=lambda each: each.startswith(f"{prefix}."))
    by_rest = {each.rpartition(".")[2]: each for each in ranked}
    return next((by_rest[each] for each in get_close_matches(rest, by_rest, 1, 0.5)), None)


@cache
def _library(prefix: str) -> dict[str, Function]:
    module = import_module(f".library.{_LIBRARY[prefix]}", __package__)
    return {prefix + name: function for name, function in module.FUNCTIONS.items()}


class Comparator(NamedTuple):
    holds: Callable[[Any, Any], bool]
    opposite: str
    orders: bool = True
    """Whether it compares the values' ranks, and not the values."""


COMPARISONS = {
    "=": Comparator(operator.eq, "!=", orders=False),
    "!=": Comparator(operator.ne, "=", orders=False),
    "<": Comparator(operator.lt, ">="),
    "<=": Comparator(operator.le, ">"),
    ">": Comparator(operator.gt, "<="),
    ">=": Comparator(operator.ge, "<"),
}


class Aggregator(NamedTuple):
    """What parsing and analysis need to know of an aggregate function. `totals.py` computes it."""

    gives: ValueType
    takes_value: bool = True
    picks_member: bool = False
    """Whether its result is one of the values that it is given, and so never a new one."""


AGGREGATES = {
    "count": Aggregator(NUMBER, takes_value=False),
    "sum": Aggregator(NUMBER),
    "min": Aggregator(ANY, picks_member=True),
    "max": Aggregator(ANY, picks_member=True),
    "avg": Aggregator(NUMBER),
    "list": Aggregator(GROUP),
}
RECURSIVE = "recursive "
AGGREGATES |= {RECURSIVE + name: each for name, each in AGGREGATES.items()}
