"""The order of values. Numbers come before text, text before groups, and groups go member by member.

Text goes by code point, except that a time takes the place of its *normal form*: its instant, written in
UTC. So times are in the order of their instants, and still compare with `"2024-06"` as their text would.
"""

from __future__ import annotations

from functools import lru_cache
from struct import pack
from typing import Any, TypeAlias

from .terms import Term, Var

Rank: TypeAlias = tuple[int, Any]

_XSD = "<http://www.w3.org/2001/XMLSchema#"
RDF_DATE, RDF_DATE_TIME = f"{_XSD}date>", f"{_XSD}dateTime>"
RDF_TIMES = (RDF_DATE, RDF_DATE_TIME, f"{_XSD}dateTimeStamp>")
LONGEST_TIME = 64
_EXACT = 1 << 53
_LARGEST = 1e308
_SIGN_BIT = 1 << 63
_ALL_BITS = (1 << 64) - 1
# UTF-8 has no byte 255, so this leaves 0 free to end a text.
_ONE_UP = bytes([*range(1, 256), 0])


def rank(term: Term) -> Rank:
    """What `<` and its kin compare. Two spellings of one instant have the same rank."""
    if isinstance(term, str):
        return 1, (len(term) > 10 and term[4] == "-" and normal_form(term)) or term
    if isinstance(term, tuple):
        if (
            len(term) == 2
            and term[1] in RDF_TIMES
            and isinstance(term[0], str)
            and (form := normal_form(term[0]))
        ):
            return 1, form
        return 2, list(map(rank, term))
    # A backward rule may leave a variable in an answer.
    return (3, term.name) if isinstance(term, Var) else (0, term)


def spelling(term: Term) -> Rank:
    """What decides between values of the same rank."""
    if isinstance(term, tuple):
        return 2, list(map(spelling, term))
    return (1, term) if isinstance(term, str) else rank(term)


def sort_key(term: Term) -> tuple[Rank, Rank]:
    return rank(term), spelling(term)


def order_key(term: Term) -> bytes:
    """Of two values, the one with the lower key has the lower rank. Equal keys decide nothing."""
    key = bytearray()
    _write_key(rank(term), key)
    return bytes(key)


def _write_key(of: Rank, key: bytearray) -> bool:
    """False if the key must end here, at a number that a float does not hold exactly."""
    kind, value = of
    key.append(kind + 1)
    if kind == 0:
        is_exact = abs(value) < _EXACT
        bits = int.from_bytes(pack(">d", max(min(value, _LARGEST), -_LARGEST)))
        key += (bits ^ (_ALL_BITS if value < 0 else _SIGN_BIT)).to_bytes(8)
        return bool(is_exact)
    if kind == 1:
        key += value.encode().translate(_ONE_UP)
    elif not all(_write_key(member, key) for member in value):
        return False
    key.append(0)
    return True


def normal_form(text: str) -> str | None:
    """None if the text is no time."""
    return _normal_form(text) if len(text) <= LONGEST_TIME else None


@lru_cache(maxsize=1 << 14)
def _normal_form(text: str) -> str | None:
    from .instants import read_time

    time = read_time(text)
    return time and time.normal_form()
