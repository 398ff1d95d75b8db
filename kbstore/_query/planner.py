"""The planner, which chooses the join order adaptively, for each batch.

A plan is a tree of nodes, grown as batches reach them. Tests run as soon as their variables have
values. Only look-ups that share a variable with what is bound may come next, so there is no cross
product that the rule does not call for. Where several may, each batch samples the tries and takes
the one with the fewest matches. The kernel runs the plan, and calls `grow` at a node that it has not met.

A row on which a calculation fails goes on through the conjuncts that are left, as far as they can run
without the failed value. Only if it gets to the end is it a failing match. So whether a rule fails does
not depend on the order of its joins.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeVar

from .._errors import RuleError
from .._kernel import (
    JoinOperator,
    OlderThan,
    Operator,
    Plan,
    Project,
    Rows,
    Run,
    Select,
    Semijoin,
    least_fan_out,
)
from .._language.core import binds
from .._language.terms import Var
from .._schema.state import TOLD, State
from .access import Access, Layout, gives_one_row, make_direct, may_need_order
from .conjuncts import (
    RULE,
    AgeTest,
    Alternatives,
    Check,
    Compute,
    Conjunct,
    Lookup,
    Onward,
    Shortcut,
    Tally,
    is_constant,
)
from .factoring import Factored, factored
from .operators import SubplanCheck, join, semijoin
from .points import Purpose

_MOST_CHOICES = 6
# Each order is another copy of all the facts of one length.
_MOST_ORDERS = 12
_MOST_NODES_ORDERED = 120
# A run that wants only so few matches of each row is quicker without sorting the batch.
_FEW_MATCHES = 64
_FAILURE = "failure"

_Source = TypeVar("_Source", Lookup, Alternatives)
_AnyOperator = TypeVar("_AnyOperator", bound=Operator)


def plan(
    state: State,
    constants: Layout,
    seed: Sequence[str | None],
    conjuncts: Iterable[Conjunct],
    outputs: Sequence[str],
    witness: Sequence[str] = (),
    shortcuts: Sequence[Shortcut] = (),
) -> PlanNode:
    """A plan from rows whose columns are named by `seed`, to rows of `outputs`.

    A failing match is reported by those of the outputs that are in `witness`. Look-ups must give them.
    """
    conjuncts = tuple(conjuncts)
    # Each node copies its layout, and a rule may have thousands of constants that this plan does not use.
    used = {RULE, *filter(None, seed), *outputs}.union(
        *map(_names_needed, (*conjuncts, *[s.lookup for s in shortcuts]))
    )
    layout = {name: constants[name] for name in used if name in constants}
    repeats: list[int] = []
    for column, name in enumerate(seed):
        if name is not None and layout.setdefault(name, column) != column and not is_constant(name):
            repeats += layout[name], column
    purpose = Purpose(state, tuple(outputs), tuple(witness), shortcuts)
    start = PlanNode(purpose, layout, len(seed), conjuncts).without_unused_columns()
    return start.behind(Select(tuple(repeats), True, start)) if repeats else start


class PlanNode(Plan):
    """A point in a plan: what the rows hold here, and the conjuncts that are left."""

    def __init__(
        self, purpose: Purpose, layout: dict[str, int], width: int, conjuncts: tuple[Conjunct, ...]
    ) -> None:
        self.purpose, self.layout, self.width, self.conjuncts = purpose, layout, width, conjuncts
        self.state, self.outputs = purpose.state, purpose.outputs
        self.factored: Factored | None = None
        self.by_intervals: Operator | None = None

    def behind(self, operator: Operator) -> PlanNode:
        """A node that runs the operator, which leads on to this one."""
        node = PlanNode(self.purpose, self.layout, self.width, ())
        node.operator = operator
        return node

    def without_unused_columns(self) -> PlanNode:
        """Seeds that differ only in variables which nothing uses would each repeat the same joins."""
        live = self._live_in(self.conjuncts)
        columns = [name for name, operand in self.layout.items() if operand >= 0]
        if all(name in live or is_constant(name) for name in columns) or not self.conjuncts:
            return self
        kept = [name for name in columns if name in live]
        after = PlanNode(self.purpose, self.layout_of(kept), len(kept), self.conjuncts)
        return after.behind(Project(tuple([self.layout[name] for name in kept]), True, after))

    def choose_for_large(self, rows: Rows, run: Run) -> Operator | None:
        if self.factored and len(rows) >= self.factored.least_rows and self.factored.pays(rows):
            return self.factored
        if 0 < run.most_matches <= _FEW_MATCHES:
            return None
        return self.by_intervals and least_fan_out([self.by_intervals, *self.choices], rows, run)

    def add_orders(self, most: int = _MOST_ORDERS) -> None:
        """Add the path orders that make the plan's look-ups direct, the likeliest ways through it first."""
        waiting: list[Plan | None] = [self]
        seen: set[frozenset[Conjunct]] = set()
        while waiting and len(seen) < _MOST_NODES_ORDERED:
            node = waiting.pop()
            if not isinstance(node, PlanNode):
                continue
            if not (node.operator or node.choices):
                # Ways that have done the same in another order have the same look-ups left.
                left = frozenset(node.conjuncts)
                if left in seen or not any(may_need_order(each, node.layout) for each in left):
                    continue
                seen.add(left)
                node.grow(most)
            operators: Sequence[Operator] = [node.operator] if node.operator else node.choices
            waiting += [operator.next for operator in reversed(operators)]

    def grow(self, most_orders: int = 0) -> None:
        self._take_aliases()
        self.operator = self._test(most_orders) or self._calculation(eager=True)
        if self.operator:
            return
        shortcuts: list[Operator] = [*self._shortcuts()]
        either = [
            each
            for each in self.conjuncts
            if isinstance(each, Alternatives) and each.can_run(self.layout.keys())
        ]
        joining = self._connected(either)
        lookups = self._next_lookups(only_connected=bool(shortcuts or joining))
        either = joining or ([] if shortcuts or self._connected(lookups) else either)
        shortcuts += [self._union(each, most_orders) for each in either[:_MOST_CHOICES]]
        if not (lookups or shortcuts):
            self.operator = self._calculation(eager=False) or self._end()
            return
        for lookup in lookups if most_orders else ():
            make_direct(self.state, lookup, self.layout, most_orders)
        joins: dict[Lookup, Operator] = {lookup: self.join(lookup) for lookup in lookups}
        choices = [*shortcuts, *self._by_inequalities(joins), *joins.values()]
        self.factored = factored(self)
        if self.factored:
            self.large_batch = min(self.large_batch or self.factored.least_rows, self.factored.least_rows)
        if len(choices) == 1 and not self.large_batch:
            self.operator = choices[0]
        else:
            self.choices = choices

    def _by_inequalities(self, joins: dict[Lookup, Operator]) -> Iterable[Operator]:
        """The joins through sorted indexes. It also makes ready for batches that are worth sorting."""
        if not any(isinstance(each, Compute) and each.subgoal.is_ordering for each in self.conjuncts):
            return ()
        from . import inequalities

        bounds = inequalities.bounds_at(self)
        self.by_intervals = inequalities.IntervalJoin.at(self, joins, bounds)
        self.large_batch = inequalities.ROWS_FOR_SORTING if self.by_intervals else 0
        return inequalities.range_joins(self, list(joins), bounds)

    def _shortcuts(self) -> list[JoinOperator]:
        """The joins that lead back from a calculated value to the patterns that it is calculated from."""
        joins = []
        for value, inputs, lookup, replaced in self.purpose.shortcuts:
            needed = value in self.layout and not inputs <= self.layout.keys()
            if needed and all(each in self.conjuncts for each in replaced):
                rest = [each for each in self.conjuncts if each not in replaced]
                # The index lacks the tokens of a pattern's groups, which a test of its age needs.
                lost = set().union(*[each.names for each in replaced]) - lookup.names - self.layout.keys()
                if not lost.isdisjoint(self._live_in(rest)):
                    rest += [each for each in replaced if isinstance(each, Lookup)]
                joins.append(PlanNode(self.purpose, self.layout, self.width, (lookup, *rest)).join(lookup))
        return joins

    def layout_of(self, columns: Sequence[str]) -> dict[str, int]:
        constants = {name: operand for name, operand in self.layout.items() if operand < 0}
        return constants | {name: at for at, name in enumerate(columns)}

    def _after(
        self, conjunct: Conjunct | None, layout: dict[str, int] | None = None, width: int | None = None
    ) -> PlanNode:
        conjuncts = tuple([each for each in self.conjuncts if each is not conjunct])
        return PlanNode(
            self.purpose,
            self.layout if layout is None else layout,
            self.width if width is None else width,
            conjuncts,
        )

    def _after_failure(self, conjunct: Conjunct | None) -> PlanNode:
        purpose = self.purpose._replace(
            outputs=(*self.purpose.witness, _FAILURE), partial=True, factors=False
        )
        layout = {**self.layout, _FAILURE: self.width}
        return PlanNode(purpose, layout, self.width + 1, self._after(conjunct).conjuncts)

    def _with_failed_rows(self, lookup: Lookup, operator: _AnyOperator) -> _AnyOperator:
        """A table of calculated values lacks the rows that failed, and those may be in failing matches."""
        if lookup.if_failed:
            failed = lookup.if_failed[0]
            assert isinstance(failed, Lookup)
            conjuncts = (*lookup.if_failed, *self._after(lookup).conjuncts)
            node = PlanNode(self.purpose._replace(shortcuts=()), self.layout, self.width, conjuncts)
            operator.for_failures = node.behind(
                Semijoin(failed.relation.first, (self.layout[RULE],), (), True, node)
            )
        return operator

    def _live_in(self, conjuncts: Sequence[Conjunct]) -> set[str]:
        return {RULE, *self.outputs}.union(*[each.names for each in conjuncts])

    def _take_aliases(self) -> None:
        """`?a = ?b` with one side bound only gives a column a second name."""
        for conjunct in self.conjuncts:
            sides = _plain_sides(conjunct)
            if sides and sides[2] and (sides[0] in self.layout) != (sides[1] in self.layout):
                known, new = sides[:2] if sides[0] in self.layout else sides[1::-1]
                self.layout = {**self.layout, new: self.layout[known]}
                self.conjuncts = tuple([each for each in self.conjuncts if each is not conjunct])
                self._take_aliases()
                return

    def _test(self, most_orders: int) -> Operator | None:
        """An operator that can only drop rows, and works on tokens."""
        layout = self.layout
        for conjunct in self.conjuncts:
            sides = _plain_sides(conjunct)
            if sides and conjunct.names <= layout.keys():
                return Select((layout[sides[0]], layout[sides[1]]), sides[2], self._after(conjunct))
        for conjunct in self.conjuncts:
            if isinstance(conjunct, AgeTest) and conjunct.names <= layout.keys():
                return self._age_test(conjunct)
        uses = Counter(chain(self.outputs, *[conjunct.names for conjunct in self.conjuncts]))
        wanted = {name for name, count in uses.items() if count > 1 and name not in layout}
        for conjunct in self.conjuncts:
            # A look-up whose new values nothing else uses need only find one match.
            if isinstance(conjunct, Lookup) and wanted.isdisjoint(conjunct.names):
                if most_orders:
                    make_direct(self.state, conjunct, layout, most_orders)
                operator = semijoin(Access(conjunct, layout, self.width), True, self._after(conjunct))
                return self._with_failed_rows(conjunct, operator)
            if isinstance(conjunct, Check) and conjunct.names <= layout.keys():
                return self._check(conjunct, most_orders)
        for conjunct in self.conjuncts:
            if isinstance(conjunct, Alternatives) and conjunct.names <= layout.keys():
                return self._union(conjunct, most_orders)
        return None

    def _union(self, conjunct: Alternatives, most_orders: int) -> Operator:
        from .alternatives import union

        operator = union(self, conjunct)
        for inner in operator.plans if most_orders else ():
            assert isinstance(inner, PlanNode)
            inner.add_orders(most_orders)
        return operator

    def instead(self, done: Conjunct, conjuncts: Sequence[Conjunct]) -> PlanNode:
        """The same point, with some conjuncts in the place of one."""
        return PlanNode(self.purpose, self.layout, self.width, (*conjuncts, *self._after(done).conjuncts))

    def unfactored(self, seed: Sequence[str], outputs: Sequence[str]) -> PlanNode:
        """The rest of the plan, from fewer columns."""
        purpose = self.purpose._replace(outputs=tuple(outputs), factors=False)
        return PlanNode(purpose, self.layout_of(seed), len(seed), self.conjuncts)

    def columns_among(self, names: frozenset[str]) -> list[str]:
        """A subplan's results go in a table, which needs a column. The rule's number is always bound."""
        return sorted(name for name in names if self.layout.get(name, -1) >= 0) or [RULE]

    def _age_test(self, test: AgeTest) -> Operator:
        """It also does the work of the premise's own look-up."""
        premise, conclusion = (
            tuple([self.layout[name] for name in each.arguments]) for each in (test.premise, test.conclusion)
        )
        told = None if test.allows_ties else self.state.relation(TOLD, len(premise) + 1).first
        return OlderThan(
            test.premise.relation.first,
            premise,
            test.conclusion.relation.first,
            conclusion,
            told,
            self._after(test)._after(test.premise),
        )

    def _check(self, conjunct: Check, most_orders: int) -> Operator:
        seen = {name: self.layout[name] for name in conjunct.names}
        if len(conjunct.conjuncts) == 1 and isinstance(first := conjunct.conjuncts[0], Lookup):
            if most_orders:
                make_direct(self.state, first, seen, most_orders)
            return semijoin(Access(first, seen, self.width), conjunct.wanted, self._after(conjunct))
        needs = self.columns_among(conjunct.names)
        inner = self.inner_plan(
            needs,
            conjunct.conjuncts,
            needs,
            needs if conjunct.can_fail else (),
        )
        if most_orders:
            inner.add_orders(most_orders)
        key, rest = (
            tuple([self.layout[name] for name in needs]),
            self._after_failure(conjunct) if conjunct.can_fail else None,
        )
        return SubplanCheck(inner, key, conjunct.wanted, self._after(conjunct), rest)

    def _calculation(self, eager: bool) -> Operator | None:
        """A comparison, assignment or aggregate. If `eager`, only one worth running before joins."""
        bound = self.layout.keys()
        ready = [
            (conjunct, new)
            for conjunct in self.conjuncts
            if isinstance(conjunct, Compute) and (new := binds(conjunct.subgoal, bound)) is not None
        ]
        for conjunct, new in sorted(ready, key=lambda each: len(each[1])):
            if not (eager and new) or any(
                new[0] in each.names for each in self.conjuncts if each is not conjunct
            ):
                return self._calculate(conjunct, new[0] if new else None)
        for tally in [conjunct for conjunct in self.conjuncts if isinstance(conjunct, Tally)]:
            grouped = all(name in bound for name in tally.totals.groups)
            if grouped and (not eager or self._leads_to_lookup(tally.result)):
                return self._tally(tally)
        return None

    def _tally(self, conjunct: Tally) -> Operator:
        from .computing import ReadTotal

        after = self._after(conjunct, {**self.layout, conjunct.result: self.width}, self.width + 1)
        if conjunct.result in self.layout:
            after = after.behind(Select((self.layout[conjunct.result], self.width), True, after))
        key = tuple([self.layout[name] for name in conjunct.totals.key])
        return ReadTotal(conjunct.totals, key, self.width, after, self._after_failure(conjunct))

    def _leads_to_lookup(self, result: str) -> bool:
        """Whether an aggregate's value is the only way into the look-ups that are left."""
        aliases = {result}.union(*[each.names for each in self.conjuncts if result in each.names])
        lookups = [each for each in self.conjuncts if isinstance(each, Lookup)]
        reached = any(not (each.names & aliases) <= self.layout.keys() for each in lookups)
        return reached and not self._connected(lookups)

    def _calculate(self, conjunct: Compute, target: str | None) -> Operator:
        from .computing import calculate, test_before

        # Giving a new value its token costs far more than working it out twice.
        for other in self.conjuncts if target is not None and not self.purpose.partial else ():
            if isinstance(other, Compute) and (
                test := test_before(conjunct.subgoal, other.subgoal, self.layout)
            ):
                return calculate(
                    self.state, test, None, self.layout, self._after(other), self._after_failure(None)
                )
        after = self._after(conjunct)
        if target is not None:
            after = self._after(conjunct, {**self.layout, target: self.width}, self.width + 1)
        return calculate(
            self.state, conjunct.subgoal, target, self.layout, after, self._after_failure(conjunct)
        )

    def _connected(self, lookups: list[_Source]) -> list[_Source]:
        bound = {name for name in self.layout if not is_constant(name)}
        return [lookup for lookup in lookups if not bound.isdisjoint(lookup.names)]

    def _next_lookups(self, only_connected: bool) -> list[Lookup]:
        lookups = [conjunct for conjunct in self.conjuncts if isinstance(conjunct, Lookup)]
        for lookup in lookups:
            if gives_one_row(lookup, self.layout):
                return [lookup]
        connected = self._connected(lookups) or ([] if only_connected else lookups)
        connected.sort(key=lambda lookup: sum(name not in self.layout for name in lookup.names))
        return connected[:_MOST_CHOICES]

    def join(self, lookup: Lookup) -> JoinOperator:
        access = Access(lookup, self.layout, self.width)
        return self._with_failed_rows(lookup, join(access, self.onward([lookup], list(access.found))))

    def onward(self, done: Sequence[Conjunct], found: Sequence[str]) -> Onward:
        """What follows a join that does the work of some conjuncts, and gives values to some names."""
        budget, rest = self.state.budget, tuple([each for each in self.conjuncts if each not in done])
        if not rest:
            return Onward(self.outputs, budget.join_rows(len(self.outputs)), False, None)
        live = self._live_in(rest)
        columns = [name for name, operand in self.layout.items() if operand >= 0]
        columns += dict.fromkeys(name for name in found if name not in self.layout)
        kept = tuple([name for name in columns if name in live])
        distinct = any(not is_constant(name) and name not in live for name in columns)
        most = budget.join_rows(len(kept)) // (1 + len(self.conjuncts) // 4)
        return Onward(kept, most, distinct, PlanNode(self.purpose, self.layout_of(kept), len(kept), rest))

    def inner_plan(
        self,
        seed: Sequence[str | None],
        conjuncts: Sequence[Conjunct],
        outputs: Sequence[str],
        witness: Sequence[str] = (),
        shortcuts: Sequence[Shortcut] = (),
    ) -> PlanNode:
        """Another plan, with the same constants."""
        return plan(self.state, self.layout_of([]), seed, conjuncts, outputs, witness, shortcuts)

    def _end(self) -> Operator:
        if self.conjuncts and not self.purpose.partial:
            raise RuleError("some condition needs a value that nothing gives it")
        return Project(tuple([self.layout[name] for name in self.outputs]))


def _names_needed(conjunct: Conjunct) -> frozenset[str]:
    if isinstance(conjunct, Lookup) and conjunct.if_failed:
        return conjunct.names.union(*[each.names for each in conjunct.if_failed])
    return conjunct.names


def _plain_sides(conjunct: Conjunct) -> tuple[str, str, bool] | None:
    """For `=` or `!=` between two names: the names, and whether it is `=`."""
    if isinstance(conjunct, Compute) and conjunct.subgoal.operator in ("=", "!="):
        left, right = conjunct.subgoal.left, conjunct.subgoal.right
        if isinstance(left, Var) and isinstance(right, Var):
            return left.name, right.name, conjunct.subgoal.operator == "="
    return None
