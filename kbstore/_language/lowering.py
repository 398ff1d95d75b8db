"""The one pass from the syntax tree to the core. It settles the scope of each variable as it goes.

New syntax is rewritten here into subgoals that the engines already know.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import assert_never

from .core import (
    Absence,
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Negative,
    Positive,
    Predicate,
    Subgoal,
)
from .sentences import (
    Absent,
    Aggregate,
    Braced,
    Compare,
    Condition,
    Either,
    Match,
    Not,
    Rule,
    Truth,
    condition_variables,
)
from .terms import Var, names, variables


def lower(
    conditions: Sequence[Condition],
    given: Iterable[str] = (),
    constants: Set[str] = frozenset(),
    rule: Rule | None = None,
) -> Body:
    """`given` variables have their values from outside, and so do `constants`."""
    outer = {*given, *constants, *[var.name for each in conditions for var in _outer_variables(each)]}
    for either in (each for each in conditions if isinstance(each, Either)):
        elsewhere = {
            var.name for each in conditions if each is not either for var in condition_variables(each)
        }
        outer |= elsewhere.intersection(_open_names(either))
    subgoals = [_subgoal(each, outer, constants, rule) for each in conditions]
    return Body(subgoals, conditions, outer, constants, rule)


def lower_rule(rule: Rule, constants: Set[str] = frozenset()) -> Body:
    return lower(rule.conditions, given_by_goal(rule), constants, rule)


def given_by_goal(rule: Rule) -> list[str]:
    """A backward rule may leave the variables of its conclusions to the goal."""
    patterns = [each.pattern for each in rule.conclusions] if rule.kind == "backward" else []
    return names(variables(tuple(patterns)))


def _outer_variables(condition: Condition) -> Iterator[Var]:
    match condition:
        case Match() | Compare() | Truth():
            return condition_variables(condition)
        case Not() | Absent():
            return iter(())
        case Aggregate():
            return variables(condition.result)
        case Braced():
            return (var for each in condition.conditions for var in _outer_variables(each))
        case Either():
            return iter(set.intersection(*[set(_outer_variables(each)) for each in condition.conditions]))
        case _:
            assert_never(condition)


def _open_names(condition: Condition) -> set[str]:
    """The variables that some alternative may give a value to."""
    if isinstance(condition, Either | Braced):
        return set().union(*map(_open_names, condition.conditions))
    return {var.name for var in _outer_variables(condition)}


def _subgoal(condition: Condition, outer: Set[str], constants: Set[str], rule: Rule | None) -> Subgoal:
    match condition:
        case Match():
            return Positive(condition.pattern, condition.ask)
        case Not():
            return Negative(condition.pattern, _among(variables(condition.pattern), outer))
        case Absent(conditions=[Match(pattern, False)]):
            return Negative(pattern, _among(variables(pattern), outer))
        case Absent():
            shared = _among(condition_variables(condition), outer)
            return Absence(lower(condition.conditions, shared, constants, rule), shared)
        case Braced() | Either():
            shared = _among(condition_variables(condition), outer)
            branches = condition.conditions if isinstance(condition, Either) else [condition]
            inner = [each.conditions if isinstance(each, Braced) else (each,) for each in branches]
            return Disjunction([lower(each, shared, constants, rule) for each in inner], shared)
        case Compare(operator="="):
            return Equation(condition.left, condition.right)
        case Compare():
            return Comparison(condition.operator, condition.left, condition.right)
        case Truth():
            return Predicate(condition.call, condition.negated)
        case Aggregate():
            inside = [var for each in condition.conditions for var in condition_variables(each)]
            value = [] if condition.value is None else [condition.value]
            groups = _among([*inside, *value], outer)
            body = lower(condition.conditions, groups, constants, rule)
            shared = _among(condition_variables(condition), outer)
            return Aggregation(condition.result, condition.function, condition.value, body, groups, shared)
        case _:
            assert_never(condition)


def _among(found: Iterable[Var], outer: Set[str]) -> list[str]:
    return [name for name in names(found) if name in outer]
