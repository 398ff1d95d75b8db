"""One sheet of a workbook, through python-calamine.

The library holds a whole sheet in memory, as a rectangle up to its furthest cell, and ends the process if it
cannot. A tiny file can ask for terabytes. So it runs in a process of its own, under a cap.
"""

from __future__ import annotations

import datetime
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import chain, islice
from typing import IO, Any, NamedTuple, TypeAlias

from .._errors import Error, InputError, LimitError, Place
from .._kernel import Cells
from .cells import CellReader, Column
from .options import Settings
from .packing import Content
from .records import TypedRows, row_text
from .report import cell_text, reason
from .stray_rows import HeaderNames, totals_remark
from .templates import ColumnNames, best_header, column_number, no_template
from .values import SheetText

_MOST_BYTES = 1 << 30
_HEADER_ROWS = 100
_HINT = "save the sheet as CSV"
_SAVE_AGAIN = "open the workbook in a spreadsheet program, and save it"
_BATCH_ROWS = 256

_SheetRow: TypeAlias = tuple[int, list[Any]]
_Merge: TypeAlias = tuple[tuple[int, int], tuple[int, int]]
"""The row and column, from 0, of the first and the last of some merged cells."""


class _Sheet(NamedTuple):
    name: str
    instead_of: str | None
    """The first sheet, if that is passed over."""
    why: str
    merged: list[_Merge]
    unsaved: dict[int, int]


def read_workbook(
    name: str, content: Content, settings: Settings, records: TypedRows | None
) -> Iterator[Cells]:
    if content.unpacked_bytes() > _MOST_BYTES:
        raise _too_large(name)
    messages = _messages(name, content.seekable(), settings.sheet)
    sheet = _Sheet(**next(messages))
    if records and sheet.instead_of:
        records.reader.notice(
            f"the sheet {cell_text(sheet.instead_of)} is {sheet.why}, so {cell_text(sheet.name)} is read; "
            "--sheet names the one to read"
        )
    numbered = enumerate(chain.from_iterable(messages), 1)
    skipped = deque(islice(numbered, settings.skip), maxlen=1)
    rows: Iterator[_SheetRow] = (each for each in numbered if any(str(cell).strip() for cell in each[1]))
    first = list(islice(rows, _HEADER_ROWS))
    if not first:
        if records and sheet.unsaved:
            records.reader.notice(f"its formulas have no saved results; {_SAVE_AGAIN}")
        return
    if records is None:
        raise no_template(
            max((_names(row) for _, row in first), key=lambda names: sum(map(bool, names))), Place(name)
        )
    names: tuple[str, ...] | range = range(len(first[0][1]))
    above = settings.skip
    if not records.template.by_number:
        wanted = [each for each in records.template.names if not column_number(each)]
        # A name may be merged over both rows of a header.
        headers = [_names(row) for _, row in _filled_down(iter(first), sheet.merged)]
        at = best_header(enumerate(headers), wanted) or 0
        names = tuple(headers[at])
        above = first[at][0]
        for each in (*records.template.names, *settings.text, *settings.number):
            ColumnNames(names).require(each, Place(name, above))
        del first[: at + 1]
    try:
        picks = records.picks(names)
    except Error as error:
        raise error._at(Place(name, first[0][0] if first else 0)) from None
    places = [pick and pick.column for pick in picks]
    header = names if isinstance(names, tuple) else _names(skipped[0][1]) if skipped else None
    records.reader.header = HeaderNames(header, places) if header else None
    merged = [each for each in sheet.merged if each[0][0] >= above]
    rows = _filled_down(chain(first, rows), merged)
    used = [
        _SheetColumn(at, column, records.reader)
        for at, column in zip(places, records.reader.columns, strict=True)
        if at is not None
    ]
    last: list[Any] = []
    while batch := list(islice(rows, _BATCH_ROWS)):
        columns: list[Sequence[object]] = list(zip(*[row for _, row in batch], strict=True))
        for one in used:
            columns[one.at] = one.taken(columns[one.at])
        last = batch[-1][1]
        yield records.of_table(
            name, columns, picks, lambda index: (batch[index][0], row_text(batch[index][1]))
        )
    for one in used:
        one.give_notices(merged, sheet.unsaved.get(one.at, -1) + 1, above)
    if remark := totals_remark("\t".join(_names(last))):
        records.reader.notice(remark)


class _SheetColumn:
    """A column that the template uses."""

    def __init__(self, at: int, column: Column, reader: CellReader) -> None:
        self.at = at
        self._column = column
        self._reader = reader
        self._times: set[object] = set()
        self._has_dates = False

    def taken(self, cells: Sequence[Any]) -> Sequence[object]:
        kinds = set(map(type, cells))
        self._has_dates |= bool(kinds & {datetime.date, datetime.datetime})
        if datetime.time in kinds and len(self._times) < 2:
            self._times.update(cell for cell in cells if type(cell) is datetime.time)
        for cell in cells if float in kinds else ():
            if type(cell) is float and abs(cell) >= 1e13 and _may_be_rounded(cell):
                self._notice(
                    "digits", f"{cell!r} may have lost digits, since a workbook keeps 15; save it as text"
                )
        if str not in kinds:
            return cells
        # What begins with a letter is the same word either way, and the kernel takes it.
        return [
            SheetText(cell) if type(cell) is str and not (cell[:1].isalpha() and cell.isascii()) else cell
            for cell in cells
        ]

    def give_notices(self, merged: list[_Merge], unsaved_line: int, above: int) -> None:
        for (top, left), (_, right) in merged:
            if left < self.at <= right:
                self._notice(
                    "merged",
                    f"its cell in row {top + 1} is merged with one on its left, and is read as empty; "
                    "unmerge them, and fill in each",
                )
        if unsaved_line > above:
            self._notice(
                "formula",
                f"the formula in row {unsaved_line} has no saved result, and is read as empty or 0; "
                f"{_SAVE_AGAIN}",
            )
        if self._times and (self._has_dates or self._times == {datetime.time()}):
            self._notice(
                "time",
                f"a cell is read as the time {min(map(str, self._times))}, and may be a date before 1900; "
                "save such dates as text",
            )

    def _notice(self, topic: str, text: str) -> None:
        self._reader.notice_once(self._column, topic, text)


def _may_be_rounded(number: float) -> bool:
    """A long key or amount. What is larger still, or round, is a measurement."""
    if abs(number) < 1e15:
        return len(repr(abs(number)).removesuffix(".0")) > 16
    return abs(number) < 1e22 and number % 10**6 != 0


def _filled_down(rows: Iterator[_SheetRow], merged: list[_Merge]) -> Iterator[_SheetRow]:
    """A cell that is merged with those below it gives them its value."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in merged:
        if bottom > top:
            starts.setdefault(top + 1, []).append((left, bottom + 1))
    spans: dict[int, tuple[int, object]] = {}
    for line, row in rows:
        if spans:
            spans = {at: span for at, span in spans.items() if line <= span[0]}
            row = [spans[at][1] if at in spans else cell for at, cell in enumerate(row)]
        for at, last in starts.get(line, ()):
            if at < len(row):
                spans[at] = last, row[at]
        yield line, row


def _names(row: list[Any]) -> list[str]:
    return [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in row]


def _messages(name: str, file: IO[bytes], sheet: str | None) -> Iterator[Any]:
    """The fields of a `_Sheet`, and then lists of its rows."""
    if find_spec("python_calamine") is None:
        hint = "install the extra kbstore[excel], or run: pip install python-calamine"
        raise InputError("reading a workbook needs python-calamine", Place(name), hint)
    program = os.path.join(os.path.dirname(__file__), "workbook_process.py")
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", program, str(_MOST_BYTES), *([] if sheet is None else [sheet])],
            stdin=file,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot start Python to read it: {reason(error)}", Place(name), _HINT) from None
    with process:
        try:
            assert process.stdout is not None
            while isinstance(message := pickle.load(process.stdout), list | dict):
                yield message
        except (EOFError, pickle.UnpicklingError):
            raise _too_large(name) from None
        finally:
            process.kill()
    if message is not None:
        raise InputError(reason(ValueError(message[0])), Place(name), message[1])


def _too_large(name: str) -> LimitError:
    cause = f"the sheet passes the limit of {_MOST_BYTES >> 30} GiB for a workbook once it is unpacked"
    return LimitError(cause, Place(name), f"clear any stray cell far from the others, or {_HINT}")
