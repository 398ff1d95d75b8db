"""Signs that an RDF document is cut off, which its parser does not look for. Each passes the chunks on."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._errors import InputError, Place
from .report import Report, cell_text

_TAIL_BYTES = 1 << 12


def whole_xml(name: str, chunks: Iterator[bytes], report: Report) -> Iterator[bytes]:
    """The parser of RDF/XML stops quietly at the end of its input, even with elements open."""
    from xml.parsers import expat

    parser = expat.ParserCreate("utf-8")
    try:
        for chunk in chunks:
            yield chunk
            parser.Parse(chunk, False)
    except expat.ExpatError as error:
        # The parser of RDF/XML lets some such faults pass.
        yield from chunks
        report.notice(f"{name}: it is not well-formed XML ({error}), so whether it is whole cannot be told")
        return
    try:
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = "it is cut off: the XML ends before its outermost element is closed"
        raise InputError(cause, Place(name, error.lineno), "fetch or save the file again") from None


def whole_turtle(name: str, chunks: Iterator[bytes], report: Report) -> Iterator[bytes]:
    """Cut after the point of `12.5` or `e:a.b`, Turtle is valid. But no other line then ends in that way."""
    tail = b""
    for chunk in chunks:
        yield chunk
        tail = (tail + chunk[-_TAIL_BYTES:])[-_TAIL_BYTES:]
    last = re.search(rb"[\w:-]{1,40}\.\Z", tail[-41:]) if b" .\n" in tail.replace(b"\r", b"") else None
    if last and not re.search(rb"\S\.\r?\n|(?:\A|\s)#.*\Z", tail):
        report.notice(
            f"{name}: it ends in {cell_text(last[0].decode())}, and may be cut off; "
            "if it is whole, end its last line"
        )
