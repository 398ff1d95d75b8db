"""One sheet of a workbook, through python-calamine.

The library holds a whole sheet in memory, as a rectangle up to its furthest cell, and ends the process if it
cannot. A tiny file can ask for terabytes. So it runs in a process of its own, under a cap.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import chain, islice
from typing import IO, Any, TypeAlias

from .._errors import Error, InputError, LimitError, Place
from .._kernel import Cells
from .options import Settings
from .packing import Content
from .records import TypedRows, row_text
from .report import reason
from .templates import ColumnNames, best_header, column_number, no_template

_MOST_BYTES = 1 << 30
_HEADER_ROWS = 100
_HINT = "save the sheet as CSV"
_BATCH_ROWS = 256

_SheetRow: TypeAlias = tuple[int, list[Any]]


def read_workbook(
    name: str, content: Content, settings: Settings, records: TypedRows | None
) -> Iterator[Cells]:
    if content.unpacked_bytes() > _MOST_BYTES:
        raise _too_large(name)
    numbered = islice(
        enumerate(_sheet_rows(name, content.seekable(), settings.sheet), 1), settings.skip, None
    )
    rows: Iterator[_SheetRow] = (each for each in numbered if any(str(cell).strip() for cell in each[1]))
    first = list(islice(rows, _HEADER_ROWS))
    if not first:
        return
    if records is None:
        raise no_template(
            max((_names(row) for _, row in first), key=lambda names: sum(map(bool, names))), Place(name)
        )
    names: tuple[str, ...] | range = range(len(first[0][1]))
    if not records.template.by_number:
        wanted = [each for each in records.template.names if not column_number(each)]
        at = best_header(enumerate(_names(row) for _, row in first), wanted) or 0
        names, place = tuple(_names(first[at][1])), Place(name, first[at][0])
        for each in (*records.template.names, *settings.text, *settings.number):
            ColumnNames(names).require(each, place)
        del first[: at + 1]
    try:
        picks = records.picks(names)
    except Error as error:
        raise error._at(Place(name, first[0][0] if first else 0)) from None
    rows = chain(first, rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        columns = list(zip(*[row for _, row in batch], strict=True))
        yield records.of_table(
            name, columns, picks, lambda index: (batch[index][0], row_text(batch[index][1]))
        )


def _names(row: list[Any]) -> list[str]:
    return [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in row]


def _sheet_rows(name: str, file: IO[bytes], sheet: str | None) -> Iterator[list[Any]]:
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
            while isinstance(message := pickle.load(process.stdout), list):
                yield from message
        except (EOFError, pickle.UnpicklingError):
            raise _too_large(name) from None
        finally:
            process.kill()
    if message is not None:
        raise InputError(reason(ValueError(message[0])), Place(name), message[1])


def _too_large(name: str) -> LimitError:
    cause = f"the sheet passes the limit of {_MOST_BYTES >> 30} GiB for a workbook once it is unpacked"
    return LimitError(cause, Place(name), f"clear any stray cell far from the others, or {_HINT}")
