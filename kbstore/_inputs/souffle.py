"""A Soufflé program, with the files that its `.input` directives name."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from .._errors import Error, InputError
from .._kernel import Cells
from .._language.sentences import Facts, Sentence
from .._language.terms import MAX_WORD_BYTES, Term, Var
from .._syntax.souffle.cells import cell_reader, plain_columns, split_row
from .._syntax.souffle.declarations import Transfer
from .._syntax.souffle.program import read_program
from .._syntax.souffle.tree import SYMBOL
from .lines import Lines
from .report import Report
from .templates import CellTable, Template, table_of

_BATCH_ROWS = 1 << 13


def read_with_facts(
    lines: Lines, folder: str, lines_of: Callable[[str], AbstractContextManager[Lines]], report: Report
) -> Iterator[Sentence | CellTable]:
    program = read_program((line for piece in _pieces(lines) for _, line in piece), lines.name)
    for sentence in program.sentences:
        report.read += len(sentence.facts) if isinstance(sentence, Facts) else 1
        yield sentence
    for transfer in program.transfers:
        if transfer.kind != "input":
            report.outputs.append(transfer)
            continue
        path = "-" if transfer.file is None else os.path.join(folder or os.curdir, transfer.file)
        if transfer.file is not None and not os.path.isfile(path):
            hint = "name the folder of its facts with --facts"
            raise InputError(f"there is no file {path}", transfer.place, hint)
        with lines_of(path) as rows:
            yield from _facts(transfer, rows, report)


def _pieces(lines: Lines) -> Iterator[list[tuple[int, str]]]:
    """Some numbered lines at a time, blank ones too."""
    while (piece := lines.take_piece())[1]:
        yield list(enumerate(piece[1], piece[0]))


def _quoted_rows(lines: Lines, delimiter: str) -> Iterator[list[tuple[int, str]]]:
    """As `_pieces`, where a row goes on while a quoted cell is open."""
    mark, rows = re.escape(delimiter), list[tuple[int, str]]()
    is_open = re.compile(rf'(?:(?:"(?:[^"]|"")*+"|(?!")(?:(?!{mark}).)*+){mark})*+"(?:[^"]|"")*+').fullmatch
    while (row := lines.peek()) is not None:
        count = 1
        while '"' in row and is_open(row) and len(row) < MAX_WORD_BYTES:
            count += len(lines.without('"', count, MAX_WORD_BYTES))
            if lines.peek(count) is None:
                break
            row = lines.text(count := count + 1)
        rows.append((lines.number, row))
        lines.advance(count)
        if not lines.at_hand or len(rows) >= _BATCH_ROWS:
            yield rows
            rows = []


def _facts(transfer: Transfer, lines: Lines, report: Report) -> Iterator[CellTable | Facts]:
    name, types = transfer.relation.name, transfer.relation.types
    lines.skip(bool(transfer.headers))
    if types:
        template = Template([(name, *[Var(str(at + 1)) for at in range(len(types))])])
        yield from template.items(_tables(transfer, lines, report), report)
    elif lines.peek() is not None:
        report.read += 1
        yield Facts([(name,)])


def _tables(transfer: Transfer, lines: Lines, report: Report) -> Iterator[Cells]:
    types, least = transfer.relation.types, max(transfer.positions) + 1
    readers = [(cell_reader(transfer, kind), at) for kind, at in zip(types, transfer.positions, strict=True)]
    for numbered in _quoted_rows(lines, transfer.delimiter) if transfer.is_quoted else _pieces(lines):
        if columns := plain_columns(transfer, [line for _, line in numbered]):
            yield Cells.of_columns(columns, [0] * len(types), None)
            continue
        rows: list[list[Term]] = []
        for number, line in numbered:
            if not line and types != (SYMBOL,):
                continue
            try:
                if len(cells := split_row(transfer, line)) < least:
                    raise InputError(
                        f"the row has {len(cells)} cell{'s' * (len(cells) != 1)}, "
                        f"but {transfer.relation.name} needs {least}"
                    )
                rows.append([read(cells[at]) for read, at in readers])
            except Error as error:
                report.bad_row(error, lines.name, number, line)
        yield table_of(rows, len(types))
