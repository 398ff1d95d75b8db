"""Incremental maintenance of stored totals, as the matches in their braces come and go."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain

from .._kernel import Agenda, Plan, Rows, Run, execute
from .._notices import Notices
from .._query.aggregates import GroupTotals
from .._query.execution import satisfied
from .._rules.engine import Engine
from .._rules.program import WHOLE
from .._rules.triggers import Routed, Trigger
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._storage.spill import ScratchTable, Spill, Spool
from .nested import Touched
from .rollups import Rollups

_MATCHES_AT_ONCE = 1 << 16


class TotalUpkeep:
    def __init__(
        self,
        engine: Engine,
        spill: Spill,
        agenda: Agenda,
        before_change: Callable[[Trigger, GroupTotals, Rows, bool], None],
        notices: Notices | None,
    ) -> None:
        """`before_change` is told of groups whose totals will change, and whether new facts do that."""
        self._engine, self._spill, self._before_change, self._notices = engine, spill, before_change, notices
        self._to_recheck: dict[tuple[int, int], Spool] = {}
        self._to_reread: dict[tuple[int, int], Spool] = {}
        self._facts_come = False
        self._may_pin: dict[tuple[int, int], ScratchTable] = {}
        self._have_pinned: set[int] = set()
        self.rollups = Rollups(engine, spill, agenda, self._replace)
        self.touched: list[Touched] = []
        """What the batch in hand touches through nested patterns. Its matches are all lost, then gained."""

    def revise(self, routed: Routed, negated: bool, gained: bool) -> None:
        """Add to the totals the matches that a batch has begun, or subtract those that it is ending."""
        self._facts_come = gained != negated
        direct = (
            (trigger, trigger.program.member_changes(trigger.slot), facts)
            for trigger, facts in routed
            if trigger.aggregation and trigger.is_negated == negated and not trigger.is_nested
        )
        nested = (
            (trigger, plan, seeds)
            for trigger, plan, keys in self.touched
            for seeds in self._engine.state.scan(keys.table)
        )
        # A match that two of the facts take part in is found twice, and counts once.
        seen: dict[tuple[int, int], ScratchTable] = {}
        for trigger, plan, seeds in chain(direct, nested):
            aggregation = trigger.aggregation
            assert aggregation is not None
            # The plan reads the totals to find its groups, so none may change until it has ended.
            found, failed = self._changed_matches(trigger, plan, seeds, gained)
            for matches in found:
                if aggregation.repeats_matches or negated:
                    key = trigger.number, aggregation.number
                    if key not in seen:
                        seen[key] = ScratchTable(self._spill, natural(matches.width))
                    matches = seen[key].add(matches)
                for start in range(0, len(matches), _MATCHES_AT_ONCE):
                    part = matches.slice(start, start + _MATCHES_AT_ONCE)
                    if self._may_pin and not gained:
                        self._pin_among(trigger, aggregation, part)
                    self._change(trigger, aggregation, *aggregation.revised(part, gained), gained)
            for keys in failed:
                old = aggregation.stored_rows(keys.distinct())
                self._change(trigger, aggregation, old, aggregation.unknown(old), gained)
        if gained:
            self.touched = []
        self._facts_come = False

    @contextmanager
    def pinning(self, groups: Mapping[tuple[int, int], Spool]) -> Iterator[set[int]]:
        """Meanwhile these groups keep the values that they have, by pins. It gives the rules that pin any."""
        self.reread_best()
        for (number, index), keys in groups.items():
            totals = self._engine.router.trigger(number, WHOLE).program.aggregations[index]
            member = natural(len(totals.key) + 1)
            values = self._may_pin[number, index] = ScratchTable(self._spill, member)
            for rows in keys:
                values.add(totals.stored_rows(rows.distinct()).project(member))
        self._have_pinned = set()
        yield self._have_pinned
        self._may_pin = {}

    def unpin(self, trigger: Trigger) -> None:
        for totals in trigger.program.aggregations:
            for pins in (
                self._engine.state.scan(totals.pins.first, trigger.number, consuming=True)
                if totals.pins
                else ()
            ):
                self._before_change(trigger, totals, pins.project(natural(len(totals.key))), False)
                self._change_pins(trigger, totals, pins, False)

    def _pin_among(self, trigger: Trigger, totals: GroupTotals, lost: Rows) -> None:
        values = self._may_pin.get((trigger.number, totals.number))
        if values and totals.pins:
            members = lost.project(natural(totals.pins.width)).distinct()
            if pins := totals.pins.first.absent(values.table.present(members)):
                worse = totals.pins_of(pins.project(natural(len(totals.key))))
                self._change_pins(trigger, totals, pins, True)
                self._change_pins(trigger, totals, worse, False)
                self._have_pinned.add(trigger.number)

    def _change_pins(self, trigger: Trigger, totals: GroupTotals, pins: Rows, adding: bool) -> None:
        if totals.pins and (pins := totals.pins.change(pins, adding)):
            self._change(trigger, totals, *totals.revised(pins, adding), adding)

    def _change(self, trigger: Trigger, aggregation: GroupTotals, old: Rows, new: Rows, gained: bool) -> None:
        if aggregation.subgoal.is_recursive and not aggregation.subgoal.seeks_best:
            self.rollups.defer(trigger, aggregation, old, new, gained)
            return
        if aggregation.subgoal.seeks_best:
            key, place = natural(len(aggregation.key)), (trigger.number, aggregation.number)
            if unknown := new.select((len(key) + 1, -1), (0,)).project(key):
                self._to_reread.setdefault(place, Spool(self._spill)).put(unknown)
            # A tournament hides the loss of a best member if another ties, but that one may rest on the
            # first.
            if not gained and (large := old.select((old.width - 1, -1), (0,), False)):
                self._before_change(trigger, aggregation, large.project(key), self._facts_come)
        self._replace(trigger, aggregation, old, new)

    def reread_best(self) -> None:
        """Give recursive `min` and `max` groups their rows back, before suspects are judged.

        Without its row a group would lose its conclusions. Bringing those back could take the row away again.
        """
        state = self._engine.state
        while self._to_reread:
            (number, index), spool = self._to_reread.popitem()
            trigger = self._engine.router.trigger(number, WHOLE)
            totals, run = (
                trigger.program.aggregations[index],
                Run(state, self._spill, trigger.constants, True),
            )
            assert totals.relation is not None
            for keys in map(Rows.distinct, spool):
                if keys := totals.relation.first.semijoin(keys, natural(keys.width), (), (), False):
                    totals.relation.add(totals.work_out(keys, run))
                    self.recheck_later(index, keys, run)

    def recheck_later(self, aggregate: int, keys: Rows, run: Run) -> None:
        """A match that read these totals is ending, so they may be needed no longer."""
        self._to_recheck.setdefault((run.constants[0], aggregate), Spool(run.spill)).put(keys)

    def forget(self, rule: StoredRule) -> None:
        for waiting in self._to_recheck, self._to_reread:
            for key in [key for key in waiting if key[0] == rule.number]:
                del waiting[key]

    def drop_unwanted_totals(self) -> None:
        self._to_reread.clear()
        while self._to_recheck:
            (number, index), spool = self._to_recheck.popitem()
            rule = self._engine.rules[number]
            program = self._engine.router.program(rule.shape)
            aggregation = program.aggregations[index]
            for keys in map(Rows.distinct, spool):
                run = Run(self._engine.state, self._spill, rule.constants)
                wanted = satisfied(program.demands(aggregation), keys, run, len(keys), keys.width)
                aggregation.remove(aggregation.stored_rows(wanted.table.absent(keys)))

    def _changed_matches(
        self, trigger: Trigger, plan: Plan, seeds: Rows, gained: bool
    ) -> tuple[Spool, Spool]:
        """The matches in braces that the seeds decide, and the groups in which they decide a failing one."""
        found, failed = Spool(self._spill), Spool(self._spill)
        run = Run(
            self._engine.state, self._spill, trigger.constants, on_failure=lambda keys, _: failed.put(keys)
        )
        run.notices = self._notices if gained else None
        for matches in execute(plan, seeds, run):
            found.put(matches)
        return found, failed

    def _replace(self, trigger: Trigger, aggregation: GroupTotals, old: Rows, new: Rows) -> None:
        """Put new rows in the place of old ones. A group with no count is worked out again when read."""
        relation, size, width = aggregation.relation, len(aggregation.key), old.width
        assert relation is not None
        before, after = natural(width), tuple(range(width, 2 * width))
        both, has_no_count = old.beside(new), (width + size + 1, -1)
        unknown, known = both.select(has_no_count, (0,)), both.select(has_no_count, (0,), False)
        known = known.select(tuple(chain(*zip(before, after, strict=True))), (), False)
        if moved := Rows.concat([unknown, known.select((size, width + size), (), False)]):
            self._before_change(trigger, aggregation, moved.project(natural(size)), self._facts_come)
        aggregation.remove(unknown.project(before))
        relation.remove(known.project(before))
        relation.add(known.project(after))
