"""Certainty factors. A fact is as certain as its best proof.

A proof's certainty is its rule's, times that of its least certain premise. `not`, comparisons and
aggregates are certain. Nothing is stored for derived facts, so loads pay nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from .._backward.goals import canonical, named_after
from .._backward.view import StoreView
from .._errors import RuleError
from .._language.core import Body
from .._language.terms import Pattern, Row, Var, number
from .derivations import Derivations, Hyperedge, cheapest, matched


def rated(
    view: StoreView,
    body: Body,
    wanted: Sequence[str],
    max_steps: int | None,
    find: Callable[[Sequence[str]], Iterator[Row]] | None = None,
) -> Iterator[tuple[Row, float]]:
    """Each distinct answer, with the certainty of its best proof.

    `find` gives the matches, as the values of some variables. By default they are searched for.
    """
    derivations = Derivations(view, max_steps)
    matches = find(body.names) if find else derivations.search.rows(body, body.names)
    for row, certainty in _best_of_each(Certainties(derivations), body, matches, wanted):
        yield named_after(row, wanted), certainty


def _best_of_each(
    certainties: Certainties, body: Body, matches: Iterator[Row], wanted: Sequence[str]
) -> Iterator[tuple[Row, float]]:
    has_one_match = set(body.names) <= set(wanted)
    best: dict[Row, float] = {}
    error = None
    try:
        for match in matches:
            values = dict(zip(body.names, match, strict=True))
            row = canonical(map(Var, wanted), values)[0]
            if best.get(row) == 1:
                continue
            certainty = min(map(certainties.of, matched(body, values)), default=1)
            if has_one_match or certainty == 1:
                yield row, certainty
            if not has_one_match:
                best[row] = max(certainty, best.get(row, 0))
    except RuleError as failure:
        # The error is raised after all the answers, as it is without certainties.
        error = failure
    yield from ((row, certainty) for row, certainty in best.items() if certainty < 1)
    if error:
        raise error


def combined(factor: float, premises: Iterable[float]) -> float:
    least = min(premises, default=1)
    if factor == 1:
        return least
    # Rounded, so that 0.7 times 0.1 is 0.07 and passes a threshold of 0.07.
    return min(least, number(float(f"{factor * least:.12g}")))


class Certainties:
    def __init__(self, derivations: Derivations) -> None:
        self._derivations = derivations
        self._known: dict[Pattern, float] = {}

    def of(self, fact: Pattern, exact: bool = True) -> float:
        """The certainty of a fact that holds. Unless `exact`, a search that may not end is cut short."""
        while fact not in self._known:
            self._work_out(fact)
        if exact and self._known[fact] < 1 and not self._derivations.exhaustive:
            self._derivations.exhaustive = True
            self._known.clear()
            return self.of(fact)
        return self._known[fact]

    def _work_out(self, goal: Pattern) -> None:
        # Costs are certainties negated, so that the least is the best.
        leaves: dict[Pattern, float] = {}
        edges: list[Hyperedge] = []
        waiting, met = [goal], {goal}
        for fact in waiting:
            if fact in self._known:
                leaves[fact] = -self._known[fact]
                continue
            if self._derivations.sources(fact):
                leaves[fact] = -number(self._derivations.view.certainty(fact))
                if leaves[fact] == -1:
                    continue
            for run in self._derivations.supports(fact):
                for support in run:
                    edges.append(Hyperedge(fact, support, support.premises))
                    waiting += [premise for premise in support.premises if premise not in met]
                    met.update(support.premises)
        costs, _ = cheapest(leaves, edges, _cost)
        if goal not in costs:
            self._derivations.widen(goal, edges, costs)
            return
        self._known.update((fact, -cost) for fact, cost in costs.items())


def _cost(edge: Hyperedge, costs: Mapping[Pattern, float]) -> float:
    return -combined(edge.support.rule.certainty, [-costs[premise] for premise in edge.needs])
