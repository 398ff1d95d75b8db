"""Users' words, made unable to drive a terminal or to break a line."""

from __future__ import annotations


def inert(text: str) -> str:
    """The text with JSON's escape for each character that does not print."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or char in "\u200c\u200d" else _escape(char) for char in text)


def _escape(char: str) -> str:
    units = char.encode("utf-16-be", "surrogatepass").hex()
    return "".join("\\u" + units[start : start + 4] for start in range(0, len(units), 4))
