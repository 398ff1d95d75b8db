"""Joins that use `<` and its kin to pass over rows: through a sorted index, or else by sorting the batch.

Both only narrow a look-up. The comparisons stay in the plan, and decide what holds and what fails.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import inf
from typing import NamedTuple

from .._kernel import (
    KEY_WIDTH,
    Inequality,
    Intervals,
    Operator,
    RangeOperator,
    Rows,
    Run,
    Side,
    execute,
    largest_group,
)
from .._language.core import Equation
from .._language.sentences import Call, Expression, expression_variables
from .._language.terms import Var, names
from .._schema.relation import UNIT
from .._schema.sorted_indexes import SortedIndex
from .._schema.state import State
from .access import Layout
from .computing import formula
from .conjuncts import Compute, Lookup, Onward, connected_patterns, is_constant
from .points import Point

ROWS_FOR_SORTING = 8
"""With fewer rows of one key, testing all their pairs costs no more."""
_MOST_BOUNDS = 4
_DEEPEST_DEFINITION = 3


class Bound(NamedTuple):
    """A comparison of what the rows have with what look-ups will give."""

    known: Expression
    operator: str
    sought: Expression


def bounds_at(point: Point) -> list[Bound]:
    layout, tests = point.layout, [each.subgoal for each in point.conjuncts if isinstance(each, Compute)]
    matched = set().union(*[each.names for each in point.conjuncts if isinstance(each, Lookup)])
    definitions = {
        name: value
        for test in tests
        if isinstance(test, Equation) and not test.gives_many
        for name, value in test.assignments()
        if name not in layout and name not in matched
    }

    def expanded(side: Expression, depth: int = _DEEPEST_DEFINITION) -> Expression:
        if isinstance(side, Call):
            return Call(side.function, tuple([expanded(each, depth) for each in side.arguments]))
        is_defined = isinstance(side, Var) and side.name in definitions and depth
        return expanded(definitions[side.name], depth - 1) if isinstance(side, Var) and is_defined else side

    found = []
    for test in (each for each in tests if each.is_ordering):
        left, right = expanded(test.left), expanded(test.right)
        for bound in Bound(left, test.operator, right), Bound(right, mirrored(test.operator), left):
            sought = {name for name in _names_in(bound.sought) if layout.get(name, 0) >= 0}
            if layout.keys() >= {*_names_in(bound.known)} and sought <= matched and sought - layout.keys():
                found.append(bound)
    return found


def mirrored(operator: str) -> str:
    return operator.translate({ord("<"): ">", ord(">"): "<"})


def usable_indexes(lookup: Lookup, layout: Layout) -> Iterator[SortedIndex]:
    """Whether a rule's constants are an index's words is known only once it runs."""
    for index in lookup.relation.sorted:
        pattern, operands = index.pattern, [layout.get(name) for name in lookup.arguments]
        has_keys = all(operands[at] is not None for at in pattern.on)
        if (
            has_keys
            and operands[pattern.column] is None
            and all((operands[at] or 0) < 0 for at in pattern.fixed)
        ):
            yield index


def range_joins(point: Point, lookups: list[Lookup], bounds: list[Bound]) -> Iterator[Operator]:
    for lookup in lookups:
        for index in usable_indexes(lookup, point.layout):
            if any(bound.sought == Var(lookup.arguments[index.pattern.column]) for bound in bounds):
                yield range_join(point, lookup, index, bounds, point.onward([lookup], lookup.arguments))


def range_join(
    point: Point,
    lookup: Lookup,
    index: SortedIndex,
    bounds: list[Bound],
    onward: Onward,
    descending: bool | None = None,
) -> RangeOperator:
    """If a direction is given, each row of its output starts with its key."""
    pattern, arguments, operands = index.pattern, lookup.arguments, dict(point.layout)
    key_start, pairs = point.width + len(pattern.on), list[int]()
    for column, at in enumerate(pattern.after_key, key_start + KEY_WIDTH):
        if operands.setdefault(arguments[at], column) != column:
            pairs += operands[arguments[at]], column
    own = [bound for bound in bounds if bound.sought == Var(arguments[pattern.column])]
    lows, highs = (
        [_side(point.state, bound.known, point.layout) for bound in own if bound.operator[0] == sign]
        for sign in "<>"
    )
    key = range(key_start, key_start + KEY_WIDTH) if descending is not None else ()
    return RangeOperator(
        index.tables[bool(descending)],
        tuple([operands[arguments[at]] for at in pattern.fixed]),
        tuple([pattern.words[at] for at in pattern.fixed]),
        tuple([operands[arguments[at]] for at in pattern.on]),
        lows,
        highs,
        bool(descending),
        tuple(pairs),
        (*key, *[operands[name] for name in onward.kept]),
        *onward[1:],
    )


class IntervalJoin(Operator):
    """Reads some look-ups once for each key of a batch, and pairs their rows with the batch by its bounds."""

    def __init__(
        self, point: Point, lookups: list[Lookup], bounds: Sequence[Bound], driver: Operator
    ) -> None:
        layout, read = point.layout, dict.fromkeys(name for each in lookups for name in each.arguments)
        keys, found = (
            [name for name in read if layout.get(name, -1) >= 0],
            [name for name in read if name not in layout],
        )
        right = {**layout, **{name: at for at, name in enumerate([*keys, *found])}}
        self._plan, self._driver = point.inner_plan(keys, lookups, [*keys, *found]), driver
        self._key = tuple([layout[name] for name in keys])
        self._tests = [
            Inequality(_side(point.state, known, layout), operator, _side(point.state, sought, right))
            for known, operator, sought in bounds
        ]
        kept, self._most, self._distinct, self.next = point.onward(lookups, found)
        self._output = tuple([layout[name] if name in layout else point.width + right[name] for name in kept])

    @classmethod
    def at(cls, point: Point, joins: dict[Lookup, Operator], bounds: list[Bound]) -> IntervalJoin | None:
        """`joins` has the plain joins that may come next. It takes the place of one of those, and of more."""
        lookups = [each for each in point.conjuncts if isinstance(each, Lookup) and not each.if_failed]
        unbound = {at: set(each.names - point.layout.keys()) for at, each in enumerate(lookups)}
        varying = [bound for bound in bounds if not all(map(is_constant, _names_in(bound.known)))][
            :_MOST_BOUNDS
        ]
        for chosen in (*combinations(varying, 2), *combinations(varying, 1)):
            sought = {
                name for bound in chosen for name in _names_in(bound.sought) if point.layout.get(name, 0) >= 0
            }
            if sought - point.layout.keys() <= set().union(*unbound.values()):
                needed = [lookups[at] for at in connected_patterns(unbound, sought - point.layout.keys())]
                drivers = [joins[each] for each in needed if each in joins]
                if drivers and sought <= set().union(*[each.names for each in needed]):
                    return cls(point, needed, chosen, drivers[0])
        return None

    def fan_out(self, rows: Rows, run: Run, most: int) -> float:
        sharing = largest_group(rows, self._key)
        return (
            self._driver.fan_out(rows, run, most * sharing) / sharing if sharing >= ROWS_FOR_SORTING else inf
        )

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        first, *second = self._tests
        intervals = Intervals(rows, self._key, first, next(iter(second), None), run)
        for right in execute(self._plan, rows.project(self._key).distinct() if self._key else UNIT, run):
            position = 0
            while position < len(right):
                pairs, position = intervals.pair(right, position, self._output, self._most)
                yield pairs.distinct() if self._distinct else pairs


def _side(state: State, expression: Expression, layout: Layout) -> Side:
    inputs = _names_in(expression)
    return Side(state.lexicon, formula(state, expression, inputs), tuple([layout[name] for name in inputs]))


def _names_in(expression: Expression) -> list[str]:
    return names(expression_variables(expression))
