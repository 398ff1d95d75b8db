"""The conflict set: matches of action rules that wait to fire. Also those that may have ceased to hold."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from heapq import heappop, heappush

from .._kernel import Rows
from .._storage.spill import Spill, Spool


class _Waiting:
    """One rule's matches, in the order in which they came, each batch with its generation."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.generations: deque[int] = deque()
        self.current = Rows.of(0, [])
        self.position = self.generation = 0

    def next_match(self) -> Rows | None:
        if self.position == len(self.current):
            if not self.generations:
                return None
            self.current, self.position = self.spool.take_one(), 0
            self.generation = self.generations.popleft()
        self.position += 1
        return self.current.slice(self.position - 1, self.position)


class ActionMatches:
    __slots__ = ("_oldest", "_spill", "_waiting", "already_fired", "generation", "to_recheck")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._waiting: dict[int, _Waiting] = {}
        self._oldest: list[int] = []
        self.to_recheck: dict[int, Spool] = {}
        self.generation = 0
        """How long the chain of firings is that has led to the matches now being offered."""
        self.already_fired: set[int] = set()
        """Rules whose first matches fired in the store that they were exported from."""

    def offer(self, rule: int, matches: Rows) -> None:
        if rule not in self._waiting:
            self._waiting[rule] = _Waiting(Spool(self._spill))
            heappush(self._oldest, rule)
        self._waiting[rule].spool.put(matches.distinct())
        self._waiting[rule].generations.append(self.generation)

    def recheck_later(self, rule: int, matches: Rows) -> None:
        self.to_recheck.setdefault(rule, Spool(self._spill)).put(matches)

    def take(self) -> tuple[int, Rows, int] | None:
        """The oldest rule that has a match, its first match, and that match's generation."""
        while self._oldest:
            waiting = self._waiting[self._oldest[0]]
            if (match := waiting.next_match()) is not None:
                return self._oldest[0], match, waiting.generation
            del self._waiting[heappop(self._oldest)]
        return None

    def take_all(self, rule: int) -> Iterable[Rows]:
        waiting = self._waiting.pop(rule, None)
        if waiting is None:
            return ()
        self._oldest = sorted(self._waiting)
        return waiting.spool
