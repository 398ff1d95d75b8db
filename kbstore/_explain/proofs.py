"""Why a fact holds: its proof, as a flat list of steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import assert_never, cast

from .._backward.goals import canonical, named
from .._backward.view import StoreView
from .._errors import InputError
from .._language.core import Absence, Aggregation, Comparison, Disjunction, Equation, Negative, Positive
from .._language.lowering import lower
from .._language.sentences import Match, fill_condition
from .._language.terms import Fact, Pattern, is_ground, names, number, variables
from .certainty import Certainties, combined
from .derivations import Choice, Derivations, RuleMatch, is_choice
from .shortest import needs, shortest
from .steps import ProofSteps, Step


@dataclass(frozen=True)
class Proof(ProofSteps):
    """A well-founded proof, down to told facts. `str()` gives it as a tree.

    `steps` has each step once. `roots` has the position of the conclusion (with `all=True`, of each way
    to it), and `rules` has the text of each rule used, by name.
    """

    def render(self, format: str = "text") -> str:
        """The proof as `text`, `json`, `dot` (for Graphviz) or `html` (one self-contained page)."""
        from .rendering import RENDERERS

        if not isinstance(format, str) or format not in RENDERERS:
            raise InputError(f"a proof has no format {format!r}", hint=f"use one of {', '.join(RENDERERS)}")
        return RENDERERS[format](self)

    def __str__(self) -> str:
        return self.render()

    def _repr_html_(self) -> str:
        from .rendering import html_fragment

        return html_fragment(self)


def why(view: StoreView, pattern: Pattern, every: bool, max_steps: int | None) -> Proof | None:
    """A shortest proof of the first fact that matches; with `every`, each match of a rule that gives any."""
    derivations = Derivations(view, max_steps)
    facts = list(islice(_instances(derivations, pattern), None if every else 1))
    if not facts:
        return None
    ways = {fact: _every_support(derivations, fact) if every else [] for fact in facts}
    below = [need for supports in ways.values() for each in supports for need in needs(derivations, each)]
    writer = _Writer(derivations, shortest(derivations, facts + below))
    roots = [root for fact in facts for root in writer.roots(fact, ways[fact])]
    return Proof(tuple(writer.steps), tuple(roots), writer.rules)


def _instances(derivations: Derivations, pattern: Pattern) -> Iterator[Pattern]:
    unknown = names(variables(pattern))
    for row in derivations.search.rows(lower([Match(pattern)]), unknown):
        yield canonical(pattern, dict(zip(unknown, row, strict=True)))[0]


def _every_support(derivations: Derivations, fact: Pattern) -> list[RuleMatch]:
    return list({_identity(each): each for run in derivations.supports(fact) for each in run}.values())


def _identity(support: RuleMatch) -> object:
    return support.rule.name, frozenset(support.values.items())


class _Writer:
    """Turns the chosen matches into steps, premises first."""

    def __init__(self, derivations: Derivations, chosen: Mapping[Pattern, RuleMatch]) -> None:
        self.steps: list[Step] = []
        self.rules: dict[str, str] = {}
        self._derivations = derivations
        self._view = derivations.view
        self._chosen = chosen
        self._positions: dict[Pattern, list[int]] = {}
        """A fact has one step, and a choice those of what was chosen."""
        self._aggregates: dict[str, int] = {}
        self._certainties = Certainties(derivations) if self._view.has_certainties else None

    def roots(self, fact: Pattern, supports: Sequence[RuleMatch]) -> Iterator[int]:
        """The shortest proof, and then one for each other match."""
        self._write([fact])
        yield from self._positions[fact]
        best = self._chosen.get(fact)
        for support in supports:
            if best is None or _identity(support) != _identity(best):
                self._write(needs(self._derivations, support))
                yield self._add(self._derived(fact, support))

    def _write(self, facts: list[Pattern]) -> None:
        waiting = [(fact, False) for fact in reversed(facts)]
        while waiting:
            fact, is_ready = waiting.pop()
            if fact in self._positions:
                continue
            support = self._chosen.get(fact)
            if support is None:
                self._positions[fact] = [self._add(self._told(fact))]
            elif is_ready:
                steps = (
                    self._premises(support) if is_choice(fact) else [self._add(self._derived(fact, support))]
                )
                self._positions[fact] = steps
            else:
                waiting.append((fact, True))
                waiting += [(need, False) for need in reversed(needs(self._derivations, support))]

    def _add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _told(self, fact: Fact) -> Step:
        return Step(
            "told",
            self._view.syntax.fact_text(fact),
            fact,
            sources=tuple(self._derivations.sources(fact)),
            certainty=number(self._view.certainty(fact)) if self._certainties else 1,
            best_certainty=self._best(fact),
        )

    def _derived(self, fact: Pattern, support: RuleMatch) -> Step:
        name = str(support.rule.name)
        if name not in self.rules:
            self.rules[name] = self._view.syntax.rule_text(support.rule)
        premises = self._premises(support)
        return Step(
            "derived",
            self._view.syntax.fact_text(named(fact)),
            fact if is_ground(fact) else None,
            name,
            premises=tuple(premises),
            certainty=combined(support.rule.certainty, [self.steps[each].certainty for each in premises]),
            best_certainty=self._best(fact),
        )

    def _premises(self, support: RuleMatch) -> list[int]:
        matched = iter(support.premises)
        return [step for index in support.body.everything for step in self._premise(support, index, matched)]

    def _premise(self, support: RuleMatch, index: int, matched: Iterator[Pattern]) -> list[int]:
        """The positions of the steps for one subgoal. `matched` has the match's premises, in turn."""

        def text() -> str:
            return self._view.syntax.condition_text(
                fill_condition(support.body.written[index], support.values)
            )

        match subgoal := support.body.subgoals[index]:
            case Positive() | Disjunction():
                return self._positions[next(matched)]
            case Negative() | Absence():
                return [self._add(Step("absent", text()))]
            case Comparison() | Equation():
                return [self._add(Step("comparison", text()))]
            case Aggregation() if subgoal.seeks_best:
                choice = next(matched)
                best = (*self._positions[choice], *self._improvement(choice))
                certainty = min([self.steps[each].certainty for each in best], default=1)
                return [self._add(Step("aggregate", text(), premises=best, certainty=certainty))]
            case Aggregation():
                return [self._aggregate(support, subgoal, text())]
            case _:
                assert_never(subgoal)

    def _improvement(self, choice: Pattern) -> list[int]:
        """A step to say so, if the member that was chosen is not the best but only where that began."""
        name, best = cast("Choice", choice).values[-1]
        first = self._chosen[choice].values[name]
        if first == best:
            return []
        text = self._view.syntax.value_text
        return [self._add(Step("comparison", f"{text(first)} improves to {text(best)} round a cycle"))]

    def _aggregate(self, support: RuleMatch, aggregation: Aggregation, text: str) -> int:
        if text not in self._aggregates:
            members, abridged = self._derivations.members(support, aggregation)
            premises = tuple(dict.fromkeys([step for member in members for step in self._positions[member]]))
            self._aggregates[text] = self._add(Step("aggregate", text, premises=premises, abridged=abridged))
        return self._aggregates[text]

    def _best(self, fact: Pattern) -> float:
        return self._certainties.of(fact, exact=False) if self._certainties else 1
