"""JSON: a row on each line; or a stream of rows laid out in any way, alone or in one array."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from .._errors import Error, InputError, LimitError, Place
from .._kernel import Numeral
from .._language.terms import too_deep, too_many_digits
from .lines import Lines
from .report import Report

_LINES_HINT = "each line must be one whole JSON value; for other layouts pass --format json"
_SPACE = re.compile(r"\s*")
_BATCH_CHARACTERS = 1 << 16
# The parser may blame a place this far before the end of a value that is merely cut off.
_LONGEST_TOKEN = 12
_DECODER = json.JSONDecoder(parse_float=Numeral.of)


class JsonRows(NamedTuple):
    """Each row has the number of its line, and its text."""

    values: list[object]
    lines: list[int] | range
    texts: list[str]

    def place_of(self, index: int) -> tuple[int, str]:
        return self.lines[index], self.texts[index]


def is_json_lines(start: bytes, is_named_json: bool) -> bool:
    """From the first MiB. One line of arrays in an array is a whole table only in a `.json` file."""
    first, end, rest = start.lstrip().partition(b"\n")
    if not first.startswith((b"[", b"{")) or (first.startswith(b"{") and first.rstrip().endswith(b"}")):
        return True
    if first.startswith(b"[") and first[1:].lstrip()[:1] not in b"[{]":
        return first.rstrip().endswith(b"]") or not end
    with suppress(ValueError, RecursionError):
        if end and isinstance(value := json.loads(first), list):
            is_table = all(
                isinstance(each, dict) or (is_named_json and isinstance(each, list)) for each in value
            )
            return bool(rest.strip()) and not any(isinstance(each, dict) for each in value) or not is_table
    return False


def read_json_lines(lines: Lines, report: Report) -> Iterator[JsonRows]:
    from msgspec import DecodeError
    from msgspec.json import Decoder

    decode = Decoder(float_hook=Numeral.of).decode
    for first, texts in lines.pieces():
        try:
            rows = JsonRows(list(map(decode, texts)), range(first, first + len(texts)), texts)
        except (DecodeError, ValueError, RecursionError):
            # The standard library also reads NaN, and says where a fault is.
            yield from _line_by_line(lines.name, first, texts, report)
        else:
            yield rows


def _line_by_line(name: str, first: int, texts: list[str], report: Report) -> Iterator[JsonRows]:
    numbers: list[int] = []
    rows = JsonRows([], numbers, [])
    for number, text in enumerate(texts, first):
        try:
            if text.strip():
                rows.values.append(_parse(text))
                numbers.append(number)
                rows.texts.append(text)
        except Error as error:
            # The rows before it may be bad in other ways, and come first.
            yield rows
            numbers = []
            rows = JsonRows([], numbers, [])
            report.expect_whole(error, name, number)
            report.bad_row(error, name, number, text)
    yield rows


def _parse(line: str) -> object:
    try:
        return _DECODER.decode(line)
    except json.JSONDecodeError as error:
        raise InputError(
            f"the line is not JSON: {error.msg}", Place("", 0, error.colno), _LINES_HINT
        ) from None
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        raise too_many_digits() from None


class JsonStream:
    """Values that follow each other. An array at the top stands for its members."""

    def __init__(self, name: str, blocks: Iterator[bytes], row_limit: int) -> None:
        self._name, self._blocks, self._row_limit = name, blocks, row_limit
        self._text, self._at = "", 0
        self._line, self._counted = 1, 0

    def batches(self) -> Iterator[JsonRows]:
        numbers: list[int] = []
        rows, size = JsonRows([], numbers, []), 0
        for _ in self._starts():
            numbers.append(self._line_at(self._at))
            value, text = self._value()
            rows.values.append(value)
            rows.texts.append(text)
            if (size := size + len(text)) > _BATCH_CHARACTERS:
                yield rows
                numbers = []
                rows, size = JsonRows([], numbers, []), 0
        yield rows

    def _starts(self) -> Iterator[None]:
        """Stops at the start of each row."""
        while first := self._next_character():
            if first != "[":
                yield
                continue
            self._at += 1
            more = self._next_character() != "]"
            while more:
                yield
                mark = self._next_character()
                if mark not in (",", "]"):
                    raise self._error(
                        "expected `,` or `]`" if mark else "the array is never closed", self._at
                    )
                if more := mark == ",":
                    self._at += 1
                    self._next_character()
            self._at += 1

    def _next_character(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more(1):
                return self._text[self._at : self._at + 1]

    def _value(self) -> tuple[object, str]:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                if (
                    end < len(self._text) - _LONGEST_TOKEN
                    or self._text[end - 1] in '}]"'
                    or not self._read_on()
                ):
                    text, self._at = self._text[self._at : end], end
                    return value, text
            except json.JSONDecodeError as error:
                may_be_cut = error.pos >= len(self._text) - _LONGEST_TOKEN or self._text[error.pos] == '"'
                if not (may_be_cut and self._read_on()):
                    raise self._error(error.msg, error.pos) from None
            except RecursionError:
                raise too_deep()._at(Place(self._name, self._line_at(self._at))) from None
            except ValueError:
                raise too_many_digits()._at(Place(self._name, self._line_at(self._at))) from None

    def _read_on(self) -> bool:
        held = len(self._text) - self._at
        if held > self._row_limit:
            raise LimitError(
                f"a row passes the limit of {self._row_limit >> 20} MiB (a word may have 1 MiB)",
                Place(self._name, self._line_at(self._at)),
                "if the rows are inside one object, take them out, as with jq -c '.data[]'",
            )
        return self._read_more(held + 1)

    def _read_more(self, least: int) -> bool:
        parts = []
        while least > 0 and (block := next(self._blocks, None)):
            parts.append(block.decode())
            least -= len(parts[-1])
        if parts:
            self._line_at(self._at)
            self._text, self._at, self._counted = "".join([self._text[self._at :], *parts]), 0, 0
        return bool(parts)

    def _line_at(self, position: int) -> int:
        self._line += self._text.count("\n", self._counted, position)
        self._counted = position
        return self._line

    def _error(self, cause: str, position: int) -> InputError:
        near = self._text[max(0, position - 40) : position].rpartition("\n")[2]
        near += self._text[position : position + 40].partition("\n")[0]
        return InputError(
            f"it is not valid JSON: {cause}", Place(self._name, self._line_at(position), 0, near)
        )
