"""Bytes in any encoding and with any line ends, as blocks of whole UTF-8 lines that end in `\\n`."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._errors import InputError, LimitError, Place
from .._kernel import line_count, with_line_feeds
from .report import cell_text

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = (
    *(
        (start, "packed twice", "unpack it once")
        for start in (b"\x1f\x8b", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd", b"PK\x03\x04")
    ),
    (b"7z\xbc\xaf", "a 7z archive", "unpack it into a pipe, and load - with --format"),
    (b"%PDF-", "a PDF document", "export its table as CSV"),
    (b"ARROW1\0", "an Arrow file", "write it as Parquet"),
    (b"SQLite format 3\0", "an SQLite database", "export its tables as CSV"),
)
# Western letters and punctuation in UTF-8, or two other characters in a row: Windows-1252 text has neither.
_SURELY_UTF8 = rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]|(?:[\xc6-\xef][\x80-\xbf]{1,2}){2}"
_END_OF_FILE = b"\x1a"  # as DOS tools write it
_LONG_LINE = 1 << 20
_ENCODING_HINT = "name the file's encoding with --encoding"


class TextBlock(NamedTuple):
    first_line: int
    data: bytes


class Decoder:
    """Decodes one input. A byte-order mark decides first, then `encoding`, then UTF-8, then Windows-1252.

    With no `line_limit`, it is for a parser that needs no lines. A block may then end within a long line, and
    carriage returns stay as they are.
    """

    def __init__(
        self, name: str, encoding: str | None, line_limit: int | None, notice: Callable[[str], None]
    ):
        self._name = name
        self._encoding = encoding
        self._line_limit = line_limit
        self._notice = notice
        self._has_utf8 = self._has_other = False
        self.is_unended = False
        """Set before the last block is given, if that is a line which had no end."""

    def blocks(self, head: bytes, chunks: Iterator[bytes]) -> Iterator[TextBlock]:
        for start, kind, hint in _NOT_TEXT:
            if head.startswith(start):
                raise InputError(f"it is {kind}, not text", Place(self._name), hint)
        if head[257:262] == b"ustar":
            raise InputError("it is a tar archive, not text", Place(self._name), "unpack it")
        encoding = _encoding_of(head, self._encoding)
        if encoding:
            chunks = self._transcoded(chunks, encoding)
        chunks = self._watched(chunks)
        limit = self._line_limit
        for line, data in (
            _whole_characters(chunks) if limit is None else whole_lines(self._name, chunks, limit)
        ):
            if not data.isascii():
                # Files joined with `cat` have a byte-order mark at each seam.
                data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
                data = data if encoding else self._as_utf8(data, line)
            yield TextBlock(line, data)

    def _watched(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        last = b"\n"
        for last in filter(None, chunks):
            yield last
        self.is_unended = not last.endswith((b"\n", b"\r"))

    def _transcoded(self, chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        try:
            for chunk in chunks:
                text = decoder.decode(chunk)
                line += text.count("\n")
                yield text.encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "ignore").count("\n")
            place = Place(self._name, line)
            raise InputError(f"the text is not valid {encoding}", place, _ENCODING_HINT) from None

    def _as_utf8(self, data: bytes, line: int) -> bytes:
        """ASCII is the same in both encodings, so the choice can wait for the first other byte."""
        self._has_utf8 = self._has_utf8 or re.search(_SURELY_UTF8, data) is not None
        try:
            data.decode()
        except UnicodeDecodeError as error:
            is_last = self.is_unended and error.end == len(data) - 1 and data[error.start] >= 0xC2
            if is_last and self._has_utf8 and not self._has_other:
                cause = "it is cut off in the middle of a character"
                raise InputError(cause, Place(self._name, line), "fetch or write the file again") from None
            return self._from_windows(data, line, error.start)
        return self._from_windows(data, line, 0) if self._has_other and not self._has_utf8 else data

    def _from_windows(self, data: bytes, line: int, first: int) -> bytes:
        if b"\0" in data:
            raise InputError("it is not a text file", Place(self._name), f"if it is, {_ENCODING_HINT}")
        if self._has_utf8:
            text = re.sub("[\udc80-\udcff]+", _stray_bytes, data.decode(errors="surrogateescape"))
        else:
            text = data.decode("cp1252", "surrogateescape")
        try:
            converted = text.encode()
        except UnicodeEncodeError as error:
            place = Place(self._name, line + text.count("\n", 0, error.start))
            raise InputError("the text is neither UTF-8 nor Windows-1252", place, _ENCODING_HINT) from None
        if not self._has_other:
            self._has_other = True
            self._announce(data, line, first)
        return converted

    def _announce(self, data: bytes, line: int, first: int) -> None:
        place = Place(self._name, line + data.count(b"\n", 0, first))
        start = first if self._has_utf8 else max(data.rfind(b"\n", 0, first) + 1, first - 12)
        sample = data[start : first + 16].partition(b"\n")[0].decode("cp1252", "replace")
        what = "the bytes that are not UTF-8 are" if self._has_utf8 else "not UTF-8, so it is"
        self._notice(
            f"{place}: {what} read as Windows-1252 ({cell_text(sample)}); if that is wrong, {_ENCODING_HINT}"
        )


def whole_lines(name: str, chunks: Iterator[bytes], limit: int) -> Iterator[TextBlock]:
    line, start = 1, bytearray()
    for chunk in _with_plain_ends(chunks):
        end = chunk.rfind(b"\n") + 1
        if len(start) + (chunk.find(b"\n") if end else len(chunk)) > limit:
            raise LimitError(
                f"the line passes the limit of {limit >> 20} MiB (a word may have 1 MiB)",
                Place(name, line),
                "check that this is the right file, in the right format",
            )
        if end:
            yield TextBlock(line, b"".join((start, memoryview(chunk)[:end])))
            line += line_count(chunk)
            start.clear()
        start += chunk[end:]
    if last := bytes(start).removesuffix(_END_OF_FILE):
        yield TextBlock(line, last + b"\n")


def _whole_characters(chunks: Iterator[bytes]) -> Iterator[TextBlock]:
    line, start = 1, bytearray()
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        end += len(start) if end else 0
        start += chunk
        if not end and len(start) > _LONG_LINE:
            end = len(start) - 1
            while start[end] & 0xC0 == 0x80 and end > len(start) - 4:
                end -= 1
        if end:
            yield TextBlock(line, bytes(start[:end]))
            line += start.count(b"\n", 0, end)
            del start[:end]
    if last := bytes(start).removesuffix(_END_OF_FILE):
        yield TextBlock(line, last + b"\n")


def _stray_bytes(found: re.Match[str]) -> str:
    return found[0].encode(errors="surrogateescape").decode("cp1252", "surrogateescape")


def _encoding_of(head: bytes, given: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(codecs.BOM_UTF8):
        return given and "utf-8"
    if given not in (None, "utf-16"):
        return given
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if given or (max(even, odd) > max(1, len(head) // 6) and min(even, odd) * 8 < max(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _with_plain_ends(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield with_line_feeds(chunk)
