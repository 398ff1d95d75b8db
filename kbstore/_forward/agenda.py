"""The chainer's queues. They spill to disk when they outgrow the memory budget."""

from __future__ import annotations

from collections.abc import Iterable
from heapq import heappop, heappush

from .._kernel import Rows
from .._rules.triggers import Job
from .._storage.spill import SortingSpool, Spill, Spool


class Queues(dict[int, Spool]):
    """Facts that wait, by length."""

    __slots__ = ("_spill",)

    def __init__(self, spill: Spill) -> None:
        self._spill = spill

    def put(self, facts: Rows) -> None:
        if facts:
            spool = self.get(facts.width)
            if spool is None:
                spool = self[facts.width] = SortingSpool(self._spill)
            spool.put(facts)

    def take(self) -> Rows:
        length, spool = self.popitem()
        facts = spool.take()
        if spool.batches:
            self[length] = spool
        return facts


class Agenda:
    """Jobs that wait to run, with their seeds, by level."""

    __slots__ = ("_jobs", "_spill", "levels", "whole")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._jobs: dict[int, dict[Job, Spool]] = {}
        self.levels: list[int] = []
        self.whole: set[int] = set()
        """The rules that are queued to run over all the facts, and so need no job for new ones."""

    def put(self, job: Job, seeds: Rows) -> None:
        jobs = self._jobs.get(job.level)
        if jobs is None:
            jobs = self._jobs[job.level] = {}
            heappush(self.levels, job.level)
        spool = jobs.get(job)
        if spool is None:
            spool = jobs[job] = Spool(self._spill)
        spool.put(seeds)

    def take(self) -> Iterable[tuple[Job, Spool]]:
        """All the jobs of the lowest level."""
        return self._jobs.pop(heappop(self.levels)).items()
