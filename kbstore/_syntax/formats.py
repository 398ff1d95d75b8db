"""Choosing a front end. Each is imported only when it is chosen."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from .._errors import InputError
from .._sentences import Sentence
from .native import Syntax

SENTENCE_FORMATS = ("kb", "holmes", "datalog", "sexp")


def read_sentences(
    lines: Iterable[str],
    origin: str,
    syntax: Syntax,
    *,
    format: str | None,
    negation: str = "omission",
    notice: Callable[[str], None],
    bulk: bool = False,
) -> Iterator[Sentence]:
    return syntax.sentences(lines, origin, bulk=bulk)


def load_grammar(grammar: object) -> Syntax:
    raise InputError("grammars cannot be loaded yet")


def stored_grammar(identity: str) -> Syntax:
    return load_grammar(identity)
