"""Finding the twins of facts that are coming or going: see `_rules/cutoffs.py`."""

from __future__ import annotations

from .._kernel import Rows, Run, execute
from .._language.terms import Var
from .._rules.triggers import Trigger
from .._schema.relation import natural
from .._schema.state import State
from .._storage.spill import Spill

# A larger batch is a load, and no cutoff that is being moved.
_MOST_MOVED = 4096
_TWINS_TRIED = 4


def by_twins(
    state: State, spill: Spill, trigger: Trigger, seeds: Rows, batch: Rows
) -> tuple[Rows, Rows | None]:
    """The seeds with no twin outside the batch; and the others, as the seeds of its `crossings`."""
    if trigger.wide or len(seeds) > _MOST_MOVED:
        return seeds, None
    program, length = trigger.program, trigger.length
    place = program.slots[trigger.slot].pattern.index(Var(program.cutoffs[trigger.slot].name))
    facts = seeds.project(natural(length)).tuples()
    changing, twins = set(batch.tuples()), dict[tuple[int, ...], tuple[int, ...]]()
    run = Run(state, spill, trigger.constants)
    run.most_matches = _TWINS_TRIED
    for rows in execute(program.twins(trigger.slot), seeds, run):
        for row in rows.tuples():
            if (*row[:place], row[length], *row[place + 1 : length]) not in changing:
                twins[row[:length]] = row
    if not twins:
        return seeds, None
    found = list(twins.values())
    return seeds.keep([fact not in twins for fact in facts]), Rows.of(len(found[0]), found)
