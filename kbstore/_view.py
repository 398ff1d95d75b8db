"""An engine's state, read as terms: what the goal-directed engines and the listings work on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Literal

from ._forward.chainer import Chainer
from ._forward.editor import Editor
from ._forward.engine import Engine
from ._forward.observer import Observer
from ._forward.queries import Query
from ._kernel import Rows
from ._sentences import Conclusion, Condition, Kind, Rule, fill_rule, patterns_read
from ._syntax import Syntax
from ._terms import Bindings, Fact, Pattern, Term, Var, is_ground
from ._tries.patterns import LONE_VARIABLE, Role
from ._unify import overlap

_CONCLUDING: dict[Kind, Role] = {"forward": Role.DERIVES, "backward": Role.PROVES, "action": Role.MENTIONS}


class StoreView:
    """See reasoning.view.View for what each method means."""

    def __init__(self, engine: Engine, max_steps: int | None = None) -> None:
        self._engine = engine
        self._state = engine.state
        self._max_steps = max_steps

    @property
    def syntax(self) -> Syntax:
        return self._state.syntax

    @property
    def has_certainties(self) -> bool:
        return self._state.header.uncertain > 0

    @property
    def work(self) -> int:
        return self._state.work

    def holds(self, fact: Fact) -> bool:
        return self._state.holds(fact)

    def matches(self, pattern: Pattern) -> Iterator[Fact]:
        for rows in self._engine.queries.facts_matching(pattern):
            yield from self._state.terms(rows)

    def solve(
        self, conditions: Sequence[Condition], bindings: Bindings, wanted: Sequence[str]
    ) -> Iterator[tuple[Term, ...]]:
        for rows in self._engine.queries.run(Query(conditions, list(bindings), wanted), bindings):
            yield from self._state.terms(rows)

    def sources(self, fact: Fact) -> list[str]:
        return sorted(
            str(self._state.lexicon.term(each)) for each in self._engine.sources.holders(self._row(fact))
        )

    def certainty(self, fact: Fact) -> float:
        found = self._state.lexicon.terms(self._engine.sources.certainties(self._row(fact)))
        return found[0][-1] if found and isinstance(found[0][-1], int | float) else 1

    def rules_concluding(self, pattern: Pattern, kind: Kind | None = None) -> list[Rule]:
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
        near = self._engine.rules.patterns.near(
            Role.READS if role == "read" else _CONCLUDING[role], pattern, accidental=True
        )
        # A lone variable may give any fact, in a form that depends on the fact.
        return (
            most
            if role == "forward" and self._has_lone_variable("forward")
            else len(list(islice(near, most)))
        )

    def rules_asking(self) -> list[Rule]:
        rules = self._engine.rules
        return [rules.written(rules[number]) for number in rules.asking()]

    def forward_reader(self, fact: Fact) -> Rule | None:
        for _, rule in self._near(Role.READS, fact):
            if any(overlap(pattern, fact) for pattern in patterns_read(rule.conditions)):
                return rule
        return None

    def assume(self, facts: Iterable[Fact], source: str) -> list[Fact]:
        added: list[Rows] = []
        editor = Editor(Chainer(self._engine, self._max_steps, Observer(self._engine, on_facts=added.append)))
        editor.use_source(source)
        for fact in facts:
            editor.tell_fact(fact)
        editor.finish()
        return list(
            filter(self.holds, dict.fromkeys(fact for rows in added for fact in self._state.terms(rows)))
        )

    def needs_search(self, conditions: Sequence[Condition]) -> bool:
        """Whether a backward rule could give a fact that the conditions read."""
        patterns = self._engine.rules.patterns
        return bool(self._state.header.backward) and any(
            any(patterns.near(Role.PROVES, pattern, accidental=True)) for pattern in patterns_read(conditions)
        )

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
