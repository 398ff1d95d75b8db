"""A store's syntax. This class is the built-in language; a grammar changes how its facts are written."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from .._errors import Error, InputError, Place
from .._sentences import Assertion, Condition, Match, Sentence
from .._terms import MAX_CLAUSE_WORDS, Fact, Pattern, Term, Var, clause, from_python, read_atom
from .draft import MAX_CLAUSES, Draft
from .parser import Parser
from .printer import Printer
from .reader import Reader
from .words import RESERVED, TOKEN

_PUNCTUATION = re.compile(r'[(){},;"∧→]').search
_INNER_PERIOD = re.compile(r"\.\s").search
# Words in ASCII and variables, with single spaces between them, that no keyword leads.
_SIMPLE_WORD = r"\??[A-Za-z_][\w-]*"
_SIMPLE_QUERY = re.compile(rf"(?!not |ask |true$){_SIMPLE_WORD}(?: {_SIMPLE_WORD})*", re.ASCII).fullmatch
# No line this short can pass the limit on a word, a number or a clause.
_SHORT_LINE = 2 * MAX_CLAUSE_WORDS


class Syntax(Printer):
    identity: str | None = None
    restricts = False
    parser: type[Parser] = Parser

    def sentences(self, lines: Iterable[str], origin: str, *, bulk: bool = False) -> Iterator[Sentence]:
        return Reader(self, origin, bulk).sentences(lines)

    def query(self, text: str, origin: str = "<query>") -> tuple[Condition, ...]:
        if self.parser is Parser and len(text) < _SHORT_LINE and _SIMPLE_QUERY(text):
            return (Match(tuple([Var(each[1:]) if each[0] == "?" else each for each in text.split()])),)
        return Reader(self, origin).query(text)

    def template(self, text: str) -> tuple[Pattern, ...]:
        patterns = []
        for sentence in self.sentences([text], "<template>"):
            if not isinstance(sentence, Assertion) or sentence.certainty != 1:
                place = getattr(sentence, "place", None)
                raise InputError("a template holds only facts", place, "write it like `?1 is ?2, ?1 has ?3`")
            patterns.append(sentence.pattern)
        if not patterns:
            raise InputError("the template is empty", Place("<template>"), "write it like `?1 is ?2`")
        return tuple(patterns)

    def check(self, fact: Fact) -> None:
        """Raise RuleError if the fact cannot be written. The built-in language can write any."""

    def to_fact(self, item: object) -> Pattern:
        if not isinstance(item, tuple):
            raise InputError(
                f"a value of type {type(item).__name__} is not a sentence",
                hint="pass text, or a fact as a tuple",
            )
        members = from_python(item)
        assert isinstance(members, tuple)
        return members if len(members) > 1 else clause(members)

    def to_value(self, term: Term) -> object:
        return term

    def to_object(self, fact: Fact) -> object:
        return fact

    def plain_fact(self, line: str) -> Fact | None:
        """The fact, if the line is one certain fact of bare words and nothing else."""
        if len(line) > _SHORT_LINE or _PUNCTUATION(line):
            return None
        if "." in line:
            line = line.rstrip().removesuffix(".")
            if _INNER_PERIOD(line):
                return None
        words = line.split()
        if not words:
            return None
        # Whatever is more than a word (a number, variable, comment, arrow or comparison) sorts before "A".
        if min(words) >= "A" and line.isascii():
            return tuple(words)
        members: list[Term] = []
        for each in words:
            if each >= "A" and each.isascii():
                members.append(each)
            elif each.isdigit() and "1" <= each < ":" and each.isascii():
                members.append(int(each))
            elif each[0] in "?#" or each in RESERVED:
                return None
            else:
                try:
                    members.append(read_atom(each))
                except Error:
                    return None
        return tuple(members)

    def scan(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        """Add the line's tokens to the draft. If the sentence ends or the draft fills, say where."""
        for found in TOKEN.finditer(line, offset):
            token = found[0]
            if token[0] == "#":
                break
            if token == "." and not line[found.end() : found.end() + 1].strip():
                return found.end()
            draft.add(token, number, found.start(), line)
            if len(draft.clauses) >= MAX_CLAUSES:
                return found.end()
        return None


NATIVE = Syntax()
