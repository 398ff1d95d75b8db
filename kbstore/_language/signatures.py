"""What the table of functions says of each: its arguments, its result, and how it is written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class ValueType(NamedTuple):
    """The Python types that pass, and what an error says of a value of any other."""

    classes: tuple[type, ...]
    complaint: str = ""


NUMBER = ValueType((int, float), "{} is not a number")
WHOLE_NUMBER = ValueType((int,), "{} is not a whole number")
TEXT = ValueType((str,), "it needs text")
GROUP = ValueType((tuple,), "{} is not a group")
TEXT_OR_NUMBER = ValueType((str, int, float), "a group is not text")
TEXT_OR_GROUP = ValueType((str, tuple), "it needs text")
ANY = ValueType((str, int, float, tuple))
TRUTH = ValueType((bool,))
"""What a test gives. It is no value, so a test can only be a condition by itself."""


class Unfit(Exception):
    """A function has an argument of the right type that it still cannot take. The text says why."""


class Function(NamedTuple):
    """`apply` gives None where the function has no value."""

    apply: Callable[..., Any]
    takes: tuple[ValueType, ...]
    gives: ValueType
    optional: int = 0
    """How many of its last arguments may be left out."""
    variadic: bool = False
    """Whether its last argument may be repeated."""
    precedence: int = 0
    """For an operator, which is written between its arguments: the higher, the more tightly it binds."""
    partial: bool = False
    """Whether it may have no value."""
    many: bool = False
    """Whether `apply` gives a collection of distinct values, each of which makes a match."""
    regex_at: int | None = None
    """Which argument is a regular expression."""

    def accepts(self, count: int) -> bool:
        return len(self.takes) - self.optional <= count and (self.variadic or count <= len(self.takes))

    def arity_text(self) -> str:
        most, least = len(self.takes), len(self.takes) - self.optional
        counts = " or ".join(_NUMERALS[count] for count in range(least, most + 1))
        return f"{counts} value{'s' * (most != 1)}{' or more' * self.variadic}"


_NUMERALS = ("no", "one", "two", "three", "four")
