"""The safety check (range restriction): conditions must have an order that gives every variable a value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .._errors import LimitError, Place, RuleError
from .core import Aggregation, Body, Disjunction, bodies_in
from .functions import function_named
from .lowering import given_by_goal, lower_rule
from .sentences import Condition, Rule, calls_made, condition_count
from .terms import MAX_BRACES, MAX_CONDITIONS, Var, too_many_braces, too_many_conditions, variables

if TYPE_CHECKING:
    from .evaluation import Calculator


def check_body(body: Body, given: Iterable[str] = (), depth: int = 0) -> set[str]:
    """Refuse conditions that cannot run in any order. Returns the variables that they bind."""
    if sum(map(condition_count, body.written)) > MAX_CONDITIONS:
        raise too_many_conditions()
    if depth > MAX_BRACES:
        raise too_many_braces()
    bound = body.bound_by(given)
    for subgoal in body.subgoals:
        if isinstance(subgoal, Disjunction):
            _check_branches(subgoal, bound)
    for subgoal in body.subgoals:
        for var in (Var(name) for name in subgoal.names if name not in bound):
            raise RuleError(
                f"nothing gives {var} a value before it is needed",
                hint=f"add a condition that matches {var}, outside any `not` or braces",
            )
        for inner in bodies_in(subgoal):
            inside = check_body(
                inner, subgoal.groups if isinstance(subgoal, Aggregation) else subgoal.names, depth + 1
            )
            if (
                isinstance(subgoal, Aggregation)
                and subgoal.value is not None
                and subgoal.value.name not in inside
            ):
                raise RuleError(f"no condition in the braces of {subgoal.function} binds {subgoal.value}")
            if any(isinstance(each, Aggregation) and each.is_recursive for each in inner.subgoals):
                raise RuleError(
                    "a recursive aggregate cannot stand inside braces", hint="give it a rule of its own"
                )
    return bound


def _check_branches(either: Disjunction, bound: set[str]) -> None:
    for branch in either.branches:
        for name in (name for name in either.names if name not in bound and name not in branch.names):
            raise RuleError(
                f"{Var(name)} is used outside the alternatives, but gets no value in one of them",
                hint=f"match {Var(name)} in every alternative, or outside the braces",
            )


def check_calls(conditions: Sequence[Condition], calculator: Calculator, place: Place | None) -> None:
    """Refuse a missing function or a bad regular expression at once, and not when a fact meets it."""
    try:
        for call in calls_made(conditions):
            caller, at = calculator.caller(call.function), function_named(call.function).regex_at
            if at is not None and isinstance(regex := call.arguments[at], str):
                caller(["", regex])
    except RuleError as error:
        raise error._at(place) from None


def check_rule(rule: Rule) -> None:
    try:
        bound = check_body(lower_rule(rule), given_by_goal(rule))
    except (RuleError, LimitError) as error:
        raise error._at(rule.place) from None
    for var in variables(tuple([each.pattern for each in rule.conclusions])):
        if var.name not in bound:
            raise RuleError(
                f"the conclusion uses {var}, which no condition binds",
                rule.place,
                f"match {var} in a condition, outside any `not` or braces, or in every alternative",
            )
