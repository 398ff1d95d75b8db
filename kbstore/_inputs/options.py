"""What the caller says about the inputs of a load, and the formats that a file's name implies."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass

from .._errors import InputError
from .._syntax import SENTENCE_FORMATS

FORMATS = (*SENTENCE_FORMATS, "csv", "tsv", "facts", "jsonl", "ntriples", "turtle", "parquet")

_OTHER_NAMES = {
    **dict.fromkeys(("lp", "pl", "dl"), "datalog"),
    **dict.fromkeys(("ndjson", "json"), "jsonl"),
    **dict.fromkeys(("pq", "parq"), "parquet"),
    **dict.fromkeys(("nt", "n-triples"), "ntriples"),
    "sexpr": "sexp",
    "tab": "tsv",
    "ttl": "turtle",
}
_MARK_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass
class ReadOptions:
    """The keywords of `KnowledgeBase.load` that concern reading."""

    template: str | None = None
    format: str | None = None
    text: str | int | Iterable[str | int] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    skip: int | None = None
    decimal: str | None = None
    thousands: str | None = None
    negation: str | None = None
    rejects: str | os.PathLike[str] | None = None


class Settings:
    """The options, checked and normalised."""

    def __init__(self, options: ReadOptions) -> None:
        for name in ("template", "format", "encoding", "delimiter", "decimal", "thousands", "negation"):
            if not isinstance(getattr(options, name), str | None):
                raise InputError(f"{name} must be text, not {type(getattr(options, name)).__name__}")
        self.format = _format(options.format)
        self.text = _text_columns(options.text)
        self.encoding = _encoding(options.encoding)
        self.delimiter = _delimiter(options.delimiter)
        self.skip = _skip(options.skip)
        self.decimal, self.thousands = _number_marks(options.decimal, options.thousands)
        self.negation = options.negation or "omission"


def split_name(name: str) -> tuple[str, str | None]:
    """A file's stem, and the format that its extension stands for."""
    name = os.path.basename(name)
    stem, extension = os.path.splitext(name[:-3] if name.lower().endswith(".gz") else name)
    return stem, _known_format(extension[1:])


def _known_format(name: str) -> str | None:
    name = _OTHER_NAMES.get(name.lower(), name.lower())
    return name if name in FORMATS else None


def _format(name: str | None) -> str | None:
    if name is None:
        return None
    known = _known_format(name.removesuffix(".gz"))
    if known is None:
        raise InputError(f"there is no format {name!r}", hint=f"use one of {', '.join(FORMATS)}")
    return known


def _text_columns(text: str | int | Iterable[str | int] | None) -> list[str]:
    if text is None:
        return []
    columns = [text] if isinstance(text, str) or not isinstance(text, Iterable) else text
    return [str(column).removeprefix("?") for column in columns]


def _encoding(name: str | None) -> str | None:
    if name is None:
        return None
    import codecs

    try:
        b"a".decode(name, "ignore")  # Also refuses codecs that are not for files of text, such as zlib.
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        raise InputError(
            f"there is no encoding {name!r}", hint="use a name such as utf-8, utf-16, cp1252 or shift_jis"
        ) from None
    return codecs.lookup(name).name.removesuffix("-sig")


def _delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = _MARK_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{given!r} cannot be a delimiter", hint="give one character, or the word tab")
    return delimiter


def _skip(count: int | None) -> int:
    if count is not None and (not isinstance(count, int) or count < 0):
        raise InputError(f"cannot skip {count!r} lines", hint="give --skip a whole number, 0 or more")
    return count or 0


def _number_marks(decimal: str | None, thousands: str | None) -> tuple[str | None, str | None]:
    decimal = decimal and _MARK_NAMES.get(decimal, decimal)
    thousands = thousands and _MARK_NAMES.get(thousands, thousands)
    if decimal not in (None, ".", ","):
        raise InputError(f"{decimal!r} cannot be a decimal mark", hint="give --decimal . or --decimal ,")
    if not thousands:
        return decimal, None
    if len(thousands) != 1 or not (thousands in ".,'’_" or thousands.isspace()):
        raise InputError(
            f"{thousands!r} cannot separate thousands", hint="give a comma, a point, an apostrophe or a space"
        )
    if thousands == decimal:
        raise InputError(f"--decimal and --thousands are both {decimal!r}")
    return decimal or ("," if thousands == "." else "."), thousands
