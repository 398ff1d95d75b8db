"""Matching and overlap of patterns as docs/language.md defines them, for the naive evaluator."""

from kbstore._language.sentences import Absent, Aggregate, Braced, Call, Compare, Either, Match, Not, Truth
from kbstore._language.terms import Var


def names_in(part):
    """The name of each variable in a term, an expression or a condition, in reading order."""
    match part:
        case Var():
            return [part.name]
        case tuple():
            return [name for member in part for name in names_in(member)]
        case Call():
            return names_in(part.arguments)
        case Match() | Not():
            return names_in(part.pattern)
        case Compare():
            return names_in((part.left, part.right))
        case Truth():
            return names_in(part.call)
        case Aggregate():
            return names_in((part.result, part.value, part.conditions))
        case Absent() | Braced() | Either():
            return names_in(part.conditions)
    return []


def fill(term, bindings):
    if isinstance(term, Var):
        return bindings.get(term.name, term)
    return tuple([fill(member, bindings) for member in term]) if isinstance(term, tuple) else term


def match(pattern, value, bindings):
    """The bindings, extended so that the pattern is the ground value; None if it cannot be."""
    if isinstance(pattern, Var):
        return {**bindings, pattern.name: value} if bindings.get(pattern.name, value) == value else None
    if not isinstance(pattern, tuple):
        return bindings if pattern == value else None
    if not isinstance(value, tuple) or len(pattern) != len(value):
        return None
    for member, part in zip(pattern, value, strict=True):
        bindings = match(member, part, bindings)
        if bindings is None:
            break
    return bindings


def overlap(one, other):
    """Whether some fact could fit both patterns. They share no variable, whatever the names."""
    if len(one) != len(other):
        return False
    equations = [(one, fill(other, {name: Var(f"{name}'") for name in names_in(other)}))]
    while equations:
        left, right = equations.pop()
        if isinstance(right, Var):
            left, right = right, left
        if left == right:
            continue
        if isinstance(left, Var) and left.name not in names_in(right):
            equations = [fill(each, {left.name: right}) for each in equations]
        elif isinstance(left, tuple) and isinstance(right, tuple) and len(left) == len(right):
            equations += zip(left, right, strict=True)
        else:
            return False
    return True


def is_accidental(one, other):
    """Whether both patterns have fixed words, but share none in the same place."""
    mine, theirs = _fixed_words(one), _fixed_words(other)
    return bool(mine and theirs) and not mine & theirs


def _fixed_words(term, place=()):
    if isinstance(term, tuple):
        return {word for at, member in enumerate(term) for word in _fixed_words(member, (*place, at))}
    return set() if isinstance(term, Var) else {(place, term)}
