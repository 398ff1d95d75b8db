"""The text of a cell as a value: a number where the language would read one, else one word."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from unicodedata import normalize

from .._errors import InputError
from .._kernel import Numerals
from .._language.digits import is_rounded, rounding_remark
from .._language.terms import Atom, read_number, word
from .amounts import AMBIGUOUS, APOSTROPHES, LONGEST_AMOUNT, SPACES, WHOLE, amount_parts, grouped
from .options import Settings
from .report import cell_text
from .stray_rows import HeaderNames

_FIRST_CHARACTERS = frozenset("-+.0123456789")
_LONGEST_DATE = 48
# These may as well be telephone numbers, versions or codes. They stay words, with a notice.
_DOUBTFUL = r"-?[1-9][0-9]{0,2}(?:( [0-9]{3})+|(\.[0-9]{3}){2})|-?[0-9]\.[0-9]+E[+-]?[0-9]+"
_POINT_BEFORE_THREE = r"-?[1-9][0-9]{0,2}\.[0-9]{3}"


class ColumnKind(IntEnum):
    """The kernel knows these by their numbers."""

    ANY = 0
    TEXT = 1
    NUMBER = 2
    DATED = 3
    """As ANY, with the order of its dates given."""


class Column:
    """The cells that fill one variable of the template."""

    def __init__(self, name: str, position: int, kind: ColumnKind) -> None:
        self.name = name
        self.position = position
        self.kind = kind
        self.is_named_version = name.endswith("Version") or name.lower().rpartition("_")[2] == "version"
        self.with_exponent: str | None = None
        """The first cell like `4217e30`, which may be a key."""
        self.noticed: set[str] = set()
        """The topics on which it has had a notice."""


class CellReader:
    """Reads the cells of one input. The kernel and the Python path both come here."""

    def __init__(
        self,
        name: str,
        names: Sequence[str],
        settings: Settings,
        notice: Callable[[str], None],
        delimiter: str = "",
    ) -> None:
        self._name = name
        self._notice = notice
        self.delimiter = delimiter
        self.dates = settings.dates
        self.nulls = settings.nulls
        kind = ColumnKind.DATED if self.dates else ColumnKind.ANY
        self.columns = [Column(each, position, kind) for position, each in enumerate(names)]
        self.numerals = Numerals(len(names))
        self.header: HeaderNames | None = None
        self.may_have_escapes = False
        self._decimal = settings.decimal
        self._thousands = settings.thousands or ""
        for alike in (SPACES, APOSTROPHES):
            if self._thousands and self._thousands in alike:
                self._thousands = alike
        digits = f"(?:{WHOLE}|{grouped(self._thousands)})" if self._thousands else WHOLE
        local = f"-?{digits}(?:[{self._decimal}][0-9]+(?:[eE][+-]?[0-9]+)?|E[+-][0-9]+)?"
        self._local_number = re.compile(local) if self._decimal else None
        self.reads_points = self._decimal != ","
        # Spreadsheets write semicolons where the comma is the decimal mark, and there 1.234 is whole.
        self.points_are_ambiguous = delimiter == ";"

    @property
    def kinds(self) -> list[ColumnKind]:
        return [column.kind for column in self.columns]

    def apply_options(
        self, places: Sequence[object], text: Sequence[object], number: Sequence[object]
    ) -> None:
        """Given where each column is in the input, and where those of --text and --number are."""
        for column, place in zip(self.columns, places, strict=True):
            if place is not None and place in text and place in number:
                raise InputError(f"column {column.name} is given to both --text and --number")
            if place is not None and (place in text or place in number):
                column.kind = ColumnKind.TEXT if place in text else ColumnKind.NUMBER

    def notice(self, text: str) -> None:
        self._notice(f"{self._name}: {text}")

    def notice_once(self, column: Column, topic: str, text: str) -> None:
        if topic not in column.noticed:
            column.noticed.add(topic)
            self.notice(f"column {column.name}: {text}")

    def notice_rounded(self, text: str, column: Column) -> None:
        self.notice_once(column, "digits", f"{rounding_remark(text)}; --text {column.name} keeps every digit")

    def read(self, cell: str, position: int) -> Atom | None:
        """The value of a cell of text, or None if it is empty."""
        text, column = cell.strip(), self.columns[position]
        if not text or text in self.nulls:
            return None
        if column.kind == ColumnKind.NUMBER:
            return self._amount(text, column)
        if column.kind == ColumnKind.DATED and (date := self._date(text, column)):
            return date
        if column.kind == ColumnKind.TEXT or (text[0] not in _FIRST_CHARACTERS and text.isascii()):
            return word(text)
        value = self._number(text, column)
        if value is None:
            self._check_word(text, column)
            return word(text)
        if "e" in text and text.replace("e", "").isdigit():
            column.with_exponent = column.with_exponent or text
        return value

    def read_sheet_text(self, text: str, position: int) -> Atom | None:
        """As a cell of CSV. But a sheet has numbers of its own, so `42` is text until an option speaks."""
        if not self._decimal and read_number(text.strip()) is not None:
            return self.read_typed(text.strip(), position)
        return self.read(text, position)

    def read_typed(self, text: str, position: int) -> Atom | None:
        """The value of a word that its input says is text."""
        column = self.columns[position]
        if column.kind == ColumnKind.NUMBER or text in self.nulls:
            return self.read(text, position)
        if column.kind == ColumnKind.DATED and (date := self._date(text, column)):
            return date
        may_be_number = column.kind != ColumnKind.TEXT and text[0] in _FIRST_CHARACTERS and len(text) < 100
        if may_be_number and "text" not in column.noticed and read_number(text) is not None:
            self.notice_once(
                column,
                "text",
                f"{cell_text(text)} is stored as text in the input, so it stays text and is not a number "
                f"(--number {column.name} reads it as one, and --text {column.name} confirms it)",
            )
        return text

    def note_numeral(self, text: str, column: Column) -> None:
        """Every number that is read from its digits comes here, unless the kernel has taken it."""
        self.numerals.add(column.position, text)
        if is_rounded(text):
            self.notice_rounded(text, column)

    def _number(self, text: str, column: Column) -> int | float | None:
        if self._local_number and self._local_number.fullmatch(text):
            for mark in self._thousands:
                text = text.replace(mark, "")
            text = text.replace(",", ".").lower()
            value = read_number(text)
        elif (value := read_number(text)) is not None and "." in text:
            self._check_point(text, column)
        if value is not None:
            self.note_numeral(text, column)
        return value

    def _amount(self, text: str, column: Column) -> Atom:
        if parts := amount_parts(text):
            signs, digits, unit = parts
            value = self._unsigned(digits, column, is_percent=unit == "%") if len(signs) < 2 else None
            if value is not None:
                return value if signs in ([], ["+"]) else -value
        elif (value := read_number(text)) is not None:
            self.note_numeral(text, column)
            return value
        raise InputError(
            f"{cell_text(text)} in column {column.name} is not a number",
            hint=f"make it an empty cell with --null {cell_text(text)}, "
            f"or set bad rows aside with --rejects FILE",
        )

    def _unsigned(self, digits: str, column: Column, *, is_percent: bool) -> int | float | None:
        mark = self._decimal or "."
        if digits == mark:
            return None
        digits = re.sub(
            r"^0+(?=[0-9])", "", "0" * digits.startswith(mark) + digits.removesuffix(mark)
        ).lower()
        value = self._number(digits, column)
        if value is None and re.fullmatch(AMBIGUOUS, digits):
            raise _ambiguous(digits)
        if is_percent and value is not None:
            from decimal import Decimal

            return read_number(format(Decimal(repr(value)).scaleb(-2), "f"))
        return value

    def _date(self, text: str, column: Column) -> str | None:
        """What may be a version waits for the rest of its column: see `date_columns.py`."""
        from .dates import readings

        found = readings(text) if len(text) <= _LONGEST_DATE else None
        if found is None or self.dates is None or (found.is_dotted and column.is_named_version):
            return None
        date = found.in_order(self.dates)
        if date is None and (found.dmy or found.mdy) and found.likeness in ("date", "likely date"):
            raise InputError(
                f"{cell_text(text)} in column {column.name} is not a date in the order {self.dates}",
                hint="check --dates, or set bad rows aside with --rejects FILE",
            )
        if found.likeness != "date":
            return None
        if date is None:
            self.notice_once(column, "date", f"{cell_text(text)} is no date, and stays as written")
        return date

    def _check_point(self, text: str, column: Column) -> None:
        if self._decimal == ",":
            raise InputError(
                f"{cell_text(text)} has a point, but the decimal mark is a comma",
                hint="pass --thousands . if points separate thousands, or keep it as text with --text",
            )
        if self.points_are_ambiguous and re.fullmatch(_POINT_BEFORE_THREE, text):
            self._doubt(
                column,
                f"the point in {cell_text(text)} is read as a decimal mark; "
                "confirm that with --decimal . or pass --thousands . if it separates thousands",
            )

    def _check_word(self, text: str, column: Column) -> None:
        if len(text) > LONGEST_AMOUNT:
            return
        if text[0] in _FIRST_CHARACTERS:
            if re.fullmatch(AMBIGUOUS, text):
                raise _ambiguous(text)
            if doubtful := re.fullmatch(_DOUBTFUL, text):
                mark = doubtful.lastindex and doubtful[doubtful.lastindex][0]
                option = f"--thousands '{mark}'" if mark else "--decimal ."
                self._doubt(column, f"{cell_text(text)} is read as a word; if it is a number, pass {option}")
        elif text[-1].isdecimal() and read_number(normalize("NFKC", text).replace("−", "-")) is not None:
            self._doubt(
                column,
                f"{cell_text(text)} is read as a word: a number has ASCII digits and a plain minus sign",
            )
        elif "\xa0" in text:
            self._doubt(
                column,
                f"{cell_text(text)} keeps its no-break space, so it differs from the text with a plain one",
            )

    def _doubt(self, column: Column, text: str) -> None:
        self.notice_once(column, "spelling", f"{text} (--text {column.name} keeps the column as text)")


def _ambiguous(text: str) -> InputError:
    marks = [char for char in text if char in ".," + APOSTROPHES + SPACES]
    first, last = " " if marks[0] in SPACES else marks[0], marks[-1]
    thousands = f"--thousands {first if first in '.,' else repr(first)}"
    if marks == [","] and re.fullmatch(f"-?{grouped(',')}", text):
        what, options = "a decimal comma or a thousands separator", f"--decimal , or {thousands}"
    elif marks == [","]:
        what, options = "a decimal comma", "--decimal ,"
    elif last == "," != first:
        what, options = "a decimal comma and a thousands separator", f"--decimal , {thousands}"
    else:
        what, options = "a thousands separator", thousands
    return InputError(
        f"{cell_text(text)} may be a number with {what}",
        hint=f"pass {options} to read it as a number, or keep its column as text with --text COLUMN",
    )
