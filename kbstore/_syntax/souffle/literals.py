"""Numbers as a program writes them. Soufflé's values have 32 bits."""

from __future__ import annotations

from ..._errors import InputError
from ..._language.library.numbers import TOO_LARGE_FOR_32
from .tree import FLOAT, NUMBER, UNSIGNED, Node

_LONGEST = 400


def literal_value(node: Node) -> float:
    text = node.name.removesuffix("u")
    if len(text) > _LONGEST:
        raise _too_large(node)
    if text.count(".") == 3:
        return sum(int(part) << 8 * at for at, part in enumerate(reversed(text.split("."))))
    return float(text) if "." in text else int(text, 0 if text[:2] in ("0x", "0b") else 10)


def literal_types(node: Node) -> tuple[str, ...]:
    text, value = node.name, literal_value(node)
    # A sign is an operator, so the least number is written with the next above the greatest.
    is_number = value <= (1 << 31 if text.isdigit() else (1 << 32) - 1)
    fits = {
        NUMBER: isinstance(value, int) and is_number and text[-1] != "u",
        UNSIGNED: isinstance(value, int) and value < 1 << 32,
        FLOAT: value < TOO_LARGE_FOR_32 and text[-1] != "u",
    }
    if not any(fits.values()):
        raise _too_large(node)
    return tuple([name for name, does in fits.items() if does])


def _too_large(node: Node) -> InputError:
    return InputError("this number does not fit in 32 bits", node.place)
