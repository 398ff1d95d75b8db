"""The rules that a goal can use, each as a body with the bindings that the goal gives it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from .._errors import Error, RuleError, reworded
from .._language.core import Body
from .._language.lowering import lower_rule
from .._language.sentences import Rule, patterns_read
from .._language.terms import Bindings, Pattern, Term, Var
from .._language.unify import is_accidental, unify
from .lookup_cache import LookupCache
from .view import StoreView

_MANY_RULES = 8


def in_rule(error: Error, body: Body) -> Error:
    """The error, saying which rule met it."""
    if body.rule is None:
        return error
    return reworded(error, type(error), f"in rule {body.rule.label}: {error.cause}")


class Use(NamedTuple):
    """A body being run for one goal. It is `accidental` if the conclusion and the goal share no word.

    With a `failure`, a condition has failed, and the others are run to see whether one rules the match out.
    """

    body: Body
    accidental: bool = False
    failure: Error | None = None
    keeps_order: bool = False

    def failed(self, error: Error) -> Use:
        return self if self.failure else self._replace(failure=error)

    def ignores(self, error: Error) -> bool:
        """A rule that fits the goal by accident, and cannot run, just gives nothing."""
        return self.accidental and isinstance(error, RuleError)


class RuleFinder:
    """The rules of one kind (or of all), found through the store's trie of conclusions."""

    def __init__(self, view: StoreView, kind: Literal["forward", "backward"] | None) -> None:
        self.view = view
        self._kind = kind
        self._cached = LookupCache(self._few_rules)
        self._bodies: dict[object, Body] = {}

    def body(self, rule: Rule) -> Body:
        # A rule that concludes a lone variable comes in several forms.
        key = rule.name, rule.conclusions, *patterns_read(rule.conditions)
        body = self._bodies.get(key)
        if body is None:
            body = self._bodies[key] = lower_rule(rule)
        return body

    def uses(self, goal: Pattern) -> list[tuple[Use, dict[str, Term]]]:
        """Each way in which a rule concludes a canonical goal, with the bindings that it starts from."""
        found = []
        rules = self._cached.get(goal)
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
