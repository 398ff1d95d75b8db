"""The conditions whose outcome may depend on itself, and so must not decide whether it does.

Two kinds are *unsure*, on a cycle of possible edges: a recursive total, and a `not` or a total that an
accidental overlap feeds. `_forward/views/possible.py` works out what could follow, however they turn out.
Finding the cycles reads many rules, so what is found is stored:

    rule, the least rule of its cycle, 1 if that has a roll-up, 0 or one more than an unsure slot
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._kernel import Rows
from .._schema.relation import natural
from .._schema.rulebook import Rulebook
from .._schema.state import RuleTable, State
from .graph import Graph
from .program import Program
from .routing import Router

_MOST_CACHED = 20_000


class OnCycle(NamedTuple):
    """Of one rule on such a cycle."""

    cycle: int
    has_rollups: bool
    unsure: frozenset[int]


class UnsureCycles:
    def __init__(self, state: State, rules: Rulebook, router: Router, graph: Graph) -> None:
        self._state = state
        self._rules = rules
        self._router = router
        self._graph = graph
        self.relation = state.rule_relation((RuleTable.UNSURE,), natural(4))
        self._of_rule = state.new_cache(_MOST_CACHED)

    def __bool__(self) -> bool:
        return self.relation.first.count() > 0

    def of(self, rule: int) -> OnCycle | None:
        if rule not in self._of_rule:
            rows = self.stored(rule)
            unsure = frozenset(slot - 1 for *_, slot in rows if slot)
            _, cycle, has_rollups, _ = min(rows, default=(0, 0, 0, 0))
            self._of_rule.remember(rule, OnCycle(cycle, bool(has_rollups), unsure) if rows else None)
        member: OnCycle | None = self._of_rule[rule]
        return member

    def stored(self, *rule: int) -> set[tuple[int, ...]]:
        return {row for rows in self._state.scan(self.relation.first, *rule) for row in rows.tuples()}

    def forget(self, rule: int) -> None:
        """So that its cycle counts as changed, even if a rule that is much the same takes its number."""
        self.relation.remove(Rows.of(4, self.stored(rule)))
        self._of_rule.pop(rule, None)

    def update(self) -> set[int]:
        """Bring them up to date with the graph. Gives the rules of each cycle that has changed."""
        old, new = self.stored(), self.surveyed()
        if old == new:
            return set()
        self.relation.remove(Rows.of(4, old - new))
        self.relation.add(Rows.of(4, new - old))
        self._of_rule.clear()
        self._router.forget_listeners()
        cycles = {cycle for _, cycle, *_ in old ^ new}
        return {rule for rule, cycle, *_ in old | new if cycle in cycles}

    def surveyed(self) -> set[tuple[int, ...]]:
        if not self._state.header.has_strata:
            return set()
        recursive = [rule for rule in self._rules.recursive() if self._program(rule).rule.kind == "forward"]
        anchors = [*recursive, *[edge.feeder for edge in self._graph.overlaps()]]
        cycles = {self._graph.cycle_of(rule, possible=True) for rule in anchors}
        return {row for cycle in cycles if cycle for row in self._rows(cycle, recursive)}

    def _rows(self, cycle: frozenset[int], recursive: list[int]) -> Iterator[tuple[int, ...]]:
        graph, first = self._graph, min(cycle)
        fed = graph.downstream(first, possible=True, within=cycle) or {}
        totals = {
            (rule, program.slot_of(grouping)): grouping.subgoal.seeks_best
            for rule in cycle.intersection(recursive)
            for program in [self._program(rule)]
            for slot in fed[rule]
            if program.slots[slot].is_monotone and (grouping := program.grouping_round(slot))
        }
        has_rollups = not all(totals.values())
        doubted = self._fed_by_accident(cycle)
        # A best value may depend on itself. What it must not do is close its cycle by accident.
        edges = (edge for rule in cycle for edge in graph.out_of(rule, set()) if edge.reader in cycle)
        if has_rollups or doubted or (totals and not all(map(graph.is_written, edges))):
            yield from ((rule, first, has_rollups, 0) for rule in cycle)
            yield from ((rule, first, has_rollups, slot + 1) for rule, slot in (*totals, *doubted))

    def _fed_by_accident(self, cycle: frozenset[int]) -> set[tuple[int, int]]:
        overlaps = [edge for rule in cycle for edge in self._graph.overlaps(rule) if edge.reader in cycle]
        fed = {(edge.reader, edge.condition) for edge in overlaps}
        for reader in {edge.reader for edge in overlaps}:
            onward = self._graph.downstream(reader, possible=False, within=cycle) or {}
            fed.update((rule, slot) for rule, slots in onward.items() for slot in slots)
        return {(rule, slot) for rule, slot in fed if not self._program(rule).slots[slot].is_monotone}

    def _program(self, rule: int) -> Program:
        return self._router.program(self._rules[rule].shape)
