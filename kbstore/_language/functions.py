"""The table of functions, operators, comparisons and aggregates. Every parser, printer and engine reads it.

To add a function, add one entry to `FUNCTIONS`. Its arguments are checked against its types before it is
called, and its result is normalised (see `terms.py`).
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import LimitError
from .terms import MAX_WORD_BYTES, Term, sort_key


class ValueType(NamedTuple):
    """The Python types that pass, and what an error says of a value of any other."""

    classes: tuple[type, ...]
    complaint: str = ""


NUMBER = ValueType((int, float), "{} is not a number")
TEXT = ValueType((str,), "it needs text")
TEXT_OR_NUMBER = ValueType((str, int, float), "a group is not text")
TEXT_OR_GROUP = ValueType((str, tuple), "it needs text")
ANY = ValueType((str, int, float, tuple))


class Function(NamedTuple):
    apply: Callable[..., Term]
    takes: tuple[ValueType, ...]
    gives: ValueType
    optional: int = 0
    """How many of its last arguments may be left out."""
    variadic: bool = False
    """Whether its last argument may be repeated."""
    precedence: int = 0
    """For an operator, which is written between its arguments: the higher, the more tightly it binds."""

    def accepts(self, count: int) -> bool:
        return len(self.takes) - self.optional <= count and (self.variadic or count <= len(self.takes))

    def arity_text(self) -> str:
        most, least = len(self.takes), len(self.takes) - self.optional
        counts = " or ".join(_NUMERALS[count] for count in range(least, most + 1))
        return f"{counts} value{'s' * (most != 1)}{' or more' * self.variadic}"


_NUMERALS = ("no", "one", "two", "three", "four")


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


class Comparator(NamedTuple):
    holds: Callable[[Any, Any], bool]
    opposite: str
    orders: bool = True
    """Whether it compares the values' sort keys, and not the values."""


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
}
