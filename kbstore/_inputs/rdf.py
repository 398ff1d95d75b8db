"""What all the syntaxes of RDF share: their encoding, the scope of blank nodes, and triples as facts."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

from .._errors import Error, Place
from .._kernel import Cells
from .._language.rdf_terms import XSD_DECIMAL, XSD_STRING, usual_spelling
from .._language.sentences import Directive, Facts
from .._language.terms import Fact, Term, clause, from_python, word
from .decoding import Decoder, TextBlock
from .files import File
from .options import checked_encoding
from .packing import Content
from .rdf_endings import whole_turtle
from .report import Report, cell_text
from .templates import CellTable, ColumnNames, Template, batches, no_column, table_of

_XML_ENCODING = rb"""^(<\?xml[^>]*?)\s+encoding\s*=\s*["']([\w.-]+)["']"""
_SCOPE_BYTES = 1 << 20


def decoded(
    name: str, content: Content, encoding: str | None, line_limit: int | None, report: Report
) -> Iterator[TextBlock]:
    """XML may declare its encoding. The parser reads only UTF-8, so the declaration is then blanked."""
    declared = re.match(_XML_ENCODING, content.head)
    if declared and not encoding and declared[2].lower() not in (b"utf-8", b"utf-16"):
        encoding = checked_encoding(declared[2].decode())
    chunks = whole_turtle(name, content.chunks, report)
    for line, data in Decoder(name, encoding, line_limit, report.notice).blocks(content.head, chunks):
        yield TextBlock(line, re.sub(_XML_ENCODING, rb"\1", data, count=1) if line == 1 else data)


def scoped(file: File, blocks: Iterator[TextBlock]) -> tuple[str, Iterator[TextBlock]]:
    """A suffix that keeps this input's blank nodes apart from those of others, and its blocks again.

    A file is known by its path, so that tomorrow's version differs from today's only where it changed.
    A stream has no path, and is known by how it begins.
    """
    taken = []
    if file.size is not None:
        identity = os.fsencode(os.path.abspath(file.path))
    else:
        start = bytearray()
        while len(start) < _SCOPE_BYTES and (block := next(blocks, None)):
            taken.append(block)
            start += block.data[: _SCOPE_BYTES - len(start)]
        identity = bytes(start)
    return hashlib.blake2b(identity, digest_size=8).hexdigest(), chain(iter(taken), blocks)


class Triples:
    """A triple is a fact as it stands, or a row for the template, in which a graph's name is column 4."""

    def __init__(self, name: str, template: Template | None, has_graphs: bool, report: Report) -> None:
        self._name, self._template, self._report = name, template, report
        names = ["subject", "predicate", "object", "graph"][: 3 + has_graphs]
        columns = []
        for variable in template.names if template else ():
            column = ColumnNames(names).find(variable)
            if column is None and (column := ColumnNames([name[0] for name in names]).find(variable)) is None:
                raise no_column(variable, names, Place(name))
            columns.append(column)
        self._columns = tuple(columns)
        self._keeps_quiet = 3 in columns
        self._has_rounded = False
        self._spellings: list[list[Term]] = []

    def note_spelling(self, triple: Fact, text: str, datatype: str) -> None:
        """Its object is a literal that was written so."""
        value = triple[2]
        usual = usual_spelling(value) if isinstance(value, int | float) else value
        if usual == (text, datatype) or datatype == XSD_STRING:
            return
        if datatype == XSD_DECIMAL and isinstance(value, int | float):
            self._check_digits(text, value)
        if not self._template and usual != (word(text), word(datatype)):
            self._spellings.append([*triple, word(text), datatype])

    def _check_digits(self, text: str, value: float) -> None:
        if not self._has_rounded and Decimal(text) != Decimal(repr(value)):
            self._has_rounded = True
            self._report.notice(
                f"{self._name}: the decimal {cell_text(text)} has more digits than a number holds, "
                f"and is read as {value!r}; write it as a string to compare every digit"
            )

    def row(self, triple: tuple[Term, ...], graph: Term | None) -> Sequence[Term | None]:
        """It raises what is wrong with the triple."""
        if graph is not None and not self._keeps_quiet:
            self._keeps_quiet = True
            self._report.notice(
                f"{self._name}: the names of graphs, such as {graph}, are dropped; "
                f"--as '?1 ?2 ?3 ?4' keeps them"
            )
        if self._template is None:
            # Only a triple term can make it too large.
            return clause(triple) if isinstance(triple[2], tuple) and len(triple[2]) > 2 else triple
        return self._template.checked([(*triple, graph)[column] for column in self._columns])

    def of_rows(self, rows: Iterable[Any]) -> Iterator[CellTable | Facts | Directive]:
        for batch in batches(rows):
            if self._template:
                yield from self._template.items([table_of(batch.facts, len(self._columns))], self._report)
            else:
                self._report.read += len(batch.facts)
                yield batch
            if self._spellings:
                yield Directive("spellings", self._spellings)
                self._spellings = []

    def of_cells(self, cells: Cells) -> Iterator[CellTable | Facts]:
        if self._template:
            picked = cells.rewritten(self._columns, [{}] * len(self._columns))
            yield from self._template.items([picked], self._report)
        elif len(cells):
            self._report.read += len(cells)
            yield CellTable((), cells)


def read_graph(
    graph: Any, template: Template | None, report: Report
) -> Iterator[CellTable | Facts | Directive]:
    """A graph or a dataset of rdflib's gives what its Turtle or TriG would."""
    from rdflib.graph import DATASET_DEFAULT_GRAPH_ID

    has_graphs = hasattr(graph, "quads")
    triples = Triples("rows", template, has_graphs, report)

    def rows() -> Iterator[Sequence[Term | None]]:
        quads = graph.quads() if has_graphs else ((*each, None) for each in graph)
        for number, (*terms, context) in enumerate(quads, 1):
            name = getattr(context, "identifier", context)
            try:
                triple = tuple(map(from_python, terms))
                if datatype := getattr(terms[2], "datatype", None):
                    triples.note_spelling(triple, str(terms[2]), f"<{datatype}>")
                yield triples.row(
                    triple, None if name in (None, DATASET_DEFAULT_GRAPH_ID) else from_python(name)
                )
            except Error as error:
                report.bad_row(error, "rows", number, " ".join(map(str, terms)))

    return triples.of_rows(rows())
