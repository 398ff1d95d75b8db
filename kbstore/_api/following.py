"""Reading a feed. Each page of events takes a snapshot of its own, so none is held between them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from .._errors import InputError, StoreError
from .._schema.feeds import Feed, feed_named, last_commit
from .._schema.relation import natural
from .._transactions.choice import Sessions

_EVENTS_IN_A_PAGE = 4096
# Nothing portable tells one process of another's commit, and a look costs some microseconds.
_SECONDS_BETWEEN_LOOKS = 0.005
_LAST_TOKEN = 0xFFFFFFFF


class FeedEvent(NamedTuple):
    """A fact that a commit added or removed: a tuple, or an object of the store's grammar."""

    commit: int
    added: bool
    fact: Any


_new_event = partial(tuple.__new__, FeedEvent)


class FeedReader:
    """The events of whole commits: those that there are when it first finds any."""

    def __init__(self, sessions: Sessions, name: str, after: int, wait: float | None) -> None:
        self._sessions, self._name, self._after = sessions, name, after
        self._deadline = time.monotonic() + (wait or 0)
        self._last_row: tuple[int, ...] = ()
        self._until, self._is_done = 0, False
        self._origin: tuple[object, int] | None = None
        self._page = self._next_page()

    def __iter__(self) -> Iterator[FeedEvent]:
        while (pause := self.pause()) is not None:
            time.sleep(pause)
        while page := self._page:
            yield from page
            self._page = [] if self._is_done else self._next_page()

    def pause(self) -> float | None:
        """Look again if there is no event yet. Gives the seconds until the next look, if one is due."""
        if not (self._page or self._last_row) and (left := self._deadline - time.monotonic()) > 0:
            self._page = self._next_page()
            return None if self._page else min(left, _SECONDS_BETWEEN_LOOKS)
        return None

    def _next_page(self) -> list[FeedEvent]:
        with self._sessions.snapshot() as committed, committed.reading() as engine:
            state = engine.state
            feed = feed_named(state, self._name)
            self._require_kept(feed)
            if not self._last_row:
                self._until = last_commit(state)
            start = self._last_row or (min(self._after, _LAST_TOKEN), *[_LAST_TOKEN] * (feed.length + 1))
            events = feed.events(state)
            rows = events.rows_after(start, _EVENTS_IN_A_PAGE)
            marks = [each for each in rows.project((0, 1)).tuples() if each[0] <= self._until]
            if not marks:
                return []
            self._last_row = rows.slice(len(marks) - 1, len(marks)).tuples()[0]
            # A reader may trim each commit as soon as it has had its last event.
            following = events.rows_after(self._last_row, 1).tuples()
            self._is_done = not following or following[0][0] > self._until
            self._after = self._until if self._is_done else following[0][0] - 1
            facts: Any = state.lexicon.terms(rows.slice(0, len(marks)).project(natural(rows.width)[2:]))
            facts = facts if state.syntax.identity is None else map(state.syntax.to_object, facts)
            return [
                _new_event((commit, came == 1, fact))
                for (commit, came), fact in zip(marks, facts, strict=True)
            ]

    def _require_kept(self, feed: Feed) -> None:
        after, environment = self._after, self._sessions.store.environment
        # Compaction gives words other tokens, and so a commit's events another order.
        if self._origin and (
            self._origin[1] != feed.start or (self._last_row and self._origin[0] is not environment)
        ):
            raise StoreError(
                f"the feed {feed.name} was replaced, or its store compacted, while it was being read",
                hint=f"read it again, after commit {after}",
            )
        self._origin = environment, feed.start
        if after < feed.trimmed or 0 < after < feed.start:
            first, how = (
                max(feed.trimmed, feed.start),
                "is trimmed up to" if after < feed.trimmed else "began after",
            )
            raise InputError(
                f"the feed {feed.name} {how} commit {first}, so it lacks what came just after {after}",
                hint=f"ask for its facts afresh, or read it after {first}",
            )
