"""Conditions as a planner sees them: look-ups in flat relations, and the tests between them.

Every argument is a name. One that starts with `$` is a constant of the rule or query.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from itertools import count
from typing import TYPE_CHECKING, TypeAlias

from .._scopes import names, needed_names
from .._sentences import Compare, Condition, Match, Not, condition_variables
from .._terms import Pattern, Var
from .._tries.relation import Relation
from .._tries.shapes import variable_name
from .._tries.state import FACTS, GROUPS, TOLD, State

if TYPE_CHECKING:
    from .aggregates import Aggregation

RULE = "$rule"


class Lookup:
    """Some row of a relation has these arguments. `tag` is set where more orders may be added."""

    __slots__ = ("arguments", "names", "relation", "tag")

    def __init__(self, relation: Relation, arguments: Sequence[str], tag: bytes | None = None) -> None:
        self.relation = relation
        self.arguments = tuple(arguments)
        self.names = frozenset(arguments)
        self.tag = tag


class Check:
    """Once `names` have values, the look-ups have a match; or if not `wanted`, they have none."""

    __slots__ = ("lookups", "names", "wanted")

    def __init__(self, lookups: list[Lookup], needs: Iterable[str], wanted: bool) -> None:
        self.lookups = lookups
        self.names = frozenset(needs)
        self.wanted = wanted


class Compute:
    """A comparison, or an assignment."""

    __slots__ = ("comparison", "names")

    def __init__(self, comparison: Compare) -> None:
        self.comparison = comparison
        self.names = frozenset(names(condition_variables(comparison)))


class Tally:
    """An aggregate's value for a group."""

    __slots__ = ("aggregation", "names", "result")

    def __init__(self, aggregation: Aggregation, result: str) -> None:
        self.aggregation = aggregation
        self.result = result
        self.names = frozenset((*aggregation.groups, result))


Goal: TypeAlias = Lookup | Check | Compute | Tally


def is_constant(name: str) -> bool:
    return name[0] == "$"


def constant_layout(count: int) -> dict[str, int]:
    """The operands of a run's constants: the rule's number, then those of its shape."""
    return {RULE: -1, **{variable_name(~index): ~(index + 1) for index in range(count)}}


class Translator:
    """Turns the conditions of one shape into goals."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._numbers = count()

    def fresh(self) -> str:
        return f"_{next(self._numbers)}"

    def goals(self, condition: Condition, outer: Set[str]) -> list[Goal]:
        """The goals of anything but an aggregate."""
        if isinstance(condition, Match):
            return [*self.lookups(condition.pattern)]
        if isinstance(condition, Not):
            return [Check(self.lookups(condition.pattern), needed_names(condition, outer), False)]
        assert isinstance(condition, Compare)
        return [Compute(condition)]

    def lookups(self, pattern: Pattern) -> list[Lookup]:
        """The look-up of the fact, and then one for each group in it."""
        inner: list[Lookup] = []
        arguments = self._arguments(pattern, inner)
        return [Lookup(self.state.relation(FACTS, len(pattern)), arguments, FACTS), *inner]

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
