"""A store's syntax. This class is the built-in language; a grammar changes how its facts are written."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from types import MappingProxyType
from typing import TYPE_CHECKING

from ..._errors import InputError, Place
from ..._language.sentences import Assertion, Condition, Rule, Sentence
from ..._language.terms import Fact, Pattern, Term, clause, from_python
from .draft import MAX_CLAUSES, Draft
from .misspellings import doubts_of_spelling
from .plain import plain_fact, plain_query, plain_rule
from .printer import Printer
from .reader import SentenceReader
from .words import ARROWS, SEPARATORS, TOKEN

if TYPE_CHECKING:
    from .parser import Parser

PYTHON_PREFIX = "python:"
"""How the identity of a grammar in Python starts. That of a PEG is its text."""


class Syntax(Printer):
    identity: str | None = None
    restricts = False
    """Whether there are facts that it cannot write, so that each new fact must pass `check`."""
    prefixes: Mapping[str, str] = MappingProxyType({})

    def for_people(self) -> Syntax:
        """The same, but it prints IRIs by their prefixes."""
        return self

    def sentences(self, lines: Iterable[str], origin: str, *, bulk: bool = False) -> Iterator[Sentence]:
        return SentenceReader(self, origin, bulk).sentences(lines)

    def query(self, text: str, origin: str = "<query>") -> tuple[Condition, ...]:
        return plain_query(text) or SentenceReader(self, origin).query(text)

    def template(self, text: str, notice: Callable[[str], object] = str) -> tuple[Pattern, ...]:
        patterns = []
        doubts: dict[str, str] = {}
        for sentence in self.sentences([text], "<template>"):
            if not isinstance(sentence, Assertion) or sentence.certainty != 1:
                place = getattr(sentence, "place", None)
                raise InputError("a template holds only facts", place, "write it like `?1 is ?2, ?1 has ?3`")
            patterns.append(sentence.pattern)
            doubts.update(doubts_of_spelling(sentence.marks))
        if not patterns:
            raise InputError("the template is empty", Place("<template>"), "write it like `?1 is ?2`")
        for doubt in doubts.values():
            notice(f"in the template, {doubt}")
        return tuple(patterns)

    def check(self, fact: Fact) -> None:
        """Raise RuleError if the fact cannot be written. The built-in language can write any."""

    def to_fact(self, item: object, with_variables: bool = False) -> Pattern:
        if not isinstance(item, tuple):
            raise InputError(
                f"a value of type {type(item).__name__} is not a sentence",
                hint="pass text, or a fact as a tuple",
            )
        members = from_python(item, 0, with_variables)
        assert isinstance(members, tuple)
        return members if len(members) > 1 else clause(members)

    def to_term(self, value: object) -> Term:
        """A parameter as a term: the inverse of `to_value`."""
        return from_python(value)

    def to_value(self, term: Term) -> object:
        return term

    def to_object(self, fact: Fact) -> object:
        return fact

    # What the reader asks of a syntax.

    def plain_line(self, line: str, origin: str, number: int) -> Fact | Rule | None:
        """The line's sentence, if the fast path can read it. A fact is certain and has no variable."""
        if "?" in line or "->" in line:
            return plain_rule(line, origin, number) or plain_fact(line)
        return plain_fact(line)

    def is_blank(self, line: str) -> bool:
        """Whether the line has nothing but white space and a comment."""
        return line.lstrip()[:1] in "#"

    def carries_on(self, line: str) -> bool:
        """Whether the line starts with a separator, an arrow or `or {`."""
        first = TOKEN.search(line)
        if first is not None and first[0] == "or":
            return line[first.end() :].lstrip().startswith("{")
        return first is not None and (first[0] in SEPARATORS or first[0] in ARROWS)

    def prepare(self, line: str) -> str:
        return line

    def parser(self, draft: Draft) -> Parser:
        return _parser_class()(draft)

    def add_token(self, draft: Draft, token: str, number: int, offset: int, line: str) -> None:
        draft.add(token, number, offset, line)

    def scan(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        """Add the line's tokens to the draft. If the sentence ends or the draft fills, say where."""
        add = self.add_token if self.prefixes else Draft.add
        for found in TOKEN.finditer(line, offset):
            token = found[0]
            if token[0] == "#":
                break
            if token == "." and not line[found.end() : found.end() + 1].strip():
                return found.end()
            add(draft, token, number, found.start(), line)
            if len(draft.clauses) >= MAX_CLAUSES:
                return found.end()
        return None


@cache
def _parser_class() -> type[Parser]:
    """A plain question needs no parser, and an import statement is slow to repeat."""
    from .parser import Parser

    return Parser


NATIVE = Syntax()
