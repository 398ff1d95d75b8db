"""The planner, which chooses the join order adaptively, for each batch.

A plan is a tree of nodes, grown as batches reach them. Tests run as soon as their variables have
values. Only look-ups that share a variable with what is bound may come next, so there is no cross
product that the rule does not call for. Where several may, each batch samples the tries and takes
the one with the fewest matches.

A row on which a calculation fails goes on through the conjuncts that are left, as far as they can run
without the failed value. Only if it gets to the end is it a failing match. So whether a rule fails does
not depend on the order of its joins.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from .._errors import RuleError
from .._kernel import Rows
from .._language.core import Equation, binds
from .._language.terms import Var
from .._schema.state import State
from .access import Layout, gives_one_row, make_direct
from .computing import Calculate, ReadTotal
from .conjuncts import RULE, Check, Compute, Conjunct, Lookup, Tally, is_constant
from .execution import Operator, Plan, Run
from .operators import Factored, JoinOperator, Project, Select, Semijoin, SubplanCheck

_MOST_CHOICES = 6
_FIRST_COUNT = 32
_ROWS_FOR_FACTORING = 200
# Each factoring runs a plan inside a plan, which takes stack.
_MOST_CONJUNCTS_FACTORED = 12
# Each order is another copy of all the facts of one length.
_MOST_ORDERS = 12
_MOST_NODES_ORDERED = 120
_FAILURE = "failure"


def plan(
    state: State,
    constants: Layout,
    seed: Sequence[str | None],
    conjuncts: Iterable[Conjunct],
    outputs: Sequence[str],
    witness: Sequence[str] = (),
) -> PlanNode:
    """A plan from rows whose columns are named by `seed`, to rows of `outputs`.

    A failing match is reported by those of the outputs that are in `witness`. Look-ups must give them.
    """
    layout = dict(constants)
    repeats: list[int] = []
    for column, name in enumerate(seed):
        if name is not None and layout.setdefault(name, column) != column and not is_constant(name):
            repeats += layout[name], column
    start = PlanNode(state, layout, len(seed), tuple(conjuncts), tuple(outputs), tuple(witness))
    return _selecting(tuple(repeats), start) if repeats else start


def _selecting(pairs: tuple[int, ...], after: PlanNode) -> PlanNode:
    node = PlanNode(after.state, after.layout, after.width, (), ())
    node.operator = Select(pairs, True, after)
    return node


class PlanNode(Plan):
    """A point in a plan: what the rows hold here, and the conjuncts that are left."""

    __slots__ = (
        "choices",
        "factored",
        "conjuncts",
        "layout",
        "outputs",
        "partial",
        "state",
        "width",
        "witness",
    )

    def __init__(
        self,
        state: State,
        layout: dict[str, int],
        width: int,
        conjuncts: tuple[Conjunct, ...],
        outputs: tuple[str, ...],
        witness: tuple[str, ...] = (),
        partial: bool = False,
    ) -> None:
        self.state, self.layout, self.width, self.conjuncts, self.outputs = (
            state,
            layout,
            width,
            conjuncts,
            outputs,
        )
        self.witness, self.partial = witness, partial
        """`partial` is set after a failed calculation: conjuncts that need its value are then skipped."""
        self.operator = None
        self.choices: list[JoinOperator] = []
        self.factored: Factored | None = None

    def choose(self, rows: Rows, run: Run) -> Operator:
        if not self.choices:
            self._grow(0)
            if self.operator:
                return self.operator
        if self.factored and len(rows) >= _ROWS_FOR_FACTORING and self.factored.pays(rows):
            return self.factored
        if len(self.choices) == 1:
            return self.choices[0]
        most = _FIRST_COUNT
        while True:
            # Counting stops near the smallest count, so it costs no more than the join that wins.
            counts = [
                each.access.table.fan_out(rows, each.access.key, run.constants, most) for each in self.choices
            ]
            if min(counts) < most:
                return self.choices[counts.index(min(counts))]
            most *= 8

    def add_orders(self, most: int = _MOST_ORDERS) -> None:
        """Add the path orders that make the plan's look-ups direct, the likeliest ways through it first."""
        waiting: list[Plan | None] = [self]
        for _ in range(_MOST_NODES_ORDERED):
            node = waiting.pop() if waiting else None
            if isinstance(node, PlanNode):
                if not (node.operator or node.choices):
                    node._grow(most)
                waiting += [
                    operator.next for operator in reversed([node.operator] if node.operator else node.choices)
                ]

    def _grow(self, most_orders: int) -> None:
        self._take_aliases()
        self.operator = self._test(most_orders) or self._calculation(eager=True)
        if self.operator:
            return
        lookups = self._next_lookups()
        if not lookups:
            self.operator = self._calculation(eager=False) or self._end()
            return
        for lookup in lookups if most_orders else ():
            make_direct(self.state, lookup, self.layout, most_orders)
        choices = [self._join(lookup) for lookup in lookups]
        self.factored = self._factor()
        if len(choices) == 1 and not self.factored:
            self.operator = choices[0]
        else:
            self.choices = choices

    def _factor(self) -> Factored | None:
        """The operator for rows that differ mostly in columns which no conjunct reads."""
        read = set().union(*[conjunct.names for conjunct in self.conjuncts]) | {RULE}
        columns = [name for name, operand in self.layout.items() if operand >= 0]
        keys = [name for name in columns if name in read]
        carried = [name for name in columns if name not in read and name in self.outputs]
        if not (keys and carried and 1 < len(self.conjuncts) <= _MOST_CONJUNCTS_FACTORED) or self.partial:
            return None
        if not set(carried).isdisjoint(self.witness):
            return None
        constants = {name: operand for name, operand in self.layout.items() if operand < 0}
        found = [*keys, *dict.fromkeys(name for name in self.outputs if name not in self.layout)]
        joined = {**constants, **{name: at for at, name in enumerate([*found, *keys, *carried])}}
        return Factored(
            plan(self.state, constants, keys, self.conjuncts, found, self.witness),
            tuple([self.layout[name] for name in keys]),
            tuple([self.layout[name] for name in carried]),
            tuple([joined[name] for name in self.outputs]),
        )

    def _after(
        self, conjunct: Conjunct, layout: dict[str, int] | None = None, width: int | None = None
    ) -> PlanNode:
        conjuncts = tuple([each for each in self.conjuncts if each is not conjunct])
        layout = self.layout if layout is None else layout
        width = self.width if width is None else width
        return PlanNode(self.state, layout, width, conjuncts, self.outputs, self.witness, self.partial)

    def _after_failure(self, conjunct: Conjunct) -> PlanNode:
        rest = self._after(conjunct, {**self.layout, _FAILURE: self.width}, self.width + 1)
        rest.outputs, rest.partial = (*self.witness, _FAILURE), True
        return rest

    def _live_after(self, conjunct: Conjunct) -> set[str]:
        return set(self.outputs).union(*[each.names for each in self.conjuncts if each is not conjunct])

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
        uses = Counter(chain(self.outputs, *[conjunct.names for conjunct in self.conjuncts]))
        wanted = {name for name, count in uses.items() if count > 1 and name not in layout}
        for conjunct in self.conjuncts:
            # A look-up whose new values nothing else uses need only find one match.
            if isinstance(conjunct, Lookup) and wanted.isdisjoint(conjunct.names):
                if most_orders:
                    make_direct(self.state, conjunct, layout, most_orders)
                return Semijoin(conjunct, layout, self.width, True, self._after(conjunct))
            if isinstance(conjunct, Check) and conjunct.names <= layout.keys():
                return self._check(conjunct, most_orders)
        return None

    def _check(self, conjunct: Check, most_orders: int) -> Operator:
        seen = {name: self.layout[name] for name in conjunct.names}
        if len(conjunct.lookups) == 1:
            if most_orders:
                make_direct(self.state, conjunct.lookups[0], seen, most_orders)
            return Semijoin(conjunct.lookups[0], seen, self.width, conjunct.wanted, self._after(conjunct))
        # The subplan's results go in a table, which needs a column. The rule's number is always bound.
        needs = sorted(conjunct.names) or [RULE]
        inner = plan(self.state, {}, needs, conjunct.lookups, needs)
        if most_orders:
            inner.add_orders(most_orders)
        key = tuple([self.layout[name] for name in needs])
        return SubplanCheck(inner, key, conjunct.wanted, self._after(conjunct))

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
        after = self._after(conjunct, {**self.layout, conjunct.result: self.width}, self.width + 1)
        if conjunct.result in self.layout:
            after = _selecting((self.layout[conjunct.result], self.width), after)
        key = tuple([self.layout[name] for name in conjunct.totals.key])
        return ReadTotal(conjunct.totals, key, self.width, after, self._after_failure(conjunct))

    def _leads_to_lookup(self, result: str) -> bool:
        """Whether an aggregate's value is the only way into the look-ups that are left."""
        aliases = {result}.union(*[each.names for each in self.conjuncts if result in each.names])
        lookups = [each for each in self.conjuncts if isinstance(each, Lookup)]
        reached = any(not (each.names & aliases) <= self.layout.keys() for each in lookups)
        return reached and not self._connected(lookups)

    def _calculate(self, conjunct: Compute, target: str | None) -> Operator:
        value = (
            dict(conjunct.subgoal.assignments())[target]
            if target and isinstance(conjunct.subgoal, Equation)
            else None
        )
        operator = Calculate(conjunct.subgoal, value, self.layout, self._after_failure(conjunct))
        if target is None:
            operator.next = self._after(conjunct)
        else:
            operator.next = self._after(conjunct, {**self.layout, target: self.width}, self.width + 1)
        return operator

    def _connected(self, lookups: list[Lookup]) -> list[Lookup]:
        bound = {name for name in self.layout if not is_constant(name)}
        return [lookup for lookup in lookups if not bound.isdisjoint(lookup.names)]

    def _next_lookups(self) -> list[Lookup]:
        lookups = [conjunct for conjunct in self.conjuncts if isinstance(conjunct, Lookup)]
        for lookup in lookups:
            if gives_one_row(lookup, self.layout):
                return [lookup]
        connected = self._connected(lookups) or lookups
        connected.sort(key=lambda lookup: sum(name not in self.layout for name in lookup.names))
        return connected[:_MOST_CHOICES]

    def _join(self, lookup: Lookup) -> JoinOperator:
        operator = JoinOperator(lookup, self.layout, self.width)
        budget = self.state.budget
        if len(self.conjuncts) == 1:
            operator.keep(self.outputs, budget.join_rows(len(self.outputs)), False, None)
            return operator
        live = self._live_after(lookup) | {RULE}
        columns = [name for name, operand in self.layout.items() if operand >= 0] + list(
            operator.access.found
        )
        kept = tuple([name for name in columns if name in live])
        layout = {name: operand for name, operand in self.layout.items() if operand < 0 and name in live}
        layout.update((name, column) for column, name in enumerate(kept))
        repeats = any(not is_constant(name) and name not in live for name in columns)
        most = budget.join_rows(len(kept)) // (1 + len(self.conjuncts) // 4)
        operator.keep(kept, most, repeats, self._after(lookup, layout, len(kept)))
        return operator

    def _end(self) -> Operator:
        if self.conjuncts and not self.partial:
            raise RuleError("some condition needs a value that nothing gives it")
        return Project(tuple([self.layout[name] for name in self.outputs]))


def _plain_sides(conjunct: Conjunct) -> tuple[str, str, bool] | None:
    """For `=` or `!=` between two names: the names, and whether it is `=`."""
    if isinstance(conjunct, Compute) and conjunct.subgoal.operator in ("=", "!="):
        left, right = conjunct.subgoal.left, conjunct.subgoal.right
        if isinstance(left, Var) and isinstance(right, Var):
            return left.name, right.name, conjunct.subgoal.operator == "="
    return None
