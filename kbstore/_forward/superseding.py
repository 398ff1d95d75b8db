"""Retracting what followed from a recursive `min` or `max` once a better value has come.

The better value may itself have followed from the old one, round a cycle. Retracting the old one would then
take both away, and the group would start again, for ever. So such a value is *pinned*: it is kept as a hidden
member of its group. That is sound, since a finite derivation did give it, and the rules on a cycle never make
a worse value from a better one.

It stays sound until a rule on the cycle loses a match for some other reason. All the cycle's pins then go,
and its values are worked out again. To tell the two kinds of loss apart, superseded conclusions wait until
every other suspect has been dealt with, and are then removed by themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from .._kernel import Agenda, Queues, Rows
from .._query.aggregates import GroupTotals
from .._rules.engine import Engine
from .._rules.program import WHOLE
from .._rules.triggers import LastTask, Routed, Trigger
from .._schema.relation import natural
from .._schema.state import FACTS, RuleTable
from .._storage.spill import Spill, Spool
from .total_upkeep import TotalUpkeep

_BEFORE_EVERY_LEVEL = -(1 << 40)
Cycle = frozenset[int]


class _Superseded:
    """What waits for one cycle of rules."""

    def __init__(self, spill: Spill) -> None:
        self.conclusions = Queues(spill)
        self.groups: dict[tuple[int, int], Spool] = {}


class Superseding:
    def __init__(
        self,
        engine: Engine,
        spill: Spill,
        agenda: Agenda,
        upkeep: TotalUpkeep,
        remove_all: Callable[[Queues], None],
    ) -> None:
        """`remove_all` makes suspects of some facts, and goes on until no suspect is left."""
        self._engine, self._spill, self._agenda = engine, spill, agenda
        self._upkeep, self._remove_all = upkeep, remove_all
        self._pinned_rules = engine.state.rule_relation((RuleTable.PINNED_RULES,), natural(1))
        self._task = LastTask(_BEFORE_EVERY_LEVEL, self._clear_one_cycle)
        self._waiting: dict[Cycle, _Superseded] = {}
        self._losers: set[int] = set()
        self._disturbed: set[Cycle] = set()
        self._clearing: Cycle = frozenset()

    def queue_for(self, trigger: Trigger, totals: GroupTotals, keys: Rows) -> Queues | None:
        """Where the conclusions of groups that are about to change must wait; None off every cycle."""
        cycle = self._engine.strata.cycle_of(trigger.number)
        if not cycle:
            return None
        if cycle not in self._waiting:
            self._waiting[cycle] = _Superseded(self._spill)
        self._waiting[cycle].groups.setdefault((trigger.number, totals.number), Spool(self._spill)).put(keys)
        self._task.schedule(self._agenda)
        return self._waiting[cycle].conclusions

    def note_change(self, routed: Routed, facts_come: bool) -> None:
        for trigger, seeds in routed:
            if not (facts_come and trigger.program.slots[trigger.slot].is_monotone):
                numbers = seeds.project((trigger.length,)).distinct().tuples() if trigger.wide else ()
                self.note_losses([number for (number,) in numbers] or [trigger.number])

    def note_losses(self, rules: Iterable[int]) -> None:
        if new := set(rules) - self._clearing - self._losers:
            self._losers |= new
            if self._cycles_with_pins():
                self._task.schedule(self._agenda)

    def before_removing(self, rule: int) -> None:
        self._disturbed |= {cycle for cycle in self._cycles_with_pins() if rule in cycle}
        self._pinned_rules.exclude(Rows.of(1, [(rule,)]))
        if self._disturbed:
            self._task.schedule(self._agenda)

    def _rules_with_pins(self) -> list[int]:
        return [row[0] for rows in self._engine.state.scan(self._pinned_rules.first) for row in rows.tuples()]

    def _cycles_with_pins(self) -> set[Cycle]:
        return set(map(self._engine.strata.cycle_of, self._rules_with_pins()))

    def _clear_one_cycle(self) -> None:
        if self._losers:
            at_risk = self._cycles_with_pins() | self._waiting.keys()
            self._disturbed |= {cycle for cycle in at_risk if not cycle.isdisjoint(self._losers)}
            self._losers.clear()
        if not (self._disturbed or self._waiting):
            return
        self._clearing = cycle = min(self._disturbed or self._waiting, key=min)
        superseded = self._waiting.pop(cycle, None) or _Superseded(self._spill)
        if cycle in self._disturbed:
            self._disturbed.remove(cycle)
            for number in cycle.intersection(self._rules_with_pins()):
                self._pinned_rules.remove(Rows.of(1, [(number,)]))
                self._upkeep.unpin(self._engine.router.trigger(number, WHOLE))
            self._remove_all(superseded.conclusions)
        elif stored := self._stored(superseded.conclusions):
            with self._upkeep.pinning(superseded.groups) as pinned:
                self._remove_all(stored)
            self._pinned_rules.include(Rows.of(1, [(number,) for number in pinned]))
        self._clearing = frozenset()
        if self._disturbed or self._waiting or self._losers:
            self._task.schedule(self._agenda)

    def _stored(self, facts: Queues) -> Queues:
        """Most values are bettered before they have been concluded."""
        stored = Queues(self._spill)
        while facts:
            rows = facts.take().distinct()
            stored.put(self._engine.state.relation(FACTS, rows.width).first.present(rows))
        return stored
