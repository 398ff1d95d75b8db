"""Conditions made ready to run, and the rules that a goal can use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from .._errors import Error, RuleError
from .._scopes import names, needed_names, outer_names
from .._sentences import (
    Aggregate,
    Call,
    Compare,
    Condition,
    Expression,
    Match,
    Not,
    Rule,
    condition_variables,
    patterns_read,
)
from .._terms import Bindings, Pattern, Term, Var, is_ground, variables
from .._unify import is_accidental, unify
from .covers import Covers
from .view import View

_MANY_RULES = 8
_NUMERIC = ("+", "-", "*", "/", "//", "%", "abs", "length", "count", "sum", "avg")


class Body:
    """The conditions of a rule, of a query or of a pair of braces."""

    def __init__(self, conditions: Sequence[Condition], given: Iterable[str], rule: Rule | None) -> None:
        self.conditions = conditions
        self.rule = rule
        self.outer = outer_names(conditions, given)
        self.everything = tuple(range(len(conditions)))
        # For each condition, the variables that it shares with the others.
        self.shared = [
            [name for name in names(condition_variables(each)) if name in self.outer] for each in conditions
        ]
        self.names = list(dict.fromkeys(name for shared in self.shared for name in shared))
        self.numeric = [name for each in conditions for name in _numeric_names(each)]
        self.makes_values = any(map(_makes_values, conditions))
        self.keeps_order = False
        # The next condition and those left after it, by the conditions left and the ground variables.
        self.choices: dict[tuple[tuple[int, ...], frozenset[str]], tuple[int, tuple[int, ...]]] = {}
        self._braces: dict[int, tuple[Body, list[str]]] = {}

    @classmethod
    def of(cls, rule: Rule) -> Body:
        concluded = [each.pattern for each in rule.conclusions]
        body = cls(rule.conditions, names(variables(tuple(concluded))), rule)
        body.makes_values |= any(map(builds_group, concluded))
        return body

    @classmethod
    def narrowing(cls, general: Pattern, goal: Pattern) -> Body:
        """A body that answers a goal by sifting the answers of a more general one."""
        body = cls((Match(general), Compare("=", general, goal)), (), None)
        body.keeps_order = True
        return body

    def braces(self, index: int) -> tuple[Body, list[str]]:
        """The body in an aggregate's braces, and the variables that form its groups."""
        if index not in self._braces:
            aggregate = self.conditions[index]
            assert isinstance(aggregate, Aggregate)
            group = needed_names(aggregate, self.outer)
            self._braces[index] = Body(aggregate.conditions, group, self.rule), group
        return self._braces[index]

    def named(self, error: Error) -> Error:
        """The error, saying which rule met it."""
        if self.rule is None:
            return error
        return type(error)(f"in rule {self.rule.name}: {error.cause}", error.place, error.hint)


class Use(NamedTuple):
    """A body at work for one goal. It is `accidental` if the conclusion and the goal share no word.

    With a `failure`, a condition has failed, and the others are run to see whether one rules the match out.
    """

    body: Body
    accidental: bool = False
    failure: Error | None = None

    def failed(self, error: Error) -> Use:
        return self if self.failure else self._replace(failure=error)

    def ignores(self, error: Error) -> bool:
        """A rule that fits the goal by accident, and cannot run, just gives nothing."""
        return self.accidental and isinstance(error, RuleError)


class Rulebook:
    """The rules of one kind (or of all), found through the store's trie of conclusions."""

    def __init__(self, view: View, kind: Literal["forward", "backward"] | None) -> None:
        self.view = view
        self._kind = kind
        self._covers = Covers(self._few_rules)
        self._bodies: dict[object, Body] = {}

    def body(self, rule: Rule) -> Body:
        # A rule that concludes a lone variable comes in several forms.
        key = rule.name, rule.conclusions, *patterns_read(rule.conditions)
        body = self._bodies.get(key)
        if body is None:
            body = self._bodies[key] = Body.of(rule)
        return body

    def uses(self, goal: Pattern) -> list[tuple[Use, dict[str, Term]]]:
        """Each way in which a rule concludes a canonical goal, with the bindings that it starts from."""
        found = []
        rules = self._covers.get(goal)
        for rule in self.view.rules_concluding(goal, self._kind) if rules is None else rules:
            for pattern, delete in rule.conclusions:
                bindings = None if delete else _entry(pattern, goal)
                if bindings is not None and _may_hold(body := self.body(rule), bindings):
                    found.append((Use(body, _by_accident(pattern, goal)), bindings))
        return found

    def _few_rules(self, pattern: Pattern) -> list[Rule] | None:
        if self._kind and self.view.count_rules_near(pattern, self._kind, _MANY_RULES) < _MANY_RULES:
            return self.view.rules_concluding(pattern, self._kind)
        return None


def builds_group(pattern: Pattern) -> bool:
    return tuple in map(type, pattern) and not is_ground(tuple([m for m in pattern if type(m) is tuple]))


def calculates(condition: Condition) -> bool:
    return isinstance(condition, Compare) and Call in (type(condition.left), type(condition.right))


def unbound_error(body: Body, index: int, ground: frozenset[str], view: View) -> RuleError:
    condition = body.conditions[index]
    needed = (
        needed_names(condition, body.outer) if isinstance(condition, Not | Aggregate) else body.shared[index]
    )
    missing = [Var(name) for name in needed if name not in ground]
    if isinstance(condition, Compare) and condition.operator == "=":
        missing = [var for var in missing if var not in (condition.left, condition.right)] or missing
    return RuleError(
        f"{missing[0]} has no value when `{view.syntax.condition_text(condition)}` needs one",
        hint=f"give it a value in the goal, or add a condition that matches {missing[0]}",
    )


def _entry(conclusion: Pattern, goal: Pattern) -> dict[str, Term] | None:
    """As `unify`, and quicker where the conclusion is words and distinct variables."""
    if len(conclusion) != len(goal):
        return None
    bindings: dict[str, Term] = {}
    for one, other in zip(conclusion, goal, strict=True):
        if type(one) is Var and one.name not in bindings:
            bindings[one.name] = other
        elif type(one) is Var or type(one) is tuple or type(other) is Var:
            return unify(conclusion, goal, {})
        elif one != other:
            return None
    return bindings


def _by_accident(conclusion: Pattern, goal: Pattern) -> bool:
    for one, other in zip(conclusion, goal, strict=True):
        if type(one) is str and one == other:
            return False
    return is_accidental(conclusion, goal)


def _may_hold(body: Body, bindings: Bindings) -> bool:
    """False if the goal has a word where the rule works out a number."""
    return {str, tuple}.isdisjoint(map(type, map(bindings.get, body.numeric)))


def _numeric_names(condition: Condition) -> Iterator[str]:
    if isinstance(condition, Aggregate):
        if isinstance(condition.result, Var) and condition.function in _NUMERIC:
            yield condition.result.name
    elif isinstance(condition, Compare) and condition.operator == "=":
        for one, other in (condition.left, condition.right), (condition.right, condition.left):
            if isinstance(one, Var) and isinstance(other, Call) and other.function in _NUMERIC:
                yield one.name


def _makes_values(condition: Condition) -> bool:
    if isinstance(condition, Match | Not):
        return False
    if isinstance(condition, Aggregate):
        return condition.function not in ("min", "max")
    return condition.operator == "=" and (_is_built(condition.left) or _is_built(condition.right))


def _is_built(expression: Expression) -> bool:
    return isinstance(expression, Call) or builds_group((expression,))
