"""Consultation: walking the rules in the order written, to find what only the user can say.

The walk only chooses questions. What holds is always asked of the store and the backward search, so the
outcome is what `ask` would give with the replies told. A reply can open a path that has been passed, so the
walk is repeated until it brings no new fact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias, assert_never

from .._backward.goals import canonical, goal_of, ground_names, ground_values, named, renamed_apart
from .._backward.ordering import can_run, without
from .._backward.rule_finder import RuleFinder
from .._backward.solving import first_match, solutions
from .._errors import LimitError, RuleError
from .._explain.derivations import Derivations, RuleMatch, has_premise, is_choice
from .._explain.shortest import shortest
from .._language.core import (
    Absence,
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Negative,
    Positive,
    bodies_in,
)
from .._language.lowering import lower, lower_rule
from .._language.terms import Bindings, Pattern, Var, is_ground
from .._query import work as _work
from .._rules.engine import Engine
from .._syntax.escaping import escaped
from .interview import Aim, Interview, Spot, Stopped
from .questions import Consultation, Question

# A trampoline: a walk yields each walk that must run before it goes on, so depth costs no Python stack.
Walk: TypeAlias = "Iterator[Walk]"

_GOAL_BYTES = 4000


def consult(
    engine: Engine, goal: Body | None, reply: Callable[[Question], object], max_steps: int | None
) -> Consultation:
    """Reason backward from a goal, or else forward from the `ask` conditions. It changes an overlay."""
    interview = Interview(engine, reply, max_steps)
    starts = list(map(lower_rule, interview.view.rules_asking())) if goal is None else [goal]
    stopped = False
    try:
        _Walker(interview, goal is not None, max_steps).run(starts)
    except Stopped:
        stopped = True
    conclusions, answers = (
        (_what_follows(interview, starts), []) if goal is None else _answers(interview, goal)
    )
    texts = tuple(dict.fromkeys(map(escaped, conclusions)))
    return Consultation(texts, tuple(answers), tuple(interview.told), stopped, tuple(interview.told.values()))


def _answers(interview: Interview, goal: Body) -> tuple[list[str], list[dict[str, object]]]:
    found, columns = list(interview.instances(interview.search, goal)), goal.columns
    rows = dict.fromkeys(tuple([values[name] for name in columns]) for _, values in found)
    to_value = interview.view.syntax.to_value
    return [text for text, _ in found], [dict(zip(columns, map(to_value, row), strict=True)) for row in rows]


def _what_follows(interview: Interview, asking: Sequence[Body]) -> list[str]:
    """What the asking rules conclude, with or without the replies, and all else that came of the replies."""
    facts = []
    for body in asking:
        assert body.rule
        if body.rule.kind in ("forward", "backward") and _runs_without_goal(body):
            for row in interview.search.rows(lower(body.written), body.names):
                values = dict(zip(body.names, row, strict=True))
                facts += [named(canonical(each.pattern, values)[0]) for each in body.rule.conclusions]
    return list(map(interview.view.syntax.fact_text, facts + interview.consequences()))


def _runs_without_goal(body: Body) -> bool:
    return body.bound_by(()).issuperset(body.names)


class _Moot(Exception):
    """Replies have changed the way to a question, so the walk must start again."""


class _Walker:
    def __init__(self, interview: Interview, is_backward: bool, max_steps: int | None) -> None:
        self._interview = interview
        self._is_backward = is_backward
        self._max_steps = max_steps
        self._rules = RuleFinder(interview.view, None)
        self._pursued: set[tuple[Pattern, bool]] = set()
        self._confirmed: set[Pattern] = set()

    def run(self, starts: Sequence[Body]) -> None:
        told = -1
        while told < len(self._interview.told):
            told = len(self._interview.told)
            self._pursued.clear()
            self._confirmed.clear()
            with suppress(_Moot):
                self._drive(self._walk(body, body.everything, {}, Aim()) for body in starts)

    def _drive(self, first: Walk) -> None:
        walks, interview = [first], self._interview
        while walks:
            walk = next(walks[-1], None)
            if walk is None:
                walks.pop()
            else:
                walks.append(walk)
            interview.guard.work += _work.SEARCH_LOOKUP
            interview.guard.check()

    def _walk(self, body: Body, rest: tuple[int, ...], bindings: Bindings, aim: Aim) -> Walk:
        """Inquire into the first condition that can run, and go on from each of its answers."""
        self._interview.rules_met[body] = None
        ground = ground_names(body.names, bindings)
        index = next((each for each in rest if can_run(body.subgoals[each], ground)), None)
        if index is None:
            return
        condition, rest = body.subgoals[index], without(rest, index)
        yield self._inquire(Spot(body, index, rest, bindings, aim))
        for found in self._solutions(body, index, bindings) if rest else ():
            if isinstance(condition, Positive):
                self._interview.facts_met[canonical(condition.pattern, found)[0]] = None
            yield self._walk(body, rest, found, aim)

    def _solutions(self, body: Body, index: int, bindings: Bindings) -> list[Bindings]:
        try:
            return list(solutions(self._interview.search, body, index, bindings))
        except RuleError:
            return []

    def _inquire(self, spot: Spot) -> Walk:
        match subgoal := spot.body.subgoals[spot.at]:
            case Positive() | Negative():
                try:
                    goal = goal_of(subgoal.pattern, spot.bindings)[0]
                except LimitError:
                    return  # No fact is that large.
                yield self._pursue(goal, subgoal, spot)
            case Aggregation():
                group = ground_values(subgoal.groups, spot.bindings)
                yield self._walk(subgoal.body, subgoal.body.everything, group, Aim(above=spot))
            case Absence() | Disjunction():
                # One match settles it, unless it has values to give.
                is_closed = ground_names(subgoal.names, spot.bindings).issuperset(subgoal.names)
                given = dict(
                    zip(
                        subgoal.names,
                        renamed_apart(canonical(map(Var, subgoal.names), spot.bindings)[0]),
                        strict=True,
                    )
                )
                for branch in bodies_in(subgoal):
                    if (
                        is_closed
                        and isinstance(subgoal, Disjunction)
                        and self._solutions(spot.body, spot.at, spot.bindings)
                    ):
                        return
                    yield self._walk(branch, branch.everything, given, Aim(above=spot))
            case Comparison() | Equation():
                pass
            case _:
                assert_never(subgoal)

    def _pursue(self, goal: Pattern, condition: Positive | Negative, spot: Spot) -> Walk:
        """Try each rule for a goal, and put it to the user if it is marked `ask` or no rule gives it."""
        interview, is_marked = self._interview, isinstance(condition, Positive) and condition.ask
        interview.recall_denial(goal)
        if not (self._is_backward or is_marked) or (goal, is_marked) in self._pursued:
            return
        self._pursued.add((goal, is_marked))
        interview.guard.step(spot.body, spot.body.builds_group(condition.pattern))
        interview.guard.keep(_GOAL_BYTES, goal)
        one_will_do = isinstance(condition, Negative) or is_ground(goal)
        uses = (
            [each for each in self._rules.uses(goal) if not each[0].accidental] if self._is_backward else []
        )
        if uses and one_will_do and (fact := interview.match(goal)) is not None:
            yield self._confirm(fact, self._proof(fact), spot)
        for use, bindings in uses:
            if one_will_do and interview.match(goal) is not None:
                return
            yield self._walk(use.body, use.body.everything, bindings, Aim(goal, False, spot))
        is_open = (is_marked or not uses) and not interview.was_asked(goal) and interview.match(goal) is None
        if is_open:
            if self._is_moot(spot):
                raise _Moot
            interview.ask(condition.pattern, spot)

    def _proof(self, fact: Pattern) -> dict[Pattern, RuleMatch]:
        if fact in self._confirmed:
            return {}
        derivations = Derivations(self._interview.view, self._max_steps)
        first_match(derivations.search, fact)
        return shortest(derivations, [fact])

    def _confirm(self, fact: Pattern, proof: Mapping[Pattern, RuleMatch], above: Spot) -> Walk:
        """A fact that holds is settled, unless its proof rests on the absence of something not yet asked."""
        support = proof.get(fact)
        if support is None or fact in self._confirmed:
            return
        self._confirmed.add(fact)
        if not is_choice(fact):
            self._interview.rules_met[self._rules.body(support.rule)] = None
        # Blanks in a general proof would be taken for a goal's own.
        values = dict(zip(support.values, renamed_apart(tuple(support.values.values())), strict=True))
        premises = iter(support.premises)
        aim = Aim(above=above) if is_choice(fact) else Aim(fact, True, above)
        for index, condition in enumerate(support.body.subgoals):
            spot = Spot(support.body, index, support.body.everything, values, aim)
            yield (
                self._confirm(next(premises), proof, spot) if has_premise(condition) else self._inquire(spot)
            )

    def _is_moot(self, spot: Spot | None) -> bool:
        """Whether replies since the walk came this way have settled a goal on it, or undone a condition."""
        while spot:
            goal, held, above = spot.aim
            if goal and is_ground(goal) and (self._interview.match(goal) is not None) != held:
                return True
            for index in spot.body.everything:
                is_passed = index != spot.at and index not in spot.rest
                if is_passed and not self._solutions(spot.body, index, spot.bindings):
                    return True
            spot = above
        return False
