"""Which variables a condition needs and binds, and the refusal of rules that leave one unbound."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set

from ._errors import LimitError, RuleError
from ._sentences import (
    Aggregate,
    Compare,
    Condition,
    Match,
    Not,
    Rule,
    condition_variables,
    expression_variables,
)
from ._terms import MAX_CONDITIONS, Var, variables


def names(found: Iterable[Var]) -> list[str]:
    """The distinct names, in order of first appearance."""
    return list(dict.fromkeys(var.name for var in found))


def outer_names(conditions: Sequence[Condition], given: Iterable[str] = ()) -> set[str]:
    """The variables that hold across the conditions. Any other is local to its `not` or its braces."""
    outer = set(given)
    for condition in conditions:
        if isinstance(condition, Aggregate):
            outer.update(names(variables(condition.result)))
        elif not isinstance(condition, Not):
            outer.update(names(condition_variables(condition)))
    return outer


def needed_names(condition: Not | Aggregate, outer: Set[str]) -> list[str]:
    """The variables that must have values first. For an aggregate, they form its groups."""
    if isinstance(condition, Not):
        return [name for name in names(variables(condition.pattern)) if name in outer]
    inside = [var for inner in condition.conditions for var in condition_variables(inner)]
    return [name for name in names([*inside, *filter(None, [condition.value])]) if name in outer]


def binds(condition: Condition, bound: Set[str], outer: Set[str]) -> list[str] | None:
    """The variables that the condition gives values to, or None if it cannot run yet."""
    if isinstance(condition, Match):
        return [name for name in names(variables(condition.pattern)) if name not in bound]
    if isinstance(condition, Compare):
        left, right = (
            [name for name in names(expression_variables(side)) if name not in bound]
            for side in (condition.left, condition.right)
        )
        assigns = (isinstance(condition.left, Var) and not right) or (
            isinstance(condition.right, Var) and not left
        )
        return left + right if not (left or right) or (condition.operator == "=" and assigns) else None
    if any(name not in bound for name in needed_names(condition, outer)):
        return None
    if isinstance(condition, Not):
        return []
    return [name for name in names(variables(condition.result)) if name not in bound]


def bound_by(conditions: Sequence[Condition], given: Iterable[str], outer: Set[str]) -> set[str]:
    """Every variable that gets a value when the conditions run in some order."""
    bound, waiting = set(given), list(conditions)
    while True:
        stuck = []
        for condition in waiting:
            new = binds(condition, bound, outer)
            if new is None:
                stuck.append(condition)
            else:
                bound.update(new)
        if len(stuck) == len(waiting):
            return bound
        waiting = stuck


def answer_names(conditions: Sequence[Condition]) -> list[str]:
    """A query's columns: its named outer variables, in order of first appearance."""
    outer = outer_names(conditions)
    found = (var for condition in conditions for var in condition_variables(condition))
    return names(var for var in found if var.name in outer and not var.nameless)


def check_conditions(conditions: Sequence[Condition], given: Iterable[str] = ()) -> set[str]:
    """Refuse conditions that cannot run in any order. Returns the variables that they bind."""
    inner = sum(len(each.conditions) for each in conditions if isinstance(each, Aggregate))
    if len(conditions) + inner > MAX_CONDITIONS:
        raise LimitError(f"there are more than the limit of {MAX_CONDITIONS} conditions")
    given = set(given)
    outer = outer_names(conditions, given)
    bound = bound_by(conditions, given, outer)
    for condition in conditions:
        for var in condition_variables(condition):
            if var.name in outer and var.name not in bound:
                raise RuleError(
                    f"nothing gives {var} a value before it is needed",
                    hint=f"add a condition that matches {var}, outside any `not` or braces",
                )
        if isinstance(condition, Aggregate):
            inside = check_conditions(condition.conditions, needed_names(condition, outer))
            if condition.value is not None and condition.value.name not in inside:
                raise RuleError(f"no condition in the braces of {condition.function} binds {condition.value}")
    return bound


def check_rule(rule: Rule) -> None:
    """Refuse an unsafe rule. A backward rule may leave the variables of its conclusions to the goal."""
    concluded = [var for conclusion in rule.conclusions for var in variables(conclusion.pattern)]
    try:
        if rule.kind == "backward":
            check_conditions(rule.conditions, names(concluded))
            return
        bound = check_conditions(rule.conditions)
    except (RuleError, LimitError) as error:
        raise error._at(rule.place) from None
    for var in concluded:
        if var.name not in bound:
            raise RuleError(
                f"the conclusion uses {var}, which no condition binds",
                rule.place,
                f"match {var} in a condition, outside any `not` or braces; or write a backward rule (`<-`)",
            )
