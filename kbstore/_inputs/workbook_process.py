"""Run as a program by `workbook.py`: a workbook on stdin, and the rows of one sheet on stdout.

Its arguments are the most memory that it may take, and the sheet's name if one is given. It writes pickles:
a dict about the sheet, lists of rows, and then None; or else a failure's cause and hint. If the sheet is too
large, it just ends. What the library does not tell, it reads from the workbook's own parts.
"""

from __future__ import annotations

import datetime
import pickle
import posixpath
import re
import resource
import struct
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse

_CELLS_AT_ONCE = 1 << 14
_XLSB_SHEET = 156
_XLSB_MERGE = 176
_OPEN_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OPEN_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
# A formula that no result follows, or only a zero.
_MAY_BE_UNSAVED = rb"f>\s*</(\w+:)?c>|v\s*/>|v>0?</|f [^>]*/>\s*</"

_Address: TypeAlias = tuple[int, int]
"""A row and a column, from 0."""


class _SheetPart:
    """The part of a zipped workbook that holds one sheet. An `.xls` file has none."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.merged: list[tuple[_Address, _Address]] = []
        self.unsaved: dict[int, int] = {}
        """For each column that has a formula with no saved result, the last row of one."""
        self._path = ""
        self._epoch = datetime.datetime(1899, 12, 30)
        if not zipfile.is_zipfile(sys.stdin.buffer):
            return
        self._archive = zipfile.ZipFile(sys.stdin.buffer)
        self._paths = {each.replace("\\", "/").lower(): each for each in self._archive.namelist()}
        # The library forgives faults of form that these parsers do not.
        with suppress(LookupError, StopIteration, ParseError):
            if "xl/workbook.xml" in self._paths:
                self._read_excel()
            elif "xl/workbook.bin" in self._paths:
                self._read_binary()
            elif self._has("content.xml", rb"-spanned=|:formula="):
                self._read_open_document()

    def early_date(self, address: _Address) -> datetime.date | None:
        """The library gives a date before 1900, whose number is negative, as a time of day."""
        days = self._negatives.get(address, 0)
        with suppress(OverflowError):
            if days <= -1:
                time = self._epoch + datetime.timedelta(milliseconds=round(days * 86_400_000))
                return time.date() if days.is_integer() else time
        return None

    @cached_property
    def _negatives(self) -> dict[_Address, float]:
        if not (self._path.endswith(".xml") and self._has(self._path, b"v>-")):
            return {}
        values = ((address, cell.findtext("{*}v", "")) for address, cell in self._cells() if cell.get("s"))
        return {address: float(text) for address, text in values if re.fullmatch(r"-[0-9.]+", text)}

    def _read_excel(self) -> None:
        book = fromstring(self._archive.read(self._paths["xl/workbook.xml"]))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == self._name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        self._path = self._target("xl/_rels/workbook.xml.rels", link)
        if _is_set(book, "workbookPr", "date1904"):
            self._epoch = datetime.datetime(1904, 1, 1)
        elif book.find("{*}fileVersion[@rupBuild='4505']") is not None:
            # Excel itself has no dates before 1900. XlsxWriter, which signs so, counts them from a day later.
            self._epoch = datetime.datetime(1899, 12, 31)
        if not (self._has(self._path, rb"f>|f t=") and self._has(self._path, _MAY_BE_UNSAVED)):
            return
        zeros: dict[int, int] = {}
        has_results = False
        for (row, column), cell in self._cells():
            if cell.find("{*}f") is None or cell.find("{*}is") is not None:
                continue
            result = cell.findtext("{*}v")
            if result == "0":
                zeros[column] = row
            elif result or (result is not None and cell.get("t") == "str"):
                has_results = True
            else:
                self.unsaved[column] = row
        # Some writers save 0 for every formula, and ask the spreadsheet to calculate them all.
        if _is_set(book, "calcPr", "fullCalcOnLoad") and not has_results:
            self.unsaved |= zeros

    def _read_binary(self) -> None:
        for kind, data in self._records("xl/workbook.bin"):
            if kind == _XLSB_SHEET:  # Two numbers, and then its link and its name, each after its length.
                end = 12 + 2 * int.from_bytes(data[8:12], "little")
                if data[end + 4 :].decode("utf-16-le", "replace") == self._name:
                    self._path = self._target("xl/_rels/workbook.bin.rels", data[12:end].decode("utf-16-le"))
        for kind, data in self._records(self._path) if self._path else ():
            if kind == _XLSB_MERGE:
                top, bottom, left, right = struct.unpack("<4I", data)
                self.merged.append(((top, left), (bottom, right)))

    def _read_open_document(self) -> None:
        row = column = 0
        is_wanted = False
        for event, element in iterparse(self._archive.open(self._paths["content.xml"]), ("start", "end")):
            tag = element.tag.removeprefix(_OPEN_TABLE)
            if event == "start" and tag == "table":
                is_wanted = element.get(f"{_OPEN_TABLE}name") == self._name
                row = 0
            elif event == "end" and tag == "table-row":
                row += _count(element, "rows-repeated")
                column = 0
                element.clear()
            elif event == "end" and is_wanted and tag in ("table-cell", "covered-table-cell"):
                last = (
                    row + _count(element, "rows-spanned") - 1,
                    column + _count(element, "columns-spanned") - 1,
                )
                if last != (row, column):
                    self.merged.append(((row, column), last))
                if element.get(f"{_OPEN_TABLE}formula") and not (element.get(_OPEN_TYPE) or len(element)):
                    self.unsaved[column] = row
                column += _count(element, "columns-repeated")

    def _target(self, links: str, link: str) -> str:
        found = (
            each for each in fromstring(self._archive.read(self._paths[links])) if each.get("Id") == link
        )
        target = next(found).get("Target", "").lower()
        path = posixpath.normpath(posixpath.join("xl", target)).lstrip("/")
        return path if path in self._paths else target

    def _has(self, path: str, pattern: bytes) -> bool:
        """A quick look, since to parse a part takes longer than all of the library's work."""
        with self._archive.open(self._paths[path]) as part:
            data = b""
            while more := part.read(1 << 20):
                data = data[-1000:] + more
                if re.search(pattern, data):
                    return True
        return False

    def _cells(self) -> Iterator[tuple[_Address, Element]]:
        row = -1
        for _, element in iterparse(self._archive.open(self._paths[self._path])):
            if element.tag.rpartition("}")[2] == "row":
                row = int(element.get("r", row + 2)) - 1
                column = -1
                for cell in element:
                    letters = cell.get("r", "").rstrip("0123456789").upper()
                    column = _column_of(letters) if letters else column + 1
                    yield (row, column), cell
                element.clear()

    def _records(self, path: str) -> Iterator[tuple[int, bytes]]:
        data = self._archive.read(self._paths[path])
        at = 0
        while at < len(data):
            kind, at = _varying_number(data, at)
            size, at = _varying_number(data, at)
            yield kind, data[at : at + size]
            at += size


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(each.get(flag) in ("1", "true") for each in book.iterfind(f"{{*}}{tag}"))


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_OPEN_TABLE}number-{what}", 1))


def _column_of(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("@")
    return number - 1


def _varying_number(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while data[at] & 0x80:
        number |= (data[at] & 0x7F) << shift
        shift += 7
        at += 1
    return number | data[at] << shift, at + 1


def _messages(name: str | None) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    alike = [each for each in names if name is None or each.strip().casefold() == name.strip().casefold()]
    if not alike:
        yield f"it has no sheet {name or ''}".strip(), f"its sheets are {', '.join(map(repr, names[:50]))}"
        return
    chosen = name if name in names else alike[0]
    shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    candidates = (shown or names) if name is None else [chosen]
    filled = (each for each in map(book.get_sheet_by_name, candidates) if _has_content(each))
    sheet = next(filled, None) or book.get_sheet_by_name(candidates[0])
    part = _SheetPart(sheet.name)
    yield {
        "name": sheet.name,
        "instead_of": None if sheet.name == chosen else chosen,
        "why": "empty" if chosen in candidates else "hidden",
        "merged": _with_values(sheet.merged_cell_ranges or part.merged, sheet),
        "unsaved": part.unsaved,
    }
    rows = (_with_early_dates(row, number, part) for number, row in enumerate(_rows(sheet)))
    while sheet.end and (some := list(islice(rows, _CELLS_AT_ONCE // (sheet.end[1] + 1) + 1))):
        yield some
    yield None


def _rows(sheet: Any) -> Iterator[list[Any]]:
    if sheet.end is not None:
        width = sheet.end[1] + 1
        for row in sheet.iter_rows():
            # The library leaves out empty columns on the left.
            yield [""] * (width - len(row)) + row


def _has_content(sheet: Any) -> bool:
    return any(str(cell).strip() for row in _rows(sheet) for cell in row)


def _with_values(merged: list[tuple[_Address, _Address]], sheet: Any) -> list[tuple[_Address, _Address]]:
    """Forms are full of merged cells that are empty."""
    tops = {top for (top, _), _ in merged}
    rows = {
        top: row for top, row in enumerate(islice(_rows(sheet), max(tops, default=-1) + 1)) if top in tops
    }
    return [(at, last) for at, last in merged if rows.get(at[0], [])[at[1] : at[1] + 1] not in ([], [""])]


def _with_early_dates(row: list[Any], number: int, part: _SheetPart) -> list[Any]:
    if datetime.time not in map(type, row):
        return row
    return [
        (type(cell) is datetime.time and part.early_date((number, column))) or cell
        for column, cell in enumerate(row)
    ]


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
