"""Which rules feed which, and the levels that put a rule after all that it negates or aggregates.

The chainer is right in any order for rules that can be stratified. Levels spare it conclusions that
would only be taken back, and raising them is how a cycle through negation is found.

An accidental overlap is no edge until a derived fact fits both patterns. It is then stored, as
(feeding rule, its slot, reading rule, its slot).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from .._errors import RuleError
from .._kernel import Rows
from .._sentences import patterns_read
from .._storage.spill import Spill
from .._terms import Fact, Pattern
from .._tries.patterns import Branch, Role
from .._tries.relation import natural, rotation
from .._tries.rulebook import Rulebook, StoredRule
from .._tries.sources import Sources
from .._tries.state import RuleTable, State
from .._unify import is_accidental, overlap
from .program import NO_FACT, Program
from .routing import Router
from .steps import Run, execute

_SHORT_SEARCH = 40
_WAYS_OUT = (
    "give one of the conclusions a different pattern, or use a backward rule (`<-`), whose negation "
    "is checked goal by goal, or an action rule (`=>`)"
)


class Edge(NamedTuple):
    feeder: int
    conclusion: int
    reader: int
    condition: int


class Strata:
    def __init__(self, state: State, rules: Rulebook, sources: Sources, router: Router) -> None:
        self._state, self._rules, self._sources, self._router = state, rules, sources, router
        self._overlaps = state.rule_relation((RuleTable.OVERLAPS,), natural(4), rotation(4, 2))
        self._witnessed: set[Edge] = set()
        self._off_cycles: dict[int, bool] = rules.new_cache()
        self._newest = 1 << 32

    def begin(self) -> None:
        """Start a new change to the store."""
        self._witnessed.clear()
        self._newest = 1 << 32

    def place(self, number: int, spill: Spill) -> None:
        """Give a new rule its level, or refuse it. Rules that are newer still do not count yet."""
        self._newest = number
        rule = self._rules[number]
        program = self._router.program(rule.shape)
        self._refuse_mixing(rule, program)
        if program.rule.kind != "backward" and self._state.header.layered:
            # A rule told after its readers goes below them, so that they need not move.
            level = 0
            for edge in self._out_of(rule):
                ceiling = self._level(edge.reader) - self._cost(edge)
                if ceiling < level and edge.reader != number and self._is_real(edge):
                    level = ceiling
            for edge in self._into(rule):
                floor = self._level(edge.feeder) + self._cost(edge)
                if floor > level and edge.feeder != number and self._is_real(edge):
                    level = floor
            self._set_level(number, level)
            self._raise_readers(number, spill, None)
        self._newest = 1 << 32

    def feeds_itself(self, number: int) -> bool:
        seen, waiting = set(), [number]
        while waiting:
            for edge in self._out_of(self._rules[waiting.pop()]):
                if edge.reader not in seen and self._is_real(edge):
                    if edge.reader == number:
                        return True
                    seen.add(edge.reader)
                    waiting.append(edge.reader)
        return False

    def is_off_cycles(self, number: int) -> bool:
        """Whether a short search shows that nothing the rule concludes can ever come back to it."""
        if number not in self._off_cycles:
            self._off_cycles[number] = self._ends_downstream(number)
        return self._off_cycles[number]

    def _ends_downstream(self, number: int) -> bool:
        # Accidental overlaps count too: a fact that fits one has no edge while it is also told.
        seen, waiting = {number}, [number]
        while waiting:
            rule = self._rules[waiting.pop()]
            program = self._router.program(rule.shape)
            if program.unwraps:
                return False
            for pattern, _ in () if program.acts else self._rules.written(rule).conclusions:
                for reader, _ in self._rules.patterns.near(Role.READS, pattern, accidental=True):
                    if reader == number or len(seen) > _SHORT_SEARCH:
                        return False
                    if reader not in seen:
                        seen.add(reader)
                        waiting.append(reader)
        return True

    def notice(self, branches: list[Branch], rows: Rows, length: int, slot: int, spill: Spill) -> None:
        """Store the overlaps that derived facts bring about. A row is a fact for `slot`, then its rule."""
        facts = rows.project(natural(length))
        for branch in branches:
            for hits in self._router.descend(branch, facts, spill):
                derived = self._sources.untold(hits.project(natural(length)).distinct())
                if not derived:
                    continue
                readers = dict(rows.project(natural(length + 1)).groups(natural(length)))
                untold = set(derived.tuples())
                for *tokens, feeder, conclusion in hits.tuples():
                    if tuple(tokens) in untold:
                        for *_, reader in readers[tuple(tokens)].tuples():
                            self.witness(Edge(feeder, conclusion, reader, slot), tuple(tokens), spill)

    def witness(self, edge: Edge, tokens: tuple[int, ...], spill: Spill) -> None:
        if edge in self._witnessed:
            return
        fact = tuple(map(self._state.lexicon.term, tokens))
        concluded = self._pattern(edge.feeder, edge.conclusion)
        if overlap(self._pattern(edge.reader, edge.condition), fact) and (
            len(concluded) == 1 or overlap(concluded, fact)
        ):
            self._witnessed.add(edge)
            if self._overlaps.include(Rows.of(4, [edge])) and self._state.header.layered:
                self._raise_readers(edge.feeder, spill, fact)

    def forget(self, number: int) -> None:
        for table in self._overlaps.tables:
            for rows in list(self._state.scan(table, number)):
                self._overlaps.exclude(rows)

    def _raise_readers(self, origin: int, spill: Spill, fact: Fact | None) -> None:
        """Raise what must now lie higher. Coming back to `origin` shows a cycle through negation."""
        raised: dict[int, int] = {}
        came_by: dict[int, Edge] = {}
        waiting = deque([origin])
        while waiting:
            feeder = waiting.popleft()
            for edge in self._out_of(self._rules[feeder]):
                needed = raised.get(feeder, self._level(feeder)) + self._cost(edge)
                if needed <= raised.get(edge.reader, self._level(edge.reader)) or not self._is_real(edge):
                    continue
                if edge.reader != origin:
                    raised[edge.reader], came_by[edge.reader] = needed, edge
                    waiting.append(edge.reader)
                    continue
                cycle = [edge]
                while cycle[-1].feeder != origin:
                    cycle.append(came_by[cycle[-1].feeder])
                stale = [each for each in cycle if self._has_lapsed(each, spill)]
                if not stale:
                    raise self._cycle_error(cycle[::-1], fact)
                self._overlaps.exclude(Rows.of(4, stale))
                raised, came_by, waiting = {}, {}, deque([origin])
                break
        for number, level in raised.items():
            self._set_level(number, level)

    def _has_lapsed(self, edge: Edge, spill: Spill) -> bool:
        """Whether it is a stored overlap that no derived fact fits any longer."""
        if edge in self._witnessed or not self._overlaps.first.present(Rows.of(4, [edge])):
            return False
        reader, concluded = self._rules[edge.reader], self._pattern(edge.feeder, edge.conclusion)
        fitting = self._router.program(reader.shape).fitting(edge.condition, False)
        for rows in execute(fitting, NO_FACT, Run(self._state, spill, reader.constants, False)):
            derived = self._state.lexicon.terms(self._sources.untold(rows.project(natural(rows.width - 1))))
            if any(len(concluded) == 1 or overlap(concluded, fact) for fact in derived):
                return False
        return True

    def _cycle_error(self, cycle: list[Edge], fact: Fact | None) -> RuleError:
        listed = [self._rules[edge.feeder].name for edge in cycle]
        shown = listed if len(listed) <= 40 else [*listed[:20], "...", *listed[-20:]]
        closing = next(edge for edge in cycle if self._cost(edge))
        slot = self._router.program(self._rules[closing.reader].shape).slots[closing.condition]
        how = "an aggregate" if slot.aggregation else "`not`"
        cause = (
            f"rule {self._rules[closing.reader].name} would depend on itself through {how}: "
            f"{' feeds '.join([*shown, listed[0]])}"
        )
        if fact is not None:
            cause += (
                f", now that `{self._state.syntax.fact_text(fact)}` fits both a conclusion and a condition"
            )
        return RuleError(cause, hint=_WAYS_OUT)

    def _refuse_mixing(self, rule: StoredRule, program: Program) -> None:
        header, backward = self._state.header, program.rule.kind == "backward"
        if not (header.forward + header.action if backward else header.backward):
            return
        for index, slot in enumerate(program.slots):
            if (slot.kind == "conclusion") == backward:
                for number, other in self._near(Role.READS if backward else Role.PROVES, rule, index):
                    if not self._overlap(Edge(rule.number, index, number, other)):
                        continue
                    reader, prover = (self._rules[number], rule) if backward else (rule, self._rules[number])
                    raise RuleError(
                        f"rule {reader.name} would read the conclusions of the backward rule {prover.name}, "
                        "which are not stored",
                        hint=f"make {prover.name} forward (`->`), or {reader.name} backward (`<-`)",
                    )

    def _into(self, rule: StoredRule) -> Iterator[Edge]:
        for index, slot in enumerate(self._router.program(rule.shape).slots):
            if slot.kind != "conclusion":
                for feeder, conclusion in self._near(Role.DERIVES, rule, index):
                    yield Edge(feeder, conclusion, rule.number, index)

    def _out_of(self, rule: StoredRule) -> Iterator[Edge]:
        program = self._router.program(rule.shape)
        for index, slot in enumerate(program.slots):
            if slot.kind == "conclusion" and not program.acts:
                for reader, condition in self._near(Role.READS, rule, index):
                    yield Edge(rule.number, index, reader, condition)
        for rows in list(self._state.scan(self._overlaps.first, rule.number)):
            yield from (Edge(*row) for row in rows.tuples())

    def _near(self, role: Role, rule: StoredRule, slot: int) -> list[tuple[int, int]]:
        near = self._rules.patterns.near(role, self._pattern(rule.number, slot), accidental=False)
        return [each for each in near if each[0] <= self._newest]

    def _is_real(self, edge: Edge) -> bool:
        """The trie offers edges that may be. Unifying is dear, so it is left for those that would matter."""
        return self._overlap(edge) or bool(self._overlaps.first.present(Rows.of(4, [edge])))

    def _overlap(self, edge: Edge) -> bool:
        one, other = self._pattern(edge.feeder, edge.conclusion), self._pattern(edge.reader, edge.condition)
        return overlap(one, other) and not is_accidental(one, other)

    def _pattern(self, number: int, slot: int) -> Pattern:
        written = self._rules.written(self._rules[number])
        return [*patterns_read(written.conditions), *(each.pattern for each in written.conclusions)][slot]

    def _cost(self, edge: Edge) -> int:
        slot = self._router.program(self._rules[edge.reader].shape).slots[edge.condition]
        return int(slot.kind == "not" or slot.aggregation is not None)

    def _level(self, number: int) -> int:
        return self._rules[number].level

    def _set_level(self, number: int, level: int) -> None:
        self._rules.set_level(self._rules[number], level)
