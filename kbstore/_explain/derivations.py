"""The matches of rules that give a fact, forward or backward, and the choice of a best well-founded one."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count, islice
from math import inf
from typing import Any, NamedTuple, TypeVar, cast

from .._backward.goals import canonical, instance
from .._backward.guard import SearchGuard
from .._backward.rule_finder import RuleFinder
from .._backward.search import Search
from .._backward.view import StoreView
from .._errors import damaged
from .._language.core import Aggregation, Body, Disjunction, Positive, Subgoal, bodies_in
from .._language.lowering import lower
from .._language.sentences import Rule, fill_condition
from .._language.terms import Bindings, Pattern, Term, is_ground
from .._query.queries import until_failure

MOST_MEMBERS = 1000
# A search that makes new values may never end. After a fact's first proof, it runs as far again, plus this.
_EXTRA_STEPS = 10_000

Cost = TypeVar("Cost", float, tuple[int, float, int])


class RuleMatch(NamedTuple):
    """One match of a rule, with the facts that its patterns matched."""

    rule: Rule
    body: Body
    values: Bindings
    premises: list[Pattern]


class Choice(NamedTuple):
    """A step of a proof that is no fact: which alternative holds, or which member gives a best value.

    It stands among a match's premises, and the facts of its cheapest match take its place.
    """

    subgoal: Disjunction | Aggregation
    values: tuple[tuple[str, Term], ...]


def is_choice(premise: object) -> bool:
    return type(premise) is Choice


_NO_RULE = Rule("forward", (), ())


class Derivations:
    def __init__(self, view: StoreView, max_steps: int | None) -> None:
        self.view = view
        self.search = Search(view, SearchGuard(view, max_steps), record=True)
        self.exhaustive = False
        self._improved: set[object] = set()
        self._forward = RuleFinder(view, "forward")
        self._sources: dict[Pattern, list[str]] = {}

    def sources(self, fact: Pattern) -> list[str]:
        found = self._sources.get(fact)
        if found is None:
            found = self._sources[fact] = (
                [] if is_choice(fact) or self._is_open(fact) else self.view.sources(fact)
            )
        return found

    def widen(self, goal: Pattern, edges: Sequence[Hyperedge], proved: Container[Pattern]) -> None:
        """A goal has no proof, so a best value under it came from a worse one of its own, which has gone.

        From now on the groups on that cycle may be proved by any member.
        """
        below: dict[Pattern, list[Pattern]] = {}
        above: dict[Pattern, list[Pattern]] = {}
        for edge in edges:
            for need in edge.needs if edge.fact not in proved else ():
                if need not in proved:
                    below.setdefault(edge.fact, []).append(need)
                    above.setdefault(need, []).append(edge.fact)
        while True:
            reached, leading_back = _reached(goal, below), _reached(goal, above)
            if not (deeper := [each for each in reached if each not in leading_back]):
                break
            goal = deeper[-1]
        best = {each for each in reached if is_choice(each) and isinstance(each[0], Aggregation)}
        if best <= self._improved:
            raise damaged("it holds a fact that does not follow")
        self._improved |= best

    def _is_open(self, fact: Pattern) -> bool:
        return self.search.has_open_answers and not is_ground(fact)

    def supports(self, fact: Pattern) -> Iterator[Iterable[RuleMatch]]:
        """The matches that give a fact (stored, or met by `search`), in lazy runs of one rule each."""
        if is_choice(fact):
            yield from self._options(cast("Choice", fact))
            return
        if not self._is_open(fact):
            for (body, *_), given in self._forward.uses(fact):
                yield self._stored_supports(body, given)
        if self.search.has_open_answers:
            # The fact may so far be known only as an instance of a more general answer.
            any(instance(fact, answer) == fact for answer in self.search.matches(fact))
        self.search.run_on(inf if self.exhaustive else 2 * self.search.found_at.get(fact, 0) + _EXTRA_STEPS)
        for body, values in list(self.search.derivations.get(fact, ())):
            yield [_support(body, dict(zip(body.names, values, strict=True)))]

    def _stored_supports(self, body: Body, given: Bindings) -> Iterator[RuleMatch]:
        wanted = [name for name in body.names if name not in given]
        if not wanted and all(isinstance(each, Positive) for each in body.subgoals):
            support = _support(body, given)
            yield from [support] * all(map(self.view.holds, support.premises))
            return
        for row in self.view.rule_matches(body, given, wanted):
            yield _support(body, {**given, **dict(zip(wanted, row, strict=True))})

    def _options(self, choice: Choice) -> Iterator[Iterable[RuleMatch]]:
        given, subgoal = dict(choice.values), choice.subgoal
        if choice in self._improved:
            given.popitem()
        for body in bodies_in(subgoal):
            yield map(partial(_support, body, rule=_NO_RULE), until_failure(self._matches(body, given), []))

    def _matches(self, body: Body, given: Bindings) -> Iterator[Bindings]:
        wanted = [name for name in body.names if name not in given]
        if body.rule is None or body.rule.kind == "backward":
            found = self.search.rows(lower([fill_condition(each, given) for each in body.written]), wanted)
        else:
            found = self.view.solve(body.written, given, wanted)
        return ({**given, **dict(zip(wanted, row, strict=True))} for row in found)

    def members(self, support: RuleMatch, aggregation: Aggregation) -> tuple[list[Pattern], bool]:
        """The facts that an aggregate ranged over, and whether there were more matches than are listed."""
        given = {name: support.values[name] for name in aggregation.groups}
        matches = list(islice(self._matches(aggregation.body, given), MOST_MEMBERS + 1))
        facts = (fact for values in matches[:MOST_MEMBERS] for fact in matched(aggregation.body, values))
        return list(dict.fromkeys(facts)), len(matches) > MOST_MEMBERS


def _reached(start: Pattern, edges: Mapping[Pattern, list[Pattern]]) -> dict[Pattern, None]:
    """Nearest first."""
    found, waiting = {start: None}, [start]
    for each in waiting:
        new = dict.fromkeys(other for other in edges.get(each, ()) if other not in found)
        found |= new
        waiting += new
    return found


def has_premise(subgoal: Subgoal) -> bool:
    return isinstance(subgoal, Positive | Disjunction) or (
        isinstance(subgoal, Aggregation) and subgoal.seeks_best
    )


def matched(body: Body, values: Bindings) -> list[Pattern]:
    """The premises of a match, in the order of their subgoals."""
    premises: list[Any] = []
    for each in body.subgoals:
        if isinstance(each, Positive):
            premises.append(canonical(each.pattern, values)[0])
        elif isinstance(each, Disjunction):
            premises.append(Choice(each, tuple([(name, values[name]) for name in each.names])))
        elif isinstance(each, Aggregation) and each.seeks_best and each.value:
            best = each.value.name, canonical((each.result,), values)[0][0]
            premises.append(Choice(each, (*[(name, values[name]) for name in each.groups], best)))
    return premises


def _support(body: Body, values: Bindings, rule: Rule | None = None) -> RuleMatch:
    rule = rule or body.rule
    assert rule
    return RuleMatch(rule, body, values, matched(body, values))


class Hyperedge(NamedTuple):
    fact: Pattern
    support: RuleMatch
    needs: Sequence[Pattern]


def cheapest(
    leaves: Mapping[Pattern, Cost],
    edges: Sequence[Hyperedge],
    cost_of: Callable[[Hyperedge, Mapping[Pattern, Cost]], Cost],
) -> tuple[dict[Pattern, Cost], dict[Pattern, RuleMatch]]:
    """Each fact's least cost and the match that has it: Knuth's form of Dijkstra's algorithm.

    A match costs at least as much as each fact that it needs, and is priced after them, so no proof is
    circular.
    """
    costs: dict[Pattern, Cost] = {}
    chosen: dict[Pattern, RuleMatch] = {}
    missing = [len(edge.needs) for edge in edges]
    needed_by: dict[Pattern, list[int]] = {}
    for number, edge in enumerate(edges):
        for need in edge.needs:
            needed_by.setdefault(need, []).append(number)
    # The second member settles ties: leaves first, then matches in the order found.
    heap = [(cost, number, fact) for number, (fact, cost) in zip(count(-1, -1), leaves.items())]
    heap += [(cost_of(edge, costs), number, edge.fact) for number, edge in enumerate(edges) if not edge.needs]
    heapify(heap)
    while heap:
        cost, number, fact = heappop(heap)
        if fact in costs:
            continue
        costs[fact] = cost
        if number >= 0:
            chosen[fact] = edges[number].support
        for user in needed_by.get(fact, ()):
            missing[user] -= 1
            if not missing[user] and edges[user].fact not in costs:
                heappush(heap, (cost_of(edges[user], costs), user, edges[user].fact))
    return costs, chosen
