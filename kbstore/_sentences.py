"""Sentences as every front end gives them to the engines: assertions, rules and directives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from ._errors import Place
from ._terms import Bindings, Fact, Pattern, Term, Var, substitute, variables


@dataclass(slots=True)
class Call:
    """An operator or function on its arguments. `-` with one argument negates."""

    function: str
    arguments: tuple[Expression, ...]


Expression: TypeAlias = "Term | Call"


@dataclass(slots=True)
class Match:
    """Some fact matches the pattern. With `ask`, a consultation may put it to the user."""

    pattern: Pattern
    ask: bool = False


@dataclass(slots=True)
class Not:
    """No fact matches the pattern."""

    pattern: Pattern


@dataclass(slots=True)
class Compare:
    """A comparison. `=` also binds a lone variable on either side that has no value yet."""

    operator: str
    left: Expression
    right: Expression


@dataclass(slots=True)
class Aggregate:
    """`result = function value { conditions }`. Only `count` has no value. Aggregates do not nest."""

    result: Term
    function: str
    value: Var | None
    conditions: tuple[Condition, ...]


Condition: TypeAlias = Match | Not | Compare | Aggregate
Kind: TypeAlias = Literal["forward", "backward", "action"]


class Conclusion(NamedTuple):
    pattern: Pattern
    delete: bool = False


@dataclass(slots=True)
class Rule:
    """A rule. `stages` has the index of each condition that stands right after a written inner arrow."""

    kind: Kind
    conditions: tuple[Condition, ...]
    conclusions: tuple[Conclusion, ...]
    name: str | None = None
    stages: tuple[int, ...] = ()
    certainty: float = 1
    place: Place | None = field(default=None, compare=False)


@dataclass(slots=True)
class Assertion:
    """A fact as written. It may hold variables: parameters fill them, and `retract` matches them."""

    pattern: Pattern
    certainty: float = 1
    place: Place | None = field(default=None, compare=False)


class Facts(NamedTuple):
    """Many certain facts at once, each in its one form and within the limits."""

    facts: list[Fact]


class Directive(NamedTuple):
    """What an export says besides sentences, in a comment of the form `#kb: NAME JSON`.

    `source "hr"`: the sentences that follow belong to this source.
    `index [4, false, [2, 0, 1, 3]]`: keep this path order, for facts (or groups) of this length.
    `fired true`: the action rules that follow have already fired for every match that holds.
    `grammar "..."`: the PEG in which the sentences are written.
    """

    name: str
    value: object
    place: Place | None = None


Sentence: TypeAlias = Assertion | Rule | Facts | Directive


def expression_variables(expression: Expression) -> Iterator[Var]:
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from expression_variables(argument)
    else:
        yield from variables(expression)


def operation_count(expression: Expression) -> int:
    """How many calls it makes and groups it builds."""
    if isinstance(expression, Call):
        return 1 + sum(map(operation_count, expression.arguments))
    return 1 + sum(map(operation_count, expression)) if isinstance(expression, tuple) else 0


def condition_variables(condition: Condition) -> Iterator[Var]:
    """Each occurrence of a variable in reading order, those in braces too."""
    if isinstance(condition, Match | Not):
        yield from variables(condition.pattern)
    elif isinstance(condition, Compare):
        yield from expression_variables(condition.left)
        yield from expression_variables(condition.right)
    else:
        yield from variables(condition.result)
        if condition.value is not None:
            yield condition.value
        for inner in condition.conditions:
            yield from condition_variables(inner)


def patterns_read(conditions: Iterable[Condition]) -> Iterator[Pattern]:
    """Every pattern in the conditions: plain, negated or in braces."""
    for condition in conditions:
        if isinstance(condition, Match | Not):
            yield condition.pattern
        elif isinstance(condition, Aggregate):
            yield from patterns_read(condition.conditions)


def map_condition(condition: Condition, change: Callable[[Term], Term]) -> Condition:
    """The condition with `change` applied to each member of a pattern and each operand, in reading order."""
    if isinstance(condition, Match):
        return Match(tuple(map(change, condition.pattern)), condition.ask)
    if isinstance(condition, Not):
        return Not(tuple(map(change, condition.pattern)))
    if isinstance(condition, Compare):
        return Compare(condition.operator, _map(condition.left, change), _map(condition.right, change))
    result = change(condition.result)
    value = None if condition.value is None else change(condition.value)
    inner = tuple([map_condition(each, change) for each in condition.conditions])
    if value is None or isinstance(value, Var):
        return Aggregate(result, condition.function, value, inner)
    fixed = Var("value ")
    return Aggregate(result, condition.function, fixed, (*inner, Compare("=", fixed, value)))


def map_rule(rule: Rule, change: Callable[[Term], Term]) -> Rule:
    conditions = tuple([map_condition(condition, change) for condition in rule.conditions])
    conclusions = tuple(
        [Conclusion(tuple(map(change, each.pattern)), each.delete) for each in rule.conclusions]
    )
    return replace(rule, conditions=conditions, conclusions=conclusions)


def fill_condition(condition: Condition, bindings: Bindings) -> Condition:
    return map_condition(condition, lambda term: substitute(term, bindings))


def fill_rule(rule: Rule, bindings: Bindings) -> Rule:
    return map_rule(rule, lambda term: substitute(term, bindings))


def _map(expression: Expression, change: Callable[[Term], Term]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.function, tuple([_map(each, change) for each in expression.arguments]))
    return change(expression)
