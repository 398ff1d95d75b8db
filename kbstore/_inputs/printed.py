"""What `kb ask` prints as TSV or CSV, read back. Nothing is guessed, trimmed or converted."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from .._errors import Error, InputError, LimitError, Place
from .._kernel import Cells
from .._language.sentences import Facts
from .._language.terms import Term, is_ground, read_number, word
from .._syntax import NATIVE
from .files import ChunkStream
from .options import Settings
from .report import Report
from .templates import CellTable, ColumnNames, Template, no_template, table_of

_BATCH_CHARACTERS = 1 << 16
_ESCAPE = re.compile(r"\\(?:[\\tnr]|u[0-9a-f]{4})")
_ESCAPED = {"\\\\": "\\", "\\t": "\t", "\\n": "\n", "\\r": "\r"}
_CSV_CELL = re.compile(r'(?:"((?:[^"]|"")*+)"|([^",]*+)),')
_GUARDED = re.compile(r"'+(?:[\t\r]|\s*[-=+@＝＋－＠])")


def read_printed(
    name: str,
    chunks: Iterator[bytes],
    template: Template | None,
    settings: Settings,
    report: Report,
    *,
    is_csv: bool,
    row_limit: int,
) -> Iterator[CellTable | Facts]:
    guessing = (settings.number, settings.nulls, settings.dates, settings.decimal, settings.skip)
    if any((*guessing, settings.delimiter, settings.encoding)):
        raise InputError("of the options for cells, only --text applies to what `kb ask` printed")
    rows = _rows(name, chunks, is_csv=is_csv, row_limit=row_limit)
    split = _csv_cells if is_csv else _tsv_cells
    first = list(islice(rows, 1))
    if not first:
        return
    names = split(first[0][1]) if is_csv else [""] * len(split(first[0][1]))
    if template is None:
        raise no_template(names, Place(name))
    header, place = ColumnNames(names), Place(name, 1)
    kept_as_text = {header.require(each, place) for each in settings.text}
    columns = [header.require(each, place) for each in template.names]

    def tables() -> Iterator[Cells]:
        batch = []
        size = 0
        for line, text in rows if is_csv else chain(first, rows):
            try:
                cells = split(text)
                if len(cells) != len(names):
                    raise InputError(f"the row has {len(cells)} cells, but the first has {len(names)}")
                values = [_value(cells[at], as_text=at in kept_as_text) for at in columns]
                batch.append(template.checked(values))
            except Error as error:
                report.bad_row(error, name, line, text)
            if (size := size + len(text) + 1) > _BATCH_CHARACTERS:
                yield table_of(batch, len(columns))
                batch = []
                size = 0
        yield table_of(batch, len(columns))

    yield from template.items(tables(), report)


def _rows(name: str, chunks: Iterator[bytes], *, is_csv: bool, row_limit: int) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A carriage return within quotes stays what it is."""
    stream = io.BufferedReader(ChunkStream(chunks))
    row = bytearray()
    first = 1
    quotes = 0
    while line := stream.readline(row_limit + 1):
        row += line
        quotes += is_csv and line.count(b'"')
        if len(row) > row_limit:
            raise LimitError(f"the row passes the limit of {row_limit >> 20} MiB", Place(name, first))
        if line.endswith(b"\n") and quotes % 2 == 0:
            try:
                yield first, row[:-1].removesuffix(b"\r").decode()
            except UnicodeDecodeError:
                raise InputError("it is not UTF-8, as `kb ask` prints", Place(name, first)) from None
            first += row.count(b"\n")
            row.clear()
    if row:
        raise InputError("it is cut off: its last row has no end", Place(name, first), "write it again")


def _tsv_cells(row: str) -> list[str]:
    cells = row.split("\t")
    return [_ESCAPE.sub(_unescaped, cell) for cell in cells] if "\\" in row else cells


def _unescaped(found: re.Match[str]) -> str:
    return _ESCAPED.get(found[0]) or chr(int(found[0][2:], 16))


def _csv_cells(row: str) -> list[str]:
    cells = []
    row += ","
    start = 0
    while start < len(row):
        found = _CSV_CELL.match(row, start)
        if found is None:
            raise InputError("a quote does not enclose its cell", hint="for other files, pass --format csv")
        cell = found[2] if found[1] is None else found[1].replace('""', '"')
        cells.append(_Unguarded(cell[1:]) if _GUARDED.match(cell) else cell)
        start = found.end()
    return cells


class _Unguarded(str):
    """Text that had an apostrophe before it, which no number gets."""

    __slots__ = ()


def _value(text: str, *, as_text: bool) -> Term:
    """A number or a group only if it is spelled just as one prints, so `1.10` is a word."""
    if as_text or isinstance(text, _Unguarded):
        return word(str(text))
    with suppress(Error):
        value: Term | None = read_number(text)
        if text.startswith("(") and text.endswith(")"):
            value = NATIVE.template(f"is {text}")[0][-1]
        if value is not None and is_ground(value) and NATIVE.value_text(value) == text:
            return value
    return word(text)
