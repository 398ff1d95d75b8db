"""Copies of a grammar that lack a form of variable. For text with none, they read the same rows faster."""

from __future__ import annotations

import re
from copy import copy

from parsimonious.expressions import Literal, OneOf, Quantifier, Regex

from .grammar import PegGrammar, Production


def without(dropped: Production, grammar: PegGrammar, slots: set[int]) -> Production:
    """The copy of `fact`. A copied expression's id is added to each set that has its original's."""
    copies: dict[int, Production] = {}
    waiting: list[Production] = []

    def lighter(production: Production) -> Production:
        while len(only := _choices(production, dropped)) == 1 and id(production) not in slots:
            production = only[0]
        if id(production) not in copies:
            made = copies[id(production)] = _fused(production, dropped, grammar) or copy(production)
            for ids in (slots, grammar.blanks, grammar.optional, grammar.last):
                if id(production) in ids:
                    ids.add(id(made))
            waiting.append(made)
        return copies[id(production)]

    fact = lighter(grammar.fact)
    for made in waiting:
        if hasattr(made, "members"):
            made.members = tuple(map(lighter, _choices(made, dropped) or made.members))
    return fact


def _choices(production: Production, dropped: Production) -> list[Production]:
    if not isinstance(production, OneOf):
        return []
    return [member for member in production.members if member is not dropped]


def _fused(production: Production, dropped: Production, grammar: PegGrammar) -> Production | None:
    """One regular expression for a choice of literals, or for optional white space."""
    choices = _choices(production, dropped)
    if choices and all(isinstance(each, Literal) and _is_unnamed_word(each) for each in choices):
        return Regex("|".join([re.escape(each.literal) for each in choices]), name=production.name)
    if not isinstance(production, Quantifier) or production.min or id(production) not in grammar.blanks:
        return None
    member, times = production.members[0], {1: "?", float("inf"): "*"}.get(production.max)
    if times and isinstance(member, Literal):
        return Regex(f"(?:{re.escape(member.literal)}){times}")
    if times and isinstance(member, Regex) and member.re.flags == grammar.supplied.re.flags:
        return Regex(f"(?>{member.re.pattern}){times}")
    return None


def _is_unnamed_word(literal: Production) -> bool:
    return not literal.name and bool(literal.literal.strip())
