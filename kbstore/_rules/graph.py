"""The dependency graph: which rules read what others conclude, and which are on a cycle.

A rule *feeds* another if some fact could fit both a conclusion of the first and a condition of the second.
The edges are not stored, but found through the rule trie.

`?x likes ?y` and `ann ?p ?q` could share a fact, but share no word. If each such *accidental overlap*
counted, many harmless programs would be refused. So it is only a *possible* edge until it comes true, and is
then stored: see `_forward/views/overlaps.py`. A conclusion that is a lone variable overlaps every condition
in this way. What must never miss a cycle follows the possible edges too. What refuses a program follows only
the others.
"""

from __future__ import annotations

import sys
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from .._kernel import Rows
from .._language.sentences import patterns_read
from .._language.terms import Pattern, Var
from .._language.unify import overlap_as_written
from .._schema.patterns import Branch, Role
from .._schema.relation import natural, rotation
from .._schema.rulebook import Rulebook
from .._schema.state import RuleTable, State


class Dependency(NamedTuple):
    """One rule's conclusion feeds another's condition. Each pattern is known by its slot."""

    feeder: int
    conclusion: int
    reader: int
    condition: int


class _Patterns(NamedTuple):
    """Those of one rule, by slot. An action's conclusions feed nothing, and are left out."""

    patterns: list[Pattern]
    conditions: range
    conclusions: range
    is_backward: bool


class Graph:
    def __init__(self, state: State, rules: Rulebook) -> None:
        self._state = state
        self._rules = rules
        self._overlaps = state.rule_relation((RuleTable.OVERLAPS,), natural(4), rotation(4, 2))
        self._patterns: dict[int, _Patterns] = rules.new_cache()
        self._cycles: dict[tuple[int, bool], frozenset[int]] = rules.new_cache()
        self._is_written: dict[Dependency, bool] = rules.new_cache()

    def pattern(self, rule: int, slot: int) -> Pattern:
        return self._patterns_of(rule).patterns[slot]

    def is_written(self, edge: Dependency) -> bool:
        """Whether the two patterns overlap other than by accident."""
        if edge not in self._is_written:
            conclusion = self.pattern(edge.feeder, edge.conclusion)
            self._is_written[edge] = overlap_as_written(conclusion, self.pattern(edge.reader, edge.condition))
        return self._is_written[edge]

    def has(self, edge: Dependency) -> bool:
        return self.is_written(edge) or bool(self._overlaps.first.present(Rows.of(4, [edge])))

    def overlaps(self, *feeder: int) -> list[Dependency]:
        """The accidental ones that have come true: all, or those of one feeder."""
        return self._stored(0, *feeder)

    def overlap_count(self) -> int:
        return self._overlaps.first.count()

    def add(self, edge: Dependency) -> None:
        self._overlaps.include(Rows.of(4, [edge]))
        self._cycles.clear()

    def remove(self, edges: Iterable[Dependency]) -> None:
        self._overlaps.exclude(Rows.of(4, edges))
        self._cycles.clear()

    def forget(self, rule: int) -> None:
        self.remove([*self._stored(0, rule), *self._stored(1, rule)])

    def out_of(self, rule: int, passed: set[Branch] | None = None) -> Iterator[Dependency]:
        """Candidates, judged by fixed words alone: `has` decides. With `passed`, the possible edges.

        Those are so many that a search takes each whole branch of the rule trie just once.
        """
        own = self._patterns_of(rule)
        role = Role.MENTIONS if own.is_backward else Role.READS
        for slot in own.conclusions:
            patterns = [own.patterns[slot]]
            if passed is not None and _is_lone_variable(patterns[0]):
                patterns = [(Var("any"),) * length for length in self._rules.patterns.lengths(role)]
            for pattern in patterns:
                yield from (Dependency(rule, slot, *each) for each in self._near(role, pattern, passed))
        yield from self._stored(0, rule)

    def into(self, rule: int, passed: set[Branch] | None = None) -> Iterator[Dependency]:
        """As `out_of`."""
        own = self._patterns_of(rule)
        role = Role.PROVES if own.is_backward else Role.DERIVES
        for slot in own.conditions:
            near = self._near(role, own.patterns[slot], passed)
            if passed is not None and not slot:
                lone = self._near(role, (Var("any"),), passed)
                near += [each for each in lone if _is_lone_variable(self.pattern(*each))]
            yield from (Dependency(*each, rule, slot) for each in near)
        yield from self._stored(1, rule)

    def downstream(
        self, start: int, *, possible: bool, within: Container[int] | None = None, most: int = sys.maxsize
    ) -> dict[int, set[int]] | None:
        """The slots of each rule that its conclusions lead to; None if the rules are more than `most`."""
        reached: dict[int, set[int]] = {}
        passed = set[Branch]() if possible else None
        waiting = [start]
        for feeder in waiting:
            for edge in self.out_of(feeder, passed):
                if (within is None or edge.reader in within) and (possible or self.has(edge)):
                    if edge.reader not in reached and edge.reader != start:
                        waiting.append(edge.reader)
                    reached.setdefault(edge.reader, set()).add(edge.condition)
                    if len(reached) > most:
                        return None
        return reached

    def cycle_of(self, rule: int, *, possible: bool = False) -> frozenset[int]:
        """The rules that both feed it and are fed by it."""
        if (rule, possible) not in self._cycles:
            feeders = self._upstream(rule, possible)
            onward = self.downstream(rule, possible=possible, within=feeders) if rule in feeders else None
            cycle = frozenset(onward or ())
            self._cycles.update({(each, possible): cycle for each in (rule, *cycle)})
        return self._cycles[rule, possible]

    def _upstream(self, start: int, possible: bool) -> set[int]:
        found: set[int] = set()
        passed = set[Branch]() if possible else None
        waiting = [start]
        for reader in waiting:
            for edge in self.into(reader, passed):
                if edge.feeder not in found and (possible or self.has(edge)):
                    found.add(edge.feeder)
                    waiting.append(edge.feeder)
        return found

    def _near(self, role: Role, pattern: Pattern, passed: set[Branch] | None) -> list[tuple[int, int]]:
        return list(self._rules.patterns.near(role, pattern, accidental=passed is not None, passed=passed))

    def _stored(self, order: int, *prefix: int) -> list[Dependency]:
        found = self._state.scan(self._overlaps.tables[order], *prefix)
        return [Dependency(*row) for rows in found for row in rows.tuples()]

    def _patterns_of(self, number: int) -> _Patterns:
        if number not in self._patterns:
            rule = self._rules.written(self._rules[number])
            read = list(patterns_read(rule.conditions))
            patterns = read + [each.pattern for each in rule.conclusions]
            end = len(patterns) if rule.kind in ("forward", "backward") else len(read)
            is_backward = rule.kind == "backward"
            self._patterns[number] = _Patterns(patterns, range(len(read)), range(len(read), end), is_backward)
        return self._patterns[number]


def _is_lone_variable(pattern: Pattern) -> bool:
    return len(pattern) == 1 and isinstance(pattern[0], Var)
