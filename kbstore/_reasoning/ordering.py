"""Which condition runs next.

The written order stands unless a change is both safe and better. A pattern may move forward if only stored
facts and plain rules answer it, because then it ends and cannot fail, whatever is bound. Arithmetic, derived
negation and aggregates wait for the patterns that may be guarding them.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._scopes import binds, bound_by
from .._sentences import Aggregate, Compare, Condition, Match, Not
from .._terms import Bindings, Pattern
from .bodies import Body, Rulebook, builds_group, calculates, unbound_error
from .goals import canonical, ground_names

# Past this many patterns, rules are not looked into further, and keep their written order.
_MOST_INSPECTED = 64


def can_run(body: Body, index: int, ground: frozenset[str]) -> bool:
    condition = body.conditions[index]
    unifies = isinstance(condition, Compare) and condition.operator == "=" and not calculates(condition)
    return unifies or binds(condition, ground, body.outer) is not None


def without(rest: tuple[int, ...], index: int) -> tuple[int, ...]:
    return tuple([other for other in rest if other != index])


class Ordering:
    def __init__(self, rules: Rulebook) -> None:
        self._rules = rules
        self._plain: dict[Pattern, bool] = {}

    def next(self, body: Body, rest: tuple[int, ...], bindings: Bindings) -> tuple[int, tuple[int, ...]]:
        """The condition to run, and those that are left after it."""
        if body.keeps_order or (len(rest) == 1 and type(body.conditions[rest[0]]) is Match):
            return rest[0], rest[1:]
        ground = ground_names(body.names, bindings)
        choice = body.choices.get((rest, ground))
        if choice is None:
            index = self._choose(body, rest, ground, bindings)
            choice = body.choices[rest, ground] = index, without(rest, index)
        return choice

    def next_after_failure(self, body: Body, rest: tuple[int, ...], bindings: Bindings) -> int | None:
        """A condition that can run although values are lost; None if all that are left need them."""
        ground = ground_names(body.names, bindings)
        ready = [index for index in rest if can_run(body, index, ground)]
        for index in sorted(ready, key=lambda index: breadth(body.shared[index], ground)):
            condition = body.conditions[index]
            if not (
                isinstance(condition, Match) and self._needs_more(canonical(condition.pattern, bindings)[0])
            ):
                return index
        return None

    def _choose(self, body: Body, rest: tuple[int, ...], ground: frozenset[str], bindings: Bindings) -> int:
        ready = [index for index in rest if can_run(body, index, ground)]
        if not ready:
            raise unbound_error(body, rest[0], ground, self._rules.view)
        for index in ready:
            if len(ready) == 1 or self._is_filter(body.conditions[index], bindings):
                return index
        matches = {
            index: canonical(condition.pattern, bindings)[0]
            for index in ready
            if isinstance(condition := body.conditions[index], Match)
        }
        ranked = sorted(matches, key=lambda index: breadth(body.shared[index], ground))
        for first in ready:
            if first not in matches:
                inputs = ground.intersection(body.shared[first])
                guards = (index for index in ranked if not inputs.isdisjoint(body.shared[index]))
                return next((index for index in guards if self.is_plain(matches[index])), first)
            best = next(index for index in ranked if index == first or self.is_plain(matches[index]))
            if best != first or not self._needs_more(matches[first]):
                return _feeder(body, ready, best, ground)
        return ready[0]

    def _is_filter(self, condition: Condition, bindings: Bindings) -> bool:
        """Whether the condition is cheap and cannot fail."""
        if isinstance(condition, Not):
            return not self._rules.uses(canonical(condition.pattern, bindings)[0])
        return isinstance(condition, Compare) and not calculates(condition)

    def _needs_more(self, goal: Pattern) -> bool:
        """Whether some rule for the goal would be left with a condition that cannot run."""
        for (body, accidental, _), bindings in self._rules.uses(goal):
            bound = bound_by(body.conditions, ground_names(body.names, bindings), body.outer)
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
                for condition in use.body.conditions:
                    if isinstance(condition, Match | Not):
                        known = {} if builds_group(condition.pattern) else bindings
                        below = canonical(condition.pattern, known)[0], isinstance(condition, Not)
                        met += [below] * (below not in met)
                if len(met) > _MOST_INSPECTED:
                    return False
        return True


def _is_plain_rule(body: Body) -> bool:
    """Whether the rule makes no value and needs none from its goal."""
    conditions = body.conditions
    if body.makes_values or any(isinstance(each, Aggregate) or calculates(each) for each in conditions):
        return False
    return bound_by(conditions, (), body.outer) >= body.outer


def breadth(shared: Sequence[str], ground: frozenset[str]) -> tuple[bool, bool, int]:
    """A guess at how much a pattern matches: a test is least, then a look-up by a value, then a scan."""
    unknown = sum(name not in ground for name in shared)
    return unknown > 0, 0 < unknown == len(shared), unknown


def _feeder(body: Body, ready: Sequence[int], match: int, ground: frozenset[str]) -> int:
    """A calculation that spares the pattern a scan and that nothing guards; else the pattern itself."""
    if ground.isdisjoint(body.shared[match]):
        for index in ready:
            gives = set(body.shared[index]) - ground
            if calculates(body.conditions[index]) and not gives.isdisjoint(body.shared[match]):
                inputs = ground.intersection(body.shared[index])
                if all(other == index or inputs.isdisjoint(body.shared[other]) for other in ready):
                    return index
    return match
