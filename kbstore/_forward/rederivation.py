"""The rederivation step of delete-and-rederive: whether a rule gives a fact from what is stored now.

A suspect that still has a derivation may be held up by a cycle that passes through the suspect itself. Ages
rule that out. A told fact is stamped 0, and a derived one with a number that only rises, so each derived
fact has a derivation from older facts. A suspect that still has one is spared after that single step.
Between two facts with the stamp 0, one that is told counts as the older. A suspect that follows only from
younger facts may yet be spared by a detour: see `detours.py`.

For the same reason, a fact that goes makes suspects only of conclusions that are younger than itself.
"""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Agenda, Plan, Rows, Run
from .._query.execution import with_a_match
from .._rules.engine import Engine
from .._rules.supports import supports
from .._rules.triggers import Trigger, Work
from .._schema.patterns import LONE_VARIABLE
from .._schema.relation import natural
from .._schema.state import FACTS
from .._storage.spill import ScratchTable, Spill
from .detours import Detours

_MOST_AGES = 32
_LAST_STAMP = 0xFFFFFFFF


def given(engine: Engine, trigger: Trigger, plan: Plan, seeds: Rows, spill: Spill) -> Iterator[Rows]:
    """The facts among the seeds that a `supports` plan gives."""
    return with_a_match(
        plan, seeds, Run(engine.state, spill, trigger.constants), ScratchTable(spill, natural(trigger.length))
    )


class Judge:
    """Judges the suspects of one change."""

    def __init__(self, engine: Engine, agenda: Agenda, spill: Spill) -> None:
        self._engine = engine
        self._agenda = agenda
        self._spill = spill
        self._detours = Detours(engine, spill)

    def unfounded(self, facts: Rows) -> Rows:
        """The suspects that must be removed. The agenda gets the jobs that may bring them back."""
        engine, columns = self._engine, natural(facts.width)
        routed = engine.router.concluding(facts, self._spill)
        if not routed:
            return facts
        spared = ScratchTable(self._spill, columns)
        for trigger, seeds in routed:
            if trigger.mask != LONE_VARIABLE:
                aged = engine.ages.aged_slots(trigger)
                plan = supports(trigger.program, trigger.slot, trigger.wide, aged)
                left = spared.table.semijoin(seeds, columns, (), (), False)
                if sum(len(spared.add(rows)) for rows in given(engine, trigger, plan, left, self._spill)):
                    engine.ages.waive(trigger, aged)
        on_cycles: list[Work] = []
        for trigger, seeds in routed:
            if trigger.mask == LONE_VARIABLE:
                # Its seeds may be groups that hold the facts, and have no stamps.
                self._agenda.put(trigger.rederivation, seeds)
            elif engine.ages.aged_slots(trigger) and (
                left := spared.table.semijoin(seeds, columns, (), (), False)
            ):
                on_cycles.append((trigger, left))
        if on_cycles:
            by_detours, may_return = self._detours.search(on_cycles, facts.width)
            spared.add(by_detours)
            for trigger, seeds in may_return:
                self._agenda.put(trigger.rederivation, seeds)
        return spared.table.absent(facts)


def by_age(engine: Engine, trigger: Trigger, seeds: Rows) -> list[tuple[int, Rows]]:
    """The seeds of facts that are about to go, in parts, each with the least stamp that can rest on it."""
    table, length, width = engine.state.relation(FACTS, trigger.length).first, trigger.length, seeds.width
    if not table.stamped or engine.ages.waivers.first.semijoin(seeds, (length, length + 1), (), (), True):
        return [(0, seeds)]
    stamped = Rows.concat(
        table.join(seeds, natural(length), (), (*natural(width), width + length), (), len(seeds))
    )
    stamps = stamped.project((width,)).distinct()
    if 1 < len(stamps) <= _MOST_AGES:
        parts = [(stamp, part.project(natural(width))) for (stamp,), part in stamped.groups((width,))]
    else:
        parts = [(stamps.slice(0, 1).tuples()[0][0], seeds)]
    return [(stamp + (0 < stamp < _LAST_STAMP), part) for stamp, part in parts]


def rules_giving(engine: Engine, fact: Rows, spill: Spill) -> list[str]:
    """The names of the forward rules that give one fact."""
    giving = {
        trigger.number: engine.rules.label(trigger.number)
        for trigger, seeds in engine.router.concluding(fact, spill, narrow=True)
        if trigger.rule and any(given(engine, trigger, trigger.rederivation.plan, seeds, spill))
    }
    return [giving[number] for number in sorted(giving)]
