"""What could follow on a cycle of rules, however its unsure conditions turn out: see `_rules/unsure.py`.

Whether a result depends on itself must not be judged by the facts that this very result decides. A `count` of
the positions that are lost depends on a position that is not lost, too. So here an unsure total's result is
unknown, an unsure `not` holds, and what then follows are *possible facts*, with only some of their values. No
order of telling can change those. They show which groups of a roll-up depend on which, and which accidental
overlaps could come true.

They are stored for the slots that they fit, and only ever added. So some may be out of date, and before
anything is refused because of them they are worked out afresh.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from ..._kernel import FactBatch, Rows
from ..._language.terms import Pattern, fill
from ..._rules.engine import Engine
from ..._rules.graph import Dependency
from ..._rules.possible_routes import PossibleRoute, possible_routes
from ..._rules.program import WHOLE
from ..._rules.speculation import Entry, PossibleKinds, Speculation, Speculative
from ..._rules.triggers import Trigger
from ..._schema.relation import Relation, natural
from ..._schema.state import RuleTable
from ..._storage.spill import ScratchTable, Spool
from ..chainer import Chainer
from ..view import Flaw, View
from .comparing import in_both, is_within

# A rule that makes values may have no end once its bounds are left out. So a possible fact is followed
# through only so many calculations that give what no real fact has.
_MOST_CALCULATIONS = 3


class _Stop(NamedTuple):
    rule: int
    entry: Entry
    calculations: int = 0


_Worklist: TypeAlias = dict[_Stop, Spool]


class PossibleView(View[Chainer]):
    """A *node* is a group of a roll-up: its rule, its grouping's number and its values, then zeros."""

    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self._engine = chainer.engine
        self._changes: _Worklist = {}
        self._must_survey = False
        self._to_restart: set[int] = set()
        self.reached = Spool(chainer.spill)
        """The nodes that may have come to depend on others."""
        self.overlaps: dict[Dependency, Pattern] = {}
        """Those that could come true and are not in the graph, each with an example."""
        self.joined_possible = False
        """Whether a trace has gone by way of a stored possible fact, which may be out of date."""

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return bool(engine.unsure_cycles if trigger.wide else engine.unsure_cycles.of(trigger.number))

    def after(self, batch: FactBatch) -> None:
        for trigger, seeds in batch.routed:
            slot = trigger.program.slots[trigger.slot]
            if slot.kind == "total" or (slot.is_monotone and not batch.are_coming):
                continue
            for (rule,), own in (
                seeds.groups((trigger.length,)) if self.follows(self._engine, trigger) else ()
            ):
                entry, entering = Speculation.of(trigger.program).real_entry(trigger.slot)
                if self._plans(_Stop(rule, entry), 0):
                    for rows in self.chainer.trace(entering, own, self._engine.rules[rule].constants):
                        self._queue(self._changes, _Stop(rule, entry), rows)

    def when_settled(self, is_final: bool) -> bool:
        self.spread()
        return False

    def rules_added(self, rules: Sequence[int]) -> None:
        self.graph_changed()

    def rule_dropped(self, rule: int) -> None:
        self._clear(rule)
        self._engine.unsure_cycles.forget(rule)
        self.graph_changed()

    def graph_changed(self) -> None:
        self._must_survey = True

    def restart(self, rules: Iterable[int]) -> None:
        """Have the cycles of these rules worked out afresh."""
        unsure = self._engine.unsure_cycles
        cycles = {member.cycle for rule in rules if (member := unsure.of(rule))}
        self._to_restart |= {rule for rule, cycle, *_ in unsure.stored() if cycle in cycles}
        self.graph_changed()

    def spread(self) -> None:
        """Bring the possible facts up to date, and with them `reached` and `overlaps`."""
        if self._must_survey:
            self._must_survey = False
            self._start(self._to_restart | self._engine.unsure_cycles.update())
            self._to_restart = set()
        for nodes in self._flow(self._changes, 0) if self._changes else ():
            self.reached.put(nodes)

    @cached_property
    def node_width(self) -> int:
        programs = map(self._engine.program, self._engine.rules.recursive())
        return 1 + max([len(each.key) for program in programs for each in program.groupings], default=1)

    def nodes(self, number: int, keys: Rows) -> Rows:
        padding = [-2] * (self.node_width - keys.width - 1)
        return keys.project((0, -1, *natural(keys.width)[1:], *padding), (number, 0))

    def groups_of(self, nodes: Rows) -> Iterator[tuple[tuple[int, int], Rows]]:
        """Each rule and grouping's number, with the keys of its groups."""
        for (rule, number), alike in nodes.groups((0, 1)):
            size = len(self._engine.program(rule).groupings[number].key)
            yield (rule, number), alike.project((0, *range(2, size + 1)))

    def trace(self, nodes: Rows) -> Iterator[Rows]:
        """Pairs of a node and one of these, whose result could decide a member of the first."""
        work: _Worklist = {}
        for (rule, number), keys in self.groups_of(nodes):
            program = self._engine.program(rule)
            grouping = program.groupings[number]
            entry = Entry(program.slot_of(grouping), grouping.groups, is_possible=False)
            self._queue(work, _Stop(rule, entry), keys.beside(self.nodes(number, keys)))
        return self._flow(work, self.node_width)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        if engine.unsure_cycles.stored() != engine.unsure_cycles.surveyed():
            yield Flaw("its list of the rules on cycles is wrong")
        if not engine.unsure_cycles:
            return
        fresh = rebuilt.view(cls)
        fresh.restart(rule for rule, *_ in rebuilt.engine.unsure_cycles.stored())
        fresh.spread()
        pairs = list(in_both(engine, rebuilt.engine))
        # An overlap that was true only for a while leaves one of the two stores with more unsure conditions.
        unsure = [
            [getattr(each.engine.unsure_cycles.of(each.rule.number), "unsure", None) for each in pair]
            for pair in pairs
        ]
        for ours, theirs in pairs if all(one == other for one, other in unsure) else ():
            own, other = Speculation.of(ours.program), Speculation.of(theirs.program)
            for kind in _kinds(rebuilt.engine, theirs.rule.number):
                is_listed = kind in _kinds(engine, ours.rule.number)
                if not (is_listed and is_within(theirs, other.possible(*kind), ours, own.possible(*kind))):
                    yield Flaw(f"a possible fact of rule {ours.rule.name} is missing")

    def _start(self, rules: set[int]) -> None:
        engine = self._engine
        for rule in sorted(rules):
            self._clear(rule)
            if (member := engine.unsure_cycles.of(rule)) and member.unsure:
                entry = Entry(WHOLE, (), is_possible=False)
                self._queue(self._changes, _Stop(rule, entry), Rows.of(1, [(rule,)]))

    def _clear(self, rule: int) -> None:
        engine = self._engine
        if kinds := _kinds(engine, rule):
            speculation = Speculation.of(engine.program(rule))
            for kind in kinds:
                engine.clear(speculation.possible(*kind), rule)
            engine.clear(_kinds_relation(engine), rule)

    def _flow(self, work: _Worklist, origin: int) -> Iterator[Rows]:
        """Follow rows through the rules, and give the nodes that they reach, each before the row's origin.

        Rows that carry no origin are new, and the possible facts that they give are stored.
        """
        seen: dict[_Stop, ScratchTable] = {}
        while work:
            stop = next(iter(work))
            constants = self._engine.rules[stop.rule].constants
            for rows in map(Rows.distinct, work.pop(stop)):
                if stop.entry.is_possible:
                    rows = seen.setdefault(stop, ScratchTable(self.chainer.spill, natural(rows.width))).add(
                        rows
                    )
                    rows = rows if origin else self._store(stop, rows)
                for each in self._plans(stop, origin):
                    for found in self.chainer.trace(each.plan, rows, constants):
                        self.joined_possible |= bool(origin) and each.joins_possible
                        if each.rollup is None:
                            self._hand_on(work, stop, each, found)
                            continue
                        keys = each.rollup.keys_of(found)
                        carried = found.project(natural(found.width)[keys.width :])
                        yield self.nodes(each.rollup.number, keys).beside(carried)
                self._engine.state.flush_if_full()

    def _store(self, stop: _Stop, rows: Rows) -> Rows:
        """Gives the rows to go on with. A known one may yet lead a new origin to a roll-up."""
        speculation, slot = Speculation.of(self._engine.program(stop.rule)), stop.entry.slot
        bits = speculation.bits_of(slot, {*stop.entry.names})
        _kinds_relation(self._engine).include(Rows.of(3, [(stop.rule, slot, bits)]))
        new = speculation.possible(slot, bits).include(rows)
        member = self._engine.unsure_cycles.of(stop.rule)
        return rows if member and member.has_rollups else new

    def _plans(self, stop: _Stop, origin: int) -> list[Speculative]:
        member = self._engine.unsure_cycles.of(stop.rule)
        if member is None:
            return []
        speculation = Speculation.of(self._engine.program(stop.rule))
        return speculation.plans(stop.entry, member.unsure, _kinds(self._engine, stop.rule), origin)

    def _hand_on(self, work: _Worklist, stop: _Stop, made: Speculative, concluded: Rows) -> None:
        """Queue possible conclusions for their readers on the same cycle."""
        engine, origin = self._engine, concluded.width - 1 - len(made.known)
        member = engine.unsure_cycles.of(stop.rule)
        for route in possible_routes(engine.rules.patterns, engine.program(stop.rule), made.known, origin):
            for hits in self.chainer.trace(route.plan, concluded, engine.rules[stop.rule].constants):
                for (reader, slot), rows in hits.groups((0, 1)):
                    other = engine.unsure_cycles.of(reader)
                    if member and other and other.cycle == member.cycle:
                        edge = Dependency(stop.rule, route.conclusion, reader, slot)
                        values = rows.project(natural(rows.width)[2:])
                        self._arrive(work, edge, route, values, stop.calculations, made.calculates)

    def _arrive(
        self,
        work: _Worklist,
        edge: Dependency,
        route: PossibleRoute,
        values: Rows,
        calculations: int,
        is_new: bool,
    ) -> None:
        engine, reader, slot = self._engine, edge.reader, edge.condition
        program, constants = engine.program(reader), engine.rules[reader].constants
        speculation = Speculation.of(program)
        places = tuple(
            [name for name, known in zip(speculation.places(slot), route.places, strict=True) if known]
        )
        entry = Entry(
            slot, speculation.names_of(slot, speculation.bits_of(slot, {*places})), is_possible=True
        )
        origin = values.width - len(places)
        for rows in self.chainer.trace(
            speculation.arrival(slot, places, entry, origin, real=False), values, constants
        ):
            if (
                route.is_accidental
                and not origin
                and edge not in self.overlaps
                and not engine.graph.has(edge)
            ):
                self.overlaps[edge] = self._example(edge, entry, rows)
            if not program.slots[slot].is_monotone:
                continue
            if is_new:
                real = ScratchTable(self.chainer.spill, natural(rows.width))
                for found in self.chainer.trace(
                    speculation.arrival(slot, places, entry, origin, real=True), values, constants
                ):
                    self._queue(work, _Stop(reader, entry), real.add(found))
                rows = real.table.absent(rows.distinct())
            if calculations + is_new <= _MOST_CALCULATIONS:
                self._queue(work, _Stop(reader, entry, calculations + is_new), rows)

    def _example(self, edge: Dependency, entry: Entry, rows: Rows) -> Pattern:
        names = [self._engine.rules[edge.reader].variables[int(name)] for name in entry.names]
        values = map(self._engine.state.lexicon.term, rows.slice(0, 1).tuples()[0][1:])
        return fill(
            self._engine.graph.pattern(edge.reader, edge.condition), dict(zip(names, values, strict=True))
        )

    def _queue(self, work: _Worklist, stop: _Stop, rows: Rows) -> None:
        if rows:
            work.setdefault(stop, Spool(self.chainer.spill)).put(rows)


def _kinds_relation(engine: Engine) -> Relation:
    return engine.state.rule_relation((RuleTable.POSSIBLE_KINDS,), natural(3))


def _kinds(engine: Engine, rule: int) -> PossibleKinds:
    found = engine.state.scan(_kinds_relation(engine).first, rule)
    return frozenset((slot, bits) for rows in found for _, slot, bits in rows.tuples())
