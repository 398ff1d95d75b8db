"""Which conditions of a rule are on a cycle of rules, and so need the age test of `_forward/rederivation.py`.

Off every cycle the test is *waived*, and a fact may rest on a younger one. A new rule can close a cycle
through such a condition, so each waiver that has spared a fact is stored, as its rule and slot.
"""

from __future__ import annotations

from collections.abc import Iterable

from .._kernel import Rows
from .._schema.patterns import Role
from .._schema.relation import natural
from .._schema.rulebook import Rulebook
from .._schema.state import RuleTable, State
from .routing import Router
from .triggers import Trigger

_SHORT_SEARCH = 40


class Recursion:
    def __init__(self, state: State, rules: Rulebook, router: Router) -> None:
        self._state, self._rules, self._router = state, rules, router
        self.waivers = state.rule_relation((RuleTable.AGE_WAIVED,), natural(2))
        self._reached: dict[int, dict[int, set[int]] | None] = rules.new_cache()

    def slots_on_cycles(self, trigger: Trigger) -> frozenset[int]:
        """The premises that what its rule concludes may come back to."""
        reached = None if trigger.wide else self._downstream(trigger.number)
        slots = trigger.program.premise_slots
        return slots if reached is None else slots.intersection(reached.get(trigger.number, ()))

    def waive(self, trigger: Trigger, tested: frozenset[int]) -> None:
        """Note that a fact was spared by the ages of only some of its premises."""
        self.waivers.include(
            Rows.of(
                2, [(trigger.number, slot) for slot in trigger.program.premise_slots if slot not in tested]
            )
        )

    def revoke_waivers(self, new_rules: Iterable[int]) -> list[int]:
        """The rules that had a waiver through which these new ones may close a cycle."""
        table = self.waivers.first
        if not any(self._state.scan(table)):
            return []
        exposed: set[tuple[int, ...]] = set()
        for number in new_rules:
            reached = self._downstream(number)
            if reached is None:
                exposed = {row for rows in self._state.scan(table) for row in rows.tuples()}
                break
            if number in reached:
                exposed.update(
                    table.present(
                        Rows.of(2, [(rule, slot) for rule in reached for slot in reached[rule]])
                    ).tuples()
                )
        revoked = [
            (rule, slot)
            for rule, slot in exposed
            if slot in self.slots_on_cycles(self._router.trigger(rule, slot))
        ]
        self.waivers.remove(Rows.of(2, revoked))
        return sorted({rule for rule, _ in revoked})

    def _downstream(self, number: int) -> dict[int, set[int]] | None:
        """The slots of each rule that its conclusions may reach; None if a short search cannot tell."""
        if number not in self._reached:
            self._reached[number] = self._search(number)
        return self._reached[number]

    def _search(self, number: int) -> dict[int, set[int]] | None:
        # Accidental overlaps count too: a fact that fits one has no edge while it is also told.
        reached: dict[int, set[int]] = {}
        waiting = [number]
        while waiting:
            rule = self._rules[waiting.pop()]
            program = self._router.program(rule.shape)
            if program.unwraps:
                return None
            for pattern, _ in () if program.acts else self._rules.written(rule).conclusions:
                for reader, slot in self._rules.patterns.near(Role.READS, pattern, accidental=True):
                    if len(reached) > _SHORT_SEARCH:
                        return None
                    if reader not in reached and reader != number:
                        waiting.append(reader)
                    reached.setdefault(reader, set()).add(slot)
        return reached
