"""The small core that both engines run, and the one analysis of it: what binds what, and what makes values.

A *body* is the conditions of a rule, of a query or of a pair of braces, as *subgoals* of a few kinds.
`lowering.py` makes one from the syntax tree. The engines match on these kinds, and never on the tree's.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from functools import cached_property
from typing import TypeAlias, assert_never

from .functions import AGGREGATES, RECURSIVE, function_named
from .sentences import Call, Condition, Expression, Rule, expression_variables, gives_many
from .signatures import NUMBER, ValueType
from .terms import Pattern, Term, Var, names, variables

NONE = "none"
"""The function of an aggregate that has a value only over no matches, and so stands for `not { }`."""


class Positive:
    """Some fact matches the pattern. With `ask`, a consultation may put it to the user."""

    __slots__ = ("ask", "names", "pattern")

    def __init__(self, pattern: Pattern, ask: bool = False) -> None:
        self.pattern, self.ask = pattern, ask
        self.names = names(variables(pattern))
        """The variables that it shares with the rest of its body. Every kind of subgoal has `names`."""


class Negative:
    """No fact matches the pattern, once `names` have values. Its other variables are local to it."""

    __slots__ = ("names", "pattern")

    def __init__(self, pattern: Pattern, shared: list[str]) -> None:
        self.pattern, self.names = pattern, shared


class _TwoSides:
    __slots__ = ("gives_many", "left", "names", "operator", "right")

    def __init__(self, operator: str, left: Expression, right: Expression) -> None:
        self.operator, self.left, self.right = operator, left, right
        self.names = names([*expression_variables(left), *expression_variables(right)])
        self.gives_many = gives_many(left) or gives_many(right)

    @property
    def calls_a_function(self) -> bool:
        return type(self.left) is Call or type(self.right) is Call

    @property
    def is_ordering(self) -> bool:
        """Whether it is `<` or one of its kin, between two single values."""
        return self.operator[:1] in ("<", ">") and not self.gives_many

    @property
    def can_fail(self) -> bool:
        """A function can fail, and a group that is built can pass the size limits."""
        return self.calls_a_function or type(self.left) is tuple or type(self.right) is tuple


class Comparison(_TwoSides):
    """A test of two values, by any operator but `=`."""

    __slots__ = ()


class Predicate(Comparison):
    """A call of a function that tests. The call stands for both sides."""

    __slots__ = ("negated",)

    def __init__(self, call: Expression, negated: bool) -> None:
        super().__init__("", call, call)
        self.negated = negated


class Equation(_TwoSides):
    """The two sides are equal. A lone variable on either side that has no value yet gets the other's."""

    __slots__ = ()

    def __init__(self, left: Expression, right: Expression) -> None:
        super().__init__("=", left, right)

    def assignments(self) -> Iterator[tuple[str, Expression]]:
        """Each variable that it could give a value to, with the expression for that value."""
        for one, other in (self.left, self.right), (self.right, self.left):
            if isinstance(one, Var):
                yield one.name, other


class Aggregation:
    """`result` is the function of `value` over the matches of `body`, once its `groups` have values."""

    __slots__ = ("body", "function", "groups", "is_recursive", "names", "result", "value")

    def __init__(
        self, result: Term, function: str, value: Var | None, body: Body, groups: list[str], shared: list[str]
    ) -> None:
        self.result, self.function, self.value, self.body = (
            result,
            function.removeprefix(RECURSIVE),
            value,
            body,
        )
        self.groups, self.names, self.is_recursive = groups, shared, function.startswith(RECURSIVE)

    @property
    def seeks_best(self) -> bool:
        """Whether it is a recursive `min` or `max`, whose values may improve round a cycle."""
        return self.is_recursive and AGGREGATES[self.function].picks_member


class Absence:
    """`body` has no match, once `names` have values."""

    __slots__ = ("body", "names")

    def __init__(self, body: Body, shared: list[str]) -> None:
        self.body, self.names = body, shared


class Disjunction:
    """Some branch has a match. Each gives values to all of `names` that have none yet."""

    __slots__ = ("_can_run", "branches", "names")

    def __init__(self, branches: list[Body], shared: list[str]) -> None:
        self.branches, self.names = branches, shared
        self._can_run: dict[frozenset[str], bool] = {}

    def can_run(self, bound: Set[str]) -> bool:
        known = frozenset([name for name in self.names if name in bound])
        if known not in self._can_run:
            self._can_run[known] = all(
                each.bound_by(known) >= {*self.names, *each.names} for each in self.branches
            )
        return self._can_run[known]


Subgoal: TypeAlias = Positive | Negative | Comparison | Equation | Aggregation | Absence | Disjunction


def bodies_in(subgoal: Subgoal) -> list[Body]:
    """What its braces hold."""
    if isinstance(subgoal, Disjunction):
        return subgoal.branches
    return [subgoal.body] if isinstance(subgoal, Aggregation | Absence) else []


def can_fail(subgoal: Subgoal) -> bool:
    if isinstance(subgoal, Comparison | Equation):
        return subgoal.can_fail
    adds = isinstance(subgoal, Aggregation) and subgoal.function not in ("count", "min", "max", NONE)
    return adds or any(can_fail(each) for body in bodies_in(subgoal) for each in body.subgoals)


def binds(subgoal: Subgoal, bound: Set[str]) -> list[str] | None:
    """The variables that the subgoal gives values to, or None if it cannot run yet."""
    unbound = [name for name in subgoal.names if name not in bound]
    match subgoal:
        case Positive():
            return unbound
        case Negative() | Comparison() | Absence():
            return None if unbound else []
        case Equation():
            values = (value for _, value in subgoal.assignments())
            known = (all(var.name in bound for var in expression_variables(value)) for value in values)
            return unbound if not unbound or any(known) else None
        case Aggregation():
            return unbound if all(name in bound for name in subgoal.groups) else None
        case Disjunction():
            return unbound if subgoal.can_run(bound) else None
        case _:
            assert_never(subgoal)


class Body:
    def __init__(
        self,
        subgoals: Sequence[Subgoal],
        written: Sequence[Condition],
        outer: Set[str],
        constants: Set[str],
        rule: Rule | None,
    ) -> None:
        self.subgoals = subgoals
        self.written = written
        """For each subgoal, the condition that it came from, which is what users are shown."""
        self.outer = outer
        """The variables whose scope is the whole body. Any other is local to its `not` or its braces."""
        self.constants = constants
        """Variables that stand for a rule's fixed words, where many rules share one body."""
        self.rule = rule
        self.everything = tuple(range(len(subgoals)))
        self.names = list(dict.fromkeys([name for subgoal in subgoals for name in subgoal.names]))

    @property
    def columns(self) -> list[str]:
        """The columns of its answers, if it is a query: its named variables, in order of appearance."""
        return [name for name in self.names if not Var(name).nameless]

    def bound_by(self, given: Iterable[str]) -> set[str]:
        """Every variable that gets a value when the subgoals run in some order."""
        bound, waiting = set(given), self.subgoals
        while True:
            stuck = []
            for subgoal in waiting:
                new = binds(subgoal, bound)
                if new is None:
                    stuck.append(subgoal)
                else:
                    bound.update(new)
            if len(stuck) == len(waiting):
                return bound
            waiting = stuck

    @cached_property
    def made(self) -> dict[str, list[ValueType | None]]:
        """The variables that may get a value which no fact has, each with what is known of its type."""
        made: dict[str, list[ValueType | None]] = {}
        for subgoal in self.subgoals:
            for name, value_type in self._made_by(subgoal):
                made.setdefault(name, []).append(value_type)
        return made

    @cached_property
    def numeric(self) -> list[str]:
        """The variables that can only be numbers."""
        return [name for name, types in self.made.items() if NUMBER in types]

    @cached_property
    def makes_values(self) -> bool:
        """Whether running it may make a value that no fact has, even one that is only looked up."""
        return bool(self.made) or self._concludes_groups()

    @cached_property
    def concludes_new_values(self) -> bool:
        """Whether a complete match may hold a new value. A value that a pattern also matches is not new."""
        matched = {name for each in self.subgoals if isinstance(each, Positive) for name in each.names}
        return not matched.issuperset(self.made) or self._concludes_groups()

    def builds_group(self, pattern: Pattern) -> bool:
        """Whether the pattern has a group with a variable in it."""
        groups = tuple([member for member in pattern if type(member) is tuple])
        return bool(groups) and any(var.name not in self.constants for var in variables(groups))

    def _concludes_groups(self) -> bool:
        return self.rule is not None and any(
            self.builds_group(each.pattern) for each in self.rule.conclusions
        )

    def _made_by(self, subgoal: Subgoal) -> Iterator[tuple[str, ValueType | None]]:
        match subgoal:
            case Positive() | Negative() | Comparison() | Absence():
                pass
            case Disjunction():
                made = {name for branch in subgoal.branches for name in branch.made}
                yield from ((name, None) for name in subgoal.names if name in made)
            case Equation():
                for name, value in subgoal.assignments():
                    if name in self.constants:
                        continue
                    if isinstance(value, Call):
                        yield name, function_named(value.function).gives
                    elif self.builds_group((value,)):
                        yield name, None
            case Aggregation():
                aggregator = AGGREGATES[subgoal.function]
                if not aggregator.picks_member or subgoal.body.made:
                    value_type = aggregator.gives if isinstance(subgoal.result, Var) else None
                    yield from ((var.name, value_type) for var in variables(subgoal.result))
            case _:
                assert_never(subgoal)
