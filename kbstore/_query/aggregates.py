"""Aggregates, maintained incrementally for each group.

A group's total is worked out when a rule first reads it, and is then adjusted by the matches that
come and go. Its row is

    rule, the group's values..., result, count, numerator or extreme, denominator or depth of its tournament

with 0 for a value that it lacks. A group on which the aggregate fails has 0 for all four.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

from .._errors import CALCULATION_FAILURES, Error, damaged
from .._kernel import Rows, Run, execute
from .._language.core import Aggregation, Negative, Positive
from .._language.terms import Term
from .._language.totals import Total, ratio
from .._schema.relation import Relation, natural
from . import work as _work
from .access import Layout
from .conjuncts import RULE, Conjunct, Lookup, PatternLookups, Shortcut, is_constant
from .execution import Explain
from .planner import PlanNode, plan
from .tournament import Tournaments, depth_for

_STATE_COLUMNS = 4
_VALUES_AT_ONCE = 1 << 16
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
        self._state, self._lookups, self._constants, self.conjuncts = (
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
        self.tournaments: Tournaments | None = None
        self.shortcuts: list[Shortcut] = []
        """A rule's program sets these two, before any plan is made."""

    @cached_property
    def members(self) -> PlanNode:
        """From the keys of groups to their matches."""
        return self._plan(self.key, self._all_conjuncts())

    def changes_plan(self, index: int) -> PlanNode:
        """From facts that fit one pattern in the braces, to the matches that they decide in kept groups."""
        subgoal = self._subgoals[index]
        assert isinstance(subgoal, Positive | Negative) and self.relation is not None
        fact, *groups = self._lookups.lookups(subgoal.pattern)
        conjuncts = self._all_conjuncts(index if isinstance(subgoal, Positive) else None)
        kept = Lookup(self.relation, (*self.key, *[self._lookups.fresh() for _ in range(_STATE_COLUMNS)]))
        seed = (*fact.arguments, None, None)
        return self._plan(seed, [*groups, *conjuncts, kept])

    def _plan(self, seed: Sequence[str | None], conjuncts: list[Conjunct]) -> PlanNode:
        return plan(self._state, self._constants, seed, conjuncts, self._outputs, self.key, self.shortcuts)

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
            if key in rows:
                try:
                    state = self._revised(key, rows[key][size:], members, gained)
                except CALCULATION_FAILURES:
                    state = None
                yield rows[key], state and key + state

    def _revised(self, key: GroupKey, state: GroupKey, members: Rows, gained: bool) -> GroupKey | None:
        if state == _FAILED:
            return None
        total, depth = self._read(state), self._depth_of(state)
        if gained:
            total.add(self._values(members))
        is_known = gained or total.remove(self._values(members))
        if self.tournaments and depth_for(total.count) > depth:
            return None
        if self.tournaments and depth:
            self.tournaments.update(key, depth, _counted(members, 1 if gained else -1))
            if not is_known:
                best = self.tournaments.best(key, depth)
                total.extreme, is_known = self._state.lexicon.term(best) if best else None, True
        return self._write(total, depth) if is_known else None

    def remove(self, rows: Rows) -> None:
        """Forget these groups, given by their rows."""
        assert self.relation is not None
        self.relation.remove(rows)
        size = len(self.key)
        for row in rows.tuples() if self.tournaments else ():
            if self.tournaments and self._depth_of(row[size:]):
                self.tournaments.drop(row[:size])

    def _depth_of(self, state: GroupKey) -> int:
        depth = self._state.lexicon.term(state[-1]) if self.tournaments and state[-1] else 0
        assert isinstance(depth, int)
        return depth

    def work_out(self, keys: Rows, run: Run) -> Rows:
        """The rows of groups, from their members. If the run makes totals, large groups get tournaments."""
        states, _ = self._work_out(keys, run)
        for key, state in states.items() if run.makes_totals and self.tournaments else ():
            if self.tournaments and (depth := self._depth_of(state)):
                for values in self._counted_values(key, run):
                    self.tournaments.update(key, depth, values)
                    self._state.flush_if_full()
        return Rows.of(self.width, [key + state for key, state in states.items()])

    def _counted_values(self, key: GroupKey, run: Run) -> Iterator[dict[int, int]]:
        """A group's values, each with its number of matches, a batch at a time."""
        size = len(key)
        for matches in execute(self.members, Rows.of(size, [key]), Run(run.state, run.spill, run.constants)):
            for start in range(0, len(matches), _VALUES_AT_ONCE):
                yield _counted(matches.slice(start, start + _VALUES_AT_ONCE).project((size,)), 1)

    def has_sound_tournament(self, row: GroupKey, run: Run) -> bool:
        assert self.tournaments
        key, state = row[: len(self.key)], row[len(self.key) :]
        return self.tournaments.is_sound(
            key, self._depth_of(state), self._read(state).count, self._counted_values(key, run)
        )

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
                states[key] = _FAILED if key in failures else self._write(total, depth_for(total.count))
            except CALCULATION_FAILURES as error:
                failures[key] = partial(_itself, error)
        return states, failures

    def _all_conjuncts(self, without: int | None = None) -> list[Conjunct]:
        return [
            conjunct
            for index, conjuncts in enumerate(self.conjuncts)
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
        if self.function in ("sum", "avg") and isinstance(first, int) and isinstance(second, int):
            total.sum = ratio(first, second)
        else:
            total.extreme = first
        return total

    def _write(self, total: Total, depth: int) -> GroupKey:
        self._state.work += _work.TOTAL
        parts: list[Term | None] = [total.result(), total.count, total.extreme, None]
        if self.function in ("sum", "avg"):
            parts[2:] = total.sum.numerator, total.sum.denominator
        elif self.tournaments:
            parts[3] = depth or None
        tokens = iter(self._state.intern_terms([part for part in parts if part is not None]))
        return tuple([0 if part is None else next(tokens) for part in parts])


def _counted(members: Rows, sign: int) -> dict[int, int]:
    """The tokens in the last column, each with how often it is there."""
    counts = Counter(members.project((members.width - 1,)).tuples())
    return {token: sign * count for (token,), count in counts.items()}


def _itself(error: Error) -> Error:
    return error
