"""The syntax of a store whose facts are written in a user's PEG."""

from __future__ import annotations

import re
from collections.abc import Iterator
from unicodedata import normalize

from ..._caches import BoundedCache
from ..._errors import Error, RuleError
from ..._language.sentences import Compare, Conclusion, Condition, Match
from ..._language.terms import Fact, Pattern, Term, substitute, variables
from ..escaping import is_visible
from ..native.draft import Draft
from ..native.parser import Parser
from ..native.reader import SentenceReader
from ..native.syntax import Syntax
from ..native.words import quote, shown
from .grammar import PegGrammar, Production, with_deep_stack
from .layout import Pieces, TextLayout, refill, rough_text, shape, spellings, texts
from .rows import RowReader
from .scanner import (
    AT_JOINT,
    KEYWORD,
    OR_BRACE,
    GrammarParser,
    Scanner,
    any_variable,
    looks_calculated,
)

_MISREAD = re.compile(r"#\s|#kb:|rule\s|true\b|\s").match
_REMEMBERED_FACTS = 1 << 14
_REMEMBERED_LAYOUTS = 1 << 10
_SHORT_LINE = 1000


class Subtree(str):
    """A subtree's text, as the library returns it. As a parameter it is the subtree again."""

    term: Term


class PegSyntax(Syntax):
    restricts = True

    def __init__(self, text: str, origin: str) -> None:
        self._grammar = PegGrammar(text, origin)
        self._rows = RowReader(self._grammar)
        self._scanner = Scanner(self._rows)
        self.identity = self._grammar.text
        self._just_read = BoundedCache[Fact, None](_REMEMBERED_FACTS)
        self._layouts = BoundedCache[tuple[int, Term], Pieces](_REMEMBERED_LAYOUTS)  # by production and shape

    # Reading

    def query(self, text: str, origin: str = "<query>") -> tuple[Condition, ...]:
        return SentenceReader(self, origin).query(text)

    def prepare(self, line: str) -> str:
        return line if line.isascii() else normalize("NFC", line)

    def plain_line(self, line: str, origin: str, number: int) -> Fact | None:
        line = self.prepare(line).lstrip()
        try:
            reading = None if line.startswith("rule") else self._scanner.fact(line, 0)
        except Error:
            return None
        if reading is None or not reading.ground or line[reading.end :].strip() not in ("", "."):
            return None
        if len(line) < _SHORT_LINE:
            self._just_read.remember(reading.row, None)
        return reading.row

    def is_blank(self, line: str) -> bool:
        return super().is_blank(line) and (line.lstrip()[:2] in "# " or not self._starts_fact(line))

    def carries_on(self, line: str) -> bool:
        return bool(AT_JOINT(line) or OR_BRACE(line)) and not self._starts_fact(line)

    def _starts_fact(self, line: str) -> bool:
        try:
            return self._scanner.fact(self.prepare(line).lstrip(), 0) is not None
        except Error:
            return True  # and scanning it will say what is wrong, and where

    def scan(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        return self._scanner.scan(draft, number, line, offset)

    def parser(self, draft: Draft) -> Parser:
        return GrammarParser(draft, self._scanner)

    # The library's values

    def check(self, fact: Fact) -> None:
        if fact not in self._just_read and self._spell(fact) is None:
            raise RuleError(
                f"the grammar cannot express {shown(rough_text(fact))}",
                hint="each value must be one that the grammar allows in its place",
            )

    def to_term(self, value: object) -> Term:
        return value.term if isinstance(value, Subtree) else super().to_term(value)

    def to_value(self, term: Term) -> object:
        if not isinstance(term, tuple):
            return term
        subtree = Subtree(self.value_text(term))
        subtree.term = term
        return subtree

    # Printing

    def fact_text(self, pattern: Pattern) -> str:
        spelled = self._spell(pattern)
        text, stands_alone = spelled or (rough_text(pattern), True)
        plain = stands_alone and is_visible(text.replace("\t", " "))
        return text if plain else _quoted_fact(text)

    def value_text(self, term: Term) -> str:
        if isinstance(term, tuple):
            return self._subtree_text(term) or rough_text(term)
        text = super().value_text(term)
        if isinstance(term, int | float) and "e" in text:
            # A name such as 4217e30 is a number, whose usual spelling the grammar may not read.
            return next(filter(self._is_value, spellings(term)), text)
        return text

    def _is_value(self, text: str) -> bool:
        return any(self._rows.reach(each, text) == len(text) for each in self._grammar.values)

    def condition_text(self, condition: Condition) -> str:
        text = super().condition_text(condition)
        if isinstance(condition, Match) and not condition.ask and KEYWORD(text):
            return _quoted_fact(text)
        if isinstance(condition, Compare) and self._scanner.fact(text, 0):
            return f"({text})"  # the grammar has facts that look like comparisons
        return text

    def _clause_text(self, pattern: Pattern) -> str:
        text = self.fact_text(pattern)
        return (
            _quoted_fact(text) if not text.startswith('fact("') and self._scanner.may_be_cut(text) else text
        )

    def _conclusion(self, conclusion: Conclusion, in_action: bool) -> str:
        text = self._clause_text(conclusion.pattern)
        if conclusion.delete:
            return "delete " + text
        return _quoted_fact(text) if in_action and KEYWORD(text) else text

    def _operand(self, term: Term) -> str:
        text = self._subtree_text(term) if isinstance(term, tuple) else None
        # Otherwise the row is written natively, which also reads back.
        if text and is_visible(text) and not looks_calculated(text):
            return text
        if isinstance(term, str) and (self._scanner.is_variable(term) or not term.isalnum()):
            return quote(term)
        return super()._operand(term)

    def _can_name(self, variable: str) -> bool:
        return self._rows.reach(self._grammar.variable, "?" + variable) == len(variable) + 1

    def _closed(self, text: str) -> str:
        return text

    def _spell(self, pattern: Pattern) -> tuple[str, bool] | None:
        """Text that the grammar reads as the pattern, and whether it also does so in a line as it is."""
        wanted = _unnumbered(pattern)
        for text in self._candidates(self._grammar.fact, pattern):
            reading = None if _MISREAD(text) else self._scanner.fact(text, 0)
            if reading is not None and reading.row == wanted and not text[reading.end :].strip():
                return text, True
            reading = self._scanner.whole(text, is_quoted=True)
            if reading is not None and reading.row == wanted:
                return text, False
        return None

    def _candidates(self, production: Production, row: Pattern) -> Iterator[str]:
        """Texts to try. Rows of one shape mostly look alike, so the last one's layout comes first."""
        leaves: list[Term] = []
        key = id(production), shape(row, leaves)
        if layout := self._layouts.get(key):
            yield next(texts(refill(layout, leaves)))
        pieces = self._lay_out(production, row)
        if pieces is not None:
            if sum(len(piece or "") for piece in pieces) < _SHORT_LINE:
                self._layouts.remember(key, pieces)
            yield from texts(pieces)

    def _subtree_text(self, term: Pattern) -> str | None:
        for production in self._grammar.values:
            for text in self._candidates(production, term):
                reading = self._rows.read(production, text, 0, any_variable)
                if reading is not None and reading.end == len(text) and reading.row[0] == _unnumbered(term):
                    return text
        return None

    def _lay_out(self, production: Production, row: Pattern) -> Pieces | None:
        def lay_out() -> Pieces | None:
            return TextLayout(self._rows, row, {}).whole(production)

        try:
            return lay_out()
        except RecursionError:
            return with_deep_stack(lay_out)


def _quoted_fact(text: str) -> str:
    return f"fact({quote(text)})"


def _unnumbered(pattern: Pattern) -> Term:
    """The pattern with every nameless variable the same, as `any_variable` reads them."""
    nameless = {var.name: any_variable() for var in variables(pattern) if var.nameless}
    return substitute(pattern, nameless) if nameless else pattern
