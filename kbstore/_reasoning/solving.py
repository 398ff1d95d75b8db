"""One condition at a time, for the engines that walk a rule in an order of their own."""

from __future__ import annotations

from collections.abc import Iterator

from .._scopes import names
from .._sentences import Aggregate, Compare, Condition, Match
from .._terms import Bindings, Pattern, substitute, variables
from .._unify import unify
from .comparing import compared
from .goals import goal_of, instance, readable_condition
from .search import Search
from .tables import extended


def solutions(search: Search, condition: Condition, bindings: Bindings) -> Iterator[Bindings]:
    """Each way in which a condition that can run holds, lazily."""
    if isinstance(condition, Compare):
        found = compared(condition, bindings)
        if found is not None:
            yield found
    elif isinstance(condition, Aggregate):
        filled = readable_condition(condition, bindings)
        assert isinstance(filled, Aggregate)
        unknown = names(variables(filled.result))
        for row in search.rows([filled], unknown):
            result = substitute(filled.result, dict(zip(unknown, row, strict=True)))
            found = unify(condition.result, result, bindings)
            if found is not None:
                yield found
    else:
        goal, unknown = goal_of(condition.pattern, bindings)
        if isinstance(condition, Match):
            yield from extended(bindings, unknown, search.matches(goal), True)
        elif first_match(search, goal) is None:
            yield bindings


def first_match(search: Search, goal: Pattern) -> Pattern | None:
    """Some fact that matches a goal in canonical form."""
    answer = next(search.matches(goal), None)
    return None if answer is None else instance(goal, answer)
