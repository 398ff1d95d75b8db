"""Terms: words, numbers, variables and groups. A fact is a group with no variable in it.

Every value is normalised (text in NFC, a whole number as an int), so `==` is the language's equality.
"""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from typing import TypeAlias
from unicodedata import normalize

from .._errors import InputError, LimitError

MAX_WORD_BYTES = 1 << 20
MAX_CLAUSE_WORDS = 1000
MAX_NESTING = 100
MAX_CONDITIONS = 256
MAX_BRACES = 20
MAX_DIGITS = 4000

_TOO_LARGE = 10**MAX_DIGITS
NUMBER_TEXT = re.compile(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?(e[+-]?[0-9]+)?")


class Var:
    """A variable, named without its `?`. A nameless one has a name that no user can write."""

    __slots__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name

    @classmethod
    def fresh(cls, number: int) -> Var:
        """The nameless variable with this number, which is unique within a sentence."""
        return cls(f" {number}")

    @property
    def nameless(self) -> bool:
        return self.name[0] == " "

    def __eq__(self, other: object) -> bool:
        return type(other) is Var and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return "?" if self.nameless else f"?{self.name}"


Atom: TypeAlias = str | int | float
Term: TypeAlias = "Atom | Var | tuple[Term, ...]"
Pattern: TypeAlias = "tuple[Term, ...]"
Fact: TypeAlias = Pattern
Row: TypeAlias = Pattern
"""The values of one answer."""
Bindings: TypeAlias = "Mapping[str, Term]"


def word(text: str) -> str:
    """The text in normal form, checked against the size limit."""
    size = len(text)
    if not text.isascii() and size <= 4 * MAX_WORD_BYTES:
        text = normalize("NFC", text)
        try:
            size = len(text.encode())
        except UnicodeEncodeError:
            raise InputError(f"{text[:40]!a} is not valid Unicode text") from None
    if size > MAX_WORD_BYTES:
        raise LimitError(f"a word is longer than the limit of 1 MiB: {text[:20]!r}...")
    return text


def number(value: int | float) -> int | float:
    """The number in normal form, checked against the limits."""
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InputError(f"{value} is not a finite number", hint="pass it as text")
        return int(value) if value.is_integer() else value
    if not -_TOO_LARGE < value < _TOO_LARGE:
        raise too_many_digits()
    return value


def read_number(text: str) -> int | float | None:
    """The number that the language reads in `text`, or None if it is a word."""
    found = NUMBER_TEXT.fullmatch(text)
    if found is None:
        return None
    if len(text) > MAX_DIGITS and sum(map(str.isdigit, text[: MAX_DIGITS + 5])) > MAX_DIGITS:
        raise too_many_digits()
    if found.lastindex is None:
        return int(text)
    value = float(text)
    return number(value) if math.isfinite(value) else None


def read_atom(text: str) -> Atom:
    """A number where the language would read one, else one word."""
    value = read_number(text)
    return word(text) if value is None else value


def from_python(value: object, depth: int = 0, with_variables: bool = False) -> Term:
    """A caller's text, number, date or nested tuple as a term. Nothing is parsed."""
    if type(value) is str and value.isascii() and len(value) <= MAX_WORD_BYTES:
        return value
    if isinstance(value, str):
        if is_rdflib_term(value):
            from .rdf_terms import from_rdflib

            return from_python(from_rdflib(value), depth)
        return word(value if type(value) is str else str.__str__(value))
    if isinstance(value, tuple):
        if depth > MAX_NESTING:
            raise too_deep()
        if len(value) > MAX_CLAUSE_WORDS:
            raise too_many_words()
        group = tuple(map(from_python, value, repeat(depth + 1), repeat(with_variables)))
        check_size(group)
        return group
    if not isinstance(value, bool):
        if isinstance(value, int | numbers.Integral):
            return number(int(value))
        if isinstance(value, float | numbers.Real):
            return number(float(value))
        if (term := _date_or_decimal(value)) is not None:
            return term
    from .. import grammars

    if isinstance(value, grammars.Var):
        if not with_variables:
            raise InputError(f"{value!r} stands where a value belongs", hint="use it in a rule or a query")
        return Var(word(value.name)) if value.name else Var.fresh(0)
    raise InputError(
        f"a value of type {type(value).__name__} cannot be part of a fact",
        hint="use str, int, float, Decimal, date, datetime, or tuples of them",
    )


def is_rdflib_term(value: str) -> bool:
    rdflib = sys.modules.get("rdflib")
    return rdflib is not None and isinstance(value, rdflib.term.Identifier)


def _date_or_decimal(value: object) -> Atom | None:
    from datetime import date, time
    from decimal import Decimal

    if isinstance(value, date | time):
        # pandas's NaT is a datetime too.
        return value.isoformat() if value == value else None
    if not isinstance(value, Decimal):
        return None
    if value.is_finite() and value == value.to_integral_value() and abs(value.adjusted()) <= 2 * MAX_DIGITS:
        return read_atom(format(value.to_integral_value(), "f"))
    return number(math.nan if value.is_nan() else float(value))


def clause(members: Pattern) -> Pattern:
    """The clause in normal form, checked against the limits. A clause that is one group is that group."""
    while len(members) == 1 and isinstance(members[0], tuple):
        members = members[0]
    if not members:
        raise InputError("a fact needs at least one word")
    check_size(members)
    return members


def check_size(group: Pattern) -> None:
    """Refuse a group that has too many words in all, or too many levels inside it."""
    if len(group) <= MAX_CLAUSE_WORDS and tuple not in map(type, group):
        return
    words, level = 0, [group]
    for _ in range(MAX_NESTING + 1):
        inner = [member for outer in level for member in outer if type(member) is tuple and member]
        words += sum(map(len, level)) - len(inner)
        if words + len(inner) > MAX_CLAUSE_WORDS:
            raise too_many_words()
        if not inner:
            return
        level = inner
    raise too_deep()


def variables(term: Term) -> Iterator[Var]:
    """Each occurrence of a variable, in reading order."""
    if isinstance(term, Var):
        yield term
    elif isinstance(term, tuple):
        for member in term:
            if isinstance(member, Var):
                yield member
            elif isinstance(member, tuple):
                yield from variables(member)


def names(found: Iterable[Var]) -> list[str]:
    """The distinct names, in order of first appearance."""
    return list(dict.fromkeys([var.name for var in found]))


def is_ground(term: Term) -> bool:
    return next(variables(term), None) is None


def substitute(term: Term, bindings: Bindings) -> Term:
    """Fill in the variables that `bindings` has, by name."""
    if isinstance(term, Var):
        return bindings.get(term.name, term)
    return fill(term, bindings) if isinstance(term, tuple) else term


def fill(pattern: Pattern, bindings: Bindings) -> Pattern:
    return tuple(
        [
            bindings.get(member.name, member)
            if type(member) is Var
            else fill(member, bindings)
            if type(member) is tuple
            else member
            for member in pattern
        ]
    )


def brief(value: Term) -> str:
    """A value for an error message: text in quotes, and nothing very long."""
    shown = f"({' '.join(map(brief, value))})" if isinstance(value, tuple) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def too_deep() -> LimitError:
    return LimitError(f"groups nest deeper than the limit of {MAX_NESTING} levels")


def too_many_braces() -> LimitError:
    return LimitError(f"braces nest deeper than the limit of {MAX_BRACES} levels")


def too_many_words() -> LimitError:
    return LimitError(f"a clause has more than the limit of {MAX_CLAUSE_WORDS:,} words")


def too_many_conditions() -> LimitError:
    return LimitError(f"there are more than the limit of {MAX_CONDITIONS} conditions")


def too_many_digits() -> LimitError:
    return LimitError(f"a number has more than the limit of {MAX_DIGITS:,} digits")
