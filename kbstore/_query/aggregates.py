"""Aggregates, maintained incrementally for each group.

A group's total is worked out when a rule first reads it, and is then adjusted by the matches that
come and go. Its row is

    rule, the group's values..., result, count, numerator or extreme, denominator or depth of its tournament

with 0 for a value that it lacks. A group on which the aggregate fails has 0 for all four.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from .._errors import Error, damaged
from .._kernel import Rows, Run, Totals, execute
from .._language import totals as definition
from .._language.core import Aggregation, Negative, Positive, bodies_in, can_fail
from .._schema.relation import Relation, natural
from . import work as _work
from .access import Layout
from .conjuncts import RULE, Conjunct, Lookup, PatternLookups, Shortcut, is_constant
from .execution import Explain
from .planner import PlanNode, plan
from .tournament import LARGE_GROUP, Tournaments, depth_for

if TYPE_CHECKING:
    from .sorting import IndexedOrder

_STATE_COLUMNS = 4
_VALUES_AT_ONCE = 1 << 16
_MEMBERS_FOR_A_SEEK = 64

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
        self.subgoal = aggregation
        patterns = sum(isinstance(each, Positive | Negative) for each in self._subgoals)
        self.repeats_matches = patterns > 1 or any(map(bodies_in, self._subgoals))
        """Whether one batch of facts can lead to the same match in two ways."""
        value = RULE if aggregation.value is None else aggregation.value.name
        # With every variable in a row, each match is one row.
        others = sorted(aggregation.body.outer - {*constants, *self.groups})
        self._outputs = (*self.key, value, *others)
        self.tournaments: Tournaments | None = None
        self.pins: Relation | None = None
        self.shortcuts: list[Shortcut] = []
        """A rule's program sets these three, before any plan is made."""

    @cached_property
    def members(self) -> PlanNode:
        """From the keys of groups to their matches."""
        return self._plan(self.key, self._all_conjuncts())

    def changes_plan(self, index: int) -> PlanNode:
        """From facts that fit one pattern in the braces, to the matches that they decide in kept groups."""
        subgoal = self._subgoals[index]
        assert isinstance(subgoal, Positive | Negative)
        fact, *groups = self._lookups.lookups(subgoal.pattern)
        conjuncts = self._all_conjuncts(index if isinstance(subgoal, Positive) else None)
        return self._in_kept_groups((*fact.arguments, None, None), [*groups, *conjuncts])

    def matches_plan(self, seed: Sequence[str], tests: list[Conjunct]) -> PlanNode:
        """From some variables' values to the matches in kept groups that have them and pass the tests."""
        return self._in_kept_groups(seed, [*self._all_conjuncts(), *tests])

    def _in_kept_groups(self, seed: Sequence[str | None], conjuncts: list[Conjunct]) -> PlanNode:
        assert self.relation is not None
        kept = Lookup(self.relation, (*self.key, *[self._lookups.fresh() for _ in range(_STATE_COLUMNS)]))
        return self._plan(seed, [*conjuncts, kept])

    def unknown(self, rows: Rows) -> Rows:
        """Groups' rows, as they are when they must be read again."""
        return rows.project((*natural(len(self.key)), *[-1] * _STATE_COLUMNS), (0,))

    def refreshed(self, rows: Rows) -> Rows:
        """Groups' rows, with the results that their counts and sums give."""
        return self._totals(rows).rows(self._state.intern_terms)

    def _plan(self, seed: Sequence[str | None], conjuncts: list[Conjunct]) -> PlanNode:
        return plan(self._state, self._constants, seed, conjuncts, self._outputs, self.key, self.shortcuts)

    def stored_rows(self, keys: Rows) -> Rows:
        assert self.relation is not None
        return _rows_under(self.relation, keys)

    def pins_of(self, keys: Rows) -> Rows:
        """The groups' hidden members, each as its key and value. See `_forward/superseding.py`."""
        return _rows_under(self.pins, keys) if self.pins else Rows.of(len(self.key) + 1, [])

    def revised(self, matches: Rows, gained: bool) -> tuple[Rows, Rows]:
        """The rows of the matches' groups, and their new rows. One that must be read again has zeros."""
        members = matches.project(natural(len(self.key) + 1))
        old = self.stored_rows(members.project(natural(len(self.key))).distinct()).distinct()
        totals = self._totals(old)
        self._take(totals, members, gained)
        for key, group in totals.large(LARGE_GROUP) if self.tournaments else ():
            if depth_for(group.count) > group.depth:
                group.is_lost = True
            elif self.tournaments and group.members:
                self.tournaments.update(key, group.depth, _counted(group.members, 1 if gained else -1))
                if group.is_lost:
                    group.best, group.is_lost = self.tournaments.best(key, group.depth), False
        return old, totals.rows(self._state.intern_terms)

    def remove(self, rows: Rows) -> None:
        """Forget these groups, given by their rows."""
        assert self.relation is not None
        self.relation.remove(rows)
        if self.tournaments:
            for key in (
                rows.select((self.width - 1, -1), (0,), False).project(natural(len(self.key))).tuples()
            ):
                self.tournaments.drop(key)

    def work_out(self, keys: Rows, run: Run) -> Rows:
        """The rows of groups, from their members. If the run makes totals, large groups get tournaments."""
        totals = self._worked_out(keys, run)
        for key, group in totals.large(LARGE_GROUP) if self.tournaments else ():
            group.depth = 0 if group.error else depth_for(group.count)
            for values in self._counted_values(key, run) if run.makes_totals and group.depth else ():
                assert self.tournaments
                self.tournaments.update(key, group.depth, values)
                self._state.flush_if_full()
        return totals.rows(self._state.intern_terms)

    def _counted_values(self, key: GroupKey, run: Run) -> Iterator[dict[int, int]]:
        """A group's values, each with its number of matches, a batch at a time."""
        size = len(key)
        for matches in execute(self.members, Rows.of(size, [key]), Run(run.state, run.spill, run.constants)):
            for start in range(0, len(matches), _VALUES_AT_ONCE):
                yield _counted(matches.slice(start, start + _VALUES_AT_ONCE).project((size,)), 1)
        if pins := self.pins_of(Rows.of(size, [key])):
            yield _counted(pins, 1)

    def has_sound_tournament(self, row: GroupKey, run: Run) -> bool:
        assert self.tournaments
        return all(
            self.tournaments.is_sound(key, group.depth, group.count, self._counted_values(key, run))
            for key, group in self._totals(Rows.of(self.width, [row])).large(0)
        )

    def error_of(self, key: Rows, run: Run) -> Error:
        """Why one group has no total."""
        totals = self._worked_out(key, run)
        totals.rows(self._state.intern_terms)
        error: Error | Explain = totals.first_error() or damaged("a total is missing")
        return error if isinstance(error, Error) else error()

    def _worked_out(self, keys: Rows, outer: Run) -> Totals:
        totals = self._totals(keys)
        run = Run(outer.state, outer.spill, outer.constants, True, totals.fail)
        order, run.notices = self._indexed_order, outer.notices
        if order is None or not order.has_more_rows_than(_MEMBERS_FOR_A_SEEK * len(keys)):
            batches = execute(self.members, keys, run)
        else:
            seeds = (keys.slice(at, at + 1) for at in range(len(keys)))
            batches = (rows for seed in seeds for rows in order.first_matches(seed, run))
        for matches in batches:
            self._take(totals, matches.project(natural(len(self.key) + 1)), True)
        if pins := self.pins_of(keys):
            self._take(totals, pins, True)
        return totals

    @cached_property
    def _indexed_order(self) -> IndexedOrder | None:
        """A query's `min` or `max` needs only the first members in a sorted index. A rule needs a count."""
        lookups = [each for each in self._all_conjuncts() if isinstance(each, Lookup)]
        if (
            self.relation
            or can_fail(self.subgoal)
            or self.function not in ("min", "max")
            or not any(each.relation.sorted for each in lookups)
        ):
            return None
        from .sorting import IndexedOrder

        return IndexedOrder(self.members, self._outputs[len(self.key)], self.function == "max")

    def _totals(self, rows: Rows) -> Totals:
        self._state.work += _work.TOTAL * len(rows)
        return Totals(self._state.lexicon, definition, self.function, rows, len(self.key))

    def _take(self, totals: Totals, members: Rows, gained: bool) -> None:
        self._state.work += _work.MEMBER * len(members)
        totals.take(members, gained)

    def _all_conjuncts(self, without: int | None = None) -> list[Conjunct]:
        return [
            conjunct
            for index, conjuncts in enumerate(self.conjuncts)
            if index != without
            for conjunct in conjuncts
        ]


def _rows_under(relation: Relation, keys: Rows) -> Rows:
    output = tuple(range(keys.width, keys.width + relation.width))
    found = list(relation.first.join(keys, natural(keys.width), (), output, (), len(keys)))
    return Rows.concat(found) if found else Rows.of(relation.width, [])


def _counted(members: Rows, sign: int) -> dict[int, int]:
    """The tokens in the last column, each with how often it is there."""
    counts = Counter(members.project((members.width - 1,)).tuples())
    return {token: sign * count for (token,), count in counts.items()}
