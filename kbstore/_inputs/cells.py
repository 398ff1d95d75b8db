"""The text of a cell as a value: a number where the language would read one, else one word."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from unicodedata import normalize

from .._errors import InputError
from .._language.terms import Atom, read_atom, read_number, word
from .options import Settings
from .report import cell_text

_SPACES = " \xa0\u202f\u2009"
_APOSTROPHES = "'’"
_FIRST_CHARACTERS = frozenset("-+.0123456789")
_LONGEST_DATE = 48
_WHOLE = "(?:0|[1-9][0-9]*)"


def _grouped(marks: str) -> str:
    """Digits in threes, or in twos and then a three as in India."""
    return f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{2}})*(?:[{marks}][0-9]{{3}})+"


# Text that is almost surely a number in some locale. It is refused unless options say how to read it.
_AMBIGUOUS = (
    f"-?(?:{_WHOLE},[0-9]+(?:[eE][+-]?[0-9]+)?"
    f"|{_grouped(',' + _APOSTROPHES + _SPACES[1:])}(?:[.,][0-9]+)?"
    f"|{_grouped(' ')}[.,][0-9]+|{_grouped('.')},[0-9]+)"
)
# These may as well be telephone numbers, versions or codes. They stay words, with a notice.
_DOUBTFUL = r"-?[1-9][0-9]{0,2}(?:( [0-9]{3})+|(\.[0-9]{3}){2})|-?[0-9]\.[0-9]+E[+-]?[0-9]+"
_CURRENCY = "(?:[A-Z]{0,2}[$¢£¤¥\u20a0-\u20bf]|[A-Z]{3}|kr\\.?|zł|Kč|Fr\\.)"
_MINUS = "[-−–]"
_SIGNED_AMOUNT = (
    rf"({_MINUS}|\+)?\s*({_CURRENCY})?\s*({_MINUS}|\+)?\s*([0-9.,](?:[0-9.,'’_\s]*[0-9.])?(?:[eE][+-]?[0-9]+)?)"
    rf"\s*({_MINUS})?\s*({_CURRENCY}|%)?"
)
AMOUNT = (
    r"\([$€£¥]?[0-9][0-9.,]*\)|[0-9][0-9.,]*\s?[-%$€£¥]|-?[$€£¥]\s?-?[0-9][0-9.,]*"
    r"|[-+]?\.[0-9]+|[+−][0-9]+(\.[0-9]+)?"
)
"""Words that `--number` would read as numbers, and that are seldom anything else."""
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

    def __init__(self, name: str, kind: ColumnKind) -> None:
        self.name, self.kind = name, kind
        self.with_exponent: str | None = None
        """The first cell like `4217e30`, which may be a key."""
        self.has_had_notice = False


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
        self._noticed = False
        self._dates, self.nulls = settings.dates, settings.nulls
        self.columns = [Column(each, ColumnKind.DATED if self._dates else ColumnKind.ANY) for each in names]
        self._decimal = settings.decimal
        self._thousands = settings.thousands or ""
        for alike in (_SPACES, _APOSTROPHES):
            if self._thousands and self._thousands in alike:
                self._thousands = alike
        digits = f"(?:{_WHOLE}|{_grouped(self._thousands)})" if self._thousands else _WHOLE
        self._local_number = f"-?{digits}(?:[{self._decimal}][0-9]+(?:[eE][+-]?[0-9]+)?)?"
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
        value = self._number(text)
        if value is None:
            self._check_word(text)
            return word(text)
        if "e" in text and text.replace("e", "").isdigit():
            column.with_exponent = column.with_exponent or text
        return value

    def read_typed(self, text: str, position: int) -> Atom | None:
        """The value of a word that its input says is text."""
        column = self.columns[position]
        if column.kind == ColumnKind.NUMBER or text in self.nulls:
            return self.read(text, position)
        if column.kind == ColumnKind.DATED and (date := self._date(text, column)):
            return date
        may_be_number = column.kind != ColumnKind.TEXT and text[0] in _FIRST_CHARACTERS and len(text) < 100
        if may_be_number and not self._noticed and read_number(text) is not None:
            self._noticed = True
            self.notice(
                f"{cell_text(text)} is stored as text in the input, so it stays text and is not a number "
                f"(--number {column.name} reads it as one, and --text {column.name} confirms it)"
            )
        return text

    def _number(self, text: str) -> Atom | None:
        if self._decimal and re.fullmatch(self._local_number, text):
            return self._local(text)
        value = read_number(text)
        if value is not None and "." in text:
            self._check_point(text)
        return value

    def _amount(self, text: str, column: Column) -> Atom:
        bare = re.sub(r"^([^(]*)\((.*)\)([^)]*)$", r"\1\2\3", text) if len(text) < 100 else text
        found = re.fullmatch(_SIGNED_AMOUNT, bare) if len(text) < 100 else None
        if found is None:
            value = read_number(text)
        else:
            signs = [sign for sign in found.group(1, 3, 5) if sign] + ["-"] * (bare != text)
            value = self._unsigned(found[4], found[6] == "%") if len(signs) < 2 else None
            if isinstance(value, int | float) and signs not in ([], ["+"]):
                value = -value
        if not isinstance(value, int | float):
            raise InputError(
                f"{cell_text(text)} in column {column.name} is not a number",
                hint=f"make it an empty cell with --null {cell_text(text)}, "
                f"or set bad rows aside with --rejects FILE",
            )
        return value

    def _unsigned(self, digits: str, is_percent: bool) -> int | float | None:
        mark = self._decimal or "."
        if digits == mark:
            return None
        digits = re.sub(
            r"^0+(?=[0-9])", "", "0" * digits.startswith(mark) + digits.removesuffix(mark)
        ).lower()
        value = self._number(digits)
        if value is None and re.fullmatch(_AMBIGUOUS, digits):
            raise _ambiguous(digits)
        if not isinstance(value, int | float):
            return None
        if is_percent:
            from decimal import Decimal

            return read_number(format(Decimal(repr(value)).scaleb(-2), "f"))
        return value

    def _date(self, text: str, column: Column) -> str | None:
        from .dates import readings

        found = readings(text) if len(text) <= _LONGEST_DATE else None
        if (
            found is None
            or self._dates is None
            or (found.has_short_year and found.has_dots and len(text) < 8)
        ):
            return None
        date = found.in_order(self._dates)
        if date is None and (found.dmy or found.mdy):
            raise InputError(
                f"{cell_text(text)} in column {column.name} is not a date in the order {self._dates}",
                hint="check --dates, or set bad rows aside with --rejects FILE",
            )
        if date is None and not column.has_had_notice:
            column.has_had_notice = True
            self.notice(f"column {column.name}: {cell_text(text)} is no date, and stays as written")
        return date

    def _local(self, text: str) -> Atom:
        for mark in self._thousands:
            text = text.replace(mark, "")
        return read_atom(text.replace(",", ".").lower())

    def _check_point(self, text: str) -> None:
        if self._decimal == ",":
            raise InputError(
                f"{cell_text(text)} has a point, but the decimal mark is a comma",
                hint="pass --thousands . if points separate thousands, or keep it as text with --text",
            )
        if self.points_are_ambiguous and re.fullmatch(_POINT_BEFORE_THREE, text):
            self._notice_once(
                f"the point in {cell_text(text)} is read as a decimal mark; "
                "confirm that with --decimal . or pass --thousands . if it separates thousands"
            )

    def _check_word(self, text: str) -> None:
        if len(text) > 100:
            return
        if text[0] in _FIRST_CHARACTERS:
            if re.fullmatch(_AMBIGUOUS, text):
                raise _ambiguous(text)
            doubtful = re.fullmatch(_DOUBTFUL, text)
            if doubtful and doubtful.lastindex:
                mark = doubtful[doubtful.lastindex][0]
                self._notice_once(
                    f"{cell_text(text)} is read as a word; if it is a number, pass --thousands '{mark}'"
                )
            elif doubtful:
                self._notice_once(f"{cell_text(text)} is read as a word; if it is a number, pass --decimal .")
        elif text[-1].isdecimal() and read_number(normalize("NFKC", text).replace("−", "-")) is not None:
            self._notice_once(
                f"{cell_text(text)} is read as a word: a number has ASCII digits and a plain minus sign"
            )
        elif "\xa0" in text:
            self._notice_once(
                f"{cell_text(text)} keeps its no-break space, so it differs from the text with a plain one"
            )

    def _notice_once(self, text: str) -> None:
        if not self._noticed:
            self._noticed = True
            self.notice(f"{text} (--text keeps a column as text)")


def _ambiguous(text: str) -> InputError:
    marks = [char for char in text if char in ".," + _APOSTROPHES + _SPACES]
    first, last = " " if marks[0] in _SPACES else marks[0], marks[-1]
    thousands = f"--thousands {first if first in '.,' else repr(first)}"
    if marks == [","] and re.fullmatch(f"-?{_grouped(',')}", text):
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
