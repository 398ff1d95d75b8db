"""Words that were split or read otherwise than the writer meant, which only the tokens can show.

Each becomes a mark of its sentence, such as `comma 1,50`: its kind, and the text in doubt.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence, Set

from ..marks import OPENING_QUOTES
from .words import shown

COMMA, QUOTE, PREFIX = "comma", "quote", "prefix"

_AMOUNT = r"[-+]?[$€£¥]?[-+]?[0-9.]+"
_AFTER_COMMA = r"((?:,[0-9]+)+)[^\s,]*(?: (\S+))?"
# These are also apostrophes, or marks for inches, so one alone is ordinary.
_PAIRED = "'‘‚”"
_CLOSING = "'’‘”"
_HAS_QUOTE = re.compile(f"[{OPENING_QUOTES}]").search
_SHORTENED = "(?i)['‘](?:n['’]?|tis|twas|em|til|[0-9]0s)"


def comma_mark(clause: Sequence[object], line: str, offset: int) -> str | None:
    """If the comma at `offset`, which ends the clause, stands in the middle of a number."""
    before, after = clause[-1], re.compile(_AFTER_COMMA).match(line, offset)
    if not (after and isinstance(before, str) and re.fullmatch(_AMOUNT, before)):
        return None
    # As in `1 in 2,2 in 3`, where a second clause is like the first.
    return None if after[2] in clause else f"{COMMA} {before}{after[1]}"


def quote_mark(tokens: Sequence[str]) -> str | None:
    """If some text is in quotes other than the language's."""
    if not _HAS_QUOTE("".join(tokens)):
        return None
    for at, token in enumerate(tokens):
        if token and token[0] in OPENING_QUOTES and not re.fullmatch(_SHORTENED, token):
            rest = (each for each in (token[1:], *tokens[at + 1 :]) if each)
            is_quote = token[0] not in _PAIRED or any(each[-1] in _CLOSING for each in rest)
            return f"{QUOTE} {token}" if is_quote else None
    return None


def doubts_of_spelling(marks: Set[str]) -> Iterator[tuple[str, str]]:
    """Each with its kind, so that a large input has it said once."""
    for kind, _, text in sorted(mark.partition(" ") for mark in marks):
        if kind == COMMA:
            yield (
                kind,
                f"the comma in {shown(text)} ends a clause; write a number like 1234.5, "
                "quote the text, or put a space after the comma",
            )
        elif kind == QUOTE:
            yield kind, f'the {text[0]} in {shown(text)} is part of a word, and quotes nothing; write "..."'
        elif kind == PREFIX:
            name = text.partition(":")[0] + ":"
            yield (
                name,
                f"{shown(text)} is a plain word, since the store has no prefix {shown(name)}; "
                "declare it with `kb prefix`, or quote the word",
            )
