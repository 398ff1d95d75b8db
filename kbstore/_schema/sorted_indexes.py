"""Sorted indexes: the facts of one pattern, in the order of the values at one place.

A row has the values that the index is `on`, the key of the sorted value (see `_kernel/words/order.pxi`), that
value, and the fact's other variables. Tables are read in one direction only, so there is one for each.
"""

from __future__ import annotations

from typing import NamedTuple

from .._kernel import KEY_WIDTH, Lexicon, Rows, Table, keyed


class IndexedPattern(NamedTuple):
    """`words` has the token at each place of the pattern, or 0 for a variable. The others are places."""

    words: tuple[int, ...]
    on: tuple[int, ...]
    column: int

    @property
    def fixed(self) -> list[int]:
        return [at for at, token in enumerate(self.words) if token]

    @property
    def after_key(self) -> list[int]:
        others = [
            at for at, token in enumerate(self.words) if not token and at not in (*self.on, self.column)
        ]
        return [self.column, *others]

    @property
    def width(self) -> int:
        return len(self.on) + KEY_WIDTH + len(self.after_key)


class SortedIndex:
    def __init__(self, pattern: IndexedPattern, lexicon: Lexicon, tables: list[Table]) -> None:
        """`tables` has the ascending one and the descending one."""
        self.pattern, self._lexicon, self.tables = pattern, lexicon, tables
        self._fits = tuple([operand for at in pattern.fixed for operand in (at, ~at)])
        self._columns = (
            *[KEY_WIDTH + at for at in pattern.on],
            *range(KEY_WIDTH),
            *[KEY_WIDTH + at for at in pattern.after_key],
        )

    def rows_of(self, facts: Rows, descending: bool) -> Rows:
        fitting = facts.select(self._fits, self.pattern.words)
        return keyed(self._lexicon, fitting, self.pattern.column, descending).project(self._columns)

    def change(self, facts: Rows, adding: bool) -> None:
        for descending, table in zip((False, True), self.tables, strict=True):
            (table.add if adding else table.remove)(self.rows_of(facts, descending))
