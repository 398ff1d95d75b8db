"""Shortest proofs: the fewest levels, then the most certain, then the fewest steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice

from .._language.core import Aggregation
from .._language.terms import Pattern
from .certainty import combined
from .derivations import Derivations, Hyperedge, RuleMatch, cheapest

# Height, certainty negated, and size.
ProofCost = tuple[int, float, int]

# A proof with shared parts can be exponentially large as a tree.
_LARGEST_SIZE = 1 << 60
_RIVALS_TRIED = 16


def shortest(derivations: Derivations, goals: Iterable[Pattern]) -> dict[Pattern, RuleMatch]:
    """For each fact in the goals' proofs that is not told, the match that proves it.

    The search goes down a level at a time. After n levels it has met every proof of height n, so it can stop
    without reading everything that the goals might depend on.
    """
    goals = list(goals)
    while (chosen := _search(derivations, goals)) is None:
        pass
    return chosen


def _search(derivations: Derivations, goals: list[Pattern]) -> dict[Pattern, RuleMatch] | None:
    """None if it has to start again."""
    view = derivations.view
    leaves: dict[Pattern, ProofCost] = {}
    edges: list[Hyperedge] = []
    level, met = list(dict.fromkeys(goals)), set(goals)
    depth = edges_priced = 0
    has_footing = False
    while True:
        for fact in level:
            if derivations.sources(fact):
                leaves[fact] = 0, -view.certainty(fact) if view.has_certainties else -1, 1
        level = [fact for fact in level if fact not in leaves]
        if not level or (has_footing and len(edges) > 1.5 * edges_priced):
            costs, chosen = cheapest(leaves, edges, _cost)
            edges_priced = len(edges)
            if all(goal in costs and (not level or costs[goal][0] <= depth) for goal in goals):
                return chosen
            if not level:
                derivations.widen(next(goal for goal in goals if goal not in costs), edges, costs)
                return None
        new = [edge for fact in level for edge in _candidates(derivations, fact)]
        edges += new
        has_footing = has_footing or any(all(map(derivations.sources, edge.needs)) for edge in new)
        level = list(dict.fromkeys(need for edge in new for need in edge.needs if need not in met))
        met.update(level)
        depth += 1


def needs(derivations: Derivations, support: RuleMatch) -> list[Pattern]:
    """The facts that a match rests on, with those that its aggregates ranged over."""
    found = list(support.premises)
    for subgoal in support.body.subgoals:
        if isinstance(subgoal, Aggregation) and not subgoal.seeks_best:
            found += derivations.members(support, subgoal)[0]
    return found


def _candidates(derivations: Derivations, fact: Pattern) -> list[Hyperedge]:
    """The matches that give the fact. Once one rests on told facts alone, taller ones are of no use."""
    direct: list[Hyperedge] = []
    taller: list[Hyperedge] = []
    for run in derivations.supports(fact):
        for support in islice(run, _RIVALS_TRIED if direct else None):
            edge = Hyperedge(fact, support, needs(derivations, support))
            if not all(map(derivations.sources, edge.needs)):
                taller.append(edge)
                continue
            direct.append(edge)
            if not derivations.view.has_certainties:
                break
    return direct or taller


def _cost(edge: Hyperedge, costs: Mapping[Pattern, ProofCost]) -> ProofCost:
    below = [costs[need] for need in edge.needs]
    certainty = combined(edge.support.rule.certainty, [-costs[each][1] for each in edge.support.premises])
    size = min(_LARGEST_SIZE, 1 + sum([cost[2] for cost in below]))
    return 1 + max([cost[0] for cost in below], default=0), -certainty, size
