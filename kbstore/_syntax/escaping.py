"""Escaping users' words, so that they cannot control a terminal or break a line. The escapes are JSON's."""

from __future__ import annotations

import re

_JOINERS = "\u200c\u200d"  # invisible, but part of ordinary spelling in several scripts
# Controls other than tab and newline, and the marks that break lines or turn the direction of text.
_CONTROLS = "[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]"


def is_visible(text: str) -> bool:
    """Whether the text can go to a terminal as it is: no control, direction or unassigned characters."""
    return text.isprintable() or all(char.isprintable() or char in _JOINERS for char in text)


def escape(char: str) -> str:
    units = char.encode("utf-16-be", "surrogatepass").hex()
    return "".join(f"\\u{units[start : start + 4]}" for start in range(0, len(units), 4))


def escaped(line: str) -> str:
    """One line for people to read, in which every character that does not print is escaped."""
    return (
        line if line.isprintable() else "".join(char if is_visible(char) else escape(char) for char in line)
    )


def without_controls(text: str) -> str:
    """Lines of data, with only those characters escaped that could do harm."""
    if text.replace("\n", "").isprintable():
        return text
    return re.sub(_CONTROLS, lambda found: escape(found[0]), text)
