"""Printing a row in a PEG's notation.

A row's frame (see `rows.py`) has lost its optional white space. So the grammar is matched against the
frame, to find where spaces are needed and where they are allowed.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

from parsimonious.expressions import Literal, Lookahead, OneOf, Quantifier, Regex

from ..._language.terms import Atom, Pattern, Term, Var, read_number
from ..native.words import number_text, term_text, variable_text
from .grammar import PegGrammar, Production
from .rows import SLOT, RowReader, mark, split_row, unmark

# Pieces of text, with None where the grammar allows a space and does not need one.
Pieces: TypeAlias = tuple[str | None, ...]
# For each place in the frame where a match can end, one way to write it.
Ways: TypeAlias = dict[int, Pieces]

_PADDINGS = sorted(product(("", " ", "\t"), repeat=2), key=lambda pair: len("".join(pair)))
_MOST_DECIMALS = 20


class _ValueText(str):
    """The piece that spells a value."""


class TextLayout:
    """Lays out one row. `done` holds what each subtree looks like under each production."""

    def __init__(self, reader: RowReader, row: Pattern, done: dict[tuple[int, int], Pieces | None]) -> None:
        self.reader, self.done = reader, done
        self.grammar: PegGrammar = reader.grammar
        self.frame, values = split_row(row) or ([" "], ())  # no grammar matches this frame
        self.values = dict(
            zip([at for at, each in enumerate(self.frame) if each == SLOT], values, strict=True)
        )
        self.known: dict[tuple[int, int], Ways] = {}

    def whole(self, production: Production) -> Pieces | None:
        return self._inside(production, 0).get(len(self.frame))

    def _ways(self, production: Production, at: int) -> Ways:
        key = id(production), at
        if key not in self.known:
            self.known[key] = {}
            if id(production) in self.reader.slots:
                pieces = self._value(production, at) if at in self.values else None
                self.known[key] = {} if pieces is None else {at + 1: pieces}
            elif id(production) in self.grammar.blanks and id(production) in self.grammar.optional:
                self.known[key] = {at: (None,) if self._matches(production, " ") else ()}
            else:
                self.known[key] = self._inside(production, at)
        return self.known[key]

    def _inside(self, production: Production, at: int) -> Ways:
        if isinstance(production, Literal):
            pieces = list(map(mark, production.literal.split()))
            end = at + len(pieces)
            return {end: (production.literal,)} if self.frame[at:end] == pieces else {}
        if isinstance(production, Regex):
            return self._fixed_text(production, at)
        if isinstance(production, Lookahead):
            return {at: ()}
        if isinstance(production, Quantifier):
            return self._repeats(production, at)
        ways: Ways = {}
        if isinstance(production, OneOf):
            for member in production.members:
                ways = self._ways(member, at) | ways
            return ways
        ways[at] = ()
        for member in production.members:
            ways = self._then(ways, member)
        return ways

    def _then(self, ways: Ways, member: Production) -> Ways:
        longer: Ways = {}
        for at, before in ways.items():
            for end, after in self._ways(member, at).items():
                longer.setdefault(end, before + after)
        return longer

    def _repeats(self, production: Production, at: int) -> Ways:
        ways: Ways = {}
        last: Ways = {at: ()}
        times = 0
        while last and times <= production.max:
            if times >= min(production.min, len(self.frame) + _MOST_DECIMALS):
                last = {end: pieces for end, pieces in last.items() if end not in ways}
                ways |= last
            last, times = self._then(last, production.members[0]), times + 1
        return self._fixed_text(production, at) | ways if production.max > 1 else ways

    def _fixed_text(self, production: Production, at: int) -> Ways:
        """The runs of fixed words from here that the production matches as one piece."""
        ways: Ways = {}
        for end in range(at, len(self.frame) + 1):
            words = list(map(unmark, self.frame[at:end]))
            pieces = self._padded(production, " ".join(words))
            if pieces is None and len(words) > 1:
                pieces = self._padded(production, "\t".join(words))
            if pieces is not None:
                ways[end] = pieces
            if end in self.values:
                break
        return ways

    def _padded(self, production: Production, text: str) -> Pieces | None:
        for before, after in _PADDINGS:
            if self._matches(production, before + text + after):
                roomy = not before + after and self._matches(production, f" {text} ")
                takes_any = roomy and self._matches(production, text + text + "x")
                return (None, text, None) if roomy and not takes_any else (before + text + after,)
        return None

    def _matches(self, production: Production, text: str) -> bool:
        # What follows is not known, and a space will satisfy most look-aheads.
        return self.reader.reach(production, text) == len(text) or (
            self.reader.reach(production, text + " ") == len(text)
        )

    def _value(self, production: Production, at: int) -> Pieces | None:
        value = self.values[at]
        if isinstance(value, Var) and production is self.grammar.variable:
            return (_ValueText(variable_text(value)),)
        if production is self.grammar.variable:
            return None
        if isinstance(value, tuple):
            key = id(production), id(value)
            if key not in self.done:
                self.done[key] = TextLayout(self.reader, value, self.done).whole(production)
            if self.done[key] is not None:
                return self.done[key]
        elif not isinstance(value, Var):
            for spelling in spellings(value):
                pieces = self._padded(production, spelling)
                if pieces is not None:
                    return tuple([_ValueText(each) if each == spelling else each for each in pieces])
        return self._inside(production, at).get(at + 1)  # `v_term = v_sum / v_atom` only passes its value on


def spellings(value: Atom) -> Iterator[str]:
    """The ways to write a value. The number 1 may have been read from `1.0`, and the grammar may insist."""
    if isinstance(value, str):
        yield value
        return
    yield (usual := number_text(value))
    if "e" in usual:
        mantissa, _, power = usual.partition("e")
        whole, _, fraction = mantissa.partition(".")
        yield f"{whole}{fraction}e{int(power) - len(fraction)}"
    yield repr(value)
    if abs(value) < 1e300:
        for style, decimals in product("fe", range(_MOST_DECIMALS)):
            text = f"{value:.{decimals}{style}}"
            tight = text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
            yield from (each for each in dict.fromkeys((text, tight)) if read_number(each) == value)


def shape(row: Pattern, leaves: list[Term]) -> Pattern:
    """The row's frames alone. Its other words and its variables are added to `leaves`, in reading order."""
    members: list[Term] = []
    for at, member in enumerate(row):
        if isinstance(member, tuple):
            members.append(shape(member, leaves))
        elif at == min(1, len(row) - 1):
            members.append(member)
        else:
            members.append(SLOT)
            leaves.append(member)
    return tuple(members)


def refill(pieces: Pieces, leaves: list[Term]) -> Pieces:
    """The layout of one row, with the leaves of another of the same shape."""
    words = (each if isinstance(each, str) else term_text(each) for each in leaves)
    return tuple([next(words, "") if type(piece) is _ValueText else piece for piece in pieces])


def texts(pieces: Pieces) -> Iterator[str]:
    """The pieces joined: spaced as people write, then with every space allowed, then with none."""
    yield _spaced(pieces).strip(" ")
    yield "".join([" " if piece is None else piece for piece in pieces]).strip(" ")
    yield "".join(filter(None, pieces))


def _spaced(pieces: Pieces) -> str:
    text, gap = [" "], False
    for piece in pieces:
        if piece:
            last, first = text[-1][-1], piece[0]
            tight = last in "([{ \t" or first in ")]},;:. \t" or (first == "(" and last.isalnum())
            text.append(" " + piece if gap and not tight else piece)
        gap = piece is None or (gap and not piece)
    return "".join(text)


def rough_text(term: Term) -> str:
    """A term that the grammar cannot write, for a message: its frames filled in."""
    if not isinstance(term, tuple):
        return term if isinstance(term, str) and term else term_text(term)
    parts = split_row(term)
    if parts is None:
        return " ".join(map(term_text, term))
    values = iter(parts[1])
    return " ".join([rough_text(next(values)) if each == SLOT else unmark(each) for each in parts[0]])
