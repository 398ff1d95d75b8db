"""Keeping stored totals right as the matches in their braces come and go."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._kernel import Rows
from .._storage.spill import ScratchTable, Spool
from .._tries.relation import natural
from .._tries.rulebook import StoredRule
from .agenda import Works
from .aggregates import Aggregation
from .program import NO_FACT, WHOLE, Program
from .steps import Run, execute, satisfied

if TYPE_CHECKING:
    from .chainer import Chainer

_MATCHES_AT_ONCE = 1 << 16


class Upkeep:
    __slots__ = ("_chainer", "_doubted")

    def __init__(self, chainer: Chainer) -> None:
        self._chainer = chainer
        self._doubted: dict[tuple[int, int], Spool] = {}

    def revise(self, works: Works, kind: str, gained: bool) -> None:
        """Take in the matches that a batch has begun, or take out those that it is about to end."""
        chainer = self._chainer
        # A match that two of the facts take part in is found twice, and counts once.
        seen: dict[tuple[int, int], ScratchTable] = {}
        for program, slot, rule, _, facts in works:
            aggregation = program.slots[slot].aggregation
            if aggregation is None or rule is None or program.slots[slot].kind != kind:
                continue
            run = Run(chainer.state, chainer.spill, rule.constants, False)
            for matches in execute(program.member_changes(slot), facts, run):
                if len(aggregation.patterns) > 1 or kind == "not":
                    key = rule.number, aggregation.number
                    if key not in seen:
                        seen[key] = ScratchTable(chainer.spill, natural(matches.width))
                    matches = seen[key].add(matches)
                for start in range(0, len(matches), _MATCHES_AT_ONCE):
                    self._apply(
                        program, rule, aggregation, matches.slice(start, start + _MATCHES_AT_ONCE), gained
                    )
            if run.failed and gained:
                self._start_over(program, rule, aggregation)

    def doubt_groups(self, rule: StoredRule | None, tallied: list[tuple[Aggregation, Rows]]) -> None:
        """A match that read these totals is ending, so they may be needed no longer."""
        assert rule is not None
        for aggregation, keys in tallied:
            self._doubted.setdefault((rule.number, aggregation.number), Spool(self._chainer.spill)).put(keys)
        tallied.clear()

    def forget(self, rule: StoredRule) -> None:
        self._doubted = {key: spool for key, spool in self._doubted.items() if key[0] != rule.number}

    def drop_unwanted_totals(self) -> None:
        chainer = self._chainer
        while self._doubted:
            (number, index), spool = self._doubted.popitem()
            rule = chainer.engine.rules[number]
            program = chainer.engine.router.program(rule.shape)
            aggregation = program.aggregations[index]
            assert aggregation.relation is not None
            for keys in map(Rows.distinct, spool):
                run = Run(chainer.state, chainer.spill, rule.constants, False)
                wanted = satisfied(program.demands(aggregation), keys, run, len(keys), keys.width)
                aggregation.relation.remove(aggregation.stored_rows(wanted.table.absent(keys)))

    def _apply(
        self, program: Program, rule: StoredRule, aggregation: Aggregation, matches: Rows, gained: bool
    ) -> None:
        relation, size = aggregation.relation, len(aggregation.key)
        assert relation is not None
        changes = [(old, new) for old, new in aggregation.revised(matches, gained) if old != new]
        moved = Rows.of(size, [old[:size] for old, new in changes if new is None or new[size] != old[size]])
        if moved:
            plan = program.of_groups(aggregation)
            self._chainer.doubt(program, plan, rule, moved)
            self._chainer.schedule(program, plan, rule, rule.level, moved)
        relation.remove(Rows.of(relation.width, [old for old, _ in changes]))
        relation.add(Rows.of(relation.width, [new for _, new in changes if new is not None]))

    def _start_over(self, program: Program, rule: StoredRule, aggregation: Aggregation) -> None:
        """A calculation in the braces failed. Reading the groups again raises that, if it still matters."""
        assert aggregation.relation is not None
        self._chainer.doubt(program, program.matches(WHOLE), rule, NO_FACT)
        self._chainer.engine.clear(aggregation.relation, rule)
        self._chainer.schedule_whole(program, rule)
