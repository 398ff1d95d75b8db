"""The memory budget, and the temporary space that takes what does not fit."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from .._errors import InputError
from .._kernel import Pages, Rows, Table
from .address_space import take_map_size
from .mapping import MAP_STEP, ScratchFile, Transaction
from .spill_file import Spilled, SpillFile

if TYPE_CHECKING:
    from .sorted_runs import SortedRuns

DEFAULT_MEMORY = 1 << 30
_LEAST_MEMORY = 1 << 16
# LMDB keeps up to 512 MiB of a transaction's pages on the heap, and offers no way to lower that.
_LMDB_SHARE = 680 << 20
_SMALLEST_SPILL = 256
_UNITS = {"": 0, "k": 10, "m": 20, "g": 30, "t": 40}


class Budget(NamedTuple):
    """The memory budget, in bytes for each use. The shares leave room for sorting, on two threads.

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
        return cls(unwritten=ours // 6, queued=ours // 10, batch=min(ours // 32, 64 << 20))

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


class Spill:
    """The temporary space of one piece of work."""

    queued = _parked = 0
    _open: SpillFile | None = None

    def __init__(self, budget: Budget, folder: str | None) -> None:
        self.budget, self._folder = budget, folder

    def new_spool(self, sorting: bool) -> Spool:
        return SortingSpool(self) if sorting else Spool(self)

    def new_sorter(self, columns: tuple[int, ...], width: int) -> KeySorter:
        return KeySorter(self, columns, width)

    def new_file(self) -> SpillFile:
        return SpillFile(self.usable_folder())

    def new_runs(self) -> SortedRuns:
        from .sorted_runs import SortedRuns

        return SortedRuns(self.new_file(), self.budget.rows)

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
        self._parked -= 1
        if not self._parked:
            self._open = None
        return rows

    def write_rows(self, rows: Rows) -> Spilled:
        return Spilled(self.write(rows), rows.width, len(rows))

    def read_rows(self, at: Spilled) -> Rows:
        assert self._open is not None
        return self._open.read_rows(at)

    def write(self, data: bytes | Rows) -> int:
        self._open = self._open or self.new_file()
        self._parked += 1
        return self._open.write(data)

    def read(self, offset: int, size: int) -> bytes:
        assert self._open is not None
        return self._open.read(offset, size)

    def scratch_file(self, *, growing: bool = False) -> ScratchFile:
        """If `growing`, it takes only the address space that its `make_room` asks for."""
        return ScratchFile(
            self.usable_folder(), (lambda _: MAP_STEP) if growing else take_map_size, not growing
        )

    def usable_folder(self) -> str | None:
        return self._folder if self._folder and os.access(self._folder, os.W_OK) else None


class Spool:
    """A queue of equally wide batches, which spills to disk. `take` joins small batches into one."""

    __slots__ = ("_spill", "batches")

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self.batches: deque[Rows | Spilled] = deque()

    def __bool__(self) -> bool:
        return bool(self.batches)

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
        while self:
            yield self.take()


class SortingSpool(Spool):
    """A spool that gives its rows in order and without repeats, so that they pass over a table's pages once.

    Rows that are put while it is being read come after all the earlier ones.
    """

    __slots__ = ("_held", "_runs", "_sorted", "_unsorted")

    def __init__(self, spill: Spill) -> None:
        self._spill, self._held = spill, 0
        self._unsorted: list[Rows] = []
        self._runs: SortedRuns | None = None
        self._sorted: tuple[Rows, Iterator[Rows]] | None = None
        """The next batch, and those after it."""

    def __bool__(self) -> bool:
        return bool(self._unsorted or self._runs or self._sorted)

    def put(self, rows: Rows) -> None:
        spill = self._spill
        if self._held > spill.budget.batch // 8 and self._held + spill.queued > spill.budget.queued:
            self._runs = self._runs or spill.new_runs()
            self._runs.add_in_background([(self._runs, partial(_sorted_together, self._release()))])
        self._unsorted.append(rows)
        self._held += rows.nbytes
        spill.queued += rows.nbytes

    def take(self) -> Rows:
        if self._sorted:
            rows, rest = self._sorted
        else:
            rows = _sorted_together(self._release())
            most, runs, self._runs = self._spill.budget.rows(rows.width), self._runs, None
            if runs is None and len(rows) <= most:
                return rows
            rest = runs.merged_with(rows) if runs else _in_slices(rows, most)
            rows = next(rest, rows)
        following = next(rest, None)
        self._sorted = None if following is None else (following, rest)
        return rows

    def _release(self) -> list[Rows]:
        self._spill.queued -= self._held
        batches, self._unsorted, self._held = self._unsorted, [], 0
        return batches


def _sorted_together(batches: list[Rows]) -> Rows:
    rows = Rows.concat(batches)
    batches.clear()
    return rows.distinct()


def _in_slices(rows: Rows, most: int) -> Iterator[Rows]:
    return (rows.slice(start, start + most) for start in range(0, len(rows), most))


class KeySorter:
    """Gives rows back in the order of some of their columns, and without repeats."""

    def __init__(self, spill: Spill, columns: tuple[int, ...], width: int) -> None:
        self._order = tuple(dict.fromkeys((*columns, *range(width))))
        self._spool, self._count = SortingSpool(spill), 0

    def put(self, rows: Rows) -> int:
        """Says how many rows it has been given in all."""
        self._spool.put(rows.project(self._order))
        self._count += len(rows)
        return self._count

    def __iter__(self) -> Iterator[Rows]:
        columns = tuple(map(self._order.index, range(len(self._order))))
        return (rows.project(columns) for rows in self._spool)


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
        self.flush_if_full()
        return rows

    def flush_if_full(self) -> None:
        if self._pages.held > self._spill.budget.queued // 2:
            self._write()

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
