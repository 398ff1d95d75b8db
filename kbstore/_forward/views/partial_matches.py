"""Stored partial matches: a rule's stages, and its indexes of calculated values. See `_rules/stages.py`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._kernel import Filling, Rows, Run, execute
from ..._query.execution import Explain
from ..._rules.engine import Engine
from ..._rules.stages import PartialMatches, Stage
from ..._rules.triggers import Trigger
from ..chainer import Chainer
from ..view import Flaw, View
from .comparing import are_equal, in_both


class PartialMatchView(Filling, View[Chainer]):
    """The kernel fills and empties them, and calls the last two methods for its rarer steps."""

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return bool(trigger.fills)

    def rules_added(self, rules: Sequence[int]) -> None:
        for trigger, seeds in self.chainer.engine.router.whole(rules, narrow=False):
            self.fill(trigger, seeds, adding=True)

    def rule_dropped(self, rule: int) -> None:
        engine = self.chainer.engine
        for matches, _ in engine.program(rule).kept:
            count = engine.clear(matches.relation, rule)
            if isinstance(matches, Stage):
                engine.state.header.specialised -= count
            if matches.failed:
                engine.clear(matches.failed, rule)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        for ours, theirs in in_both(engine, rebuilt.engine):
            for (own, _), (other, _) in zip(ours.program.kept, theirs.program.kept, strict=True):
                what = "specialised rules" if isinstance(own, Stage) else "calculated values"
                if not are_equal(ours, own.relation, theirs, other.relation):
                    yield Flaw(f"the {what} of rule {ours.rule.name} are wrong")
                if own.failed and other.failed and not are_equal(ours, own.failed, theirs, other.failed):
                    yield Flaw(f"the failed calculations of rule {ours.rule.name} are wrong")

    def change_rows(self, matches: PartialMatches, rows: Rows, adding: bool) -> Rows:
        return matches.relation.change(rows, adding)

    def keep_failures(self, trigger: Trigger, matches: PartialMatches, seeds: Rows, adding: bool) -> None:
        def on_failure(rows: Rows, _: Explain) -> None:
            if matches.failed:
                matches.failed.change(rows, adding)

        state, program = self.chainer.state, trigger.program
        kept = next(each for each in program.kept if each.matches is matches)
        run = Run(state, self.chainer.spill, trigger.constants, on_failure=on_failure)
        for _ in execute(program.fills(trigger.slot, kept, for_failures=True), seeds, run):
            state.flush_if_full()
