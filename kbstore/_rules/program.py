"""The compiled form of a shape: the plans that all its rules share.

Evaluation is semi-naive, so each slot has a plan that starts from just what has changed there. A seed row is
a fact, then a rule's number and the slot; or for a total, the key of a group. A *narrow* plan serves one
rule, whose constants come with the run. A *wide* plan serves many rules at once, and each row carries its
rule's constants as further columns.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar, cast

from .._caches import BoundedCache
from .._kernel import Rows
from .._language.core import Aggregation, Comparison, Equation, Positive, bodies_in
from .._language.functions import OWN_PREFIX
from .._language.lowering import lower_rule
from .._language.sentences import calls_made
from .._language.terms import Pattern, Var, names, variables
from .._query.aggregates import Grouping
from .._query.conjuncts import RULE, Compute, Conjunct, Lookup, Shortcut, constant_layout, is_constant
from .._query.planner import PlanNode, plan
from .._query.translation import Translator
from .._schema.patterns import LONE_VARIABLE, Mask, mask_of
from .._schema.relation import Relation
from .._schema.rulebook import WIDEST
from .._schema.shapes import Shape, as_variable, build_rule, patterns_of
from .._schema.state import ALL_ORDERS_UP_TO, RuleTable, State
from .cutoffs import Cutoff, find_cutoff
from .indexes import Indexes, Kept
from .normalise import normalised, slots_of

WHOLE = -1
"""Used in place of a slot, to run a rule over all the facts. Its seed is `NO_FACT`."""

NO_FACT = Rows.of(2, [(0, 0)])

_MOST_PATTERNS_ORDERED = 24
_LONG_RULE = 48
_PLANS_OF_A_LONG_RULE = 16

_Made = TypeVar("_Made")


class Concluded(NamedTuple):
    """A conclusion, and its columns in a plan's output. If it has groups, they are built from these."""

    slot: int
    mask: Mask
    columns: tuple[int, ...]
    has_groups: bool


class Program:
    def __init__(self, state: State, number: int, shape: Shape) -> None:
        self.state = state
        self.number = number
        leaves: dict[int, Var] = {}
        self.rule = build_rule(shape, lambda number: leaves.setdefault(number, as_variable(number)))
        self.constants = constant_layout(sum(number < 0 for number in leaves))
        self.parameters = tuple(self.constants)[1:]
        self.acts = self.rule.kind in ("action", "constraint")
        """Whether its plans give its matches, and no conclusions."""
        written = lower_rule(self.rule, self.constants.keys())
        self.concludes_new_values = written.concludes_new_values
        self.body = body = normalised(written, may_recurse=not self.acts)
        self.translator = Translator(state, self.constants)
        self._conjuncts = list(map(self.translator.conjuncts, body.subgoals))
        self.groupings = list(self.translator.groupings.values())
        read, concluded = patterns_of(shape)
        self.slots = slots_of(body, map(mask_of, read + concluded))
        self.is_long = len(read) > _LONG_RULE
        """Its plans together grow with the cube of its length, so only a few are kept."""
        self._made: BoundedCache[object, object] = BoundedCache(
            _PLANS_OF_A_LONG_RULE if self.is_long else sys.maxsize
        )
        self.pattern_slots = range(len(read))
        self.conclusion_slots = range(len(read), len(read) + len(concluded))
        self.premise_slots = frozenset(at for at in self.pattern_slots if self.slots[at].is_premise)
        self.indexes = Indexes(state, number, self.translator, self.slots)
        if self.rule.kind != "backward":
            self.indexes.add_for(body, self._conjuncts)
        self.stages, self.kept = self.indexes.stages, self.indexes.kept
        self.plain_slots = self.indexes.plain_slots(body)
        self.variables = tuple(sorted(name for name in body.outer if not is_constant(name)))
        self.conclusions: list[Concluded] = []
        self._outputs = (RULE, *self.variables) if self.acts else self._concluded()
        self.cutoffs = self._cutoffs() if self.rule.kind == "forward" else {}
        self.calls_own = any(
            call.function.startswith(OWN_PREFIX) for call in calls_made(self.rule.conditions)
        )
        """Whether it calls a function of the application's."""
        self.recurses = any(each.subgoal.is_recursive for each in self.groupings)
        self.monotone = not self.groupings and all(slot.is_monotone for slot in self.slots)
        self.concluded_masks = {each.mask for each in self.conclusions}
        self.unwraps = LONE_VARIABLE in self.concluded_masks
        builds_groups = any(isinstance(m, tuple) for each in self.rule.conclusions for m in each.pattern)
        self.concludes_plainly = not (self.unwraps or builds_groups or state.syntax.restricts)
        """Whether its conclusions are facts as they stand, with nothing to check."""
        plain = self.concludes_plainly and not (self.acts or any(map(bodies_in, body.subgoals)))
        calculates = any(isinstance(each, Comparison | Equation) and each.can_fail for each in body.subgoals)
        self.shareable = plain and not calculates and len(self.parameters) <= WIDEST
        """Whether wide plans may serve it. A rule that can fail runs alone, so that errors can name it."""

    def cached(self, key: object, make: Callable[[], _Made]) -> _Made:
        """Plans grow as they run, so each is made once."""
        if key not in self._made:
            return cast("_Made", self._made.remember(key, make()))
        return cast("_Made", self._made[key])

    def grouping_round(self, slot: int) -> Grouping | None:
        """That of the hidden rule which the slot belongs to."""
        braces = None if slot == WHOLE else self.slots[slot].braces
        return None if braces is None else self.translator.groupings[braces]

    def slot_of(self, grouping: Grouping) -> int:
        return self.conclusion_slots.stop + grouping.number

    @property
    def fired(self) -> Relation:
        """The matches of an action that have fired, or those of a constraint that are still to be tried."""
        return self.cached("fired", lambda: self.indexes.relation(RuleTable.FIRED, 0, len(self._outputs)))

    def pins(self, grouping: Grouping) -> Relation:
        """See `_forward/views/best.py`."""
        return self.indexes.relation(RuleTable.PINS, grouping.number, len(grouping.key))

    def matches(self, slot: int, wide: bool = False) -> PlanNode:
        """From a slot's seeds to what their matches give: conclusions, an action's matches, or members."""
        return self.cached((slot, wide), lambda: self._matches(slot, wide))

    def twins(self, slot: int) -> PlanNode:
        """From the facts of a slot that has a cutoff, to each followed by the `columns` of a twin."""

        def make() -> PlanNode:
            cutoff, fact = self.cutoffs[slot], self.translator.lookups(self.slots[slot].pattern)[0]
            outputs = (*fact.arguments, *cutoff.columns)
            return self.plan_from_facts(fact.arguments, cutoff.finding_twins(fact), outputs)

        return self.cached(("twins", slot), make)

    def crossings(self, slot: int) -> list[PlanNode]:
        """As `matches`, from the output of `twins`. Together they give those that the twin lacks."""

        def make() -> list[PlanNode]:
            cutoff = self.cutoffs[slot]
            seed, conjuncts = self._seeded(slot, self.body.everything, self._conjuncts)
            return [
                self._plan((*seed, *cutoff.columns), [*conjuncts, test], self._outputs)
                for test in cutoff.crossings()
            ]

        return self.cached(("crossings", slot), make)

    def fills(self, slot: int, kept: Kept, wide: bool = False, for_failures: bool = False) -> PlanNode:
        """From a slot's facts, to their rows for one of `kept`; or to be run for those that fail."""

        def make() -> PlanNode:
            seed, conjuncts = self._seeded(slot, kept.conditions(for_failures), kept.body)
            columns = kept.matches.failed_columns if for_failures else kept.matches.columns
            return self.plan_from_facts(
                seed, conjuncts, columns, wide, witness=columns if for_failures else ()
            )

        return self.cached(("fills", slot, kept.matches, wide, for_failures), make)

    def concluding_from(self, kept: Kept) -> PlanNode | None:
        """As `matches`, from the rows of the first of `kept`, if those are the matches of a lone pattern."""
        is_whole = len(self.plain_slots) == 1 and len(kept.conditions(False)) == len(self._conjuncts)
        if self.acts or kept is not self.kept[0] or kept.body is not self._conjuncts or not is_whole:
            return None
        return self.cached("kept", lambda: self._plan(kept.matches.columns, (), self._outputs))

    def building(self, slot: int) -> PlanNode:
        """From the columns of a conclusion that has groups, to its facts."""

        def make() -> PlanNode:
            pattern = self.slots[slot].pattern
            members = [each if isinstance(each, Var) else Var(self.translator.fresh()) for each in pattern]
            groups = [
                Compute(Equation(*pair)) for pair in zip(members, pattern, strict=True) if pair[0] != pair[1]
            ]
            return plan(
                self.state, self.constants, _inputs_of(pattern), groups, [each.name for each in members]
            )

        return self.cached(("building", slot), make)

    def completions(self, given: tuple[str, ...], wanted: tuple[str, ...]) -> PlanNode:
        """From the values of some variables, to those of others, in the matches that hold."""
        shortcuts = self.indexes.from_conclusions
        return self.cached(
            ("completions", given, wanted),
            lambda: plan(self.state, self.constants, given, self._all_conjuncts(), wanted, (), shortcuts),
        )

    def fitting(self, slot: int, wide: bool = False) -> PlanNode:
        """From a row with no fact, to each stored fact that fits the slot, followed by the rule."""
        lookups = self.translator.lookups(self.slots[slot].pattern)
        return self.plan_from_facts((), lookups, (*lookups[0].arguments, RULE), wide)

    def demands(self, grouping: Grouping) -> PlanNode:
        """From the keys of groups, to those for which the patterns outside the braces still match."""

        def make() -> PlanNode:
            slot = self.slot_of(grouping)
            outside = [each for body, _ in self.slots[slot].own_trail for each in body.subgoals]
            conjuncts = [
                c for each in outside if isinstance(each, Positive) for c in self.translator.of[each]
            ]
            if outer := self.grouping_round(slot):
                conjuncts.append(outer.is_kept())
            return self._plan(grouping.key, conjuncts, grouping.key)

        return self.cached(("demands", grouping), make)

    def still_holds(self) -> PlanNode:
        """From an action's matches, to those that hold."""
        return self.cached("holds", lambda: self._plan(self._outputs, self._all_conjuncts(), self._outputs))

    @property
    def may_need_orders(self) -> bool:
        return len(self.slots) <= _MOST_PATTERNS_ORDERED and not all(_is_short(s.pattern) for s in self.slots)

    def plan_from_facts(
        self,
        fact: Sequence[str],
        conjuncts: Sequence[Conjunct],
        outputs: Sequence[str],
        wide: bool = False,
        shortcuts: Sequence[Shortcut] = (),
        witness: Sequence[str] = (),
    ) -> PlanNode:
        """A plan whose seeds come from the router."""
        if wide:
            return plan(self.state, {}, (*fact, RULE, None, *self.parameters), conjuncts, outputs)
        return plan(self.state, self.constants, (*fact, None, None), conjuncts, outputs, witness, shortcuts)

    def _plan(self, seed: Sequence[str], conjuncts: Sequence[Conjunct], outputs: Sequence[str]) -> PlanNode:
        return plan(self.state, self.constants, seed, conjuncts, outputs, (), self.indexes.shortcuts)

    def _cutoffs(self) -> dict[int, Cutoff]:
        if not any(isinstance(each, Comparison) and each.is_ordering for each in self.body.subgoals):
            return {}
        concluded = {var.name for each in self.rule.conclusions for var in variables(each.pattern)}
        found = {slot: find_cutoff(self.body, self._position(slot), concluded) for slot in self.plain_slots}
        return {slot: cutoff for slot, cutoff in found.items() if cutoff}

    def _concluded(self) -> tuple[str, ...]:
        outputs: list[str] = []
        for slot in self.conclusion_slots:
            pattern, mask = self.slots[slot].pattern, self.slots[slot].mask
            has_groups = tuple in map(type, pattern)
            wanted = _inputs_of(pattern) if has_groups else [var.name for var in variables(pattern)]
            columns = tuple(range(len(outputs), len(outputs) + len(wanted)))
            self.conclusions.append(Concluded(slot, mask, columns, has_groups))
            outputs += wanted
        return tuple(outputs)

    def _all_conjuncts(self) -> list[Conjunct]:
        return [conjunct for conjuncts in self._conjuncts for conjunct in conjuncts]

    def _position(self, slot: int) -> int:
        """Which condition of its body it is in."""
        body, subgoal = self.slots[slot].own_trail[0]
        return body.subgoals.index(subgoal)

    def _seeded(
        self, slot: int, conditions: Sequence[int], body: list[list[Conjunct]]
    ) -> tuple[Sequence[str], list[Conjunct]]:
        """The names of a slot's seeds, and the conjuncts that those conditions of its body then leave."""
        if slot == WHOLE:
            return (), [conjunct for at in conditions for conjunct in body[at]]
        own, position, translator = self.slots[slot], self._position(slot), self.translator
        rest = [conjunct for at in conditions if at != position for conjunct in body[at]]
        # Of any alternatives round the slot, only its own are needed.
        rest += [conjunct for each in own.own_trail[1:] for conjunct in translator.besides(*each)]
        if own.kind != "match":
            rest += translator.of[own.subgoal]
        if isinstance(own.subgoal, Aggregation):
            return translator.groupings[own.subgoal].key, rest
        fact, *groups = translator.lookups(own.pattern)
        return fact.arguments, [*groups, *rest]

    def _matches(self, slot: int, wide: bool) -> PlanNode:
        is_total = slot != WHOLE and self.slots[slot].kind == "total"
        if grouping := self.grouping_round(slot):
            seed, conjuncts = self._seeded(slot, grouping.subgoal.body.everything, grouping.conjuncts)
            columns = seed if is_total else (*seed, None, None)
            return grouping.plan_to_members(columns, [*conjuncts, grouping.is_kept()])
        position = self._position(slot) if slot in self.plain_slots else None
        waiting = [Kept(stage, self._conjuncts) for stage in self.stages if stage.waits_for == position][-1:]
        waiting = [kept for kept in waiting if not self._has_sorted_index(kept)]
        stored = {at for kept in waiting for at in kept.matches.conditions}
        conditions = [at for at in self.body.everything if at not in stored]
        seed, conjuncts = self._seeded(slot, conditions, self._conjuncts)
        conjuncts = [*map(Kept.lookup, waiting), *conjuncts]
        if is_total:
            return self._plan(seed, conjuncts, self._outputs)
        return self.plan_from_facts(seed, conjuncts, self._outputs, wide, self.indexes.shortcuts)

    def _has_sorted_index(self, stage: Kept) -> bool:
        """Whether a comparison may find a stage's facts more directly than the stage's own rows do."""
        fact = self._conjuncts[stage.matches.conditions[0]][0]
        assert isinstance(fact, Lookup)
        compared = {
            name
            for each in self.body.subgoals
            if isinstance(each, Comparison) and each.is_ordering
            for name in each.names
        }
        return len(stage.matches.conditions) == 1 and any(
            fact.arguments[index.pattern.column] in compared
            and all(is_constant(fact.arguments[at]) for at in index.pattern.fixed)
            for index in fact.relation.sorted
        )


def _inputs_of(pattern: Pattern) -> list[str]:
    return [RULE, *[name for name in names(variables(pattern)) if not is_constant(name)]]


def _is_short(pattern: Pattern) -> bool:
    return len(pattern) <= ALL_ORDERS_UP_TO and not any(isinstance(member, tuple) for member in pattern)
