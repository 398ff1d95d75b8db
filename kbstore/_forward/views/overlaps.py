"""Accidental overlaps that come true: see `_rules/graph.py`.

One comes true when its feeder gives a fact that fits the condition and is not told, or could give one,
however the unsure conditions turn out (see `possible.py`). It then joins the graph, unless it would close a
cycle that has no one meaning. In that case its facts are *withheld*.

An overlap stays in the graph when it is true no longer. So once the store has settled, those round the cycle
are taken out and tried again. Only if the cycle closes even then is the change refused.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from ..._kernel import Queues, Rows, Run, execute
from ..._language.terms import Fact, Pattern, clause
from ..._language.unify import overlap
from ..._rules.engine import Engine
from ..._rules.graph import Dependency
from ..._rules.program import NO_FACT
from ..._rules.strata import Refusal
from ..._rules.triggers import Trigger
from ..._schema.patterns import LONE_VARIABLE, Branch, Mask
from ..._schema.relation import natural
from ..._schema.state import FACTS
from ..._storage.spill import ScratchTable, Spill
from ..chainer import Chainer
from ..view import Flaw, View
from .possible import PossibleView
from .rollups import RollupView


class OverlapView(View[Chainer]):
    _verified_at = -1

    @cached_property
    def _unexamined(self) -> Queues:
        """Stored facts that may have come to make an overlap true."""
        return Queues(self.chainer.spill)

    @cached_property
    def _withheld(self) -> Queues:
        return Queues(self.chainer.spill)

    @cached_property
    def _removed(self) -> dict[int, ScratchTable]:
        """The stored facts that were withheld, by length. One that another rule brings back then stays."""
        return {}

    @cached_property
    def _closing(self) -> dict[Dependency, Refusal | None]:
        """The overlaps that are kept out of the graph, each with the reason if it is known to be true."""
        return {}

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        patterns = engine.rules.patterns
        masks = trigger.program.concluded_masks
        may_overlap = any(
            mask == LONE_VARIABLE or patterns.readers_by_accident(mask, len(mask)) for mask in masks
        )
        return may_overlap or PossibleView.follows(engine, trigger)

    @classmethod
    def follows_length(cls, engine: Engine, length: int) -> bool:
        return bool(engine.rules.patterns.all_readers_by_accident(length))

    def untold(self, facts: Rows) -> None:
        self._unexamined.put(facts)

    def sift(self, conclusion: Mask, facts: Rows) -> Rows:
        readers = self.chainer.engine.rules.patterns.readers_by_accident(conclusion, facts.width)
        withheld = self._examine(facts, readers)
        if withheld is None:
            return facts
        self._withheld.put(withheld.table.present(facts))
        return withheld.table.absent(facts)

    def take_out(self, edges: Iterable[Dependency]) -> None:
        """A new rule would close a cycle through these, if they were still true."""
        self._closing.update(dict.fromkeys(edges))

    def rules_added(self, rules: Sequence[int]) -> None:
        engine = self.chainer.engine
        for trigger, seeds in engine.router.whole(rules, narrow=False):
            for slot in trigger.program.pattern_slots:
                mask = trigger.program.slots[slot].mask
                if any(
                    each.mask == mask for each in engine.rules.patterns.all_readers_by_accident(len(mask))
                ):
                    self._examine_fitting(trigger, slot, seeds)

    def rule_dropped(self, rule: int) -> None:
        self.chainer.engine.graph.forget(rule)

    def retry(self, rules: Sequence[int]) -> None:
        self.chainer.view(PossibleView).restart(rules)

    def when_settled(self, is_final: bool) -> bool:
        chainer = self.chainer
        if self._admit_waiting():
            return True
        if self._closing and self._verified_at != chainer.batches:
            self._verified_at = chainer.batches
            self._verify()
            return True
        for refusal in filter(None, self._closing.values()) if is_final else ():
            chainer.refuse(refusal.error, refusal.rules)
        return False

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        state = engine.state
        for length in state.header.lengths:
            readers = engine.rules.patterns.all_readers_by_accident(length)
            for facts in state.scan(state.relation(FACTS, length).first) if readers else ():
                for _, example, _ in _new_overlaps(engine, facts, readers, state.new_spill()):
                    yield Flaw(f"it has not noted the overlap that `{state.syntax.fact_text(example)}` makes")

    def _admit_waiting(self) -> bool:
        """True if the graph has grown, or facts have been withheld."""
        chainer, state = self.chainer, self.chainer.state
        if not state.header.has_strata and not self._unexamined:
            return False
        before = chainer.engine.graph.overlap_count(), chainer.batches
        while self._unexamined:
            facts = self._unexamined.take()
            stored = state.relation(FACTS, facts.width).first.present(facts.distinct())
            closing = self._examine(
                stored, chainer.engine.rules.patterns.all_readers_by_accident(facts.width)
            )
            # Such a fact may hold only because it shuts out what would shut it out.
            for rows in state.scan(closing.table) if closing else ():
                removed = self._removed.setdefault(
                    rows.width, ScratchTable(chainer.spill, natural(rows.width))
                )
                if rows := removed.add(rows):
                    self._withheld.put(rows)
                    chainer.remove(rows)
        possible = chainer.view(PossibleView)
        possible.spread()
        while possible.overlaps:
            self._admit(*possible.overlaps.popitem())
        return chainer.engine.graph.overlap_count() > before[0] or chainer.batches > before[1]

    def _verify(self) -> None:
        chainer, engine = self.chainer, self.chainer.engine
        readers = {edge.reader for edge in self._closing}
        cycles = set().union(*[engine.graph.cycle_of(rule, possible=True) for rule in readers])
        doubted = [
            edge for rule in sorted(cycles) for edge in engine.graph.overlaps(rule) if edge.reader in cycles
        ]
        engine.graph.remove(doubted)
        for reader, slot in {(edge.reader, edge.condition) for edge in (*doubted, *self._closing)}:
            self._examine_fitting(engine.router.trigger(reader, slot), slot, NO_FACT)
        self._closing.clear()
        chainer.view(PossibleView).restart(cycles)
        chainer.view(RollupView)
        # The overlaps that are still true come back before any job runs, since the levels rely on them.
        self._admit_waiting()
        while self._withheld:
            for trigger, seeds in engine.router.concluding(self._withheld.take().distinct(), chainer.spill):
                chainer.agenda.put(trigger.rederivation, seeds)

    def _examine_fitting(self, trigger: Trigger, slot: int, seeds: Rows) -> None:
        length = len(trigger.program.slots[slot].mask)
        for rows in self.chainer.trace(trigger.program.fitting(slot, trigger.wide), seeds, trigger.constants):
            self._unexamined.put(rows.project(natural(length)))

    def _examine(self, facts: Rows, readers: list[Branch]) -> ScratchTable | None:
        """Admit the overlaps that the facts make true. Gives the facts that would close a cycle, if any."""
        closing = None
        for edge, example, fitting in _new_overlaps(self.chainer.engine, facts, readers, self.chainer.spill):
            if not self._admit(edge, example):
                closing = closing or ScratchTable(self.chainer.spill, natural(facts.width))
                closing.add(fitting)
        return closing

    def _admit(self, edge: Dependency, example: Pattern) -> bool:
        chainer = self.chainer
        refusal = self._closing.get(edge) or chainer.engine.strata.admit(edge, example)
        if refusal:
            self._closing[edge] = refusal
            return False
        chainer.guard.reconsider()
        if chainer.state.header.has_strata:
            chainer.view(PossibleView).graph_changed()
            chainer.view(RollupView)
        return True


def _new_overlaps(
    engine: Engine, facts: Rows, readers: Iterable[Branch], spill: Spill
) -> Iterator[tuple[Dependency, Fact, Rows]]:
    """Each new overlap that these facts make true, an example, and all the facts that may make it true."""
    length = facts.width
    for branch in readers:
        for hits in execute(engine.router.descent(branch), facts, Run(engine.state, spill)):
            for (reader, condition), fitting in hits.groups((length, length + 1)):
                derived = engine.sources.untold(fitting.project(natural(length)).distinct())
                for trigger, seeds in engine.router.concluding(derived, spill, narrow=True):
                    edge = Dependency(trigger.number, trigger.slot, reader, condition)
                    if not engine.graph.has(edge) and (
                        example := _example(engine, edge, trigger, seeds, spill)
                    ):
                        yield edge, example, derived


def _example(engine: Engine, edge: Dependency, feeder: Trigger, seeds: Rows, spill: Spill) -> Fact | None:
    """One of the seeds that the feeding rule gives, and that fits the condition."""
    condition = engine.graph.pattern(edge.reader, edge.condition)
    for rows in execute(feeder.rederivation.plan, seeds, Run(engine.state, spill, feeder.constants)):
        for fact in map(clause, engine.state.terms(rows)):
            if overlap(condition, fact):
                return fact
    return None
