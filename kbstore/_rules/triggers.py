"""A trigger is one pattern of a rule, with the plans to run when facts that fit it come or go."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TypeAlias

from .._kernel import Rows
from .._query.planner import PlanNode
from .._schema.rulebook import StoredRule
from .program import WHOLE, Program
from .stages import PartialMatches


class Job:
    """A plan to be run at some level, on the seeds that gather for it."""

    __slots__ = ("length", "level", "plan", "rederives", "trigger")

    def __init__(self, trigger: Trigger, plan: PlanNode, length: int = 0, rederives: bool = False) -> None:
        self.trigger, self.plan, self.rederives = trigger, plan, rederives
        self.length = length
        """If not 0, the seeds start with a fact this long, which may have come or gone while they waited."""
        self.level = 2 * trigger.level + (trigger.program.runs_last and not rederives)


class Trigger:
    """One slot of one rule; or with no `rule`, of all the rules of one shape and level, by wide plans."""

    def __init__(self, program: Program, slot: int, rule: StoredRule | None, level: int) -> None:
        self.program, self.slot, self.rule, self.level = program, slot, rule, level
        self.wide = rule is None
        self.number = rule.number if rule else 0
        self.constants = rule.constants if rule else ()
        self.kind, self.aggregation, self.mask = "whole", None, ()
        if slot != WHOLE:
            self.kind, _, self.mask, _, self.aggregation = program.slots[slot]
        self.length = len(self.mask)

    @cached_property
    def derivation(self) -> Job:
        length = self.length if self.kind == "match" else 0
        return Job(self, self.program.matches(self.slot, self.wide), length)

    @cached_property
    def rederivation(self) -> Job:
        return Job(self, self.program.supports(self.slot, self.wide), self.length, rederives=True)

    @cached_property
    def fills(self) -> list[tuple[int, PartialMatches, PlanNode]]:
        """The stored partial matches that its facts take part in, each with its number and its plan."""
        return [
            (index, matches, self.program.fills(self.slot, index, self.wide))
            for index, (matches, _) in enumerate(self.program.kept)
            if self.slot == WHOLE or self.slot in matches.slots
        ]


Work: TypeAlias = tuple[Trigger, Rows]
"""Facts that fit a trigger's pattern, as the seeds of its plans."""
Routed: TypeAlias = Iterable[Work]
"""All the work of one batch of facts. It can be iterated several times."""
