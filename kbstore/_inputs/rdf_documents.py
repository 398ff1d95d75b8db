"""Turtle, TriG, N3, RDF/XML and JSON-LD, through pyoxigraph."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from .._errors import Error, InputError, LimitError, Place
from .._language.terms import MAX_NESTING, MAX_WORD_BYTES, Fact, Term, too_deep, word
from .decoding import TextBlock
from .files import ChunkStream, File, peek
from .rdf import Triples, blank_node, literal
from .report import Report, reason

# Each format's name for people, and in the library.
_SYNTAXES = {
    "turtle": ("Turtle", "TURTLE"),
    "trig": ("TriG", "TRIG"),
    "n3": ("N3", "N3"),
    "rdfxml": ("RDF/XML", "RDF_XML"),
    "jsonld": ("JSON-LD", "JSON_LD"),
}
_RANDOM_LABEL = re.compile(r"[0-9a-f]{20,32}")
_START_BYTES = 1 << 12


def read_document(
    file: File, format: str, blocks: Iterator[TextBlock], scope: str, triples: Triples, report: Report
) -> Iterator[Sequence[Term | None]]:
    """The parser gives no lines for what it accepts, so a triple's number stands for its line."""
    with closing(_Terms(scope)) as terms:
        for number, quad in enumerate(_quads(file, format, blocks), 1):
            try:
                graph = terms.graph(quad)
                triple = terms.triple(quad, 0)
                if isinstance(triple[2], int | float):
                    triples.note_spelling(triple, quad.object.value, f"<{quad.object.datatype.value}>")
                yield triples.row(triple, graph)
            except Error as error:
                error.cause += f" (in triple {number})"
                report.bad_row(error, file.name, 0, f"{quad} .")
            except sqlite3.Error as error:
                cause = f"cannot keep track of its blank nodes: {reason(error)}"
                raise InputError(cause, Place(file.name), "make room in the temporary folder") from None


def _quads(file: File, format: str, blocks: Iterator[TextBlock]) -> Iterator[Any]:
    try:
        import pyoxigraph
    except ImportError:
        hint = "install the extra kbstore[rdf], or run: pip install pyoxigraph"
        raise InputError(f"reading {_SYNTAXES[format][0]} needs pyoxigraph", Place(file.name), hint) from None
    base = Path(file.path).absolute().as_uri() if file.size is not None else None
    guard = _NestingGuard(file.name)
    start, chunks = peek(guard.pieces(blocks), _START_BYTES if format == "rdfxml" else 0)
    if format == "rdfxml":
        format, chunks = _as_xml(file.name, start, chunks)
    title, member = _SYNTAXES[format]
    stream: Any = ChunkStream(chunks)
    try:
        for quad in pyoxigraph.parse(stream, getattr(pyoxigraph.RdfFormat, member), base_iri=base):
            guard.opened = 0
            if format == "n3" and not isinstance(quad.graph_name, pyoxigraph.DefaultGraph):
                raise SyntaxError("formulas in braces, and so rules, are not read")
            yield quad
    except SyntaxError as error:
        cause = re.sub(r"^Parser error [^:]*: ", "", reason(InputError(error.msg)))
        place = Place(file.name, error.lineno or 0, error.offset or 0)
        raise InputError(f"it is not valid {title}: {cause}", place) from None
    except MemoryError:
        cause = "a string or name runs on past the limit of 1 MiB for a word"
        raise LimitError(cause, Place(file.name), "look for a quote that is never closed") from None


def _as_xml(name: str, start: bytes, chunks: Iterator[bytes]) -> tuple[str, Iterator[bytes]]:
    """Ontologies named `.owl` come in several syntaxes."""
    if re.search(
        rb"<(owl:)?Ontology\s[^>]*ontologyIRI|^(Prefix\(|Ontology\(|Prefix:|Ontology:)", start, re.MULTILINE
    ):
        raise InputError(
            "this syntax of OWL is not RDF", Place(name), "save the ontology as RDF/XML or Turtle"
        )
    if not re.match(rb"\s*<([?!]|[\w.:-]+\s)", start):
        return "turtle", chunks
    return "rdfxml", _with_small_entities(name, chunks)


def _with_small_entities(name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The parser expands an entity as it is declared, so a few lines could fill all memory."""
    sizes: dict[bytes, int] = {}
    open_declaration = b""
    for chunk in chunks:
        text, start = open_declaration + chunk, 0
        for found in re.finditer(rb"""<!ENTITY[\s%]+([^\s"']+)\s+("[^"]*"|'[^']*')""", text):
            inner = sum(sizes.get(each, 0) for each in re.findall(rb"&([^;&]*);", found[2]))
            sizes[found[1]], start = len(found[2]) + inner, found.end()
            if sizes[found[1]] > _START_BYTES:
                raise LimitError(f"an XML entity passes the limit of {_START_BYTES:,} bytes", Place(name))
        last = text.find(b"<!ENTITY", start)
        open_declaration = text[last : last + MAX_WORD_BYTES] if last >= 0 else text[-8:]
        yield chunk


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

    def graph(self, quad: Any) -> Term | None:
        return None if type(quad.graph_name).__name__ == "DefaultGraph" else self._term(quad.graph_name, 0)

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
