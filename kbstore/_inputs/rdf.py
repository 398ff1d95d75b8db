"""RDF's terms as ours, the same in every syntax.

An IRI is a word with its angle brackets. A numeric literal is a number, and a plain string a word.
Any other literal is a group of its text and its tag or datatype: `(chat @fr)`. So is a plain
string that would pass for an IRI or a blank node.
"""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from .._errors import Place
from .._kernel import Cells
from .._language.sentences import Directive, Facts
from .._language.terms import Fact, Term, clause, number, read_number, word
from .decoding import Decoder, TextBlock
from .files import File
from .options import checked_encoding
from .packing import Content
from .report import Report
from .templates import CellTable, ColumnNames, Template, batches, no_column, table_of

_XSD = "<http://www.w3.org/2001/XMLSchema#"
XSD_STRING = f"{_XSD}string>"
_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
_FLOAT = re.compile(_DECIMAL.pattern + r"(?:[eE][+-]?[0-9]+)?")
_INTEGER_TYPES = (
    *("integer", "long", "int", "short", "byte"),
    *("unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte"),
    *("positiveInteger", "negativeInteger", "nonPositiveInteger", "nonNegativeInteger"),
)
_NUMBERS = {
    **{f"{_XSD}{name}>": _INTEGER for name in _INTEGER_TYPES},
    f"{_XSD}decimal>": _DECIMAL,
    f"{_XSD}float>": _FLOAT,
    f"{_XSD}double>": _FLOAT,
}
_XML_ENCODING = rb"""^(<\?xml[^>]*?)\s+encoding\s*=\s*["']([\w.-]+)["']"""
_SCOPE_BYTES = 1 << 20
_NODE = re.compile(r'<[^\x00-\x20<>"]*>|_:\S+').fullmatch


def is_node(text: str) -> bool:
    return _NODE(text) is not None


def usual_spelling(value: float) -> tuple[str, str]:
    """The literal that stands for a number, unless another was read."""
    text = repr(value)
    return text, f"{_XSD}{'integer' if isinstance(value, int) else 'double' if 'e' in text else 'decimal'}>"


def literal(text: str, language: str | None, datatype: str | None) -> Term:
    """`datatype` has its angle brackets."""
    if language:
        return (word(text), word("@" + language.lower()))
    if datatype is None or datatype == XSD_STRING:
        return (word(text), XSD_STRING) if is_node(text) else word(text)
    if datatype in _NUMBERS and _NUMBERS[datatype].fullmatch(text.strip()):
        value = _number(text.strip())
        if value is not None:
            return value
    return (word(text), word(datatype))


def _number(text: str) -> int | float | None:
    whole, _, fraction = text.lstrip("+-").partition(".")
    if whole.isdigit() and not fraction.strip("0"):
        return read_number("-" * (text[0] == "-") + (whole.lstrip("0") or "0"))
    value = float(text)
    return number(value) if math.isfinite(value) else None


def blank_node(label: str, scope: str) -> str:
    return word(f"_:{label}/{scope}")


def decoded(
    name: str, content: Content, encoding: str | None, line_limit: int | None, report: Report
) -> Iterator[TextBlock]:
    """XML may declare its encoding. The parser reads only UTF-8, so the declaration is then blanked."""
    declared = re.match(_XML_ENCODING, content.head)
    if declared and not encoding and declared[2].lower() not in (b"utf-8", b"utf-16"):
        encoding = checked_encoding(declared[2].decode())
    for line, data in Decoder(name, encoding, line_limit, report.notice).blocks(content.head, content.chunks):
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
        self._spellings: list[list[Term]] = []

    def note_spelling(self, triple: Fact, text: str, datatype: str) -> None:
        """Its object is a number that was written so."""
        value = triple[2]
        if (
            not self._template
            and isinstance(value, int | float)
            and usual_spelling(value) != (text, datatype)
        ):
            self._spellings.append([*triple, word(text), datatype])

    def row(self, triple: tuple[Term, ...], graph: Term | None) -> Sequence[Term | None]:
        """It raises what is wrong with the triple."""
        if graph is not None and not self._keeps_quiet:
            self._keeps_quiet = True
            self._report.notice(
                f"{self._name}: the names of graphs, such as {graph}, are dropped; "
                f"--as '?1 ?2 ?3 ?4' keeps them"
            )
        if self._template is None:
            return clause(triple)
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
