"""The stamps of facts, and the waivers of their test: see `_forward/rederivation.py` and `_rules/ages.py`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._kernel import Rows
from ..._rules.engine import Engine
from ..._rules.program import NO_FACT, WHOLE
from ..._rules.supports import supports
from ..._schema.patterns import LONE_VARIABLE
from ..._schema.relation import natural
from ..._schema.state import FACTS
from ..._storage.spill import ScratchTable
from ..chainer import Chainer
from ..conclusions import unwrapped
from ..rederivation import given
from ..view import Flaw, View


class StampView(View[Chainer]):
    def rules_added(self, rules: Sequence[int]) -> None:
        engine = self.chainer.engine
        for rule in engine.ages.revoke(rules):
            self.chainer.mark_suspects(engine.router.trigger(rule, WHOLE).derivation, NO_FACT)

    def rule_dropped(self, rule: int) -> None:
        self.chainer.engine.clear(self.chainer.engine.ages.waivers, rule)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        state = engine.state
        for length in state.header.lengths:
            table = state.relation(FACTS, length).first
            for facts in state.scan(table):
                if state.header.last_stamp + 1 < 1 << 32 and table.with_stamps(
                    facts, state.header.last_stamp + 1
                ):
                    yield Flaw("a fact's stamp is later than the last")
                unfounded = _without_older_premises(engine, engine.sources.untold(facts))
                for fact in state.terms(unfounded):
                    yield Flaw(f"the stamp of `{state.syntax.fact_text(fact)}` is older than its premises")


def _without_older_premises(engine: Engine, facts: Rows) -> Rows:
    spill, columns = engine.state.new_spill(), natural(facts.width)
    founded = ScratchTable(spill, columns)
    for trigger, seeds in engine.router.concluding(
        facts, spill, narrow=bool(engine.ages.waivers.first.count())
    ):
        aged = trigger.program.premise_slots - {slot for _, slot in engine.ages.waived(trigger.number)}
        if trigger.mask == LONE_VARIABLE:
            # Its seeds may be groups that hold the facts, and have no stamps.
            for rows in given(engine, trigger, trigger.rederivation.plan, seeds, spill):
                for found in unwrapped(engine.state, rows):
                    founded.add(found)
            continue
        plan = supports(trigger.program, trigger.slot, trigger.wide, aged, allows_ties=True)
        for rows in given(
            engine, trigger, plan, founded.table.semijoin(seeds, columns, (), (), False), spill
        ):
            founded.add(rows)
    return founded.table.absent(facts)
