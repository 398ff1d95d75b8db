"""The safety check (range restriction): conditions must have an order that gives every variable a value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .._errors import LimitError, Place, RuleError
from .core import Aggregation, Body
from .functions import function_named
from .lowering import given_by_goal, lower_rule
from .sentences import Condition, Rule, calls_made, condition_count
from .terms import MAX_CONDITIONS, Var, too_many_conditions, variables

if TYPE_CHECKING:
    from .evaluation import Calculator


def check_body(body: Body, given: Iterable[str] = ()) -> set[str]:
    """Refuse conditions that cannot run in any order. Returns the variables that they bind."""
    if sum(map(condition_count, body.written)) > MAX_CONDITIONS:
        raise too_many_conditions()
    bound = body.bound_by(given)
    for subgoal in body.subgoals:
        for var in (Var(name) for name in subgoal.names if name not in bound):
            raise RuleError(
                f"nothing gives {var} a value before it is needed",
                hint=f"add a condition that matches {var}, outside any `not` or braces",
            )
        if isinstance(subgoal, Aggregation):
            inside = check_body(subgoal.body, subgoal.groups)
            if subgoal.value is not None and subgoal.value.name not in inside:
                raise RuleError(f"no condition in the braces of {subgoal.function} binds {subgoal.value}")
    return bound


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
                f"match {var} in a condition, outside any `not` or braces; or write a backward rule (`<-`)",
            )
