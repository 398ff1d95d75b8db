"""Beginning and ending only the matches that cross a cutoff: see `_rules/cutoffs.py`. It stores nothing."""

from __future__ import annotations

from ..._kernel import FactBatch, Rows, Run, execute
from ..._language.terms import Var
from ..._rules.engine import Engine
from ..._rules.triggers import Trigger
from ..chainer import Chainer
from ..view import View

# A larger batch is a load, and no cutoff that is being moved.
_MOST_MOVED = 4096
_TWINS_TRIED = 4


class CutoffView(View[Chainer]):
    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self._begun: set[tuple[int, int, int]] = set()
        """Each shape, rule and slot at which facts have come."""

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return trigger.has_cutoff

    def before(self, batch: FactBatch) -> None:
        chainer = self.chainer
        for trigger, seeds in () if batch.are_coming else batch.routed:
            if not trigger.has_cutoff:
                continue
            if trigger.slot not in chainer.engine.ages.aged_slots(trigger):
                seeds, twinned = self._by_twins(trigger, seeds, batch.facts)
                if twinned:
                    # The other conclusions now rest on the twin, which may be younger than they are.
                    chainer.engine.ages.waive(trigger, trigger.program.premise_slots - {trigger.slot})
                    for job in trigger.crossings:
                        chainer.mark_suspects(job, twinned)
            if seeds:
                chainer.end_matches(trigger, seeds)

    def after(self, batch: FactBatch) -> None:
        for trigger, seeds in batch.routed if batch.are_coming else ():
            if not trigger.has_cutoff:
                continue
            # A twin that came in this change may go again before its own job has run.
            shape, slot = trigger.program.number, trigger.slot
            if self._begun.isdisjoint([(shape, 0, slot), (shape, trigger.number, slot)]):
                seeds, twinned = self._by_twins(trigger, seeds, batch.facts)
                for job in trigger.crossings if twinned else ():
                    self.chainer.agenda.put(job, twinned)
            self._begun.add((shape, trigger.number, slot))
            self.chainer.begin_matches(trigger, seeds)

    def _by_twins(self, trigger: Trigger, seeds: Rows, batch: Rows) -> tuple[Rows, Rows]:
        """The seeds with no twin outside the batch; and the others, as the seeds of its `crossings`."""
        if trigger.wide or len(seeds) > _MOST_MOVED:
            return seeds, seeds.slice(0, 0)
        program, length = trigger.program, trigger.length
        place = program.slots[trigger.slot].pattern.index(Var(program.cutoffs[trigger.slot].name))
        changing, twins = set(batch.tuples()), dict[tuple[int, ...], tuple[int, ...]]()
        run = Run(self.chainer.state, self.chainer.spill, trigger.constants)
        run.most_matches = _TWINS_TRIED
        plan = program.twins(trigger.slot)
        for rows in execute(plan, seeds, run):
            for row in rows.tuples():
                if (*row[:place], row[length], *row[place + 1 : length]) not in changing:
                    twins[row[:length]] = row
        alone = seeds.keep([seed[:length] not in twins for seed in seeds.tuples()])
        return alone, Rows.of(len(plan.outputs), twins.values())
