"""Writing out all that a store was told, as text that loads back to the same store."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import IO

from .._errors import InputError
from .._forward.rebuilding import told_sentences
from .._kernel import Rows, fact_lines
from .._language.sentences import Assertion, Directive
from .._language.terms import Fact
from .._notices import Notices
from .._rules.engine import Engine
from .._schema.state import FACTS, State
from .._storage.files import LOCK_SUFFIX, copy_permissions, file_errors, replacing
from .._syntax import NATIVE, Syntax
from .._syntax.native.printer import FIRST_KEYWORDS
from .._syntax.native.words import term_text

DERIVED_SOURCE = "derived"
EXPORT_FORMATS = ("kb", "ntriples", "turtle")


def lines_of(
    engine: Engine, format: object, derived: bool, notice: Callable[[str], object] | None
) -> Iterator[str]:
    if format not in EXPORT_FORMATS:
        raise InputError(f"cannot export as {format!r}", hint=f"use one of {', '.join(EXPORT_FORMATS)}")
    if format == "kb":
        return _lines(engine, derived)
    from .rdf_export import rdf_lines

    def say(text: str) -> None:
        Notices(engine.strict).add(text)
        if notice:
            notice(text)

    return rdf_lines(engine, derived, format == "turtle", say)


def export(lines: Iterator[str], file: str | IO[str] | None, store: str) -> str | None:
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
    state, text = engine.state, _syntax_of(engine.state).sentence_text
    for item in told_sentences(engine):
        yield from _fact_lines(state, item) if isinstance(item, Rows) else (text(item) + "\n",)
    if derived and state.header.facts > state.header.told:
        yield text(Directive("source", DERIVED_SOURCE)) + "\n"
        for length in state.header.lengths:
            for rows in state.scan(state.relation(FACTS, length).first):
                yield from _fact_lines(state, engine.sources.untold(rows))


def _syntax_of(state: State) -> Syntax:
    """An export is read without prefixes."""
    return NATIVE if state.syntax.prefixes else state.syntax


def _fact_lines(state: State, rows: Rows) -> Iterator[str]:
    def line_of(fact: Fact) -> str:
        return _syntax_of(state).sentence_text(Assertion(fact)) + "\n"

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
