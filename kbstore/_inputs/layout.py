"""The shape of a delimited file, found from its first rows: delimiter, header, width and columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError, Place
from .lines import Lines
from .options import Settings
from .splitting import CellSplitter
from .templates import ColumnNames, Template, best_header, column_number, no_template

_SAMPLE_ROWS = 100
_SAMPLE_LINES = 10_000
_SAMPLE_CHARACTERS = 1 << 20
_NO_CONTENT = ',;\t| "'
_DELIMITERS = {"csv": ",;\t|", "tsv": "\t,;|", "facts": "\t", None: "\t,;|"}


class FileLayout(NamedTuple):
    """A row has `width` cells. It may lack those after `least`, and have more if they are empty."""

    splitter: CellSplitter
    columns: list[int]
    text_columns: list[int]
    number_columns: list[int]
    least: int
    width: int
    header: Sequence[str] = ()


class _Sampled(NamedTuple):
    cells: list[str]
    start: int
    end: int


class Sniffer:
    """Looks at the first rows of a file that has some. Only titles and the header are used up."""

    def __init__(self, lines: Lines, format: str | None, settings: Settings, notice: Callable[[str], None]):
        self._lines = lines
        self._format = format
        self._text, self._number = settings.text, settings.number
        self._decimal = settings.decimal
        self._notice = notice
        stated = self._stated_delimiter()
        delimiters = settings.delimiter or stated or _DELIMITERS[format]
        self._splitters = [CellSplitter(delimiter, quoted=format != "facts") for delimiter in delimiters]

    def _stated_delimiter(self) -> str | None:
        """Excel's `sep=;` line."""
        line = (self._lines.peek() or "").strip('"')
        if self._format == "facts" or len(line) != 5 or line[:4].lower() != "sep=":
            return None
        self._lines.advance(1)
        return line[4]

    def refusal(self) -> InputError:
        """The error for a table without a template."""
        _, rows = self._best_split(1)
        width = _usual_width(rows, 1)
        first = next((row for row in rows if _filled_width(row.cells) == width), rows[0] if rows else None)
        return no_template(first.cells if first else [], Place(self._lines.name))

    def width(self) -> int:
        """How many columns a file without a header has, leaving out empty ones at the end."""
        rows = self._best_split(1)[1]
        width = _usual_width(rows, 1)
        return max((_filled_width(row.cells) for row in rows if len(row.cells) == width), default=1)

    def by_number(self, template: Template, *, check_text: bool = True) -> FileLayout:
        columns = [column_number(name) - 1 for name in template.names]
        needed = max(columns) + 1
        splitter, rows = self._best_split(needed)
        width = _usual_width(rows, needed)
        if rows and not width:
            raise InputError(
                f"the template uses column {needed}, but the row has only {len(rows[0].cells)}",
                self._place(rows[0]),
                "fix the template, or name the character between the cells with --delimiter",
            )
        width = width or needed
        least = max([needed, *(_filled_width(row.cells) for row in rows if len(row.cells) == width)])
        for name in (*self._text, *self._number):
            if check_text and not 0 < column_number(name) <= width:
                hint = (
                    f"the template names columns by number, "
                    f"so give --text and --number a number from 1 to {width}"
                )
                raise InputError(f"there is no column {name}", Place(self._lines.name), hint)
        text, number = ([column_number(name) - 1 for name in names] for names in (self._text, self._number))
        return FileLayout(splitter, columns, text, number, least, width)

    def by_header(self, template: Template) -> FileLayout | None:
        """None if the file has only empty rows."""
        names = [name for name in template.names if not column_number(name)]
        found = self._header(names)
        if found is None:
            return None
        splitter, row = found
        header, place = ColumnNames(row.cells), self._place(row)
        columns, text, number = (
            [header.require(name, place) for name in each]
            for each in (template.names, self._text, self._number)
        )
        self._lines.advance(row.end)
        least = max(_filled_width(row.cells), max(columns) + 1)
        return FileLayout(splitter, columns, text, number, least, len(row.cells), row.cells)

    def _header(self, names: list[str]) -> tuple[CellSplitter, _Sampled] | None:
        rows = ((splitter, row) for splitter in self._splitters for row in self._sample(splitter))
        best = best_header(
            ((each, each[1].cells) for each in rows if "".join(each[1].cells).strip(_NO_CONTENT)), names
        )
        if best is None:
            self._expect_only_empty_rows()
        return best

    def _expect_only_empty_rows(self) -> None:
        for number, line in self._lines.filled():
            if line.strip(_NO_CONTENT + self._splitters[0].delimiter):
                place = Place(self._lines.name, number, 0, line)
                raise InputError("no header can be read", place, "check its quotes, or pass --skip N")

    def _best_split(self, needed: int) -> tuple[CellSplitter, list[_Sampled]]:
        """The delimiter that splits most rows evenly. Of equals, the one that the format names."""
        splits = [(splitter, list(self._sample(splitter))) for splitter in self._splitters[:1]]
        if self._splitters[0].delimiter == "\t" and self._settled_by_tabs(splits[0][1], needed):
            return splits[0]
        splits += [(splitter, list(self._sample(splitter))) for splitter in self._splitters[1:]]
        scores = {splitter: _evenness(rows, max(needed, 2)) for splitter, rows in splits}
        highest = max(scores.values())
        if not highest or (needed == 1 and highest <= 0.5):
            return splits[0]
        rivals = [split for split in splits if scores[split[0]] == highest or scores[split[0]] > 0.5]
        unlikely = "," if self._commas_are_in_cells() else ""
        best = max(rivals, key=lambda split: (split[0].delimiter != unlikely, scores[split[0]]))
        others = [
            each.delimiter for each, _ in rivals if each.delimiter not in (best[0].delimiter, self._decimal)
        ]
        if others:
            self._notice(
                f"{self._lines.name}: the rows are split at {best[0].delimiter!r}, though {others[0]!r} "
                "would fit too; settle it with --delimiter"
            )
        return best

    def _settled_by_tabs(self, rows: list[_Sampled], needed: int) -> bool:
        return _evenness(rows, max(needed, 2)) > 0.5 or (needed == 1 and self._format is not None)

    def _commas_are_in_cells(self) -> bool:
        """Whether each comma stands between digits or before a space, as in numbers and prose."""
        text = self._lines.text(min(self._lines.at_hand, _SAMPLE_ROWS))
        return re.search(r",(?! |(?<=[0-9],)[0-9])", text) is None

    def _sample(self, splitter: CellSplitter) -> Iterator[_Sampled]:
        """The first rows that are well formed and not empty."""
        ahead = rows = size = 0
        while rows < _SAMPLE_ROWS and ahead < _SAMPLE_LINES and size < _SAMPLE_CHARACTERS:
            line = self._lines.peek(ahead)
            if line is None:
                return
            row = splitter.row(self._lines, ahead, line)
            size += max(len(line), sum(map(len, row.cells)))
            if _filled_width(row.cells):
                rows += 1
                yield _Sampled(row.cells, ahead, ahead + row.lines)
            ahead += row.lines

    def _place(self, row: _Sampled) -> Place:
        return Place(self._lines.name, self._lines.number + row.start, 0, self._lines.peek(row.start) or "")


def _filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _usual_width(rows: list[_Sampled], needed: int) -> int:
    """The commonest width that is enough, so that a bad first row does not make all the others bad."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) >= needed)
    return max(widths, key=widths.__getitem__, default=0)


def _evenness(rows: list[_Sampled], needed: int) -> float:
    width = _usual_width(rows, needed)
    return width and sum(len(row.cells) == width for row in rows) / len(rows)
