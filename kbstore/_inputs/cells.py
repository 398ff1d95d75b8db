"""The text of a cell as a value: a number where the language would read one, else one word."""

from __future__ import annotations

import re
from collections.abc import Callable
from unicodedata import normalize

from .._errors import InputError
from .._language.terms import Atom, read_atom, read_number, word
from .options import Settings
from .report import cell_text

_SPACES = " \xa0\u202f\u2009"
_APOSTROPHES = "'’"
_FIRST_CHARACTERS = frozenset("-+.0123456789")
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
_AMOUNT = r"\([0-9][0-9.,]*\)|[0-9][0-9.,]*\s?[-%$€£¥]|-?[$€£¥]\s?-?[0-9][0-9.,]*"
_POINT_BEFORE_THREE = r"-?[1-9][0-9]{0,2}\.[0-9]{3}"


class CellReader:
    """Reads the cells of one input. The kernel and the Python path both come here."""

    def __init__(self, name: str, settings: Settings, delimiter: str, notice: Callable[[str], None]) -> None:
        self._name = name
        self._notice = notice
        self._noticed = False
        self._decimal = settings.decimal
        self._thousands = settings.thousands or ""
        for alike in (_SPACES, _APOSTROPHES):
            if self._thousands and self._thousands in alike:
                self._thousands = alike
        digits = f"(?:{_WHOLE}|{_grouped(self._thousands)})" if self._thousands else _WHOLE
        self._local_number = f"-?{digits}(?:[{self._decimal}][0-9]+(?:[eE][+-]?[0-9]+)?)?"
        # Spreadsheets write semicolons where the comma is the decimal mark, and there 1.234 is whole.
        self._points_are_ambiguous = delimiter == ";"

    def read(self, cell: str, as_text: bool) -> Atom | None:
        """The cell's value, or None if it is empty."""
        text = cell.strip()
        if not text:
            return None
        if as_text or (text[0] not in _FIRST_CHARACTERS and text.isascii()):
            return word(text)
        if self._decimal and re.fullmatch(self._local_number, text):
            return self._local(text)
        value = read_number(text)
        if value is None:
            self._check_word(text)
            return word(text)
        if "." in text:
            self._check_point(text)
        return value

    def look_for_amounts(self, cells: list[str]) -> None:
        """The kernel takes `$5` or `(5)` for a plain word, so these are looked for in a sample instead."""
        for text in map(str.strip, cells):
            if not text[:1].isalpha() and len(text) < 100 and re.fullmatch(_AMOUNT, text):
                self._notice_once(
                    f"{cell_text(text)} is read as a word: a number has no unit, and its sign comes first"
                )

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
        if self._points_are_ambiguous and re.fullmatch(_POINT_BEFORE_THREE, text):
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
            self._notice(f"{self._name}: {text} (--text keeps a column as text)")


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
