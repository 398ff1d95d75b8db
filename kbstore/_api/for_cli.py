"""All that the `kb` command uses beyond the public interface. Nothing here is public."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import IO, Any

from .._language.sentences import is_automatic, patterns_read
from .._language.terms import Row, Term
from .._rule_sets import RULE_SETS
from .._schema.state import FORMAT_VERSION
from .._syntax import NATIVE, SENTENCE_FORMATS, Syntax
from .._syntax.escaping import without_controls
from .._syntax.formats import NEGATIONS
from .._syntax.native.words import ARROWS, QUOTED, SEPARATORS, TOKEN
from .answers import Answers
from .changes import Changes
from .knowledge_base import KnowledgeBase
from .opening import open_store

__all__ = [
    "ARROWS",
    "FORMAT_VERSION",
    "NEGATIONS",
    "QUOTED",
    "RULE_SETS",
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
    "retract_together",
    "rule_lines",
    "syntax_of",
    "without_controls",
    "words_starting",
    "write_parquet",
]


def answer_batches(answers: Answers) -> Iterator[list[Row]]:
    """The answers as tuples of terms, which are quicker to print than dicts."""
    return answers._batches()


def write_parquet(answers: Answers, file: IO[bytes]) -> int:
    """It streams, and says how many rows there were."""
    from .frames import library, reader_of

    parquet, count = library("pyarrow.parquet"), 0
    reader = reader_of(answers.columns, answers._syntax, answers._chunks)
    with parquet.ParquetWriter(file, reader.schema) as writer:
        for batch in reader:
            writer.write_batch(batch)
            count += len(batch)
    return count


def retract_together(
    kb: KnowledgeBase, steps: Sequence[dict[str, Any]], diff: list[str] | None, dry_run: bool
) -> list[Changes]:
    """Several calls of `retract`, as one transaction. The last of the results has the diff of them all."""
    from .diffing import diffing

    with (
        kb._sessions.transaction(not dry_run) as session,
        nullcontext(Changes()) if diff is None else diffing(session.engine, diff) as total,
    ):
        results = [kb.retract(**step) for step in steps]
    return [*results, total]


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
