"""Stratification: each rule has a *level*, its stratum, above all the rules that it negates or aggregates.

A new rule, or an overlap that comes true, raises the levels of its readers as far as is needed. If that comes
back to where it began, it has closed a cycle through negation, and is refused. So it is if it closes a cycle
round which a recursive `min` or `max` could get worse: see `monotonicity.py`.

The chainer is right in any order for rules that can be stratified. Levels only spare it conclusions that it
would have to take back.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from .._errors import Place, RuleError
from .._language.core import NONE, Aggregation, Disjunction
from .._language.terms import Pattern
from .._schema.patterns import Role
from .._schema.rulebook import Rulebook, StoredRule
from .._schema.state import State
from .graph import Dependency, Graph
from .monotonicity import check_cycle
from .normalise import Slot
from .routing import Router

_WITHOUT_NOT = (
    "give one of the conclusions a different pattern; or use an action rule (`=>`); or, "
    "if no fact can come to depend on its own absence, backward rules (`<-`)"
)
_MOST_LABELS = 5
_MOST_NAMES = 40


class Refusal(NamedTuple):
    """Why a cycle has no one meaning, its rules, and the accidental overlaps on it."""

    error: RuleError
    rules: frozenset[int]
    overlaps: list[Dependency]


class Strata:
    def __init__(self, state: State, rules: Rulebook, router: Router, graph: Graph) -> None:
        self._state = state
        self._rules = rules
        self._router = router
        self._graph = graph

    def place(self, places: dict[int, Place | None]) -> list[Dependency]:
        """Give each new rule its level, or refuse it. Each is placed as if the later ones were absent.

        An overlap on a refused cycle may be true no longer. Such overlaps are taken out instead, and
        returned.
        """
        header, taken_out = self._state.header, list[Dependency]()
        unplaced = set(places)
        for number, place in (
            places.items() if header.has_strata or 0 < header.backward < header.rules else ()
        ):
            unplaced.remove(number)
            rule = self._rules[number]
            if error := self._mixing(rule, unplaced):
                raise error._at(place)
            while header.has_strata and (refusal := self._place(rule, unplaced)):
                taken_out += self._take_out(refusal, place)
        while refusal := self._worsening(set(places)):
            taken_out += self._take_out(refusal, None)
        return taken_out

    def admit(self, edge: Dependency, example: Pattern) -> Refusal | None:
        """Add an overlap that has come true, unless it would close a cycle that has no one meaning."""
        self._graph.add(edge)
        if not self._state.header.has_strata:
            return None
        refusal = self._raise_readers(edge.feeder, set()) or self._worsening({edge.feeder})
        if refusal is None:
            return None
        self._graph.remove([edge])
        error, fact = refusal.error, self._state.syntax.fact_text(example)
        cause = f"{error.cause}, now that `{fact}` fits both a conclusion and a condition"
        return refusal._replace(error=RuleError(cause, error.place, error.hint))

    def _take_out(self, refusal: Refusal, place: Place | None) -> list[Dependency]:
        if not refusal.overlaps:
            raise refusal.error._at(place)
        self._graph.remove(refusal.overlaps)
        return refusal.overlaps

    def _place(self, rule: StoredRule, unplaced: set[int]) -> Refusal | None:
        if self._rules.shape(rule.shape)[1][0] == "backward":
            return None
        # A rule told after its readers goes below them, so that they need not move.
        # Unifying is slow, so only the candidate edges that matter are checked.
        graph, level, absent = self._graph, 0, {rule.number}
        for edge in graph.out_of(rule.number):
            ceiling = self._level(edge.reader) - self._level_gap(edge)
            if ceiling < level and not (edge.reader in absent or edge.reader in unplaced) and graph.has(edge):
                level = ceiling
        for edge in graph.into(rule.number):
            floor = self._level(edge.feeder) + self._level_gap(edge)
            if floor > level and not (edge.feeder in absent or edge.feeder in unplaced) and graph.has(edge):
                level = floor
        self._rules.set_level(rule, level)
        return self._raise_readers(rule.number, unplaced)

    def _raise_readers(self, origin: int, unplaced: set[int]) -> Refusal | None:
        """Raise the levels downstream of `origin`, unless it would raise itself."""
        raised: dict[int, int] = {}
        came_by: dict[int, Dependency] = {}
        waiting = deque([origin])
        while waiting:
            feeder = waiting.popleft()
            for edge in self._graph.out_of(feeder):
                needed = raised.get(feeder, self._level(feeder)) + self._level_gap(edge)
                is_above = needed <= raised.get(edge.reader, self._level(edge.reader))
                if is_above or edge.reader in unplaced or not self._graph.has(edge):
                    continue
                if edge.reader == origin:
                    cycle = [edge]
                    while cycle[-1].feeder != origin:
                        cycle.append(came_by[cycle[-1].feeder])
                    return self._through_negation(cycle[::-1])
                raised[edge.reader] = needed
                came_by[edge.reader] = edge
                waiting.append(edge.reader)
        for number, level in raised.items():
            self._rules.set_level(self._rules[number], level)
        return None

    def _worsening(self, changed: set[int]) -> Refusal | None:
        """The refusal of a cycle through one of these rules, round which a best value could get worse."""
        graph = self._graph
        for cycle in dict.fromkeys(map(graph.cycle_of, self._rules.recursive() if changed else ())):
            if cycle.isdisjoint(changed):
                continue
            overlaps = [edge for rule in cycle for edge in graph.overlaps(rule) if edge.reader in cycle]
            pairs = {(graph.pattern(*edge[:2]), graph.pattern(*edge[2:])) for edge in overlaps}
            try:
                check_cycle([self._rules.written(self._rules[each]) for each in sorted(cycle)], pairs)
            except RuleError as error:
                return Refusal(error, cycle, overlaps)
        return None

    def _through_negation(self, cycle: list[Dependency]) -> Refusal:
        rules = self._rules
        listed = [rules[edge.feeder].name for edge in cycle]
        if len(listed) <= _MOST_LABELS:
            listed = [rules.label(edge.feeder) for edge in cycle]
        elif len(listed) > _MOST_NAMES:
            listed = [*listed[: _MOST_NAMES // 2], "...", *listed[-_MOST_NAMES // 2 :]]
        closing = next(edge for edge in cycle if self._level_gap(edge))
        through = next(
            each
            for _, each in self._condition(closing).trail
            if not (isinstance(each, Disjunction) or getattr(each, "is_recursive", False))
        )
        how, hint = "`not`", _WITHOUT_NOT
        if isinstance(through, Aggregation) and through.function != NONE:
            how = "an aggregate"
            hint = (
                f"write `recursive {through.function}`, as a condition outside all braces, if that is meant"
            )
        cause = (
            f"rule {rules[closing.reader].name} would depend on itself through {how}: "
            f"{' feeds '.join([*listed, rules[cycle[0].feeder].name])}"
        )
        overlaps = [edge for edge in cycle if not self._graph.is_written(edge)]
        return Refusal(RuleError(cause, hint=hint), frozenset(edge.feeder for edge in cycle), overlaps)

    def _mixing(self, rule: StoredRule, unplaced: set[int]) -> RuleError | None:
        """The error, if a rule that is not backward would read a backward rule's conclusions."""
        rules, header = self._rules, self._state.header
        program = self._router.program(rule.shape)
        backward = program.rule.kind == "backward"
        if not (header.rules - header.backward if backward else header.backward):
            return None
        role = Role.READS if backward else Role.PROVES
        for slot in program.conclusion_slots if backward else program.pattern_slots:
            pattern = self._graph.pattern(rule.number, slot)
            for number, other in list(rules.patterns.near(role, pattern, accidental=False)):
                if number in unplaced or not self._graph.is_written(
                    Dependency(rule.number, slot, number, other)
                ):
                    continue
                reader, prover = (rules[number], rule) if backward else (rule, rules[number])
                hint = f"make {prover.name} forward (`->`)"
                if rules.written(reader).kind == "forward":
                    hint += f", or {reader.name} backward (`<-`)"
                return RuleError(
                    f"rule {rules.label(reader.number)} would read the conclusions of the "
                    f"backward rule {rules.label(prover.number)}, which are not stored",
                    hint=hint,
                )
        return None

    def _condition(self, edge: Dependency) -> Slot:
        return self._router.program(self._rules[edge.reader].shape).slots[edge.condition]

    def _level_gap(self, edge: Dependency) -> int:
        return int(not self._condition(edge).is_monotone)

    def _level(self, number: int) -> int:
        return self._rules[number].level
