"""The one shape of rule that the chainer sees.

Every pair of braces that is an aggregate or a `not { }` becomes a *hidden rule*. Its matches are the members
of a stored total, and the body round it only looks that total up, as if it were a fact. So however deep the
braces nest, each pattern stands in a flat body: the rule's own, or a hidden rule's. Alternatives stay in
their body.

A *slot* is a place where a change enters a body: each pattern, and after the conclusions, each total.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from .._language.core import (
    NONE,
    Absence,
    Aggregation,
    Body,
    Disjunction,
    Negative,
    Positive,
    Subgoal,
    bodies_in,
)
from .._language.functions import RECURSIVE
from .._language.terms import Pattern
from .._schema.patterns import Mask

Trail: TypeAlias = tuple[tuple[Body, Subgoal], ...]
"""Each body from the rule's own inward, with the subgoal in it that leads to a slot."""


class Slot(NamedTuple):
    kind: Literal["match", "not", "total", "conclusion"]
    pattern: Pattern
    mask: Mask
    trail: Trail = ()

    @property
    def subgoal(self) -> Subgoal:
        return self.trail[-1][1]

    @property
    def braces(self) -> Aggregation | None:
        """The hidden rule that it belongs to, if any."""
        found = [each for _, each in self.trail[:-1] if isinstance(each, Aggregation)]
        return found[-1] if found else None

    @property
    def own_trail(self) -> Trail:
        """From the body that it belongs to, through any alternatives."""
        starts = [at + 1 for at, (_, each) in enumerate(self.trail[:-1]) if isinstance(each, Aggregation)]
        return self.trail[max(starts, default=0) :]

    @property
    def is_monotone(self) -> bool:
        """Whether it may be on a cycle of rules."""
        return all(
            isinstance(each, Positive | Disjunction) or (isinstance(each, Aggregation) and each.is_recursive)
            for _, each in self.trail
        )

    @property
    def is_premise(self) -> bool:
        """Whether a conclusion rests on its fact, which must then be the older."""
        braces = self.braces
        return self.kind == "match" and self.is_monotone and (braces is None or braces.seeks_best)


def normalised(body: Body, may_recurse: bool) -> Body:
    """The body with an aggregate for each `not { }`. A rule that concludes nothing cannot recurse."""
    subgoals = [_normalised(each, may_recurse) for each in body.subgoals]
    return Body(subgoals, body.written, body.outer, body.constants, body.rule)


def _normalised(subgoal: Subgoal, may_recurse: bool) -> Subgoal:
    inner = [normalised(each, may_recurse) for each in bodies_in(subgoal)]
    if isinstance(subgoal, Absence):
        return Aggregation((), NONE, None, inner[0], subgoal.names, subgoal.names)
    if isinstance(subgoal, Aggregation):
        function = RECURSIVE * (subgoal.is_recursive and may_recurse) + subgoal.function
        return Aggregation(subgoal.result, function, subgoal.value, inner[0], subgoal.groups, subgoal.names)
    return Disjunction(inner, subgoal.names) if isinstance(subgoal, Disjunction) else subgoal


def slots_of(body: Body, masks: Iterator[Mask]) -> list[Slot]:
    """Its patterns in reading order, then its conclusions, then its totals, inner ones first."""
    assert body.rule is not None
    slots, totals = [], []
    for trail in _trails(body):
        leaf = trail[-1][1]
        if isinstance(leaf, Positive):
            slots.append(Slot("match", leaf.pattern, next(masks), trail))
        elif isinstance(leaf, Negative):
            slots.append(Slot("not", leaf.pattern, next(masks), trail))
        elif isinstance(leaf, Aggregation):
            totals.append(Slot("total", (), (), trail))
    slots += [Slot("conclusion", each.pattern, next(masks)) for each in body.rule.conclusions]
    return slots + totals


def _trails(body: Body) -> Iterator[Trail]:
    for subgoal in body.subgoals:
        for inner in bodies_in(subgoal):
            yield from (((body, subgoal), *trail) for trail in _trails(inner))
        yield ((body, subgoal),)
