"""The check that a recursive `min` or `max` has one meaning: on its cycle, no better value gives a worse one.

It follows each such value through the rules of the cycle, with its *trend*: which way it moves as the group's
value gets better. It may be compared only in a way that stays true, and must come back with the same trend.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

from .._errors import RuleError
from .._language.core import (
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Negative,
    Positive,
    Predicate,
    Subgoal,
    bodies_in,
)
from .._language.lowering import lower_rule
from .._language.sentences import Call, Expression, Rule
from .._language.terms import Pattern, Term, Var, variables
from .._language.unify import overlap_as_written

RISES, FALLS, EITHER_WAY = 1, -1, 0
Trends: TypeAlias = dict[str, int]
"""A variable that is absent does not depend on the value."""
Carriers: TypeAlias = dict[tuple[Pattern, int], int]
"""The trend at each place of a conclusion that has one."""
TrueOverlaps: TypeAlias = set[tuple[Pattern, Pattern]]
"""The conclusion and the condition of each accidental overlap that has come true."""

_KEEP_TREND = {"+", "min", "max", "math.floor", "math.ceil", "math.exp", "time.add_days", "time.add_seconds"}
_KEEP_FIRST = {"math.round", "time.add_months"}
_NEVER_NEGATIVE = {"abs", "length", "math.sqrt", "math.exp"}
_HINT = (
    "on the cycle, only add to the value, take a `min` or `max` with it, bound it on its worse side, "
    "or multiply "
    "it by what a condition such as `?p >= 0` shows is not negative"
)


def check_cycle(written: list[Rule], overlaps: TrueOverlaps) -> None:
    carriers: Carriers = {}
    before = None
    while carriers != before:
        before = dict(carriers)
        for rule in written:
            try:
                trends = _Flow(lower_rule(rule), before, overlaps).checked({})
            except _Worsens as worsens:
                cause = (
                    f"in rule {rule.label}, a better value of a recursive `min` or `max` could give "
                    f"a worse one"
                )
                raise RuleError(f"{cause}: {worsens}", rule.place, _HINT) from None
            for pattern, _ in rule.conclusions:
                for at, member in enumerate(pattern):
                    trend = _combined([_trend_of_term(member, trends), carriers.get((pattern, at))])
                    if trend is not None:
                        carriers[pattern, at] = trend


class _Worsens(Exception):
    pass


class _Flow:
    """The trends of the variables of one body."""

    def __init__(self, body: Body, carriers: Carriers, overlaps: TrueOverlaps) -> None:
        self._body = body
        self._carriers = carriers
        self._overlaps = overlaps

    def checked(self, given: Trends) -> Trends:
        trends, subgoals = dict(given), self._body.subgoals
        # Each pass takes the trends at least one subgoal further, whatever their order.
        defined: dict[str, object] = {}
        for subgoal in [*subgoals] * len(subgoals):
            for name, trend in self._given_by(subgoal, trends):
                if name not in given and defined.setdefault(name, subgoal) is subgoal:
                    trends[name] = trend
        for subgoal in subgoals:
            self._check(subgoal, trends, {name for name, source in defined.items() if source is subgoal})
        return trends

    def _given_by(self, subgoal: Subgoal, trends: Trends) -> Iterator[tuple[str, int]]:
        if isinstance(subgoal, Positive):
            yield from self._carried(subgoal.pattern)
        elif isinstance(subgoal, Equation):
            for name, value in subgoal.assignments():
                if (trend := self._trend(value, trends)) is not None:
                    yield name, trend
                    return
        elif isinstance(subgoal, Disjunction):
            inner = self._inside(subgoal, trends)
            for name in subgoal.names:
                if (trend := _combined([each.get(name) for each in inner])) is not None:
                    yield name, trend
        elif isinstance(subgoal, Aggregation) and (subgoal.seeks_best or self._inside(subgoal, {})[0]):
            own = (FALLS if subgoal.function == "min" else RISES) if subgoal.seeks_best else EITHER_WAY
            yield from (
                (var.name, own if var is subgoal.result else EITHER_WAY) for var in variables(subgoal.result)
            )

    def _inside(self, subgoal: Disjunction | Aggregation, trends: Trends) -> list[Trends]:
        """Each branch starts from the trends of the values that it needs."""
        return [
            _Flow(body, self._carriers, self._overlaps).checked(
                {
                    name: trend
                    for name, trend in trends.items()
                    if name in subgoal.names and name not in _given_in(body)
                }
            )
            for body in bodies_in(subgoal)
        ]

    def _carried(self, pattern: Pattern) -> Iterator[tuple[str, int]]:
        found: dict[str, list[int | None]] = {}
        for (conclusion, at), trend in self._carriers.items():
            if overlap_as_written(conclusion, pattern) or (conclusion, pattern) in self._overlaps:
                # A conclusion that is a lone variable may carry the value to any place.
                member = pattern[at] if len(conclusion) == len(pattern) else ((), *pattern)
                for var in variables(member):
                    is_first = var is member or (isinstance(member, tuple) and var is member[0])
                    found.setdefault(var.name, []).append(trend if is_first else EITHER_WAY)
                if not any(variables(member)):
                    raise _Worsens("a pattern matches just one of its values")
        return ((name, _combined(trends) or EITHER_WAY) for name, trends in found.items())

    def _check(self, subgoal: Subgoal, trends: Trends, own: set[str]) -> None:
        moving = [Var(name) for name in subgoal.names if name in trends and name not in own]
        if isinstance(subgoal, Aggregation):
            value = self._inside(subgoal, {})[0].get(subgoal.value.name if subgoal.value else "")
            if subgoal.seeks_best and value not in (None, FALLS if subgoal.function == "min" else RISES):
                raise _Worsens(
                    f"{subgoal.value} may come back to its {subgoal.function} moving the other way"
                )
            # To match the best value in a pattern too only picks out the facts that have it.
            moving = [var for var in moving if var.name in subgoal.groups or not subgoal.seeks_best]
        elif isinstance(subgoal, Positive):
            results = [
                each.result
                for each in self._body.subgoals
                if isinstance(each, Aggregation) and each.seeks_best
            ]
            carried = dict(self._carried(subgoal.pattern))
            moving = [var for var in moving if not (var in results and var.name in carried)]
            moving += [Var(name) for name in own if [*variables(subgoal.pattern)].count(Var(name)) > 1]
        elif isinstance(subgoal, Disjunction):
            self._inside(subgoal, trends)
            moving = [var for var in moving if any(var.name in _given_in(each) for each in subgoal.branches)]
        elif isinstance(subgoal, Equation):
            moving = [] if own else moving
        elif isinstance(subgoal, Predicate):
            moving = [] if isinstance(subgoal.left, Call) and ".is_" in subgoal.left.function else moving
        elif isinstance(subgoal, Comparison) and subgoal.is_ordering:
            gap = _combined([self._trend(subgoal.left, trends), _turned(self._trend(subgoal.right, trends))])
            moving = [] if gap in (None, FALLS if subgoal.operator[0] == "<" else RISES) else moving
        elif isinstance(subgoal, Negative):
            moving += [Var(name) for name, _ in self._carried(subgoal.pattern) if name in subgoal.names]
        else:
            moving += [
                Var(name)
                for body in bodies_in(subgoal)
                for name in _Flow(body, self._carriers, self._overlaps).checked({})
                if not Var(name).nameless
            ]
        if moving:
            raise _Worsens(f"a condition may hold for one value of {moving[0]}, and not for a better one")

    def _trend(self, expression: Expression, trends: Trends) -> int | None:
        if not isinstance(expression, Call):
            return _trend_of_term(expression, trends)
        name, arguments = expression.function, expression.arguments
        first, *others = inner = [self._trend(each, trends) for each in arguments] or [None]
        if name in _KEEP_TREND or all(each is None for each in inner):
            return _combined(inner)
        if name == "-":
            return _combined([first, _turned(others[0])]) if others else _turned(first)
        if name in ("*", "/", "//") and others == [None]:
            return (first or 0) * self._sign(arguments[1])
        if name == "*" and first is None:
            return (others[0] or 0) * self._sign(arguments[0])
        is_first_member = name == "list.at" and arguments[1] == 0
        return (
            first
            if (name in _KEEP_FIRST or is_first_member) and all(each is None for each in others)
            else EITHER_WAY
        )

    def _sign(self, expression: Expression) -> int:
        """1 if it is never negative, -1 if it is never positive, and 0 if that is not known."""
        if isinstance(expression, int | float):
            return 1 if expression >= 0 else -1
        if isinstance(expression, Call):
            signs = set(map(self._sign, expression.arguments))
            return int(
                expression.function in _NEVER_NEGATIVE
                or (expression.function in ("+", "*", "/") and signs == {1})
            )
        for test in self._body.subgoals:
            if isinstance(test, Comparison) and test.is_ordering and expression in (test.left, test.right):
                is_left = test.left == expression
                other, is_above = test.right if is_left else test.left, (test.operator[0] == ">") == is_left
                if isinstance(other, int | float) and (other >= 0 if is_above else other <= 0):
                    return 1 if is_above else -1
        return 0


def _given_in(body: Body) -> set[str]:
    """The variables that it can give values to, if it has all the others."""
    return {name for name in body.names if name in body.bound_by(body.outer - {name})}


def _trend_of_term(term: Term, trends: Trends) -> int | None:
    return _combined([trends.get(var.name) for var in variables(term)])


def _combined(trends: list[int | None]) -> int | None:
    known = set(trends) - {None}
    return None if not known else known.pop() if len(known) == 1 else EITHER_WAY


def _turned(trend: int | None) -> int | None:
    return trend and -trend
