"""Running a very long rule over all its facts, where that costs less than planning for each changed slot.

A plan takes a node for each condition, and one batch may reach every slot. It stores nothing.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..._kernel import FactBatch
from ..._rules.engine import Engine
from ..._rules.program import NO_FACT, WHOLE
from ..._rules.triggers import Trigger, Work
from ..chainer import Chainer
from ..view import View

# Making a node of a plan costs as much as passing so many rows through it.
_ROWS_FOR_A_NODE = 1000


class LongRuleView(View[Chainer]):
    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return trigger.may_run_whole

    def before(self, batch: FactBatch) -> None:
        for whole, work in self._by_rule(batch, are_ending=True):
            for trigger, seeds in [(whole, NO_FACT)] if self._is_cheaper(whole, len(work)) else work:
                self.chainer.end_matches(trigger, seeds)

    def after(self, batch: FactBatch) -> None:
        for whole, work in self._by_rule(batch, are_ending=False):
            if self._is_cheaper(whole, len(work)):
                self.chainer.schedule_whole(whole.number)
            for trigger, seeds in work:
                self.chainer.begin_matches(trigger, seeds)

    def _by_rule(self, batch: FactBatch, *, are_ending: bool) -> Iterator[tuple[Trigger, list[Work]]]:
        by_rule: dict[int, list[Work]] = {}
        for trigger, seeds in batch.routed:
            if trigger.may_run_whole and (trigger.is_negated == batch.are_coming) == are_ending:
                by_rule.setdefault(trigger.number, []).append((trigger, seeds))
        return ((self.chainer.engine.router.trigger(rule, WHOLE), work) for rule, work in by_rule.items())

    def _is_cheaper(self, whole: Trigger, slots: int) -> bool:
        return any(
            self.chainer.has_fewer_facts(whole, slot, slots * _ROWS_FOR_A_NODE)
            for slot in whole.program.plain_slots[:1]
        )
