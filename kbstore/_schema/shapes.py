"""A rule as a shape and its constants.

Rules that differ only in their words share one shape, and so one set of plans and tables. A shape
is nested arrays, in which variable k is the number k and constant k is the number -1 - k:

    shape       [kind, stages, [condition...], [[pattern, delete]...]]
    condition   ["match", pattern, ask] | ["not", pattern] | ["compare", operator, left, right]
                | ["aggregate", function, result, value or nil, [condition...]] | ["truth", call, negated]
                | ["absent" or "either" or "braced", [condition...]]
    expression  term | [function, expression...]
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any, TypeAlias, get_args

from .._language.functions import AGGREGATES, COMPARISONS, RECURSIVE, function_named
from .._language.sentences import (
    CONDITIONS,
    Aggregate,
    Braced,
    Call,
    Conclusion,
    Condition,
    Either,
    Expression,
    Kind,
    Match,
    Rule,
)
from .._language.terms import Term, Var, is_ground

Shape: TypeAlias = tuple[Any, ...]


class ShapeBuilder:
    """Makes the shape of a rule or query. It gathers the constants, and numbers the variables in order.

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
        if type(condition) is Match:  # nearly all are, and a load of many rules spends its time here
            return "match", self._group(condition.pattern), condition.ask
        parts = (self._part(holds, getattr(condition, name)) for name, holds in condition.parts.items())
        return condition.tag, *parts

    def _part(self, holds: str, part: Any) -> Any:
        if holds == "plain" or part is None:
            return part
        if holds == "conditions":
            return self.conditions(part)
        return self._group(part) if holds == "pattern" else self._expression(part)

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
    fields: dict[str, Any] = {}
    for name, holds, part in _parts(condition):
        if holds == "conditions":
            fields[name] = build_conditions(part, leaf)
        else:
            fields[name] = part if holds == "plain" or part is None else _build(part, leaf)
    return CONDITIONS[condition[0]](**fields)


def _parts(condition: Shape) -> list[tuple[str, str, Any]]:
    """The name of each of a stored condition's fields, what it holds, and its stored form."""
    return [
        (*kind, part)
        for kind, part in zip(CONDITIONS[condition[0]].parts.items(), condition[1:], strict=True)
    ]


def _every_part(conditions: Shape) -> Iterator[tuple[str, str, Any]]:
    for condition in conditions:
        for name, holds, part in _parts(condition):
            yield from _every_part(part) if holds == "conditions" else [(name, holds, part)]


def _build(part: Any, leaf: Leaf) -> Any:
    if isinstance(part, int):
        return leaf(part)
    if part and isinstance(part[0], str):
        return Call(part[0], tuple([_build(each, leaf) for each in part[1:]]))
    return tuple([_build(member, leaf) for member in part])


def is_known(shape: Shape) -> bool:
    """Whether it has only the kinds, operators and functions of this release, each with its arguments."""
    choices: dict[str, Container[object]] = {"operator": COMPARISONS, "function": AGGREGATES}
    try:
        return shape[0] in get_args(Kind) and all(
            _is_known_expression(part) if holds == "expression" else part in choices.get(name, [part])
            for name, holds, part in _every_part(shape[2])
        )
    except (KeyError, ValueError):
        return False


def _is_known_expression(part: Any) -> bool:
    if not (isinstance(part, tuple) and part and isinstance(part[0], str)):
        return True
    return function_named(part[0]).accepts(len(part) - 1) and all(map(_is_known_expression, part[1:]))


def patterns_of(shape: Shape) -> tuple[list[Shape], list[Shape]]:
    """The patterns that a rule reads, in reading order, and those that it concludes."""
    read = [part for _, holds, part in _every_part(shape[2]) if holds == "pattern"]
    return read, [pattern for pattern, _ in shape[3]]


def asks(shape: Shape) -> bool:
    """Whether one of its own conditions, or of their alternatives, is marked `ask`."""
    return shape[0] != "constraint" and any(map(_asks, shape[2]))


def _asks(condition: Shape) -> bool:
    if condition[0] in (Either.tag, Braced.tag):
        return any(map(_asks, condition[1]))
    return condition[0] == Match.tag and bool(condition[2])


def recurses(shape: Shape) -> bool:
    """Whether it has a recursive aggregate."""
    return any(each[0] == Aggregate.tag and each[1].startswith(RECURSIVE) for each in shape[2])
