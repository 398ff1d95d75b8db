"""Rows of one store, in the tokens of another."""

from __future__ import annotations

from .._kernel import Rows
from .state import TERMS_AT_ONCE, State


def translated(source: State, target: State, rows: Rows, create: bool = False) -> Rows:
    """Without `create`, a term that the target lacks becomes 0."""
    step = min(32 * TERMS_AT_ONCE, source.budget.batch // 64 + 1)
    parts = (source.lexicon.terms(rows.slice(start, start + step)) for start in range(0, len(rows), step))
    return Rows.concat(
        [
            target.intern(rows.width, part) if create else target.lexicon.rows(rows.width, part, False)
            for part in parts
        ]
    )
