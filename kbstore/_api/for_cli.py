"""All that the `kb` command uses beyond the public interface. Nothing here is public."""

from __future__ import annotations

from collections.abc import Iterator

from .._language.sentences import is_automatic, patterns_read
from .._language.terms import Row, Term
from .._syntax import NATIVE, SENTENCE_FORMATS, Syntax
from .._syntax.escaping import without_controls
from .._syntax.formats import NEGATIONS
from .._syntax.native.words import ARROWS, QUOTED, SEPARATORS, TOKEN
from .answers import Answers
from .knowledge_base import KnowledgeBase
from .opening import open_store

__all__ = [
    "ARROWS",
    "NEGATIONS",
    "QUOTED",
    "SENTENCE_FORMATS",
    "SEPARATORS",
    "TOKEN",
    "Row",
    "Syntax",
    "Term",
    "answer_batches",
    "discard_if_unused",
    "is_automatic",
    "open_store",
    "reads_facts",
    "rule_lines",
    "syntax_of",
    "without_controls",
    "words_starting",
]


def answer_batches(answers: Answers) -> Iterator[list[Row]]:
    """The answers as tuples of terms, which are quicker to print than dicts."""
    return answers._batches()


def reads_facts(query: str) -> bool:
    """False for a query that only calculates, and so needs no store."""
    return any(True for _ in patterns_read(NATIVE.query(query)))


def syntax_of(kb: KnowledgeBase) -> Syntax:
    with kb._sessions.reading() as engine:
        return engine.state.syntax


def rule_lines(kb: KnowledgeBase, pattern: str | None, specialised: bool) -> Iterator[str]:
    """As `kb.rules`, but streamed."""
    return kb._rule_lines(pattern, specialised)


def words_starting(kb: KnowledgeBase, prefix: str, limit: int) -> list[str]:
    """Some stored words, for completion."""
    from .._admin import listing

    with kb._sessions.reading() as engine:
        return listing.words_starting(engine, prefix, limit)


def discard_if_unused(kb: KnowledgeBase) -> None:
    """Close the store, and remove its files if this process made them and they hold nothing."""
    kb._sessions.store.discard_if_unused()
