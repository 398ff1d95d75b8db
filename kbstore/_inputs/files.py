"""A path, standard input or an open file, as chunks of bytes."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any

from .._errors import InputError, Place
from .._storage.files import file_errors
from .report import reason

_FIRST_CHUNK_BYTES = 1 << 20


class File:
    """One input. It is opened when first read, so a load may name more files than can be open at once."""

    def __init__(self, given: Any, advance: Callable[[int], None]) -> None:
        self.advance = advance
        self.is_decoded = False
        self._reached = 0
        self._stream: IO[Any] | None = None
        self._opened: list[IO[bytes]] = []
        self.path = ""
        if hasattr(given, "read") or given == "-":
            self._take_stream(_stdin() if isinstance(given, str) else given)
        else:
            self._take_path(os.fsdecode(given))

    def _take_stream(self, stream: IO[Any]) -> None:
        self._stream = stream
        name = getattr(stream, "name", None)
        if name in (0, "<stdin>") or stream is sys.stdin or stream is getattr(sys.stdin, "buffer", None):
            name = "stdin"
        self.name = valid_name(name) if name and isinstance(name, str) else "rows"
        try:
            self.status: os.stat_result | None = os.fstat(stream.fileno())
        except (OSError, ValueError, AttributeError):
            self.status = None

    def _take_path(self, path: str) -> None:
        self.path, self.name = path, valid_name(path)
        try:
            self.status = os.stat(path)
        except (OSError, ValueError) as error:
            raise unreadable(self.name, error) from None

    @property
    def is_folder(self) -> bool:
        return bool(self.path and self.status and stat.S_ISDIR(self.status.st_mode))

    @property
    def size(self) -> int | None:
        """The size of an ordinary file that was given by its path."""
        ordinary = self.path and self.status and stat.S_ISREG(self.status.st_mode)
        return self.status.st_size if ordinary and self.status else None

    def open(self) -> IO[bytes]:
        try:
            self._opened.append(open(self.path, "rb"))  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise unreadable(self.name, error) from None
        return self._opened[-1]

    def copy_of(self, chunks: Iterator[bytes], folder: str | None) -> IO[bytes]:
        """A temporary file, for formats that are read from their end."""
        import tempfile

        with file_errors("a spill file"):
            self._opened.append(copy := tempfile.TemporaryFile(prefix=".kb-spill-", dir=folder, buffering=0))  # noqa: SIM115
            with open(copy.fileno(), "wb", closefd=False) as writer:
                writer.writelines(chunks)
            copy.seek(0)
        return copy

    def reach(self, position: int) -> None:
        """Report that so many of its bytes are done."""
        if position > self._reached:
            self.advance(position - self._reached)
            self._reached = position

    def close(self) -> None:
        while self._opened:
            self._opened.pop().close()

    def chunks(self, size: int) -> Iterator[bytes]:
        stream = self._stream
        try:
            stream = self.open() if stream is None else stream
            # The first chunks are small, so that the second core soon has one to work on.
            while chunk := stream.read(min(size, max(_FIRST_CHUNK_BYTES, self._reached // 2))):
                if isinstance(chunk, str):
                    self.is_decoded = True
                    chunk = chunk.encode(errors="surrogateescape")
                self.reach(self._reached + len(chunk))
                yield chunk
        except UnicodeError as error:
            hint = "pass the file's path, or open it in binary mode"
            raise InputError(f"cannot decode it: {reason(error)}", Place(self.name), hint) from None
        except (OSError, ValueError, EOFError) as error:
            raise unreadable(self.name, error) from None


class ChunkStream(io.RawIOBase):
    """Chunks as a file, for libraries that want one. A read never goes past the end of a chunk."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")
        self.given = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        self.given += size
        return size


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, and all the chunks again."""
    taken, missing = [], size
    while missing > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        missing -= len(chunk)
    return b"".join(chunk[:size] for chunk in taken)[:size], chain(iter(taken), chunks)


def valid_name(path: str) -> str:
    """A path as Unicode text, whatever the locale made of its bytes."""
    try:
        return path.encode(errors="surrogateescape").decode(errors="backslashreplace")
    except UnicodeError:
        return path.encode(errors="backslashreplace").decode()


def unreadable(name: str, error: Exception) -> InputError:
    missing = isinstance(error, FileNotFoundError)
    return InputError(
        f"cannot read it: {reason(error)}", Place(name), "check the name and the folder" if missing else ""
    )


def _stdin() -> IO[Any]:
    if sys.stdin is None:
        raise InputError("standard input is closed")
    return getattr(sys.stdin, "buffer", sys.stdin)
