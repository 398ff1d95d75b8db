"""Whether a number has lost digits on its way to a 64-bit float."""

from __future__ import annotations

import math
import sys

# Longer fractions are taken for floats that a program printed in full, where they can be.
_DECIMALS_OF_AMOUNTS = 4


def is_rounded(text: str) -> bool:
    """The text is a number. `0.10000000000000001` has lost nothing: it is how C prints the float 0.1."""
    if text.lstrip("-").isdigit() or (len(text) <= 15 and "e" not in text.lower()):
        return False
    nearest, digits = float(text), _digits(text)
    if not math.isfinite(nearest) or digits in (_digits(repr(nearest)), _digits(f"{nearest:.0f}")):
        return False
    in_full = f"{nearest:.{len(digits) - 1}e}"
    decimals = len(digits) - 1 - int(in_full.partition("e")[2])
    return decimals <= _DECIMALS_OF_AMOUNTS or _digits(in_full) != digits


def rounded_decimal(value: object) -> str | None:
    """The first `Decimal` in a caller's value that no number holds. A whole one is exact."""
    decimal = sys.modules.get("decimal")
    if decimal and isinstance(value, tuple | list):
        return next(filter(None, map(rounded_decimal, value)), None)
    if decimal and isinstance(value, decimal.Decimal) and value.is_finite():
        return str(value) if value != value.to_integral_value() and is_rounded(str(value)) else None
    return None


def rounding_remark(text: str) -> str:
    shown = text if len(text) <= 40 else f"{text[:37]}..."
    return f"{shown} has more digits than a number holds, and is read as {float(text)!r}"


def _digits(text: str) -> str:
    return text.lower().partition("e")[0].replace(".", "").strip("-0")
