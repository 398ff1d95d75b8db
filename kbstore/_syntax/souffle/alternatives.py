"""`;` and `!` multiplied out, as Soufflé does, since each alternative has its own types and scopes."""

from __future__ import annotations

from itertools import chain, product
from math import prod

from ..._errors import LimitError
from ..._language.functions import COMPARISONS
from .tree import Node

_MOST_ALTERNATIVES = 4096


def alternatives(condition: Node, negated: bool = False) -> list[list[Node]]:
    """Lists of atoms and tests, of which only atoms, `match` and `contains` may be under a `not`."""
    if condition.kind == "not":
        return alternatives(condition.parts[0], not negated)
    if condition.kind not in ("and", "or"):
        return [[_opposite(condition) if negated else condition]]
    parts = [alternatives(each, negated) for each in condition.parts]
    if (condition.kind == "or") != negated:
        return list(chain.from_iterable(parts))
    if prod(map(len, parts)) > _MOST_ALTERNATIVES:
        raise LimitError(
            f"this clause has more than the limit of {_MOST_ALTERNATIVES:,} alternatives",
            hint="give some of them a relation of their own",
        )
    return [list(chain.from_iterable(choice)) for choice in product(*parts)]


def _opposite(condition: Node) -> Node:
    if condition.kind == "test" and condition.name in COMPARISONS:
        return Node("test", COMPARISONS[condition.name].opposite, condition.parts, condition.place)
    return Node("not", "", (condition,), condition.place)
