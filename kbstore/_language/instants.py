"""Times as words: ISO 8601 dates, with or without a time of day and a zone."""

from __future__ import annotations

import re
from datetime import date
from typing import NamedTuple

DAY = 86_400
_LAST_DAY = date.max.toordinal()
_TIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)"
    r"(?:([Tt ])(\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?"
    r"([Zz]| ?[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)


class Time(NamedTuple):
    """A time in its own zone. A date alone has no `separator`."""

    day: date
    second: int
    fraction: str
    """The digits after the second's point."""
    separator: str
    zone: str
    offset: int

    @property
    def instant(self) -> int:
        """Whole seconds, in UTC."""
        return self.day.toordinal() * DAY + self.second - self.offset

    def text(self) -> str:
        clock = self.separator and self.separator + _clock(self.second, self.fraction)
        return f"{self.day.isoformat()}{clock}{self.zone}"

    def normal_form(self) -> str:
        days, second = divmod(self.instant, DAY)
        # A zone can take a time just past either end of the calendar.
        day = (
            "0000-12-31"
            if days < 1
            else "9999-12-32"
            if days > _LAST_DAY
            else date.fromordinal(days).isoformat()
        )
        fraction = self.fraction.rstrip("0")
        return f"{day}T{_clock(second, fraction)}" if second or fraction else day


def read_time(text: str) -> Time | None:
    found = _TIME.fullmatch(text)
    if found is None:
        return None
    year, month, day, separator, hour, minute, second, fraction, zone = found.groups("")
    hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
    digits = zone.strip(" Zz+-").replace(":", "")
    zone_hours, zone_minutes = int(digits[:2] or 0), int(digits[2:] or 0)
    clock = hours * 3600 + minutes * 60 + seconds
    # 24:00 ends a day, and a leap second counts as the second after it.
    if max(minutes, seconds - 1, zone_minutes) > 59 or zone_hours > 23 or clock > DAY:
        return None
    # After a date alone, `-01` is more likely a serial number than a zone.
    if not separator and digits and ":" not in zone:
        return None
    try:
        own = date.fromordinal(date(int(year), int(month), int(day)).toordinal() + clock // DAY)
    except ValueError:
        return None
    offset = (zone_hours * 3600 + zone_minutes * 60) * (-1 if "-" in zone else 1)
    return Time(own, clock % DAY, fraction, separator, zone, offset)


def _clock(second: int, fraction: str) -> str:
    return f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}{fraction and '.'}{fraction}"
