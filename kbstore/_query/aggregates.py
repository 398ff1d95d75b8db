"""Aggregates, maintained incrementally for each group.

A group's total is worked out when a rule first reads it, and is then adjusted by the matches that
come and go. Its row is

    rule, the group's values..., result, count, numerator or extreme, denominator

with 0 for a value that it lacks. A group on which the aggregate fails has 0 for all four.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .._errors import CALCULATION_FAILURES, Error, damaged
from .._kernel import Rows
from .._language.core import Aggregation, Negative, Positive
from .._language.terms import Term
from .._language.totals import Total, ratio
from .._schema.relation import Relation, natural
from . import work as _work
from .access import Layout
from .conjuncts import RULE, Conjunct, Lookup, PatternLookups, is_constant
from .execution import Explain, Run, execute
from .planner import PlanNode, plan

_STATE_COLUMNS = 4
_FAILED = (0,) * _STATE_COLUMNS

GroupKey = tuple[int, ...]


class GroupTotals:
    """One aggregate of a shape. A query's has no relation: it keeps its totals while it runs."""

    def __init__(
        self,
        lookups: PatternLookups,
        constants: Layout,
        aggregation: Aggregation,
        conjuncts: list[list[Conjunct]],
        number: int,
        relation_for: Callable[[int], Relation] | None,
    ) -> None:
        """`conjuncts` has those of each subgoal in the braces."""
        self.number = number
        self._state, self._lookups, self._constants, self._conjuncts = (
            lookups.state,
            lookups,
            constants,
            conjuncts,
        )
        self.function = aggregation.function
        self.groups = tuple([name for name in aggregation.groups if not is_constant(name)])
        self.key: tuple[str, ...] = (RULE, *self.groups)
        self.width = len(self.key) + _STATE_COLUMNS
        self.relation = relation_for(self.width) if relation_for else None
        self._subgoals = aggregation.body.subgoals
        self.pattern_count = sum(isinstance(each, Positive | Negative) for each in self._subgoals)
        value = RULE if aggregation.value is None else aggregation.value.name
        # With every variable in a row, each match is one row.
        others = sorted(aggregation.body.outer - {*constants, *self.groups})
        self._outputs = (*self.key, value, *others)
        self.members = plan(self._state, constants, self.key, self._all_conjuncts(), self._outputs, self.key)

    def changes_plan(self, index: int) -> PlanNode:
        """From facts that fit one pattern in the braces, to the matches that they decide in kept groups."""
        subgoal = self._subgoals[index]
        assert isinstance(subgoal, Positive | Negative) and self.relation is not None
        fact, *groups = self._lookups.lookups(subgoal.pattern)
        conjuncts = self._all_conjuncts(index if isinstance(subgoal, Positive) else None)
        kept = Lookup(self.relation, (*self.key, *[self._lookups.fresh() for _ in range(_STATE_COLUMNS)]))
        seed = (*fact.arguments, None, None)
        return plan(self._state, self._constants, seed, [*groups, *conjuncts, kept], self._outputs, self.key)

    def stored_rows(self, keys: Rows) -> Rows:
        assert self.relation is not None
        size, width = len(self.key), self.relation.width
        output = tuple(range(size, size + width))
        found = list(self.relation.first.join(keys, natural(size), (), output, (), len(keys)))
        return Rows.concat(found) if found else Rows.of(width, [])

    def revised(self, matches: Rows, gained: bool) -> Iterator[tuple[GroupKey, GroupKey | None]]:
        """Each changed group's row, and its new row; None if the group must be read again."""
        size = len(self.key)
        groups = matches.project(natural(size + 1)).groups(natural(size))
        stored = self.stored_rows(Rows.of(size, [key for key, _ in groups]))
        rows = {row[:size]: row for row in stored.tuples()}
        for key, members in groups:
            if key not in rows:
                continue
            if rows[key][size:] == _FAILED:
                yield rows[key], None
                continue
            total = self._read(rows[key][size:])
            try:
                if gained:
                    total.add(self._values(members))
                known = gained or total.remove(self._values(members))
                yield rows[key], key + self._write(total) if known else None
            except CALCULATION_FAILURES:
                yield rows[key], None

    def work_out(self, keys: Rows, run: Run) -> Rows:
        """The rows of groups, from their members."""
        states, _ = self._work_out(keys, run)
        return Rows.of(len(self.key) + _STATE_COLUMNS, [key + state for key, state in states.items()])

    def error_of(self, key: Rows, run: Run) -> Error:
        """Why one group has no total."""
        _, failures = self._work_out(key, run)
        return failures.popitem()[1]() if failures else damaged("a total is missing")

    def _work_out(self, keys: Rows, outer: Run) -> tuple[dict[GroupKey, GroupKey], dict[GroupKey, Explain]]:
        size = len(self.key)
        totals = {key: Total(self.function) for key in keys.tuples()}
        failures: dict[GroupKey, Explain] = {}

        def on_failure(groups: Rows, explain: Explain) -> None:
            failures.update(dict.fromkeys(groups.tuples(), explain))

        run = Run(outer.state, outer.spill, outer.constants, on_failure=on_failure)
        for matches in execute(self.members, keys, run):
            for key, members in matches.project(natural(size + 1)).groups(natural(size)):
                try:
                    totals[key].add(self._values(members))
                except CALCULATION_FAILURES as error:
                    failures[key] = partial(_itself, error)
        states = dict.fromkeys(totals, _FAILED)
        for key, total in totals.items():
            try:
                states[key] = _FAILED if key in failures else self._write(total)
            except CALCULATION_FAILURES as error:
                failures[key] = partial(_itself, error)
        return states, failures

    def _all_conjuncts(self, without: int | None = None) -> list[Conjunct]:
        return [
            conjunct
            for index, conjuncts in enumerate(self._conjuncts)
            if index != without
            for conjunct in conjuncts
        ]

    def _values(self, members: Rows) -> Any:
        if self.function == "count":
            return range(len(members))
        self._state.work += _work.CALCULATION // 4 * len(members)
        return [row[0] for row in self._state.lexicon.terms(members.project((members.width - 1,)))]

    def _read(self, tokens: GroupKey) -> Total:
        count, first, second = (self._state.lexicon.term(token) if token else None for token in tokens[1:])
        total = Total(self.function)
        assert isinstance(count, int)
        total.count = count
        if isinstance(first, int) and isinstance(second, int):
            total.sum = ratio(first, second)
        else:
            total.extreme = first
        return total

    def _write(self, total: Total) -> GroupKey:
        self._state.work += _work.TOTAL
        parts: list[Term | None] = [total.result(), total.count, total.extreme, None]
        if self.function in ("sum", "avg"):
            parts[2:] = total.sum.numerator, total.sum.denominator
        elif self.function != "count":
            # Only the extreme matters, and a row that stays the same is not written again.
            parts[1] = 0
        tokens = iter(self._state.intern_terms([part for part in parts if part is not None]))
        return tuple([0 if part is None else next(tokens) for part in parts])


def _itself(error: Error) -> Error:
    return error
