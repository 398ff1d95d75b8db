"""The tokens of the language, and how words, numbers and groups are spelled so that they read back."""

from __future__ import annotations

import re
from unicodedata import combining

from ..._errors import InputError
from ..._language.functions import COMPARISONS
from ..._language.terms import MAX_WORD_BYTES, NUMBER_TEXT, Atom, Term, Var, read_atom, word
from ..escaping import escape, is_visible
from ..marks import FACT_MARKS, OPENING_QUOTES

SEPARATORS = frozenset({",", ";", "∧"})
ARROWS = frozenset({"->", "→", "<-", "=>"})
RESERVED = ARROWS | {*COMPARISONS, "@"}

NOT_PLAIN = RESERVED | FACT_MARKS
NOT_PLAIN_START = "?#" + OPENING_QUOTES
WORD_CHARACTER = r'[^\s(){},;"∧→]'
QUOTED = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
# An IRI in its angle brackets is one word, whatever punctuation it has.
_IRI = rf'<[A-Za-z][A-Za-z0-9+.-]*+:[^\s<>"{{}}]*+>(?=\.(?!\S)|(?!{WORD_CHARACTER}))'
# A word gives up its last character if that is a period before white space. A lone `"` is an unclosed quote.
TOKEN = re.compile(rf"#.*|{_IRI}|{WORD_CHARACTER}+(?:(?<!\.)|(?=\S))|{QUOTED}|\S")

_ONE_WORD = re.compile(rf"{WORD_CHARACTER}+(?<!\.)").fullmatch
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_EXACT_FLOATS = 2**53
_SHORT_DIGITS = 12


class Quoted(str):
    """A word that is to be printed in quotes."""


def read_token(token: str) -> Atom:
    """The value of a bare or quoted word."""
    if token[0] != '"':
        return read_atom(token)
    if "\\" not in token or len(token) > 12 * MAX_WORD_BYTES:
        return word(token[1:-1])
    import json

    try:
        return word(json.loads(token, strict=False))
    except ValueError:
        raise InputError(
            "this quoted word has an escape that JSON does not have", hint="write a backslash as \\\\"
        ) from None


def is_bare(text: str) -> bool:
    """Whether the text is one token that ends no sentence."""
    return _ONE_WORD(text) is not None and is_visible(text)


def quote(text: str) -> str:
    if text.isprintable():
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    pieces = ['"']
    for char in text:
        # An accent must not combine with the last letter of an escape.
        escapes = not is_visible(char) or (pieces[-1][0] == "\\" and combining(char))
        pieces.append(_ESCAPES.get(char) or (escape(char) if escapes else char))
    return "".join(pieces) + '"'


def word_text(text: str) -> str:
    if type(text) is Quoted:
        return quote(text)
    if text.isalpha():
        return text
    if is_bare(text) and not (text[0] in NOT_PLAIN_START or text in NOT_PLAIN or NUMBER_TEXT.fullmatch(text)):
        return text
    return quote(text)


def number_text(value: int | float) -> str:
    """A number's digits. A huge whole number that came from a short float, such as 1.5e30, stays short."""
    exact = repr(value)
    if abs(value) >= _EXACT_FLOATS and int(value).bit_length() <= 1024:
        try:
            short = repr(float(value))
        except OverflowError:
            return exact
        digits = short.partition("e")[0].replace(".", "").rstrip("0")
        if float(short) == value and len(digits.lstrip("-")) <= _SHORT_DIGITS and digits != exact.rstrip("0"):
            return short
    return exact


def variable_text(var: Var) -> str:
    if var.nameless:
        return "?"
    return "?" + (var.name if is_bare(var.name) else re.sub(r"\W", "_", var.name))


def term_text(term: Term) -> str:
    if isinstance(term, str):
        return word_text(term)
    if isinstance(term, tuple):
        return f"({' '.join(map(term_text, term))})"
    return variable_text(term) if isinstance(term, Var) else number_text(term)


def shown(text: str) -> str:
    """A piece of the user's input, short and harmless, for an error message."""
    text = text if len(text) <= 40 else text[:37] + "..."
    return f"`{text}`" if is_visible(text) else quote(text)
