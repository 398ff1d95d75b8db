"""A cache of look-ups in the rule trie, for a search whose goals have a word in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

from .._caches import BoundedCache
from .._language.terms import Pattern
from .goals import blank

Found = TypeVar("Found")

_MOST_SIGHTINGS = 10_000


class LookupCache(Generic[Found]):
    """Results that serve every goal of one length with one word in one place, such as `? isa ?`.

    `look_up` is given that pattern once the word has come twice, and gives None if too many rules fit it.
    """

    def __init__(self, look_up: Callable[[Pattern], Found | None]) -> None:
        self._look_up = look_up
        self._cached: dict[tuple[int, int, str], Found] = {}
        self._sightings = BoundedCache[tuple[int, int, str], int](_MOST_SIGHTINGS)

    def get(self, goal: Pattern) -> Found | None:
        keys = [(len(goal), place, word) for place, word in enumerate(goal) if type(word) is str]
        for key in keys:
            if key in self._cached:
                return self._cached[key]
        for key in keys:
            if self._sightings.remember(key, self._sightings.get(key, 0) + 1) == 2:
                length, place, word = key
                found = self._look_up(tuple([word if at == place else blank(at) for at in range(length)]))
                if found is not None:
                    self._cached[key] = found
                    return found
        return None
