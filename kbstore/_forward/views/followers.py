"""What follows every fact of some length, whatever rules there are: sorted indexes, feeds and diffs."""

from __future__ import annotations

from collections.abc import Iterator

from ..._kernel import FactBatch, sample_of
from ..._rules.engine import Engine
from ..._rules.watches import Watch
from ..._schema.feeds import Feed, stored_feeds
from ..._schema.relation import natural
from ..._schema.sorted_indexes import SortedIndex
from ..._schema.state import FACTS, State
from ..chainer import Chainer
from ..view import Flaw, View


class FollowerView(View[Chainer]):
    @classmethod
    def follows_length(cls, engine: Engine, length: int) -> bool:
        return bool(_followers(engine, length))

    def after(self, batch: FactBatch) -> None:
        for follower in _followers(self.chainer.engine, batch.facts.width):
            follower.change(batch.facts, batch.are_coming)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        state = engine.state
        if not all(_is_complete(state, index) for index in state.sorted_indexes()):
            yield Flaw("a sorted index does not fit its facts")
        if state.version > 1 and not all(_sample_fits(state, length) for length in state.header.lengths):
            yield Flaw("its sample does not fit its facts")
        for feed in stored_feeds(state).values():
            if not _events_are_sound(engine, feed):
                yield Flaw(f"the feed {feed.name} has an event that cannot be right", is_derived=False)


def _followers(engine: Engine, length: int) -> list[SortedIndex | Watch]:
    return [*engine.state.relation(FACTS, length).sorted, *engine.watches.of_length(length)]


def _is_complete(state: State, index: SortedIndex) -> bool:
    count = 0
    for facts in state.scan(state.relation(FACTS, len(index.pattern.words)).first):
        for descending, table in zip((False, True), index.tables, strict=True):
            count += len(rows := index.rows_of(facts, descending))
            if table.absent(rows.distinct()):
                return False
    return count == sum(table.count() for table in index.tables)


def _sample_fits(state: State, length: int) -> bool:
    sample, count = state.sample(length), 0
    for rows in map(sample_of, state.scan(state.relation(FACTS, length).first)):
        count += len(rows)
        if sample.absent(rows.distinct()):
            return False
    return count == sample.count()


def _events_are_sound(engine: Engine, feed: Feed) -> bool:
    state = engine.state
    commits = range(max(feed.start, feed.trimmed) + 1, state.header.next_commit)
    fitting = engine.queries.filter_for(feed.pattern)
    for rows in state.scan(feed.events(state)):
        facts = rows.project(natural(rows.width)[2:]).distinct()
        if sum(map(len, fitting(facts))) != len(facts):
            return False
        if not all(
            commit in commits and came < 2 for commit, came in rows.project((0, 1)).distinct().tuples()
        ):
            return False
    return True
