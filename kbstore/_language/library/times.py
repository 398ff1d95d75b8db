"""`time.` The parts of a time are those of its own zone, and a time that is moved keeps its zone and form."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date
from functools import lru_cache

from ..instants import DAY, Time, read_time
from ..order import LONGEST_TIME, RDF_DATE, RDF_DATE_TIME, RDF_TIMES
from ..signatures import ANY, NUMBER, TEXT, TRUTH, WHOLE_NUMBER, Function, Unfit
from ..terms import Term

_NANOSECONDS = 10**9
_read = lru_cache(maxsize=1 << 14)(read_time)


def _time_in(value: Term) -> Time | None:
    text = value[0] if isinstance(value, tuple) and len(value) == 2 and value[1] in RDF_TIMES else value
    return _read(text) if isinstance(text, str) and len(text) <= LONGEST_TIME else None


def _time(value: Term) -> Time:
    time = _time_in(value)
    if time is None:
        raise Unfit("it needs a time, such as 2024-01-31 or 2024-01-31T09:30:00Z")
    return time


def _like(value: Term, time: Time) -> Term:
    """RDF's literal stays one."""
    if not isinstance(value, tuple):
        return time.text()
    return time.text(), RDF_DATE_TIME if time.separator and value[1] == RDF_DATE else value[1]


def _add_days(value: Term, days: float) -> Term:
    if isinstance(days, float):
        return _add_seconds(value, days * DAY)
    time = _time(value)
    return _like(value, time._replace(day=_day(time.day.toordinal() + days)))


def _add_months(value: Term, months: int) -> Term:
    """A day that the month lacks becomes its last."""
    time = _time(value)
    year, month = divmod(time.day.year * 12 + time.day.month - 1 + months, 12)
    if not date.min.year <= year <= date.max.year:
        raise _out_of_range()
    last = 31 if month == 11 else _day(date(year, month + 2, 1).toordinal() - 1).day
    return _like(value, time._replace(day=date(year, month + 1, min(time.day.day, last))))


def _add_seconds(value: Term, seconds: float) -> Term:
    time = _time(value)
    whole, fraction = time.second + int(seconds), time.fraction
    if seconds != int(seconds):
        carried, rest = divmod(
            _nanoseconds(time) + round((seconds - int(seconds)) * _NANOSECONDS), _NANOSECONDS
        )
        whole, fraction = whole + carried, f"{rest:09}".rstrip("0")
    day = _day(time.day.toordinal() + whole // DAY)
    return _like(value, Time(day, whole % DAY, fraction, time.separator or "T", time.zone, time.offset))


def _day(ordinal: int) -> date:
    if not 1 <= ordinal <= date.max.toordinal():
        raise _out_of_range()
    return date.fromordinal(ordinal)


def _out_of_range() -> Unfit:
    return Unfit("the result is outside the years 1 to 9999")


def _nanoseconds(time: Time) -> int:
    return int(time.fraction[:9].ljust(9, "0"))


def _between(seconds_in_unit: int) -> Function:
    def between(start: Term, end: Term) -> float:
        first, last = _time(start), _time(end)
        nanoseconds = (last.instant - first.instant) * _NANOSECONDS + _nanoseconds(last) - _nanoseconds(first)
        return nanoseconds / (seconds_in_unit * _NANOSECONDS)

    return Function(between, (ANY, ANY), NUMBER)


def _part(of: Callable[[Time], int]) -> Function:
    return Function(lambda value: of(_time(value)), (ANY,), NUMBER)


FUNCTIONS = {
    "date": Function(lambda value: _time(value).day.isoformat(), (ANY,), TEXT),
    "year": _part(lambda time: time.day.year),
    "month": _part(lambda time: time.day.month),
    "day": _part(lambda time: time.day.day),
    "weekday": _part(lambda time: time.day.isoweekday()),
    "hour": _part(lambda time: time.second // 3600),
    "add_days": Function(_add_days, (ANY, NUMBER), ANY),
    "add_months": Function(_add_months, (ANY, WHOLE_NUMBER), ANY),
    "add_seconds": Function(_add_seconds, (ANY, NUMBER), ANY),
    "days": _between(DAY),
    "seconds": _between(1),
    "is_time": Function(lambda value: _time_in(value) is not None, (ANY,), TRUTH),
}
