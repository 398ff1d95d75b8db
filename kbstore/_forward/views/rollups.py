"""Recursive sums, counts, averages and lists, where no group may depend on itself.

Stale groups wait until all else at their level is done. The groups that depend on them are then traced (see
`possible.py`) and sorted, so that each is refreshed once, after all that it depends on. Groups that cannot be
sorted are *stuck*. If some still are when the store has settled, the change is refused.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

from ..._errors import RuleError
from ..._kernel import Rows
from ..._query.aggregates import Grouping
from ..._rules.engine import Engine
from ..._rules.triggers import Trigger, Turn
from ..._schema.relation import natural
from ..._storage.spill import ScratchTable, Spool
from ..chainer import Chainer
from .possible import PossibleView
from .totals import Braces, TotalView

_MOST_GROUPS_NAMED = 20
# A cycle that an earlier release let in is gone round so often, in so many steps each time.
_MOST_ROUNDS = 32
_STEPS_IN_A_ROUND = 256


class RollupView(TotalView):
    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self._possible = chainer.view(PossibleView)
        self._stale_nodes: dict[int, ScratchTable] = {}
        self._sorted: dict[int, Spool] = {}
        """Each by level. A batch of the sorted nodes depends only on earlier batches."""
        self._stuck: ScratchTable | None = None
        """Pairs of a node and one that it waits for."""
        self._verified_at = -1
        self._rounds = 0

    @staticmethod
    def owns(grouping: Grouping) -> bool:
        return grouping.subgoal.is_recursive and not grouping.subgoal.seeks_best

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return super().follows(engine, trigger) or PossibleView.follows(engine, trigger)

    def go_stale(self, braces: Braces, keys: Rows) -> None:
        level = self.engine.rules[braces[0]].level
        if level not in self._stale_nodes:
            self._stale_nodes[level] = self._new_table(1)
        self._stale_nodes[level].add(self._possible.nodes(braces[1], keys))
        self._schedule(level)

    def retry(self, rules: Sequence[int]) -> None:
        for rule in rules:
            for grouping in self.owned(self.engine.program(rule)):
                for rows in self.engine.state.scan(grouping.stored.first, rule):
                    self.go_stale((rule, grouping.number), grouping.keys_of(rows))

    def when_settled(self, is_final: bool) -> bool:
        if self._take_reached():
            return True
        if self._stuck and self._verified_at != self.chainer.batches:
            self._verified_at = self.chainer.batches
            self.drop_unread()
            stuck = self._unstick()
            if self._possible.joined_possible:
                self._possible.restart(stuck)
            return True
        if self._stuck and is_final:
            return self._refuse(self._stuck)
        return super().when_settled(is_final)

    def _take_reached(self) -> bool:
        """A group that has come to depend on another is looked at as if it were stale."""
        self._possible.spread()
        has_any = bool(self._possible.reached)
        for nodes in self._possible.reached:
            self._make_stale(nodes)
        return has_any

    def _make_stale(self, nodes: Rows) -> None:
        for braces, keys in self._possible.groups_of(nodes):
            self.go_stale(braces, keys)

    def _unstick(self) -> set[int]:
        """Make the stuck groups stale again, and give their rules."""
        assert self._stuck is not None
        stuck, self._stuck, rules = self._stuck, None, set[int]()
        for pairs in self.engine.state.scan(stuck.table):
            self._make_stale(pairs.project(natural(pairs.width // 2)))
            rules.update(rule for (rule,) in pairs.project((0,)).distinct().tuples())
        return rules

    def _schedule(self, level: int) -> None:
        self.chainer.agenda.call_at(Turn.ROLLUPS.in_level(level), partial(self._refresh_next, level))

    def _refresh_next(self, level: int) -> None:
        stale = self._stale_nodes[level].table
        if not self._sorted.get(level):
            self._take_reached()
            self._sorted[level] = self._in_order(level)
        if self._sorted[level]:
            nodes = stale.present(self._sorted[level].take_one())
            stale.remove(nodes)
            for braces, keys in self._possible.groups_of(nodes):
                self.refresh(braces, keys)
        if self._sorted[level] or stale.count():
            self._schedule(level)

    def _in_order(self, level: int) -> Spool:
        """The stale nodes of a level and all that depend on them, by Kahn's algorithm."""
        state, stale = self.engine.state, self._stale_nodes[level].table
        nodes, waits, feeds = self._trace(state.scan(stale))
        node = natural(nodes.table.width)
        ready, ordered = Spool(self.chainer.spill), Spool(self.chainer.spill)
        for rows in state.scan(nodes.table):
            _put(ready, waits.table.semijoin(rows, node, (), (), False))
        for rows in ready:
            ordered.put(rows)
            output = (*[2 * len(node) + at for at in node], *node)
            for pairs in feeds.table.join(rows, node, (), output, (), state.budget.rows(len(output))):
                waits.table.remove(pairs)
                waits.flush_if_full()
                _put(ready, waits.table.semijoin(pairs.project(node).distinct(), node, (), (), False))
        for pairs in state.scan(waits.table):
            self._stuck = self._stuck or self._new_table(2)
            self._stuck.add(pairs)
            stale.remove(stale.present(pairs.project(node).distinct()))
        return ordered

    def _trace(self, starts: Iterable[Rows]) -> tuple[ScratchTable, ScratchTable, ScratchTable]:
        """The nodes that depend on these, and these too; and who waits for whom, in both orders."""
        nodes, waits, feeds = self._new_table(1), self._new_table(2), self._new_table(2)
        node, both = natural(nodes.table.width), natural(waits.table.width)
        untraced = Spool(self.chainer.spill)
        for rows in starts:
            _put(untraced, nodes.add(rows))
        for rows in untraced:
            for pairs in self._possible.trace(rows):
                feeds.add(waits.add(pairs).project(both[len(node) :] + node))
                _put(untraced, nodes.add(pairs.project(node)))
        return nodes, waits, feeds

    def _refuse(self, stuck: ScratchTable) -> bool:
        """If the cycle is tolerated, its groups are refreshed in turn for a while, which may settle them."""
        state, width = self.engine.state, self._possible.node_width
        rules = {
            rule for pairs in state.scan(stuck.table) for (rule,) in pairs.project((0,)).distinct().tuples()
        }
        self.chainer.refuse(self._cycle_error(stuck), rules)
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            self._stuck = None
            return True
        step = stuck.table.count() // _STEPS_IN_A_ROUND + 1
        for pairs in state.scan(stuck.table):
            for (rule,), nodes in pairs.project(natural(width)).distinct().groups((0,)):
                ordered = self._sorted.setdefault(self.engine.rules[rule].level, Spool(self.chainer.spill))
                for start in range(0, len(nodes), step):
                    ordered.put(nodes.slice(start, start + step))
        self._unstick()
        return True

    def _cycle_error(self, stuck: ScratchTable) -> RuleError:
        state, width = self.engine.state, self._possible.node_width
        node = next(state.scan(stuck.table)).slice(0, 1).tuples()[0][:width]
        path: dict[tuple[int, ...], None] = {}
        while node not in path:
            path[node] = None
            node = next(state.scan(stuck.table, *node)).slice(0, 1).tuples()[0][width:]
        cycle = [*path][[*path].index(node) :][::-1]
        named = [
            " ".join(state.syntax.value_text(state.lexicon.term(token)) for token in each[2:] if token)
            or "its only group"
            for each in cycle[:_MOST_GROUPS_NAMED]
        ]
        shown = [*named, *["..."] * (len(cycle) > len(named)), named[0]]
        rule, number, *_ = cycle[0]
        return RuleError(
            f"a group of the recursive {self.reader_of((rule, number))[1].function} in rule "
            f"{self.engine.rules.label(rule)} would depend on itself: {' feeds '.join(shown)}",
            hint="break the cycle in the facts; only `recursive min` and `recursive max` can go round one",
        )

    def _new_table(self, nodes: int) -> ScratchTable:
        return ScratchTable(self.chainer.spill, natural(nodes * self._possible.node_width))


def _put(spool: Spool, rows: Rows) -> None:
    if rows:
        spool.put(rows)
