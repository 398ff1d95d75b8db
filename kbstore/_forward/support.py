"""Whether rules give certain facts, asked backward from the facts, one step deep."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from .._storage.spill import ScratchTable, Spill
from .._tries.relation import natural
from .._tries.rulebook import Rulebook, StoredRule
from .._tries.state import State
from .agenda import Works
from .planner import Node
from .routing import Router
from .steps import Run, execute


class Support:
    def __init__(self, state: State, rules: Rulebook, router: Router) -> None:
        self._state, self._rules, self._router = state, rules, router

    def given(
        self, plan: Node, rule: StoredRule | None, seeds: Rows, length: int, spill: Spill
    ) -> Iterator[Rows]:
        """The facts among the seeds that a `supports` plan gives. It stops once it has them all."""
        found, left = None, len(seeds)
        for rows in execute(plan, seeds, Run(self._state, spill, rule.constants if rule else (), False)):
            found = found or ScratchTable(spill, natural(length))
            rows = found.add(rows)
            yield rows
            left -= len(rows)
            if not left:
                return

    def without_told_support(self, facts: Rows, works: Works, spill: Spill) -> Rows:
        """Spare the suspects that follow from told facts alone: no cycle can be what holds those up."""
        spared = None
        for program, slot, rule, _, rows in works:
            if len(program.slots[slot].pattern) == facts.width:
                plan = program.supports(slot, not rule, told_only=True)
                for given in self.given(plan, rule, rows, facts.width, spill):
                    spared = spared or ScratchTable(spill, natural(facts.width))
                    spared.add(given)
        return spared.table.absent(facts) if spared else facts

    def rules_giving(self, fact: Rows, spill: Spill) -> list[str]:
        """The names of the forward rules that give one fact."""
        narrow_only, self._router.narrow_only = self._router.narrow_only, True
        try:
            works = list(self._router.concluding(fact, spill))
        finally:
            self._router.narrow_only = narrow_only
        giving = {
            rule.number: rule.name
            for program, slot, rule, _, rows in works
            if rule and any(self.given(program.supports(slot, False), rule, rows, rows.width - 2, spill))
        }
        return [giving[number] for number in sorted(giving)]
