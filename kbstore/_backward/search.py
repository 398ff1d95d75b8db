"""Backward chaining with tabling, in the manner of SLG resolution.

Each distinct goal that a rule can conclude gets one table of answers, so cycles end and no answer repeats.
A body runs depth first over the answers that are already known. Where a table may get more, the body leaves
a *link* (a suspended consumer), which `scheduler.py` resumes with each new answer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from math import inf
from typing import NamedTuple, assert_never

from .._caches import BoundedCache
from .._errors import CALCULATION_FAILURES, Error, LimitError, RuleError
from .._language.core import (
    Absence,
    Aggregation,
    Body,
    Comparison,
    Disjunction,
    Equation,
    Negative,
    Positive,
    Subgoal,
    bodies_in,
)
from .._language.lowering import lower
from .._language.sentences import Compare, Match
from .._language.terms import Bindings, Fact, Pattern, Row, Term, Var, check_size, is_ground, names
from .._language.unify import unify
from .._query import work as _work
from .comparing import compared, notice_mixed_order, orderings_of
from .goals import (
    answers_in,
    blank,
    blank_names,
    canonical,
    goal_of,
    ground_values,
    instance,
    pruned,
    renamed_apart,
)
from .guard import SearchGuard
from .lookup_cache import LookupCache
from .ordering import Ordering, without
from .rule_finder import RuleFinder, Use, in_rule
from .scheduler import Scheduler
from .tables import (
    EACH_ANSWER,
    NO_ANSWER,
    AggregateTable,
    AnswerTable,
    BestTable,
    Frame,
    Link,
    Trial,
    at_the_end,
    extended,
    failing_frames,
)
from .view import StoreView

_TURN = 64
_FEW_FACTS = 32
_MOST_REMEMBERED = 50_000
# Rough sizes in bytes, for the guard.
_TABLE_BYTES, _LINK_BYTES, _ROW_BYTES = 1200, 600, 160

_NOTHING: Iterator[Bindings] = iter(())
_STORED = Use(lower(()))


class Derivation(NamedTuple):
    """One match of a rule: a value for each of the body's `names`."""

    body: Body
    values: Row


class Search:
    """Any number of questions to one state of a store, sharing their tables.

    With `record`, every derivation is kept, and a goal that is proved is still searched for other proofs.
    """

    def __init__(
        self, view: StoreView, guard: SearchGuard, record: bool = False, trial: Trial | None = None
    ) -> None:
        self.view = view
        self.guard = guard
        self.rules = trial.rules if trial else RuleFinder(view, "backward")
        self._trial = trial or Trial(self.rules, {}, {}, frozenset())
        self.derivations: dict[Pattern, dict[Derivation, None]] = {}
        # For each fact with a derivation, the guard's `steps_since_values` when the first was found.
        self.found_at: dict[Pattern, int] = {}
        self.has_open_answers = False
        self._record = record
        self._ordering = Ordering(self.rules)
        self._scheduler = Scheduler(view.syntax)
        self._unread = LookupCache(
            lambda pattern: None if view.count_rules_near(pattern, "read", 1) else True
        )
        self._tables: dict[Pattern, AnswerTable] = {}
        self._braces: dict[tuple[Body, Row], AggregateTable] = {}
        self._nested: dict[tuple[Subgoal, Row], AnswerTable] = {}
        self._only_stored = BoundedCache[Pattern, list[Row]](_MOST_REMEMBERED)

    def rows(self, body: Body, wanted: Sequence[str]) -> Iterator[Row]:
        """The distinct values of `wanted` for which a query holds, lazily. Unknowns are blanks."""
        table = AnswerTable(None, [Var(name) for name in wanted])
        self._start(table, [(Use(body), {})])
        return self._answers(table)

    def matches(self, goal: Pattern) -> Iterator[Row]:
        """The answers to a goal in canonical form."""
        found = self._call(goal, len(canonical(goal, {})[1]), _STORED.body)
        return self._answers(found) if isinstance(found, AnswerTable) else iter(found)

    def total(self, aggregation: Aggregation, bindings: Bindings) -> Term | None:
        """An aggregate's value for the group that the bindings give, if it has one."""
        braces = self._group(aggregation, bindings)
        while not braces.done or self._scheduler.shadows:
            self._advance()
        if error := braces.fault or next(iter(braces.failures.values()), None):
            raise error
        return braces.result

    def nested_answers(
        self, subgoal: Absence | Disjunction, bindings: Bindings
    ) -> tuple[list[str], Iterator[Row]]:
        """The unknowns that its braces give values to, and their answers."""
        table, unknown = self._nested_table(subgoal, bindings)
        return unknown, self._answers(table)

    def derived(self, goal: Pattern, width: int) -> Iterator[Row]:
        """The answers to a goal that are not stored, without holding the stored ones in memory."""
        uses = self.rules.uses(goal)
        if not uses:
            return
        table = AnswerTable(goal, [blank(number) for number in range(width)])
        self._start(table, uses)
        for row in self._answers(table):
            is_stored = (not table.has_open_answers or is_ground(row)) and self.view.holds(
                instance(goal, row)
            )
            self.guard.work += _work.SEARCH_MOVE
            if not is_stored:
                yield row

    def run_on(self, until: float) -> None:
        """Search on to the end, or until so many steps have been made since the first new value."""
        while not self._scheduler.finished and self.guard.steps_since_values < until:
            self._advance()

    def _answers(self, table: AnswerTable) -> Iterator[Row]:
        taken = 0
        while True:
            if self._scheduler.shadows:
                self._advance()
            elif taken < len(table.answers):
                yield table.answers[taken]
                taken += 1
            elif table.done or table.proved:
                break
            else:
                self._advance()
        if (error := table.fault or table.failure) and not table.proved:
            raise error

    def _start(self, table: AnswerTable, uses: Iterable[tuple[Use, Bindings]]) -> None:
        self._scheduler.open(table)
        for use, bindings in uses:
            self._scheduler.schedule(table, [(use, use.body.everything, iter([bindings]))])

    def _advance(self) -> None:
        task = self._scheduler.take()
        if task is not None:
            self._work(*task)
            self._scheduler.put_back(task)
        self.guard.check()

    def _work(self, table: AnswerTable, frames: list[Frame]) -> None:
        for _ in range(_TURN):
            if not table.columns and table.answers and not self._record:
                frames.clear()
            if not frames:
                return
            use, rest, source = frames[-1]
            self.guard.work += _work.SEARCH_MOVE
            try:
                bindings = next(source, None)
                if bindings is None:
                    frames.pop()
                    continue
                if rest:
                    frames.append(self._step(table, use, rest, bindings))
                    continue
                fact = self._conclude(table, use, bindings)
            except (RuleError, LimitError) as error:
                table.blame(in_rule(error, use.body), use)
                continue
            if fact is not None:
                self._refuse_if_read_forward(fact, use.body)

    def _step(self, table: AnswerTable, use: Use, rest: tuple[int, ...], bindings: Bindings) -> Frame:
        """Run a condition, and any comparisons before it. What it cannot give yet is left to a link."""
        while rest:
            if use.keeps_order:
                index, rest = rest[0], rest[1:]
            elif use.failure is None:
                index, rest = self._ordering.next(use.body, rest, bindings)
            elif (ready := self._ordering.next_after_failure(use.body, rest, bindings)) is None:
                break
            else:
                index, rest = ready, without(rest, ready)
            match subgoal := use.body.subgoals[index]:
                case Positive() | Negative():
                    return self._read(table, use, rest, bindings, subgoal)
                case Comparison() | Equation():
                    self.guard.work += _work.SEARCH_MOVE
                    try:
                        outcomes = iter(compared(self.view.calculator, subgoal, bindings))
                    except CALCULATION_FAILURES as error:
                        use = use.failed(in_rule(error, use.body))
                        continue
                    if self.view.notices is not None and subgoal.is_ordering:
                        notice_mixed_order(self.view, use.body, subgoal, rest, bindings)
                    if subgoal.gives_many:
                        return use, rest, outcomes
                    if (outcome := next(outcomes, None)) is None:
                        return use, rest, _NOTHING
                    bindings = outcome
                case Absence() | Disjunction():
                    callee, unknown = self._nested_table(subgoal, bindings)
                    reading = NO_ANSWER if isinstance(subgoal, Absence) else EACH_ANSWER
                    return self._follow(Link(table, use, rest, bindings, reading, callee, unknown))
                case Aggregation() if subgoal.seeks_best and self.view.cycle_of(use.body.rule):
                    return self._best(table, use, rest, bindings, subgoal)
                case Aggregation():
                    return self._follow(
                        Link(table, use, rest, bindings, subgoal, self._group(subgoal, bindings), ())
                    )
                case _:
                    assert_never(subgoal)
        return use, (), iter([bindings])

    def _read(
        self,
        table: AnswerTable,
        use: Use,
        rest: tuple[int, ...],
        bindings: Bindings,
        subgoal: Positive | Negative,
    ) -> Frame:
        goal, unknown = goal_of(subgoal.pattern, bindings)
        if isinstance(subgoal, Positive) and unknown and rest and self.view.has_sorted_index(len(goal)):
            tests = orderings_of(subgoal, [use.body.subgoals[index] for index in rest], bindings)
            if tests and not self.rules.uses(goal):
                rows = self.view.solve([Match(goal), *tests], {}, blank_names(len(unknown)))
                return use, rest, extended(bindings, unknown, rows, False)
        callee = self._call(goal, len(unknown), use.body, subgoal.pattern)
        if isinstance(callee, AnswerTable):
            return self._follow(Link(table, use, rest, bindings, subgoal, callee, unknown))
        if isinstance(subgoal, Positive):
            return use, rest, extended(bindings, unknown, callee, False)
        return use, rest, _NOTHING if callee else iter([bindings])

    def _follow(self, link: Link) -> Frame:
        """Go on with what a table has so far, and wait for the rest."""
        use, rest, bindings, callee = link.use, link.rest, link.bindings, link.callee
        if isinstance(link.condition, Negative) and callee.answers:
            return use, rest, _NOTHING
        if not callee.done:
            self._scheduler.wait(link)
            self.guard.keep(_LINK_BYTES, bindings.values())
        elif callee.fault:
            link.owner.blame(callee.fault, use)
        if isinstance(link.condition, Positive):
            if callee.failures_shown:
                self._scheduler.schedule(link.owner, failing_frames(link))
            shown = islice(callee.answers, callee.shown)
            return use, rest, link.with_answers(shown, callee.has_open_answers)
        if not callee.done or callee.fault:
            return use, rest, _NOTHING
        return at_the_end(use, rest, bindings, callee)

    def _call(
        self, goal: Pattern, width: int, caller: Body, written: Pattern = ()
    ) -> AnswerTable | Iterable[Row]:
        """The goal's table; or, if stored facts settle it, its answers (`[]` if there are none)."""
        known = self._tables.get(goal) or self._only_stored.get(goal)
        if known is not None:
            return known
        self.guard.work += _work.SEARCH_LOOKUP
        if width:
            stored = answers_in(self.view.matches(goal), goal)
        else:
            stored = iter([()] if self.view.holds(goal) else [])
        first = list(islice(stored, _FEW_FACTS))
        uses = [] if first == [()] and not self._record else self.rules.uses(goal)
        if not uses:
            return self._remember(goal, first) if len(first) < _FEW_FACTS else chain(first, stored)
        table = self._tables[goal] = AnswerTable(goal, [blank(number) for number in range(width)])
        grows = caller.builds_group(written)
        if grows and self._ordering.is_plain(canonical(written, {})[0]):
            grows, uses = False, _narrowing(goal, written) or uses
        self.guard.step(caller, grows)
        self.guard.keep(_TABLE_BYTES * len(uses), goal)
        for answer in first:
            self._scheduler.add(table, answer)
        if len(first) == _FEW_FACTS:
            more = extended({}, names(table.columns), stored, False)
            self._scheduler.schedule(table, [(_STORED, (), more)])
        self._start(table, uses)
        return table

    def _remember(self, goal: Pattern, answers: list[Row]) -> list[Row]:
        if sum(len(member) for member in goal if isinstance(member, str | tuple)) < _ROW_BYTES:
            self._only_stored.remember(goal, answers)
        return answers

    def _group(self, aggregation: Aggregation, bindings: Bindings) -> AggregateTable:
        values = ground_values(aggregation.groups, bindings)
        key = aggregation.body, tuple(values.values())
        if key not in self._braces:
            columns = names([*map(Var, aggregation.body.names), *filter(None, [aggregation.value])])
            self._braces[key] = AggregateTable(aggregation, [Var(name) for name in columns])
            self.guard.keep(_TABLE_BYTES, values.values())
            self._start(self._braces[key], [(Use(aggregation.body), values)])
        return self._braces[key]

    def _nested_table(
        self, subgoal: Absence | Disjunction, bindings: Bindings
    ) -> tuple[AnswerTable, list[str]]:
        """Braces are put like a goal, whose rules are the branches."""
        values, unknown = canonical(map(Var, subgoal.names), bindings)
        if (subgoal, values) not in self._nested:
            table = self._nested[subgoal, values] = AnswerTable(None, list(map(blank, range(len(unknown)))))
            self.guard.keep(_TABLE_BYTES, values)
            given = dict(zip(subgoal.names, values, strict=True))
            self._start(table, [(Use(body), given) for body in bodies_in(subgoal)])
        return self._nested[subgoal, values], unknown

    def _best(
        self, table: AnswerTable, use: Use, rest: tuple[int, ...], bindings: Bindings, subgoal: Aggregation
    ) -> Frame:
        """Go on from a recursive `min` or `max`: see `Trial`."""
        trial, values = self._trial, ground_values(subgoal.groups, bindings)
        key, cycle = (subgoal, tuple(values.values())), self.view.cycle_of(use.body.rule)
        if key not in trial.settled:
            if cycle == trial.cycle:
                callee = trial.groups.get(key) or self._best_table(subgoal, values)
                return self._follow(Link(table, use, rest, bindings, EACH_ANSWER, callee, (), subgoal.result))
            inner = Search(self.view, self.guard, trial=Trial(self.rules, trial.settled, {}, cycle))
            inner._best_table(subgoal, values)
            inner.run_on(inf)
            inner._trial.settle()
        best = trial.settled[key]
        if isinstance(best, Error):
            return use.failed(best), rest, iter([bindings])
        found = None if best is None else unify(subgoal.result, best, bindings)
        return use, rest, _NOTHING if found is None else iter([found])

    def _best_table(self, subgoal: Aggregation, values: Bindings) -> BestTable:
        assert subgoal.value is not None
        table = self._trial.groups[subgoal, tuple(values.values())] = BestTable(
            subgoal.function, subgoal.value
        )
        self.guard.keep(_TABLE_BYTES, tuple(values.values()))
        self._start(table, [(Use(subgoal.body), values)])
        return table

    def _conclude(self, table: AnswerTable, use: Use, bindings: Bindings) -> Fact | None:
        """Add the answer of a body that has run to its end. Returns the fact, if a rule gave a new one."""
        answer, unknown = canonical(table.columns, bindings)
        if use.failure:
            self._fail(table, use, answer, use.failure)
            return None
        body, is_new, fact = use.body, table.is_new(answer), None
        if table.goal is not None and body.rule is not None and (is_new or self._record):
            fact = instance(table.goal, answer)
            if tuple in map(type, fact):
                check_size(fact)
            if self.view.syntax.restricts and not unknown:
                self.view.syntax.check(fact)
            if self._record:
                self._keep_derivation(fact, body, bindings)
        if not is_new:
            return None
        if unknown:
            table.has_open_answers = self.has_open_answers = True
        self._scheduler.add(table, answer)
        self.guard.keep(_ROW_BYTES, answer)
        if fact is not None:
            self.guard.step(body)
        return None if unknown else fact

    def _fail(self, table: AnswerTable, use: Use, answer: Row, error: Error) -> None:
        if not (answer in table.failures or table.done or use.ignores(error)):
            table.failures[answer] = error
            self.guard.keep(_ROW_BYTES, answer)
            self.guard.step(use.body)

    def _keep_derivation(self, fact: Pattern, body: Body, bindings: Bindings) -> None:
        values = canonical(map(Var, body.names), bindings)[0]
        self.derivations.setdefault(fact, {})[Derivation(body, values)] = None
        self.found_at.setdefault(fact, self.guard.steps_since_values)
        self.guard.keep(_LINK_BYTES, values)

    def _refuse_if_read_forward(self, fact: Fact, body: Body) -> None:
        reader = None if self._unread.get(fact) else self.view.forward_reader(fact)
        if reader is not None and body.rule is not None:
            raise RuleError(
                f"backward rule {body.rule.label} derives `{self.view.syntax.fact_text(fact)}`, "
                f"which {reader.kind} rule {reader.label} would read",
                hint="make both rules forward or both backward, or reword one so that no fact fits both",
            )


def _narrowing(goal: Pattern, written: Pattern) -> list[tuple[Use, dict[str, Term]]]:
    """Subgoal abstraction: answer a deeply nested goal by filtering the answers to a shallower one.

    `holds ?q <- holds (if ?p ?q), holds ?p` has few answers, but would otherwise put ever deeper goals.
    """
    general = pruned(goal, written)
    if general == goal:
        return []
    general = renamed_apart(general)
    return [(Use(lower([Match(general), Compare("=", general, goal)]), keeps_order=True), {})]
