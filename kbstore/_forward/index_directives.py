"""The two values that `#kb: index` may have. Each reader gives None for anything else."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._errors import Error
from .._language.terms import MAX_CLAUSE_WORDS, Term, from_python
from .._schema.state import FACTS, GROUPS, State


def read_order(value: Any) -> tuple[bytes, tuple[int, ...]] | None:
    match value:
        case [length, of_groups, [*order]] if (
            all(type(each) is int for each in (length, *order))
            and 0 < length <= MAX_CLAUSE_WORDS
            and sorted(order) == list(range(length + bool(of_groups)))
        ):
            return GROUPS if of_groups else FACTS, tuple(order)
    return None


def read_sorted_index(value: object) -> tuple[list[Term | None], list[int], int] | None:
    match value:
        case {"pattern": [*pattern], "on": [*on], "sorted": column} if len(pattern) <= MAX_CLAUSE_WORDS:
            places = [at for at, member in enumerate(pattern) if member is None]
            if all(type(at) is int and at in places for at in (*on, column)) and len({*on, column}) > len(on):
                try:
                    return (
                        [None if each is None else from_python(_tuples(each)) for each in pattern],
                        on,
                        column,
                    )
                except (Error, RecursionError):
                    return None
    return None


def add_sorted_index(state: State, pattern: Sequence[Term | None], on: Sequence[int], column: int) -> bool:
    """The pattern has None for each variable."""
    words = tuple([0 if member is None else state.intern_terms([member])[0] for member in pattern])
    return state.add_sorted_index(words, tuple(sorted(on)), column)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
