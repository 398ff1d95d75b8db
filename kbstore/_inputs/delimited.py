"""CSV, TSV and `.facts`. The kernel splits clean blocks, and Python reads the pieces that it declines."""

from __future__ import annotations

from collections.abc import Iterator

from .._errors import Error, InputError, Place
from .._kernel import Cells, Split, split_cells
from .._language.sentences import Facts
from .._language.terms import MAX_CLAUSE_WORDS, Atom, Var, read_atom, too_many_words
from .cells import CellReader
from .columns import read_columns
from .decoding import TextBlock
from .layout import FileLayout, Sniffer
from .lines import PIECE_BYTES, BlockScanner, Lines
from .options import Settings
from .report import Report
from .splitting import NEVER_CLOSED, TextRow
from .stray_rows import HeaderNames, totals_remark
from .templates import CellTable, Template, table_of

_BATCH_ROWS = 1 << 13


def read_delimited(
    lines: Lines, stem: str, format: str | None, template: Template | None, settings: Settings, report: Report
) -> Iterator[CellTable | Facts]:
    """Read on from the first line that is not blank."""
    sniffer = Sniffer(lines, format, settings, report.notice)
    layout: FileLayout | None
    if template is not None:
        layout = sniffer.by_number(template) if template.by_number else sniffer.by_header(template)
    elif format == "facts":
        template = _relation(lines, stem, sniffer.width())
        # One --text serves many relations, which differ in width.
        layout = sniffer.by_number(template, check_text=False)
    else:
        raise sniffer.refusal()
    if layout is not None:
        delimiter = layout.splitter.delimiter
        reader = CellReader(lines.name, template.names, settings, report.notice, delimiter)
        names = layout.header or [name.strip('"') for name in lines.last_skipped.split(delimiter)]
        if len(names) > max(layout.columns):
            reader.header = HeaderNames(names, layout.columns)
        reader.apply_options(layout.columns, layout.text_columns, layout.number_columns)
        tables = _DataLines(lines, layout, template.by_number, reader, report).tables()
        yield from template.items(read_columns(tables, reader, report.spill_folder), report)


def _relation(lines: Lines, stem: str, width: int) -> Template:
    if lines.name in ("stdin", "rows"):
        hint = "give the first word in a template, such as --as 'edge ?1 ?2'"
        raise InputError("this input has no file name to take the first word from", Place(lines.name), hint)
    if width >= MAX_CLAUSE_WORDS:
        raise too_many_words()._at(Place(lines.name, lines.number))
    return Template([(read_atom(stem), *(Var(str(number)) for number in range(1, width + 1)))])


class _DataLines:
    """The rows below the header."""

    def __init__(self, lines: Lines, layout: FileLayout, by_number: bool, reader: CellReader, report: Report):
        self._lines = lines
        self._layout = layout
        self._splitter = layout.splitter
        self._by_number = by_number
        self._reader = reader
        self._report = report
        self._scanner = BlockScanner(lines, self._split)
        self._has_rows = False

    def tables(self) -> Iterator[Cells]:
        last = b""
        while (block := self._lines.take_block()) is not None:
            last = block.data[-200:].strip(b'\n\t ,;"') or last
            self._reader.may_have_escapes |= b"\\" in block.data or b"'" in block.data
            cells = self._by_kernel(block) if self._splitter.delimiter.isascii() else None
            if cells is not None:
                self._has_rows |= len(cells) > 0
                yield cells
            # Pieces are tried again one by one, so that an odd row slows only its neighbours.
            elif self._lines.put_back(block) == 1:
                yield from self._read_piece()
        last_row = last.rpartition(b"\n")[2].decode(errors="replace")
        if self._splitter.quoted and (remark := totals_remark(last_row)):
            self._reader.notice(remark)

    def _by_kernel(self, block: TextBlock) -> Cells | None:
        split = self._scanner.scan(block)
        try:
            return None if split is None else split.finish(self._reader.read, self._reader.numerals)
        except Error:
            return None  # The Python path meets it again, and knows its line.

    def _split(self, data: bytes) -> Split | None:
        layout, reader = self._layout, self._reader
        return split_cells(
            data,
            ord(self._splitter.delimiter),
            layout.width,
            layout.columns,
            reader.kinds,
            self._splitter.quoted,
            reader.reads_points,
            not reader.points_are_ambiguous,
        )

    def _read_piece(self) -> Iterator[Cells]:
        """Read to the end of a piece, or further if a quoted cell crosses it."""
        lines, width = self._lines, len(self._layout.columns)
        rows: list[list[Atom | None]] = []
        size = 0
        while (line := lines.peek()) is not None:
            row = self._splitter.row(lines, 0, line)
            try:
                if row.fault or "".join(row.cells).strip():
                    rows.append(self._values(row))
                    self._has_rows = True
            except Error as error:
                if row.fault or len(row.cells) < self._layout.least:
                    spanned = lines.at_hand if error.cause == NEVER_CLOSED else row.lines
                    self._report.expect_whole(error, lines.name, lines.number + spanned - 1)
                self._report.bad_row(error, lines.name, lines.number, lines.text(row.lines))
            size += len(line) if row.lines == 1 else len(lines.text(row.lines))
            lines.advance(row.lines)
            if not lines.at_hand:
                break
            if len(rows) >= _BATCH_ROWS or size > 2 * PIECE_BYTES:
                yield table_of(rows, width)
                rows, size = [], 0
        yield table_of(rows, width)

    def _values(self, row: TextRow) -> list[Atom | None]:
        cells, layout = row.cells, self._layout
        if row.fault is not None:
            raise row.fault
        if len(cells) != layout.width and (
            len(cells) < layout.least or "".join(cells[layout.width :]).strip()
        ):
            raise self._ragged(len(cells))
        return [self._reader.read(cells[at], position) for position, at in enumerate(layout.columns)]

    def _ragged(self, count: int) -> InputError:
        usual = "the other rows have" if self._by_number else "the header has"
        error = InputError(f"the row has {count} cell{'s' * (count != 1)}, but {usual} {self._layout.width}")
        if self._by_number and not self._has_rows:
            error.hint = "pass over title lines with --skip N, or set bad rows aside with --rejects FILE"
        return error
