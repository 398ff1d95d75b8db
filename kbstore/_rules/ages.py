"""Which premises of a rule must be older than its conclusions: see `_forward/rederivation.py`.

Off every cycle of rules the test of age is *waived*, and a fact may rest on a younger one. A new rule can
close a cycle through such a premise, so each waiver that has spared a fact is stored, as its rule and slot.
"""

from __future__ import annotations

from collections.abc import Iterable, Set

from .._kernel import Rows
from .._schema.relation import natural
from .._schema.rulebook import Rulebook
from .._schema.state import RuleTable, State
from .graph import Graph
from .triggers import Trigger

_SHORT_SEARCH = 40


class Ages:
    def __init__(self, state: State, rules: Rulebook, graph: Graph) -> None:
        self._state = state
        self._graph = graph
        self.waivers = state.rule_relation((RuleTable.AGE_WAIVED,), natural(2))
        self._reached: dict[int, dict[int, set[int]] | None] = rules.new_cache()

    def aged_slots(self, trigger: Trigger) -> frozenset[int]:
        """The premises that what its rule concludes may come back to."""
        slots = trigger.program.premise_slots
        reached = None if trigger.wide else self._downstream(trigger.number)
        return slots if reached is None else slots.intersection(reached.get(trigger.number, ()))

    def waive(self, trigger: Trigger, tested: Set[int]) -> None:
        """Note that a fact was spared by the ages of only some of its premises."""
        if waived := trigger.program.premise_slots - tested:
            self.waivers.include(Rows.of(2, [(trigger.number, slot) for slot in waived]))

    def waived(self, *rule: int) -> list[tuple[int, ...]]:
        return [row for rows in self._state.scan(self.waivers.first, *rule) for row in rows.tuples()]

    def revoke(self, new_rules: Iterable[int]) -> list[int]:
        """Drop the waivers through which these rules may close a cycle, and give the rules that had any."""
        if not any(self._state.scan(self.waivers.first)):
            return []
        exposed: set[tuple[int, ...]] = set()
        for number in new_rules:
            reached = self._downstream(number)
            if reached is None:
                exposed = set(self.waived())
                break
            if number in reached:
                slots = Rows.of(2, [(rule, slot) for rule in reached for slot in reached[rule]])
                exposed.update(self.waivers.first.present(slots).tuples())
        revoked = [(rule, slot) for rule, slot in exposed if self._may_return(rule, slot)]
        self.waivers.remove(Rows.of(2, revoked))
        return sorted({rule for rule, _ in revoked})

    def _may_return(self, rule: int, slot: int) -> bool:
        reached = self._downstream(rule)
        return reached is None or slot in reached.get(rule, ())

    def _downstream(self, number: int) -> dict[int, set[int]] | None:
        """None if a short search cannot tell. Testing an age in vain only costs time."""
        if number not in self._reached:
            # An accidental overlap counts: a fact that fits one has no edge while it is also told.
            self._reached[number] = self._graph.downstream(number, possible=True, most=_SHORT_SEARCH)
        return self._reached[number]
