"""What a consultation shows to its caller: each question, and the outcome."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._errors import Error, InputError
from .._language.sentences import Match
from .._language.terms import (
    Fact,
    Pattern,
    Term,
    Var,
    clause,
    fill,
    from_python,
    is_ground,
    names,
    number,
    read_atom,
    variables,
)
from .._syntax import NATIVE, Syntax

_WORDS = {"y": True, "yes": True, "n": False, "no": False, "stop": None}
_CERTAINTY = re.compile(r"(?i)(.*\s|y|yes|n|no)@\s*([0-9]+(?:\.[0-9]*)?|\.[0-9]+)")


class Uncertain(NamedTuple):
    reply: bool | list[dict[str, Term]]
    certainty: float


class Adviser(Protocol):
    """The running consultation, as a question sees it."""

    def why(self) -> str: ...
    def where(self) -> str: ...
    def browse(self, query: str) -> str: ...


class Question:
    """Something that no fact or rule settles. `text` says what, and `variables` names its unknowns.

    The callback returns True, False, or None to stop. Where there are unknowns, it returns False, None, or
    values: a dict by name, a number or tuple for a lone unknown, or a list of values for several facts.
    A str is taken as a line that a user typed, and goes through `read`.
    """

    def __init__(self, pattern: Pattern, syntax: Syntax, adviser: Adviser) -> None:
        self.text = syntax.fact_text(pattern)
        self.variables = tuple(names(variables(pattern)))
        self._pattern = pattern
        self._syntax = syntax
        self._adviser: Adviser | None = adviser

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Question {self.text}>"

    def why(self) -> str:
        """The chain of rules behind the question, innermost first."""
        return self._running().why()

    def where(self) -> str:
        """What is known so far: the replies, and what follows from them."""
        return self._running().where()

    def browse(self, query: str = "") -> str:
        """A query's answers as things stand; with no query, the rules in play and the facts they met."""
        return self._running().browse(query)

    def read(self, line: str) -> bool | list[dict[str, Term]] | Uncertain | None:
        """A typed line as a reply: `y`, `n`, `stop`, or a value for each unknown. Commas separate several.

        It may end in a certainty, as in `y @ 0.8`.
        """
        found = _CERTAINTY.fullmatch(line := line.strip())
        if found is None:
            return self._read_certain(line)
        if (certainty := float(found[2])) > 1:
            raise InputError(
                "a certainty is a number from 0 to 1", hint="put a value with `@` in double quotes"
            )
        reply = self._read_certain(found[1].strip())
        return reply if reply is None else Uncertain(reply, number(certainty))

    def _read_certain(self, line: str) -> bool | list[dict[str, Term]] | None:
        if line.lower() in _WORDS:
            if self.variables and _WORDS[line.lower()]:
                raise self._needs_values()
            return _WORDS[line.lower()]
        if not self.variables:
            raise InputError(f"{line!r} is not a reply to `{self.text}`", hint="reply y, n or stop")
        replies = [dict(zip(self.variables, row, strict=True)) for row in self._read_values(line)]
        self._facts(replies)
        return replies

    def _read_values(self, line: str) -> list[Pattern]:
        pieces = [piece.strip() for piece in line.split(",")]
        if not all(pieces) and '"' not in line:
            raise self._needs_values()
        if len(self.variables) == 1 and not any(mark in line for mark in '"()'):
            return [(read_atom(piece),) for piece in pieces]
        try:
            # In a group, commas are mere separators, a lone group stays one, and a keyword is a value.
            parts = NATIVE.query(f"values({line})", "<reply>")
        except Error as error:
            raise InputError(error.cause, hint="put a value with punctuation in double quotes") from None
        values, width = parts[0].pattern[1:] if isinstance(parts[0], Match) else (), len(self.variables)
        if len(parts) > 1 or not values or len(values) % width or not is_ground(values):
            raise self._needs_values()
        return [values[start : start + width] for start in range(0, len(values), width)]

    def _facts(self, reply: object) -> list[Fact]:
        """The facts that a reply tells: none for a no."""
        if isinstance(reply, bool):
            if reply and self.variables:
                raise self._needs_values()
            return [self._pattern] if reply else []
        if not self.variables:
            raise InputError(f"{reply!r} is not a reply to `{self.text}`", hint="return True, False or None")
        return [self._fact(each) for each in (reply if isinstance(reply, list) else [reply])]

    def _fact(self, values: object) -> Fact:
        given = values if isinstance(values, Mapping) else {self.variables[0]: values}
        if set(given) != set(self.variables):
            raise self._needs_values()
        fact = clause(fill(self._pattern, {name: from_python(value) for name, value in given.items()}))
        try:
            self._syntax.check(fact)
        except Error as error:
            raise InputError(error.cause, hint=error.hint) from None
        return fact

    def _needs_values(self) -> InputError:
        wanted = " and ".join(str(Var(name)) for name in self.variables)
        return InputError(
            f"`{self.text}` needs one value for {'each of ' * (len(self.variables) > 1)}{wanted}",
            hint="give the values in that order, or reply n if there are none",
        )

    def _running(self) -> Adviser:
        if self._adviser is None:
            raise InputError("this question has been answered", hint="use it inside the callback")
        return self._adviser


@dataclass(frozen=True)
class Consultation:
    """The outcome of a consultation. It is true if it concluded anything, and `str()` lists the conclusions.

    `conclusions` has, as text, the goal with each answer filled in; with no goal, what the asking rules
    and the replies led to. `answers` has the goal's answers as dicts, `told` the facts that the replies gave,
    and `stopped` says whether the user stopped early. `certainties` has one for each fact in `told`.
    """

    conclusions: tuple[str, ...]
    answers: tuple[dict[str, object], ...]
    told: tuple[Fact, ...]
    stopped: bool
    certainties: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.conclusions)

    def __str__(self) -> str:
        return "\n".join(self.conclusions)
