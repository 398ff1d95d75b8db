"""N-Triples and N-Quads. They have one triple on each line, so a bad line can be set aside."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from .._errors import Error, InputError
from .._kernel import scan_triples
from .._language.rdf_terms import blank_node, literal
from .._language.sentences import Directive, Facts
from .._language.terms import MAX_NESTING, Fact, Term, from_python, too_deep, word
from .lines import BlockScanner, Lines
from .rdf import Triples
from .report import Report, cell_text
from .templates import CellTable

_IRI = r'<[^\x00-\x20<>"]*+>'
_BLANK = r'_:[^\s<>"./](?:\.*+[^\s<>".#/])*+'
_LITERAL = rf'"([^"\\]*+(?:\\.[^"\\]*+)*+)"(?:\s*@([a-zA-Z]++(?:--?[a-zA-Z0-9]++)*+)|\s*\^\^\s*({_IRI}))?'
_START = re.compile(rf"\s*+({_IRI}|{_BLANK})\s*+({_IRI})\s*+(?:({_IRI}|{_BLANK})|{_LITERAL}|(<<\())")
_CLOSING = re.compile(r"\s*+\)>>")
_END = re.compile(rf"\s*+({_IRI}|{_BLANK})?\s*+\.\s*+(?:#.*)?")
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|U(00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})|(.))")
_ESCAPED = dict(zip("tbnrf\"'\\", "\t\b\n\r\f\"'\\", strict=True))


def read_ntriples(
    lines: Lines, has_graphs: bool, is_document: bool, scope: str, triples: Triples, report: Report
) -> Iterator[CellTable | Facts | Directive]:
    """If they were made from a document of another syntax, their numbers are not those of its lines."""

    def rows(numbered: Iterable[tuple[int, str]]) -> Iterator[Sequence[Term | None]]:
        for number, line in numbered:
            try:
                if line.lstrip()[:1] not in "#":
                    triple, graph = _statement(line, has_graphs, scope)
                    if "^^" in line and (found := _START.match(line)) and found[6]:
                        triples.note_spelling(triple, _unescaped(found[4]), _unescaped(found[6]))
                    yield triples.row(triple, graph)
            except Error as error:
                error.cause += f" (in triple {number})" * is_document
                report.bad_row(error, lines.name, 0 if is_document else number, line)

    if has_graphs:
        yield from triples.of_rows(rows(lines.filled()))
    suffix = blank_node("", scope).removeprefix("_:").encode()
    scanner = BlockScanner(lines, lambda data: scan_triples(data, suffix))
    while block := lines.take_block():
        cells, others = scanner.scan(block)
        yield from triples.of_cells(cells)
        first, data = block
        yield from triples.of_rows(
            rows((first + at, data[start:end].decode()) for at, start, end in others.tuples())
        )


def _statement(line: str, has_graphs: bool, scope: str) -> tuple[Fact, str | None]:
    triple, position = _triple(line, 0, scope, 0)
    end = _END.fullmatch(line, position)
    if end is None or (end[1] and not has_graphs):
        raise _not_a_triple("N-Quads" if end else "Turtle")
    return triple, end[1] and _node(end[1], scope)


def _triple(line: str, position: int, scope: str, depth: int) -> tuple[Fact, int]:
    found = _START.match(line, position)
    if found is None:
        raise _not_a_triple("Turtle")
    subject, predicate, node, text, language, datatype, opening = found.groups()
    value: Term
    position = found.end()
    if opening:
        if depth >= MAX_NESTING:
            raise too_deep()
        value, position = _triple(line, position, scope, depth + 1)
        if (closing := _CLOSING.match(line, position)) is None:
            raise InputError("a triple term is not closed with `)>>`")
        position = closing.end()
    elif node:
        value = _node(node, scope)
    else:
        read = literal(_unescaped(text), language, datatype and _unescaped(datatype))
        value = (word(read[0]), word(read[1])) if isinstance(read, tuple) else from_python(read)
    return (_node(subject, scope), _node(predicate, scope), value), position


def _not_a_triple(other_format: str) -> InputError:
    option = other_format.replace("-", "").lower()
    return InputError(
        "the line is not a triple of the form <subject> <predicate> object .",
        hint=f"for {other_format} pass --format {option}; or set bad rows aside with --rejects FILE",
    )


def _node(text: str, scope: str) -> str:
    return word(_unescaped(text) if text[0] == "<" else blank_node(text[2:], scope))


def _unescaped(text: str) -> str:
    if "\\" not in text:
        return text
    text = _ESCAPE.sub(_character, text)
    # Some writers escape a character beyond U+FFFF as two halves, as JSON does.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")


def _character(escape: re.Match[str]) -> str:
    if escape[3] is None:
        return chr(int(escape[1] or escape[2], 16))
    if escape[3] not in _ESCAPED:
        raise InputError(f"a backslash before {cell_text(escape[3])} is not a valid escape")
    return _ESCAPED[escape[3]]
