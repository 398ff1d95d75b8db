"""Unification, with the occurs check. Bindings are by variable name, and may chain."""

from __future__ import annotations

from collections.abc import Iterator

from .terms import Bindings, Pattern, Term, Var, fill, too_many_words, variables

# Bindings that share structure can describe a term far larger than any fact.
_MOST_STEPS = 200_000


def unify(left: Term, right: Term, bindings: Bindings) -> dict[str, Term] | None:
    """The bindings, extended so that the terms are equal; None if they cannot be."""
    result = dict(bindings)
    pairs = [(left, right)]
    for _ in range(_MOST_STEPS):
        if not pairs:
            return result
        one, other = pairs.pop()
        one, other = _follow(one, result), _follow(other, result)
        if isinstance(other, Var) and not isinstance(one, Var):
            one, other = other, one
        if isinstance(one, Var):
            if isinstance(other, tuple) and _occurs(one.name, other, result):
                return None
            if one != other:
                result[one.name] = other
        elif isinstance(one, tuple) and isinstance(other, tuple):
            if len(one) != len(other):
                return None
            pairs.extend(zip(one, other, strict=True))
        elif one != other:
            return None
    raise too_many_words()


def overlap(one: Pattern, other: Pattern) -> bool:
    """Whether some fact could fit both patterns, once their variables are renamed apart."""
    apart = fill(other, {var.name: Var(var.name + " '") for var in variables(other)})
    return unify(one, apart, {}) is not None


def overlap_as_written(one: Pattern, other: Pattern) -> bool:
    """Whether two patterns overlap other than by accident."""
    return overlap(one, other) and not is_accidental(one, other)


def is_accidental(one: Pattern, other: Pattern) -> bool:
    """Whether both patterns have fixed words, yet share none in the same place."""
    mine, theirs = set(fixed_words(one)), set(fixed_words(other))
    return bool(mine and theirs) and mine.isdisjoint(theirs)


def fixed_words(pattern: Pattern, place: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Term]]:
    """Each word or number with its place: its position in each enclosing group."""
    for position, member in enumerate(pattern):
        if isinstance(member, tuple):
            yield from fixed_words(member, (*place, position))
        elif not isinstance(member, Var):
            yield (*place, position), member


def _follow(term: Term, bindings: Bindings) -> Term:
    while isinstance(term, Var) and term.name in bindings:
        term = bindings[term.name]
    return term


def _occurs(name: str, term: Term, bindings: Bindings) -> bool:
    seen, waiting = set(), [term]
    while waiting:
        for var in variables(waiting.pop()):
            if var.name == name:
                return True
            if var.name in bindings and var.name not in seen:
                seen.add(var.name)
                waiting.append(bindings[var.name])
    return False
