"""Answers to a query that backward rules may bear on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._language.core import Body, Positive
from .._language.terms import Pattern, Row
from .goals import answers_in, canonical, named_after
from .guard import SearchGuard
from .search import Search
from .view import StoreView


def answers(view: StoreView, body: Body, wanted: Sequence[str], max_steps: int | None) -> Iterator[Row]:
    """The distinct values of `wanted`, lazily. A value that the rules leave open is a variable."""
    search = Search(view, SearchGuard(view, max_steps))
    rows = None
    if len(body.subgoals) == 1 and isinstance(only := body.subgoals[0], Positive):
        goal, unknown = canonical(only.pattern, {})
        if unknown and unknown == list(wanted):
            rows = _stored_then_derived(search, goal, len(unknown))
    for row in rows or search.rows(body, wanted):
        yield named_after(row, wanted) if search.has_open_answers else row


def _stored_then_derived(search: Search, goal: Pattern, width: int) -> Iterator[Row]:
    """One pattern's answers. The stored ones stream past, so there may be any number of them."""
    any_stored = False
    for row in answers_in(search.view.matches(goal), goal):
        any_stored = True
        yield row
    yield from search.derived(goal, width) if any_stored else search.matches(goal)
