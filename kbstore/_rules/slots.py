"""The patterns of a rule, each with its place among the braces. That decides how a change is followed.

at the top, or in alternatives    a plan from the fact to its matches
in a stored aggregate             a plan from the fact to the members that come or go
anywhere deeper                   it is *nested*: see `nesting.py`
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias

from .._language.core import Aggregation, Body, Disjunction, Negative, Positive, Subgoal, bodies_in
from .._language.terms import Pattern
from .._query.aggregates import GroupTotals
from .._schema.patterns import Mask

Trail: TypeAlias = tuple[tuple[Body, Subgoal], ...]
"""Each body from the rule's own inward, with the subgoal in it that leads to a pattern."""


class Slot(NamedTuple):
    kind: Literal["match", "not", "nested", "conclusion"]
    pattern: Pattern
    mask: Mask
    position: int
    """Which condition or conclusion it is in; for one in a stored aggregate, which in the braces."""
    aggregation: GroupTotals | None = None
    trail: Trail = ()

    @property
    def inner_trail(self) -> Trail:
        """The part below `position`."""
        return self.trail[1 + (self.aggregation is not None) :]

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
        best = self.aggregation is None or self.aggregation.subgoal.seeks_best
        return self.kind != "conclusion" and self.is_monotone and best


def slots_of(body: Body, masks: Iterator[Mask], totals: Mapping[Aggregation, GroupTotals]) -> Iterator[Slot]:
    for trail in _trails(body):
        (_, first), (_, leaf) = trail[0], trail[-1]
        assert isinstance(leaf, Positive | Negative)
        aggregation = totals[first] if isinstance(first, Aggregation) else None
        holder, subgoal = trail[aggregation is not None]
        is_direct = (
            len(trail) == 2 if aggregation else all(isinstance(each, Disjunction) for _, each in trail[:-1])
        )
        kind: Literal["match", "not", "nested"] = (
            "nested" if not is_direct else "match" if isinstance(leaf, Positive) else "not"
        )
        yield Slot(kind, leaf.pattern, next(masks), holder.subgoals.index(subgoal), aggregation, trail)


def _trails(body: Body) -> Iterator[Trail]:
    for subgoal in body.subgoals:
        if isinstance(subgoal, Positive | Negative):
            yield ((body, subgoal),)
        for inner in bodies_in(subgoal):
            yield from (((body, subgoal), *trail) for trail in _trails(inner))
