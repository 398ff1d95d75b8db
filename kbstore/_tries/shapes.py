"""A rule as a shape and its constants.

Rules that differ only in their words share one shape, and so one set of plans and tables. A shape
is nested arrays, in which variable k is the number k and constant k is the number -1 - k:

    shape       [kind, stages, [condition...], [[pattern, delete]...]]
    condition   ["match", pattern, ask] | ["not", pattern] | ["compare", operator, left, right]
                | ["aggregate", function, result, value or nil, [condition...]]
    expression  term | [function, expression...]
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, get_args

from .._arithmetic import AGGREGATES, COMPARISONS, takes
from .._sentences import Aggregate, Call, Compare, Conclusion, Condition, Expression, Kind, Match, Not, Rule
from .._terms import Term, Var, is_ground

Shape: TypeAlias = tuple[Any, ...]


class Splitter:
    """Takes sentences apart. It gathers their constants, and numbers their variables as they come.

    With `whole_groups`, a group that has no variable is one constant.
    """

    __slots__ = ("constants", "variables", "whole_groups")

    def __init__(self, whole_groups: bool = False) -> None:
        self.whole_groups = whole_groups
        self.constants: list[Term] = []
        self.variables: dict[str, int] = {}

    def rule(self, rule: Rule) -> Shape:
        conditions = self.conditions(rule.conditions)
        conclusions = tuple([(self._group(each.pattern), each.delete) for each in rule.conclusions])
        return rule.kind, rule.stages, conditions, conclusions

    def conditions(self, conditions: Sequence[Condition]) -> Shape:
        return tuple(map(self._condition, conditions))

    def _condition(self, condition: Condition) -> Shape:
        if isinstance(condition, Match):
            return "match", self._group(condition.pattern), condition.ask
        if isinstance(condition, Not):
            return "not", self._group(condition.pattern)
        if isinstance(condition, Compare):
            return "compare", condition.operator, *map(self._expression, (condition.left, condition.right))
        result = self._expression(condition.result)
        value = None if condition.value is None else self._expression(condition.value)
        return "aggregate", condition.function, result, value, self.conditions(condition.conditions)

    def _expression(self, expression: Expression) -> Any:
        if isinstance(expression, Call):
            return expression.function, *map(self._expression, expression.arguments)
        return self._group((expression,))[0]

    def _group(self, group: tuple[Term, ...]) -> Shape:
        constants, variables = self.constants, self.variables
        members: list[Any] = []
        for member in group:
            if isinstance(member, Var):
                members.append(variables.setdefault(member.name, len(variables)))
            elif isinstance(member, tuple) and not (self.whole_groups and is_ground(member)):
                members.append(self._group(member))
            else:
                members.append(~len(constants))
                constants.append(member)
        return tuple(members)


Leaf: TypeAlias = Callable[[int], Term]


def variable_name(number: int) -> str:
    """The name that plans know a variable or a constant of a shape by."""
    return f"${~number}" if number < 0 else str(number)


def as_variable(number: int) -> Var:
    return Var(variable_name(number))


def build_rule(shape: Shape, leaf: Leaf) -> Rule:
    """The rule of a shape, with `leaf` giving the term for each number."""
    kind, stages, conditions, conclusions = shape
    built = tuple([Conclusion(_build(pattern, leaf), delete) for pattern, delete in conclusions])
    return Rule(kind, build_conditions(conditions, leaf), built, stages=stages)


def build_conditions(conditions: Shape, leaf: Leaf) -> tuple[Condition, ...]:
    return tuple([_build_condition(condition, leaf) for condition in conditions])


def _build_condition(condition: Shape, leaf: Leaf) -> Condition:
    if condition[0] == "match":
        return Match(_build(condition[1], leaf), condition[2])
    if condition[0] == "not":
        return Not(_build(condition[1], leaf))
    if condition[0] == "compare":
        return Compare(condition[1], _build(condition[2], leaf), _build(condition[3], leaf))
    _, function, result, value, inner = condition
    summed = None if value is None else _build(value, leaf)
    return Aggregate(_build(result, leaf), function, summed, build_conditions(inner, leaf))


def _build(part: Any, leaf: Leaf) -> Any:
    if isinstance(part, int):
        return leaf(part)
    if part and isinstance(part[0], str):
        return Call(part[0], tuple([_build(each, leaf) for each in part[1:]]))
    return tuple([_build(member, leaf) for member in part])


def is_known(shape: Shape) -> bool:
    """Whether it has only the kinds, operators and functions of this release, each with its arguments."""
    return shape[0] in get_args(Kind) and all(map(_is_known_condition, shape[2]))


def _is_known_condition(condition: Shape) -> bool:
    if condition[0] == "compare":
        return condition[1] in COMPARISONS and all(map(_is_known_expression, condition[2:]))
    if condition[0] == "aggregate":
        return condition[1] in AGGREGATES and all(map(_is_known_condition, condition[4]))
    return condition[0] in ("match", "not")


def _is_known_expression(part: Any) -> bool:
    if isinstance(part, int) or not (part and isinstance(part[0], str)):
        return True
    return takes(part[0], len(part) - 1) and all(map(_is_known_expression, part[1:]))


def patterns_of(shape: Shape) -> tuple[list[Shape], list[Shape]]:
    """The patterns that a rule reads, in reading order, and those that it concludes."""
    read = [
        each[1]
        for condition in shape[2]
        for each in (condition[4] if condition[0] == "aggregate" else [condition])
        if each[0] != "compare"
    ]
    return read, [pattern for pattern, _ in shape[3]]
