"""`list.`"""

from __future__ import annotations

from ..signatures import ANY, GROUP, NUMBER, WHOLE_NUMBER, Function
from ..terms import Pattern, Term


def _at(group: Pattern, position: int) -> Term | None:
    return group[position] if 0 <= position < len(group) else None


FUNCTIONS = {
    "at": Function(_at, (GROUP, WHOLE_NUMBER), ANY, partial=True),
    "member": Function(dict.fromkeys, (GROUP,), ANY, partial=True, many=True),
    "range": Function(range, (WHOLE_NUMBER, WHOLE_NUMBER), NUMBER, partial=True, many=True),
}
