"""Soufflé's operators and functors, as expressions of ours.

A whole number wraps round at 32 bits. A float is stored as the shortest decimal that names it, so that `0.1`
can be asked for, and is made exact again for each calculation.
"""

from __future__ import annotations

from contextlib import suppress

from ..._errors import CALCULATION_FAILURES
from ..._language.evaluation import Calculator
from ..._language.functions import function_named
from ..._language.sentences import Call, Expression
from ..._language.signatures import TRUTH
from .inference import CONVERSIONS
from .tree import FLOAT, NUMBER, SYMBOL, UNSIGNED

_FITTING = {NUMBER: "math.int32", UNSIGNED: "math.uint32", FLOAT: "math.shortest32"}
_WRAPS_LATE = ("+", "-", "*")
_PLAIN = {"band": "math.bit_and", "bor": "math.bit_or", "bxor": "math.bit_xor", "%": "math.rem"}
_PLAIN |= {"cat": "concat", "strlen": "text.bytes", "substr": "text.substring", "min": "min", "max": "max"}
_CONSTANTS = Calculator({})


def call(name: str, *arguments: Expression) -> Expression:
    """It is worked out at once, if that can be done."""
    function, made = function_named(name), Call(name, arguments)
    if not (function.many or function.gives is TRUTH) and all(
        isinstance(each, str | int | float) for each in arguments
    ):
        with suppress(*CALCULATION_FAILURES):
            value = _CONSTANTS.value(made, {})
            return made if value is None else value
    return made


def fitted(kind: str, value: Expression) -> Expression:
    return call(_FITTING[kind], value)


def exact(kind: str, value: Expression) -> Expression:
    if kind != FLOAT:
        return value
    is_rounded = isinstance(value, Call) and value.function == _FITTING[FLOAT]
    return call("math.float32", *value.arguments if isinstance(value, Call) and is_rounded else (value,))


def in_byte_order(symbol: Expression) -> Expression:
    """Text that looks like a time would be ordered as one."""
    return call("concat", "#", symbol)


def applied(name: str, kind: str, arguments: list[Expression]) -> Expression:
    """`kind` is the type of its first argument."""
    first, last = arguments[0], arguments[-1]
    if name in CONVERSIONS:
        return _converted(first, kind, CONVERSIONS[name])
    if kind == SYMBOL and name in ("min", "max"):
        return call("text.slice", call(name, *map(in_byte_order, arguments)), 1)
    if name in _PLAIN or kind == SYMBOL:
        return call(_PLAIN.get(name, "concat"), *arguments)
    if name == "range":
        return call("list.steps32" if kind == FLOAT else "list.steps", *arguments)
    if name[0] == "l":
        return _logical(name, [call("min", call("abs", each), 1) for each in arguments])
    if name.startswith("bsh"):
        factor = call("math.pow", 2, call("%", last, 32))
        shifted = fitted(UNSIGNED, first) if name == "bshru" else first
        return fitted(kind, call("*" if name == "bshl" else "//", shifted, factor))
    if name == "bnot":
        return fitted(kind, call("-", -1, first))
    if name in _WRAPS_LATE and kind != FLOAT:
        return fitted(kind, call(name, *[_unwrapped(kind, each) for each in arguments]))
    ours = {"^": "math.pow", "/": "/" if kind == FLOAT else "math.div"}.get(name, name)
    return fitted(kind, call(ours, *[exact(kind, each) for each in arguments]))


def _logical(name: str, truths: list[Expression]) -> Expression:
    if name == "lnot":
        return call("-", 1, *truths)
    if name == "lxor":
        return call("abs", call("-", *truths))
    return call("min" if name == "land" else "max", *truths)


def _unwrapped(kind: str, value: Expression) -> Expression:
    if isinstance(value, Call) and value.function == _FITTING[kind]:
        inner = value.arguments[0]
        if isinstance(inner, Call) and inner.function in _WRAPS_LATE:
            return inner
    return value


def _converted(value: Expression, old: str, new: str) -> Expression:
    if old == new:
        return value
    if new == SYMBOL:
        return call("text.fixed", exact(old, value), 6) if old == FLOAT else call("concat", value)
    if old == SYMBOL:
        return fitted(new, call("text.to_float" if new == FLOAT else "text.to_int", value))
    return fitted(new, exact(old, value))
