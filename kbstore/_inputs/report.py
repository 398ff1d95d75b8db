"""What a load has to say besides its facts: counts, notices and the rows that it set aside."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

from .._errors import Error, InputError, Place

if TYPE_CHECKING:
    from .._syntax.souffle.declarations import Transfer

_MOST_NOTICES = 50


class Report:
    """`read` counts the rows and sentences taken, `skipped` the clauses left out, `rejected` the bad rows."""

    def __init__(self, spill_folder: str | None = None, *, replaces: bool = False) -> None:
        self.spill_folder = spill_folder
        """Where readers keep temporary files."""
        self.read = self.skipped = self.rejected = 0
        self.notices: list[str] = []
        self.outputs: list[Transfer] = []
        """What its Soufflé programs ask to have written."""
        self.unended: tuple[str, int] | None = None
        """The last input whose last line had no end, and the number of that line."""
        self._replaces = replaces
        self._rejects: TextIO | None = None

    def notice(self, text: str) -> None:
        if len(self.notices) < _MOST_NOTICES:
            self.notices.append(text)
        elif len(self.notices) == _MOST_NOTICES:
            self.notices.append("further notices are left out")

    def open_rejects(self, path: str, is_in_use: Callable[[os.stat_result], bool]) -> None:
        """Start the rejects file afresh, so that it never shows the rows of an earlier load."""
        try:
            if os.path.isfile(path) and is_in_use(os.stat(path)):
                raise InputError(
                    "the rejects file would overwrite an input of this load, or a file of an open store",
                    Place(path),
                    "give --rejects another name",
                )
            self._rejects = open(path, "w", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise _unwritable(path, error) from None

    def expect_whole(self, error: Error, name: str, line: int) -> None:
        """Before a broken row is set aside. If the input was cut off there, a replace would lose more."""
        if self._replaces and self.unended == (name, line):
            hint = "fetch or write the file again; if it is whole, end its last line"
            raise InputError(f"it seems to be cut off: {error.cause}", Place(name, line), hint) from None

    def bad_row(self, error: Error, name: str, line: int, row: str) -> None:
        """Set the row aside, or fail the load if there is no rejects file."""
        column = error.place.column if error.place else 0
        error.place = Place(name, line, column, row.partition("\n")[0])
        if self._rejects is None:
            error.hint = error.hint or "fix the row, or set bad rows aside with --rejects FILE"
            raise error from None
        if not self.rejected:
            self.notice(f"{error.place}: {error.cause}; bad rows are set aside in {self._rejects.name}")
        self.rejected += 1
        reason = " ".join(f"{Place(name, line)}: {error.cause}".split())
        try:
            self._rejects.write(reason + "\t" + row.replace("\n", "\n\t") + "\n")
        except OSError as failure:
            raise _unwritable(self._rejects.name, failure) from None

    def close_rejects(self) -> None:
        rejects, self._rejects = self._rejects, None
        if rejects is not None:
            try:
                rejects.close()
            except OSError as error:
                raise _unwritable(rejects.name, error) from None


def reason(error: Exception) -> str:
    """Another library's or the system's own words for a failure, on one line."""
    text = str(getattr(error, "strerror", None) or error) or type(error).__name__
    return "".join(char if char.isprintable() else " " for char in text[:300]).strip()


def cell_text(text: str) -> str:
    """A piece of input, short and safe to print."""
    return repr(text[:40]) + ("..." if len(text) > 40 else "")


def _unwritable(path: str, error: Exception) -> InputError:
    return InputError(f"cannot write the rejects file: {reason(error)}", Place(path))
