"""The conjuncts of a query, as the planner sees them: look-ups in flat relations, and tests between them.

Every argument is a name. One that starts with `$` is a constant of the rule or query.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence, Set
from itertools import count
from typing import NamedTuple, Protocol, TypeAlias

from .._errors import Error
from .._kernel import Plan, Rows, Run
from .._language.core import Comparison, Equation
from .._language.terms import Pattern, Var
from .._schema.relation import Relation
from .._schema.shapes import variable_name
from .._schema.state import FACTS, GROUPS, TOLD, State

RULE = "$rule"


class Lookup:
    """Some row of a relation has these arguments. With a `tag`, the planner may add path orders."""

    __slots__ = ("arguments", "if_failed", "names", "relation", "tag")

    def __init__(self, relation: Relation, arguments: Sequence[str], tag: bytes | None = None) -> None:
        self.relation = relation
        self.arguments = tuple(arguments)
        self.names = frozenset(arguments)
        self.tag = tag
        self.if_failed: list[Conjunct] = []
        """For a table of calculated values: the look-up of the rows that failed, then what they failed on."""


class Shortcut(NamedTuple):
    """A look-up that can stand for the conjuncts `replaced`, by a `value` calculated from `inputs`."""

    value: str
    inputs: frozenset[str]
    lookup: Lookup
    replaced: list[Conjunct]


class AgeTest:
    """The fact `premise` is older than the fact `conclusion`: see `_forward/rederivation.py`.

    Two facts may tie at the first stamp or the last. If it `allows_ties`, either then counts as the older.
    """

    __slots__ = ("allows_ties", "conclusion", "names", "premise")

    def __init__(self, premise: Lookup, conclusion: Lookup, allows_ties: bool) -> None:
        self.premise = premise
        self.conclusion = conclusion
        self.allows_ties = allows_ties
        self.names = premise.names | conclusion.names


class Check:
    """Once `names` have values, the conjuncts have a match; or if not `wanted`, they have none."""

    __slots__ = ("can_fail", "conjuncts", "names", "wanted")

    def __init__(
        self, conjuncts: Sequence[Conjunct], needs: Iterable[str], wanted: bool, can_fail: bool = False
    ) -> None:
        self.conjuncts, self.names, self.wanted, self.can_fail = conjuncts, frozenset(needs), wanted, can_fail


class Alternatives:
    """The conjuncts of some branch have a match, which gives values to all of `names`."""

    __slots__ = ("branches", "can_fail", "can_run", "names")

    def __init__(
        self,
        branches: list[list[Conjunct]],
        names: Iterable[str],
        can_run: Callable[[Set[str]], bool],
        can_fail: bool,
    ) -> None:
        self.branches, self.names, self.can_run, self.can_fail = branches, frozenset(names), can_run, can_fail


class Compute:
    """A comparison, or an equation."""

    __slots__ = ("names", "subgoal")

    def __init__(self, subgoal: Comparison | Equation) -> None:
        self.subgoal = subgoal
        self.names = frozenset(subgoal.names)


class Tally:
    """An aggregate's value for a group."""

    __slots__ = ("names", "result", "totals")

    def __init__(self, totals: TotalSource, result: str) -> None:
        self.totals = totals
        self.result = result
        self.names = frozenset((*totals.groups, result))


class Onward(NamedTuple):
    """What follows a join: the names that it keeps, its batch size, whether rows can repeat, the plan."""

    kept: tuple[str, ...]
    most: int
    distinct: bool
    after: Plan | None


class TotalSource(Protocol):
    """What a plan needs of `aggregates.Grouping`, which has plans of its own."""

    groups: tuple[str, ...]
    key: tuple[str, ...]
    relation: Relation | None
    width: int

    def first_rows(self, keys: Rows, run: Run) -> Rows: ...
    def error_of(self, key: Rows, run: Run) -> Error: ...


Conjunct: TypeAlias = Lookup | Check | Alternatives | Compute | Tally | AgeTest


def is_constant(name: str) -> bool:
    return name[0] == "$"


def connected_patterns(names: dict[int, set[str]], inputs: Set[str]) -> tuple[int, ...]:
    """Patterns that give all the inputs, and that share variables. None if that takes a cross product."""
    chosen = [next(at for at in names if names[at] & inputs)]
    known = set(names[chosen[0]])
    while not inputs <= known:
        near = [at for at in names if at not in chosen and names[at] & known]
        if not near:
            return ()
        chosen.append(next((at for at in near if names[at] & (inputs - known)), near[0]))
        known |= names[chosen[-1]]
    return tuple(sorted(chosen))


def constant_layout(count: int) -> dict[str, int]:
    """The operands of a run's constants: the rule's number, then those of its shape."""
    return {RULE: -1, **{variable_name(~index): ~(index + 1) for index in range(count)}}


class PatternLookups:
    """Turns patterns into look-ups, with a new name for each group."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._numbers = count()

    def fresh(self) -> str:
        return f"_{next(self._numbers)}"

    def lookups(self, pattern: Pattern) -> list[Lookup]:
        """The look-up of the fact, and then one for each group in it."""
        inner: list[Lookup] = []
        arguments = self._arguments(pattern, inner)
        return [Lookup(self.state.relation(FACTS, len(pattern)), arguments, FACTS), *inner]

    def group(self, pattern: Pattern) -> tuple[str, list[Lookup]]:
        """A name for a group's token, and the look-ups that tie it to the members."""
        inner: list[Lookup] = []
        return self._arguments((pattern,), inner)[0], inner

    def told(self, fact: Lookup, wanted: bool = True) -> Check:
        """Whether the fact that a look-up found is told."""
        sources = self.state.relation(TOLD, len(fact.arguments) + 1)
        return Check([Lookup(sources, (*fact.arguments, self.fresh()))], fact.names, wanted)

    def _arguments(self, group: Pattern, inner: list[Lookup]) -> list[str]:
        arguments = []
        for member in group:
            if isinstance(member, Var):
                arguments.append(member.name)
            else:
                assert isinstance(member, tuple)
                arguments.append(self.fresh())
                row = (*self._arguments(member, inner), arguments[-1])
                inner.append(Lookup(self.state.relation(GROUPS, len(row)), row, GROUPS))
        return arguments
