"""The exceptions. Each gives its cause and, if it can, a place in the input and a hint on what to do."""

from __future__ import annotations

from typing import NamedTuple, Self

_EXCERPT_WIDTH = 120


class Place(NamedTuple):
    """A position in some input. Lines and columns count from 1, and 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return ":".join([self.file, *(str(number) for number in (self.line, self.column) if number)])


class Error(Exception):
    """Any failure of kbstore. The call that raised it has changed nothing.

    `cause` says why, `place` says where (or is None), and `hint` says what to do (or is empty).
    """

    def __init__(self, cause: str, place: Place | None = None, hint: str = "") -> None:
        super().__init__(cause, place, hint)
        self.cause = cause
        self.place = place
        self.hint = hint

    def _at(self, place: Place | None) -> Self:
        """Give the error a place, unless it has one."""
        if self.place is None:
            self.place = place
        return self

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}" if self.place else self.cause]
        if self.place and self.place.text:
            lines += _excerpt(self.place)
        if self.hint:
            lines.append(f"hint: {self.hint}")
        return "\n".join(lines)


class InputError(Error):
    """A sentence, file, row, grammar or argument cannot be read."""


class RuleError(Error):
    """A rule or query is refused, or fails on the values that it meets."""


class LimitError(Error):
    """A size limit is passed, or rules run on without end."""


class StoreError(Error):
    """The store's file cannot be opened, read or written."""


CALCULATION_FAILURES = (InputError, LimitError, RuleError)
"""The errors that a calculation on bad values can raise, as opposed to those of a failing store."""


class Unfinished(LimitError):
    """The guard has stopped rules that may have no end."""


class ConstraintError(RuleError):
    """A commit is refused, because a constraint has a match after it.

    `rule` is the constraint's name, and `matches` has up to ten matches, each a dict of its variables'
    values.
    """

    rule: str
    matches: list[dict[str, object]]


class MissingFunction(RuleError):
    """A rule calls a function of the application's that this process lacks. It is no fault of any values."""


class Damage(StoreError):
    """What was read from the store cannot be right."""


class Unpicklable(StoreError, TypeError):
    """It is also the error that `pickle` itself would raise."""


class ChangesLost(StoreError):
    """Changes that were on their way to a spill file are gone, so that no savepoint can undo them."""


def damaged(what: str) -> Damage:
    return Damage(
        f"the store is damaged: {what}",
        hint="run `kb check`, which says whether to repair it or restore a backup",
    )


def blamed(error: Error, rule: str) -> Error:
    """The error of a calculation, reworded to name the rule that it happened in."""
    kind = LimitError if isinstance(error, LimitError) else RuleError
    return reworded(error, kind, f"rule {rule} failed: {error.cause}")


def reworded(error: Error, kind: type[Error], cause: str) -> Error:
    """It keeps the exception of an application's function that lies behind it."""
    new = kind(cause, error.place, error.hint)
    new.__cause__ = error.__cause__
    return new


def _excerpt(place: Place) -> list[str]:
    start = max(0, place.column - _EXCERPT_WIDTH // 2) if len(place.text) > _EXCERPT_WIDTH else 0
    window = place.text[start : start + _EXCERPT_WIDTH].rstrip()
    shown = "  " + "".join(char if char.isprintable() else " " for char in window)
    return [shown, " " * (place.column - start + 1) + "^"] if place.column else [shown]
