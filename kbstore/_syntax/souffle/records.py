"""Equations that take a record apart. Ours can only build a group, so the variable gives way to a pattern."""

from __future__ import annotations

from collections.abc import Iterator, Set

from ..._language.sentences import Call, Compare, Condition, fill_condition
from ..._language.terms import Pattern, Term, Var, check_size, substitute, variables

NIL = "nil"
NEVER = Compare("!=", 0, 0)


def without_record_equations(
    conditions: list[Condition], head: Pattern, given: Set[str]
) -> tuple[list[Condition], Pattern]:
    """The `given` variables have their values from outside, so they stay, and their fields are read."""
    waiting, done = conditions[::-1], list[Condition]()
    while waiting:
        condition = waiting.pop()
        if not (isinstance(condition, Compare) and condition.operator == "="):
            done.append(condition)
            continue
        other, record = sorted((condition.left, condition.right), key=lambda side: type(side) is tuple)
        if not isinstance(record, tuple):
            done.append(condition)
        elif isinstance(other, tuple):
            waiting += [Compare("=", *pair) for pair in zip(other, record, strict=True)]
        elif isinstance(other, Call) or (isinstance(other, Var) and other.name in given):
            done += _fields(other, record)
        elif not isinstance(other, Var) or other in variables(record):
            done.append(NEVER)
        else:
            check_size(record)
            known = {other.name: record}
            # An equation that has been passed may now have a record in it.
            waiting = [fill_condition(each, known) for each in (*waiting, *done[::-1])]
            done, head = [], tuple([substitute(each, known) for each in head])
    return done, head


def _fields(value: Call | Var, pattern: Term) -> Iterator[Condition]:
    if isinstance(pattern, tuple):
        yield Compare("!=", value, NIL)
        for at, field in enumerate(pattern):
            yield from _fields(Call("list.at", (value, at)), field)
    else:
        yield Compare("=", pattern, value)
