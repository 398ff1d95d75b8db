"""Scheduling and completion for the tabled search: which task runs next, and when a table is done.

Work goes in rounds. Each task gets one short turn a round, and a round's answers go to the waiting links at
its end. So the search is breadth first, and an endless branch starves no other.

A table is done when it has no task left and waits on no other table. Tables that wait on each other in a
cycle are finished together, by a *sweep* over the strongly connected components. A cycle through `not` or
an aggregate is an error, unless it uses a rule that fits its goal only by accident. That rule is moved to a
*shadow* table, and it is an error only if the shadow ends with an answer that the real table lacks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from .._errors import RuleError
from .._language.core import Aggregation, Negative, Positive
from .._language.terms import Row
from .._syntax import Syntax
from .cycles import components
from .goals import instance
from .tables import AggregateTable, AnswerTable, Frame, Link, at_the_end, failing_frames

Task = tuple[AnswerTable, list[Frame]]

_MOST_RULES_NAMED = 8


class Scheduler:
    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax
        self._this_round: deque[Task] = deque()
        self._next_round: deque[Task] = deque()
        self._with_new_answers: list[AnswerTable] = []
        self._unfinished: dict[AnswerTable, None] = {}
        # Where to start the next sweep when no task can run. The likeliest table is last.
        self._cycle_starts: list[AnswerTable] = []
        self._turns_to_sweep = 64
        # Each shadow, the table that it stands in for, and the link that was moved to it.
        self.shadows: list[tuple[AnswerTable, AnswerTable, Link]] = []

    @property
    def finished(self) -> bool:
        return not (self._this_round or self._next_round or self._unfinished)

    def open(self, table: AnswerTable) -> None:
        self._unfinished[table] = None

    def schedule(self, table: AnswerTable, frames: list[Frame]) -> None:
        table.tasks += 1
        self._next_round.append((table, frames))

    def add(self, table: AnswerTable, answer: Row) -> None:
        if table.shown == len(table.answers):
            self._with_new_answers.append(table)
        table.seen.add(answer)
        table.answers.append(answer)

    def wait(self, link: Link) -> None:
        link.callee.links.append(link)
        # A table that only reads its own answers need not wait for itself to be done.
        if link.callee is not link.owner or type(link.condition) is not Positive:
            link.owner.awaits[link] = None

    def take(self) -> Task | None:
        """The next task. With None, some other progress was made instead."""
        if not self._this_round:
            self._start_round()
            if not self._this_round:
                return None
        self._turns_to_sweep -= 1
        return self._this_round.popleft()

    def put_back(self, task: Task) -> None:
        table, frames = task
        if frames:
            self._next_round.append(task)
        else:
            table.tasks -= 1
            self._finish_if_exhausted(table)

    def _start_round(self) -> None:
        with_new_answers, self._with_new_answers = self._with_new_answers, []
        for table in with_new_answers:
            self._deliver_answers(table)
        if not with_new_answers and not self._next_round:
            self._finish_waiting_cycles()
        elif self._turns_to_sweep < 0:
            # With an endless branch some task can always run, so sweep now and then, at amortised cost.
            self._sweep(list(self._unfinished))
            self._turns_to_sweep = 64 + 2 * sum(2 + len(table.awaits) for table in self._unfinished)
        if self.shadows:
            self._check_shadows()
        self._this_round, self._next_round = self._next_round, self._this_round

    def _deliver_answers(self, table: AnswerTable) -> None:
        news, table.shown = table.answers[table.shown :], len(table.answers)
        refuted = [link for link in table.links if type(link.condition) is Negative]
        if refuted:
            table.links = [link for link in table.links if type(link.condition) is not Negative]
        for link in table.links:
            if type(link.condition) is Positive:
                found = link.with_answers(news, table.has_open_answers)
                self.schedule(link.owner, [(link.use, link.rest, found)])
        for link in refuted:
            link.owner.awaits.pop(link, None)
            self._finish_if_exhausted(link.owner)
        if table.proved:
            self._finish([table])
        else:
            self._finish_if_exhausted(table)

    def _finish_if_exhausted(self, table: AnswerTable) -> None:
        if not table.awaits and table.idle:
            self._finish([table])

    def _show_failures(self, table: AnswerTable) -> None:
        if table.failures_shown < len(table.failures) and not table.proved:
            start, table.failures_shown = table.failures_shown, len(table.failures)
            for link in table.links:
                if type(link.condition) is Positive:
                    self.schedule(link.owner, failing_frames(link, start))

    def _finish(self, tables: list[AnswerTable]) -> None:
        for table in tables:
            if table.done:
                continue
            if table.failures and not table.proved:
                self._show_failures(table)
                if table.tasks:
                    continue  # It reads its own answers, and so now its own failures.
            if isinstance(table, AggregateTable):
                table.add_up()
            table.done = True
            del self._unfinished[table]
            table.awaits.clear()
            if table.proved:
                table.fault = None
            for link in table.links:
                owner = link.owner
                owner.awaits.pop(link, None)
                if table.fault:
                    owner.blame(table.fault, link.use)
                elif type(link.condition) is not Positive:
                    self.schedule(owner, [at_the_end(link.use, link.rest, link.bindings, table)])
                if not owner.awaits and owner.idle:
                    tables.append(owner)
            table.links = []

    def _finish_waiting_cycles(self) -> None:
        """Nothing can run, so the tables that are left wait in cycles."""
        while self._cycle_starts and self._cycle_starts[-1].done:
            self._cycle_starts.pop()
        starts = [self._cycle_starts.pop()] if self._cycle_starts else list(self._unfinished)
        self._cycle_starts += reversed(self._sweep(starts))

    def _sweep(self, starts: list[AnswerTable]) -> list[AnswerTable]:
        """Finish each cycle that waits on nothing else. Returns a table of each other one, lowest first."""
        left = []
        for group in components(starts):
            members = {table: None for table in group if not table.done}
            links = [link for table in members for link in table.awaits]
            if all(table.idle for table in members) and all(link.callee in members for link in links):
                self._finish_cycle(list(members), links)
            left += [table for table in group if not table.done][:1]
        return left

    def _finish_cycle(self, members: list[AnswerTable], links: list[Link]) -> None:
        stuck = [link for link in links if type(link.condition) is not Positive]
        accidents = [link for link in links if link.use.accidental]
        if stuck and accidents:
            self._set_aside(accidents)
            return
        if stuck:
            stuck[0].owner.blame(self._negative_cycle_error(stuck[0], links), stuck[0].use)
        for table in members:
            self._show_failures(table)
        if any(table.tasks for table in members):
            return  # The failures have to go round the cycle first.
        inside, faulty = set(links), [table for table in members if table.fault]
        for table in faulty:
            assert table.fault
            faulty += [
                link.owner
                for link in table.links
                if link in inside and link.owner.blame(table.fault, link.use)
            ]
        self._finish(members)

    def _set_aside(self, accidents: list[Link]) -> None:
        """Go on as if rules that fit their goals by accident gave nothing, and see later that it is so."""
        owners = [link.owner for link in accidents]
        for link in accidents:
            owner, shadow = link.owner, AnswerTable(link.owner.goal, link.owner.columns)
            self.open(shadow)
            self.shadows.append((shadow, owner, link))
            shadow.awaits[link] = owner.awaits.pop(link)
            link.owner = shadow
        for owner in owners:
            self._finish_if_exhausted(owner)

    def _check_shadows(self) -> None:
        while self.shadows and self.shadows[-1][0].done and self.shadows[-1][1].done:
            shadow, table, link = self.shadows.pop()
            for answer in shadow.answers:
                if answer not in table.seen:
                    assert table.goal
                    fact = self._syntax.fact_text(instance(table.goal, answer))
                    raise RuleError(
                        f"{_rule_names([link])} derives `{fact}`, which it also depends on "
                        "through `not` or an aggregate",
                        hint="give the two patterns different words in one place, so that no fact fits both",
                    )

    def _negative_cycle_error(self, stuck: Link, links: Sequence[Link]) -> RuleError:
        goal = self._syntax.fact_text(stuck.callee.goal or stuck.owner.goal or ())
        what = "its own absence" if type(stuck.condition) is Negative else "an aggregate over itself"
        others = dict.fromkeys(self._syntax.fact_text(link.owner.goal) for link in links if link.owner.goal)
        listed = "".join(f", `{each}`" for each in list(others)[:_MOST_RULES_NAMED] if each != goal)
        hint = "break the cycle in the facts, or add a condition that keeps the rules off it"
        if isinstance(stuck.condition, Aggregation) and stuck.condition.function in ("min", "max"):
            hint = f"write `recursive {stuck.condition.function}`, which finds the best value on a cycle too"
        return RuleError(
            f"`{goal}` depends on {what}, through {_rule_names([stuck, *links])}{listed}", hint=hint
        )


def _rule_names(links: Sequence[Link]) -> str:
    rules = list(dict.fromkeys(link.use.body.rule.label for link in links if link.use.body.rule))
    more = " and others" if len(rules) > _MOST_RULES_NAMED else ""
    return f"rule{'s' * (len(rules) > 1)} {', '.join(rules[:_MOST_RULES_NAMED])}{more}"
