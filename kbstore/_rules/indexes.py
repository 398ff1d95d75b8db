"""The tables that let a shape's plans work backward from a calculated value or a total, and keep a `min`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count

from .._language.core import Aggregation, Body
from .._language.terms import Var, names, variables
from .._query.aggregates import GroupTotals
from .._query.conjuncts import Conjunct, Lookup, Shortcut
from .._query.tournament import Tournaments
from .._query.translation import Translator
from .._schema.relation import Relation, natural
from .._schema.state import RULES, RuleTable, State
from .kept_matches import Kept
from .stages import Stage
from .value_indexes import find_value_indexes


class Indexes:
    def __init__(self, state: State, shape: int, translator: Translator, kept: list[Kept]) -> None:
        """Each new index of a calculated value is appended to `kept`."""
        self._state, self._shape, self._translator, self._kept = state, shape, translator, kept
        self.shortcuts: list[Shortcut] = []
        self.from_conclusions: list[Shortcut] = []
        """Also those by the results of totals. They serve only plans that need no new total."""

    def add_for(
        self,
        body: Body,
        conjuncts: list[list[Conjunct]],
        stages: Sequence[Stage],
        slots_within: Callable[[GroupTotals | None], list[int]],
    ) -> None:
        assert body.rule is not None
        conclusions = () if body.rule.kind == "action" else body.rule.conclusions
        concluded = [{*names(variables(each.pattern))} for each in conclusions]
        self.shortcuts = self._index_values(body, conjuncts, concluded, stages, slots_within(None))
        self.from_conclusions += self.shortcuts
        for subgoal, totals in self._translator.totals.items():
            totals.shortcuts = self._index_values(
                subgoal.body, totals.conjuncts, [{*totals.groups}], (), slots_within(totals)
            )
            if totals.function in ("min", "max"):
                table = self._relation(RuleTable.TOURNAMENTS, totals.number, len(totals.key) + 4).first
                totals.tournaments = Tournaments(self._state, table, totals.function)
            self._index_result(subgoal, totals, concluded)

    def _index_values(
        self,
        body: Body,
        conjuncts: list[list[Conjunct]],
        users: list[set[str]],
        stages: Sequence[Stage],
        slots: list[int],
    ) -> list[Shortcut]:
        numbers = count(len(self._kept))

        def relations_for(width: int, failed_width: int) -> tuple[Relation, Relation]:
            number = next(numbers)
            return self._relation(RuleTable.CALCULATED, number, width), self._relation(
                RuleTable.NOT_CALCULATED, number, failed_width
            )

        found = find_value_indexes(body, users, slots, stages, relations_for)
        self._kept += [Kept(index, conjuncts) for _, index in found if index not in stages]
        return [Kept(index, conjuncts).shortcut(value) for value, index in found]

    def _index_result(self, subgoal: Aggregation, totals: GroupTotals, concluded: list[set[str]]) -> None:
        """If a conclusion has the result without the group, keep the totals by their results too."""
        size, result, groups = len(totals.key), subgoal.result, frozenset(totals.groups)
        if isinstance(result, Var) and any(result.name in each and not each >= groups for each in concluded):
            assert totals.relation is not None
            order = (0, size, *range(1, size), *range(size + 1, totals.width))
            totals.relation.tables.append(
                self._state.table(RULES, (RuleTable.TOTALS, self._shape, totals.number), order)
            )
            unused = [self._translator.fresh() for _ in range(size + 1, totals.width)]
            lookup = Lookup(totals.relation, (*totals.key, result.name, *unused))
            self.from_conclusions.append(Shortcut(result.name, groups, lookup, []))

    def _relation(self, kind: RuleTable, index: int, width: int) -> Relation:
        return self._state.rule_relation((kind, self._shape, index), natural(width))
