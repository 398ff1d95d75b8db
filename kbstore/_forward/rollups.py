"""Recursive sums, counts, averages and lists: they settle in waves, and no group may depend on itself.

A group takes its new members at once, but keeps its old result until the next wave. So between waves every
group has its conclusions, and following them shows which groups depend on which. Without a cycle the waves
end. With one they may or may not, so it is looked for both now and then and at the end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

from .._errors import RuleError
from .._kernel import Agenda, Queues, Rows, Run, execute
from .._query.aggregates import GroupTotals
from .._rules.engine import Engine
from .._rules.program import WHOLE
from .._rules.triggers import LastTask, Trigger
from .._schema.relation import natural
from .._storage.spill import ScratchTable, Spill
from .conclusions import as_facts
from .nested import keys_of

Groups: TypeAlias = dict[tuple[int, int], ScratchTable]
"""The keys of some groups, by their rule and their aggregate's number."""
OneGroup: TypeAlias = tuple[int, tuple[int, ...]]
"""An aggregate's number, and a key, which starts with the rule."""

# Real hierarchies are shallower than this. Deeper ones are walked a group at a time, which ends on a cycle
# too.
_USUAL_DEPTH = 32
_MOST_GROUPS_NAMED = 20


class Rollups:
    def __init__(
        self,
        engine: Engine,
        spill: Spill,
        agenda: Agenda,
        replace: Callable[[Trigger, GroupTotals, Rows, Rows], None],
    ) -> None:
        self._engine, self._state, self._spill, self._agenda, self._replace = (
            engine,
            engine.state,
            spill,
            agenda,
            replace,
        )
        self._stale: Groups = {}
        self._unknown: Groups = {}
        self._grown: Groups = {}
        self._tasks: dict[int, LastTask] = {}
        self._waves = 0

    def defer(self, trigger: Trigger, totals: GroupTotals, old: Rows, new: Rows, gained: bool) -> None:
        """A new row with no count is for a group that must be read again."""
        assert totals.relation is not None
        size, width = len(totals.key), old.width
        both, has_no_count = old.beside(new), (width + size + 1, -1)
        known = both.select(has_no_count, (0,), False)
        totals.relation.remove(known.project(natural(width)))
        totals.relation.add(known.project((*natural(size + 1), *range(width + size + 1, 2 * width))))
        for groups, rows in (
            (self._stale, known),
            (self._unknown, both.select(has_no_count, (0,))),
            *[(self._grown, old)] * gained,
        ):
            self._add(groups, trigger.number, totals, rows)
        self._tasks.setdefault(trigger.level, LastTask(trigger.level, self._wave)).schedule(self._agenda)

    def refuse_cycles(self) -> None:
        """The store has settled. Any new cycle passes through a group that has gained a member."""
        grown, self._grown, self._waves = self._grown, {}, 0
        self._refuse_cycle_from(grown)

    def _wave(self) -> None:
        stale, unknown, self._stale, self._unknown = self._stale, self._unknown, {}, {}
        self._waves += 1
        if self._waves >= _USUAL_DEPTH and self._waves.bit_count() == 1:
            self._refuse_cycle_from(stale)
            self._refuse_cycle_from(unknown)
        for groups in unknown, stale:
            for trigger, totals, keys in self._batches(groups):
                old = totals.stored_rows(keys).distinct()
                self._replace(
                    trigger, totals, old, totals.refreshed(old) if groups is stale else totals.unknown(old)
                )

    def _refuse_cycle_from(self, groups: Groups) -> None:
        for _ in range(_USUAL_DEPTH):
            if not (groups := self._fed_by(groups)):
                return
        done: set[OneGroup] = set()
        path: dict[OneGroup, None] = {}
        following = [self._listed(groups)]
        while following:
            group = next(following[-1], None)
            if group is None:
                following.pop()
                done.update([path.popitem()[0]] if path else ())
            elif group in path:
                raise self._cycle_error([*path][[*path].index(group) :])
            elif group not in done:
                path[group], alone = None, dict[tuple[int, int], ScratchTable]()
                self._add(
                    alone,
                    group[1][0],
                    self._totals_of(group[1][0], group[0]),
                    Rows.of(len(group[1]), [group[1]]),
                )
                following.append(self._listed(self._fed_by(alone)))

    def _fed_by(self, groups: Groups) -> Groups:
        """The groups that have a member which rests on a conclusion of these, through any other rules."""
        fed: Groups = {}
        facts, seen, level = Queues(self._spill), dict[int, ScratchTable](), None
        for trigger, totals, keys in self._batches(groups):
            level = max(trigger.level, trigger.level if level is None else level)
            self._conclude(
                trigger, execute(trigger.program.of_groups(totals), keys, self._run(trigger)), facts
            )
        while facts and level is not None:
            batch = facts.take()
            batch = seen.setdefault(batch.width, ScratchTable(self._spill, natural(batch.width))).add(batch)
            for trigger, seeds in self._engine.router.reading(batch, self._spill):
                if (
                    trigger.level <= level
                    and trigger.program.slots[trigger.slot].is_monotone
                    and not trigger.program.acts
                ):
                    self._follow(trigger, seeds, facts, fed)
        return fed

    def _follow(self, trigger: Trigger, seeds: Rows, facts: Queues, fed: Groups) -> None:
        totals, run = trigger.aggregation, self._run(trigger)
        if totals is None:
            self._conclude(trigger, execute(trigger.derivation.plan, seeds, run), facts)
            return
        if trigger.is_nested:
            touched = keys_of(self._state, self._spill, trigger, seeds, frozenset([trigger.slot]))
            starts = [(plan, keys) for _, plan, table in touched for keys in self._state.scan(table.table)]
        else:
            starts = [(trigger.program.member_changes(trigger.slot), seeds)]
        for members in (rows for plan, some in starts for rows in execute(plan, some, run)):
            if totals.subgoal.seeks_best:
                keys = members.project(natural(len(totals.key))).distinct()
                self._conclude(
                    trigger, execute(trigger.program.of_groups(totals), keys, self._run(trigger)), facts
                )
            else:
                self._add(fed, trigger.number, totals, members)

    def _conclude(self, trigger: Trigger, output: Iterator[Rows], facts: Queues) -> None:
        for rows in output:
            for _, columns in trigger.program.conclusions:
                for batch in as_facts(self._state, trigger.program, rows.project(columns)):
                    facts.put(batch)

    def _cycle_error(self, cycle: list[OneGroup]) -> RuleError:
        text, term = self._state.syntax.value_text, self._state.lexicon.term
        named = [" ".join(text(term(token)) for token in key[1:]) or "its only group" for _, key in cycle]
        shown = named if len(named) <= _MOST_GROUPS_NAMED else [*named[:_MOST_GROUPS_NAMED], "..."]
        number, (rule, *_) = cycle[0]
        return RuleError(
            f"a group of the recursive {self._totals_of(rule, number).function} in rule "
            f"{self._engine.rules.label(rule)} would depend on itself: {' feeds '.join([*shown, named[0]])}",
            hint="break the cycle in the facts; only `recursive min` and `recursive max` can go round one",
        )

    def _add(self, groups: Groups, rule: int, totals: GroupTotals, rows: Rows) -> None:
        if rows:
            key = natural(len(totals.key))
            groups.setdefault((rule, totals.number), ScratchTable(self._spill, key)).add(rows.project(key))

    def _batches(self, groups: Groups) -> Iterator[tuple[Trigger, GroupTotals, Rows]]:
        for (rule, number), keys in groups.items():
            trigger = self._engine.router.trigger(rule, WHOLE)
            yield from (
                (trigger, trigger.program.aggregations[number], rows) for rows in self._state.scan(keys.table)
            )

    def _listed(self, groups: Groups) -> Iterator[OneGroup]:
        return iter(
            [(totals.number, key) for _, totals, keys in self._batches(groups) for key in keys.tuples()]
        )

    def _totals_of(self, rule: int, number: int) -> GroupTotals:
        return self._engine.router.trigger(rule, WHOLE).program.aggregations[number]

    def _run(self, trigger: Trigger) -> Run:
        return Run(self._state, self._spill, trigger.constants)
