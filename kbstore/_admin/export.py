"""Writing out all that a store was told, as text that loads back to the same store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import IO

from .._errors import InputError
from .._forward.rebuilding import told_sentences
from .._kernel import Rows, fact_lines
from .._language.sentences import Assertion, Directive
from .._language.terms import Fact
from .._rules.engine import Engine
from .._schema.state import FACTS, State
from .._storage.files import LOCK_SUFFIX, copy_permissions, file_errors, replacing
from .._syntax.native.printer import FIRST_KEYWORDS
from .._syntax.native.words import term_text

DERIVED_SOURCE = "derived"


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
    for item in told_sentences(engine):
        yield from _fact_lines(state, item) if isinstance(item, Rows) else (text(item) + "\n",)
    if derived and state.header.facts > state.header.told:
        yield text(Directive("source", DERIVED_SOURCE)) + "\n"
        for length in state.header.lengths:
            for rows in state.scan(state.relation(FACTS, length).first):
                yield from _fact_lines(state, engine.sources.untold(rows))


def _fact_lines(state: State, rows: Rows) -> Iterator[str]:
    def line_of(fact: Fact) -> str:
        return state.syntax.sentence_text(Assertion(fact)) + "\n"

    if state.syntax.restricts:
        yield from map(line_of, state.terms(rows))
        return
    keywords = state.lexicon.tokens(FIRST_KEYWORDS, False)
    start, step = 0, state.budget.batch // (16 * rows.width) + 1
    while start < len(rows):
        some = rows.slice(start, start + step)
        lines = fact_lines(state.lexicon, some, term_text, keywords, line_of, 2 * state.budget.batch)
        if lines is None:
            step = len(some) // 4 + 1
        else:
            start += step
            yield lines
