"""Patterns, queries and rules that are written as objects: see `kbstore.grammars`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from .. import grammars
from .._errors import InputError
from .._language.sentences import (
    Absent,
    Assertion,
    Conclusion,
    Condition,
    Match,
    Not,
    Rule,
    condition_variables,
    fill_condition,
)
from .._language.terms import MAX_BRACES, Pattern, Term, Var, too_many_braces, word
from .native.syntax import Syntax


def sentence_of(syntax: Syntax, item: object) -> Assertion | Rule:
    reader = _ObjectReader(syntax)
    if not isinstance(item, grammars.Rule):
        return Assertion(reader.pattern(item))
    conditions = reader.conditions(grammars.All(*item.conditions))
    conclusions = [Conclusion(pattern) for each in item.conclusions for pattern in reader.conclusions(each)]
    if not conclusions:
        raise InputError("a rule needs a conclusion")
    name = None if item.name is None else word(item.name)
    return Rule("backward" if item.backward else "forward", conditions, tuple(conclusions), name)


def query_of(syntax: Syntax, item: object) -> tuple[Condition, ...]:
    return _ObjectReader(syntax).conditions(item)


class _ObjectReader:
    """Reads one sentence, in which each variable that has no name is another."""

    def __init__(self, syntax: Syntax) -> None:
        self._syntax, self._numbers = syntax, count(1)

    def pattern(self, item: object) -> Pattern:
        if isinstance(item, grammars.All | grammars.Not | grammars.Rule):
            raise InputError(f"{type(item).__name__} cannot stand where a fact or a pattern belongs")
        return tuple(map(self._numbered, self._syntax.to_fact(item, with_variables=True)))

    def conditions(self, item: object, depth: int = 0) -> tuple[Condition, ...]:
        if depth > MAX_BRACES:
            raise too_many_braces()
        if isinstance(item, grammars.All | grammars.Not):
            inner = tuple([new for each in item.conditions for new in self.conditions(each, depth + 1)])
            if isinstance(item, grammars.All):
                return inner
            is_pattern = len(inner) == 1 and isinstance(inner[0], Match)
            return (Not(inner[0].pattern) if is_pattern and isinstance(inner[0], Match) else Absent(inner),)
        if not isinstance(item, str):
            return (Match(self.pattern(item)),)
        written = self._syntax.query(item)
        nameless = [var.name for each in written for var in condition_variables(each) if var.nameless]
        own = {name: self._fresh() for name in nameless}
        return tuple([fill_condition(each, own) for each in written])

    def conclusions(self, item: object) -> Iterator[Pattern]:
        for each in self.conditions(item):
            if not isinstance(each, Match):
                raise InputError("a conclusion must be a pattern")
            yield each.pattern

    def _numbered(self, term: Term) -> Term:
        if isinstance(term, tuple):
            return tuple(map(self._numbered, term))
        return self._fresh() if isinstance(term, Var) and term.nameless else term

    def _fresh(self) -> Var:
        return Var.fresh(next(self._numbers))
