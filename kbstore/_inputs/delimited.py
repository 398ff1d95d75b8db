"""CSV, TSV and `.facts`. The kernel splits clean blocks, and Python reads the pieces that it declines."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._errors import Error, InputError, Place
from .._kernel import Cells, split_cells
from .._language.sentences import Facts
from .._language.terms import MAX_CLAUSE_WORDS, Atom, Fact, Var, read_atom, too_many_words
from .cells import CellReader
from .layout import FileLayout, Sniffer
from .lines import PIECE_BYTES, Lines
from .options import Settings, split_name
from .report import Report
from .splitting import SPARE_DELIMITER, TextRow
from .templates import CellTable, Template

_BATCH_FACTS = 1 << 13
_TOTALS = rb'(?i)\W*(grand )?(totals?|sum)[ :"]*[,;\t|].*[0-9]'


def read_delimited(
    lines: Lines, format: str | None, template: Template | None, settings: Settings, report: Report
) -> Iterator[CellTable | Facts]:
    """Read on from the first line that is not blank."""
    sniffer = Sniffer(lines, format, settings, report.notice)
    layout: FileLayout | None
    if template is not None:
        layout = sniffer.by_number(template) if template.by_number else sniffer.by_header(template)
    elif format == "facts":
        template = _relation(lines, sniffer.width())
        # One --text serves many relations, which differ in width.
        layout = sniffer.by_number(template, check_text=False)
    else:
        raise sniffer.refusal()
    if layout is not None:
        cells = CellReader(lines.name, settings, layout.splitter.delimiter, report.notice)
        for row in sniffer.first_rows(layout):
            cells.look_for_amounts(row)
        yield from _DataLines(lines, layout, template, cells, report).items()


def _relation(lines: Lines, width: int) -> Template:
    if lines.name in ("stdin", "rows"):
        hint = "give the first word in a template, such as --as 'edge ?1 ?2'"
        raise InputError("this input has no file name to take the first word from", Place(lines.name), hint)
    if width >= MAX_CLAUSE_WORDS:
        raise too_many_words()._at(Place(lines.name, lines.number))
    stem = read_atom(split_name(lines.name)[0])
    return Template([(stem, *(Var(str(number)) for number in range(1, width + 1)))])


class _DataLines:
    """The rows below the header."""

    def __init__(
        self, lines: Lines, layout: FileLayout, template: Template, cells: CellReader, report: Report
    ):
        self._lines = lines
        self._layout = layout
        self._splitter = layout.splitter
        self._template = template
        self._cells = cells
        self._report = report
        self._picks = list(zip(layout.columns, layout.as_text, strict=True))
        self._use_kernel = (
            template.suits_kernel
            and layout.splitter.delimiter.isascii()
            and len(set(layout.columns)) == len(layout.columns)
        )

    def items(self) -> Iterator[CellTable | Facts]:
        last = b""
        while (block := self._lines.take_block()) is not None:
            last = block.data[-200:].strip(b'\n\t ,;"') or last
            cells = self._split(block.data) if self._use_kernel else None
            if cells is None:
                # Pieces are tried again one by one, so that an odd row slows only its neighbours.
                if self._lines.put_back(block) == 1:
                    yield from self._read_piece()
            elif len(cells):
                self._report.read += len(cells)
                yield CellTable(self._template.clauses, cells)
        if self._splitter.quoted and re.match(_TOTALS, last.rpartition(b"\n")[2]):
            self._report.notice(f"{self._lines.name}: the last row looks like totals, and is read as data")

    def _split(self, data: bytes) -> Cells | None:
        layout, quoted = self._layout, self._splitter.quoted
        delimiter = ord(self._splitter.delimiter)
        if quoted and b'"' in data:
            plain = self._splitter.without_quotes(data) if len(data) < 2 * PIECE_BYTES else None
            if plain is None:
                return None
            data, delimiter = plain, SPARE_DELIMITER
        return split_cells(data, delimiter, layout.width, layout.columns, layout.as_text, quoted, self._cell)

    def _cell(self, text: str, as_text: bool) -> Atom | None:
        try:
            return self._cells.read(text, as_text)
        except Error:
            return None  # The Python path meets it again, and knows its line.

    def _read_piece(self) -> Iterator[Facts]:
        """Read to the end of a piece, or further if a quoted cell crosses it."""
        lines = self._lines
        facts: list[Fact] = []
        size = 0
        while (line := lines.peek()) is not None:
            row = self._splitter.row(lines, 0, line)
            try:
                facts += self._facts(row)
            except Error as error:
                self._report.bad_row(error, lines.name, lines.number, lines.text(row.lines))
            size += len(line) if row.lines == 1 else len(lines.text(row.lines))
            lines.advance(row.lines)
            if not lines.at_hand:
                break
            if len(facts) >= _BATCH_FACTS or size > 2 * PIECE_BYTES:
                yield Facts(facts)
                facts, size = [], 0
        if facts:
            yield Facts(facts)

    def _facts(self, row: TextRow) -> list[Fact]:
        cells, layout = row.cells, self._layout
        if row.fault is not None:
            raise row.fault
        if not "".join(cells).strip():
            return []
        if len(cells) != layout.width and (
            len(cells) < layout.least or "".join(cells[layout.width :]).strip()
        ):
            raise self._ragged(len(cells))
        read = self._cells.read
        return self._template.facts([read(cells[at], as_text) for at, as_text in self._picks], self._report)

    def _ragged(self, count: int) -> InputError:
        usual = "the other rows have" if self._template.by_number else "the header has"
        error = InputError(f"the row has {count} cell{'s' * (count != 1)}, but {usual} {self._layout.width}")
        if self._template.by_number and not self._report.read:
            error.hint = "pass over title lines with --skip N, or set bad rows aside with --rejects FILE"
        return error
