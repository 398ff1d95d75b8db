"""Answers as a table, TSV, CSV or JSON Lines.

Each batch is converted a column at a time, because one test can show that a whole column needs no escapes.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any
from unicodedata import combining, east_asian_width

from kbstore._api.for_cli import Row, Syntax, Term, without_controls

from ._terminal import styled, write

_FIRST_ROWS = 1000
_WIDEST_PADDING = 60
_EXACT_INTEGERS = 2**53
_PRINTABLE_ASCII = bytes(range(0x20, 0x7F))
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


class _Tsv:
    separator = "\t"
    special = "\\"  # the printable characters that a cell cannot hold as they are

    def __init__(self, columns: Sequence[str], syntax: Syntax, raw: bool) -> None:
        self.columns = columns
        self.syntax = syntax
        self.raw = raw

    def write(self, batches: Iterable[Sequence[Row]]) -> int:
        number = 0
        for batch in batches:
            write(self.lines(self.cells(batch)))
            if number < _FIRST_ROWS:
                sys.stdout.flush()  # a search may take long to find the next answer
            number += len(batch)
        return number

    def lines(self, rows: Iterable[tuple[str, ...]]) -> str:
        return "\n".join(map(self.separator.join, rows)) + "\n"

    def cells(self, batch: Sequence[Row]) -> Iterable[tuple[str, ...]]:
        if len(batch) == 1:  # a backward search gives one answer a batch
            return [tuple(map(self.cell, batch[0]))]
        return zip(*map(self.column, zip(*batch, strict=True)), strict=True)

    def column(self, values: Sequence[Any]) -> Iterable[str]:
        try:
            text = " ".join(values)
        except TypeError:
            plain = set(map(type, values)) == {int} and max(map(abs, values)) < _EXACT_INTEGERS
            return map(str if plain else self.cell, values)
        if _is_printable(text) and not any(char in text for char in self.special):
            return self.plain_words(values, text)
        return map(self.cell, values)

    def plain_words(self, words: Sequence[str], joined: str) -> Iterable[str]:
        return words

    def cell(self, value: Term) -> str:
        text = self.syntax.value_text(value)
        text = text.replace("\\", "\\\\").replace("\t", "\\t").replace("\n", "\\n").replace("\r", "\\r")
        return text if self.raw else without_controls(text)


class _TextTable(_Tsv):
    """The first rows settle the widths, so that the rest can stream."""

    special = ""

    def __init__(self, columns: Sequence[str], syntax: Syntax, raw: bool) -> None:
        super().__init__(columns, syntax.for_people(), raw)
        self.special = ":" * bool(syntax.prefixes)

    def write(self, batches: Iterable[Sequence[Row]]) -> int:
        rows = chain.from_iterable(map(self.cells, batches))
        some = list(islice(rows, _FIRST_ROWS))
        if not some:
            return 0
        header = tuple(map(self.cell, self.columns))
        self.widths = [
            min(max(map(_width, each)), _WIDEST_PADDING) for each in zip(header, *some, strict=True)
        ]
        sys.stdout.write(styled(self.padded(header), sys.stdout) + "\n")
        write(self.lines([tuple("-" * width for width in self.widths)]))
        number = 0
        while some:
            write(self.lines(some))
            number += len(some)
            some = list(islice(rows, _FIRST_ROWS))
        return number

    def lines(self, rows: Iterable[tuple[str, ...]]) -> str:
        rows = list(rows)
        template = "".join(f"%-{width}s  " for width in self.widths[:-1]) + "%s\n"
        text = "".join([template % row for row in rows])
        return text if text.isascii() else "\n".join(map(self.padded, rows)) + "\n"

    def padded(self, row: tuple[str, ...]) -> str:
        cells = [
            cell + " " * (width - _width(cell)) for cell, width in zip(row[:-1], self.widths, strict=False)
        ]
        return "  ".join([*cells, row[-1]])

    def cell(self, value: Term) -> str:
        return without_controls(self.syntax.value_text(value).replace("\t", "\\t").replace("\n", "\\n"))


class _Csv(_Tsv):
    separator = ","
    special = '",;'  # some spreadsheets split at semicolons
    needs_quotes = re.compile(r'[",;\t\r\n]').search

    def write(self, batches: Iterable[Sequence[Row]]) -> int:
        write(self.lines([tuple(map(self.cell, self.columns))]))
        return super().write(batches)

    def plain_words(self, words: Sequence[str], joined: str) -> Iterable[str]:
        spaced = " " + joined.replace("'", "")
        if "" in words or any(start in spaced and " " + start in spaced for start in _FORMULA_STARTS):
            return map(self.cell, words)
        return words

    def cell(self, value: Term) -> str:
        text = self.syntax.value_text(value)
        if not self.raw and not isinstance(value, int | float) and _could_run(text):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if not text or self.needs_quotes(text) else text


class _JsonLines(_Tsv):
    special = '"\\'

    def __init__(self, columns: Sequence[str], syntax: Syntax, raw: bool) -> None:
        import json

        super().__init__(columns, syntax, raw)
        # A variable that a backward rule leaves open is null.
        self.encode = json.JSONEncoder(ensure_ascii=False, default=lambda _: None).encode
        members = (self.cell(name).replace("%", "%%") + ": %s" for name in columns)
        self.template = "{" + ", ".join(members) + "}\n"

    def lines(self, rows: Iterable[tuple[str, ...]]) -> str:
        return "".join([self.template % row for row in rows])

    def plain_words(self, words: Sequence[str], joined: str) -> Iterable[str]:
        return ('"' + '"\n"'.join(words) + '"').split("\n")

    def cell(self, value: Term) -> str:
        in_grammar = isinstance(value, tuple) and self.syntax.identity is not None
        return without_controls(self.encode(self.syntax.value_text(value) if in_grammar else value))


_WRITERS = {"table": _TextTable, "tsv": _Tsv, "csv": _Csv, "jsonl": _JsonLines}
FORMATS = tuple(_WRITERS)


def write_rows(
    format: str, columns: Sequence[str], batches: Iterable[Sequence[Row]], syntax: Syntax, raw: bool
) -> int:
    """Print batches, none of them empty, and say how many rows they had."""
    return _WRITERS[format](columns, syntax, raw).write(batches)


def _is_printable(text: str) -> bool:
    """`text.isprintable()`, but quicker for ASCII."""
    return not text.encode().translate(None, _PRINTABLE_ASCII) if text.isascii() else text.isprintable()


def _could_run(text: str) -> bool:
    """Whether a spreadsheet might take the text for a formula, or a load for one that was guarded."""
    text = text.lstrip("'")
    return text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if combining(char) else 2 if east_asian_width(char) in "WF" else 1 for char in text)
