"""Which condition of a body runs next in a search.

The written order stands unless a change is both safe and better. A goal is *plain* if only stored facts
answer it, and rules that calculate nothing and need no value from the goal. It then ends and cannot fail,
whatever is bound, so its pattern may move forward. Arithmetic, negation of derived goals and aggregates
wait for the plain patterns that share their inputs, since those may rule out values on which they would
fail.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._errors import RuleError
from .._language.core import (
    Aggregation,
    Body,
    Comparison,
    Equation,
    Negative,
    Positive,
    Subgoal,
    binds,
    bodies_in,
)
from .._language.terms import Bindings, Pattern, Var
from .goals import canonical, ground_names
from .rule_finder import RuleFinder

# Past this many patterns, rules are not looked into further, and keep their written order.
_MOST_INSPECTED = 64


def can_run(subgoal: Subgoal, ground: frozenset[str]) -> bool:
    """An equation that calls no function is solved by unification, whatever has a value."""
    return (isinstance(subgoal, Equation) and not subgoal.calls_a_function) or binds(
        subgoal, ground
    ) is not None


def _calculates(subgoal: Subgoal) -> bool:
    return isinstance(subgoal, Comparison | Equation) and subgoal.calls_a_function


def without(rest: tuple[int, ...], index: int) -> tuple[int, ...]:
    return tuple([other for other in rest if other != index])


class Ordering:
    def __init__(self, rules: RuleFinder) -> None:
        self._rules = rules
        self._plain: dict[Pattern, bool] = {}
        self._choices: dict[tuple[Body, tuple[int, ...], frozenset[str]], tuple[int, tuple[int, ...]]] = {}

    def next(self, body: Body, rest: tuple[int, ...], bindings: Bindings) -> tuple[int, tuple[int, ...]]:
        """The condition to run, and those that are left after it."""
        if len(rest) == 1 and type(body.subgoals[rest[0]]) is Positive:
            return rest[0], rest[1:]
        ground = ground_names(body.names, bindings)
        choice = self._choices.get((body, rest, ground))
        if choice is None:
            index = self._choose(body, rest, ground, bindings)
            choice = self._choices[body, rest, ground] = index, without(rest, index)
        return choice

    def next_after_failure(self, body: Body, rest: tuple[int, ...], bindings: Bindings) -> int | None:
        """A condition that can run without the values of a failed calculation; None if there is none."""
        ground = ground_names(body.names, bindings)
        ready = [index for index in rest if can_run(body.subgoals[index], ground)]
        for index in sorted(ready, key=lambda index: breadth(body.subgoals[index].names, ground)):
            condition = body.subgoals[index]
            if not (
                isinstance(condition, Positive)
                and self._needs_more(canonical(condition.pattern, bindings)[0])
            ):
                return index
        return None

    def _choose(self, body: Body, rest: tuple[int, ...], ground: frozenset[str], bindings: Bindings) -> int:
        ready = [index for index in rest if can_run(body.subgoals[index], ground)]
        if not ready:
            raise self._unbound_error(body, rest[0], ground)
        for index in ready:
            if len(ready) == 1 or self._is_filter(body.subgoals[index], bindings):
                return index
        matches = {
            index: canonical(condition.pattern, bindings)[0]
            for index in ready
            if isinstance(condition := body.subgoals[index], Positive)
        }
        ranked = sorted(matches, key=lambda index: breadth(body.subgoals[index].names, ground))
        for first in ready:
            if first not in matches:
                inputs = ground.intersection(body.subgoals[first].names)
                guards = (index for index in ranked if not inputs.isdisjoint(body.subgoals[index].names))
                return next((index for index in guards if self.is_plain(matches[index])), first)
            best = next(index for index in ranked if index == first or self.is_plain(matches[index]))
            if best != first or not self._needs_more(matches[first]):
                return _feeder(body, ready, best, ground)
        return ready[0]

    def _unbound_error(self, body: Body, index: int, ground: frozenset[str]) -> RuleError:
        subgoal = body.subgoals[index]
        needed = subgoal.groups if isinstance(subgoal, Aggregation) else subgoal.names
        missing = [Var(name) for name in needed if name not in ground]
        if isinstance(subgoal, Equation):
            missing = [var for var in missing if var not in (subgoal.left, subgoal.right)] or missing
        text = self._rules.view.syntax.condition_text(body.written[index])
        return RuleError(
            f"{missing[0]} has no value when `{text}` needs one",
            hint=f"give it a value in the goal, or add a condition that matches {missing[0]}",
        )

    def _is_filter(self, condition: Subgoal, bindings: Bindings) -> bool:
        """Whether the condition is cheap and cannot fail."""
        if isinstance(condition, Negative):
            return not self._rules.uses(canonical(condition.pattern, bindings)[0])
        return isinstance(condition, Comparison | Equation) and not _calculates(condition)

    def _needs_more(self, goal: Pattern) -> bool:
        """Whether some rule for the goal would be left with a condition that cannot run."""
        for (body, accidental, *_), bindings in self._rules.uses(goal):
            bound = body.bound_by(ground_names(body.names, bindings))
            if not accidental and not bound.issuperset(body.names):
                return True
        return False

    def is_plain(self, goal: Pattern) -> bool:
        """Whether the goal ends and cannot fail, however few of its values are given."""
        if goal not in self._plain:
            self._plain[goal] = self._inspect(goal)
        return self._plain[goal]

    def _inspect(self, goal: Pattern) -> bool:
        # Each pattern comes with whether it stands under `not`, where no rule at all is plain.
        met = [(goal, False)]
        for pattern, negated in met:
            for use, bindings in self._rules.uses(pattern):
                if use.accidental:
                    continue
                if negated or not _is_plain_rule(use.body):
                    return False
                for condition in use.body.subgoals:
                    if isinstance(condition, Positive | Negative):
                        known = {} if use.body.builds_group(condition.pattern) else bindings
                        below = canonical(condition.pattern, known)[0], isinstance(condition, Negative)
                        met += [below] * (below not in met)
                if len(met) > _MOST_INSPECTED:
                    return False
        return True


def _is_plain_rule(body: Body) -> bool:
    """Whether the rule makes no value and needs none from its goal."""
    conditions = body.subgoals
    if body.makes_values or any(bodies_in(each) or _calculates(each) for each in conditions):
        return False
    return body.bound_by(()) >= body.outer


def breadth(shared: Sequence[str], ground: frozenset[str]) -> tuple[bool, bool, int]:
    """A guess at how much a pattern matches: a test is least, then a look-up by a value, then a scan."""
    unknown = sum(name not in ground for name in shared)
    return unknown > 0, 0 < unknown == len(shared), unknown


def _feeder(body: Body, ready: Sequence[int], match: int, ground: frozenset[str]) -> int:
    """A calculation that spares the pattern a scan, if nothing else tests its inputs; else the pattern."""
    if ground.isdisjoint(body.subgoals[match].names):
        for index in ready:
            gives = set(body.subgoals[index].names) - ground
            if _calculates(body.subgoals[index]) and not gives.isdisjoint(body.subgoals[match].names):
                inputs = ground.intersection(body.subgoals[index].names)
                if all(other == index or inputs.isdisjoint(body.subgoals[other].names) for other in ready):
                    return index
    return match
