"""Whether the cells of a column that look like dates are dates, and in which order."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from .cells import Column
from .dates import Readings, readings
from .report import cell_text

_VERSION = r"v?[0-9]+(\.[0-9]+){2}.*"
_OPTIONS = "pass --dates dmy or --dates mdy to read them as dates"


class OtherCells(NamedTuple):
    """What else the column has."""

    filled: int
    iso_dates: int
    first_words: list[str]
    are_holes: bool


class DateColumn:
    """With a `given` order, the reader has already converted all but what may be versions."""

    def __init__(self, column: Column, given: str | None) -> None:
        self._column = column
        self._given = given
        self._order: str | None = None
        self.kinds: Counter[str] = Counter()
        """Its cells, by what they say of the order: see `_evidence`."""
        self._examples: dict[str, str] = {}
        self._likeness: Counter[str] = Counter()
        """Its cells, by `Readings.likeness`."""

    def take(self, text: str, count: int) -> bool:
        """False if it is just a word."""
        found = readings(text)
        if found is None or (found.is_dotted and self._column.is_named_version):
            return False
        kind = self._evidence(found)
        if kind is None or (self._given and found.likeness == "date"):
            return False
        self.kinds[kind] += count
        self._examples.setdefault(kind, text)
        is_version = found.has_short_year and kind == "impossible"
        self._likeness["version" if is_version else found.likeness] += count
        return True

    def in_iso_form(self, text: str) -> str | None:
        found = readings(text) if self._order else None
        if self._order is None or found is None or (found.is_dotted and self._column.is_named_version):
            return None
        if self._given:
            return found.in_order(self._given)
        return None if found.has_short_year else found.in_order("dmy" if found.has_dots else self._order)

    def settle(self, others: OtherCells) -> str | None:
        """Choose the order, if there is one, and give what there is to say."""
        real = [text for kind, text in self._examples.items() if kind != "impossible"]
        may_be_versions = not (self._likeness["date"] or others.iso_dates)
        versions = self._likeness["version"]
        has_versions = any(re.fullmatch(_VERSION, text) for text in others.first_words)
        if has_versions:
            versions += others.filled - self.kinds.total()
        if may_be_versions and versions >= self.kinds.total() - self._likeness["version"]:
            if has_versions or self.kinds["impossible"] or not self._given:
                return None
            return (
                f"cells such as {cell_text(real[0])} may be versions, and stay as written; "
                f"--text {self._column.name} confirms it, and dates need a form such as 01.02.2024"
            )
        is_doubtful = may_be_versions and bool(versions or not self._likeness["likely date"])
        if self._given:
            return self._settle_as_given(real, is_doubtful=is_doubtful)
        if not real:
            return None
        if is_doubtful:
            return f"cells such as {cell_text(real[0])} may be versions, and stay as written; {_OPTIONS}"
        if reason := self._reason_to_keep(real[0], others):
            return f"{reason}; {_OPTIONS}"
        self._order = "mdy" if self.kinds["mdy"] else "dmy"
        text = self._examples.get(self._order, real[0])
        said = f"dates such as {cell_text(text)} are read as {self.in_iso_form(text)}"
        if self.kinds["impossible"]:
            said += f", but {cell_text(self._examples['impossible'])} is no date and stays as written"
        return f"{said}; --text {self._column.name} keeps them as written"

    def _settle_as_given(self, real: list[str], *, is_doubtful: bool) -> str | None:
        self._order = self._given
        if real and is_doubtful:
            return (
                f"{cell_text(real[0])} is read as {self.in_iso_form(real[0])}, though it may be a version; "
                f"--text {self._column.name} keeps the column as written"
            )
        if self.kinds["impossible"]:
            return f"{cell_text(self._examples['impossible'])} is no date, and stays as written"
        return None

    def _reason_to_keep(self, example: str, others: OtherCells) -> str | None:
        kinds, shown = self.kinds, {kind: cell_text(text) for kind, text in self._examples.items()}
        dates = kinds.total() + others.iso_dates
        if others.filled - dates > dates and not others.are_holes:
            return f"a few cells such as {cell_text(example)} look like dates, and stay as written"
        if kinds["short"]:
            return f"dates with two-digit years, such as {shown['short']}, stay as written"
        if kinds["mdy dots"] or (kinds["dmy"] and kinds["mdy"]):
            clash = [shown[kind] for kind in ("dmy", "dots", "mdy", "mdy dots") if kind in shown]
            return f"its dates stay as written, since no one order fits {' and '.join(clash)}"
        if kinds["either"] and not (kinds["dmy"] or kinds["mdy"]):
            return f"dates such as {shown['either']} could be either way round, and stay as written"
        return None

    def _evidence(self, found: Readings) -> str | None:
        if self._given:
            return "plain" if found.in_order(self._given) else "impossible"
        if not (found.dmy or found.mdy):
            return None if found.has_short_year else "impossible"
        if found.has_short_year:
            # `1.2.10` is more often a version.
            return None if found.has_dots else "short"
        if found.has_order:
            return "plain"
        if found.has_dots:
            return "dots" if found.dmy else "mdy dots"
        return "either" if found.dmy and found.mdy else "dmy" if found.dmy else "mdy"
