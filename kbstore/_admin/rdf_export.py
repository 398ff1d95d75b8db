"""The facts that are RDF triples, as N-Triples or Turtle: the inverse of `_language/rdf_terms.py`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

from .._language.rdf_terms import XSD_STRING, is_node, usual_spelling
from .._language.terms import Fact, Term
from .._rules.engine import Engine
from .._schema.spellings import spellings_of
from .._schema.state import FACTS, TERMS_AT_ONCE
from .._syntax.native.words import shown
from .strict_rdf import is_iri, is_language

_RDF = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_TYPE = f"{_RDF}type>"
_NEED_TAGS = (f"{_RDF}langString>", f"{_RDF}dirLangString>")
_ABSOLUTE = re.compile(r'<[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"{}|^`\\]*>').fullmatch
_LANGUAGE = re.compile(r"@[a-zA-Z]+(?:--?[a-zA-Z0-9]+)*").fullmatch
_LOCAL_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]*").fullmatch
_ESCAPES = {code: f"\\u{code:04X}" for code in (*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029)}
_ESCAPES |= {ord(char): "\\" + letter for char, letter in zip('"\\\n\r\t', '"\\nrt', strict=True)}
_REMEMBERED_NODES = 1 << 14


class _NotRdf(Exception):
    pass


class _NotStrict(_NotRdf):
    """N-Triples is read back with such a term in it, but Turtle is not."""


def rdf_lines(engine: Engine, derived: bool, is_turtle: bool, notice: Callable[[str], None]) -> Iterator[str]:
    state = engine.state
    prefixes = {name: iri for name, iri in state.syntax.prefixes.items() if is_turtle and is_iri(iri)}
    writer = _TermWriter(prefixes, is_strict=is_turtle)
    left = state.header.facts if derived else state.header.told
    invalid = ""
    if prefixes:
        yield "".join([f"@prefix {name}: <{iri}> .\n" for name, iri in prefixes.items()]) + "\n"
    subject = predicate = ""
    for batch in _triples(engine, derived):
        lines = []
        for fact, spellings in batch:
            try:
                own, verb = writer.node(fact[0]), writer.iri(fact[1])
                values = [writer.value(each) for each in spellings or fact[2:]]
            except _NotStrict as error:
                invalid = f"; {shown(str(error))} is not valid in Turtle, but `--format ntriples` keeps it"
                continue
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
        facts = f"{left:,} fact{' is' if left == 1 else 's are'}"
        notice(f"{facts} left out, which RDF cannot hold as triples{invalid}")


def _triples(engine: Engine, derived: bool) -> Iterator[list[tuple[Fact, list[Term]]]]:
    """Each with the literals that its value was written as, where those are kept."""
    state = engine.state
    for rows in state.scan(state.relation(FACTS, 3).first):
        rows = rows if derived else engine.sources.told(rows)
        for start in range(0, len(rows), TERMS_AT_ONCE):
            some, spelled = rows.slice(start, start + TERMS_AT_ONCE), dict[Fact, dict[Term, None]]()
            for found in spellings_of(state, some) if state.header.has_spellings else ():
                for row in state.terms(found):
                    spelled.setdefault(row[:3], {})[row[4:]] = None
            yield [(fact, list(spelled.get(fact, ()))) for fact in state.terms(some)]


def _quoted(text: str) -> str:
    # The reader of Turtle limits how often `<<(` stands in one triple, even in its text.
    return '"' + text.translate(_ESCAPES).replace("<<(", "<<\\u0028") + '"'


class _TermWriter:
    def __init__(self, prefixes: Mapping[str, str], *, is_strict: bool) -> None:
        self._is_strict = is_strict
        self._prefixes = prefixes
        self.iri = lru_cache(_REMEMBERED_NODES)(self._iri)

    def _iri(self, term: Term) -> str:
        if not (isinstance(term, str) and _ABSOLUTE(term)):
            raise _NotRdf
        if self._is_strict and not is_iri(term[1:-1]):
            raise _NotStrict(term)
        for name, start in self._prefixes.items():
            if term.startswith(start, 1) and _LOCAL_NAME(term, len(start) + 1, len(term) - 1):
                return f"{name}:{term[len(start) + 1 : -1]}"
        return term

    def node(self, term: Term) -> str:
        if not (isinstance(term, str) and term.startswith("_:") and is_node(term)):
            return self.iri(term)
        # Different labels stay different, and each is one that RDF allows.
        return "_:" + re.sub(r"[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", term[2:])

    def _suffix(self, mark: str) -> str:
        is_tag = _LANGUAGE(mark)
        if self._is_strict and (not is_language(mark[1:]) if is_tag else mark in _NEED_TAGS):
            raise _NotStrict(mark)
        return "" if mark == XSD_STRING else mark if is_tag else "^^" + self.iri(mark)

    def value(self, term: Term) -> str:
        match term:
            case int() | float():
                return self.value(usual_spelling(term))
            case str():
                return self.node(term) if is_node(term) else _quoted(term)
            case (str(text), str(mark)):
                return _quoted(text) + self._suffix(mark)
            case (subject, predicate, value):
                return f"<<( {self.node(subject)} {self.iri(predicate)} {self.value(value)} )>>"
        raise _NotRdf
