"""Solving one condition at a time, for why-not and consultation, which choose their own order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import assert_never

from .._language.core import Absence, Aggregation, Body, Comparison, Disjunction, Equation, Negative, Positive
from .._language.terms import Bindings, Pattern
from .._language.unify import unify
from .comparing import compared
from .goals import goal_of, instance
from .search import Search
from .tables import extended


def solutions(search: Search, body: Body, index: int, bindings: Bindings) -> Iterator[Bindings]:
    """Each way in which a subgoal that can run holds, lazily."""
    match subgoal := body.subgoals[index]:
        case Positive():
            goal, unknown = goal_of(subgoal.pattern, bindings)
            yield from extended(bindings, unknown, search.matches(goal), True)
        case Negative():
            if first_match(search, goal_of(subgoal.pattern, bindings)[0]) is None:
                yield bindings
        case Comparison() | Equation():
            yield from compared(search.view.calculator, subgoal, bindings)
        case Absence():
            if next(search.nested_answers(subgoal, bindings)[1], None) is None:
                yield bindings
        case Disjunction():
            yield from extended(bindings, *search.nested_answers(subgoal, bindings), True)
        case Aggregation():
            total = search.total(subgoal, bindings)
            if total is not None and (found := unify(subgoal.result, total, bindings)) is not None:
                yield found
        case _:
            assert_never(subgoal)


def first_match(search: Search, goal: Pattern) -> Pattern | None:
    """Some fact that matches a goal in canonical form."""
    answer = next(search.matches(goal), None)
    return None if answer is None else instance(goal, answer)
