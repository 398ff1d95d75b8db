"""Answering conditions from the stored facts, with the planner that rules use."""

from __future__ import annotations

import marshal
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar

from .._caches import BoundedCache
from .._errors import Error, RuleError
from .._kernel import Rows, Run, execute
from .._language.lowering import lower
from .._language.sentences import Condition, Match, Not, patterns_read
from .._language.terms import Bindings, Pattern, Term, Var
from .._schema.relation import UNIT, natural
from .._schema.shapes import Shape, ShapeBuilder, as_variable, build_conditions, variable_name
from .._schema.state import State
from .._storage.spill import ScratchTable
from .conjuncts import Lookup, PatternLookups, constant_layout, is_constant
from .execution import Explain
from .planner import PlanNode, plan
from .translation import Translator

if TYPE_CHECKING:
    from .._notices import Notices
    from .sorting import IndexedOrder, Stretches, Wanted

_Batch = TypeVar("_Batch")
_Output = TypeVar("_Output", Rows, Rows | None)
Only: TypeAlias = Literal["told", "derived"] | None
_MOST_PLANS = 1000


class Query:
    """Conditions as a shape and its constants. `given` variables get their values with each run."""

    __slots__ = ("constants", "given", "key", "makes_tokens", "parts", "plain")

    def __init__(
        self, conditions: Sequence[Condition], given: Sequence[str], wanted: Sequence[str], only: Only = None
    ) -> None:
        builder = ShapeBuilder(whole_groups=True)
        shape = builder.conditions(conditions)
        numbers = builder.variables
        self.given = [name for name in given if name in numbers or name in wanted]
        self.constants: list[Term] = [0, *builder.constants]
        """With a place for a rule's number."""
        bound, outputs = (
            tuple([numbers.setdefault(name, len(numbers)) for name in part]) for part in (self.given, wanted)
        )
        self.parts = (shape, len(builder.constants), bound, outputs, only)
        self.key = marshal.dumps(self.parts, 2)
        """Bytes keep their hash, and tuples do not."""
        self.plain = all(isinstance(each, Match | Not) for each in conditions)
        """Whether it only matches patterns, and so never reads a value and cannot fail."""
        self.makes_tokens = not (self.plain and set(bound).isdisjoint(outputs))
        """A word that the store lacks needs a token only if something must read it back."""


class Queries:
    def __init__(self, state: State) -> None:
        self._state = state
        self._plans: BoundedCache[Shape | bytes, tuple[list[PlanNode], bool]] = state.new_cache(_MOST_PLANS)
        self._orders: BoundedCache[tuple[bytes, int, bool], IndexedOrder] = state.new_cache(_MOST_PLANS)

    def run(self, query: Query, bindings: Bindings, notices: Notices | None = None) -> Iterator[Rows]:
        """The distinct answers, in batches."""
        plans, repeats = self._plans.get(query.key) or self._compiled(query)
        run = self._start(query, bindings, notices)
        if query.plain and not repeats:
            return execute(plans[0], UNIT, run)
        batches: Iterator[Rows] = (rows for each in plans for rows in execute(each, UNIT, run))
        if repeats:
            batches = _distinct(batches, run)
        return batches if query.plain else _failing_last(batches, run)

    def in_order(
        self, query: Query, bindings: Bindings, wanted: Wanted, notices: Notices | None
    ) -> Stretches:
        """The answers in stretches: see `sorting.py`. One may come twice in its stretch."""
        key = query.key, wanted.column, wanted.descending
        order = self._orders.get(key) or self._orders.remember(key, self._indexed_order(query, wanted))
        run = self._start(query, bindings, notices)
        stretches = order.stretches(UNIT, run, wanted.most, wanted.start)
        if stretches is None:
            return self._sorting_all(self.run(query, bindings, notices), wanted)
        return stretches if query.plain else _failing_last(stretches, run)

    def _indexed_order(self, query: Query, wanted: Wanted) -> IndexedOrder:
        from .sorting import IndexedOrder

        plans, _ = self._plans.get(query.key) or self._compiled(query)
        # A query that needs several plans has no one index to follow.
        name = plans[0].outputs[wanted.column] if len(plans) == 1 else ""
        return IndexedOrder(plans[0] if plans else plan(self._state, {}, (), (), ()), name, wanted.descending)

    def _sorting_all(self, batches: Iterator[Rows], wanted: Wanted) -> Stretches:
        from .sorting import sorted_stretches

        errors: list[Error] = []
        yield from sorted_stretches(self._state, until_failure(batches, errors), wanted)
        if errors:
            raise errors[0]

    def _compiled(self, query: Query) -> tuple[list[PlanNode], bool]:
        return self._plans.remember(query.key, self._compile(*query.parts))

    def _start(self, query: Query, bindings: Bindings, notices: Notices | None) -> Run:
        state, values = self._state, query.constants.copy()
        for name in query.given:
            values.append(bindings[name])
        tokens = state.intern_terms(values) if query.makes_tokens else state.lexicon.tokens(values, False)
        run = Run(state, None, tokens, True)
        run.notices = notices
        return run

    def facts_matching(self, pattern: Pattern) -> Iterable[Rows]:
        state = self._state
        builder = ShapeBuilder(whole_groups=True)
        shape = builder.conditions([Match(pattern)])
        if shape not in self._plans:
            lookups = self._lookups_of(shape)
            constants = constant_layout(len(builder.constants))
            self._plans.remember(shape, ([plan(state, constants, (), lookups, lookups[0].arguments)], False))
        tokens = state.lexicon.tokens([0, *builder.constants], False)
        return execute(self._plans[shape][0][0], UNIT, Run(state, None, tokens))

    def filter_for(self, pattern: Pattern) -> Callable[[Rows], Iterable[Rows]]:
        """A function that picks, from facts of the pattern's length, those that fit. They need not be stored.

        The pattern's words must have their tokens by now.
        """
        state, builder = self._state, ShapeBuilder(whole_groups=True)
        fact, *groups = self._lookups_of(builder.conditions([Match(pattern)]))
        constants = constant_layout(len(builder.constants))
        tokens = state.lexicon.tokens([0, *builder.constants], False)
        pairs = tuple(
            [
                each
                for at, name in enumerate(fact.arguments)
                if name in constants
                for each in (at, constants[name])
            ]
        )
        rest = plan(state, constants, fact.arguments, groups, fact.arguments)
        return lambda facts: (
            execute(rest, found, Run(state, None, tokens)) if (found := facts.select(pairs, tokens)) else ()
        )

    def _lookups_of(self, shape: Shape) -> list[Lookup]:
        return PatternLookups(self._state).lookups(next(patterns_read(build_conditions(shape, as_variable))))

    def index(self, pattern: Pattern, on: Sequence[str]) -> None:
        """Add the orders that make the pattern direct, once those variables have values."""
        builder = ShapeBuilder(whole_groups=True)
        shape = builder.conditions([Match(pattern)])
        lookups = self._lookups_of(shape)
        seed = [variable_name(builder.variables[name]) for name in on]
        outputs = sorted({name for lookup in lookups for name in lookup.names})
        plan(self._state, constant_layout(len(builder.constants)), seed, lookups, outputs).add_orders(1 << 30)
        self._state.clear_caches()

    def _compile(
        self, shape: Shape, fixed: int, bound: tuple[int, ...], wanted: tuple[int, ...], only: Only
    ) -> tuple[list[PlanNode], bool]:
        """The plans whose answers together are the query's, and whether an answer can come twice."""

        def name_of(number: int) -> str:
            return variable_name(~(fixed + bound.index(number)) if number in bound else number)

        constants = constant_layout(fixed + len(bound))
        body = lower(build_conditions(shape, lambda number: Var(name_of(number))), (), constants.keys())
        translator = Translator(self._state, constants)
        variants = [[conjunct for subgoal in body.subgoals for conjunct in translator.conjuncts(subgoal)]]
        if only == "told":
            variants = [translator.from_told(body)]
        elif only == "derived":
            variants = translator.from_derived(body)
        outputs = [name_of(number) for number in wanted]
        hidden = any(not is_constant(name) and name not in outputs for name in body.outer)
        return [plan(self._state, constants, (), each, outputs) for each in variants], hidden or len(
            variants
        ) != 1


def until_failure(batches: Iterator[_Batch], errors: list[Error]) -> Iterator[_Batch]:
    """Keep the error of a failing match, so that it can be raised after the sorted answers."""
    try:
        yield from batches
    except RuleError as error:
        errors.append(error)


def _failing_last(batches: Iterator[_Output], run: Run) -> Iterator[_Output]:
    """Raise an error only after all the answers, so that what a caller sees does not depend on the plan."""
    errors: list[Error] = []

    def on_failure(_: Rows, explain: Explain) -> None:
        errors.append(explain())
        run.on_failure = None

    run.on_failure = on_failure
    try:
        for rows in batches:
            yield rows
            if rows is not None and not rows.width:
                return
    finally:
        # The run and the function refer to each other, which would keep its spill files open.
        run.on_failure = None
    if errors:
        raise errors[0]


def _distinct(batches: Iterator[Rows], run: Run) -> Iterator[Rows]:
    seen = None
    for rows in batches:
        if not rows.width:
            yield UNIT
            return
        seen = seen or ScratchTable(run.spill, natural(rows.width))
        if new := seen.add(rows):
            yield new
