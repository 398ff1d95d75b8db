"""RDF's terms as ours, the same for N-Triples and Turtle.

An IRI is a word with its angle brackets. A numeric literal is a number, and a plain string a word.
Any other literal is a group of its text and its tag or datatype: `(chat @fr)`.
"""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator
from itertools import chain

from .._errors import Place
from .._language.terms import Fact, Term, number, read_number, word
from .decoding import TextBlock
from .files import File
from .report import Report
from .templates import ColumnNames, Template, no_column

_XSD = "<http://www.w3.org/2001/XMLSchema#"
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
_SCOPE_BYTES = 1 << 20


def literal(text: str, language: str | None, datatype: str | None) -> Term:
    """`datatype` has its angle brackets."""
    if language:
        return (word(text), word("@" + language.lower()))
    if datatype is None or datatype == f"{_XSD}string>":
        return word(text)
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


def facts_of_triples(name: str, template: Template | None, report: Report) -> Callable[[Fact], list[Fact]]:
    """A triple is a fact as it stands, or a row of three columns for the template."""
    if template is None:

        def unchanged(triple: Fact) -> list[Fact]:
            report.read += 1
            return [triple]

        return unchanged
    header = ColumnNames(["subject", "predicate", "object", "s", "p", "o"])
    columns = []
    for variable in template.names:
        column = header.find(variable)
        if column is None or variable in ("4", "5", "6"):
            raise no_column(variable, header.names[:3], Place(name))
        columns.append(column % 3)
    return lambda triple: template.facts([triple[column] for column in columns], report)
