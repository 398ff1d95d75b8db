"""Whether a number has lost digits on its way to a 64-bit float."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable

# Longer fractions are taken for floats that a program printed in full, where they can be.
_DECIMALS_OF_AMOUNTS = 4


def is_rounded(text: str) -> bool:
    """The text is a number. `0.10000000000000001` has lost nothing: it is how C prints the float 0.1."""
    if (len(text) <= 15 and "e" not in text and "E" not in text) or text.lstrip("-").isdigit():
        return False
    nearest = float(text)
    if repr(nearest) == text or not math.isfinite(nearest):
        return False
    digits = _digits(text)
    if digits in (_digits(repr(nearest)), _digits(f"{nearest:.0f}")):
        return False
    in_full = f"{nearest:.{len(digits) - 1}e}"
    decimals = len(digits) - 1 - int(in_full.partition("e")[2])
    return decimals <= _DECIMALS_OF_AMOUNTS or _digits(in_full) != digits


def rounded_decimal(values: Iterable[object]) -> str | None:
    """The first `Decimal` among a caller's values that no number holds. A whole one is exact."""
    decimal = sys.modules.get("decimal")
    if decimal is None:
        return None
    for value in values:
        if type(value) is str:
            continue
        if isinstance(value, decimal.Decimal):
            if value.is_finite() and value != value.to_integral_value() and is_rounded(str(value)):
                return str(value)
        elif isinstance(value, tuple | list) and (text := rounded_decimal(value)):
            return text
    return None


def rounding_remark(text: str) -> str:
    shown = text if len(text) <= 40 else f"{text[:37]}..."
    return f"{shown} has more digits than a number holds, and is read as {float(text)!r}"


def _digits(text: str) -> str:
    return text.lower().partition("e")[0].replace(".", "").strip("-0")
