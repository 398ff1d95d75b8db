"""Accidental overlaps: a conclusion and a condition that share no word, but that one fact could still fit.

`?x likes ?y` and `ann ?p ?q` are such a pair. If every one were an edge of the dependency graph, many
harmless programs could not be stratified. So a pair becomes an edge only when it *comes true*: the feeding
rule gives a fact that fits the condition and is not told. The edge is then stored. A conclusion that is a
lone variable can give any fact, so it overlaps every condition in this way.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._kernel import Rows, Run, execute
from .._language.sentences import patterns_read
from .._language.terms import Fact, Pattern, clause
from .._language.unify import overlap, overlap_as_written
from .._schema.patterns import Branch
from .._schema.relation import natural, rotation
from .._schema.rulebook import Rulebook
from .._schema.sources import Sources
from .._schema.state import RuleTable, State
from .._storage.spill import Spill
from .program import NO_FACT
from .routing import Router
from .triggers import Trigger


class Dependency(NamedTuple):
    """One rule's conclusion feeds another's condition. Each pattern is known by its slot."""

    feeder: int
    conclusion: int
    reader: int
    condition: int


class Overlap(NamedTuple):
    """An overlap that has come true, a fact that shows it, and all the facts of the batch that may."""

    edge: Dependency
    example: Fact
    facts: Rows


class Overlaps:
    def __init__(self, state: State, rules: Rulebook, sources: Sources, router: Router) -> None:
        self._state, self._rules, self._sources, self._router = state, rules, sources, router
        self._stored = state.rule_relation((RuleTable.OVERLAPS,), natural(4), rotation(4, 2))
        self._met: set[Dependency] = set()
        """Edges that this change has sent facts along. Those facts may still be waiting to be stored."""

    def begin(self) -> None:
        """Start afresh, at a moment when no derived fact is waiting to be stored."""
        self._met.clear()

    def is_written(self, edge: Dependency) -> bool:
        """Whether the two patterns overlap other than by accident."""
        one, other = self.pattern(edge.feeder, edge.conclusion), self.pattern(edge.reader, edge.condition)
        return overlap_as_written(one, other)

    def is_edge(self, edge: Dependency) -> bool:
        return self.is_written(edge) or self._is_stored(edge)

    def stored_from(self, feeder: int) -> list[Dependency]:
        return [
            Dependency(*row) for rows in self._state.scan(self._stored.first, feeder) for row in rows.tuples()
        ]

    def add(self, edge: Dependency) -> None:
        self._met.add(edge)
        self._stored.include(Rows.of(4, [edge]))

    def remove(self, edges: list[Dependency]) -> None:
        self._met.difference_update(edges)
        self._stored.exclude(Rows.of(4, edges))

    def forget(self, rule: int) -> None:
        self._met = {edge for edge in self._met if rule not in (edge.feeder, edge.reader)}
        for table in self._stored.tables:
            for rows in self._state.scan(table, rule, consuming=True):
                self._stored.remove(rows)

    def new_among(self, facts: Rows, readers: Iterable[Branch], spill: Spill) -> Iterator[Overlap]:
        """The overlaps that these facts, which rules give, make true and that are not stored yet."""
        length = facts.width
        for branch in readers:
            for hits in execute(self._router.descent(branch), facts, Run(self._state, spill)):
                for (reader, condition), fitting in hits.groups((length, length + 1)):
                    derived = self._sources.untold(fitting.project(natural(length)).distinct())
                    for trigger, seeds in self._router.concluding(derived, spill, narrow=True):
                        edge = Dependency(trigger.number, trigger.slot, reader, condition)
                        if edge in self._met or self.is_edge(edge):
                            self._met.add(edge)
                        elif example := self._example(edge, trigger, seeds, spill):
                            yield Overlap(edge, example, derived)

    def has_lapsed(self, edge: Dependency, spill: Spill) -> bool:
        """Whether it is a stored overlap that is true no longer."""
        if edge in self._met or not self._is_stored(edge):
            return False
        reader = self._rules[edge.reader]
        fitting = self._router.program(reader.shape).fitting(edge.condition, False)
        for rows in execute(fitting, NO_FACT, Run(self._state, spill, reader.constants)):
            derived = self._sources.untold(rows.project(natural(rows.width - 1)))
            for trigger, seeds in self._router.concluding(derived, spill, narrow=True):
                if (trigger.number, trigger.slot) == edge[:2] and self._example(edge, trigger, seeds, spill):
                    return False
        return True

    def pattern(self, rule: int, slot: int) -> Pattern:
        written = self._rules.written(self._rules[rule])
        return [*patterns_read(written.conditions), *(each.pattern for each in written.conclusions)][slot]

    def _is_stored(self, edge: Dependency) -> bool:
        return bool(self._stored.first.present(Rows.of(4, [edge])))

    def _example(self, edge: Dependency, feeder: Trigger, seeds: Rows, spill: Spill) -> Fact | None:
        """One of the seeds that the feeding rule gives, and that fits the condition."""
        condition = self.pattern(edge.reader, edge.condition)
        for rows in execute(feeder.rederivation.plan, seeds, Run(self._state, spill, feeder.constants)):
            for fact in map(clause, self._state.terms(rows)):
                if overlap(condition, fact):
                    return fact
        return None
