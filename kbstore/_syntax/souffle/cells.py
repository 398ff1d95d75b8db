"""The cells of Soufflé's files, read and written by their declared types."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import itemgetter

from ..._errors import InputError
from ..._language.library.numbers import TOO_LARGE_FOR_32, float32, shortest32
from ..._language.library.text import LEADING_FRACTION
from ..._language.terms import MAX_NESTING, MAX_WORD_BYTES, Term, check_size, number, too_deep, word
from ..native.words import shown, term_text
from .declarations import Transfer
from .records import NIL
from .tree import FLOAT, NUMBER, SYMBOL, UNSIGNED

_DIGITS = {
    NUMBER: re.compile(r"[ \t]*[+-]?[0-9]{1,100}"),
    UNSIGNED: re.compile(r"0x[0-9a-fA-F]{1,100}|0b[01]{1,100}|[ \t]*\+?[0-9]{1,100}"),
    FLOAT: LEADING_FRACTION,
}
_RANGES = {NUMBER: range(-1 << 31, 1 << 31), UNSIGNED: range(1 << 32)}
_NAMES = {
    NUMBER: "a number of 32 bits",
    UNSIGNED: "an unsigned number of 32 bits",
    FLOAT: "a float of 32 bits",
}
_SYMBOL_IN_RECORD = re.compile(r'"((?:[^"\\]|\\.)*)"|([^,\]]*)', re.DOTALL)
_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"')
_SMALL_NUMBERS = re.compile(r"(?:[0-9]{1,9}\n)*+").fullmatch
_SPACE = re.compile(r"\s*")


def split_row(transfer: Transfer, line: str) -> list[str]:
    """A delimiter inside quotes, or a comma inside a record, ends no cell."""
    delimiter = transfer.delimiter
    cells: list[str] = []
    if transfer.is_quoted:
        start = 0
        while start <= len(line):
            quoted = _QUOTED_CELL.match(line, start)
            end = (line + delimiter).find(delimiter, quoted.end() if quoted else start)
            if line.startswith('"', start) and not (quoted and end == quoted.end()):
                raise InputError("a quote is not closed at the end of its cell")
            cells.append(quoted[1].replace('""', '"') if quoted else line[start:end])
            start = end + len(delimiter)
        return cells
    if "," not in delimiter or "[" not in line:
        return line.split(delimiter)
    pieces, depth = list[str](), 0
    for piece in line.split(delimiter):
        pieces.append(piece)
        depth += piece.count("[") - piece.count("]")
        if depth <= 0:
            cells.append(delimiter.join(pieces))
            pieces, depth = [], 0
    if pieces:
        raise InputError("a `[` is not closed")
    return cells


def plain_columns(transfer: Transfer, lines: list[str]) -> list[Sequence[Term]] | None:
    """The values of many rows at once; None unless all are plain, and none needs a second look."""
    text, rows = "\n".join(lines), [line.split(transfer.delimiter) for line in lines]
    is_plain = text.isascii() and len(text) <= MAX_WORD_BYTES and "[" not in text and not transfer.is_quoted
    if not (is_plain and all(lines) and min(map(len, rows), default=0) > max(transfer.positions)):
        return None
    columns: list[Sequence[Term]] = []
    for kind, at in zip(transfer.relation.types, transfer.positions, strict=True):
        cells = list(map(itemgetter(at), rows))
        if kind != SYMBOL and not (kind in _RANGES and _SMALL_NUMBERS("\n".join(cells) + "\n")):
            return None
        columns.append(cells if kind == SYMBOL else list(map(int, cells)))
    return columns


def cell_reader(transfer: Transfer, kind: str) -> Callable[[str], Term]:
    if kind == SYMBOL:
        return word
    return partial(_number if kind in _DIGITS else partial(_record, transfer), kind)


def _number(kind: str, text: str) -> float:
    if _DIGITS[kind].fullmatch(text):
        if kind != FLOAT:
            if (whole := int(text, 0 if text[:2] in ("0x", "0b") else 10)) in _RANGES[kind]:
                return whole
        elif abs(float(text)) < TOO_LARGE_FOR_32:
            return number(shortest32(float(text)))
    raise InputError(f"{shown(text)} is not {_NAMES[kind]}")


def _record(transfer: Transfer, kind: str, text: str) -> Term:
    def past(sign: str, at: int) -> int:
        if not text.startswith(sign, at := _past_space(text, at)):
            raise InputError(f"{shown(text)} is not a record of the type {kind}")
        return at + len(sign)

    def value(own: str, at: int, depth: int) -> tuple[Term, int]:
        at = _past_space(text, at)
        if own == SYMBOL and (found := _SYMBOL_IN_RECORD.match(text, at)):
            return word(found[2] if found[1] is None else re.sub(r"\\(.)", r"\1", found[1])), found.end()
        if own in _DIGITS:
            digits = _DIGITS[own].match(text, at)
            return _number(own, digits[0] if digits else text[at:]), digits.end() if digits else at
        if text.startswith(NIL, at):
            return NIL, at + len(NIL)
        if depth > MAX_NESTING:
            raise too_deep()
        fields, at = list[Term](), past("[", at)
        for field in transfer.records[own]:
            term, at = value(field, past(",", at) if fields else at, depth + 1)
            fields.append(term)
        return tuple(fields), past("]", at)

    record, end = value(kind, 0, 1)
    past("" if end == len(text) else "\n", end)
    check_size((record,))
    return record


def _past_space(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at


def cell_texts(transfer: Transfer, kind: str, values: Sequence[Term]) -> Iterable[str]:
    if kind != FLOAT and not transfer.is_quoted and {*map(type, values)} <= {str, int}:
        return map(str, values)
    return [_cell_text(transfer, kind, each) for each in values]


def _cell_text(transfer: Transfer, kind: str, value: Term) -> str:
    text = _value_text(transfer, kind, value, False)
    return '"' + text.replace('"', '""') + '"' if transfer.is_quoted and kind not in _DIGITS else text


def _value_text(transfer: Transfer, kind: str, value: Term, in_record: bool) -> str:
    """A value of another type, which was told later, is written as our own language has it."""
    if isinstance(value, str):
        is_quoted = transfer.is_quoted and in_record and kind == SYMBOL
        return '"' + value.replace('"', '\\"') + '"' if is_quoted else value
    if isinstance(value, tuple) and len(fields := transfer.records.get(kind, ())) == len(value):
        texts = [_value_text(transfer, *pair, True) for pair in zip(fields, value, strict=True)]
        return f"[{', '.join(texts)}]"
    if kind == FLOAT and isinstance(value, int | float) and abs(value) < TOO_LARGE_FOR_32:
        return f"{float32(value):.9g}"
    return term_text(value)
