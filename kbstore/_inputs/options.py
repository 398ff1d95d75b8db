"""What the caller says about the inputs of a load, and the formats that a file's name implies."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass

from .._errors import InputError
from .._language.terms import word
from .._syntax import SENTENCE_FORMATS

RDF_FORMATS = ("ntriples", "nquads", "turtle", "trig", "n3", "rdfxml", "jsonld")
PRINTED_FORMATS = ("askcsv", "asktsv")
_TABLE_FORMATS = ("csv", "tsv", "facts", "json", "jsonl", "excel", "parquet", *PRINTED_FORMATS)
FORMATS = (*SENTENCE_FORMATS, *_TABLE_FORMATS, *RDF_FORMATS)
DATE_ORDERS = ("dmy", "mdy")

_OTHER_NAMES = {
    **dict.fromkeys(("lp", "pl", "dl"), "datalog"),
    **dict.fromkeys(("sexpr", "lisp"), "sexp"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "excel"),
    **dict.fromkeys(("pq", "parq"), "parquet"),
    **dict.fromkeys(("nt", "n-triples"), "ntriples"),
    **dict.fromkeys(("nq", "n-quads"), "nquads"),
    **dict.fromkeys(("rdf", "owl", "rdfs"), "rdfxml"),
    "ndjson": "jsonl",
    "psv": "csv",
    "tab": "tsv",
    "ttl": "turtle",
}
_PACKINGS = (".gz", ".bz2", ".xz", ".zst", ".zip")
# Any line of these would pass for a sentence.
_UNREAD_EXTENSIONS = {
    *("xml", "html", "htm", "yaml", "yml", "toml", "geojson", "sql", "trix", "owx", "ofn", "omn", "hdt"),
    *("pdf", "doc", "docx", "odt", "rtf", "fods", "arrow", "feather", "orc", "avro", "sqlite", "sqlite3"),
    *("tar", "tgz", "7z", "rar", "lz4", "br"),
}
_MARK_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_TEXT_OPTIONS = (
    "template",
    "format",
    "encoding",
    "delimiter",
    "decimal",
    "thousands",
    "negation",
    "dates",
    "sheet",
)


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
    dates: str | None = None
    null: str | Iterable[str] | None = None
    number: str | int | Iterable[str | int] | None = None
    sheet: str | None = None
    backward: bool = False
    facts: str | None = None
    replace: bool = False


class Settings:
    """The options, checked and normalised."""

    def __init__(self, options: ReadOptions) -> None:
        for name in _TEXT_OPTIONS:
            if not isinstance(getattr(options, name), str | None):
                raise InputError(f"{name} must be text, not {type(getattr(options, name)).__name__}")
        self.format = _format(options.format)
        self.text, self.number = _columns(options.text), _columns(options.number)
        self.nulls = _nulls(options.null)
        self.dates, self.sheet = _date_order(options.dates), options.sheet
        self.encoding = checked_encoding(options.encoding)
        self.delimiter = _delimiter(options.delimiter)
        self.skip = _skip(options.skip)
        self.decimal, self.thousands = _number_marks(options.decimal, options.thousands)
        self.negation, self.backward = options.negation or "omission", bool(options.backward)
        self.facts = options.facts


def split_name(name: str) -> tuple[str, str | None]:
    """A file's stem, and the format that its extension stands for."""
    stem, extension = os.path.splitext(_unpacked(os.path.basename(name)))
    return stem, _known_format(extension[1:])


def unread_extension(name: str) -> str | None:
    """The extension, if it is that of a well-known format which no reader here reads."""
    return f".{extension}" if (extension := extension_of(name)) in _UNREAD_EXTENSIONS else None


def extension_of(name: str) -> str:
    return os.path.splitext(_unpacked(name))[1][1:].lower()


def is_named_binary(name: str) -> bool:
    """Whether the name is that of a packed file, or of a workbook. Text is often named `.xls`."""
    return name.lower().endswith((*_PACKINGS, ".xlsx", ".xlsm", ".xlsb", ".ods"))


def _unpacked(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(_PACKINGS) else name


def _known_format(name: str) -> str | None:
    name = _OTHER_NAMES.get(name.lower(), name.lower())
    return name if name in FORMATS else None


def _format(name: str | None) -> str | None:
    if name is None:
        return None
    known = _known_format(_unpacked(name))
    if known is None:
        raise InputError(f"there is no format {name!r}", hint=f"use one of {', '.join(FORMATS)}")
    return known


def _columns(text: str | int | Iterable[str | int] | None) -> list[str]:
    if text is None:
        return []
    columns = [text] if isinstance(text, str) or not isinstance(text, Iterable) else text
    return [str(column).removeprefix("?") for column in columns]


def _nulls(given: object) -> frozenset[str]:
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if given is not None and not all(isinstance(each, str) for each in words):
        raise InputError("null must be a word, or a list of words", hint="write a number as text too")
    return frozenset(word(each.strip()) for each in words if isinstance(each, str))


def _date_order(given: str | None) -> str | None:
    if given is not None and given.lower() not in DATE_ORDERS:
        raise InputError(f"{given!r} is not an order of dates", hint="give --dates dmy or --dates mdy")
    return given and given.lower()


def checked_encoding(name: str | None) -> str | None:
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
