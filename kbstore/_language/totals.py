"""The value of an aggregate over one group. `_kernel/plans/totals.pxi` keeps many, by the same helpers.

Sums are kept exactly and rounded once, when read, so they do not depend on the order of their members.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._errors import RuleError
from .order import sort_key
from .terms import Term, brief, check_size, number


def total_of(function: str, values: Sequence[Term]) -> Term | None:
    """There is one value for each match. The result is None where the aggregate has none."""
    if function == "count":
        return len(values)
    if function in ("min", "max"):
        return (min if function == "min" else max)(values, key=sort_key, default=None)
    if function == "list":
        check_size(tuple(values))
        return tuple(sorted(values, key=sort_key))
    numerator, shift = 0, 0
    for value in values:
        numerator, shift = added(numerator, shift, *binary_fraction(function, value))
    return rounded(function, numerator, shift, len(values))


def binary_fraction(function: str, value: Term) -> tuple[int, int]:
    """A number as a numerator, over 2 to the power of a shift."""
    if not isinstance(value, int | float):
        raise RuleError(f"cannot take the {function} of {brief(value)}: it is not a number")
    numerator, denominator = value.as_integer_ratio()
    return numerator, denominator.bit_length() - 1


def added(numerator: int, shift: int, other: int, other_shift: int) -> tuple[int, int]:
    if shift < other_shift:
        return (numerator << other_shift - shift) + other, other_shift
    return numerator + (other << shift - other_shift), shift


def rounded(function: str, numerator: int, shift: int, count: int) -> int | float | None:
    """The `sum` or the `avg` of so many values, from their exact sum."""
    denominator = (count if function == "avg" else 1) << shift
    if not denominator:
        return None
    try:
        return number(numerator / denominator if numerator % denominator else numerator // denominator)
    except OverflowError:
        raise RuleError(f"the {function} is too large") from None
