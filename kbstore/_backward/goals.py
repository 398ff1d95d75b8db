"""Goals and answers in canonical form, so that variants (equal but for their variables' names) are equal.

The unbound variables are replaced by *blanks*, numbered in order of appearance. An answer to a goal is a
row with a value for each of its blanks.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import count

from .._language.sentences import Condition, condition_variables, fill_condition
from .._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_NESTING,
    Bindings,
    Fact,
    Pattern,
    Row,
    Term,
    Var,
    check_size,
    fill,
    is_ground,
    names,
    too_deep,
    too_many_words,
    variables,
)

_fresh_numbers = count()


@cache
def blank(number: int) -> Var:
    """The variable that stands for a goal's nth unknown. No rule has a variable of its name."""
    return Var(f" g{number}")


@cache
def blank_names(width: int) -> list[str]:
    return [blank(number).name for number in range(width)]


def canonical(terms: Iterable[Term], bindings: Bindings) -> tuple[Row, list[str]]:
    """The terms with values filled in and blanks for the rest, and the names that the blanks replace."""
    unknown: dict[str, Var] = {}
    members: list[Term] = []
    for term in terms:
        while type(term) is Var and term.name in bindings:
            term = bindings[term.name]
        if type(term) is Var:
            term = unknown.setdefault(term.name, blank(len(unknown)))
        elif type(term) is tuple:
            term = _canonical_group(term, bindings, unknown, [MAX_CLAUSE_WORDS * 2], 1)
        members.append(term)
    return tuple(members), list(unknown)


def goal_of(pattern: Pattern, bindings: Bindings) -> tuple[Pattern, list[str]]:
    """As `canonical`, for a whole clause, which must keep within the limits."""
    goal, unknown = canonical(pattern, bindings)
    if tuple in map(type, goal):
        check_size(goal)
    return goal, unknown


def _canonical_group(
    group: Pattern, bindings: Bindings, unknown: dict[str, Var], room: list[int], depth: int
) -> Pattern:
    # Bindings that share structure can describe a term far too large to build.
    room[0] -= len(group)
    if room[0] < 0:
        raise too_many_words()
    if depth > MAX_NESTING:
        raise too_deep()
    members: list[Term] = []
    for term in group:
        while type(term) is Var and term.name in bindings:
            term = bindings[term.name]
        if type(term) is Var:
            term = unknown.setdefault(term.name, blank(len(unknown)))
        elif type(term) is tuple:
            term = _canonical_group(term, bindings, unknown, room, depth + 1)
        members.append(term)
    return tuple(members)


def ground_names(names: Iterable[str], bindings: Bindings) -> frozenset[str]:
    """Those of the variables whose values have no unknown left in them."""
    found = []
    for name in names:
        value = bindings.get(name)
        if type(value) is Var or type(value) is tuple:
            if not canonical((value,), bindings)[1]:
                found.append(name)
        elif value is not None:
            found.append(name)
    return frozenset(found)


def ground_values(names: Sequence[str], bindings: Bindings) -> dict[str, Term]:
    """The values of variables that are known to be ground."""
    return dict(zip(names, canonical(map(Var, names), bindings)[0], strict=True))


def renamed_apart(row: Row) -> Row:
    """The row with variables that nothing else uses."""
    return fill(row, {var.name: _fresh() for var in variables(row)})


def pruned(goal: Pattern, written: Pattern, inside: bool = False) -> Pattern:
    """The goal with a new variable wherever a group has filled a variable inside a written group."""
    members: list[Term] = []
    for member, source in zip(goal, written, strict=True):
        if type(member) is tuple and type(source) is tuple:
            member = pruned(member, source, True)
        elif type(member) is tuple and inside:
            member = _fresh()
        members.append(member)
    return tuple(members)


def _fresh() -> Var:
    return Var(f" f{next(_fresh_numbers)}")


def instance(goal: Pattern, answer: Row) -> Pattern:
    """The goal with an answer in its blanks."""
    return fill(goal, dict(zip(blank_names(len(answer)), answer, strict=True))) if answer else goal


def answers_in(facts: Iterator[Fact], goal: Pattern) -> Iterator[Row]:
    """What each matching fact has in the goal's blanks."""
    places: dict[str, tuple[int, ...]] = {}
    _find_places(goal, (), places)
    if all(len(place) == 1 for place in places.values()):
        positions = [place[0] for place in places.values()]
        return (tuple([fact[position] for position in positions]) for fact in facts)
    return (tuple([_at(fact, place) for place in places.values()]) for fact in facts)


def _find_places(group: Pattern, above: tuple[int, ...], places: dict[str, tuple[int, ...]]) -> None:
    for position, member in enumerate(group):
        if type(member) is Var:
            places.setdefault(member.name, (*above, position))
        elif type(member) is tuple:
            _find_places(member, (*above, position), places)


def _at(term: Term, place: tuple[int, ...]) -> Term:
    for position in place:
        assert isinstance(term, tuple)
        term = term[position]
    return term


def readable(terms: Row, bindings: Bindings) -> Row:
    """The terms with their values filled in. An unknown takes the name of a variable that stands for it."""
    written = list(dict.fromkeys(variables(terms)))
    values, unknown = canonical(written, bindings)
    if unknown:
        values = named_after(values, [var.name for var in written])
    return fill(terms, {var.name: value for var, value in zip(written, values, strict=True)})


def readable_condition(condition: Condition, bindings: Bindings) -> Condition:
    written = tuple(dict.fromkeys(condition_variables(condition)))
    return fill_condition(condition, dict(zip(names(written), readable(written, bindings), strict=True)))


def named_after(row: Row, columns: Sequence[str]) -> Row:
    """The row with each blank named after the first column that it fills, or else numbered."""
    given: dict[str, Term] = {}
    for column, value in zip(columns, row, strict=True):
        if type(value) is Var:
            given.setdefault(value.name, Var(column))
    return fill(row, _spare_names(row, given, columns))


def named(pattern: Pattern) -> Pattern:
    """The pattern with a name that can be written for each blank or nameless variable."""
    if is_ground(pattern):
        return pattern
    kept: dict[str, Term] = {var.name: var for var in variables(pattern) if not var.nameless}
    return fill(pattern, _spare_names(pattern, kept, list(kept)))


def _spare_names(row: Row, given: dict[str, Term], taken: Sequence[str]) -> dict[str, Term]:
    spare = (Var(name) for number in count(1) if (name := f"v{number}") not in taken)
    for var in variables(row):
        if var.name not in given:
            given[var.name] = next(spare)
    return given
