"""A lighter copy of a grammar, for text that has no variable: it reads the same rows in fewer steps."""

from __future__ import annotations

import re
from copy import copy

from parsimonious.expressions import Literal, OneOf, Quantifier, Regex

from .grammar import PegGrammar, Production


def without_variables(grammar: PegGrammar, slots: set[int]) -> Production:
    """The copy of `fact`. A copied expression's id is added to each set that has its original's."""
    copies: dict[int, Production] = {}
    waiting: list[Production] = []

    def lighter(production: Production) -> Production:
        while len(only := _choices(production, grammar)) == 1 and id(production) not in slots:
            production = only[0]
        if id(production) not in copies:
            made = copies[id(production)] = _fused(production, grammar) or copy(production)
            for ids in (slots, grammar.blanks, grammar.optional, grammar.last):
                if id(production) in ids:
                    ids.add(id(made))
            waiting.append(made)
        return copies[id(production)]

    fact = lighter(grammar.fact)
    for made in waiting:
        if hasattr(made, "members"):
            made.members = tuple(map(lighter, _choices(made, grammar) or made.members))
    return fact


def _choices(production: Production, grammar: PegGrammar) -> list[Production]:
    if not isinstance(production, OneOf):
        return []
    return [member for member in production.members if member is not grammar.variable]


def _fused(production: Production, grammar: PegGrammar) -> Production | None:
    """One regular expression for a choice of literals, or for optional white space."""
    choices = _choices(production, grammar)
    if choices and all(isinstance(each, Literal) and _is_unnamed_word(each) for each in choices):
        return Regex("|".join([re.escape(each.literal) for each in choices]), name=production.name)
    if not isinstance(production, Quantifier) or production.min or id(production) not in grammar.blanks:
        return None
    member, times = production.members[0], {1: "?", float("inf"): "*"}.get(production.max)
    if times and isinstance(member, Literal):
        return Regex(f"(?:{re.escape(member.literal)}){times}")
    if times and isinstance(member, Regex) and member.re.flags == grammar.variable.re.flags:
        return Regex(f"(?>{member.re.pattern}){times}")
    return None


def _is_unnamed_word(literal: Production) -> bool:
    return not literal.name and bool(literal.literal.strip())
