"""A temporary file. It has no name from the start, so the system reclaims it however the process ends."""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from typing import NamedTuple

from .._kernel import Rows
from .files import file_errors


class Spilled(NamedTuple):
    """Where a batch lies in a spill file."""

    offset: int
    width: int
    length: int

    def part(self, start: int, stop: int) -> Spilled:
        return Spilled(self.offset + 4 * self.width * start, self.width, min(stop, self.length) - start)


class SpillFile:
    """One thread at a time may write to it, and any may read."""

    def __init__(self, folder: str | None) -> None:
        import tempfile

        with file_errors("a spill file"):
            self._file = tempfile.TemporaryFile(prefix=".kb-spill-", dir=folder, buffering=0)  # noqa: SIM115
        self._end = 0

    def __del__(self) -> None:
        with suppress(OSError, AttributeError):
            self._file.close()

    def write(self, data: bytes | Rows) -> int:
        offset, rest = self._end, memoryview(data)
        with file_errors("a spill file"):
            while rest:
                written = os.pwrite(self._file.fileno(), rest, self._end)
                self._end, rest = self._end + written, rest[written:]
        return offset

    def read(self, offset: int, size: int) -> bytes:
        with file_errors("a spill file"):
            data = os.pread(self._file.fileno(), size, offset)
            _require_all(len(data), size)
        return data

    def write_rows(self, rows: Rows) -> Spilled:
        return Spilled(self.write(rows), rows.width, len(rows))

    def read_rows(self, at: Spilled) -> Rows:
        def fill(rows: Rows) -> int:
            return _require_all(os.preadv(self._file.fileno(), [rows], at.offset), rows.nbytes)

        with file_errors("a spill file"):
            return Rows.filled_by(at.width, at.length, fill)


def _require_all(got: int, size: int) -> int:
    if got != size:
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    return got
