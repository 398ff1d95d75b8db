"""The progress of a load or an upgrade: one line of a terminal, wiped at the end."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from ._terminal import counted, note, size_text, to_stderr

_SECONDS_BETWEEN_DRAWS = 0.1
_BAR_WIDTH = 24
_FACTS_FOR_LINES = 100_000


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int | None, int], None] | None]:
    """A callback for the library's `load`, or None if stderr is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    bar = _Bar()
    try:
        yield bar.update
    finally:
        bar.draw("")


@contextmanager
def upgrade_progress(db: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that says that an upgrade has begun. Off a terminal, it gives a line for each tenth."""
    bar, shown = _Bar(), -1

    def update(done: int, total: int) -> None:
        nonlocal shown
        if shown < 0:
            shown = 0
            note(f"upgrading {db} to this version's format, which derives its {counted(total, 'fact')} again")
        if sys.stderr.isatty():
            if bar.is_due():
                bar.draw(f"{_filled(done, total)}  {counted(done, 'fact')}")
        elif total >= _FACTS_FOR_LINES and shown < (tenths := min(10 * done // total, 10)):
            shown = tenths
            note(f"upgrading {db}: {10 * tenths}%")

    try:
        yield update
    finally:
        if bar.length:
            bar.draw("")


def _filled(done: int, total: int) -> str:
    share = min(done / max(total, 1), 1)
    return f"[{'#' * int(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {int(share * 100):3}%"


class _Bar:
    def __init__(self) -> None:
        self.started = self.due = monotonic()
        self.length = 0

    def is_due(self) -> bool:
        now = monotonic()
        if now < self.due:
            return False
        self.due = now + _SECONDS_BETWEEN_DRAWS
        return True

    def update(self, done: int, total: int | None, facts: int) -> None:
        if self.is_due():
            text = f"{size_text(done)} read, {counted(facts, 'fact')}, {monotonic() - self.started:.0f} s"
            self.draw(f"{_filled(done, total)}  {text}{', deriving' * (done >= total)}" if total else text)

    def draw(self, text: str) -> None:
        text = text[: _terminal_width() - 1]
        to_stderr(f"\r{text:{self.length}}\r" if self.length else f"{text}\r")
        self.length = len(text)


def _terminal_width() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:
        return 80
