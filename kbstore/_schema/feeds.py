"""Feeds, as they are stored. Each has a table of events, whose rows are

commit, 0 for a fact that went or 1 for one that came, the fact
"""

from __future__ import annotations

from typing import NamedTuple

from .._errors import Error, InputError, damaged
from .._kernel import Table
from .._language.sentences import Match
from .._language.terms import Pattern
from .._syntax import NATIVE
from . import records
from .relation import natural
from .state import RULES, RuleTable, State


class Feed(NamedTuple):
    """It has the events of the commits after `start`, less those up to `trimmed`."""

    name: str
    text: str
    number: int
    length: int
    start: int
    trimmed: int

    @property
    def pattern(self) -> Pattern:
        try:
            match NATIVE.query(self.text):
                case (Match(pattern),) if len(pattern) == self.length:
                    return pattern
        except Error:
            pass
        raise damaged(f"the pattern of the feed {self.name} cannot be read")

    def events(self, state: State) -> Table:
        return state.table(RULES, (RuleTable.EVENTS, self.number), natural(self.length + 2))


def stored_feeds(state: State) -> dict[str, Feed]:
    return {each[0]: Feed(*each) for each in state.records.get(records.FEEDS, ())}


def save_feeds(state: State, feeds: dict[str, Feed]) -> None:
    state.records.put(records.FEEDS, list(feeds.values()))
    state.header.next_commit = state.header.next_commit or 1
    state.clear_caches()


def feed_named(state: State, name: str) -> Feed:
    feeds = stored_feeds(state)
    if name not in feeds:
        hint = f"the feeds are {', '.join(sorted(feeds)[:20])}" if feeds else "add it with `kb feed add`"
        raise InputError(f"there is no feed named {name}", hint=hint)
    return feeds[name]


def last_commit(state: State) -> int:
    return max(state.header.next_commit - 1, 0)
