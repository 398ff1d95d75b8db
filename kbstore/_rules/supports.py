"""The plans that lead back from facts that fit a conclusion, to the matches that give them.

Each takes the premises that are `aged`: those slots whose facts must be older than the conclusion.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from itertools import islice, product
from typing import NamedTuple

from .._language.core import Aggregation, Body, Disjunction, Equation, Subgoal, bodies_in
from .._language.terms import Var
from .._query.conjuncts import AgeTest, Alternatives, Compute, Conjunct, Lookup, Tally
from .._query.planner import PlanNode
from .program import Program

_MOST_BRANCHES = 16


class WayBack(NamedTuple):
    """A plan that gives a conclusion and its aged premises, end to end; and the length of each."""

    plan: PlanNode
    lengths: tuple[int, ...]


def supports(
    program: Program, slot: int, wide: bool, aged: frozenset[int] = frozenset(), *, allows_ties: bool = False
) -> PlanNode:
    """To those of the facts that the rule gives."""

    def make() -> PlanNode:
        fact, *groups = program.translator.lookups(program.slots[slot].pattern)
        conjuncts = [*groups, *_older(program, program.body, _subgoals_to(program, aged), fact, allows_ties)]
        shortcuts = program.indexes.from_conclusions
        return program.plan_from_facts(fact.arguments, conjuncts, fact.arguments, wide, shortcuts)

    return program.cached(("supports", slot, wide, aged, allows_ties), make)


def ways_back(program: Program, slot: int, wide: bool, aged: frozenset[int]) -> list[WayBack] | None:
    """A plan for each choice among the alternatives that hold aged premises; None if there are too many."""

    def make() -> list[WayBack] | None:
        fact, *groups = program.translator.lookups(program.slots[slot].pattern)
        choices = list(
            islice(_choices(program, program.body, _subgoals_to(program, aged)), _MOST_BRANCHES + 1)
        )
        ways = []
        for conjuncts, premises in choices:
            outputs = [name for each in (fact, *premises) for name in each.arguments]
            shortcuts = program.indexes.from_conclusions
            plan = program.plan_from_facts(fact.arguments, [*groups, *conjuncts], outputs, wide, shortcuts)
            ways.append(WayBack(plan, tuple([len(each.arguments) for each in (fact, *premises)])))
        return ways if len(ways) <= _MOST_BRANCHES else None

    return program.cached(("ways back", slot, wide, aged), make)


def _subgoals_to(program: Program, slots: Set[int]) -> set[Subgoal]:
    return {subgoal for each in slots for _, subgoal in program.slots[each].trail}


def _older(
    program: Program, body: Body, aged: set[Subgoal], fact: Lookup, allows_ties: bool
) -> list[Conjunct]:
    """A body's conjuncts, with a test of age for each pattern in `aged`, which has their braces too."""
    conjuncts: list[Conjunct] = []
    for subgoal in body.subgoals:
        first, *_ = own = program.translator.of[subgoal]
        if subgoal not in aged:
            conjuncts += own
            continue
        branches = [_older(program, each, aged, fact, allows_ties) for each in bodies_in(subgoal)]
        if isinstance(first, Lookup):
            conjuncts += [*own, AgeTest(first, fact, allows_ties)]
        elif isinstance(subgoal, Disjunction):
            conjuncts.append(program.translator.alternatives(subgoal, branches, fact.names))
        else:
            # Some member that is older has the best value, or else the group is pinned.
            assert isinstance(subgoal, Aggregation) and isinstance(first, Tally)
            grouping = program.translator.groupings[subgoal]
            is_pinned = Lookup(program.pins(grouping), grouping.key)
            ways: list[list[Conjunct]] = [[*branches[0], _is_best(subgoal, first)], [is_pinned]]
            needs = frozenset({*subgoal.groups, first.result, *fact.names})
            conjuncts += [*own, Alternatives(ways, needs, needs.issubset, can_fail=False)]
    return conjuncts


def _choices(
    program: Program, body: Body, aged: set[Subgoal]
) -> Iterator[tuple[list[Conjunct], list[Lookup]]]:
    """A body's conjuncts and its aged premises, for each choice among its aged alternatives."""
    options: list[list[tuple[list[Conjunct], list[Lookup]]]] = []
    for subgoal in body.subgoals:
        first, *_ = own = program.translator.of[subgoal]
        inner = (each for branch in bodies_in(subgoal) for each in _choices(program, branch, aged))
        if subgoal not in aged or isinstance(first, Lookup):
            options.append([(own, [first] if subgoal in aged and isinstance(first, Lookup) else [])])
            continue
        besides: list[Conjunct] = []
        if isinstance(subgoal, Aggregation) and isinstance(first, Tally):
            besides = [*own, _is_best(subgoal, first)]
        options.append([([*besides, *c], premises) for c, premises in islice(inner, _MOST_BRANCHES + 1)])
    for choice in product(*options):
        yield (
            [c for conjuncts, _ in choice for c in conjuncts],
            [p for _, premises in choice for p in premises],
        )


def _is_best(subgoal: Aggregation, tally: Tally) -> Compute:
    assert subgoal.value is not None
    return Compute(Equation(subgoal.value, Var(tally.result)))
