"""The strongly connected components of waiting tables, by Tarjan's algorithm without recursion."""

from __future__ import annotations

from collections.abc import Iterable

from .tables import AnswerTable


def components(starts: Iterable[AnswerTable]) -> list[list[AnswerTable]]:
    """The strongly connected groups that the tables wait on. Each comes before any that waits on it."""
    found: list[list[AnswerTable]] = []
    numbers: dict[AnswerTable, int] = {}
    lowest: dict[AnswerTable, int] = {}  # Only of tables whose group is still open, in the order met.
    for start in starts:
        if start in numbers:
            continue
        numbers[start] = lowest[start] = len(numbers)
        path = [(start, iter(start.awaits))]
        while path:
            table, links = path[-1]
            for link in links:
                callee = link.callee
                if callee not in numbers:
                    numbers[callee] = lowest[callee] = len(numbers)
                    path.append((callee, iter(callee.awaits)))
                    break
                if callee in lowest:
                    lowest[table] = min(lowest[table], numbers[callee])
            else:
                path.pop()
                if lowest[table] == numbers[table]:
                    found.append(_close(lowest, table))
                else:
                    caller = path[-1][0]
                    lowest[caller] = min(lowest[caller], lowest[table])
    return found


def _close(lowest: dict[AnswerTable, int], first: AnswerTable) -> list[AnswerTable]:
    group = [lowest.popitem()[0]]
    while group[-1] is not first:
        group.append(lowest.popitem()[0])
    return group
