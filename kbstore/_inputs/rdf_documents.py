"""Turtle, TriG, N3, RDF/XML and JSON-LD, through pyoxigraph."""

from __future__ import annotations

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .._errors import InputError, LimitError, Place
from .._language.terms import MAX_NESTING, MAX_WORD_BYTES, too_deep
from .decoding import TextBlock
from .files import ChunkStream, File, peek
from .rdf_endings import whole_xml
from .report import Report, reason

# Each format's name for people, and in the library.
_SYNTAXES = {
    "turtle": ("Turtle", "TURTLE"),
    "trig": ("TriG", "TRIG"),
    "n3": ("N3", "N3"),
    "rdfxml": ("RDF/XML", "RDF_XML"),
    "jsonld": ("JSON-LD", "JSON_LD"),
}
_RANDOM_LABEL = re.compile(rb"_:(?<![^ \n]_:)([0-9a-f]{20,32})(?= )")
_LITERAL_WITH_LABEL = re.compile(rb'"[^\n]*_:[^\n]*"')
_TRIPLES_IN_A_BATCH = 8192
_BYTES_IN_A_BATCH = 1 << 20
_START_BYTES = 1 << 12


def as_lines(
    file: File, format: str, blocks: Iterator[TextBlock], has_graphs: bool, report: Report
) -> Iterator[TextBlock]:
    """The document as N-Triples or N-Quads, so that a line's number is its triple's."""
    try:
        import pyoxigraph
    except ImportError:
        hint = "install the extra kbstore[rdf], or run: pip install pyoxigraph"
        raise InputError(f"reading {_SYNTAXES[format][0]} needs pyoxigraph", Place(file.name), hint) from None
    written, first = pyoxigraph.RdfFormat.N_QUADS if has_graphs else pyoxigraph.RdfFormat.N_TRIPLES, 1
    try:
        with closing(_BlankNodes()) as nodes:
            for quads in _quads(pyoxigraph, file, format, blocks, report):
                yield TextBlock(first, nodes.numbered(pyoxigraph.serialize(quads, format=written) or b""))
                first += len(quads)
    except sqlite3.Error as error:
        cause = f"cannot keep track of its blank nodes: {reason(error)}"
        raise InputError(cause, Place(file.name), "make room in the temporary folder") from None


def _quads(
    pyoxigraph: Any, file: File, format: str, blocks: Iterator[TextBlock], report: Report
) -> Iterator[list[Any]]:
    base = Path(file.path).absolute().as_uri() if file.size is not None else None
    guard = _NestingGuard(file.name)
    start, chunks = peek(guard.pieces(blocks), _START_BYTES if format == "rdfxml" else 0)
    if format == "rdfxml":
        format, chunks = _as_xml(file.name, start, chunks, report)
    title, member = _SYNTAXES[format]
    stream, batch, most = ChunkStream(chunks), list[Any](), _BYTES_IN_A_BATCH
    try:
        for quad in pyoxigraph.parse(stream, getattr(pyoxigraph.RdfFormat, member), base_iri=base):
            guard.opened = 0
            if format == "n3" and not isinstance(quad.graph_name, pyoxigraph.DefaultGraph):
                raise SyntaxError("formulas in braces, and so rules, are not read")
            batch.append(quad)
            if len(batch) >= _TRIPLES_IN_A_BATCH or stream.given > most:
                yield batch
                batch, most = [], stream.given + _BYTES_IN_A_BATCH
        yield from [batch] * bool(batch)
    except SyntaxError as error:
        cause = re.sub(r"^Parser error [^:]*: ", "", reason(InputError(error.msg)))
        place = Place(file.name, error.lineno or 0, error.offset or 0)
        raise InputError(f"it is not valid {title}: {cause}", place) from None
    except MemoryError:
        cause = "a string or name runs on past the limit of 1 MiB for a word"
        raise LimitError(cause, Place(file.name), "look for a quote that is never closed") from None


def _as_xml(name: str, start: bytes, chunks: Iterator[bytes], report: Report) -> tuple[str, Iterator[bytes]]:
    """Ontologies named `.owl` come in several syntaxes."""
    if re.search(
        rb"<(owl:)?Ontology\s[^>]*ontologyIRI|^(Prefix\(|Ontology\(|Prefix:|Ontology:)", start, re.MULTILINE
    ):
        raise InputError(
            "this syntax of OWL is not RDF", Place(name), "save the ontology as RDF/XML or Turtle"
        )
    if not re.match(rb"\s*<([?!]|[\w.:-]+\s)", start):
        return "turtle", chunks
    return "rdfxml", whole_xml(name, _with_small_entities(name, chunks), report)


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


class _BlankNodes:
    """The parser labels `[]` at random, so such nodes are numbered in order of appearance."""

    def __init__(self) -> None:
        # A temporary database, because the nodes may outgrow memory. It makes no file until they do.
        self._numbers = sqlite3.connect("", check_same_thread=False)
        self._numbers.execute("create table node (label text unique)")

    def close(self) -> None:
        self._numbers.close()

    def numbered(self, lines: bytes) -> bytes:
        lines = _LITERAL_WITH_LABEL.sub(lambda found: found[0].replace(b"_:", rb"\u005F:"), lines)
        parts = _RANDOM_LABEL.split(lines)
        labels = (json.dumps([label.decode() for label in dict.fromkeys(parts[1::2])]),)
        self._numbers.execute("insert or ignore into node select value from json_each(?)", labels)
        found = self._numbers.execute(
            "select label, node.rowid from json_each(?) join node on label = value", labels
        )
        # No label that a document writes starts with a hyphen.
        numbers = {label.encode(): b"_:-%d" % number for label, number in found}
        parts[1::2] = map(numbers.__getitem__, parts[1::2])
        return b"".join(parts)
