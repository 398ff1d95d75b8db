"""Dates as spreadsheets and locales spell them, and their ISO 8601 form."""

from __future__ import annotations

import re
from datetime import date
from functools import cache, lru_cache
from typing import Literal, NamedTuple

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {
    name[:letters]: number for number, name in enumerate(_MONTHS, 1) for letters in (3, len(name))
} | {"sept": 9}
_DAYS = (
    r"(?P<first>\d\d?)(?P<mark>[/.-])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4})(?P<mark>[/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<day>\d\d?)(?P<mark>[-/. ])(?P<month>[a-z]{3,9})(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?), (?P<year>\d{4})",
)
_TIME = r"(?:,? +|t)(\d\d?):([0-5]\d)(?::([0-5]\d)(\.\d{1,9})?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?[0-5]\d)?"
# Two-digit years from here on are of the last century, as in POSIX.
_PIVOT_YEAR = 69
# Beyond these, the last part of `6.1.7601` is rather the number of a build.
_LIKELY_YEARS = range(1500, 2200)


class Readings(NamedTuple):
    """A spelling in ISO form if it is read day first, and month first. None where that is no date."""

    dmy: str | None
    mdy: str | None
    has_order: bool
    """Whether the spelling itself says which is the month."""
    has_dots: bool
    has_short_year: bool
    is_dotted: bool = False
    """Whether it is three numbers between points and no more, as a version is."""
    likeness: Literal["date", "likely date", "either", "version"] = "date"

    def in_order(self, order: str) -> str | None:
        return self.dmy if order == "dmy" else self.mdy


def readings(text: str) -> Readings | None:
    """None if the text is not spelled like a date."""
    for pattern in _compiled()[:-1]:
        if found := pattern.match(text):
            time = _time(text[found.end() :])
            day = _day(tuple(found.groupdict().items()))
            if day is None or time is None:
                return None
            if not time:
                return day
            dmy, mdy = (each and each + time for each in (day.dmy, day.mdy))
            return day._replace(dmy=dmy, mdy=mdy, is_dotted=False, likeness="date")
    return None


@cache
def _compiled() -> list[re.Pattern[str]]:
    return [re.compile(each, re.ASCII | re.IGNORECASE) for each in (*_DAYS, _TIME)]


@lru_cache(maxsize=4096)
def _day(fields: tuple[tuple[str, str], ...]) -> Readings | None:
    parts = dict(fields)
    found = _read_day(parts)
    numbers = [text for name, text in fields if name != "mark"]
    if found is None or parts.get("mark") != "." or not "".join(numbers).isdigit():
        return found
    found = found._replace(is_dotted=True)
    if any(len(text) > 1 and text[0] == "0" for text in numbers):
        return found
    if found.has_short_year:
        is_version = len("".join(numbers)) < 6 or not (found.dmy or found.mdy)
        return found._replace(likeness="version" if is_version else "either")
    if "0" in numbers or int(parts["year"]) not in _LIKELY_YEARS:
        return found._replace(likeness="version")
    # Few releases have more than a dozen patches, and most days are later in their month.
    return found._replace(likeness="either" if int(parts.get("day", 31)) <= 12 else "likely date")


def _read_day(parts: dict[str, str]) -> Readings | None:
    year, is_short = int(parts["year"]), len(parts["year"]) == 2
    if is_short:
        year += 1900 if year >= _PIVOT_YEAR else 2000
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        return Readings(
            _iso(year, second, first), _iso(year, first, second), False, parts["mark"] == ".", is_short
        )
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_NUMBERS.get(parts["month"].lower())
    if month is None:
        return None
    iso = _iso(year, month, int(parts["day"]))
    return Readings(iso, iso, True, False, is_short)


def _iso(year: int, month: int, day: int) -> str | None:
    try:
        return date(year, month, day).isoformat()
    except ValueError:
        return None


def _time(text: str) -> str | None:
    if not text:
        return ""
    found = _compiled()[-1].fullmatch(text)
    if found is None:
        return None
    hours, minutes, seconds, fraction, half, zone = found.groups("")
    hour = int(hours)
    if hour > (12 if half else 23):
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    zone = "" if not zone else "Z" if zone.isalpha() else f"{zone[:3]}:{zone[-2:]}"
    return f"T{hour:02}:{minutes}:{seconds or '00'}{fraction}{zone}"
