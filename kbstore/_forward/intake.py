"""Facts on their way into a store in bulk: first their words get tokens, and then they are sorted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._kernel import Cells, Queues, Rows
from .._language.terms import Pattern, Var
from .._schema.bulk_words import BulkWords
from .._schema.relation import natural
from .._schema.state import State
from .._storage.spill import Spill


class _Projection(NamedTuple):
    """How a row becomes a fact followed by its source. An empty cell in one of `holes` skips the row."""

    operands: tuple[int, ...]
    constants: tuple[int, ...]
    holes: tuple[int, ...]


class Intake:
    def __init__(self, state: State, spill: Spill) -> None:
        self._state = state
        self._words: BulkWords[list[_Projection] | int] = BulkWords(state)
        self._facts = Queues(spill)
        self._count = 0

    def add_facts(self, cells: Cells, source: int) -> None:
        self._add(cells, source)

    def add_table(self, clauses: Iterable[Pattern], cells: Cells, source: int) -> None:
        """Each flat clause for each row. The variable named i stands for column i."""
        made = []
        for pattern in clauses:
            fixed = self._state.intern_terms([0 if isinstance(member, Var) else member for member in pattern])
            operands = [int(m.name) if isinstance(m, Var) else ~at for at, m in enumerate(pattern)]
            holes = [each for each in operands if each >= 0 and cells.count_filled((each,)) < len(cells)]
            made.append(_Projection((*operands, ~len(pattern)), (*fixed, source), tuple(holes)))
        self._add(cells, made)

    def add_tokens(self, facts: Rows, source: int) -> None:
        self._put(facts.project((*natural(facts.width), -1), (source,)))

    def finish(self) -> int:
        """Give the last words their tokens. Says how many facts have come, with repeats."""
        self._resolve()
        return self._count

    def sorted_facts(self) -> Iterator[tuple[Rows, int]]:
        """Batches of facts, each with its source. Those of one length and source come in rising order."""
        while self._facts:
            rows = self._facts.take()
            for (source,), alike in rows.groups((rows.width - 1,)):
                yield alike.project(natural(rows.width - 1)), source

    def _add(self, cells: Cells, label: list[_Projection] | int) -> None:
        if len(cells):
            self._words.add(cells, label)
        if self._words.is_full:
            self._resolve()

    def _resolve(self) -> None:
        words, self._words = self._words, BulkWords(self._state)
        for rows, label in words.resolved():
            if isinstance(label, int):
                self.add_tokens(rows, label)
                continue
            for operands, constants, holes in label:
                filled = rows
                for column in holes:
                    filled = filled.select((column, -1), (0,), False)
                self._put(filled.project(operands, constants))

    def _put(self, rows: Rows) -> None:
        self._count += len(rows)
        self._facts.put(rows)
        self._state.flush_if_full()
