"""The running value of one aggregate over one group.

Sums are kept exactly and rounded once, when read, so they do not depend on the order of their members.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._errors import RuleError
from .evaluation import brief
from .terms import Term, number, sort_key

if TYPE_CHECKING:
    from fractions import Fraction


def ratio(numerator: int | Fraction, denominator: int) -> int | Fraction:
    if denominator == 1:
        return numerator
    # Imported late: `fractions` imports `decimal`, which would slow the start of every command.
    from fractions import Fraction

    return Fraction(numerator, denominator)


class Total:
    __slots__ = ("count", "extreme", "function", "sum")

    def __init__(self, function: str) -> None:
        self.function = function
        self.count = 0
        self.sum: int | Fraction = 0
        self.extreme: Term | None = None

    def add(self, values: Iterable[Term]) -> None:
        """Take in one value for each new match. For `count`, any value will do."""
        members = list(values)
        self.count += len(members)
        if self.function in ("sum", "avg"):
            self.sum += self._exact_sum(members)
        elif self.function != "count" and members:
            if self.extreme is not None:
                members.append(self.extreme)
            self.extreme = (min if self.function == "min" else max)(members, key=sort_key)

    def remove(self, values: Iterable[Term]) -> bool:
        """Take values out. False if the extreme has gone, so that the group must be read again."""
        members = list(values)
        self.count -= len(members)
        if self.function in ("sum", "avg"):
            self.sum -= self._exact_sum(members)
        return self.extreme not in members

    def result(self) -> Term | None:
        """The aggregate's value, or None where it has none."""
        if self.function == "count":
            return self.count
        if self.function in ("min", "max"):
            return self.extreme
        if self.function == "avg" and not self.count:
            return None
        exact = ratio(self.sum, self.count) if self.function == "avg" else self.sum
        try:
            return number(exact.numerator if exact.denominator == 1 else float(exact))
        except OverflowError:
            raise RuleError(f"the {self.function} is too large") from None

    def _exact_sum(self, members: list[Term]) -> int | Fraction:
        by_denominator: dict[int, int] = {}
        whole = 0
        for value in members:
            if type(value) is int:
                whole += value
            elif type(value) is float:
                numerator, denominator = value.as_integer_ratio()
                by_denominator[denominator] = by_denominator.get(denominator, 0) + numerator
            else:
                raise RuleError(f"cannot take the {self.function} of {brief(value)}: it is not a number")
        return whole + sum(ratio(top, bottom) for bottom, top in by_denominator.items())
