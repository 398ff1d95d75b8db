"""Rows of terms that outlive their session. A few stay in memory, and the rest go to a spill file."""

from __future__ import annotations

import marshal
from collections.abc import Iterator

from .._language.terms import Row, is_ground
from .._storage.spill import Spill

_KEPT_IN_MEMORY = 20_000


class Recorded:
    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self.count = 0
        self.batches: list[list[Row] | tuple[int, int]] = []

    def __iter__(self) -> Iterator[list[Row]]:
        return map(self.read, range(len(self.batches)))

    @property
    def is_in_memory(self) -> bool:
        return self.count <= _KEPT_IN_MEMORY

    def keep(self, rows: list[Row], may_be_open: bool = False) -> None:
        self.count += len(rows)
        if self.is_in_memory or (may_be_open and not all(map(is_ground, rows))):
            self.batches.append(rows)
        else:
            data = marshal.dumps(rows)
            self.batches.append((self._spill.write(data), len(data)))

    def read(self, position: int) -> list[Row]:
        kept = self.batches[position]
        return kept if isinstance(kept, list) else marshal.loads(self._spill.read(*kept))
