"""Turtle, through pyoxigraph."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .._errors import Error, InputError, LimitError, Place
from .._language.terms import MAX_NESTING, Fact, Term, clause, too_deep, word
from .decoding import TextBlock
from .files import ChunkStream, File
from .rdf import blank_node, literal
from .report import Report, reason

_RANDOM_LABEL = re.compile(r"[0-9a-f]{20,32}")


def read_turtle(
    file: File,
    blocks: Iterator[TextBlock],
    scope: str,
    facts_of: Callable[[Fact], list[Fact]],
    report: Report,
) -> Iterator[Fact]:
    """The parser gives no lines for what it accepts, so a triple's number stands for its line."""
    with closing(_Terms(scope)) as terms:
        for number, triple in enumerate(_triples(file, blocks), 1):
            try:
                yield from facts_of(clause(terms.triple(triple, 0)))
            except Error as error:
                error.cause += f" (in triple {number})"
                report.bad_row(error, file.name, 0, f"{triple} .")
            except sqlite3.Error as error:
                cause = f"cannot keep track of its blank nodes: {reason(error)}"
                raise InputError(cause, Place(file.name), "make room in the temporary folder") from None


def _triples(file: File, blocks: Iterator[TextBlock]) -> Iterator[Any]:
    try:
        import pyoxigraph
    except ImportError:
        hint = "install the extra kbstore[rdf], or run: pip install pyoxigraph"
        raise InputError("reading Turtle needs pyoxigraph", Place(file.name), hint) from None
    base = Path(file.path).absolute().as_uri() if file.size is not None else None
    guard = _NestingGuard(file.name)
    stream: Any = ChunkStream(guard.pieces(blocks))
    try:
        for triple in pyoxigraph.parse(stream, pyoxigraph.RdfFormat.TURTLE, base_iri=base):
            guard.opened = 0
            yield triple
    except SyntaxError as error:
        cause = re.sub(r"^Parser error [^:]*: ", "", reason(InputError(error.msg)))
        place = Place(file.name, error.lineno or 0, error.offset or 0)
        raise InputError(f"it is not valid Turtle: {cause}", place) from None
    except MemoryError:
        cause = "a string or name runs on past the limit of 1 MiB for a word"
        raise LimitError(cause, Place(file.name), "look for a quote that is never closed") from None


class _NestingGuard:
    """The parser overflows its stack on a deep triple term, so it is never fed many `<<(` for one triple."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.opened = 0

    def pieces(self, blocks: Iterator[TextBlock]) -> Iterator[bytes]:
        for line, data in blocks:
            start = 0
            for found in re.finditer(rb"<<\(", data):
                yield data[start : found.start()]
                start = found.start()
                self.opened += 1
                if self.opened > 2 * MAX_NESTING:
                    raise too_deep()._at(Place(self._name, line + data.count(b"\n", 0, start)))
            yield data[start:]


class _Terms:
    """Converts terms. The parser labels `[]` at random, so such nodes are numbered in order of appearance."""

    def __init__(self, scope: str) -> None:
        self._scope = scope
        # A temporary database, because the nodes may outgrow memory. It makes no file until they do.
        self._numbers = sqlite3.connect("", check_same_thread=False)
        self._numbers.execute("create table node (label text unique)")

    def close(self) -> None:
        self._numbers.close()

    def triple(self, triple: Any, depth: int) -> Fact:
        if depth > MAX_NESTING:
            raise too_deep()
        return tuple([self._term(term, depth) for term in (triple.subject, triple.predicate, triple.object)])

    def _term(self, term: Any, depth: int) -> Term:
        kind = type(term).__name__
        if kind == "NamedNode":
            return word(f"<{term.value}>")
        if kind == "Literal":
            language = f"{term.language}--{term.direction}" if term.direction else term.language
            return literal(term.value, language, f"<{term.datatype.value}>")
        if kind == "BlankNode":
            return blank_node(self._label(term.value), self._scope)
        return self.triple(term, depth + 1)

    def _label(self, label: str) -> str:
        if not _RANDOM_LABEL.fullmatch(label):
            return label
        known = self._numbers.execute("select rowid from node where label = ?", (label,)).fetchone()
        number = (
            known[0] if known else self._numbers.execute("insert into node values (?)", (label,)).lastrowid
        )
        return f"-{number}"  # No written label starts with a hyphen.
