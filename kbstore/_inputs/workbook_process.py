"""Run as a program by `workbook.py`: a workbook on stdin, and the rows of one sheet on stdout.

Its arguments are the most memory that it may take, and the sheet's name if one is given. It writes pickles:
lists of rows and then None, or else a failure's cause and hint. If the sheet is too large, it just ends.
"""

from __future__ import annotations

import pickle
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

_CELLS_AT_ONCE = 1 << 14


def _messages(name: str | None) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    alike = [each for each in names if name is None or each.strip().casefold() == name.strip().casefold()]
    if not alike:
        yield f"it has no sheet {name or ''}".strip(), f"its sheets are {', '.join(map(repr, names[:50]))}"
        return
    sheet = book.get_sheet_by_name(name if name in names else alike[0])
    if sheet.end is not None:
        rows, width = sheet.iter_rows(), sheet.end[1] + 1
        while some := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
            # The library leaves out empty columns on the left.
            yield [[""] * (width - len(row)) + row for row in some]
    yield None


def main() -> None:
    most = int(sys.argv[1])
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (most if soft < 0 else min(soft, most), hard))
    try:
        for message in _messages(sys.argv[2] if len(sys.argv) > 2 else None):
            pickle.dump(message, sys.stdout.buffer)
    except MemoryError:
        return
    except BaseException as error:  # The library's panics are not Exceptions.
        if "limit exceeded" in str(error):
            return
        pickle.dump(
            (f"cannot read it as a workbook: {error}", "save it again, with no password"), sys.stdout.buffer
        )


if __name__ == "__main__":
    main()
