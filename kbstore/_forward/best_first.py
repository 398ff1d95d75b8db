"""The order in which a recursive `min` or `max` concludes: the best values first, as in Dijkstra's algorithm.

Any order would be right, since a value that is bettered is retracted like any other. This one makes that
rare. The rule's jobs only offer groups, which wait. When nothing else is left to do at its level, the best of
them go on. A share of those that wait goes at once, so that distinct values do not take a round each.
"""

from __future__ import annotations

from .._kernel import KEY_WIDTH, Agenda, Rows, keyed, merge_up_to
from .._rules.triggers import Job, LastTask, Trigger
from .._schema.relation import natural
from .._schema.state import FACTS, State

_SHARE_RELEASED = 16
_LAST_TOKEN = 0xFFFFFFFF


class BestFirst:
    """The groups of one rule that wait."""

    def __init__(self, state: State, agenda: Agenda, trigger: Trigger) -> None:
        self._state, self._agenda, self._program = state, agenda, trigger.program
        assert self._program.best is not None
        self._totals = self._program.best
        self._concluding = Job(trigger, self._program.of_groups(self._totals))
        self._concluding.offers = False
        self._task = LastTask(trigger.level, self._release)
        self._waiting: list[Rows] = []

    def offer(self, output: Rows) -> None:
        (_, columns), *others = self._program.conclusions
        if not (others or self._program.unwraps):
            output = self._state.relation(FACTS, len(columns)).first.semijoin(output, columns, (), (), False)
        if output:
            groups = output.project(natural(output.width)[-len(self._totals.key) - 1 :])
            rows = keyed(self._state.lexicon, groups, groups.width - 1, self._totals.function == "max")
            self._waiting.append(rows.project(natural(rows.width - 1)).distinct())
            self._task.schedule(self._agenda)
            if sum(map(len, self._waiting)) > 2 * self._state.budget.rows(rows.width):
                self._release()

    def _release(self) -> None:
        if not self._waiting:
            return
        waiting = merge_up_to(self._waiting, None)[0]
        count = max(
            len(waiting) // _SHARE_RELEASED,
            len(waiting) - self._state.budget.rows(waiting.width),
            _ties_at_start(waiting),
        )
        self._agenda.put(
            self._concluding, waiting.slice(0, count).project(natural(waiting.width)[KEY_WIDTH:])
        )
        self._waiting = [waiting.slice(count, len(waiting))] if count < len(waiting) else []
        if self._waiting:
            self._task.schedule(self._agenda)


def _ties_at_start(rows: Rows) -> int:
    first = rows.slice(0, 1).tuples()[0][:KEY_WIDTH]
    return len(merge_up_to([rows], (*first, *[_LAST_TOKEN] * (rows.width - KEY_WIDTH)))[0])
