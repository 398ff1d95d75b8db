"""N-Triples. It has one triple on each line, so it needs no library and a bad line can be set aside."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from .._errors import Error, InputError
from .._language.terms import Fact, Term, word
from .lines import Lines
from .rdf import blank_node, literal
from .report import Report, cell_text

_IRI = r'<[^\x00-\x20<>"]*+>'
_BLANK = r'_:[^\s<>".\-/](?:\.*+[^\s<>".#/])*+'
_LITERAL = rf'"([^"\\]*+(?:\\.[^"\\]*+)*+)"(?:\s*@([a-zA-Z]++(?:--?[a-zA-Z0-9]++)*+)|\s*\^\^\s*({_IRI}))?'
_TRIPLE = re.compile(
    rf"\s*+({_IRI}|{_BLANK})\s*+({_IRI})\s*+(?:({_IRI}|{_BLANK})|{_LITERAL})\s*+\.\s*+(?:#.*)?"
)
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|U(00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})|(.))")
_ESCAPED = dict(zip("tbnrf\"'\\", "\t\b\n\r\f\"'\\", strict=True))


def read_ntriples(
    lines: Lines, scope: str, facts_of: Callable[[Fact], list[Fact]], report: Report
) -> Iterator[Fact]:
    for number, line in lines.filled():
        try:
            found = _TRIPLE.fullmatch(line)
            if found:
                yield from facts_of(_triple(found, scope))
            elif not line.lstrip().startswith("#"):
                raise InputError(
                    "the line is not a triple of the form <subject> <predicate> object .",
                    hint="for Turtle pass --format turtle; or set bad rows aside with --rejects FILE",
                )
        except Error as error:
            report.bad_row(error, lines.name, number, line)


def _triple(found: re.Match[str], scope: str) -> Fact:
    subject, predicate, node, text, language, datatype = found.groups()
    value: Term
    if node:
        value = _node(node, scope)
    else:
        value = literal(_unescaped(text), language, datatype and _unescaped(datatype))
    return (_node(subject, scope), _node(predicate, scope), value)


def _node(text: str, scope: str) -> str:
    return word(_unescaped(text)) if text[0] == "<" else blank_node(text[2:], scope)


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
