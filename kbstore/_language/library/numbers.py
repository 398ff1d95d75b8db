"""`math.`"""

from __future__ import annotations

import math
import operator
import struct

from ..signatures import ANY, NUMBER, TRUTH, WHOLE_NUMBER, Function
from ..terms import MAX_DIGITS, too_many_digits

_SIGNIFICANT = 15
TOO_LARGE_FOR_32 = 3.4028235677e38


def _round(value: float, digits: int = 0) -> float:
    """As a spreadsheet does: a fraction to 15 significant digits first, and then halves away from zero."""
    if isinstance(value, int):
        units, exponent = abs(value), 0
    else:
        mantissa, _, power = f"{abs(value):.{_SIGNIFICANT - 1}e}".partition("e")
        units, exponent = int(mantissa.replace(".", "")), int(power) - _SIGNIFICANT + 1
    dropped = min(-digits - exponent, MAX_DIGITS + 1)
    if dropped > 0:
        step = 10**dropped
        units, exponent = (2 * units + step) // (2 * step), exponent + dropped
    size: float = units * 10**exponent if exponent >= 0 else units / 10**-exponent
    return -size if value < 0 else size


def _sqrt(value: float) -> float | None:
    if value < 0:
        return None
    if isinstance(value, int) and (root := math.isqrt(value)) ** 2 == value:
        return root
    return math.sqrt(value)


def _pow(base: float, exponent: float) -> float | None:
    if isinstance(base, int) and isinstance(exponent, int) and abs(base) > 1 and exponent > 0:
        # Before it is worked out, which could take for ever.
        if (abs(base).bit_length() - 1) * exponent > 4 * MAX_DIGITS:
            raise too_many_digits()
    elif base < 0 and isinstance(exponent, float):
        return None
    power: float = base**exponent
    return power


def _log(value: float, base: float | None = None) -> float | None:
    if value <= 0 or (base is not None and (base <= 0 or base == 1)):
        return None
    if base in (2, 10):
        return math.log2(value) if base == 2 else math.log10(value)
    return math.log(value) if base is None else math.log(value, base)


def _div(top: int, bottom: int) -> int:
    return abs(top) // abs(bottom) * (-1 if (top < 0) != (bottom < 0) else 1)


def float32(value: float) -> float:
    nearest: float = struct.unpack("<f", struct.pack("<f", float(value)))[0]
    return nearest


def shortest32(value: float) -> float:
    nearest = float32(value)
    for digits in range(5, 8):
        short = float(f"{nearest:.{digits}e}")
        if abs(short) < TOO_LARGE_FOR_32 and float32(short) == nearest:
            return short
    return float(f"{nearest:.8e}")


_TWO_WHOLE = WHOLE_NUMBER, WHOLE_NUMBER
FUNCTIONS = {
    "round": Function(_round, (NUMBER, WHOLE_NUMBER), NUMBER, optional=1),
    "floor": Function(math.floor, (NUMBER,), NUMBER),
    "ceil": Function(math.ceil, (NUMBER,), NUMBER),
    "sqrt": Function(_sqrt, (NUMBER,), NUMBER, partial=True),
    "pow": Function(_pow, (NUMBER, NUMBER), NUMBER, partial=True),
    "exp": Function(math.exp, (NUMBER,), NUMBER),
    "log": Function(_log, (NUMBER, NUMBER), NUMBER, optional=1, partial=True),
    "div": Function(_div, _TWO_WHOLE, NUMBER),
    "rem": Function(lambda top, bottom: top - bottom * _div(top, bottom), _TWO_WHOLE, NUMBER),
    "bit_and": Function(operator.and_, _TWO_WHOLE, NUMBER),
    "bit_or": Function(operator.or_, _TWO_WHOLE, NUMBER),
    "bit_xor": Function(operator.xor, _TWO_WHOLE, NUMBER),
    "int32": Function(lambda value: (int(value) + 0x80000000) % 0x100000000 - 0x80000000, (NUMBER,), NUMBER),
    "uint32": Function(lambda value: int(value) % 0x100000000, (NUMBER,), NUMBER),
    "float32": Function(float32, (NUMBER,), NUMBER),
    "shortest32": Function(shortest32, (NUMBER,), NUMBER),
    "is_number": Function(lambda value: isinstance(value, int | float), (ANY,), TRUTH),
}
