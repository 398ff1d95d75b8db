"""The chainer's queues. All of them spill."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import chain
from typing import NamedTuple, TypeAlias

from .._kernel import Rows
from .._storage.spill import Spill, Spool
from .._tries.rulebook import StoredRule
from .._tries.state import State
from .planner import Node
from .program import Program
from .routing import Work

Works: TypeAlias = Iterable[Work]


class Queues:
    """Facts that wait, by length."""

    __slots__ = ("_spill", "spools")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self.spools: dict[int, Spool] = {}

    def put(self, facts: Rows) -> None:
        if facts:
            spool = self.spools.get(facts.width)
            if spool is None:
                spool = self.spools[facts.width] = Spool(self._spill)
            spool.put(facts)

    def take(self) -> Rows:
        length, spool = next(iter(self.spools.items()))
        facts = spool.take()
        if not spool.batches:
            del self.spools[length]
        return facts


class Job(NamedTuple):
    program: Program
    plan: Node
    rule: StoredRule | None
    length: int = 0
    """If not 0, the seeds start with a fact this long, which may have come or gone while they waited."""
    rederives: bool = False
    whole: bool = False


class Agenda:
    """Plans that wait to run, with their seeds, by level."""

    __slots__ = ("_jobs", "_spill", "levels", "whole")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._jobs: dict[int, dict[Job, Spool]] = {}
        self.levels: list[int] = []
        self.whole: set[int] = set()
        """The rules that wait to run over all the facts, and so need hear of no new one."""

    def put(self, level: int, job: Job, seeds: Rows) -> None:
        jobs = self._jobs.get(level)
        if jobs is None:
            jobs = self._jobs[level] = {}
            heappush(self.levels, level)
        spool = jobs.get(job)
        if spool is None:
            spool = jobs[job] = Spool(self._spill)
        spool.put(seeds)

    def take(self) -> Iterable[tuple[Job, Spool]]:
        """All the jobs of the lowest level."""
        return self._jobs.pop(heappop(self.levels)).items()


def hold(state: State, works: Iterator[Work]) -> Works:
    """The work of one batch, to be gone through several times. Many rules can make it outgrow memory."""
    held: list[Work] = []
    room = state.budget.queued
    for work in works:
        held.append(work)
        room -= work.rows.nbytes
        if room < 0:
            return _SpilledWorks(state.new_spill(), chain(held, works))
    return held


class _SpilledWorks:
    def __init__(self, spill: Spill, works: Iterator[Work]) -> None:
        self._spill = spill
        self._works = [(work[:4], spill.write_rows(work.rows)) for work in works]

    def __iter__(self) -> Iterator[Work]:
        return (Work(*work, self._spill.read_rows(rows)) for work, rows in self._works)
