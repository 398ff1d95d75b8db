"""`text.`"""

from __future__ import annotations

import operator
import re
from functools import lru_cache
from typing import Any

from ..._errors import LimitError
from ..signatures import ANY, GROUP, NUMBER, TEXT, TEXT_OR_NUMBER, TRUTH, WHOLE_NUMBER, Function, Unfit
from ..terms import MAX_CLAUSE_WORDS, MAX_DIGITS, MAX_WORD_BYTES, Pattern, read_number, too_many_words, word

LEADING_FRACTION = re.compile(r"[ \t]*[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_LEADING_WHOLE = re.compile(r"[ \t]*[+-]?(?:(0x[0-9a-fA-F]+|0b[01]+)|[0-9]+)")
_DIGITS = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?")


@lru_cache(maxsize=256)
def regex(pattern: str) -> Any:
    """RE2 matches in linear time, so no pattern and no text can make a rule hang."""
    import re2  # type: ignore[import-untyped]

    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        why = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
        raise Unfit(f"RE2 cannot read the regular expression: {why}") from None


def _replace(text: str, old: str, new: str) -> str:
    _check_length(len(text) + text.count(old) * (len(new) - len(old)))
    return text.replace(old, new)


def _split(text: str, by: str) -> Pattern:
    pieces = text.split(by, MAX_CLAUSE_WORDS) if by else list(text[: MAX_CLAUSE_WORDS + 1])
    if len(pieces) > MAX_CLAUSE_WORDS:
        raise too_many_words()
    return tuple(map(word, pieces))


def _join(group: Pattern, by: str) -> str:
    if tuple in map(type, group):
        raise Unfit("a group is not text")
    pieces = list(map(str, group))
    _check_length(sum(map(len, pieces)) + len(by) * (len(pieces) - 1))
    return by.join(pieces)


def _check_length(characters: int) -> None:
    if characters > MAX_WORD_BYTES:
        raise LimitError("a function makes a word longer than the limit of 1 MiB")


def _extract(text: str, pattern: str) -> str | None:
    compiled = regex(pattern)
    found = compiled.search(text)
    return None if found is None else found.group(min(compiled.groups, 1))


def _number(value: str | float) -> float | None:
    if not isinstance(value, str):
        return value
    found = _DIGITS.fullmatch(value)
    if found is None:
        return None
    sign, whole, fraction = found.groups("")
    fraction = fraction.rstrip("0")
    return read_number(f"{sign.strip('+')}{whole.lstrip('0') or 0}{fraction and '.'}{fraction}")


def _substring(text: str, start: int, length: int) -> str:
    try:
        return text.encode()[start : None if length < 0 else start + length].decode() if start >= 0 else ""
    except UnicodeDecodeError:
        raise Unfit("it would cut a character in two") from None


def _to_int(text: str) -> int:
    found = _LEADING_WHOLE.match(text)
    if found is None or len(found[0]) > MAX_DIGITS:
        raise Unfit("it does not start with a whole number")
    return int(found[0], 0 if found[1] else 10)


def _to_float(text: str) -> float:
    if found := LEADING_FRACTION.match(text):
        return float(found[0])
    raise Unfit("it does not start with a number")


def _fixed(value: float, digits: int) -> str:
    if not 0 <= digits <= MAX_DIGITS:
        raise Unfit(f"it can write from 0 to {MAX_DIGITS:,} digits")
    return f"{value}{'.' * bool(digits)}{'0' * digits}" if isinstance(value, int) else f"{value:.{digits}f}"


FUNCTIONS = {
    "slice": Function(
        lambda text, start, stop=None: text[start:stop], (TEXT, WHOLE_NUMBER, WHOLE_NUMBER), TEXT, optional=1
    ),
    "trim": Function(str.strip, (TEXT,), TEXT),
    "replace": Function(_replace, (TEXT, TEXT, TEXT), TEXT),
    "split": Function(_split, (TEXT, TEXT), GROUP),
    "join": Function(_join, (GROUP, TEXT), TEXT),
    "extract": Function(_extract, (TEXT, TEXT), TEXT, partial=True, regex_at=1),
    "number": Function(_number, (TEXT_OR_NUMBER,), NUMBER, partial=True),
    "to_int": Function(_to_int, (TEXT,), NUMBER),
    "to_float": Function(_to_float, (TEXT,), NUMBER),
    "fixed": Function(_fixed, (NUMBER, WHOLE_NUMBER), TEXT),
    "bytes": Function(lambda text: len(text.encode()), (TEXT,), NUMBER),
    "substring": Function(_substring, (TEXT, WHOLE_NUMBER, WHOLE_NUMBER), TEXT),
    "is_text": Function(lambda value: isinstance(value, str), (ANY,), TRUTH),
    "contains": Function(operator.contains, (TEXT, TEXT), TRUTH),
    "starts_with": Function(str.startswith, (TEXT, TEXT), TRUTH),
    "ends_with": Function(str.endswith, (TEXT, TEXT), TRUTH),
    "matches": Function(
        lambda text, pattern: regex(pattern).search(text) is not None, (TEXT, TEXT), TRUTH, regex_at=1
    ),
}
