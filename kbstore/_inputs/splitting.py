"""Rows of delimited text, cell by cell.

The `csv` module will not do: its size limit is global to the process, it takes no padding after a
quoted cell, and it cannot go on from the line after a quote that was never closed.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from .._errors import Error, InputError, LimitError
from .._language.terms import MAX_WORD_BYTES
from .lines import Lines

MAX_COLUMNS = 100_000
NEVER_CLOSED = "a quote is never closed"
_MAX_SPAN = 2 * MAX_WORD_BYTES
_QUOTED_TEXT = re.compile(r'[^"]*+(?:""[^"]*+)*+')
_QUOTE_HINT = 'close it, double a quote inside a cell (""), or set bad rows aside with --rejects FILE'


class TextRow(NamedTuple):
    cells: list[str]
    lines: int
    fault: Error | None = None


class CellSplitter:
    """Splits at one delimiter. Many TSV writers never quote, so there a stray quote is only text."""

    def __init__(self, delimiter: str, quoted: bool) -> None:
        self.delimiter = delimiter
        self.quoted = quoted
        self._padding = " \t\xa0".replace(delimiter, "")

    def row(self, lines: Lines, ahead: int, line: str) -> TextRow:
        """The row that starts with `line`, which is `ahead` lines on."""
        if self.quoted and '"' in line:
            row = self._quoted_row(lines, ahead, line)
        else:
            row = TextRow(line.split(self.delimiter, MAX_COLUMNS), 1)
        if len(row.cells) > MAX_COLUMNS:
            return TextRow(
                [], row.lines, LimitError(f"the row has more than the limit of {MAX_COLUMNS:,} cells")
            )
        return row

    def _quoted_row(self, lines: Lines, ahead: int, line: str) -> TextRow:
        cells: list[str] = []
        last, start, room = ahead, 0, _MAX_SPAN
        while start <= len(line) and len(cells) <= MAX_COLUMNS:
            end = self._cell_end(line, start)
            cell = line[start:end]
            if cell.lstrip(self._padding).startswith('"'):
                try:
                    cell, last, line, end = self._quoted_cell(lines, last, line, line.find('"', start), room)
                    room -= len(cell) if last > ahead else 0
                except Error as fault:
                    if self.delimiter != "\t":
                        return TextRow([], last - ahead + 1, fault)
            cells.append(cell)
            start = end + 1
        return TextRow(cells, last - ahead + 1)

    def _quoted_cell(
        self, lines: Lines, ahead: int, line: str, quote: int, room: int
    ) -> tuple[str, int, str, int]:
        """The cell's text, and where it ends: how many lines on, that line, and the position in it."""
        parts, start = [], quote + 1
        while (close := _closing_quote(line, start)) == len(line):
            between = lines.without('"', ahead + 1, room)
            parts.append("\n".join([line[start:], *between]))
            room -= len(parts[-1]) + 1
            if room < 0:
                cause = f"a quote is not closed within the limit of {_MAX_SPAN >> 20} MiB"
                raise LimitError(cause, hint=_QUOTE_HINT)
            ahead += len(between) + 1
            following = lines.peek(ahead)
            if following is None:
                raise InputError(NEVER_CLOSED, hint=_QUOTE_HINT)
            line, start = following, 0
        end = self._cell_end(line, close + 1)
        if line[close + 1 : end].strip():
            raise InputError("a quote is not closed at the end of its cell", hint=_QUOTE_HINT)
        parts.append(line[start:close])
        return "\n".join(parts).replace('""', '"'), ahead, line, end

    def _cell_end(self, line: str, start: int) -> int:
        end = line.find(self.delimiter, start)
        return len(line) if end < 0 else end


def _closing_quote(line: str, start: int) -> int:
    found = _QUOTED_TEXT.match(line, start)
    return found.end() if found else start
