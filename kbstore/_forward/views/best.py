"""Recursive `min` and `max`: the best value that any finite derivation gives.

A result rests on a member that has it, and that is older than its conclusions. When such a member goes, the
group is *shaken*: its conclusions become suspects, and the test of age clears any cycle that they held up.

A better value waits. When nothing else is left to do at its level, the best of those that wait are
*released*, as in Dijkstra's algorithm. Any order would be right, but this one seldom takes a conclusion back.
A share goes at once, so that distinct values do not take a round each.

What followed from the old value is then removed. The better value may itself have followed from it, round a
cycle, and taking both away would start the group again, for ever. So a released group that loses its best
member meanwhile is *pinned*, and keeps its result. That is sound, since a finite derivation did give it, and
the rules on a cycle never make a worse value from a better one. It stays sound until a rule on the cycle
loses a match for some other reason. All the cycle's pins then go, and their values are worked out again.
"""

from __future__ import annotations

from functools import cached_property, partial

from ..._kernel import FactBatch, Rows, merge_up_to, with_long_keys
from ..._language.order import sort_key
from ..._query.aggregates import Grouping, TotalColumn
from ..._rules.engine import Engine
from ..._rules.program import Program
from ..._rules.triggers import Trigger, Turn
from ..._schema.relation import natural
from ..._schema.state import State
from ..._storage.spill import ScratchTable, Spill, Spool
from ..chainer import Chainer
from .totals import Braces, TotalView

_SHARE_RELEASED = 16
# Enough for a number, or for a group that starts with one.
_KEY_WIDTH = 3
_LAST_TOKEN = 0xFFFFFFFF


class _Waiting:
    """The keys of one aggregate's groups that have a better value, the best first."""

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._sorted: list[Rows] = []
        self._overflow = Spool(spill)

    def __bool__(self) -> bool:
        return bool(self._sorted or self._overflow)

    def put(self, keyed: Rows) -> None:
        if sum(map(len, self._sorted)) > self._spill.budget.rows(keyed.width):
            self._overflow.put(keyed)
        else:
            self._sorted.append(keyed.distinct())

    def take(self) -> Rows:
        if self._overflow:
            taken = self._overflow.take()
        else:
            waiting = merge_up_to(self._sorted, None)[0]
            first = waiting.slice(0, 1).tuples()[0][:_KEY_WIDTH]
            ties = merge_up_to([waiting], (*first, *[_LAST_TOKEN] * (waiting.width - _KEY_WIDTH)))[0]
            count = max(len(waiting) // _SHARE_RELEASED, len(ties))
            taken = waiting.slice(0, count)
            self._sorted = [waiting.slice(count, len(waiting))] if count < len(waiting) else []
        return taken.project(natural(taken.width)[_KEY_WIDTH + 1 :])


class BestView(TotalView):
    turn = Turn.BEST_MEMBERS

    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self._waiting: dict[Braces, _Waiting] = {}
        self._turns: dict[int, dict[Braces, None]] = {}
        """By level."""
        self._shaken: dict[Braces, ScratchTable] = {}
        self._released: tuple[Braces, ScratchTable] | None = None
        """Set while what followed from these groups' old values is being removed."""

    @staticmethod
    def owns(grouping: Grouping) -> bool:
        return grouping.subgoal.seeks_best

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        """Any rule may be on the cycle of some pins."""
        return engine.rules.has_recursive()

    def before(self, batch: FactBatch) -> None:
        for trigger, seeds in batch.routed:
            subgoal = trigger.program.slots[trigger.slot].subgoal
            is_own_result = trigger.kind == "total" and getattr(subgoal, "seeks_best", False)
            if trigger.is_negated == batch.are_coming and not is_own_result and self._pinned:
                numbers = seeds.project((trigger.length,)).distinct().tuples() if trigger.wide else ()
                self._unpin_cycles_of({number for (number,) in numbers} or {trigger.number})
        super().before(batch)

    def rule_dropped(self, rule: int) -> None:
        program = self.engine.program(rule)
        for grouping in self.owned(program):
            self.engine.clear(program.pins(grouping), rule)
            self._pinned.discard((rule, grouping.number))
            self._shaken.pop((rule, grouping.number), None)
        self._unpin_cycles_of({rule})
        super().rule_dropped(rule)

    def losing(self, braces: Braces, members: Rows) -> None:
        reader, grouping = self.reader_of(braces)
        having_result = grouping.stored.first.semijoin(members, natural(len(grouping.key) + 1), (), (), True)
        pins = reader.program.pins(grouping)
        keys = pins.first.absent(grouping.keys_of(having_result).distinct())
        if (
            self._released
            and self._released[0] == braces
            and (pinned := self._released[1].table.present(keys))
        ):
            pins.add(pinned)
            self._pinned.add(braces)
            keys = pins.first.absent(keys)
        if keys:
            self._shake(braces, keys)

    def forget(self, braces: Braces, keys: Rows) -> None:
        reader, grouping = self.reader_of(braces)
        reader.program.pins(grouping).exclude(keys)
        super().forget(braces, keys)

    def refresh(self, braces: Braces, keys: Rows) -> None:
        """The members are brought up to date. A result stays as it is, unless no member has it any longer."""
        reader, grouping = self.reader_of(braces)
        old = grouping.stored_rows(keys)
        fresh = grouping.refreshed(old, self.chainer.run_for(reader, is_ending=False))
        new = _with_results_of(old, grouping, fresh)
        if braces in self._shaken:
            new = self._after_shaking(braces, new)
        self.replace(braces, old, new)
        if improved := _improved(self.engine.state, reader.program, grouping, new):
            rows = improved.project((grouping.at(TotalColumn.BEST), *natural(len(grouping.key))))
            lexicon, descending = self.engine.state.lexicon, grouping.function == "max"
            self._wait(braces).put(with_long_keys(lexicon, rows, 0, descending, (_KEY_WIDTH,))[0])

    @classmethod
    def with_stored_results(cls, program: Program, grouping: Grouping, stored: Rows, fresh: Rows) -> Rows:
        """A pinned group may have a better result than any of its members."""
        key, best = natural(len(grouping.key)), grouping.at(TotalColumn.BEST)
        pins, as_stored = program.pins(grouping).first, _with_results_of(stored, grouping, fresh)
        pinned = pins.semijoin(as_stored, key, (), (), True)
        if _improved(program.state, program, grouping, pinned):
            return fresh
        others = pins.semijoin(fresh, key, (), (), False)
        return Rows.concat([pinned, _with_result_at(others, grouping, best)]).distinct()

    @cached_property
    def _pinned(self) -> set[Braces]:
        """Those that may have pins."""
        return {
            (rule, grouping.number)
            for rule in self.engine.rules.recursive()
            for program in [self.engine.program(rule)]
            for grouping in self.owned(program)
            if any(self.engine.state.scan(program.pins(grouping).first, rule))
        }

    def _unpin_cycles_of(self, losers: set[int]) -> None:
        graph = self.engine.graph
        if self._released:
            losers -= graph.cycle_of(self._released[0][0])
        for braces in sorted(self._pinned) if losers else ():
            if not losers.isdisjoint(graph.cycle_of(braces[0]) | {braces[0]}):
                self._pinned.remove(braces)
                reader, grouping = self.reader_of(braces)
                pins = reader.program.pins(grouping)
                for keys in self.engine.state.scan(pins.first, reader.number, consuming=True):
                    pins.remove(keys)
                    self._shake(braces, keys)

    def _shake(self, braces: Braces, keys: Rows) -> None:
        if braces not in self._shaken:
            self._shaken[braces] = ScratchTable(self.chainer.spill, natural(keys.width))
        self._shaken[braces].add(keys)
        self.chainer.end_matches(self.reader_of(braces)[0], keys)
        self.go_stale(braces, keys)

    def _after_shaking(self, braces: Braces, rows: Rows) -> Rows:
        """The rows, with no result in each shaken group that has no member with it."""
        reader, grouping = self.reader_of(braces)
        key, shaken = natural(len(grouping.key)), self._shaken[braces].table
        own, others = (shaken.semijoin(rows, key, (), (), wanted) for wanted in (True, False))
        shaken.remove(grouping.keys_of(own))
        held = ScratchTable(self.chainer.spill, natural(len(key) + 1))
        is_best = (grouping.at(TotalColumn.RESULT), grouping.at(TotalColumn.BEST))
        held.add(own.select(is_best).project(held.table.order))
        unsure = own.select(is_best, equal=False).project(held.table.order)
        for found in self.chainer.trace(grouping.having_value, unsure, reader.constants):
            held.add(found)
        kept, lost = (held.table.semijoin(own, held.table.order, (), (), wanted) for wanted in (True, False))
        self.chainer.begin_matches(reader, grouping.keys_of(kept))
        return Rows.concat([others, kept, grouping.with_value(lost, TotalColumn.RESULT, 0)]).distinct()

    def _wait(self, braces: Braces) -> _Waiting:
        """The aggregates of a level take turns, and this one goes to the back."""
        level = self.engine.rules[braces[0]].level
        self.chainer.agenda.call_at(Turn.BEST_VALUES.in_level(level), partial(self._release_next, level))
        self._turns.setdefault(level, {})[braces] = None
        return self._waiting.setdefault(braces, _Waiting(self.chainer.spill))

    def _release_next(self, level: int) -> None:
        braces, *others = self._turns.pop(level)
        # An overlap that came true may have raised its level since.
        is_due = self.engine.rules[braces[0]].level == level and self._waiting[braces]
        keys = self._waiting[braces].take() if is_due else None
        for each in filter(self._waiting.get, (*others, braces)):
            self._wait(each)
        if keys:
            self._release(braces, keys)

    def _release(self, braces: Braces, keys: Rows) -> None:
        reader, grouping = self.reader_of(braces)
        old = _improved(self.engine.state, reader.program, grouping, grouping.stored_rows(keys))
        superseded = grouping.keys_of(old.select((grouping.at(TotalColumn.RESULT), -1), (0,), equal=False))
        reader.program.pins(grouping).exclude(superseded)
        self._released = braces, ScratchTable(self.chainer.spill, natural(superseded.width))
        self._released[1].add(superseded)
        self.replace(braces, old, _with_result_at(old, grouping, grouping.at(TotalColumn.BEST)))
        self.chainer.clear_suspects(reader.level)
        self._released = None


def _with_result_at(rows: Rows, grouping: Grouping, column: int) -> Rows:
    result = grouping.at(TotalColumn.RESULT)
    return rows.project(tuple([column if at == result else at for at in range(grouping.width)]))


def _with_results_of(old: Rows, grouping: Grouping, new: Rows) -> Rows:
    return _with_result_at(new.beside(old), grouping, new.width + grouping.at(TotalColumn.RESULT))


def _improved(state: State, program: Program, grouping: Grouping, rows: Rows) -> Rows:
    """The rows whose best member is better than their result. Only under a pin can it be worse."""
    result, best, key = (
        grouping.at(TotalColumn.RESULT),
        grouping.at(TotalColumn.BEST),
        natural(len(grouping.key)),
    )
    rows = rows.select((result, best), equal=False).select((best, -1), (0,), equal=False)
    pins = program.pins(grouping).first
    pinned = pins.semijoin(rows, key, (), (), True)
    if not pinned:
        return rows
    pairs = state.terms(pinned.project((best, result) if grouping.function == "min" else (result, best)))
    better = pinned.keep([sort_key(lower) < sort_key(higher) for lower, higher in pairs])
    return Rows.concat([pins.semijoin(rows, key, (), (), False), better]).distinct()
