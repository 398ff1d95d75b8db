"""The compiled form of a shape: the plans that all its rules share.

Evaluation is semi-naive, so each pattern has a plan that starts from just the facts that have changed. A
seed row is such a fact, then a rule's number and the pattern's slot. A *narrow* plan serves one rule, whose
constants come with the run. A *wide* plan serves many rules at once, and each row carries its rule's
constants as further columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from .._kernel import Rows
from .._language.core import (
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Subgoal,
    bodies_in,
)
from .._language.functions import OWN_PREFIX
from .._language.lowering import lower_rule
from .._language.sentences import calls_made
from .._language.terms import Pattern, Var, variables
from .._query.aggregates import GroupTotals
from .._query.conjuncts import (
    RULE,
    AgeTest,
    Alternatives,
    Compute,
    Conjunct,
    Lookup,
    Shortcut,
    Tally,
    constant_layout,
    is_constant,
)
from .._query.planner import PlanNode, plan
from .._query.translation import Translator
from .._schema.patterns import LONE_VARIABLE, Mask, mask_of
from .._schema.relation import Relation, natural
from .._schema.rulebook import WIDEST
from .._schema.shapes import Shape, as_variable, build_rule, patterns_of
from .._schema.state import ALL_ORDERS_UP_TO, RuleTable, State
from .cutoffs import Cutoff, find_cutoff
from .indexes import Indexes
from .kept_matches import Kept
from .nesting import reach_of
from .slots import Slot, slots_of
from .stages import Stage, find_stages

WHOLE = -1
"""Used in place of a slot, to run a rule over all the facts. Its seed is `NO_FACT`."""

NO_FACT = Rows.of(2, [(0, 0)])

_MOST_PATTERNS_ORDERED = 24


class Program:
    def __init__(self, state: State, number: int, shape: Shape) -> None:
        self._state = state
        self.number = number
        self._plans: dict[tuple[object, ...], PlanNode] = {}
        leaves: dict[int, Var] = {}
        self.rule = build_rule(shape, lambda number: leaves.setdefault(number, as_variable(number)))
        self._constants = constant_layout(sum(number < 0 for number in leaves))
        self.parameters = tuple(self._constants)[1:]
        self.body = body = lower_rule(self.rule, self._constants.keys())
        self._translator = Translator(state, self._constants, partial(self._relation, RuleTable.TOTALS))
        self._conjuncts = list(map(self._translator.conjuncts, body.subgoals))
        self.aggregations = list(self._translator.totals.values())
        masks = iter(map(mask_of, sum(patterns_of(shape), [])))
        self.slots = list(slots_of(body, masks, self._translator.totals))
        for at, conclusion in enumerate(self.rule.conclusions):
            self.slots.append(Slot("conclusion", conclusion.pattern, next(masks), at))
        self.acts = self.rule.kind in ("action", "constraint")
        """Whether its plans give its matches, and no conclusions."""
        best = [each for each in self.aggregations if each.subgoal.seeks_best and not self.acts]
        for each in best:
            each.pins = self._relation(RuleTable.PINS, each.number, len(each.key) + 1)
        self.best = best[0] if best else None
        """Its recursive `min` or `max`. The key and value of that follow the conclusions in its output."""
        self.variables = tuple(sorted(name for name in body.outer if not is_constant(name)))
        self._making: list[Conjunct] = []
        self.conclusions: list[tuple[Mask, tuple[int, ...]]] = []
        """For each conclusion, its mask and its columns in the output."""
        self._outputs = (RULE, *self.variables) if self.acts else self._concluded()
        if self.best:
            tally = self._translator.of[self.best.subgoal][0]
            assert isinstance(tally, Tally)
            self._outputs += (*self.best.key, tally.result)
        self.fired = self._relation(RuleTable.FIRED, 0, len(self._outputs)) if self.acts else None
        self.plain_slots = self._plain_slots(None)
        self.premise_slots = frozenset(at for at, slot in enumerate(self.slots) if slot.is_premise)
        self.stages: list[Stage] = []
        if self.rule.kind != "backward":
            self.stages = find_stages(body, self.rule.stages, self.plain_slots, self._relation)
        self.kept = [Kept(stage, self._conjuncts) for stage in self.stages]
        """All its stored partial matches: the stages, then the indexes of calculated values."""
        self._indexes = Indexes(state, number, self._translator, self.kept)
        if self.rule.kind != "backward" and state.version > 1:
            self._indexes.add_for(body, self._conjuncts, self.stages, self._plain_slots)
        self.cutoffs = self._cutoffs() if self.rule.kind == "forward" and state.version > 1 else {}
        self.calls_own = any(
            call.function.startswith(OWN_PREFIX) for call in calls_made(self.rule.conditions)
        )
        """Whether it calls a function of the application's."""
        builds_groups = any(isinstance(m, tuple) for each in self.rule.conclusions for m in each.pattern)
        self.concludes_new_values = body.concludes_new_values
        self.runs_last = self.concludes_new_values or bool(self.aggregations)
        """Whether it runs last in its level, so that the guard starts late and totals are read seldom."""
        self.monotone = not self.aggregations and all(slot.is_monotone for slot in self.slots)
        self.unwraps = not self.acts and any(
            s.kind == "conclusion" and s.mask == LONE_VARIABLE for s in self.slots
        )
        self.concludes_plainly = not (self.unwraps or builds_groups or state.syntax.restricts)
        """Whether its conclusions are facts as they stand, with nothing to check."""
        plain = self.concludes_plainly and not (self.acts or any(map(bodies_in, body.subgoals)))
        calculates = any(isinstance(each, Comparison | Equation) and each.can_fail for each in body.subgoals)
        self.shareable = plain and not calculates and len(self.parameters) <= WIDEST
        """Whether wide plans may serve it. A rule that can fail runs alone, so that errors can name it."""

    def matches(self, slot: int, wide: bool = False) -> PlanNode:
        """From a slot's facts, to the conclusions of their matches; for an action, to the matches."""
        return self._plans.get((slot, wide)) or self._remember((slot, wide), self._matches(slot, wide))

    def twins(self, slot: int) -> PlanNode:
        """From the facts of a slot that has a cutoff, to each followed by the `columns` of a twin."""
        if ("twins", slot) not in self._plans:
            cutoff, fact = self.cutoffs[slot], self._translator.lookups(self.slots[slot].pattern)[0]
            outputs = (*fact.arguments, *cutoff.columns)
            self._plans["twins", slot] = self._plan(
                fact.arguments, cutoff.finding_twins(fact), outputs, False
            )
        return self._plans["twins", slot]

    def crossings(self, slot: int) -> list[PlanNode]:
        """As `matches`, from the output of `twins`. Together they give those that the twin lacks."""
        cutoff, (seed, conjuncts) = (
            self.cutoffs[slot],
            self._seeded(slot, self.body.everything, self._conjuncts),
        )
        return [
            self._from(
                "crossings",
                (*seed, *cutoff.columns),
                [*conjuncts, test, *self._making],
                self._outputs,
                (slot, at),
            )
            for at, test in enumerate(cutoff.crossings())
        ]

    def fills(self, slot: int, kept: Kept, wide: bool = False, for_failures: bool = False) -> PlanNode:
        """From a slot's facts, to their rows for one of `kept`; or to be run for those that fail."""
        key = ("fills", slot, kept.matches, wide, for_failures)
        if key not in self._plans:
            matches, body = kept
            seed, conjuncts = self._seeded(slot, kept.conditions(for_failures), body)
            columns = matches.failed_columns if for_failures else matches.columns
            self._plans[key] = self._plan(
                seed, conjuncts, columns, wide, witness=columns if for_failures else ()
            )
        return self._plans[key]

    def concluding_from(self, kept: Kept) -> PlanNode | None:
        """As `matches`, from the rows of the first of `kept`, if those are the matches of a lone pattern."""
        is_whole = len(self.plain_slots) == 1 and len(kept.conditions(False)) == len(self._conjuncts)
        if self.acts or kept is not self.kept[0] or kept.body is not self._conjuncts or not is_whole:
            return None
        return self._from("kept", kept.matches.columns, self._making, self._outputs)

    def supports(self, slot: int, wide: bool, older: frozenset[int] = frozenset()) -> PlanNode:
        """The rederivation plan: from facts that fit a conclusion, to those of them that the rule gives.

        The facts of the slots in `older` must be older than the fact that they give.
        """
        key = ("supports", slot, wide, older)
        if key not in self._plans:
            fact, *groups = self._translator.lookups(self.slots[slot].pattern)
            aged = {subgoal for each in older for _, subgoal in self.slots[each].trail}
            conjuncts = [*groups, *self._older_than(fact, self.body, aged)]
            self._plans[key] = self._plan(
                fact.arguments, conjuncts, fact.arguments, wide, self._indexes.from_conclusions
            )
        return self._plans[key]

    def nested(self, slot: int, changing: frozenset[int], calculating: bool) -> tuple[PlanNode, PlanNode]:
        """From a nested slot's facts to their keys; and on from those, as `matches` or `member_changes` does.

        `changing` has all the slots that the batch fits.
        """
        key = ("nested", slot, changing, calculating)
        if key not in self._plans:
            own, subgoals = self.slots[slot], {each for at in changing for _, each in self.slots[at].trail}
            conjuncts, keys, tests = reach_of(own, self._translator, subgoals, calculating)
            fact, *groups = self._translator.lookups(own.pattern)
            self._plans[key] = self._plan(fact.arguments, [*groups, *conjuncts], keys, False)
            self._plans[*key, "onward"] = (
                own.aggregation.matches_plan(keys, tests)
                if own.aggregation
                else self._from(
                    "keys", keys, [*self._all_conjuncts(), *tests, *self._making], self._outputs, key
                )
            )
        return self._plans[key], self._plans[*key, "onward"]

    def completions(self, given: tuple[str, ...], wanted: tuple[str, ...]) -> PlanNode:
        """From the values of some variables, to those of others, in the matches that hold."""
        key = ("completions", given, wanted)
        shortcuts = self._indexes.from_conclusions
        return self._plans.get(key) or self._remember(
            key, plan(self._state, self._constants, given, self._all_conjuncts(), wanted, (), shortcuts)
        )

    def relations(self) -> list[Relation]:
        """Everything that is stored for its rules. Each row starts with a rule's number."""
        relations = [self.fired, *[kept for each in self.aggregations for kept in (each.relation, each.pins)]]
        relations += [Relation([each.tournaments.table]) for each in self.aggregations if each.tournaments]
        relations += [each for matches, _ in self.kept for each in (matches.relation, matches.failed)]
        return [each for each in relations if each]

    @property
    def has_indexes(self) -> bool:
        return bool(self._indexes.from_conclusions)

    def fitting(self, slot: int, wide: bool) -> PlanNode:
        """From a row with no fact, to each stored fact that fits the slot, followed by the rule."""
        lookups = self._translator.lookups(self.slots[slot].pattern)
        return self._plan((), lookups, (*lookups[0].arguments, RULE), wide)

    def of_groups(self, aggregation: GroupTotals) -> PlanNode:
        """As `matches`, from the keys of an aggregate's groups."""
        return self._from(
            "groups", aggregation.key, [*self._all_conjuncts(), *self._making], self._outputs, aggregation
        )

    def demands(self, aggregation: GroupTotals) -> PlanNode:
        """From the keys of groups, to those for which the patterns outside the braces still match."""
        conjuncts = [conjunct for conjunct in self._all_conjuncts() if isinstance(conjunct, Lookup)]
        return self._from("demands", aggregation.key, conjuncts, aggregation.key, aggregation)

    def still_holds(self) -> PlanNode:
        """From an action's matches, to those that hold."""
        return self._from("holds", self._outputs, self._all_conjuncts(), self._outputs)

    def member_changes(self, slot: int) -> PlanNode:
        aggregation = self.slots[slot].aggregation
        assert aggregation is not None
        key = ("members", slot)
        return self._plans.get(key) or self._remember(
            key, aggregation.changes_plan(self.slots[slot].position)
        )

    def add_orders(self) -> None:
        """Add the path orders that its plans need for long facts and groups."""
        if len(self.slots) > _MOST_PATTERNS_ORDERED or all(_is_short(slot.pattern) for slot in self.slots):
            return
        for index, slot in enumerate(self.slots):
            if slot.kind == "nested":
                for each in self.nested(index, frozenset([index]), True):
                    each.add_orders()
            elif slot.aggregation:
                self.member_changes(index).add_orders()
            elif slot.kind != "conclusion":
                self.matches(index).add_orders()
            elif not self.acts:
                self.supports(index, False).add_orders()
        for aggregation in self.aggregations:
            aggregation.members.add_orders()
            self.of_groups(aggregation).add_orders()
        self.matches(WHOLE).add_orders()

    def _older_than(self, fact: Lookup, body: Body, aged: set[Subgoal]) -> list[Conjunct]:
        """A body's conjuncts, with a test of age for each pattern in `aged`, which has their braces too."""
        conjuncts: list[Conjunct] = []
        for subgoal in body.subgoals:
            first, *_ = own = self._translator.of[subgoal]
            branches = [self._older_than(fact, each, aged) for each in bodies_in(subgoal) if subgoal in aged]
            if subgoal in aged and isinstance(first, Lookup):
                own = [*own, AgeTest(first, fact)]
            elif subgoal in aged and isinstance(subgoal, Disjunction):
                own = [self._translator.alternatives(subgoal, branches, fact.names)]
            elif (
                subgoal in aged
                and isinstance(subgoal, Aggregation)
                and isinstance(first, Tally)
                and subgoal.value
                and first.totals.pins
            ):
                # Some member that is older has the best value, or that is pinned.
                is_best = Compute(Equation(subgoal.value, Var(first.result)))
                is_pinned = Lookup(first.totals.pins, (*first.totals.key, first.result))
                needs = frozenset({*subgoal.groups, first.result, *fact.names})
                own = [
                    *own,
                    Alternatives([[*branches[0], is_best], [is_pinned]], needs, needs.issubset, False),
                ]
            conjuncts += own
        return conjuncts

    def _cutoffs(self) -> dict[int, Cutoff]:
        if not any(isinstance(each, Comparison) and each.is_ordering for each in self.body.subgoals):
            return {}
        concluded = {var.name for each in self.rule.conclusions for var in variables(each.pattern)}
        found = {
            slot: find_cutoff(self.body, self.slots[slot].position, concluded) for slot in self.plain_slots
        }
        return {slot: cutoff for slot, cutoff in found.items() if cutoff}

    def _concluded(self) -> tuple[str, ...]:
        outputs: list[str] = []
        for conclusion in (slot for slot in self.slots if slot.kind == "conclusion"):
            columns = tuple(range(len(outputs), len(outputs) + len(conclusion.pattern)))
            self.conclusions.append((conclusion.mask, columns))
            for member in conclusion.pattern:
                outputs.append(member.name if isinstance(member, Var) else self._translator.fresh())
                if not isinstance(member, Var):
                    self._making.append(Compute(Equation(Var(outputs[-1]), member)))
        return tuple(outputs)

    def _relation(self, kind: RuleTable, index: int, width: int) -> Relation:
        return self._state.rule_relation((kind, self.number, index), natural(width))

    def _all_conjuncts(self) -> list[Conjunct]:
        return [conjunct for conjuncts in self._conjuncts for conjunct in conjuncts]

    def _plain_slots(self, within: GroupTotals | None) -> list[int]:
        return [
            at
            for at, slot in enumerate(self.slots)
            if slot.kind == "match" and slot.aggregation is within and not slot.inner_trail
        ]

    def _seeded(
        self, slot: int, conditions: Sequence[int], body: list[list[Conjunct]]
    ) -> tuple[Sequence[str], list[Conjunct]]:
        """The names of a slot's facts, and the conjuncts that those conditions then leave."""
        if slot == WHOLE:
            return (), [conjunct for at in conditions for conjunct in body[at]]
        own = self.slots[slot]
        fact, *groups = self._translator.lookups(own.pattern)
        rest = [conjunct for at in conditions if at != own.position for conjunct in body[at]]
        # Of any alternatives round the pattern, only its own are needed.
        rest += [conjunct for each in own.inner_trail for conjunct in self._translator.besides(*each)]
        return fact.arguments, [
            *groups,
            *rest,
            *(self._translator.of[own.trail[-1][1]] if own.kind == "not" else ()),
        ]

    def _matches(self, slot: int, wide: bool) -> PlanNode:
        conditions: Sequence[int] = range(len(self._conjuncts))
        position = self.slots[slot].position if slot in self.plain_slots else None
        waiting = [Kept(stage, self._conjuncts) for stage in self.stages if stage.waits_for == position][-1:]
        waiting = [kept for kept in waiting if not self._has_sorted_index(kept)]
        for kept in waiting:
            conditions = [at for at in conditions if at not in kept.matches.conditions]
        seed, conjuncts = self._seeded(slot, conditions, self._conjuncts)
        conjuncts = [*map(Kept.lookup, waiting), *conjuncts, *self._making]
        return self._plan(seed, conjuncts, self._outputs, wide, self._indexes.shortcuts)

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

    def _plan(
        self,
        fact: Sequence[str],
        conjuncts: Sequence[Conjunct],
        outputs: Sequence[str],
        wide: bool,
        shortcuts: Sequence[Shortcut] = (),
        witness: Sequence[str] = (),
    ) -> PlanNode:
        if wide:
            return plan(self._state, {}, (*fact, RULE, None, *self.parameters), conjuncts, outputs)
        return plan(self._state, self._constants, (*fact, None, None), conjuncts, outputs, witness, shortcuts)

    def _from(
        self,
        purpose: str,
        seed: Sequence[str],
        conjuncts: Sequence[Conjunct],
        outputs: Sequence[str],
        part: object = None,
    ) -> PlanNode:
        key = (purpose, part)
        return self._plans.get(key) or self._remember(
            key, plan(self._state, self._constants, seed, conjuncts, outputs, (), self._indexes.shortcuts)
        )

    def _remember(self, key: tuple[object, ...], node: PlanNode) -> PlanNode:
        self._plans[key] = node
        return node


def _is_short(pattern: Pattern) -> bool:
    return len(pattern) <= ALL_ORDERS_UP_TO and not any(isinstance(member, tuple) for member in pattern)
