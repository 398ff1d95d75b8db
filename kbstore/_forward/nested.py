"""The keys that a batch of facts touches through nested patterns: see `_rules/nesting.py`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._kernel import Rows, Run, execute
from .._query.planner import PlanNode
from .._rules.nesting import neighbours
from .._rules.triggers import Routed, Trigger
from .._schema.relation import natural
from .._schema.state import FACTS, State
from .._storage.spill import ScratchTable, Spill


class Touched(NamedTuple):
    """Keys, and the plan that leads from them to their matches."""

    trigger: Trigger
    plan: PlanNode
    keys: ScratchTable


def touched_by(state: State, spill: Spill, facts: Rows, routed: Routed, are_stored: bool) -> list[Touched]:
    fitting: dict[int, set[int]] = {}
    nested = set()
    for trigger, _ in routed:
        fitting.setdefault(trigger.number, set()).add(trigger.slot)
        nested |= {trigger} if trigger.is_nested else set()
    # New facts may reach their keys only through each other, so they are stored for the moment.
    relation = state.relation(FACTS, facts.width)
    lends = not are_stored and any(_fits_a_neighbour(trigger, fitting[trigger.number]) for trigger in nested)
    if lends:
        relation.add(facts)
    found = [
        each
        for trigger, seeds in routed
        if trigger.is_nested
        for each in keys_of(state, spill, trigger, seeds, frozenset(fitting[trigger.number]))
    ]
    if lends:
        relation.remove(facts)
    return found


def keys_of(
    state: State, spill: Spill, trigger: Trigger, seeds: Rows, changing: frozenset[int]
) -> Iterator[Touched]:
    """A row on which a calculation fails has keys too, so then they are also sought without calculations."""
    for calculating in (True, False):
        to_keys, onward = trigger.program.nested(trigger.slot, changing, calculating)
        run, keys = Run(state, spill, trigger.constants), ScratchTable(spill, natural(len(to_keys.outputs)))
        for rows in execute(to_keys, seeds, run):
            keys.add(rows)
        yield Touched(trigger, onward, keys)
        if not run.has_failed_rows:
            return


def _fits_a_neighbour(trigger: Trigger, fitting: set[int]) -> bool:
    slots = trigger.program.slots
    beside = neighbours(slots[trigger.slot])
    return any(slots[each].trail[-1][1] in beside for each in fitting)
