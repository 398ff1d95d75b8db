"""The totals of one aggregate, a row for each group:

    rule, the group's values..., result, failed, status, count (two columns), the best member or the exact sum

A result of 0 is no answer. The columns from `status` on follow the members as they come and go, and hold no
word that a result does not need. The result is what plans read, and it changes only when it is *refreshed*.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

from .._errors import Error, damaged
from .._kernel import Accumulators, Rows, Run, execute, total_width
from .._language import totals as definition
from .._language.core import NONE, Aggregation, Body, Comparison, Equation, Positive, can_fail
from .._schema.relation import Relation, natural
from .._storage.spill import ScratchTable
from . import work as _work
from .access import Layout
from .conjuncts import RULE, Conjunct, Lookup, PatternLookups, Shortcut, connected_patterns, is_constant
from .execution import Explain, with_a_match
from .planner import PlanNode, plan

if TYPE_CHECKING:
    from .members import MemberLists
    from .sorting import IndexedOrder

_MEMBERS_FOR_A_SEEK = 64


class TotalColumn(IntEnum):
    """Of a total's row, counted from the end of its key."""

    RESULT = 0
    FAILED = 1
    STATUS = 2
    BEST = 5


class Status(IntEnum):
    COUNTED = 0
    UNREAD = 1
    """Its members must be read again before its result is refreshed."""
    LISTED = 2
    """Its members are kept too."""
    UNRANKED = 3
    """The same, and its best member must be found among them again."""


class Grouping:
    """One pair of braces, and how their matches make totals.

    A rule's totals are stored in `relation`. A query's has none, and keeps them while it runs.
    """

    def __init__(
        self,
        lookups: PatternLookups,
        constants: Layout,
        subgoal: Aggregation,
        conjuncts: list[list[Conjunct]],
        number: int,
    ) -> None:
        """`conjuncts` has those of each subgoal in the braces. Inner braces have lower numbers."""
        self._state = lookups.state
        self._lookups = lookups
        self._constants = constants
        self.subgoal = subgoal
        self.conjuncts = conjuncts
        self.number = number
        self.function = subgoal.function
        self.groups = tuple([name for name in subgoal.groups if not is_constant(name)])
        self.key: tuple[str, ...] = (RULE, *self.groups)
        self.width = len(self.key) + total_width(self.function)
        self.counts_members = self.function != NONE or _is_worth_counting(subgoal.body, self.groups)
        """If not, it only seeks one match, and does so again whenever a change touches the group."""
        read = [each for each in subgoal.body.subgoals if not isinstance(each, Comparison | Equation)]
        self.repeats_matches = not (self.counts_members and len(read) == 1 and isinstance(read[0], Positive))
        """Whether one batch of facts can lead to the same match in two ways."""
        # With every variable in a row, each match is one row.
        value = RULE if subgoal.value is None else subgoal.value.name
        others = sorted(subgoal.body.outer - {*constants, *self.groups, value})
        self.outputs = (*self.key, value, *others) if self.counts_members else self.key
        self.relation: Relation | None = None
        self.lists: MemberLists | None = None
        self.shortcuts: list[Shortcut] = []
        """A rule's program sets these three, before any plan is made."""

    @property
    def stored(self) -> Relation:
        assert self.relation is not None
        return self.relation

    def at(self, column: TotalColumn) -> int:
        return len(self.key) + column

    def keys_of(self, rows: Rows) -> Rows:
        return rows.project(natural(len(self.key)))

    def with_value(self, rows: Rows, column: TotalColumn, value: int) -> Rows:
        place = self.at(column)
        return rows.project(tuple([-1 if at == place else at for at in range(rows.width)]), (value,))

    def stored_rows(self, keys: Rows) -> Rows:
        """In the order of their keys."""
        output = tuple(range(keys.width, keys.width + self.width))
        found = self.stored.first.join(keys.distinct(), natural(keys.width), (), output, (), len(keys))
        return Rows.concat(found, self.width)

    def is_kept(self) -> Lookup:
        """The look-up that finds the groups which have a row."""
        unused = [self._lookups.fresh() for _ in range(len(self.key), self.width)]
        return Lookup(self.stored, (*self.key, *unused))

    @cached_property
    def members(self) -> PlanNode:
        """From the keys of groups to their matches."""
        return self.plan_to_members(self.key, self._all_conjuncts())

    @cached_property
    def still_members(self) -> PlanNode:
        """From matches to those that hold."""
        return self.plan_to_members(self.outputs, self._all_conjuncts())

    @cached_property
    def having_value(self) -> PlanNode:
        """From keys, each with a value, to those for which some member has that value."""
        columns = self.outputs[: len(self.key) + 1]
        return plan(self._state, self._constants, columns, self._all_conjuncts(), columns, (), self.shortcuts)

    def plan_to_members(self, seed: Sequence[str | None], conjuncts: list[Conjunct]) -> PlanNode:
        return plan(self._state, self._constants, seed, conjuncts, self.outputs, self.key, self.shortcuts)

    def first_rows(self, keys: Rows, run: Run) -> Rows:
        """The rows of groups that are read for the first time. A rule's recursive ones get no result yet."""
        if not (self.relation and self.subgoal.is_recursive):
            return self.work_out(keys, run)
        assert run.on_groups is not None
        run.on_groups[self.number](keys)
        blank = keys.project((*natural(keys.width), *[-1] * (self.width - keys.width)), (0,))
        return self.with_value(blank, TotalColumn.STATUS, Status.UNREAD)

    def work_out(self, keys: Rows, run: Run) -> Rows:
        """The rows of groups, from their members. If the run makes totals, it fills their lists too."""
        totals = self._read(keys, run)
        self._list_crowded(totals, run)
        rows = totals.rows(self._state.intern_terms, with_results=True)
        return rows if self.counts_members else self.with_value(rows, TotalColumn.STATUS, Status.UNREAD)

    def revised(self, old: Rows, members: Rows, gained: bool) -> Rows:
        """The rows of some groups, once these members have come or gone. Their results stay as they are."""
        if not self.counts_members:
            return self.with_value(old, TotalColumn.STATUS, Status.UNREAD)
        totals = self._accumulators(old)
        if self.lists:
            changed = self.lists.change(totals.listed(members), gained)
            members = members if self.lists.least else changed
        self._take(totals, members, gained)
        return totals.rows(self._state.intern_terms, with_results=False)

    def refreshed(self, old: Rows, run: Run) -> Rows:
        """The rows of some groups, in the same order, with the results that their members now give."""
        is_unread = (self.at(TotalColumn.STATUS), -1)
        totals = self._accumulators(old.select(is_unread, (Status.UNREAD,), equal=False))
        unread = self.keys_of(old.select(is_unread, (Status.UNREAD,)))
        if self.lists:
            totals.rank(self.lists.best_of)
            self.lists.drop(unread)
        self._list_crowded(totals, run)
        rows = totals.rows(self._state.intern_terms, with_results=True)
        return Rows.concat([rows, self.work_out(unread, run)]).distinct() if unread else rows

    def error_of(self, key: Rows, run: Run) -> Error:
        """Why one group has no total."""
        totals = self._read(key, run)
        totals.rows(self._state.intern_terms, with_results=True)
        error: Error | Explain = totals.first_error() or damaged("a total is missing")
        return error if isinstance(error, Error) else error()

    def _list_crowded(self, totals: Accumulators, run: Run) -> None:
        if self.lists and run.makes_totals and (crowded := totals.crowded(self.lists.least)):
            for members in execute(self.members, crowded, run.inner()):
                self.lists.change(members, adding=True)
                self._state.flush_if_full()

    def _read(self, keys: Rows, outer: Run) -> Accumulators:
        totals = self._accumulators(keys)
        run = outer.inner()
        run.on_failure = totals.fail
        run.notices = outer.notices
        for members in self._members_of(keys, run):
            self._take(totals, members, gained=True)
        return totals

    def _members_of(self, keys: Rows, run: Run) -> Iterable[Rows]:
        if not self.counts_members:
            found = ScratchTable(run.spill, natural(keys.width))
            matched = with_a_match(self.members, keys, run, found, run.on_failure)
            return (rows.project((*natural(rows.width), 0)) for rows in matched)
        order = self._indexed_order
        if order is None or not order.has_more_rows_than(_MEMBERS_FOR_A_SEEK * len(keys)):
            return execute(self.members, keys, run)
        return (rows for seed in _one_by_one(keys) for rows in order.first_matches(seed, run))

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

        return IndexedOrder(self.members, self.outputs[len(self.key)], self.function == "max")

    def _accumulators(self, rows: Rows) -> Accumulators:
        self._state.work += _work.TOTAL * len(rows)
        return Accumulators(self._state.lexicon, definition, self.function, rows, len(self.key))

    def _take(self, totals: Accumulators, members: Rows, gained: bool) -> None:
        self._state.work += _work.MEMBER * len(members)
        totals.take(members.project(natural(len(self.key) + 1)), gained)

    def _all_conjuncts(self) -> list[Conjunct]:
        return [conjunct for conjuncts in self.conjuncts for conjunct in conjuncts]


def _one_by_one(rows: Rows) -> Iterator[Rows]:
    return (rows.slice(at, at + 1) for at in range(len(rows)))


def _is_worth_counting(body: Body, groups: Sequence[str]) -> bool:
    """Whether the matches are those of one join. A product, as in `a ?x, a ?y, ?x != ?y`, has too many."""
    patterns = [each for each in body.subgoals if isinstance(each, Positive)]
    if not {name for each in patterns for name in each.names}.issuperset(groups):
        return False
    own = {at: {*each.names} - {*groups} - body.constants for at, each in enumerate(patterns)}
    local = set().union(*own.values())
    return not local or bool(connected_patterns(own, local))
