"""All output passes through here, so that no word of a user's can drive a terminal."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from typing import TextIO

import click

from kbstore._api.for_cli import without_controls


def write(text: str) -> None:
    """Write data to stdout."""
    sys.stdout.write(without_controls(text) if sys.stdout.isatty() else text)


def show(text: str) -> None:
    """Write lines for people to stdout. They are made harmless even in a pipe, which may end at a pager."""
    sys.stdout.write(without_controls(text) + "\n")


def show_json(value: object) -> None:
    show(json_text(value))


def json_text(value: object) -> str:
    import json

    return without_controls(json.dumps(value, ensure_ascii=False))


def note(text: str) -> None:
    """Write lines to stderr. Nobody listening there is no reason to fail."""
    to_stderr(without_controls(text) + "\n")


def complain(text: str) -> None:
    to_stderr(f"{styled('error:', sys.stderr, 'red')} {without_controls(text)}\n")


def to_stderr(text: str) -> None:
    with suppress(OSError):
        sys.stdout.flush()  # keeps the order where both go to one place
    with suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


def is_capable(stream: TextIO) -> bool:
    """Whether the stream is a terminal that knows escape sequences."""
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def styled(text: str, stream: TextIO, colour: str | None = None) -> str:
    if os.environ.get("NO_COLOR") or not is_capable(stream):
        return text
    return click.style(text, fg=colour, bold=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.{0 if unit == 'bytes' else 1}f} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


def read_line(prompt: str) -> str | None:
    """The next line of stdin, or None at its end. The prompt stays out of a stdout that is kept as data."""
    if sys.stdin.isatty() and sys.stdout.isatty():
        try:
            return input(without_controls(prompt))
        except EOFError:
            note("")
            return None
    to_stderr(without_controls(prompt))
    line = sys.stdin.readline()
    if prompt and not (line and sys.stdin.isatty()):
        note(line.strip())  # as a terminal would have shown it
    return line.rstrip("\r\n").removeprefix("\ufeff") if line else None
