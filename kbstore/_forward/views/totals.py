"""Stored totals, kept up to date as the matches of their hidden rules come and go.

A group gets its row when a plan first reads it. From then on each member that comes or goes adjusts the row
at once, and leaves the group *stale*. Its result is refreshed at its rule's turn, and to the body that reads
it this is like one fact replacing another. A row that no match reads any longer is dropped at the end.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import ClassVar, TypeAlias

from ..._kernel import FactBatch, Plan, Rows, Run, execute
from ..._query.aggregates import Grouping, Status, TotalColumn
from ..._query.execution import satisfied
from ..._rules.engine import Engine
from ..._rules.program import NO_FACT, WHOLE, Program
from ..._rules.triggers import Trigger, Turn
from ..._schema.relation import natural
from ..._schema.rulebook import StoredRule
from ..._storage.spill import ScratchTable, Spool
from ..chainer import Chainer
from ..view import Flaw, View

_MATCHES_AT_ONCE = 1 << 16

Braces: TypeAlias = tuple[int, int]
"""A rule, and the number of one of its groupings."""


class TotalView(View[Chainer]):
    """The totals that are not recursive. Its subclasses keep the others, and differ in when they refresh."""

    turn: ClassVar[Turn] = Turn.TOTALS

    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self.engine = chainer.engine
        self._stale: dict[int, dict[Braces, Spool]] = {}
        """By level."""
        self._maybe_unread: dict[Braces, Spool] = {}
        self._maybe_kept: dict[Braces, Spool] = {}
        """Members that the batch in hand has taken, but that another alternative may still give."""

    @staticmethod
    def owns(grouping: Grouping) -> bool:
        return not grouping.subgoal.is_recursive

    @classmethod
    def owned(cls, program: Program) -> list[Grouping]:
        return list(filter(cls.owns, program.groupings))

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return bool(cls.owned(trigger.program))

    def prepare(self, trigger: Trigger, run: Run, is_ending: bool) -> None:
        run.on_groups = run.on_groups or {}
        note = self._note_ending if is_ending else self.go_stale
        for grouping in self.owned(trigger.program):
            run.on_groups[grouping.number] = partial(note, (trigger.number, grouping.number))

    def before(self, batch: FactBatch) -> None:
        for braces in self._reached(batch, gained=False):
            self._revise(braces, batch, gained=False)

    def after(self, batch: FactBatch) -> None:
        # Inner braces go first, so that a group which the outer ones read for the first time is not revised.
        for braces in sorted({*self._reached(batch, gained=True), *self._maybe_kept}):
            self._revise(braces, batch, gained=True)

    def when_settled(self, is_final: bool) -> bool:
        if is_final:
            self.drop_unread()
        return False

    def rule_dropped(self, rule: int) -> None:
        for grouping in self.owned(self.engine.program(rule)):
            for waiting in self._maybe_unread, *self._stale.values():
                waiting.pop((rule, grouping.number), None)
            for relation in grouping.stored, *(grouping.lists.relations if grouping.lists else ()):
                self.engine.clear(relation, rule)

    def reader_of(self, braces: Braces) -> tuple[Trigger, Grouping]:
        """The trigger of the slot that reads its totals."""
        program = self.engine.program(braces[0])
        grouping = program.groupings[braces[1]]
        return self.engine.router.trigger(braces[0], program.slot_of(grouping)), grouping

    def go_stale(self, braces: Braces, keys: Rows) -> None:
        level = self.engine.rules[braces[0]].level
        self._stale.setdefault(level, {}).setdefault(braces, Spool(self.chainer.spill)).put(keys)
        self.chainer.agenda.call_at(self.turn.in_level(level), partial(self._refresh_level, level))

    def refresh(self, braces: Braces, keys: Rows) -> None:
        reader, grouping = self.reader_of(braces)
        old = grouping.stored_rows(keys)
        self.replace(braces, old, grouping.refreshed(old, self.chainer.run_for(reader, is_ending=False)))

    def replace(self, braces: Braces, old: Rows, new: Rows) -> None:
        """Put rows in the place of others, in the same order. Where a result changes, so do its matches."""
        reader, grouping = self.reader_of(braces)
        outcome = grouping.at(TotalColumn.RESULT), grouping.at(TotalColumn.FAILED)
        moved = grouping.keys_of(_differing(old, new, outcome))
        if moved:
            self.chainer.replace_hidden(reader, moved, partial(_rewrite, grouping, old, new))
        else:
            _rewrite(grouping, old, new)

    def losing(self, braces: Braces, members: Rows) -> None:
        """Each of these members is about to go, or at least one of its derivations."""

    def forget(self, braces: Braces, keys: Rows) -> None:
        """These groups are being dropped."""
        reader, grouping = self.reader_of(braces)
        if grouping.number:
            # Their matches may have been the last to read some inner groups.
            for _ in execute(grouping.members, keys, self.chainer.run_for(reader, is_ending=True)):
                pass
        if grouping.lists:
            grouping.lists.drop(keys)

    def drop_unread(self) -> None:
        while self._maybe_unread:
            # Outer braces go first.
            for braces in sorted(self._maybe_unread, reverse=True):
                reader, grouping = self.reader_of(braces)
                for keys in map(Rows.distinct, self._maybe_unread.pop(braces)):
                    run = Run(self.engine.state, self.chainer.spill, reader.constants)
                    read = satisfied(reader.program.demands(grouping), keys, run, len(keys), keys.width)
                    if rows := grouping.stored_rows(read.table.absent(keys)):
                        self.forget(braces, grouping.keys_of(rows))
                        grouping.stored.remove(rows)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        for rule in engine.rules:
            program = engine.router.program(rule.shape)
            groupings = [] if program.rule.kind == "backward" else cls.owned(program)
            if not all(cls._are_right(engine, rule, each) for each in groupings):
                yield Flaw(f"a total of rule {rule.name} is wrong")
            if groupings and groupings[-1] is program.groupings[-1] and _lacks_a_total(engine, rule, program):
                yield Flaw(f"a total of rule {rule.name} is missing")

    @classmethod
    def with_stored_results(cls, program: Program, grouping: Grouping, stored: Rows, fresh: Rows) -> Rows:
        """The rows that a check expects, given those that the members make."""
        return fresh

    @classmethod
    def _are_right(cls, engine: Engine, rule: StoredRule, grouping: Grouping) -> bool:
        state, status = engine.state, grouping.at(TotalColumn.STATUS)
        run = Run(state, None, rule.constants)
        for stored in state.scan(grouping.stored.first, rule.number):
            fresh = grouping.work_out(grouping.keys_of(stored), run)
            fresh = cls.with_stored_results(engine.program(rule.number), grouping, stored, fresh)
            compared = tuple([at for at in range(grouping.width) if at != status])
            if _differing(stored, fresh, compared) or any(t.absent(stored) for t in grouping.stored.tables):
                return False
            if grouping.lists:
                listed = grouping.keys_of(stored.select((status, -1), (Status.LISTED,)))
                count = 0
                for members in execute(grouping.members, listed, run):
                    count += len(members)
                    if not grouping.lists.has_all(members):
                        return False
                if count != grouping.lists.count(listed):
                    return False
        return True

    def _reached(self, batch: FactBatch, *, gained: bool) -> dict[Braces, None]:
        return dict.fromkeys(
            (trigger.number, trigger.grouping.number)
            for trigger, _ in batch.routed
            if trigger.grouping and self.owns(trigger.grouping) and _gains(trigger, batch) == gained
        )

    def _revise(self, braces: Braces, batch: FactBatch, *, gained: bool) -> None:
        """Add to some totals the members that a batch has begun, or subtract those that it is ending."""
        reader, grouping = self.reader_of(braces)
        found, failed = self._members_decided(braces, batch, gained=gained)
        seen = ScratchTable(self.chainer.spill, natural(len(grouping.outputs)))
        has_alternatives = grouping.lists is not None and not grouping.lists.least
        for matches in found:
            matches = seen.add(matches) if grouping.repeats_matches else matches
            for start in range(0, len(matches), _MATCHES_AT_ONCE):
                members = matches.slice(start, start + _MATCHES_AT_ONCE)
                if not gained:
                    self.losing(braces, members)
                if has_alternatives and not gained:
                    self._maybe_kept.setdefault(braces, Spool(self.chainer.spill)).put(members)
                old = grouping.stored_rows(grouping.keys_of(members))
                _rewrite(grouping, old, grouping.revised(old, members, gained))
                self.go_stale(braces, grouping.keys_of(old))
        for old in map(grouping.stored_rows, failed):
            _rewrite(grouping, old, grouping.with_value(old, TotalColumn.STATUS, Status.UNREAD))
            self.go_stale(braces, grouping.keys_of(old))

    def _members_decided(self, braces: Braces, batch: FactBatch, *, gained: bool) -> tuple[Spool, Spool]:
        """Those members, and the groups in which it decides a failing match.

        The plans read the totals to find their groups, so none may change until they have ended.
        """
        reader, grouping = self.reader_of(braces)
        starts: Iterator[tuple[Plan, Rows]] = (
            (trigger.program.matches(trigger.slot), seeds)
            for trigger, seeds in batch.routed
            if trigger.grouping
            and (trigger.number, trigger.grouping.number) == braces
            and _gains(trigger, batch) == gained
        )
        if gained:
            starts = chain(
                starts, ((grouping.still_members, each) for each in self._maybe_kept.pop(braces, ()))
            )
        found, failed = Spool(self.chainer.spill), Spool(self.chainer.spill)
        run = self.chainer.run_for(reader, is_ending=not gained)
        run.on_failure = lambda keys, _: failed.put(keys)
        for plan, seeds in starts:
            for members in execute(plan, seeds, run):
                found.put(members)
        return found, failed

    def _note_ending(self, braces: Braces, keys: Rows) -> None:
        """A match that read these totals is ending, so they may be needed no longer."""
        self._maybe_unread.setdefault(braces, Spool(self.chainer.spill)).put(keys)

    def _refresh_level(self, level: int) -> None:
        stale = self._stale.get(level, {})
        while stale:
            for braces in sorted(stale):
                for keys in stale.pop(braces):
                    self.refresh(braces, keys)
                    self.engine.state.flush_if_full()


def _gains(trigger: Trigger, batch: FactBatch) -> bool:
    return trigger.is_negated != batch.are_coming


def _differing(one: Rows, other: Rows, columns: tuple[int, ...]) -> Rows:
    """Each pair of rows, side by side, that differ in one of the columns."""
    pairs = tuple([operand for at in columns for operand in (at, one.width + at)])
    return one.beside(other).select(pairs, equal=False)


def _rewrite(grouping: Grouping, old: Rows, new: Rows) -> None:
    columns = natural(old.width)
    both = _differing(old, new, columns)
    grouping.stored.remove(both.project(columns))
    grouping.stored.add(both.project(natural(both.width)[old.width :]))


def _lacks_a_total(engine: Engine, rule: StoredRule, program: Program) -> bool:
    """A run that works out no total reports each match that needs an absent one as a failing match."""

    def on_failure(*_: object) -> None:
        run.on_failure = None

    run = Run(engine.state, None, rule.constants, on_failure=on_failure)
    for _ in execute(program.matches(WHOLE), NO_FACT, run):
        pass
    return run.on_failure is None
