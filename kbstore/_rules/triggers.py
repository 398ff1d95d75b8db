"""A trigger is one pattern of a rule, with the plans to run when facts that fit it come or go."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

from .._kernel import Agenda, Listener, Rows, Table, Task
from .._query.planner import PlanNode
from .._schema.patterns import Mask
from .._schema.rulebook import StoredRule
from .kept_matches import Kept
from .program import NO_FACT, WHOLE, Program
from .stages import PartialMatches, Stage

# From this many seeds times slots, it pays to see whether one run over all the facts would serve.
_LARGE_BATCH = 512

STEPS_IN_A_LEVEL = 3
"""On the agenda: plain rules, rules that run last, and then recursive totals that have been held back."""
Outlet: TypeAlias = tuple[int, list[tuple[Mask, tuple[int, ...] | None, bool]], bool]
"""The price of running a program; each conclusion's mask, its columns, and whether it must be sifted; and
whether nothing can go wrong with a match."""


class Job(Task):
    """A plan to be run at some level, on the seeds that gather for it."""

    __slots__ = ("seeds_table", "trigger")
    program: Program

    def __init__(self, trigger: Trigger, plan: PlanNode, length: int = 0, rederives: bool = False) -> None:
        self.trigger, self.plan, self.rederives = trigger, plan, rederives
        self.program, self.constants = trigger.program, trigger.constants
        self.is_whole = trigger.slot == WHOLE and plan is trigger.program.matches(WHOLE, trigger.wide)
        self.length = length
        self.seeds_table: Table | None = None
        """Where its seeds are stored, if they are not facts."""
        self.level = STEPS_IN_A_LEVEL * trigger.level + (self.program.runs_last and not rederives)
        self.offers = self.program.acts or self.program.best is not None
        # A best value may improve on itself without any calculation, so the guard counts those too.
        self.makes_values = (
            self.program.concludes_new_values or bool(self.program.best)
        ) and not trigger.wide


class LastTask(Task):
    """A call that waits until all the jobs of its level have run."""

    def __init__(self, level: int, call: Callable[[], None]) -> None:
        self.level, self._call, self._is_due = STEPS_IN_A_LEVEL * (level + 1) - 1, call, False

    def schedule(self, agenda: Agenda) -> None:
        if not self._is_due:
            self._is_due = True
            agenda.put(self, NO_FACT)

    def perform(self) -> None:
        self._is_due = False
        self._call()


class Trigger(Listener):
    """One slot of one rule; or with no `rule`, of all the rules of one shape and level, by wide plans."""

    def __init__(self, program: Program, slot: int, rule: StoredRule | None, level: int) -> None:
        self.program, self.slot, self.rule, self.level = program, slot, rule, level
        self.wide = rule is None
        self.number = rule.number if rule else 0
        self.constants = rule.constants if rule else ()
        self.kind, self.aggregation, self.mask = "whole", None, ()
        if slot != WHOLE:
            self.kind, _, self.mask, _, self.aggregation, _ = program.slots[slot]
        self.length, self.is_negated = len(self.mask), self.kind == "not"
        self.is_in_braces, self.is_nested = self.aggregation is not None, self.kind == "nested"
        self.has_cutoff = slot in program.cutoffs
        may_run_whole = rule and program.stages and slot in program.plain_slots
        self.large_batch = -(-_LARGE_BATCH // len(program.slots)) if may_run_whole else sys.maxsize

    @cached_property
    def derivation(self) -> Job:
        length = self.length if self.kind == "match" else 0
        return Job(self, self.program.matches(self.slot, self.wide), length)

    @cached_property
    def crossings(self) -> list[Job]:
        return [Job(self, plan, self.length) for plan in self.program.crossings(self.slot)]

    @cached_property
    def rederivation(self) -> Job:
        return Job(self, self.program.supports(self.slot, self.wide), self.length, rederives=True)

    @cached_property
    def fills(self) -> list[tuple[PartialMatches, PlanNode, Table | None, bool, Job | None]]:
        """The stored partial matches that its facts are in: each, its plan, a table, if it is a stage, a job.

        With one pattern each fact is one row, which goes straight to the table. With more, rows may repeat.
        Where the rows are whole matches, the job concludes from them, so that nothing is calculated twice.
        """
        return [
            (
                matches,
                self.program.fills(self.slot, kept, self.wide),
                matches.relation.first if len(matches.slots) == 1 else None,
                isinstance(matches, Stage),
                self._concluding_from(kept),
            )
            for kept in self.program.kept
            if self.slot in (matches := kept.matches).slots or self.slot == WHOLE
        ]

    def _concluding_from(self, kept: Kept) -> Job | None:
        plan = None if self.wide else self.program.concluding_from(kept)
        if plan is None:
            return None
        job = Job(self, plan, len(kept.matches.columns))
        job.seeds_table = kept.matches.relation.first
        return job


Work: TypeAlias = tuple[Trigger, Rows]
"""Facts that fit a trigger's pattern, as the seeds of its plans."""
Routed: TypeAlias = Iterable[Work]
"""All the work of one batch of facts. It can be iterated several times."""
