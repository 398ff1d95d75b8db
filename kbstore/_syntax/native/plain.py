"""The fast path for the commonest lines: one flat fact, or one rule of flat patterns.

Each function gives what the full parser would give, or None to leave the line to it.
"""

from __future__ import annotations

import re
from functools import cache

from ..._errors import Error, Place
from ..._language.sentences import Conclusion, Match, Rule
from ..._language.terms import MAX_CLAUSE_WORDS, MAX_CONDITIONS, Fact, Pattern, Term, Var, read_atom, word
from ..marks import REMOVAL_WORDS
from .words import NOT_PLAIN, NOT_PLAIN_START, WORD_CHARACTER

# No line this short can pass the limit on a word, a number or a clause.
_SHORT_LINE = 2 * MAX_CLAUSE_WORDS
_SHORT_RULE = 3 * MAX_CONDITIONS

_PUNCTUATION = re.compile(r'[(){},;"∧→]').search
_INNER_PERIOD = re.compile(r"\.\s").search

_MEMBER = rf'(?:"[^"\\]*"|(?![?#]|<[^\s>(),]*[(),]){WORD_CHARACTER}+(?<!\.))'
_FLAT_FACT = rf"{_MEMBER}(?:(?: {_MEMBER})*|\({_MEMBER}(?:, ?{_MEMBER})*\))"

_WORD = r"(?!(?:or|and|OR|AND|NOT)(?![\w-])|\?[\w-]+-\d)\??[A-Za-z_][\w-]*+"
_CLAUSE = rf"(?!(?:ask|{'|'.join(sorted(REMOVAL_WORDS))}) |true\b){_WORD}(?: {_WORD})*"
_CLAUSES = rf"{_CLAUSE}(?:, {_CLAUSE})*"
_QUERY = "(?a)" + _CLAUSES
_RULE = rf"(?a)(?:rule ([\w-]+): )?({_CLAUSES}) (->|<-) ({_CLAUSES})\.?"


@cache
def _regex(pattern: str) -> re.Pattern[str]:
    """Compiled on first use, so that a command pays only for those that it needs."""
    return re.compile(pattern)


def plain_fact(line: str) -> Fact | None:
    if len(line) > _SHORT_LINE or (":" in line and line.lstrip().startswith("rule")):
        return None
    if "." in line:
        line = line.rstrip().removesuffix(".")
        if _INNER_PERIOD(line):
            return None
    if _PUNCTUATION(line):
        return _read_members(_regex(_MEMBER).findall(line)) if _regex(_FLAT_FACT).fullmatch(line) else None
    words = line.split()
    # Whatever is more than a word (a number, variable, comment, arrow or comparison) sorts before "A".
    if words and min(words) >= "A" and line.isascii():
        return tuple(words)
    return _read_members(words) or None


def _read_members(tokens: list[str]) -> Fact | None:
    members: list[Term] = []
    for token in tokens:
        if token >= "A" and token.isascii():
            members.append(token)
        elif token.isdigit() and token >= "1" and token.isascii():
            members.append(int(token))
        elif token[0] in NOT_PLAIN_START or token in NOT_PLAIN:
            return None
        else:
            try:
                members.append(word(token[1:-1]) if token[0] == '"' else read_atom(token))
            except Error:
                return None
    return tuple(members)


def plain_rule(line: str, origin: str, number: int) -> Rule | None:
    found = _regex(_RULE).fullmatch(line) if len(line) < _SHORT_RULE else None
    if found is None:
        return None
    name, left, arrow, right = found.groups()
    if arrow == "<-":
        left, right = right, left
    conditions = tuple([Match(_pattern(each)) for each in left.split(",")])
    conclusions = tuple([Conclusion(_pattern(each)) for each in right.split(",")])
    place = Place(origin, number, 1, line)
    return Rule("forward" if arrow == "->" else "backward", conditions, conclusions, name, (), 1, place)


def plain_query(text: str) -> tuple[Match, ...] | None:
    if len(text) < _SHORT_RULE and _regex(_QUERY).fullmatch(text):
        return tuple([Match(_pattern(each)) for each in text.split(",")])
    return None


def _pattern(text: str) -> Pattern:
    return tuple([Var(each[1:]) if each[0] == "?" else each for each in text.split()])
