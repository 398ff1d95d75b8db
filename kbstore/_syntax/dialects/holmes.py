"""Rule files of the holmes expert system shell.

file      = (rule | fact ("," fact)* ".")*
rule      = "rule" ID "if" condition ("," condition)* "then" conclusion ("," conclusion)* "."
condition = "true" | ["not" | "ask"] word+
conclusion = ["delete"] word+

A word is a run of anything but white space and commas. The kind of each rule depends on the whole file.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice
from typing import NamedTuple

from ..._errors import Error, InputError, Place
from ..._language.sentences import Assertion, Conclusion, Condition, FileLocalName, Match, Not, Rule, Sentence
from ..._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_CONDITIONS,
    Pattern,
    Term,
    Var,
    read_atom,
    too_many_conditions,
    too_many_words,
    word,
)
from ..native.draft import MAX_CLAUSES, too_many_conclusions
from ..native.reader import numbered
from .holmes_kinds import settle_kinds

_TOKEN = re.compile(r"#.*|[^\s,]+(?:(?<!\.)|(?=\S))|\S")
_SHAPE = "write `rule ID if A, B then C, D.`"


class _HolmesToken(NamedTuple):
    text: str  # empty at the end of the input
    line: int
    column: int
    source: str


def read_holmes(
    lines: Iterable[str], origin: str, negation: str, backward: bool, notice: Callable[[str], None]
) -> Iterator[Sentence]:
    reader = _HolmesReader(lines, origin, negation == "assertion", notice)
    rules: list[Rule] = []
    while reader.ahead[0].text:
        try:
            if reader.at_rule():
                rules.append(reader.rule())
            else:
                yield from reader.facts()
        except Error as error:
            raise error._at(reader.place(reader.last)) from None
    _name_apart(rules, origin)
    settle_kinds(rules, backward, lambda text: notice(f"{origin}: {text}"))
    yield from rules


def _tokens(lines: Iterable[str]) -> Iterator[_HolmesToken]:
    last = _HolmesToken("", 1, 0, "")
    for number, line in numbered(lines):
        for found in _TOKEN.finditer(line):
            if found[0][0] != "#":
                last = _HolmesToken(found[0], number, found.start() + 1, line)
                yield last
    while True:
        yield last._replace(text="", column=last.column + len(last.text))


class _HolmesReader:
    def __init__(
        self, lines: Iterable[str], origin: str, asserted: bool, notice: Callable[[str], None]
    ) -> None:
        self.origin, self.asserted, self.notice = origin, asserted, notice
        self.tokens = _tokens(lines)
        self.ahead = list(islice(self.tokens, 3))
        self.last = self.ahead[0]
        self.numbers = count(1)

    def place(self, token: _HolmesToken) -> Place:
        return Place(self.origin, token.line, token.column, token.source)

    def at_rule(self) -> bool:
        return self.ahead[0].text == "rule" and self.ahead[2].text == "if" and self.ahead[1].text not in ",."

    def facts(self) -> Iterator[Assertion]:
        """Facts between the rules. The end of a line ends one too."""
        if self._accept("."):
            return
        while True:
            start = self.last = self.ahead[0]
            words = self._words(self._on_a_later_line)
            if words[0] == "rule" or (words[0] == "if" and "then" in words):
                raise InputError("this rule does not start with `rule ID if`", self.place(start), _SHAPE)
            yield Assertion(self._pattern(words), 1, self.place(start))
            if not self._accept(","):
                return

    def rule(self) -> Rule:
        place, name, _ = self.place(self._take()), word(self._take().text), self._take()
        self.numbers = count(1)
        clauses = self._clauses(lambda token: token.text == "then", MAX_CONDITIONS, too_many_conditions)
        conditions = [self._condition(words) for words in clauses if words != ["true"]]
        if not self._accept("then"):
            raise InputError(f"rule {name} has no `then`", self.place(self.ahead[0]), _SHAPE)
        conclusions = list(
            map(self._conclusion, self._clauses(lambda _: False, MAX_CLAUSES, too_many_conclusions))
        )
        if not self._accept("."):
            self.notice(
                f"{self.origin}:{self.last.line}: rule {name} lacks its closing period; one is assumed"
            )
        return Rule("forward", tuple(conditions), tuple(conclusions), name, place=place)

    def _on_a_later_line(self, token: _HolmesToken) -> bool:
        return token.line > self.last.line

    def _take(self) -> _HolmesToken:
        self.last = self.ahead.pop(0)
        self.ahead.append(next(self.tokens))
        return self.last

    def _accept(self, text: str) -> bool:
        return self.ahead[0].text == text and bool(self._take())

    def _clauses(
        self, stops: Callable[[_HolmesToken], bool], most: int, refusal: Callable[[], Error]
    ) -> list[list[str]]:
        clauses = [self._words(stops)]
        while self._accept(","):
            if len(clauses) >= most:
                raise refusal()
            clauses.append(self._words(stops))
        return clauses

    def _words(self, stops: Callable[[_HolmesToken], bool]) -> list[str]:
        words: list[str] = []
        while self.ahead[0].text not in ("", ",", ".") and not stops(self.ahead[0]) and not self.at_rule():
            words.append(self._take().text)
            if len(words) > MAX_CLAUSE_WORDS + 2:
                raise too_many_words()
        if not words:
            raise InputError("a clause is missing here", self.place(self.ahead[0]), _SHAPE)
        return words

    def _condition(self, words: list[str]) -> Condition:
        keywords: list[str] = []
        while len(words) > 1 and words[0] in ("not", "ask") and words[0] not in keywords:
            keywords.append(words.pop(0))
        if "not" in keywords and not self.asserted:
            return Not(self._pattern(words))
        return Match(self._pattern(["not", *words] if "not" in keywords else words), "ask" in keywords)

    def _conclusion(self, words: list[str]) -> Conclusion:
        deletes = len(words) > 1 and words[0] == "delete"
        return Conclusion(self._pattern(words[deletes:]), deletes)

    def _pattern(self, words: list[str]) -> Pattern:
        if len(words) > MAX_CLAUSE_WORDS:
            raise too_many_words()
        return tuple(map(self._term, words))

    def _term(self, text: str) -> Term:
        if text[0] != "?":
            return read_atom(text)
        return Var(word(text[1:])) if len(text) > 1 else Var.fresh(next(self.numbers))


def _name_apart(rules: list[Rule], origin: str) -> None:
    """Give a repeated ID a suffix that no rule in the file has."""
    written = {rule.name for rule in rules}
    suffixes: dict[str | None, Iterator[str]] = {}
    for rule in rules:
        if rule.name not in suffixes:
            numbered_names = map(f"{rule.name}-".__add__, map(str, count(2)))
            suffixes[rule.name] = chain(
                [str(rule.name)], (each for each in numbered_names if each not in written)
            )
        rule.name = FileLocalName.of(next(suffixes[rule.name]), origin, "holmes")
