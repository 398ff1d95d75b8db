"""What a shape stores besides facts, as its plans see it: partial matches, totals and their members."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

from .._language.core import Body, Disjunction
from .._language.terms import Var, names, variables
from .._query.aggregates import Grouping
from .._query.conjuncts import Compute, Conjunct, Lookup, Shortcut, is_constant
from .._query.members import MemberLists
from .._query.translation import Translator
from .._schema.relation import Relation, natural
from .._schema.state import RULES, RuleTable, State
from .normalise import Slot
from .stages import PartialMatches, Stage, find_stages
from .value_indexes import Calculated, find_value_indexes


class Kept(NamedTuple):
    """Partial matches, with the conjuncts of each condition of the body that they belong to."""

    matches: PartialMatches
    body: list[list[Conjunct]]

    def lookup(self) -> Lookup:
        matches = self.matches
        lookup = Lookup(matches.relation, matches.columns)
        if matches.failed:
            equations = [
                each for at in matches.conditions for each in self.body[at] if isinstance(each, Compute)
            ]
            lookup.if_failed = [Lookup(matches.failed, matches.failed_columns), *equations]
        return lookup

    def shortcut(self, value: Calculated) -> Shortcut:
        # An equation of two names is not replaced. It costs nothing, and a plan may have used it already.
        conjuncts = [each for at in self.matches.conditions for each in self.body[at]]
        replaced = [each for each in conjuncts if not isinstance(each, Compute) or each.subgoal.can_fail]
        return Shortcut(value.name, value.inputs, self.lookup(), replaced)

    def conditions(self, for_failures: bool) -> list[int]:
        """Those that its rows meet. A test that cannot fail rules rows out, except from a stage itself."""
        matches = self.matches
        tests = [
            at
            for at, (conjunct, *_) in enumerate(self.body)
            if at not in matches.conditions
            and isinstance(conjunct, Compute)
            and all(name in matches.columns or is_constant(name) for name in conjunct.names)
            and not conjunct.subgoal.can_fail
        ]
        return [*matches.conditions, *(tests if for_failures or not isinstance(matches, Stage) else ())]


class Indexes:
    """Which of these a shape has, and their columns, are part of the file format."""

    def __init__(self, state: State, shape: int, translator: Translator, slots: Sequence[Slot]) -> None:
        self._state = state
        self._shape = shape
        self._translator = translator
        self._slots = slots
        self.stages: list[Stage] = []
        self.kept: list[Kept] = []
        """All its stored partial matches: the stages, then the indexes of calculated values."""
        self.shortcuts: list[Shortcut] = []
        self.from_conclusions: list[Shortcut] = []
        """Also those by the results of totals. They serve only plans that need no new total."""

    def add_for(self, body: Body, conjuncts: list[list[Conjunct]]) -> None:
        assert body.rule is not None
        self.stages = find_stages(body, body.rule.stages, self.plain_slots(body), self.relation)
        self.kept = [Kept(stage, conjuncts) for stage in self.stages]
        conclusions = () if body.rule.kind == "action" else body.rule.conclusions
        concluded = [{*names(variables(each.pattern))} for each in conclusions]
        self.shortcuts = self._index_values(body, conjuncts, concluded, self.stages)
        self.from_conclusions += self.shortcuts
        for subgoal, grouping in self._translator.groupings.items():
            grouping.relation = self.relation(RuleTable.TOTALS, grouping.number, grouping.width)
            grouping.shortcuts = self._index_values(
                subgoal.body, grouping.conjuncts, [{*grouping.groups}], ()
            )
            self._list_members(grouping)
            if subgoal in body.subgoals:
                self._index_result(grouping, concluded)

    def relation(self, kind: RuleTable, index: int, width: int) -> Relation:
        return self._state.rule_relation((kind, self._shape, index), natural(width))

    def plain_slots(self, body: Body) -> list[int]:
        """Those of its patterns that are under no `not`, and in no further braces."""
        return [
            at for at, slot in enumerate(self._slots) if slot.kind == "match" and slot.trail[-1][0] is body
        ]

    def _list_members(self, grouping: Grouping) -> None:
        has_alternatives = any(isinstance(each, Disjunction) for each in grouping.subgoal.body.subgoals)
        if grouping.counts_members and (has_alternatives or grouping.function in ("min", "max")):
            grouping.lists = MemberLists(
                self._state,
                grouping.function,
                len(grouping.key),
                len(grouping.outputs),
                partial(self.relation, RuleTable.MEMBERS, grouping.number),
                of_every_group=has_alternatives,
            )

    def _index_values(
        self, body: Body, conjuncts: list[list[Conjunct]], users: list[set[str]], stages: Sequence[Stage]
    ) -> list[Shortcut]:
        numbers = count(len(self.kept))

        def relations_for(width: int, failed_width: int) -> tuple[Relation, Relation]:
            number = next(numbers)
            calculated = self.relation(RuleTable.CALCULATED, number, width)
            return calculated, self.relation(RuleTable.NOT_CALCULATED, number, failed_width)

        found = find_value_indexes(body, users, self.plain_slots(body), stages, relations_for)
        self.kept += [Kept(index, conjuncts) for _, index in found if index not in stages]
        return [Kept(index, conjuncts).shortcut(value) for value, index in found]

    def _index_result(self, grouping: Grouping, concluded: list[set[str]]) -> None:
        """If a conclusion has the result without the group, keep the totals by their results too."""
        size, result, groups = len(grouping.key), grouping.subgoal.result, frozenset(grouping.groups)
        if isinstance(result, Var) and any(result.name in each and not each >= groups for each in concluded):
            order = (0, size, *range(1, size), *range(size + 1, grouping.width))
            path = (RuleTable.TOTALS, self._shape, grouping.number)
            grouping.stored.tables.append(self._state.table(RULES, path, order))
            unused = [self._translator.fresh() for _ in range(size + 1, grouping.width)]
            lookup = Lookup(grouping.stored, (*grouping.key, result.name, *unused))
            self.from_conclusions.append(Shortcut(result.name, groups, lookup, []))
