"""The progress bar of `kb load`: one line of a terminal, wiped when the load ends."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from ._terminal import counted, size_text, to_stderr

_SECONDS_BETWEEN_DRAWS = 0.1
_BAR_WIDTH = 24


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


class _Bar:
    def __init__(self) -> None:
        self.started = self.due = monotonic()
        self.length = 0

    def update(self, done: int, total: int | None, facts: int) -> None:
        now = monotonic()
        if now < self.due:
            return
        self.due = now + _SECONDS_BETWEEN_DRAWS
        text = f"{size_text(done)} read, {counted(facts, 'fact')}, {now - self.started:.0f} s"
        if total:
            share = min(done / total, 1)
            text = f"[{'#' * int(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {int(share * 100):3}%  {text}"
            text += ", deriving" if share == 1 else ""
        self.draw(text[: _terminal_width() - 1])

    def draw(self, text: str) -> None:
        to_stderr(f"\r{text:{self.length}}\r" if self.length else f"{text}\r")
        self.length = len(text)


def _terminal_width() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:
        return 80
