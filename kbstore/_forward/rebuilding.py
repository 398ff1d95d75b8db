"""All that a store was told, as sentences; and building another store from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from math import inf

from .._kernel import Rows
from .._language.sentences import Assertion, Directive, Facts, Rule
from .._rules.engine import Engine
from .._rules.watches import Watch, intern_words
from .._schema.feeds import save_feeds, stored_feeds
from .._schema.relation import natural
from .._schema.spellings import spellings_in
from .._schema.state import FACTS, GROUPS, TERMS_AT_ONCE, State
from .._schema.translating import translated
from .._storage.mapping import ScratchFile
from .chainer import Chainer
from .editor import Editor
from .observer import Observer
from .views.constraints import enforce

_FACTS_AT_ONCE = 16 * TERMS_AT_ONCE
_SPELLINGS_IN_A_LINE = 100


def told_sentences(engine: Engine) -> Iterator[Assertion | Rule | Directive | Rows]:
    """Facts that are certain come as batches of tokens."""
    state = engine.state
    if state.syntax.identity:
        yield Directive("grammar", state.syntax.identity)
    if state.syntax.prefixes:
        yield Directive("prefixes", dict(state.syntax.prefixes))
    for tag, order in state.extra_orders():
        yield Directive("index", [len(order) - (tag == GROUPS), tag == GROUPS, list(order)])
    for words, on, column in (index.pattern for index in state.sorted_indexes()):
        pattern = [state.lexicon.term(token) if token else None for token in words]
        yield Directive("index", {"pattern": pattern, "on": list(on), "sorted": column})
    if state.header.action:
        yield Directive("fired", True)
    current = None
    # Rules keep their order, which decides what fires and what is tried first.
    for rule in engine.rules:
        for source in engine.rules.sources_of(rule):
            if source != current:
                yield Directive("source", state.lexicon.term(current := source))
            yield engine.rules.written(rule)
    for source, (facts, _) in engine.sources.counts().items():
        if facts and source != current:
            yield Directive("source", state.lexicon.term(current := source))
        for rows in engine.sources.facts_of(source):
            yield from _told_facts(engine, rows)
        for rows in spellings_in(state, source) if facts and state.header.has_spellings else ():
            spellings = state.terms(rows.project((0, 1, 2, 4, 5)))
            while some := list(map(list, islice(spellings, _SPELLINGS_IN_A_LINE))):
                yield Directive("spellings", some)


@contextmanager
def scratch_store(beside: State, *, stays_open: bool = False) -> Iterator[tuple[ScratchFile, Engine]]:
    """An empty store like another, in a write transaction on a file with no name."""
    with ExitStack() as stack:
        scratch = stack.enter_context(closing(beside.new_spill().scratch_file()))
        state = beside.like(scratch.begin(write=True), writable=True)
        try:
            yield scratch, Engine(state)
        finally:
            state.abandon()
        if stays_open:
            stack.pop_all()


def rebuild(
    old: Engine,
    new: Engine,
    max_steps: int | None = None,
    *,
    lenient: bool = False,
    on_facts: Callable[[Rows], object] | None = None,
) -> Chainer:
    """Tell an empty store all that another was told. Its rules ended once, so the default is no bound.

    If it is `lenient`, a state that would be refused is tolerated: see `Deriver.refuse`.
    """
    editor = Editor(
        new, inf if max_steps is None else max_steps, on_facts and Observer(new, on_facts=on_facts)
    )
    editor.chainer.is_lenient = lenient
    for item in told_sentences(old):
        for sentence in _as_terms(old.state, item) if isinstance(item, Rows) else (item,):
            editor.tell(sentence)
    editor.finish()
    enforce(new)
    return editor.chainer


def copy_feeds(old: Engine, new: Engine) -> None:
    """Where working the conclusions out again has changed any, that is one more commit's events."""
    new.state.header.next_commit = commit = old.state.header.next_commit
    if feeds := stored_feeds(old.state):
        save_feeds(new.state, feeds)
    for feed in feeds.values():
        intern_words(new.state, feed.pattern)
        events = feed.events(new.state)
        for rows in old.state.scan(feed.events(old.state)):
            facts = translated(old.state, new.state, rows.project(natural(rows.width)[2:]), True)
            events.add(rows.project((0, 1)).beside(facts))
            new.state.flush_if_full()
        watch = Watch(new.state, new.queries, feed.pattern, events)
        for holder, other in (old, new), (new, old):
            table = other.state.relation(FACTS, feed.length).first
            for rows in holder.queries.facts_matching(feed.pattern):
                there = translated(holder.state, other.state, rows, other is new)
                lacking = table.semijoin(there.beside(rows), natural(feed.length), (), (), False)
                in_new = natural(feed.length) if other is new else natural(lacking.width)[feed.length :]
                watch.record([lacking.project(in_new)], holder is new, commit)
                new.state.flush_if_full()


def _told_facts(engine: Engine, rows: Rows) -> Iterator[Assertion | Rows]:
    state = engine.state
    if state.header.uncertain:
        uncertain = engine.sources.certainties(rows)
        for *fact, certainty in state.terms(uncertain):
            assert isinstance(certainty, int | float)
            yield Assertion(tuple(fact), certainty)
        rows = engine.sources.certain(rows)
    yield rows


def _as_terms(state: State, rows: Rows) -> Iterator[Facts]:
    step = min(_FACTS_AT_ONCE, state.budget.batch // 64 + 1)
    for start in range(0, len(rows), step):
        yield Facts(state.lexicon.terms(rows.slice(start, start + step)))
