"""The rederivation step of delete-and-rederive: whether a rule gives a fact from what is stored now."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from .._query.execution import Run, execute
from .._query.planner import PlanNode
from .._rules.engine import Engine
from .._rules.triggers import Trigger
from .._schema.relation import natural
from .._storage.spill import ScratchTable, Spill
from .agenda import Agenda


def given(engine: Engine, trigger: Trigger, plan: PlanNode, seeds: Rows, spill: Spill) -> Iterator[Rows]:
    """The facts among the seeds that a `supports` plan gives. It stops once it has them all."""
    found, left = None, len(seeds)
    for rows in execute(plan, seeds, Run(engine.state, spill, trigger.constants)):
        found = found or ScratchTable(spill, natural(trigger.length))
        rows = found.add(rows)
        yield rows
        left -= len(rows)
        if not left:
            return


def unfounded(engine: Engine, facts: Rows, near: bool, agenda: Agenda, spill: Spill) -> Rows:
    """The suspects that must be over-deleted. The agenda gets the jobs that may bring them back.

    A suspect is spared if it has a derivation that cannot depend on the suspect itself: by a rule that is
    on no cycle, or from told facts alone. The second kind is looked for only if the suspects are `near` the
    change.
    """
    spared = None
    for trigger, seeds in engine.router.concluding(facts, spill):
        job = trigger.rederivation
        if trigger.length == facts.width and trigger.rule and engine.strata.is_off_cycles(trigger.number):
            plan = job.plan
        else:
            agenda.put(job, seeds)
            if not near or trigger.length != facts.width:
                continue
            plan = trigger.program.supports(trigger.slot, trigger.wide, told_only=True)
        for rows in given(engine, trigger, plan, seeds, spill):
            spared = spared or ScratchTable(spill, natural(facts.width))
            spared.add(rows)
    return spared.table.absent(facts) if spared else facts


def rules_giving(engine: Engine, fact: Rows, spill: Spill) -> list[str]:
    """The names of the forward rules that give one fact."""
    giving = {
        trigger.number: trigger.rule.name
        for trigger, seeds in engine.router.concluding(fact, spill, narrow=True)
        if trigger.rule and any(given(engine, trigger, trigger.rederivation.plan, seeds, spill))
    }
    return [giving[number] for number in sorted(giving)]
