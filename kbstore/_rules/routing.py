"""Routing: a batch of facts descends the rule trie, and becomes seeds for the patterns that it fits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .._caches import BoundedCache
from .._kernel import Inlet, JoinOperator, Operator, Outlet, Plan, Routing, Rows, Run, Table
from .._language.terms import MAX_CONDITIONS, Pattern, Term, Var
from .._query import work as _work
from .._query.conjuncts import Lookup, PatternLookups
from .._query.planner import PlanNode, plan
from .._schema.patterns import LONE_VARIABLE, Branch, Mask, Role
from .._schema.relation import natural
from .._schema.rulebook import Rulebook
from .._schema.state import FACTS, GROUPS, State
from .._storage.spill import Spill
from .._storage.spill_file import Spilled
from .program import NO_FACT, WHOLE, Program
from .triggers import Routed, Trigger, Work

# A rule with fewer facts than this costs less in a wide plan, with others of its shape.
_FACTS_FOR_NARROW = 200
_FEW_RULES = 8
# Where few rules share a shape, looking for those that do costs more than it saves.
_FEW_UNLIKE_RULES = 128
_MOST_PROGRAMS = 2000
_MOST_TRIGGERS = 20_000


class SpilledWork:
    """The work of one batch, where so many rules read it that it does not fit in memory."""

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._routed: list[tuple[Trigger, Spilled]] = []

    def take_from(self, routed: list[Work]) -> None:
        self._routed += [(trigger, self._spill.write_rows(rows)) for trigger, rows in routed]
        routed.clear()

    def __iter__(self) -> Iterator[Work]:
        return ((trigger, self._spill.read_rows(rows)) for trigger, rows in self._routed)


class _ToEachPattern(Operator):
    def __init__(self, patterns: Table) -> None:
        self._patterns = patterns

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        for hits in run.state.scan(self._patterns):
            for hit in hits.tuples():
                yield rows.project((*natural(rows.width), -1, -2), hit)


class _OpenDescent(Plan):
    """Patterns with no fixed word fit every fact, so a large batch goes to each whole, unsorted."""

    def __init__(self, join: Operator, patterns: Table) -> None:
        self.choices, self.large_batch, self._to_each = [join], _FACTS_FOR_NARROW, _ToEachPattern(patterns)

    def choose_for_large(self, rows: Rows, run: Run) -> Operator | None:
        return self._to_each


class Router(Routing):
    def __init__(self, state: State, rules: Rulebook) -> None:
        self._state = state
        self._rules = rules
        self._programs: BoundedCache[bytes, Program] = state.new_cache(_MOST_PROGRAMS)
        self._descents: dict[Branch, Plan] = rules.patterns.new_cache()
        self._triggers: BoundedCache[tuple[int, ...], Trigger] = rules.new_cache(_MOST_TRIGGERS)
        self._inlets: BoundedCache[int, Inlet] = rules.patterns.new_cache()
        self.outlets: BoundedCache[Program, Outlet] = rules.patterns.new_cache(_MOST_PROGRAMS)
        super().__init__(state, self._triggers, self._inlets, _FEW_RULES)

    def forget_listeners(self) -> None:
        """Which views follow them has changed."""
        self._triggers.clear()
        self._inlets.clear()

    def program(self, shape: bytes) -> Program:
        program = self._programs.get(shape)
        if program is None:
            program = self._programs.remember(shape, Program(self._state, *self._rules.shape(shape)))
        return program

    def forget(self, shape: bytes) -> None:
        self._programs.pop(shape, None)

    def trigger(self, number: int, slot: int) -> Trigger:
        trigger = self._triggers.get((number, slot))
        if trigger is None:
            rule = self._rules[number]
            trigger = Trigger(self.program(rule.shape), slot, rule, rule.level)
            self._triggers.remember((number, slot), trigger)
        return trigger

    def inlet(self, length: int) -> Inlet:
        tables = self._state.relation(FACTS, length).tables
        inlet = Inlet(tables, self._state.sample(length), self._descents_to(Role.READS, length))
        return self._inlets.remember(length, inlet)

    def descent(self, branch: Branch) -> Plan:
        """From facts, to each with the rule and slot of each pattern that has its words."""
        if branch not in self._descents:
            self._descents[branch] = self._flat_plan(branch) if branch.flat else self._nested_plan(branch)
        return self._descents[branch]

    def concluding(self, facts: Rows, spill: Spill, narrow: bool = False) -> Routed:
        """The work for the forward rules that could give these facts."""
        patterns = self._rules.patterns
        routed = self.route(self._descents_to(Role.DERIVES, facts.width), facts, spill, narrow)
        for branch in patterns.branches(Role.DERIVES, 1):
            # A conclusion that is one variable gives a whole fact when the variable holds it as a group.
            while branch.mask == LONE_VARIABLE and facts:
                table, length = self._state.relation(GROUPS, facts.width + 1).first, facts.width
                groups = table.join(facts, natural(length), (), (2 * length,), (), len(facts))
                facts = Rows.concat(groups, 1)
                routed = [*routed, *self.route([self.descent(branch)], facts, spill, narrow)]
        return routed

    def whole(self, rules: Sequence[int], narrow: bool) -> Iterable[Work]:
        """The work of running rules over all the facts."""
        if narrow or not rules:
            return [(self.trigger(number, WHOLE), NO_FACT) for number in rules]
        return self.shared(Rows.of(2, [(number, 0) for number in rules]), whole=True)

    def _descents_to(self, role: Role, length: int) -> list[Plan]:
        return list(map(self.descent, self._rules.patterns.branches(role, length)))

    def spill_work(self, routed: list[Work], spilled: SpilledWork | None) -> SpilledWork:
        spilled = spilled or SpilledWork(self._state.new_spill())
        spilled.take_from(routed)
        return spilled

    def has_many_rules(self, rows: Rows) -> bool:
        if len(rows) >= _FACTS_FOR_NARROW * MAX_CONDITIONS * self._state.header.rules:
            return False
        hits = len(rows.project((rows.width - 2, rows.width - 1)).distinct())
        header = self._state.header
        few = _FEW_UNLIKE_RULES if header.rules < 2 * header.last_shape else 0
        return hits > max(_FEW_RULES, few) and len(rows) < _FACTS_FOR_NARROW * hits

    def shared(self, rows: Rows, whole: bool = False) -> Iterator[Work]:
        """Group rows by their rules' shape and level, so that one wide plan can serve each group."""
        self._state.work += _work.SHARING
        width = rows.width
        rule, slot, columns = width - 2, width - 1, natural(width)
        with_kinds = self._rules.kinds().join(
            rows, (rule,), (), (*columns, width + 1, width + 2), (), len(rows)
        )
        for (_, _, index), alike in Rows.concat(with_kinds, width + 2).groups((width, width + 1, slot)):
            alike, index = alike.project(columns), WHOLE if whole else index
            first = self._rules[alike.slice(0, 1).tuples()[0][rule]]
            program = self.program(first.shape)
            if not program.shareable or len(alike.project((rule,)).distinct()) == 1:
                yield from ((self.trigger(number, index), part) for (number,), part in alike.groups((rule,)))
                continue
            trigger, count = Trigger(program, index, None, first.level), len(program.parameters)
            output = (*columns, *range(width + 1, width + 1 + count))
            constants, most = (
                self._rules.constants(program.number, count),
                self._state.budget.rows(len(output)),
            )
            yield from ((trigger, part) for part in constants.join(alike, (rule,), (), output, (), most))

    def _flat_plan(self, branch: Branch) -> Plan:
        most = self._state.budget.rows(len(branch.output))
        join = JoinOperator(branch.relation.first, branch.key, (), branch.output, most, False, None)
        if not branch.key:
            return _OpenDescent(join, branch.relation.first)
        start = Plan()
        start.operator = join
        return start

    def _nested_plan(self, branch: Branch) -> PlanNode:
        lookups = PatternLookups(self._state)
        pattern, fixed = named_mask(branch.mask, lookups)
        fact, *groups = lookups.lookups(pattern)
        patterns = Lookup(branch.relation, (*fixed, "rule", "slot"))
        return plan(self._state, {}, fact.arguments, [*groups, patterns], (*fact.arguments, "rule", "slot"))


def named_mask(mask: Mask, lookups: PatternLookups) -> tuple[Pattern, list[str]]:
    """A pattern with a new name at each place of the mask, and the names that stand for fixed words."""
    fixed: list[str] = []

    def named(part: Mask | int) -> Term:
        if isinstance(part, tuple):
            return tuple(map(named, part))
        name = lookups.fresh()
        fixed.extend([name] * part)
        return Var(name)

    return tuple(map(named, mask)), fixed
