"""A path, standard input or an open file, as chunks of bytes. Nothing here seeks."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any

from .._errors import InputError, Place
from .report import reason

_HEAD_BYTES = 512


class File:
    """One input. It is opened when first read, so a load may name more files than can be open at once."""

    def __init__(self, given: Any, advance: Callable[[int], None]) -> None:
        self.advance = advance
        self.is_decoded = False
        self._stream: IO[Any] | None = None
        self._opened: IO[bytes] | None = None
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

    def content(self, chunk_bytes: int) -> tuple[bytes, Iterator[bytes]]:
        """The first bytes, and all the bytes in chunks; unpacked if they are gzipped."""
        head, chunks = peek(self._chunks(chunk_bytes), _HEAD_BYTES)
        if head.startswith(b"\x1f\x8b"):
            return peek(self._unpacked(chunks, chunk_bytes), _HEAD_BYTES)
        return head, chunks

    def close(self) -> None:
        if self._opened is not None:
            self._opened.close()

    def _chunks(self, size: int) -> Iterator[bytes]:
        stream = self._stream
        try:
            if stream is None:
                stream = self._opened = open(self.path, "rb")  # noqa: SIM115
            while chunk := stream.read(size):
                if isinstance(chunk, str):
                    self.is_decoded = True
                    chunk = chunk.encode(errors="surrogateescape")
                self.advance(len(chunk))
                yield chunk
        except UnicodeError as error:
            hint = "pass the file's path, or open it in binary mode"
            raise InputError(f"cannot decode it: {reason(error)}", Place(self.name), hint) from None
        except (OSError, ValueError, EOFError) as error:
            raise unreadable(self.name, error) from None

    def _unpacked(self, chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
        import gzip
        import zlib

        try:
            with gzip.GzipFile(fileobj=io.BufferedReader(ChunkStream(chunks))) as stream:
                while chunk := stream.read(size):
                    yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            cause = f"the gzip data is damaged or cut off: {reason(error)}"
            raise InputError(cause, Place(self.name), "fetch or write the file again") from None


class ChunkStream(io.RawIOBase):
    """Chunks as a file, for libraries that want one. A read never goes past the end of a chunk."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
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
