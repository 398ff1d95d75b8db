"""What a file holds once it is unpacked. The packing is known by the first bytes, and never by the name."""

from __future__ import annotations

import io
import re
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any

from .._errors import InputError, LimitError, Place
from .files import ChunkStream, File, peek
from .options import is_named_binary
from .report import reason

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

# Real exports pack to a fifth, or at best to a hundredth. A file that goes far beyond is made to do harm.
_MOST_EXPANSION = 500
_FREE_BYTES = 64 << 20
_MOST_WINDOW_BYTES = 256 << 20
_HEAD_BYTES = 512
_STEP_BYTES = 1 << 13
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STREAMS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}

# The starts of these and of Parquet, for a file that ends within one.
_STARTS = (
    *_ZIP,
    _OLD_WORKBOOK,
    b"\x1f\x8b",
    b"\xfd7zXZ\0",
    b"\x28\xb5\x2f\xfd",
    b"PAR1\x15",
    *(b"BZh%d1AY&SY" % level for level in range(1, 10)),
)


class Content:
    """`name` is that of the one file in a zip archive, and else the file's own."""

    def __init__(self, file: File, chunk_bytes: int, folder: str | None) -> None:
        self._file, self._chunk_bytes, self._folder = file, chunk_bytes, folder
        self.name = file.name
        self._seekable: IO[bytes] | None = None
        self._is_unpacked = False
        self.head, self.chunks = peek(file.chunks(chunk_bytes), _HEAD_BYTES)
        if self._ends_within_its_start():
            raise self._damaged("file", EOFError("it ends too soon"))
        for packing, start in _STREAMS.items():
            if re.match(start, self.head):
                self._take(self._unpacked(packing, self.chunks))
                break
        self.is_workbook = self._is_workbook()
        if self.head.startswith(_ZIP) and not (self.is_workbook or self._is_unpacked):
            self._take(self._only_member())
            self.is_workbook = self._is_workbook()

    def seekable(self) -> IO[bytes]:
        if self._seekable is None:
            is_at_hand = self._file.size and not self._is_unpacked
            self._seekable = (
                self._file.open() if is_at_hand else self._file.copy_of(self.chunks, self._folder)
            )
        self._seekable.seek(0)
        return self._seekable

    def unpacked_bytes(self) -> int:
        """Of a workbook, as far as it says."""
        return (
            sum(member.file_size for member in self._archive().infolist())
            if self.head.startswith(_ZIP)
            else 0
        )

    def _ends_within_its_start(self) -> bool:
        """Only the name can tell where a few letters, or nothing, may as well be text."""
        head = self.head
        if not any(len(head) < len(start) and start.startswith(head) for start in _STARTS):
            return False
        return is_named_binary(self.name) or not re.fullmatch(rb"[ -~]{0,3}", head)

    def _take(self, chunks: Iterator[bytes]) -> None:
        self.head, self.chunks = peek(chunks, _HEAD_BYTES)
        self._seekable, self._is_unpacked = None, True

    def _is_workbook(self) -> bool:
        if not self.head.startswith(_ZIP):
            return self.head.startswith(_OLD_WORKBOOK)
        names = {name.replace("\\", "/").lower() for name in self._archive().namelist()}
        return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"content.xml", "mimetype"} <= names

    def _archive(self) -> ZipFile:
        import zipfile

        try:
            return zipfile.ZipFile(self.seekable())
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError, OverflowError) as error:
            raise self._damaged("zip archive or workbook", error) from None

    def _only_member(self) -> Iterator[bytes]:
        import zipfile

        archive, place = self._archive(), Place(self._file.name)
        members = [
            each
            for each in archive.infolist()
            if not re.search(r"/$|(^|/)(__MACOSX/|\.DS_Store$)", each.filename)
        ]
        if len(members) != 1:
            names = ", ".join(reason(ValueError(each.filename)) for each in members[:3]) + ", ..." * (
                len(members) > 3
            )
            cause = (
                f"the zip archive has {len(members)} files{f' ({names})' * bool(names)}, "
                f"and only one can be read"
            )
            raise InputError(cause, place, "unpack it, and name the files")
        member = members[0]
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            how = "encrypted" if member.flag_bits & 1 else "packed in another way than deflate"
            raise InputError(f"the file in the zip archive is {how}", place, "unpack it first")
        self._limit(member.file_size, min(member.compress_size, self.seekable().seek(0, io.SEEK_END)))
        self.name = member.filename
        return self._member_chunks(archive, member)

    def _member_chunks(self, archive: ZipFile, member: ZipInfo) -> Iterator[bytes]:
        import zipfile
        import zlib

        try:
            with archive.open(member) as stream:
                while chunk := stream.read(self._chunk_bytes):
                    self._file.reach((self._file.size or 0) * stream.tell() // member.file_size)
                    yield chunk
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError) as error:
            raise self._damaged("zip archive", error) from None

    def _unpacked(self, packing: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        packed, given = ChunkStream(chunks), 0
        read, failure = _reader(packing, io.BufferedReader(packed, _STEP_BYTES))
        try:
            while chunk := read(self._chunk_bytes):
                given += len(chunk)
                self._limit(given, packed.given)
                yield chunk
        except (failure, EOFError, OSError) as error:
            raise self._damaged(f"{packing} data", error) from None

    def _limit(self, unpacked: int, packed: int) -> None:
        if unpacked > _FREE_BYTES + _MOST_EXPANSION * packed:
            raise LimitError(
                f"it unpacks to more than the limit of {_FREE_BYTES >> 20} MiB plus {_MOST_EXPANSION} "
                f"times its size",
                Place(self._file.name),
                "if that is meant, unpack it into a pipe, and load - with --format",
            )

    def _damaged(self, what: str, error: Exception) -> InputError:
        cause = f"the {what} is damaged or cut off: {reason(error)}"
        return InputError(cause, Place(self._file.name), "fetch or write the file again")


def _reader(packing: str, packed: Any) -> tuple[Callable[[int], bytes], type[Exception]]:
    """A function that reads unpacked bytes, and the library's own kind of error."""
    if packing == "gzip":
        import gzip
        import zlib

        return gzip.GzipFile(fileobj=packed).read, zlib.error
    if packing == "bzip2":
        import bz2

        return _Streams(packed, bz2.BZ2Decompressor).read, OSError
    if packing == "xz":
        import lzma

        return _Streams(
            packed, lambda: lzma.LZMADecompressor(memlimit=_MOST_WINDOW_BYTES)
        ).read, lzma.LZMAError
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return _Streams(packed, zstd.ZstdDecompressor).read, zstd.ZstdError


class _Streams:
    """Packed streams, end to end. The libraries' own files would take a damaged later one for the end."""

    def __init__(self, packed: IO[bytes], new_decompressor: Callable[[], Any]) -> None:
        self._packed, self._new_decompressor = packed, new_decompressor
        self._decompressor = new_decompressor()

    def read(self, size: int) -> bytes:
        unpacked = bytearray()
        while len(unpacked) < size:
            data = b""
            if self._decompressor.eof:
                data = self._decompressor.unused_data.lstrip(b"\0")
                while not data and (more := self._packed.read(_STEP_BYTES)):
                    data = more.lstrip(b"\0")
                if not data:
                    break
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input and not (data := self._packed.read(_STEP_BYTES)):
                raise EOFError("it ends too soon")
            unpacked += self._decompressor.decompress(data, size - len(unpacked))
        return bytes(unpacked)
