"""RDF's terms as ours, the same in every syntax.

An IRI is a word with its angle brackets. A numeric literal is a number, and a plain string a word.
Any other literal is a group of its text and its tag or datatype: `(chat @fr)`. So is a plain
string that would pass for an IRI or a blank node. Each value has one text, however it was spelled.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from datetime import date
from typing import Any, TypeAlias

from .._errors import InputError
from .instants import DAY, read_time

Value: TypeAlias = str | int | float | tuple[str, str]
"""A term that is not yet in normal form, nor checked against the limits: `from_python` does that."""

_XSD = "<http://www.w3.org/2001/XMLSchema#"
XSD_STRING = f"{_XSD}string>"
XSD_DECIMAL = f"{_XSD}decimal>"
_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
_FLOAT = re.compile(_DECIMAL.pattern + r"(?:[eE][+-]?[0-9]+)?")
_INTEGER_TYPES = (
    *("integer", "long", "int", "short", "byte"),
    *("unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte"),
    *("positiveInteger", "negativeInteger", "nonPositiveInteger", "nonNegativeInteger"),
)
_NUMBERS = {
    **{f"{_XSD}{name}>": _INTEGER for name in _INTEGER_TYPES},
    XSD_DECIMAL: _DECIMAL,
    f"{_XSD}float>": _FLOAT,
    f"{_XSD}double>": _FLOAT,
}
_CLOCK = re.compile(r"(.*[0-9]{2}:[0-9]{2}:[0-9]{2})(?:\.([0-9]*?)0*)?(Z|[+-][0-9]{2}:[0-9]{2})?")
# As many as Python reads. Such a number is past our own limit anyway.
_MOST_DIGITS = 4300
# Its own labels are already unique among graphs.
_RDFLIB_SCOPE = "rdflib"
_NODE = re.compile(r'<[^\x00-\x20<>"]*>|_:\S+').fullmatch


def is_node(text: str) -> bool:
    return _NODE(text) is not None


def usual_spelling(value: float) -> tuple[str, str]:
    """The literal that stands for a number, unless another was read."""
    text = repr(value)
    return text, f"{_XSD}{'integer' if isinstance(value, int) else 'double' if 'e' in text else 'decimal'}>"


def literal(text: str, language: str | None, datatype: str | None) -> Value:
    """`datatype` has its angle brackets."""
    if language:
        return (text, "@" + language.lower())
    if datatype is None or datatype == XSD_STRING:
        return (text, XSD_STRING) if is_node(text) else text
    if datatype in _NUMBERS and _NUMBERS[datatype].fullmatch(text.strip()):
        value = _number(text.strip())
        if value is not None:
            return value
    if datatype == f"{_XSD}dateTimeStamp>":
        datatype = f"{_XSD}dateTime>"
    if datatype in _ONE_TEXT:
        text = _ONE_TEXT[datatype](text.strip())
    return (text, datatype)


def _number(text: str) -> int | float | None:
    whole, _, fraction = text.lstrip("+-").partition(".")
    if whole.isdigit() and not fraction.strip("0"):
        return int("-" * (text[0] == "-") + (whole.lstrip("0")[:_MOST_DIGITS] or "0"))
    value = float(text)
    return value if math.isfinite(value) else None


def blank_node(label: str, scope: str) -> str:
    return f"_:{label}/{scope}"


def from_rdflib(term: Any) -> Value:
    """One of rdflib's terms, which are all text to Python."""
    import rdflib

    if isinstance(term, rdflib.Literal):
        return literal(str(term), term.language, term.datatype and f"<{term.datatype}>")
    if isinstance(term, rdflib.BNode):
        return blank_node(str(term), _RDFLIB_SCOPE)
    if isinstance(term, rdflib.URIRef):
        return f"<{term}>"
    raise InputError(f"rdflib's {type(term).__name__} cannot be part of a fact")


def _boolean(text: str) -> str:
    return {"1": "true", "0": "false"}.get(text, text)


def _not_finite(text: str) -> str:
    """rdflib writes them as Python does."""
    return {"+INF": "INF", "inf": "INF", "-inf": "-INF", "nan": "NaN"}.get(text, text)


def _zone(text: str) -> str:
    return text[:-6] + "Z" if text.endswith(("+00:00", "-00:00")) else text


def _clock(text: str) -> str:
    found = _CLOCK.fullmatch(text)
    return _zone(f"{found[1]}{f'.{found[2]}' if found[2] else ''}{found[3] or ''}") if found else text


def _instant(text: str) -> str:
    """In UTC, if it has a zone."""
    if len(text) == 20 and text[-1] == "Z" and text[11:13] != "24" and text[10] == "T":
        return text
    time = read_time(text)
    if time and time.separator:
        days, second = divmod(time.instant, DAY)
        if 1 <= days <= date.max.toordinal():
            day = date.fromordinal(days)
            text = time._replace(day=day, second=second, separator="T", zone=time.zone and "Z").text()
    return _clock(text)


_ONE_TEXT: dict[str, Callable[[str], str]] = {
    f"{_XSD}boolean>": _boolean,
    f"{_XSD}dateTime>": _instant,
    f"{_XSD}time>": _clock,
    f"{_XSD}float>": _not_finite,
    f"{_XSD}double>": _not_finite,
    f"{_XSD}hexBinary>": str.upper,
    **{f"{_XSD}{name}>": _zone for name in ("date", "gYear", "gYearMonth")},
}
