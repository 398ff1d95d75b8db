"""The memory budget, and the temporary space that takes what does not fit.

Spill files have no name from the start, so the system reclaims them however the process ends.
"""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from heapq import heappop, heappush
from typing import NamedTuple

from .._errors import InputError
from .._kernel import Pages, Rows, Table
from .address_space import take_map_size
from .files import file_errors
from .mapping import MAP_STEP, ScratchFile, Transaction

DEFAULT_MEMORY = 1 << 30
_LEAST_MEMORY = 1 << 16
# LMDB keeps up to 512 MiB of a transaction's pages on the heap, and offers no way to lower that.
_LMDB_SHARE = 680 << 20
_PIECES = 64
_SMALLEST_SPILL = 256
_UNITS = {"": 0, "k": 10, "m": 20, "g": 30, "t": 40}


class Budget(NamedTuple):
    """The memory budget, in bytes for each use. The shares leave room for the copy that sorting needs.

    `unwritten` is for changes to tables that are not flushed yet, `queued` for batches that wait in queues,
    and `batch` for one batch.
    """

    unwritten: int
    queued: int
    batch: int

    @classmethod
    def of(cls, memory: int | str | None) -> Budget:
        total = DEFAULT_MEMORY if memory is None else _read_size(memory)
        ours = max(total - _LMDB_SHARE, total // 3)
        return cls(unwritten=ours // 4, queued=ours // 10, batch=min(ours // 32, 64 << 20))

    def rows(self, width: int) -> int:
        """How many rows of this width make a batch."""
        return self.batch // (4 * width + 4) + 1

    def join_rows(self, width: int) -> int:
        """How many rows a join yields at once. A plan holds such a batch for each of its joins."""
        return self.rows(width) // 4 + 1


def _read_size(size: int | str) -> int:
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([kmgt]?)(?:i?b)?", str(size).strip().lower())
    if found is None:
        raise InputError(f"{size!r} is not a size", hint="write it as 512M or 2G")
    total = int(float(found[1]) * (1 << _UNITS[found[2]]))
    if total < _LEAST_MEMORY:
        raise InputError(
            f"a memory budget of {size} is too small", hint="write it with a unit, as 512M or 2G"
        )
    return total


class Spilled(NamedTuple):
    """Where a batch lies in the spill file."""

    offset: int
    width: int
    length: int


class _SpillFile:
    def __init__(self, folder: str | None) -> None:
        import tempfile

        self.file = tempfile.TemporaryFile(prefix=".kb-spill-", dir=folder)  # noqa: SIM115
        self.end = self.parked = 0

    def __del__(self) -> None:
        with suppress(OSError, AttributeError):
            self.file.close()


class Spill:
    """The temporary space of one piece of work."""

    queued = 0
    _open: _SpillFile | None = None

    def __init__(self, budget: Budget, folder: str | None) -> None:
        self.budget, self._folder = budget, folder

    @property
    def is_unused(self) -> bool:
        return not (self.queued or self._open)

    def new_spool(self, sorting: bool) -> Spool:
        return SortingSpool(self) if sorting else Spool(self)

    def park(self, rows: Rows) -> Rows | Spilled:
        """Keep a batch for later: in memory while there is room. `fetch` it once."""
        size = rows.nbytes
        if self.queued + size <= self.budget.queued or size < _SMALLEST_SPILL:
            self.queued += size
            return rows
        return self.write_rows(rows)

    def fetch(self, parked: Rows | Spilled) -> Rows:
        if isinstance(parked, Rows):
            self.queued -= parked.nbytes
            return parked
        rows = self.read_rows(parked)
        assert self._open is not None
        self._open.parked -= 1
        if not self._open.parked:
            self._open = None
        return rows

    def write_rows(self, rows: Rows) -> Spilled:
        return Spilled(self.write(rows.to_bytes()), rows.width, len(rows))

    def read_rows(self, at: Spilled) -> Rows:
        return Rows.from_bytes(at.width, at.length, self.read(at.offset, 4 * at.width * at.length))

    def write(self, data: bytes) -> int:
        with file_errors("a spill file"):
            opened = self._open = self._open or _SpillFile(self._usable_folder())
            offset = opened.file.seek(opened.end)
            opened.end += opened.file.write(data)
        opened.parked += 1
        return offset

    def read(self, offset: int, size: int) -> bytes:
        assert self._open is not None
        with file_errors("a spill file"):
            self._open.file.seek(offset)
            return self._open.file.read(size)

    def scratch_file(self, *, growing: bool = False) -> ScratchFile:
        """If `growing`, it takes only the address space that its `make_room` asks for."""
        return ScratchFile(self._usable_folder(), (lambda _: MAP_STEP) if growing else take_map_size)

    def _usable_folder(self) -> str | None:
        return self._folder if self._folder and os.access(self._folder, os.W_OK) else None


class Spool:
    """A queue of equally wide batches, which spills to disk. `take` joins small batches into one."""

    __slots__ = ("_spill", "batches")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self.batches: deque[Rows | Spilled] = deque()

    def put(self, rows: Rows) -> None:
        self.batches.append(self._spill.park(rows))

    def take_one(self) -> Rows:
        return self._spill.fetch(self.batches.popleft())

    def take(self) -> Rows:
        spill, batches = self._spill, self.batches
        rows = spill.fetch(batches.popleft())
        if not batches:
            return rows
        taken, room = [rows], spill.budget.rows(rows.width) - len(rows)
        while batches and room > 0:
            taken.append(spill.fetch(batches.popleft()))
            room -= len(taken[-1])
        return Rows.concat(taken)

    def __iter__(self) -> Iterator[Rows]:
        while self.batches:
            yield self.take()


class SortingSpool(Spool):
    """A spool for rows whose order and repeats do not matter.

    Batches that spill are sorted and cut into pieces, which come back in the order of their first rows. The
    rows so reach a table nearly sorted, and each page is touched about once.
    """

    __slots__ = ("_pieces",)

    def __init__(self, spill: Spill) -> None:
        self._spill, self.batches = spill, deque()
        self._pieces: list[tuple[tuple[int, ...], Spilled]] = []

    def put(self, rows: Rows) -> None:
        spill = self._spill
        # One batch stays in `batches` for as long as any piece is left, to show that it is not empty.
        if not self.batches or spill.queued + rows.nbytes <= spill.budget.queued or len(rows) < _PIECES:
            self.batches.append(spill.park(rows))
            return
        rows, step = rows.distinct(), spill.budget.rows(rows.width) // _PIECES + _PIECES
        for start in range(0, len(rows), step):
            piece = rows.slice(start, start + step)
            heappush(self._pieces, (piece.slice(0, 1).tuples()[0], spill.write_rows(piece)))

    def take(self) -> Rows:
        if self._pieces and len(self.batches) <= _PIECES * 2:
            self.batches += [heappop(self._pieces)[1] for _ in range(min(_PIECES * 2, len(self._pieces)))]
        rows = Spool.take(self)
        if self._pieces and not self.batches:
            self.batches.append(heappop(self._pieces)[1])
        return rows


class ScratchTable:
    """A temporary table, which moves to disk when it outgrows its share of memory."""

    def __init__(self, spill: Spill, order: tuple[int, ...]) -> None:
        self._spill = spill
        self._pages = Pages()
        self._file: ScratchFile | None = None
        self._reading: Transaction | None = None
        self.table = Table(self._pages, b"x", b"", order)

    def add(self, rows: Rows) -> Rows:
        """Add rows, and give those that are new."""
        rows = self.table.absent(rows.distinct())
        self.table.add(rows)
        if self._pages.held > self._spill.budget.queued // 2:
            self._write()
        return rows

    def _write(self) -> None:
        self._file = self._file or self._spill.scratch_file(growing=True)
        if self._reading is not None:
            self._reading.abort()
        self._file.make_room(self._pages.held)
        with self._file.begin(write=True) as transaction:
            self._pages.attach(transaction, True)
            self.table.flush()
            self._pages.held = 0
        self._reading = self._file.begin(write=False)
        self._pages.attach(self._reading, False)
