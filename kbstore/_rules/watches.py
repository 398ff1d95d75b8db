"""Watching the facts of a pattern come and go, for a feed or for one call's diff.

The chainer gives each watch every batch that it stores or removes. An event that undoes an earlier one of the
same commit cancels it, so what is left is net. Events are rows of a table, as in `_schema/feeds.py`, and so
spill, roll back and commit like any others.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._kernel import Rows, Table
from .._language.terms import Pattern, Term, Var, is_ground
from .._query.queries import Queries
from .._schema.feeds import stored_feeds
from .._schema.relation import UNIT, natural
from .._schema.state import State
from .._storage.spill import ScratchTable


def intern_words(state: State, pattern: Pattern) -> None:
    """So that the pattern fits facts whose words are still to come."""
    state.intern_terms(list(_fixed_parts(pattern)))


def _fixed_parts(term: Term) -> Iterator[Term]:
    if isinstance(term, tuple):
        for member in term:
            yield from (
                [member] if is_ground(member) else () if isinstance(member, Var) else _fixed_parts(member)
            )


class Watch:
    def __init__(self, state: State, queries: Queries, pattern: Pattern, events: Table) -> None:
        self.length, self._state, self._events = len(pattern), state, events
        self._fitting = queries.filter_for(pattern)
        self._columns = (-1, -2, *natural(self.length))
        self._commit = -1
        self._has_events = [False, False]
        """Of facts that went, and that came. A load that only adds then never reads the table."""

    def change(self, facts: Rows, adding: bool) -> None:
        # A what-if is never committed.
        if self._state.pages.writable:
            self.record(self._fitting(facts), adding, self._state.header.next_commit)

    def record(self, batches: Iterable[Rows], adding: bool, commit: int) -> None:
        events = self._events
        for facts in batches:
            if commit != self._commit:
                self._commit = commit
                self._has_events = [
                    bool(events.semijoin(UNIT, (-1, -2), (), (commit, came), True)) for came in (0, 1)
                ]
            facts = facts.distinct()
            if self._has_events[not adding]:
                opposite = facts.project(self._columns, (commit, not adding))
                if undone := events.present(opposite):
                    facts = events.absent(opposite).project(natural(events.width)[2:])
                    events.remove(undone)
            events.add(facts.project(self._columns, (commit, adding)))
            self._has_events[adding] = True


class Diff(Watch):
    def __init__(self, state: State, queries: Queries, pattern: Pattern) -> None:
        intern_words(state, pattern)
        self._scratch = ScratchTable(state.new_spill(), natural(len(pattern) + 2))
        super().__init__(state, queries, pattern, self._scratch.table)

    def change(self, facts: Rows, adding: bool) -> None:
        self.record(self._fitting(facts), adding, 0)
        self._scratch.flush_if_full()

    def facts(self, came: bool) -> Iterator[Rows]:
        columns = natural(self.length + 2)[2:]
        return (rows.project(columns) for rows in self._state.scan(self._events, 0, came))


class Watches:
    def __init__(self, state: State, queries: Queries) -> None:
        self._state, self._queries = state, queries
        self.diffs: list[Diff] = []
        """Whoever changes this must call the router's `forget_listeners`."""
        self._of_feeds: dict[int, list[Watch]] = state.new_cache()

    def of_length(self, length: int) -> list[Watch]:
        state = self._state
        if length not in self._of_feeds:
            self._of_feeds[length] = [
                Watch(state, self._queries, feed.pattern, feed.events(state))
                for feed in (stored_feeds(state).values() if state.header.next_commit else ())
                if feed.length == length
            ]
        return [*self._of_feeds[length], *[each for each in self.diffs if each.length == length]]
