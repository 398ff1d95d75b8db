"""Sparing a suspect that follows only from younger facts, by making those older.

When `a -> b` is replaced by `a -> new -> b`, what held at `b` now rests on a fact that is younger than
itself. Removing it would remove all that is downstream, only to derive it again. So the search goes back from
the younger premises, until it comes to facts that are old enough. Those on the way then get stamps that lie
between. Lowering a stamp never harms what rests on it, and a way that passes through the suspect never comes
out older than the suspect. It is a bounded form of Motik, Nenov, Piro and Horrocks's Backward/Forward
algorithm.

A search that fails is wasted, so those of one change together may cost only a share of what removing costs.
"""

from __future__ import annotations

from collections.abc import Iterable

from .._kernel import DetourGraph, Pages, Rows, Run, Table, execute
from .._rules.engine import Engine
from .._rules.supports import ways_back
from .._rules.triggers import Work
from .._schema.patterns import LONE_VARIABLE
from .._schema.relation import natural
from .._schema.state import FACTS
from .._storage.spill import Spill

# The allowance counts derivations. It starts with so many, and one more for so many facts of the store.
_FIRST_ALLOWANCE = 4096
_FACTS_FOR_A_DERIVATION = 128
_SUSPECTS_FOR_A_DERIVATION = 16
_PRICE_OF_A_ROUND = 24
_BYTES_FOR_A_DERIVATION = 250


class Detours:
    """The searches of one change."""

    def __init__(self, engine: Engine, spill: Spill) -> None:
        self._engine = engine
        self._spill = spill
        self._allowance = _FIRST_ALLOWANCE + engine.state.header.facts // _FACTS_FOR_A_DERIVATION

    def search(self, suspects: list[Work], length: int) -> tuple[Rows, list[Work]]:
        """The suspects that are spared, and the seeds of those others that may have a derivation."""
        self._allowance += sum(len(seeds) for _, seeds in suspects) // _SUSPECTS_FOR_A_DERIVATION
        graph = DetourGraph()
        # What is left over beyond its share of memory waits for the next search.
        held_back = max(self._allowance - self._spill.budget.queued // _BYTES_FOR_A_DERIVATION, 0)
        self._allowance -= held_back
        is_complete = self._expand(graph, suspects, of_suspects=True)
        while True:
            self._stamp(graph)
            steps, wanted = graph.advance()
            if not steps or self._allowance <= 0:
                break
            self._allowance -= _PRICE_OF_A_ROUND + steps
            for facts in wanted:
                routed = self._engine.router.concluding(facts, self._spill)
                self._expand(graph, (each for each in routed if each[0].mask != LONE_VARIABLE))
        self._allowance = max(self._allowance, 0) + held_back
        self._lower_stamps(graph)
        spared = graph.suspects_with_a_way(length, are_spared=True)
        table = Table(Pages(), b"x", b"", natural(length))
        table.add(graph.suspects_with_a_way(length, are_spared=False) if is_complete else spared)
        left = [
            (trigger, table.semijoin(seeds, natural(length), (), (), is_complete))
            for trigger, seeds in suspects
        ]
        return spared, [(trigger, seeds) for trigger, seeds in left if seeds]

    def _expand(self, graph: DetourGraph, routed: Iterable[Work], *, of_suspects: bool = False) -> bool:
        """Add the derivations of some facts. False if there may be more than were added."""
        engine, is_complete = self._engine, True
        for trigger, seeds in routed:
            ways = ways_back(trigger.program, trigger.slot, trigger.wide, engine.ages.aged_slots(trigger))
            is_complete &= ways is not None
            for plan, lengths in ways or ():
                for rows in execute(plan, seeds, Run(engine.state, self._spill, trigger.constants)):
                    graph.add_ways(rows.slice(0, self._allowance), lengths, trigger, of_suspects)
                    self._allowance -= len(rows)
                    if self._allowance < 0:
                        return False
        return is_complete

    def _stamp(self, graph: DetourGraph) -> None:
        for facts in graph.take_unstamped():
            graph.set_stamps(self._table_of(facts.width).with_stamps(facts))
            graph.set_told(self._engine.sources.told(facts))

    def _lower_stamps(self, graph: DetourGraph) -> None:
        moved, triggers = graph.lower_stamps()
        for rows in moved:
            length = rows.width - 2
            table = self._table_of(length)
            table.remove(rows.project(natural(length + 1)))
            table.add(rows.project((*natural(length), length + 1)))
        for trigger in triggers:
            self._engine.ages.waive(trigger, self._engine.ages.aged_slots(trigger))

    def _table_of(self, length: int) -> Table:
        return self._engine.state.relation(FACTS, length).first
