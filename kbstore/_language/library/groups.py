"""`list.`"""

from __future__ import annotations

from ..signatures import ANY, GROUP, NUMBER, WHOLE_NUMBER, Function, Unfit
from ..terms import Pattern, Term, number
from .numbers import float32, shortest32

_MOST_STEPS = 1_000_000


def _at(group: Pattern, position: int) -> Term | None:
    return group[position] if 0 <= position < len(group) else None


def _steps(start: int, stop: int, step: int | None = None) -> range:
    if step == 0:
        return range(start, start + (start != stop))
    return range(start, stop, step or (1 if start <= stop else -1))


def _steps32(start: float, stop: float, step: float | None = None) -> dict[float, None]:
    at, stop = float32(start), float32(stop)
    step = float32((1 if at <= stop else -1) if step is None else step)
    found: dict[float, None] = {}
    while at < stop if step > 0 else at > stop if step < 0 else at != stop and not found:
        if len(found) == _MOST_STEPS or (step and float32(at + step) == at):
            raise Unfit(f"it takes more than {_MOST_STEPS:,} steps")
        found[number(shortest32(at))] = None
        at = float32(at + step)
    return found


FUNCTIONS = {
    "at": Function(_at, (GROUP, WHOLE_NUMBER), ANY, partial=True),
    "member": Function(dict.fromkeys, (GROUP,), ANY, partial=True, many=True),
    "range": Function(range, (WHOLE_NUMBER, WHOLE_NUMBER), NUMBER, partial=True, many=True),
    "steps": Function(_steps, (WHOLE_NUMBER,) * 3, NUMBER, optional=1, partial=True, many=True),
    "steps32": Function(_steps32, (NUMBER,) * 3, NUMBER, optional=1, partial=True, many=True),
}
