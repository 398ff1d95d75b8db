"""The plans that find what a rule could conclude: see `_forward/views/possible.py`.

An unknown value is just a variable that has none. Conditions that need it are left out, and so are the unsure
ones. A pattern is met by a real fact, or by a possible one, which gives values to only some of its variables.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from itertools import product
from typing import NamedTuple, TypeAlias

from .._language.core import Aggregation, Body, Disjunction, Positive, Subgoal, binds
from .._language.terms import names, variables
from .._query.aggregates import Grouping
from .._query.conjuncts import RULE, Alternatives, Check, Compute, Conjunct, Lookup, Tally, is_constant
from .._query.planner import PlanNode, plan
from .._query.translation import Translator
from .._schema.relation import Relation
from .._schema.state import RuleTable
from .program import WHOLE, Program

# The known variables of a possible fact are the bits of one number. Any after these count as unknown.
_MOST_VARIABLES = 32
_MOST_ROTATIONS = 4

PossibleKinds: TypeAlias = frozenset[tuple[int, int]]
"""Each slot of a rule that has possible facts, with the bits of the variables that some of them give."""
_Option: TypeAlias = tuple[list[Conjunct], int]
"""One way to meet some conditions, and how many stored possible facts it takes."""


class Entry(NamedTuple):
    """Where a rule is entered: by the values of `names`, from a possible fact or else from a real change."""

    slot: int
    names: tuple[str, ...]
    is_possible: bool


class Speculative(NamedTuple):
    """A plan from an entry's rows to the key of a real group of `rollup`, or else to the `known` values."""

    plan: PlanNode
    rollup: Grouping | None
    known: tuple[str, ...]
    joins_possible: bool
    calculates: bool


def origin_names(width: int) -> list[str]:
    """Of the columns that a row carries along, to say which group it came from."""
    return [f"origin {at}" for at in range(width)]


class Speculation:
    def __init__(self, program: Program) -> None:
        self._program = program
        # Its own totals are not stored, since these plans read groups that no real match does.
        self._translator = Translator(program.state, program.constants)
        for subgoal in program.body.subgoals:
            self._translator.conjuncts(subgoal)
        self._slot_of = {slot.subgoal: at for at, slot in enumerate(program.slots) if slot.trail}

    @staticmethod
    def of(program: Program) -> Speculation:
        return program.cached(Speculation, lambda: Speculation(program))

    def places(self, slot: int) -> list[str]:
        """Each use of a variable in a pattern, in reading order."""
        return [var.name for var in variables(self._program.slots[slot].pattern) if not is_constant(var.name)]

    def bits_of(self, slot: int, known: Set[str]) -> int:
        return sum(1 << at for at, name in enumerate(self._variables(slot)) if name in known)

    def names_of(self, slot: int, bits: int) -> tuple[str, ...]:
        return tuple([name for at, name in enumerate(self._variables(slot)) if bits >> at & 1])

    def possible(self, slot: int, bits: int) -> Relation:
        """The possible facts that fit a slot: each is its rule, and the values of the known variables."""
        columns = list(range(1, bits.bit_count() + 1))
        starts = range(max(1, min(len(columns), _MOST_ROTATIONS)))
        orders = [(0, *columns[start:], *columns[:start]) for start in starts]
        return self._program.state.rule_relation(
            (RuleTable.POSSIBLE, self._program.number, slot, bits), *orders
        )

    def real_entry(self, slot: int) -> tuple[Entry, PlanNode]:
        """Where a real fact enters, and the plan from the router's seeds to that entry's rows."""

        def make() -> tuple[Entry, PlanNode]:
            own = self._program.slots[slot]
            seen = [name for name in own.subgoal.names if not is_constant(name)]
            for _, each in own.trail:
                if isinstance(each, Aggregation) and not each.is_recursive:
                    seen = [name for name in seen if name in each.groups]
            fact, *groups = self._translator.lookups(own.pattern)
            entering = self._program.plan_from_facts(fact.arguments, groups, (RULE, *seen))
            return Entry(slot, tuple(seen), is_possible=False), entering

        return self._program.cached(("real entry", slot), make)

    def arrival(
        self, slot: int, places: tuple[str, ...], entry: Entry, origin: int, *, real: bool
    ) -> PlanNode:
        """From the values at some places of a pattern to an entry's rows; if `real`, those of facts."""
        carried = origin_names(origin)
        lookups = self._translator.of[self._program.slots[slot].subgoal] if real else []
        return self._program.cached(
            ("arrival", slot, places, origin, real),
            lambda: self._plan((*places, *carried), lookups, (RULE, *entry.names, *carried)),
        )

    def plans(
        self, entry: Entry, unsure: frozenset[int], kinds: PossibleKinds, origin: int
    ) -> list[Speculative]:
        key = ("speculative", entry, unsure, kinds, origin)
        return self._program.cached(
            key, lambda: list(self._plans(entry, unsure, kinds, origin_names(origin)))
        )

    def _plans(
        self, entry: Entry, unsure: frozenset[int], kinds: PossibleKinds, carried: list[str]
    ) -> Iterator[Speculative]:
        program = self._program
        trail = () if entry.slot == WHOLE else program.slots[entry.slot].trail
        outside = list(self._options(program.body, entry, unsure, kinds))
        braces = trail[0][1] if len(trail) > 1 else None
        if not (isinstance(braces, Aggregation) and braces.is_recursive):
            for conjuncts, taken in outside:
                if taken or entry.is_possible or unsure:
                    yield self._speculative(entry, conjuncts, taken, carried)
            return
        grouping = program.translator.groupings[braces]
        unused = [self._translator.fresh() for _ in range(len(grouping.key), grouping.width)]
        kept = Lookup(grouping.stored, (*grouping.key, *unused))
        for inside, taken in self._options(braces.body, entry, unsure, kinds):
            if not (taken or entry.is_possible):
                continue
            if not braces.seeks_best:
                yield self._speculative(entry, [*inside, kept], taken, carried, grouping)
            # A best value, or a roll-up's group that is only possible, hands the dependence on.
            is_new = [] if braces.seeks_best else [Check([kept], grouping.key, wanted=False)]
            for conjuncts, more in outside:
                if more or braces.seeks_best:
                    yield self._speculative(entry, [*inside, *conjuncts, *is_new], taken + more, carried)

    def _speculative(
        self,
        entry: Entry,
        conjuncts: list[Conjunct],
        taken: int,
        carried: list[str],
        rollup: Grouping | None = None,
    ) -> Speculative:
        program = self._program
        runnable, bound = _runnable(conjuncts, {*program.constants, *entry.names})
        concluded = tuple([each.pattern for each in program.rule.conclusions])
        known = [name for name in names(variables(concluded)) if name in bound and not is_constant(name)]
        outputs = (RULE, *(rollup.groups if rollup else known), *carried)
        matched = {*entry.names}.union(*[each.names for each in runnable if isinstance(each, Lookup)])
        calculates = not matched.issuperset(known) or any(map(program.body.builds_group, concluded))
        made = self._plan((RULE, *entry.names, *carried), runnable, outputs)
        return Speculative(made, rollup, tuple(known), bool(taken), calculates)

    def _options(
        self, body: Body, entry: Entry, unsure: frozenset[int], kinds: PossibleKinds
    ) -> Iterator[_Option]:
        for choice in product(*[self._options_for(each, entry, unsure, kinds) for each in body.subgoals]):
            yield [each for conjuncts, _ in choice for each in conjuncts], sum(taken for _, taken in choice)

    def _options_for(
        self, subgoal: Subgoal, entry: Entry, unsure: frozenset[int], kinds: PossibleKinds
    ) -> list[_Option]:
        slots, real = self._program.slots, (self._translator.of[subgoal], 0)
        inside = {at for at, slot in enumerate(slots) if any(each is subgoal for _, each in slot.trail)}
        if isinstance(subgoal, Positive):
            slot = self._slot_of[subgoal]
            if slot == entry.slot:
                return [([], 0) if entry.is_possible else real]
            found = sorted(bits for at, bits in kinds if at == slot)
            lookups = [
                Lookup(self.possible(slot, bits), (RULE, *self.names_of(slot, bits))) for bits in found
            ]
            return [real, *[(list[Conjunct]([each]), 1) for each in lookups]]
        if isinstance(subgoal, Disjunction):
            branches = subgoal.branches
            if entry.slot in inside:
                branches = [body for body, _ in slots[entry.slot].trail if body in branches]
            elif inside.isdisjoint([*unsure, *[at for at, _ in kinds]]):
                return [real]
            return [each for body in branches for each in self._options(body, entry, unsure, kinds)]
        is_recursive = isinstance(subgoal, Aggregation) and subgoal.is_recursive
        is_entered = is_recursive and entry.slot in inside
        return [([], 0) if is_entered or not inside.isdisjoint(unsure) else real]

    def _variables(self, slot: int) -> list[str]:
        return list(dict.fromkeys(self.places(slot)))[:_MOST_VARIABLES]

    def _plan(self, seed: Sequence[str], conjuncts: Sequence[Conjunct], outputs: Sequence[str]) -> PlanNode:
        return plan(self._program.state, self._program.constants, seed, conjuncts, outputs)


def _runnable(conjuncts: list[Conjunct], given: Set[str]) -> tuple[list[Conjunct], set[str]]:
    """Those that can get the values which they need, and the names that then have one."""
    bound, runnable = set(given), list[Conjunct]()
    while ready := [each for each in conjuncts if each not in runnable and _is_ready(each, bound)]:
        runnable += ready
        bound.update(*[each.names for each in ready])
    return runnable, bound


def _is_ready(conjunct: Conjunct, bound: Set[str]) -> bool:
    if isinstance(conjunct, Compute):
        return binds(conjunct.subgoal, bound) is not None
    if isinstance(conjunct, Alternatives):
        return conjunct.can_run(bound)
    if isinstance(conjunct, Tally):
        return bound >= {*conjunct.totals.groups}
    return isinstance(conjunct, Lookup) or bound >= conjunct.names
