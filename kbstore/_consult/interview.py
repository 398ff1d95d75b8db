"""The state of a consultation: what has been asked and replied, and how that is shown to the user."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from .._backward.goals import canonical, named, named_after, readable, readable_condition, renamed_apart
from .._backward.guard import SearchGuard
from .._backward.search import Search
from .._backward.solving import first_match
from .._backward.view import StoreView
from .._errors import RuleError
from .._forward.editor import Editor
from .._forward.observer import Observer
from .._kernel import Rows
from .._language.core import Body
from .._language.lowering import lower
from .._language.safety import check_body
from .._language.sentences import Match, fill_condition
from .._language.terms import Bindings, Fact, Pattern, is_ground
from .._language.unify import unify
from .._rules.engine import Engine
from .._syntax.escaping import escaped
from .questions import Question, Uncertain

SOURCE = "consult"
NOT = "not"
_MOST_LISTED = 100


class Spot(NamedTuple):
    """A condition that the consultation has reached, and how it got there."""

    body: Body
    at: int
    # The conditions that are still to come.
    rest: tuple[int, ...]
    bindings: Bindings
    aim: Aim


class Aim(NamedTuple):
    """Why a body is walked: its goal (if any), whether that held at the start, and the calling spot."""

    goal: Pattern | None = None
    held: bool = False
    above: Spot | None = None


class Stopped(Exception):
    """The user has ended the consultation."""


class Interview:
    def __init__(self, engine: Engine, reply: Callable[[Question], object], max_steps: int | None) -> None:
        self._engine = engine
        self.view = view = StoreView(engine)
        self.guard = SearchGuard(view, max_steps)
        self.search = Search(view, self.guard)
        self.told: dict[Fact, float] = {}
        """Each with its certainty."""
        self.rules_met: dict[Body, None] = {}
        self.facts_met: dict[Pattern, None] = {}
        self._max_steps = max_steps
        self._reply = reply
        self._followed: dict[Fact, None] = {}
        self._denied: dict[Pattern, tuple[str, float]] = {}
        self._asked: set[Pattern] = set()
        self._asked_open: list[Pattern] = []
        self._spot: Spot | None = None

    def match(self, goal: Pattern) -> Pattern | None:
        """A fact that now fits the goal. An error is passed over: it is raised if the outcome needs it."""
        try:
            return first_match(self.search, goal)
        except RuleError:
            return None

    def was_asked(self, goal: Pattern) -> bool:
        """Whether the user has had this question, or a more general one."""
        found = (unify(general, goal, {}) for general in self._asked_open)
        return goal in self._asked or any(
            each is not None and canonical(goal, each)[0] == goal for each in found
        )

    def ask(self, pattern: Pattern, spot: Spot) -> None:
        """A rule may read `not P` as a fact. One question, about P, then settles both."""
        goal = canonical(pattern, spot.bindings)[0]
        self._asked.add(goal)
        if not is_ground(goal):
            self._asked_open.append(renamed_apart(goal))
        asks_opposite = _is_denial(goal)
        if asks_opposite:
            goal = pattern = goal[1:]
            if self.was_asked(goal) or self.match(goal) is not None:
                return
            self._asked.add(goal)
        elif is_ground(goal) and self.view.holds((NOT, *goal)):
            return
        question = Question(named(readable(pattern, spot.bindings)), self.view.syntax, self)
        reply, certainty = self._put(question, spot)
        if facts := question._facts(reply):
            self._assume(facts, certainty)
        elif is_ground(goal) and (asks_opposite or self.view.is_read((NOT, *goal))):
            self._assume([(NOT, *goal)], certainty)
        else:
            self._denied[goal] = question.text, certainty

    def recall_denial(self, goal: Pattern) -> None:
        """A backward rule turns out to read `not P`, and the user has denied P."""
        if _is_denial(goal) and goal[1:] in self._denied:
            self._assume([goal], self._denied.pop(goal[1:])[1])

    def _put(self, question: Question, spot: Spot) -> tuple[object, float]:
        self._spot = spot
        try:
            reply = self._reply(question)
        finally:
            question._adviser = None
        if isinstance(reply, str):
            reply = question.read(reply)
        if reply is None:
            raise Stopped
        return reply if isinstance(reply, Uncertain) else (reply, 1)

    def _assume(self, facts: list[Fact], certainty: float) -> None:
        """Tell facts to the overlay, and note all the facts that have so come to hold."""
        engine, added = self._engine, list[Rows]()
        self.told.update(dict.fromkeys(facts, certainty))
        editor = Editor(engine, self._max_steps, Observer(engine, on_facts=added.append))
        editor.use_source(SOURCE)
        for fact in facts:
            editor.tell_fact(fact, certainty)
        editor.finish()
        followed = (fact for rows in added for fact in engine.state.terms(rows))
        self._followed.update(dict.fromkeys(filter(self.view.holds, followed)))
        self.search = Search(self.view, self.guard)

    def consequences(self) -> list[Fact]:
        """The stored facts that came of the replies, and still hold."""
        return [fact for fact in self._followed if fact not in self.told and self.view.holds(fact)]

    def why(self) -> str:
        return _listing(self._reasons())

    def _reasons(self) -> Iterator[str]:
        syntax, spot = self.view.syntax, self._spot
        while spot:
            rule, above = spot.body.rule, spot.aim.above
            wanted = syntax.condition_text(readable_condition(spot.body.written[spot.at], spot.bindings))
            if rule is None or (above and spot.aim.goal is None):
                yield f"`{wanted}` is {'in braces' if above else 'the goal'}"
            else:
                yield f"`{wanted}` is a condition of {syntax.rule_text(rule)}"
            spot = above

    def where(self) -> str:
        text = self.view.syntax.fact_text
        lines = [f"no:  {text(fact[1:])}" if _is_denial(fact) else f"yes: {text(fact)}" for fact in self.told]
        lines += [f"no:  {each}" for each, _ in self._denied.values()]
        derived = [fact for fact in self.facts_met if not self.view.holds(fact) and self.match(fact)]
        lines += [f"so:  {text(named(fact))}" for fact in self.consequences() + derived]
        return "\n".join(map(escaped, lines)) or "nothing has been replied yet"

    def browse(self, query: str) -> str:
        syntax = self.view.syntax
        if not query.strip():
            rules = _listing(syntax.rule_text(body.rule) for body in self.rules_met if body.rule)
            facts = _listing(syntax.fact_text(named(fact)) for fact in self.facts_met if self.match(fact))
            return "\n".join(filter(None, [rules, facts])) or "no rule or fact is in play"
        body = lower(syntax.query(query))
        check_body(body)
        # A separate search and guard, so that an endless query cannot stop the consultation itself.
        found = self.instances(Search(self.view, SearchGuard(self.view, self._max_steps)), body)
        return _listing(text for text, _ in found) or "no"

    def instances(self, search: Search, body: Body) -> Iterator[tuple[str, Bindings]]:
        """Each answer to a query: the query's text with the values filled in, and the values."""
        wanted = body.names
        for row in search.rows(body, wanted):
            values = dict(zip(wanted, named_after(row, wanted), strict=True))
            filled = [fill_condition(each, values) for each in body.written]
            plain = [Match(each.pattern) if isinstance(each, Match) else each for each in filled]
            yield ", ".join(map(self.view.syntax.condition_text, plain)) or "true", values


def _is_denial(goal: Pattern) -> bool:
    return len(goal) > 1 and goal[0] == NOT and is_ground(goal)


def _listing(lines: Iterator[str]) -> str:
    shown = list(islice(lines, _MOST_LISTED + 1))
    return "\n".join(map(escaped, shown[:_MOST_LISTED] + ["..."] * (len(shown) > _MOST_LISTED)))
