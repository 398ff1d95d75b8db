"""Notices: what was understood, where that may not be what was meant."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ._errors import InputError, Place

_MOST_NOTICES = 50


class UnlessStored(str):
    """A notice that is dropped if, once all the input has come, some fact or conclusion fits its pattern."""

    pattern: tuple[Any, ...]

    @classmethod
    def of(cls, text: str, pattern: tuple[Any, ...]) -> UnlessStored:
        made = cls(text)
        made.pattern = pattern
        return made


class Notices:
    """Those of one call. Each kind is said once. If it is `strict`, the first is an error."""

    __slots__ = ("_said", "label_of", "strict", "texts", "waiting")

    def __init__(self, strict: bool, label_of: Callable[[int], str] = str) -> None:
        """`label_of` names a rule, given its number."""
        self.strict, self.label_of = strict, label_of
        self.texts: list[str] = []
        self.waiting: list[UnlessStored] = []
        self._said: set[object] = set()

    def __contains__(self, kind: object) -> bool:
        return kind in self._said

    def add(self, text: str, place: Place | None = None, kind: object = None) -> None:
        if isinstance(text, UnlessStored):
            self.waiting.append(text)
            return
        if self.strict:
            raise InputError(text, place, "with `--strict`, every notice is an error")
        if (kind or text) not in self._said and len(self.texts) <= _MOST_NOTICES:
            self._said.add(kind or text)
            text = f"{place}: {text}" if place and not place.file.startswith("<") else text
            self.texts.append(text if len(self.texts) < _MOST_NOTICES else "further notices are left out")

    def add_mixed_order(
        self, left: object, operator: str, right: object, rule: str | None, kind: object
    ) -> None:
        one, other = (str(side)[:40] for side in (left, right))
        self.add(
            f"{f'rule {rule}' if rule else 'the query'} meets `{one} {operator} {other}`, "
            f"and all text sorts after "
            "all numbers; add a test such as `math.is_number(?x)`, "
            "or load that column with `--null` or `--number`",
            kind=kind,
        )
