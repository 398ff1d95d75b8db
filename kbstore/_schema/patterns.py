"""The rule trie: a discrimination index that leads from a fact to the patterns that it may match.

A path is a role, a mask, the pattern's fixed words, its rule and its slot. A *slot* is the number of a
pattern within its rule. A *mask* is a pattern with 1 for each fixed word and 0 for each variable. Patterns
with the same mask share a table, so a batch of facts descends the trie with one join for each mask in use,
however many rules there are.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, TypeAlias

from .._caches import BoundedCache
from .._errors import damaged
from .._kernel import Rows
from .._language.terms import Pattern
from .._language.unify import fixed_words
from . import records
from .records import number_key
from .relation import UNIT, Relation, key_length, natural, rotation
from .state import RuleTable, State

Mask: TypeAlias = tuple[Any, ...]
LONE_VARIABLE: Mask = (0,)

# `near` may know any of a pattern's words, so each of the first few comes first in one order of the table.
_MOST_ROTATIONS = 6


class Role(IntEnum):
    READS = 1
    """A condition of a forward or action rule."""
    DERIVES = 2
    """A conclusion of a forward rule."""
    PROVES = 3
    """A conclusion of a backward rule."""
    MENTIONS = 4
    """Any other pattern."""


def mask_of(pattern: tuple[Any, ...]) -> Mask:
    """The mask of a shape's pattern."""
    return tuple([mask_of(member) if isinstance(member, tuple) else int(member < 0) for member in pattern])


def constants_in(pattern: tuple[Any, ...]) -> list[int]:
    """Which of its rule's constants a shape's pattern has, in reading order."""
    found: list[int] = []
    for member in pattern:
        if isinstance(member, tuple):
            found += constants_in(member)
        elif member < 0:
            found.append(~member)
    return found


class Branch:
    """The patterns that have one role and one mask. A row is their fixed words, a rule and a slot."""

    __slots__ = ("flat", "key", "mask", "output", "places", "relation")

    def __init__(self, state: State, role: Role, number: int, mask: Mask) -> None:
        self.mask = mask
        self.places = tuple(place for place, fixed in fixed_words(mask) if fixed)
        self.flat = not any(isinstance(member, tuple) for member in mask)
        words, length = len(self.places), len(mask)
        self.key = tuple(place[0] for place in self.places)
        self.output = (*natural(length), length + words, length + words + 1)
        starts = range(max(1, min(words, _MOST_ROTATIONS)))
        orders = [(*rotation(words, start), words, words + 1) for start in starts]
        self.relation: Relation = state.rule_relation((RuleTable.PATTERNS, role, length, number), *orders)


class PatternTrie:
    def __init__(self, state: State) -> None:
        self._state = state
        self._branches: dict[tuple[Role, int], list[Branch]] = state.new_cache()
        self._caches: list[BoundedCache[Any, Any]] = []
        self._by_accident: dict[tuple[Mask, int], list[Branch]] = self.new_cache()

    def new_cache(self, most: int = sys.maxsize) -> BoundedCache[Any, Any]:
        """A cache that is emptied whenever a mask comes into use or goes out of it."""
        self._caches.append(self._state.new_cache(most))
        return self._caches[-1]

    def branches(self, role: Role, length: int) -> list[Branch]:
        found = self._branches.get((role, length))
        if found is None:
            stored = self._state.records.get(number_key(records.MASKS, role, length), ())
            found = [Branch(self._state, role, number, mask) for number, mask, _ in stored]
            self._branches[role, length] = found
        return found

    def readers_by_accident(self, conclusion: Mask, length: int) -> list[Branch]:
        """The conditions that such a conclusion can overlap only by accident: see `_rules/graph.py`."""
        found = self._by_accident.get((conclusion, length))
        if found is None:
            found = self.branches(Role.READS, length)
            if conclusion != LONE_VARIABLE:
                places = {place for place, fixed in fixed_words(conclusion) if fixed}
                found = [each for each in found if places and each.places and places.isdisjoint(each.places)]
            self._by_accident[conclusion, length] = found
        return found

    def all_readers_by_accident(self, length: int) -> list[Branch]:
        """As `readers_by_accident`, for any forward conclusion."""
        masks = [each.mask for each in self.branches(Role.DERIVES, length)]
        masks += [each.mask for each in self.branches(Role.DERIVES, 1) if each.mask == LONE_VARIABLE]
        return list(dict.fromkeys(each for mask in masks for each in self.readers_by_accident(mask, length)))

    def add(self, role: Role, mask: Mask, rows: list[tuple[int, ...]]) -> None:
        self._count(role, mask, len(rows))
        relation = self._branch(role, mask).relation
        relation.add(Rows.of(relation.width, rows))

    def remove(self, role: Role, mask: Mask, rows: list[tuple[int, ...]]) -> None:
        relation = self._branch(role, mask).relation
        relation.remove(Rows.of(relation.width, rows))
        self._count(role, mask, -len(rows))

    def holds(self, role: Role, mask: Mask, row: tuple[int, ...]) -> bool:
        tables = [
            t for each in self.branches(role, len(mask)) if each.mask == mask for t in each.relation.tables
        ]
        return bool(tables) and all(table.present(Rows.of(len(row), [row])) for table in tables)

    def lengths(self, role: Role) -> list[int]:
        return [int.from_bytes(key) for key, _ in self._state.records.scan(number_key(records.MASKS, role))]

    def near(
        self, role: Role, pattern: Pattern, *, accidental: bool, passed: set[Branch] | None = None
    ) -> Iterator[tuple[int, int]]:
        """The rule and slot of each pattern that may unify with `pattern`, judged by fixed words alone.

        Without `accidental`, it must also share a word, unless one of the two has none. A branch that fits
        whole is given only if it is not among those `passed`, which it then joins.
        """
        branches = self.branches(role, len(pattern))
        if not branches:
            return
        words = dict(fixed_words(pattern))
        tokens = self._state.lexicon.tokens(words.values(), False)
        operand_at = {place: ~index for index, place in enumerate(words)}
        for branch in branches:
            shared = {column: operand_at[at] for column, at in enumerate(branch.places) if at in operand_at}
            if not (shared or accidental) and words and branch.places:
                continue
            if not shared and passed is not None:
                if branch in passed:
                    continue
                passed.add(branch)
            table = branch.relation.best_table(shared.keys())
            depth = key_length(table, shared.keys())
            key = tuple([shared[column] for column in table.order[:depth]])
            rest = [(at, shared[column]) for at, column in enumerate(table.order) if column in shared][depth:]
            pairs = tuple([operand for pair in rest for operand in pair])
            for rows in table.join(UNIT, key, pairs, (table.width - 2, table.width - 1), tokens, 4096):
                yield from rows.tuples()  # type: ignore[misc]

    def _branch(self, role: Role, mask: Mask) -> Branch:
        for branch in self.branches(role, len(mask)):
            if branch.mask == mask:
                return branch
        raise damaged("a rule is missing from the rule trie")

    def _count(self, role: Role, mask: Mask, change: int) -> None:
        key = number_key(records.MASKS, role, len(mask))
        stored = {each: (number, count) for number, each, count in self._state.records.get(key, ())}
        number, count = stored.get(mask) or (max((n for n, _ in stored.values()), default=0) + 1, 0)
        stored[mask] = number, count + change
        self._state.records.put(key, [(number, each, n) for each, (number, n) in stored.items() if n])
        if not (count and count + change):
            self._branches.pop((role, len(mask)), None)
            for cache in self._caches:
                cache.clear()
