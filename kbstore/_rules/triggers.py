"""A trigger is one slot of a rule, with the plans to run when something changes there."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import TypeAlias

from .._kernel import TURNS_IN_A_LEVEL, Fill, Listener, Rows, Table, Task
from .._query.planner import PlanNode
from .._schema.patterns import Mask
from .._schema.rulebook import StoredRule
from .indexes import Kept
from .program import WHOLE, Program
from .stages import Stage
from .supports import supports

# From this many seeds times slots, it pays to see whether one run over all the facts would serve.
_LARGE_BATCH = 512


class Turn(IntEnum):
    """The order of the work within a level. Its suspects are dealt with by the end of `PLAIN`."""

    TOTALS = 0
    BEST_MEMBERS = 1
    PLAIN = 2
    NEW_VALUES = 3
    """Rules that may have no end, which must not start from a fact that is about to go."""
    BEST_VALUES = 4
    ROLLUPS = 5

    def in_level(self, level: int) -> int:
        return TURNS_IN_A_LEVEL * level + self


class Job(Task):
    """A plan to be run at some turn, on the seeds that gather for it."""

    __slots__ = ("seeds_table",)
    trigger: Trigger

    def __init__(self, trigger: Trigger, plan: PlanNode, length: int = 0, rederives: bool = False) -> None:
        program = trigger.program
        self.trigger = trigger
        self.plan = plan
        self.length = length
        self.rederives = rederives
        self.is_whole = trigger.slot == WHOLE
        self.seeds_table: Table | None = None
        """Where its seeds are stored, if they are not facts."""
        # A best value may improve on itself without any calculation, so the guard counts those too.
        may_not_end = program.concludes_new_values or program.recurses
        self.makes_values = may_not_end and not trigger.wide
        self.turn = (Turn.NEW_VALUES if may_not_end and not rederives else Turn.PLAIN).in_level(trigger.level)


class Trigger(Listener):
    """One slot of one rule; or with no `rule`, of all the rules of one shape and level, by wide plans."""

    kept_derivation: Job | None

    def __init__(self, program: Program, slot: int, rule: StoredRule | None, level: int) -> None:
        self.program = program
        self.slot = slot
        self.rule = rule
        self.level = level
        self.wide = rule is None
        self.number = rule.number if rule else 0
        self.constants = rule.constants if rule else ()
        self.kind = "whole" if slot == WHOLE else program.slots[slot].kind
        self.mask: Mask = () if slot == WHOLE else program.slots[slot].mask
        self.length = len(self.mask)
        self.is_negated = self.kind == "not"
        self.grouping = program.grouping_round(slot)
        """That of the hidden rule which it belongs to, if any."""
        self.has_cutoff = slot in program.cutoffs
        self.may_run_whole = program.is_long and not (self.grouping or self.has_cutoff or self.wide)
        self.ends_directly = not (self.grouping or self.has_cutoff or self.may_run_whole)
        self.begins_directly = self.ends_directly and not any(fill.job for fill in self.fills)
        is_staged = rule and program.stages and slot in program.plain_slots
        self.large_batch = -(-_LARGE_BATCH // len(program.slots)) if is_staged else sys.maxsize

    @property
    def derivation(self) -> Job:
        if self.kept_derivation:
            return self.kept_derivation
        job = Job(
            self, self.program.matches(self.slot, self.wide), self.length if self.kind == "match" else 0
        )
        self.kept_derivation = None if self.program.is_long else job
        return job

    @cached_property
    def crossings(self) -> list[Job]:
        return [Job(self, plan, self.length) for plan in self.program.crossings(self.slot)]

    @cached_property
    def rederivation(self) -> Job:
        return Job(self, supports(self.program, self.slot, self.wide), self.length, rederives=True)

    @cached_property
    def fills(self) -> list[Fill]:
        """The stored partial matches that its facts are in.

        With one pattern each fact is one row, which goes straight to the table. With more, rows may repeat.
        Where the rows are whole matches, a job concludes from them, so that nothing is calculated twice.
        """
        return [
            Fill(
                matches,
                self.program.fills(self.slot, kept, self.wide),
                table=matches.relation.first if len(matches.slots) == 1 else None,
                is_stage=isinstance(matches, Stage),
                job=None if self.wide or self.slot == WHOLE else self._concluding_from(kept),
            )
            for kept in self.program.kept
            if self.slot in (matches := kept.matches).slots or self.slot == WHOLE
        ]

    def _concluding_from(self, kept: Kept) -> Job | None:
        plan = self.program.concluding_from(kept)
        if plan is None:
            return None
        job = Job(self, plan, len(kept.matches.columns))
        job.seeds_table = kept.matches.relation.first
        return job


Work: TypeAlias = tuple[Trigger, Rows]
"""Facts that fit a trigger's pattern, as the seeds of its plans."""
Routed: TypeAlias = Iterable[Work]
"""All the work of one batch of facts. It can be iterated several times."""
