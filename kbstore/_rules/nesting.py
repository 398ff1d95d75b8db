"""What a batch of facts may change through a nested pattern: one under `not { }`, or in braces within braces.

Nothing is stored for such braces. They are worked out wherever a plan meets them. So a change needs the
*keys* that it touches: the values that its facts give, with the patterns beside them, to the variables
outside. The matches that have those keys before the change are ended, and those that have them after it are
begun.

The keys may be too many, but never too few. So they are found while the batch is stored, and the conditions
beside the pattern narrow them only where the batch leaves those conditions as they are.
"""

from __future__ import annotations

from collections.abc import Set
from typing import NamedTuple

from .._language.core import Comparison, Equation, Positive, Subgoal, binds, can_fail
from .._language.terms import names, variables
from .._query.conjuncts import RULE, Conjunct, is_constant
from .._query.translation import Translator
from .slots import Slot


class Reach(NamedTuple):
    """The conjuncts that lead from a fact to its `keys`, and the tests that need the outside too."""

    conjuncts: list[Conjunct]
    keys: tuple[str, ...]
    tests: list[Conjunct]


def neighbours(slot: Slot) -> list[Subgoal]:
    return [each for body, on_trail in slot.inner_trail for each in body.subgoals if each is not on_trail]


def reach_of(slot: Slot, translator: Translator, changing: Set[Subgoal], calculating: bool) -> Reach:
    """`changing` has the subgoals that the batch may change. Only if it is `calculating` can it fail."""
    outer = slot.trail[slot.aggregation is not None][0]
    bound, conjuncts = {*names(variables(slot.pattern)), *outer.constants}, list[Conjunct]()
    waiting = [
        each
        for each in neighbours(slot)
        if isinstance(each, Positive)
        or (
            each not in changing
            and (not can_fail(each) or (calculating and isinstance(each, Comparison | Equation)))
        )
    ]
    while ready := [each for each in waiting if binds(each, bound) is not None]:
        bound.update(ready[0].names)
        conjuncts += translator.of[ready[0]]
        waiting.remove(ready[0])
    tests = [
        each
        for each in waiting
        if isinstance(each, Comparison)
        and not each.can_fail
        and bound.union(outer.outer).issuperset(each.names)
    ]
    wanted = bound & {*outer.outer, *[name for each in tests for name in each.names]}
    keys = (RULE, *sorted(name for name in wanted if not is_constant(name)))
    return Reach(conjuncts, keys, [conjunct for each in tests for conjunct in translator.of[each]])
