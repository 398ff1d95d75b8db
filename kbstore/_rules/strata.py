"""Stratification: each rule has a *level*, its stratum, above all the rules that it negates or aggregates.

A rule *feeds* another if its conclusion overlaps the other's condition. These edges are found through the
rule trie, except for the stored ones of `overlaps.py`. A new rule raises the levels of its readers as far
as needed. If that comes back to the rule itself, it is on a cycle through negation, and is refused.

The chainer is right in any order for rules that can be stratified. Levels only spare it conclusions that it
would have to take back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from .._errors import Place, RuleError
from .._language.core import Aggregation, Disjunction
from .._language.terms import Fact
from .._schema.patterns import Role
from .._schema.rulebook import Rulebook, StoredRule
from .._schema.state import State
from .._storage.spill import Spill
from .monotonicity import reached_from
from .overlaps import Dependency, Overlaps
from .program import Program
from .routing import Router

_WITHOUT_NOT = (
    "give one of the conclusions a different pattern; or use an action rule (`=>`); or, "
    "if no fact can come to "
    "depend on its own absence, backward rules (`<-`)"
)
_MOST_LABELS = 5


class Strata:
    def __init__(self, state: State, rules: Rulebook, router: Router, overlaps: Overlaps) -> None:
        self._state, self._rules, self._router, self._overlaps = state, rules, router, overlaps
        self._unplaced: set[int] = set()
        self._cycles: dict[int, frozenset[int]] = rules.new_cache()

    def place(self, places: dict[int, Place | None], spill: Spill) -> None:
        """Give each new rule its level, or refuse it. Each is placed as if the later ones were absent."""
        self._unplaced = set(places)
        try:
            for number, place in places.items():
                self._unplaced.remove(number)
                try:
                    self._place(number, spill)
                except RuleError as error:
                    raise error._at(place) from None
        finally:
            self._unplaced = set()

    def _place(self, number: int, spill: Spill) -> None:
        rule = self._rules[number]
        program = self._router.program(rule.shape)
        self._refuse_mixing(rule, program)
        if program.rule.kind != "backward" and self._state.header.has_strata:
            # A rule told after its readers goes below them, so that they need not move.
            # The trie gives only candidate edges. Unifying is slow, so only those that matter are checked.
            level = 0
            for edge in self._out_of(rule):
                ceiling = self._level(edge.reader) - self._level_gap(edge)
                if ceiling < level and edge.reader != number and self._overlaps.is_edge(edge):
                    level = ceiling
            for edge in self._into(rule):
                floor = self._level(edge.feeder) + self._level_gap(edge)
                if floor > level and edge.feeder != number and self._overlaps.is_edge(edge):
                    level = floor
            self._set_level(number, level)
            if cycle := self._raise_readers(number, spill):
                raise self.cycle_error(cycle)

    def feeds_itself(self, number: int) -> bool:
        return any(edge.reader == number for edge in self._downstream(number))

    def cycle_of(self, number: int) -> frozenset[int]:
        """The forward rules that both feed a rule and are fed by it."""
        if number not in self._cycles:
            feeders: dict[int, set[int]] = {}
            for edge in self._downstream(number):
                feeders.setdefault(edge.reader, set()).add(edge.feeder)
            self._cycles[number] = frozenset(reached_from(number, feeders))
        return self._cycles[number]

    def _downstream(self, number: int) -> Iterator[Dependency]:
        seen, waiting = {number}, [number]
        while waiting:
            for edge in filter(self._overlaps.is_edge, self._out_of(self._rules[waiting.pop()])):
                yield edge
                waiting += {edge.reader} - seen
                seen.add(edge.reader)

    def admit(self, edge: Dependency, spill: Spill) -> list[Dependency]:
        """Store an overlap that has come true; or give the cycle through negation that it would close."""
        self._overlaps.add(edge)
        self._cycles.clear()
        cycle = self._raise_readers(edge.feeder, spill) if self._state.header.has_strata else []
        if cycle:
            self._overlaps.remove([edge])
        return cycle

    def _raise_readers(self, origin: int, spill: Spill) -> list[Dependency]:
        """Raise the levels downstream of `origin`; or, if it would raise itself, return that cycle."""
        raised: dict[int, int] = {}
        came_by: dict[int, Dependency] = {}
        waiting = deque([origin])
        while waiting:
            feeder = waiting.popleft()
            for edge in self._out_of(self._rules[feeder]):
                needed = raised.get(feeder, self._level(feeder)) + self._level_gap(edge)
                if needed <= raised.get(edge.reader, self._level(edge.reader)) or not self._overlaps.is_edge(
                    edge
                ):
                    continue
                if edge.reader != origin:
                    raised[edge.reader], came_by[edge.reader] = needed, edge
                    waiting.append(edge.reader)
                    continue
                cycle = [edge]
                while cycle[-1].feeder != origin:
                    cycle.append(came_by[cycle[-1].feeder])
                stale = [each for each in cycle if self._overlaps.has_lapsed(each, spill)]
                if not stale:
                    return cycle[::-1]
                self._overlaps.remove(stale)
                raised, came_by, waiting = {}, {}, deque([origin])
                break
        for number, level in raised.items():
            self._set_level(number, level)
        return []

    def negations(self, cycle: list[Dependency]) -> int:
        return sum(map(self._level_gap, cycle))

    def cycle_error(self, cycle: list[Dependency], fact: Fact | None = None) -> RuleError:
        listed = [self._rules[edge.feeder].name for edge in cycle]
        if len(listed) <= _MOST_LABELS:
            listed = [self._rules.label(edge.feeder) for edge in cycle]
        shown = listed if len(listed) <= 40 else [*listed[:20], "...", *listed[-20:]]
        closing = next(edge for edge in cycle if self._level_gap(edge))
        slot = self._router.program(self._rules[closing.reader].shape).slots[closing.condition]
        through = next(
            each
            for _, each in slot.trail
            if not (isinstance(each, Disjunction) or getattr(each, "is_recursive", False))
        )
        how, hint = "`not`", _WITHOUT_NOT
        if isinstance(through, Aggregation):
            how = "an aggregate"
            hint = (
                f"write `recursive {through.function}`, as a condition outside all braces, if that is meant"
            )
        cause = (
            f"rule {self._rules[closing.reader].name} would depend on itself through {how}: "
            f"{' feeds '.join([*shown, self._rules[cycle[0].feeder].name])}"
        )
        if fact is not None:
            cause += (
                f", now that `{self._state.syntax.fact_text(fact)}` fits both a conclusion and a condition"
            )
        return RuleError(cause, hint=hint)

    def _refuse_mixing(self, rule: StoredRule, program: Program) -> None:
        header, backward = self._state.header, program.rule.kind == "backward"
        if not (header.rules - header.backward if backward else header.backward):
            return
        for index, slot in enumerate(program.slots):
            if (slot.kind == "conclusion") == backward:
                for number, other in self._near(Role.READS if backward else Role.PROVES, rule, index):
                    if not self._overlaps.is_written(Dependency(rule.number, index, number, other)):
                        continue
                    reader, prover = (self._rules[number], rule) if backward else (rule, self._rules[number])
                    raise RuleError(
                        f"rule {self._rules.label(reader.number)} would read the conclusions of the "
                        f"backward rule {self._rules.label(prover.number)}, "
                        "which are not stored",
                        hint=f"make {prover.name} forward (`->`)"
                        + f", or {reader.name} backward (`<-`)"
                        * (self._rules.written(reader).kind == "forward"),
                    )

    def _into(self, rule: StoredRule) -> Iterator[Dependency]:
        for index, slot in enumerate(self._router.program(rule.shape).slots):
            if slot.kind != "conclusion":
                for feeder, conclusion in self._near(Role.DERIVES, rule, index):
                    yield Dependency(feeder, conclusion, rule.number, index)

    def _out_of(self, rule: StoredRule) -> Iterator[Dependency]:
        program = self._router.program(rule.shape)
        for index, slot in enumerate(program.slots):
            if slot.kind == "conclusion" and not program.acts:
                for reader, condition in self._near(Role.READS, rule, index):
                    yield Dependency(rule.number, index, reader, condition)
        yield from self._overlaps.stored_from(rule.number)

    def _near(self, role: Role, rule: StoredRule, slot: int) -> list[tuple[int, int]]:
        near = self._rules.patterns.near(role, self._overlaps.pattern(rule.number, slot), accidental=False)
        return [each for each in near if each[0] not in self._unplaced]

    def _level_gap(self, edge: Dependency) -> int:
        slot = self._router.program(self._rules[edge.reader].shape).slots[edge.condition]
        return int(not slot.is_monotone)

    def _level(self, number: int) -> int:
        return self._rules[number].level

    def _set_level(self, number: int, level: int) -> None:
        self._rules.set_level(self._rules[number], level)
