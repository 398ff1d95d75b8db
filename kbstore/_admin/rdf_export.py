"""The facts that are RDF triples, as N-Triples or Turtle: the inverse of `_inputs/rdf.py`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

from .._inputs.rdf import XSD_STRING, is_node, usual_spelling
from .._language.terms import Fact, Term
from .._rules.engine import Engine
from .._schema.spellings import spellings_of
from .._schema.state import FACTS, TERMS_AT_ONCE

_TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
_ABSOLUTE = re.compile(r'<[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"{}|^`\\]*>').fullmatch
_LANGUAGE = re.compile(r"@[a-zA-Z]+(?:--?[a-zA-Z0-9]+)*").fullmatch
_LOCAL_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]*").fullmatch
_ESCAPES = {code: f"\\u{code:04X}" for code in (*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029)}
_ESCAPES |= {ord(char): "\\" + letter for char, letter in zip('"\\\n\r\t', '"\\nrt', strict=True)}
_REMEMBERED_NODES = 1 << 14


class _NotRdf(Exception):
    pass


def rdf_lines(engine: Engine, derived: bool, is_turtle: bool, notice: Callable[[str], None]) -> Iterator[str]:
    state = engine.state
    prefixes = state.syntax.prefixes if is_turtle else {}
    writer, left = _TermWriter(prefixes), state.header.facts if derived else state.header.told
    if prefixes:
        yield "".join([f"@prefix {name}: <{iri}> .\n" for name, iri in prefixes.items()]) + "\n"
    subject = predicate = ""
    for batch in _triples(engine, derived):
        lines = []
        for fact, spellings in batch:
            try:
                own, verb = writer.node(fact[0]), writer.iri(fact[1])
                values = [writer.value(each) for each in spellings or fact[2:]]
            except _NotRdf:
                continue
            left -= 1
            for value in values:
                if not is_turtle:
                    lines.append(f"{own} {verb} {value} .\n")
                    continue
                verb = "a" if fact[1] == _TYPE else verb
                if own != subject:
                    lines.append(" .\n" * bool(subject) + f"{own} {verb} {value}")
                else:
                    lines.append(f", {value}" if verb == predicate else f" ;\n    {verb} {value}")
                subject, predicate = own, verb
        yield "".join(lines)
    yield " .\n" * bool(subject)
    if left:
        notice(f"{left:,} fact{' is' if left == 1 else 's are'} left out, which RDF cannot hold as triples")


def _triples(engine: Engine, derived: bool) -> Iterator[list[tuple[Fact, list[Term]]]]:
    """Each with the literals that its number was written as, where those are kept."""
    state = engine.state
    for rows in state.scan(state.relation(FACTS, 3).first):
        rows = rows if derived else engine.sources.told(rows)
        for start in range(0, len(rows), TERMS_AT_ONCE):
            some, spelled = rows.slice(start, start + TERMS_AT_ONCE), dict[Fact, dict[Term, None]]()
            for found in spellings_of(state, some) if state.header.has_spellings else ():
                for row in state.terms(found):
                    spelled.setdefault(row[:3], {})[row[4:]] = None
            yield [(fact, list(spelled.get(fact, ()))) for fact in state.terms(some)]


class _TermWriter:
    def __init__(self, prefixes: Mapping[str, str]) -> None:
        self._prefixes = prefixes
        self.iri = lru_cache(_REMEMBERED_NODES)(self._iri)

    def _iri(self, term: Term) -> str:
        if not (isinstance(term, str) and _ABSOLUTE(term)):
            raise _NotRdf
        for name, start in self._prefixes.items():
            if term.startswith(start, 1) and _LOCAL_NAME(term, len(start) + 1, len(term) - 1):
                return f"{name}:{term[len(start) + 1 : -1]}"
        return term

    def node(self, term: Term) -> str:
        if not (isinstance(term, str) and term.startswith("_:") and is_node(term)):
            return self.iri(term)
        # Different labels stay different, and each is one that RDF allows.
        return "_:" + re.sub(r"[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", term[2:])

    def value(self, term: Term) -> str:
        match term:
            case int() | float():
                return self.value(usual_spelling(term))
            case str():
                return self.node(term) if is_node(term) else f'"{term.translate(_ESCAPES)}"'
            case (str(text), str(mark)):
                suffix = "" if mark == XSD_STRING else mark if _LANGUAGE(mark) else "^^" + self.iri(mark)
                return f'"{text.translate(_ESCAPES)}"{suffix}'
            case (subject, predicate, value):
                return f"<<( {self.node(subject)} {self.iri(predicate)} {self.value(value)} )>>"
        raise _NotRdf
