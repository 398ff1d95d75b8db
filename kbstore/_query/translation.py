"""From the core's subgoals to the conjuncts of a plan."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, assert_never

from .._language.core import Aggregation, Comparison, Equation, Negative, Positive, Subgoal
from .._language.terms import Var
from .._schema.relation import Relation
from .._schema.state import State
from .access import Layout
from .conjuncts import Check, Compute, Conjunct, PatternLookups, Tally

if TYPE_CHECKING:
    from .aggregates import GroupTotals


class Translator(PatternLookups):
    """Translates one body. For a rule, `totals_relation(aggregate, width)` says where totals are stored."""

    def __init__(
        self, state: State, constants: Layout, totals_relation: Callable[[int, int], Relation] | None = None
    ) -> None:
        super().__init__(state)
        self._constants, self._totals_relation = constants, totals_relation
        self.totals: dict[Aggregation, GroupTotals] = {}

    def conjuncts(self, subgoal: Subgoal) -> list[Conjunct]:
        match subgoal:
            case Positive():
                return [*self.lookups(subgoal.pattern)]
            case Negative():
                return [Check(self.lookups(subgoal.pattern), subgoal.names, False)]
            case Comparison() | Equation():
                return [Compute(subgoal)]
            case Aggregation():
                from .aggregates import GroupTotals

                number, inner = len(self.totals), list(map(self.conjuncts, subgoal.body.subgoals))
                relation_for = self._totals_relation and partial(self._totals_relation, number)
                self.totals[subgoal] = GroupTotals(
                    self, self._constants, subgoal, inner, number, relation_for
                )
                result = self.fresh()
                return [Tally(self.totals[subgoal], result), Compute(Equation(subgoal.result, Var(result)))]
            case _:
                assert_never(subgoal)
