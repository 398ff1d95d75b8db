"""Checks of callers' arguments, so that a mistake is a kbstore.Error that names it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from .._errors import InputError
from .._language.terms import word
from .asking import Asking, Paging


def read_path(path: Any) -> str:
    try:
        text = os.fsdecode(path)
    except TypeError:
        raise InputError(f"a path must be text, not {type(path).__name__}") from None
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path")
    return text


def read_steps(max_steps: object) -> int | None:
    return _count(max_steps, "max_steps")


def read_commit(commit: object) -> int:
    return _count(-1 if commit is None else commit, "a commit's number") or 0


def read_wait(wait: object) -> float | None:
    if wait is None or (isinstance(wait, int | float) and wait >= 0):
        return wait
    raise InputError(f"wait must be a number of seconds, not {wait!r}")


def read_text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text, not {type(value).__name__}")
    return word(str.__str__(value))


def read_name(name: object, of: str) -> str:
    if not (text := read_text(name, of)):
        raise InputError(f"{of} needs a name")
    return text


def listed(items: Any) -> Iterable[Any]:
    """Several things, where one piece of text counts as one."""
    if isinstance(items, str):
        return (items,)
    if not isinstance(items, Iterable):
        raise InputError(f"expected an iterable, not {type(items).__name__}")
    return items


def read_asking(
    limit: object,
    told: bool,
    derived: bool,
    certainty: bool,
    min_certainty: object,
    max_steps: int | None,
    paging: Paging | None,
) -> Asking:
    if told and derived:
        raise InputError("ask for told answers or for derived ones, not both")
    if not (min_certainty is None or (isinstance(min_certainty, int | float) and 0 <= min_certainty <= 1)):
        raise InputError(f"min_certainty must be a number from 0 to 1, not {min_certainty!r}")
    only = "told" if told else "derived" if derived else None
    return Asking(_count(limit, "limit"), only, bool(certainty), min_certainty, max_steps, paging)  # type: ignore[arg-type]


def read_paging(order_by: Any, offset: object, after: object) -> Paging:
    names = tuple(listed(order_by or ()))
    if not all(type(name) is str for name in names):
        raise InputError("order_by must be names of columns", hint='write it as ["a", "-b"]')
    if after is not None and not names:
        raise InputError("`after` needs an order", hint="give order_by too, the same as for the page before")
    return Paging(names, _count(offset, "offset") or 0, after)


def _count(value: object, name: str) -> int | None:
    if value is None or (isinstance(value, int) and value >= 0):
        return value
    raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}")
