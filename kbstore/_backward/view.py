"""The store read as terms instead of tokens, for searches, proofs, consultations and listings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Literal

from .._kernel import Rows, Run, execute
from .._language.core import Body
from .._language.sentences import Conclusion, Condition, Kind, Rule, fill_rule, patterns_read
from .._language.terms import Bindings, Fact, Pattern, Term, Var, is_ground
from .._language.unify import overlap
from .._notices import Notices
from .._query.queries import Query
from .._rules.engine import Engine
from .._schema.patterns import LONE_VARIABLE, Role
from .._schema.shapes import variable_name
from .._schema.state import FACTS, FORMAT_VERSION
from .._syntax import Syntax

_CONCLUDING: dict[Kind, Role] = {"forward": Role.DERIVES, "backward": Role.PROVES, "action": Role.MENTIONS}


class StoreView:
    def __init__(self, engine: Engine, notices: Notices | None = None) -> None:
        self._engine, self.notices = engine, notices
        self._state = engine.state
        self._syntax = engine.state.syntax.for_people()
        self.calculator = engine.state.calculator

    @property
    def syntax(self) -> Syntax:
        return self._syntax

    @property
    def has_certainties(self) -> bool:
        """Whether any told fact or rule is less than certain."""
        return self._state.header.uncertain > 0

    @property
    def work(self) -> int:
        """A count that rises as plans are run."""
        return self._state.work

    def holds(self, fact: Fact) -> bool:
        """Whether the fact is stored, told or derived."""
        return self._state.holds(fact)

    def matches(self, pattern: Pattern) -> Iterator[Fact]:
        """The stored facts that match, lazily."""
        for rows in self._engine.queries.facts_matching(pattern):
            yield from self._state.terms(rows)

    def is_read(self, fact: Fact) -> bool:
        """Whether a forward or action rule has a condition that fits the fact, and starts with its word."""
        patterns = (
            each for _, rule in self._near(Role.READS, fact) for each in patterns_read(rule.conditions)
        )
        return any(each[0] == fact[0] and overlap(each, fact) for each in patterns)

    def has_sorted_index(self, length: int) -> bool:
        return bool(self._state.relation(FACTS, length).sorted)

    def solve(
        self, conditions: Sequence[Condition], bindings: Bindings, wanted: Sequence[str]
    ) -> Iterator[tuple[Term, ...]]:
        """The distinct values of `wanted` for which the conditions hold of stored facts, lazily."""
        for rows in self._engine.queries.run(Query(conditions, list(bindings), wanted), bindings):
            yield from self._state.terms(rows)

    def rule_matches(
        self, body: Body, bindings: Bindings, wanted: Sequence[str]
    ) -> Iterator[tuple[Term, ...]]:
        """As `solve`, for a forward rule's body. It uses the indexes of the rule's calculated values."""
        state = self._state
        # An older format keeps other indexes.
        may_have_indexes = body.made and state.version == FORMAT_VERSION
        rule = self._engine.rules.named(body.rule.name or "") if body.rule and may_have_indexes else None
        program = self._engine.router.program(rule.shape) if rule else None
        if not (rule and program and program.indexes.from_conclusions) or program.unwraps:
            yield from self.solve(body.written, bindings, wanted)
            return
        given, outputs = (
            tuple([variable_name(rule.variables.index(name)) for name in part]) for part in (bindings, wanted)
        )
        seed = state.intern(len(given), [tuple(bindings.values())])
        for rows in execute(program.completions(given, outputs), seed, Run(state, None, rule.constants)):
            yield from state.terms(rows)

    def sources(self, fact: Fact) -> list[str]:
        """The sources that told the fact; none if it is not told."""
        return sorted(
            str(self._state.lexicon.term(each)) for each in self._engine.sources.holders(self._row(fact))
        )

    def certainty(self, fact: Fact) -> float:
        """The certainty that a told fact was told with."""
        found = self._state.lexicon.terms(self._engine.sources.certainties(self._row(fact)))
        return found[0][-1] if found and isinstance(found[0][-1], int | float) else 1

    def rules_concluding(self, pattern: Pattern, kind: Kind | None = None) -> list[Rule]:
        """The rules with a conclusion that may unify with the pattern, oldest first."""
        found: list[tuple[int, Rule]] = []
        for each in (kind,) if kind else _CONCLUDING:
            if getattr(self._state.header, each):
                near = self._near(_CONCLUDING[each], pattern)
                found += [(number, rule) for number, rule in near if rule.kind == each]
                if each != "backward":
                    found += self._unwrapping(each, pattern)
        return [rule for _, rule in sorted(found, key=lambda pair: pair[0])]

    def count_rules_near(
        self, pattern: Pattern, role: Literal["forward", "backward", "read"], most: int
    ) -> int:
        """How many conclusions, or forward conditions, may unify with the pattern, counting to `most`."""
        near = self._engine.rules.patterns.near(
            Role.READS if role == "read" else _CONCLUDING[role], pattern, accidental=True
        )
        # A lone variable may give any fact, in a form that depends on the fact.
        return (
            most
            if role == "forward" and self._has_lone_variable("forward")
            else len(list(islice(near, most)))
        )

    def cycle_of(self, rule: Rule | None) -> frozenset[int]:
        """The numbers of the backward rules that are on a cycle with this one."""
        if rule is None or rule.kind != "backward" or rule.name is None:
            return frozenset()
        stored = self._engine.rules.named(rule.name)
        return self._engine.graph.cycle_of(stored.number) if stored else frozenset()

    def rules_asking(self) -> list[Rule]:
        """The rules with an `ask` condition, oldest first."""
        rules = self._engine.rules
        return [rules.written(rules[number]) for number in rules.asking()]

    def forward_reader(self, fact: Fact) -> Rule | None:
        """A forward or action rule with a condition that the fact matches."""
        for _, rule in self._near(Role.READS, fact):
            if any(overlap(pattern, fact) for pattern in patterns_read(rule.conditions)):
                return rule
        return None

    def rules_mentioning(self, pattern: Pattern) -> list[int]:
        """The rules with a condition or a conclusion that overlaps the pattern."""
        near = dict(each for role in Role for each in self._near(role, pattern))
        return sorted(number for number, rule in near.items() if mentions(rule, pattern))

    def _near(self, role: Role, pattern: Pattern) -> list[tuple[int, Rule]]:
        rules = self._engine.rules
        numbers = {number for number, _ in rules.patterns.near(role, pattern, accidental=True)}
        return [(number, rules.written(rules[number])) for number in numbers]

    def _has_lone_variable(self, kind: Kind) -> bool:
        return any(
            branch.mask == LONE_VARIABLE
            for branch in self._engine.rules.patterns.branches(_CONCLUDING[kind], 1)
        )

    def _unwrapping(self, kind: Kind, pattern: Pattern) -> Iterator[tuple[int, Rule]]:
        """Rules that conclude a lone variable, as they stand when it holds such a fact as a group."""
        if not self._has_lone_variable(kind):
            return
        group: Pattern = tuple(Var(f"member.{at}") for at in range(1, len(pattern) + 1))
        forms = [group]
        wrapped: Pattern = (pattern,)
        while is_ground(pattern) and self._state.lexicon.tokens([wrapped], False)[0]:
            forms.append((forms[-1],))
            wrapped = (wrapped,)
        for number, rule in self._near(_CONCLUDING[kind], (Var("any"),)):
            for (lone, *rest), delete in rule.conclusions if rule.kind == kind else ():
                if isinstance(lone, Var) and not (rest or delete):
                    filled = (fill_rule(rule, {lone.name: form}) for form in forms)
                    yield from ((number, replace(each, conclusions=(Conclusion(group),))) for each in filled)

    def _row(self, fact: Fact) -> Rows:
        return self._state.lexicon.rows(len(fact), [fact], False)


def mentions(rule: Rule, pattern: Pattern) -> bool:
    own = (*patterns_read(rule.conditions), *(conclusion.pattern for conclusion in rule.conclusions))
    return any(overlap(each, pattern) for each in own)
