"""A value that has a type already (from JSON, Parquet, a data frame or the caller) as a cell."""

from __future__ import annotations

import datetime
import decimal
import sys
from collections.abc import Mapping

from .._errors import InputError
from .._kernel import Numeral
from .._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_NESTING,
    Term,
    check_size,
    from_python,
    is_rdflib_term,
    number,
    read_atom,
    too_deep,
    too_many_words,
    word,
)


class SheetText(str):
    """The text of a workbook's cell, which is read as a cell of CSV is."""

    __slots__ = ()


class _OutOfRange:
    def __repr__(self) -> str:
        return "<out of range>"


OUT_OF_RANGE = _OutOfRange()
"""Stands for a time that Python's types cannot hold."""


def cell_value(value: object, as_text: bool) -> Term | None:
    """The cell's value, or None if it is empty. Text stays text, even if it has only digits."""
    if type(value) is str:
        return word(value.strip()) or None
    if as_text and type(value) is Numeral:
        return value.text.removesuffix(".0")
    term = number(value) if type(value) is int else _term(value, 0)
    if as_text and isinstance(term, int | float):
        return format(value, "f") if isinstance(value, decimal.Decimal) and term else str(term)
    return None if term == "" else term


def _term(value: object, depth: int) -> Term | None:
    if value is None or isinstance(value, bool):
        return None if value is None else str(value).lower()
    if isinstance(value, int):
        return number(int(value))
    if isinstance(value, float):
        return None if value != value else number(float(value))
    if isinstance(value, str) and is_rdflib_term(value):
        return from_python(value)
    if isinstance(value, str):
        return word(str.strip(value))
    if type(value) is Numeral:
        return number(float(value.text))
    if isinstance(value, list | tuple):
        if depth >= MAX_NESTING:
            raise too_deep()
        if len(value) > MAX_CLAUSE_WORDS:
            raise too_many_words()
        members = [_term(member, depth + 1) for member in value]
        group = tuple(["null" if member is None else member for member in members])
        check_size(group)
        return group
    if isinstance(value, Mapping):
        raise InputError("a list holds an object with keys of its own", hint="give each such object a row")
    return _library_term(value, depth)


def _library_term(value: object, depth: int) -> Term | None:
    """The types of the standard library, NumPy and pandas. Those two are never imported here."""
    kind = type(value).__name__
    if kind in ("NAType", "NaTType"):
        return None
    if value is OUT_OF_RANGE:
        hint = "have it written as text, or set bad rows aside with --rejects FILE"
        raise InputError("a time is out of range: years go from 1 to 9999", hint=hint)
    if kind == "Period":
        return read_atom(str(value))
    if isinstance(value, datetime.timedelta):
        return number(value.total_seconds())
    if isinstance(value, decimal.Decimal) and value.is_nan():
        return None
    if isinstance(value, bytes | bytearray):
        return _text_in(value)
    if kind == "UUID":
        return str(value)
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, numpy.floating):
        return _term(float(str(value)), depth)  # As a 32-bit float prints: 0.1, not 0.10000000149.
    if numpy and isinstance(value, numpy.datetime64 | numpy.timedelta64):
        coarse = value.astype(f"{kind}[us]")
        time = coarse.tolist()
        if isinstance(time, int):
            return _term(OUT_OF_RANGE, depth)
        if time is None or coarse == value:
            return _term(time, depth)
        return str(value) if kind == "datetime64" else number(float(value / numpy.timedelta64(1, "s")))
    if numpy and isinstance(value, numpy.generic | numpy.ndarray):
        return _term(value.tolist(), depth)
    return from_python(value, depth)


def _text_in(data: bytes | bytearray) -> str:
    """A field of a fixed size is padded with zeros."""
    try:
        return word(data.rstrip(b"\0").decode().strip())
    except UnicodeDecodeError:
        hint = "have it written as text, such as hexadecimal digits"
        raise InputError(f"the bytes {bytes(data[:16])!r} are not UTF-8 text", hint=hint) from None
