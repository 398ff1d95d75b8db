"""Leading a possible conclusion, of which only some values are known, down the rule trie to its readers."""

from __future__ import annotations

from collections.abc import Iterator, Set
from functools import partial
from typing import NamedTuple

from .._language.core import Equation
from .._language.terms import Term, Var, variables
from .._query.conjuncts import RULE, Compute, Conjunct, Lookup, PatternLookups
from .._query.planner import PlanNode, plan
from .._schema.patterns import LONE_VARIABLE, Branch, PatternTrie, Role
from .program import Program
from .routing import named_mask
from .speculation import origin_names


class PossibleRoute(NamedTuple):
    """A plan to rows of a reader, its slot, the values at its known `places`, and the origin."""

    plan: PlanNode
    conclusion: int
    places: tuple[bool, ...]
    is_accidental: bool


def possible_routes(
    patterns: PatternTrie, program: Program, known: tuple[str, ...], origin: int
) -> Iterator[PossibleRoute]:
    for slot in program.conclusion_slots:
        mask = program.slots[slot].mask
        for length in patterns.lengths(Role.READS) if mask == LONE_VARIABLE else [len(mask)]:
            by_accident = patterns.readers_by_accident(mask, length)
            for branch in patterns.branches(Role.READS, length):
                make = partial(_route, program, slot, known, origin, branch, branch in by_accident)
                if route := program.cached(("possible route", slot, known, origin, branch), make):
                    yield route


def _route(
    program: Program, slot: int, known: tuple[str, ...], origin: int, branch: Branch, is_accidental: bool
) -> PossibleRoute | None:
    lookups = PatternLookups(program.state)
    condition, fixed = named_mask(branch.mask, lookups)
    conclusion: Term = program.slots[slot].pattern
    if program.slots[slot].mask == LONE_VARIABLE and len(condition) > 1:
        conclusion = program.slots[slot].pattern[0]
    conjuncts = _aligned(conclusion, condition, {*known, *program.constants}, lookups)
    if conjuncts is None:
        return None
    given = {name for each in conjuncts for name in each.names}
    # An unknown value could be any word, but to suppose that it makes an accident would refuse too much.
    if is_accidental and not given.issuperset(fixed):
        return None
    places = [var.name for var in variables(condition) if var.name not in fixed]
    conjuncts.append(Lookup(branch.relation, (*fixed, "reader", "slot")))
    carried = origin_names(origin)
    outputs = ("reader", "slot", *[name for name in places if name in given], *carried)
    made = plan(program.state, program.constants, (RULE, *known, *carried), conjuncts, outputs)
    return PossibleRoute(made, slot, tuple([name in given for name in places]), is_accidental)


def _aligned(ours: Term, theirs: Term, known: Set[str], lookups: PatternLookups) -> list[Conjunct] | None:
    """The conjuncts that give a reader's names the values that are known. None if the two cannot fit."""
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        if len(ours) != len(theirs):
            return None
        parts = [_aligned(one, other, known, lookups) for one, other in zip(ours, theirs, strict=True)]
        return None if None in parts else [each for part in parts for each in part or ()]
    if not all(var.name in known for var in variables(ours)):
        return []
    if isinstance(theirs, tuple):
        token, members = lookups.group(theirs)
        return [Compute(Equation(Var(token), ours)), *members]
    return [Compute(Equation(theirs, ours))]
