"""All that a store was told, as sentences: for an export, and for building the store again."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from math import inf
from typing import IO

from .._errors import InputError
from .._forward.chainer import Chainer
from .._forward.editor import Editor
from .._kernel import Rows
from .._language.sentences import Assertion, Directive, Facts, Sentence
from .._rules.engine import Engine
from .._schema.state import FACTS, GROUPS, TERMS_AT_ONCE
from .._storage.files import LOCK_SUFFIX, copy_permissions, file_errors, replacing

DERIVED_SOURCE = "derived"
_FACTS_AT_ONCE = 16 * TERMS_AT_ONCE


def told_sentences(engine: Engine) -> Iterator[Sentence]:
    state = engine.state
    if state.syntax.identity:
        yield Directive("grammar", state.syntax.identity)
    for tag, order in state.extra_orders():
        yield Directive("index", [len(order) - (tag == GROUPS), tag == GROUPS, list(order)])
    if state.header.action:
        yield Directive("fired", True)
    current = None
    # Rules keep their order, which decides what fires and what is tried first.
    for rule in engine.rules:
        for source in rule.sources:
            if source != current:
                yield Directive("source", state.lexicon.term(current := source))
            yield engine.rules.written(rule)
    for source, (facts, _) in engine.sources.counts().items():
        if facts and source != current:
            yield Directive("source", state.lexicon.term(current := source))
        for rows in engine.sources.facts_of(source):
            yield from _told_facts(engine, rows)


def rebuild(old: Engine, new: Engine, max_steps: int | None = None) -> None:
    """Tell an empty store all that another was told. Its rules ended once, so the default is no bound."""
    editor = Editor(Chainer(new, inf if max_steps is None else max_steps))
    for sentence in told_sentences(old):
        editor.tell(sentence)
    editor.finish()


def export(engine: Engine, file: str | IO[str] | None, derived: bool, store: str) -> str | None:
    lines = _lines(engine, derived)
    if file is None:
        return "".join(lines)
    if not isinstance(file, str):
        for text in lines:
            file.write(text)
        return None
    path = os.path.realpath(file)
    if path in (store, store + LOCK_SUFFIX):
        raise InputError(f"{path} is the store itself", hint="export to another path")
    with file_errors(file), ExitStack() as stack:
        target: str | int = file
        # A device or a pipe is written to, never replaced.
        if os.path.isfile(file) or not os.path.exists(file):
            descriptor = stack.enter_context(replacing(path))
            with suppress(FileNotFoundError):
                copy_permissions(os.stat(path), descriptor)
            target = os.dup(descriptor)
        with open(target, "w", encoding="utf-8") as opened:
            opened.writelines(lines)
    return None


def _lines(engine: Engine, derived: bool) -> Iterator[str]:
    state, text = engine.state, engine.state.syntax.sentence_text
    for sentence in told_sentences(engine):
        if isinstance(sentence, Facts):
            yield "".join([text(Assertion(fact)) + "\n" for fact in sentence.facts])
        else:
            yield text(sentence) + "\n"
    if derived and state.header.facts > state.header.told:
        yield text(Directive("source", DERIVED_SOURCE)) + "\n"
        for length in state.header.lengths:
            for rows in state.scan(state.relation(FACTS, length).first):
                yield from (text(Assertion(fact)) + "\n" for fact in state.terms(engine.sources.untold(rows)))


def _told_facts(engine: Engine, rows: Rows) -> Iterator[Assertion | Facts]:
    state = engine.state
    if state.header.uncertain:
        uncertain = engine.sources.certainties(rows)
        for *fact, certainty in state.terms(uncertain):
            assert isinstance(certainty, int | float)
            yield Assertion(tuple(fact), certainty)
        rows = engine.sources.certain(rows)
    step = min(_FACTS_AT_ONCE, state.budget.batch // 64 + 1)
    for start in range(0, len(rows), step):
        yield Facts(state.lexicon.terms(rows.slice(start, start + step)))
