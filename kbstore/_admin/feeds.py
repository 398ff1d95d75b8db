"""Adding, dropping, listing and trimming feeds."""

from __future__ import annotations

from typing import Any

from .._backward.goals import canonical
from .._errors import InputError
from .._kernel import Rows, merge_up_to
from .._language.terms import Pattern
from .._rules.watches import intern_words
from .._schema.feeds import Feed, feed_named, last_commit, save_feeds, stored_feeds
from .._schema.state import State
from .._syntax import NATIVE


def add_feed(state: State, name: str, pattern: Pattern) -> bool:
    feeds, text = stored_feeds(state), NATIVE.fact_text(pattern)
    if name in feeds:
        if _unnamed(feeds[name].pattern) == _unnamed(pattern):
            return False
        raise InputError(
            f"the feed {name} already has the pattern `{state.syntax.fact_text(feeds[name].pattern)}`",
            hint="choose another name, or drop it first",
        )
    intern_words(state, pattern)
    number = max([each.number for each in feeds.values()], default=0) + 1
    save_feeds(state, feeds | {name: Feed(name, text, number, len(pattern), last_commit(state), 0)})
    return True


def drop_feed(state: State, name: str) -> bool:
    feeds = stored_feeds(state)
    if name not in feeds:
        return False
    _forget(state, feeds.pop(name), state.header.next_commit)
    save_feeds(state, feeds)
    return True


def trim_feed(state: State, name: str, commit: int) -> int:
    feed, commit = feed_named(state, name), min(commit, last_commit(state))
    if commit <= feed.trimmed:
        return 0
    save_feeds(state, stored_feeds(state) | {name: feed._replace(trimmed=commit)})
    return _forget(state, feed, commit)


def list_feeds(state: State) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "pattern": state.syntax.fact_text(feed.pattern),
            "events": feed.events(state).count(),
            "trimmed": feed.trimmed,
            "commit": last_commit(state),
        }
        for name, feed in sorted(stored_feeds(state).items())
    }


def _forget(state: State, feed: Feed, commit: int) -> int:
    """Remove the events up to a commit, and count them."""
    events, count, last = feed.events(state), 0, (0,) * (feed.length + 2)
    most = state.budget.rows(events.width)
    while rows := _up_to(events.rows_after(last, min(most, 4 * count + 64)), commit):
        last = rows.slice(len(rows) - 1, len(rows)).tuples()[0]
        events.remove(rows)
        count += len(rows)
        state.flush_if_full()
    return count


def _up_to(events: Rows, commit: int) -> Rows:
    return events and merge_up_to([events], (commit, 2, *[0] * (events.width - 2)))[0]


def _unnamed(pattern: Pattern) -> Pattern:
    return canonical(pattern, {})[0]
