"""From the core's subgoals to the conjuncts of a plan."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, assert_never

from .._language.core import (
    NONE,
    Absence,
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Negative,
    Positive,
    Subgoal,
    can_fail,
)
from .._language.terms import Var
from .._schema.state import State
from .access import Layout
from .conjuncts import Alternatives, Check, Compute, Conjunct, Lookup, PatternLookups, Tally

if TYPE_CHECKING:
    from .aggregates import Grouping


class Translator(PatternLookups):
    """Translates one body."""

    def __init__(self, state: State, constants: Layout) -> None:
        super().__init__(state)
        self._constants = constants
        self.groupings: dict[Aggregation, Grouping] = {}
        self.of: dict[Subgoal, list[Conjunct]] = {}
        """The conjuncts of every subgoal so far, at any depth."""

    def conjuncts(self, subgoal: Subgoal) -> list[Conjunct]:
        self.of[subgoal] = self._translated(subgoal)
        return self.of[subgoal]

    def from_told(self, body: Body) -> list[Conjunct]:
        """A body that has been translated, for only its matches whose facts are all told."""
        conjuncts: list[Conjunct] = []
        for subgoal in body.subgoals:
            own = self.of[subgoal]
            if isinstance(subgoal, Disjunction):
                own = [self.alternatives(subgoal, list(map(self.from_told, subgoal.branches)))]
            conjuncts += [*own, self.told(own[0])] if isinstance(own[0], Lookup) else own
        return conjuncts

    def from_derived(self, body: Body) -> list[list[Conjunct]]:
        """For each of its patterns, the body with that one's fact derived."""
        variants: list[list[Conjunct]] = []
        for subgoal in body.subgoals:
            own, others = self.of[subgoal], self.besides(body, subgoal)
            if isinstance(own[0], Lookup):
                variants.append([*others, *own, self.told(own[0], False)])
            elif isinstance(subgoal, Disjunction):
                branches = [variant for branch in subgoal.branches for variant in self.from_derived(branch)]
                variants += [[*others, self.alternatives(subgoal, branches)]] if branches else []
        return variants

    def besides(self, body: Body, subgoal: Subgoal) -> list[Conjunct]:
        return [conjunct for each in body.subgoals if each is not subgoal for conjunct in self.of[each]]

    @staticmethod
    def alternatives(
        subgoal: Disjunction, branches: list[list[Conjunct]], needs: Iterable[str] = ()
    ) -> Alternatives:
        return Alternatives(branches, {*subgoal.names, *needs}, subgoal.can_run, can_fail(subgoal))

    def _inside(self, body: Body) -> list[Conjunct]:
        return [conjunct for subgoal in body.subgoals for conjunct in self.conjuncts(subgoal)]

    def _translated(self, subgoal: Subgoal) -> list[Conjunct]:
        match subgoal:
            case Positive():
                return [*self.lookups(subgoal.pattern)]
            case Negative():
                return [Check(self.lookups(subgoal.pattern), subgoal.names, False)]
            case Absence():
                return [Check(self._inside(subgoal.body), subgoal.names, False, can_fail(subgoal))]
            case Disjunction():
                return [self.alternatives(subgoal, list(map(self._inside, subgoal.branches)))]
            case Comparison() | Equation():
                return [Compute(subgoal)]
            case Aggregation():
                from .aggregates import Grouping

                inner = list(map(self.conjuncts, subgoal.body.subgoals))
                grouping = Grouping(self, self._constants, subgoal, inner, len(self.groupings))
                self.groupings[subgoal] = grouping
                tally = Tally(grouping, self.fresh())
                if subgoal.function == NONE:
                    return [tally]
                return [tally, Compute(Equation(subgoal.result, Var(tally.result)))]
            case _:
                assert_never(subgoal)
