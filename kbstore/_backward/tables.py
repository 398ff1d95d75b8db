"""A goal's answers so far, and the work that waits on them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .._errors import CALCULATION_FAILURES, Error, RuleError
from .._language.core import Aggregation, Negative, Positive, Subgoal
from .._language.terms import Bindings, Pattern, Row, Term, Var
from .._language.totals import total_of
from .._language.unify import unify
from .goals import renamed_apart
from .rule_finder import RuleFinder, Use, in_rule

# A body part-way through: the conditions that are left, and the bindings to try them with.
Frame = tuple[Use, tuple[int, ...], Iterator[Bindings]]


class AnswerTable:
    """The answers to a goal, or (with no goal) to a query or a pair of braces.

    Its `failures` are the failing matches, each as the answer that it would have given, with blanks for
    the values that it lacks. They are shown to the links once there can be no more answers, and each caller
    goes on with them as a failing match of its own, which its other conditions may yet rule out.

    A `fault` is any other reason why the answers may be incomplete. It spreads to every table that waits on
    this one. Either is raised only if it reaches the question itself.
    """

    __slots__ = (
        "answers",
        "awaits",
        "columns",
        "done",
        "failures",
        "failures_shown",
        "fault",
        "goal",
        "links",
        "has_open_answers",
        "seen",
        "shown",
        "tasks",
    )

    def __init__(self, goal: Pattern | None, columns: Sequence[Var]) -> None:
        self.goal = goal
        self.columns = columns
        self.answers: list[Row] = []
        self.seen: set[Row] = set()
        self.shown = 0  # How many answers the links have been given.
        self.has_open_answers = False  # Whether some answer has a variable in it.
        self.links: list[Link] = []  # What waits on this table.
        self.awaits: dict[Link, None] = {}  # What this table waits on.
        self.tasks = 0
        self.done = False
        self.fault: Error | None = None
        self.failures: dict[Row, Error] = {}
        self.failures_shown = 0

    @property
    def idle(self) -> bool:
        return not self.tasks and self.shown == len(self.answers)

    @property
    def proved(self) -> bool:
        """Whether the goal has no unknown and holds, so that nothing more can be learnt."""
        return not self.columns and bool(self.answers)

    @property
    def failure(self) -> Error | None:
        return None if self.proved else next(iter(self.failures.values()), None)

    def is_new(self, answer: Row) -> bool:
        return answer not in self.seen

    def blame(self, fault: Error, use: Use) -> bool:
        """Record a fault, unless the table has one, is done, or `use` ignores it. True if recorded."""
        if self.fault or self.done or use.ignores(fault):
            return False
        self.fault = fault
        return True


class AggregateTable(AnswerTable):
    """The matches of one group of an aggregate."""

    __slots__ = ("result", "aggregate")

    def __init__(self, aggregate: Aggregation, columns: Sequence[Var]) -> None:
        super().__init__(None, columns)
        self.aggregate = aggregate
        self.result: Term | None = None

    def add_up(self) -> None:
        """Work out the result, now that the table is done."""
        function, value = self.aggregate.function, self.aggregate.value
        column = None if value is None else self.columns.index(value)
        try:
            if self.has_open_answers:
                raise RuleError(
                    f"cannot take the {function} of matches that leave a variable without a value",
                    hint="add a condition in the braces that gives it one",
                )
            self.result = total_of(function, [0 if column is None else row[column] for row in self.answers])
        except CALCULATION_FAILURES as error:
            self.failures.setdefault((), in_rule(error, self.aggregate.body))

    def outcomes(self, bindings: Bindings) -> Iterator[Bindings]:
        """The bindings with the aggregate's result, if it has one and that fits."""
        found = None if self.result is None else unify(self.aggregate.result, self.result, bindings)
        return iter(() if found is None else (found,))


class BestTable(AnswerTable):
    """One group of a recursive `min` or `max`, during a trial. Each answer is better than the one before."""

    __slots__ = ("function",)

    def __init__(self, function: str, value: Var) -> None:
        super().__init__(None, [value])
        self.function = function

    def is_new(self, answer: Row) -> bool:
        return (
            not self.answers
            or total_of(self.function, [answer[0], self.answers[-1][0]]) != self.answers[-1][0]
        )


class Trial(NamedTuple):
    """The search that works out the recursive `min` and `max` groups of one `cycle` of rules.

    It follows every value that is the best so far. That is harmless on the cycle, where a better value never
    gives a worse one. But its other answers may rest on values that were bettered, so only the best are kept.
    """

    rules: RuleFinder
    settled: dict[tuple[Aggregation, Row], Term | Error | None]
    groups: dict[tuple[Aggregation, Row], BestTable]
    cycle: frozenset[int]

    def settle(self) -> None:
        for key, table in self.groups.items():
            self.settled[key] = (
                table.fault or table.failure or (table.answers[-1][0] if table.answers else None)
            )


EACH_ANSWER, NO_ANSWER = Positive(()), Negative((), [])
"""How a link reads the table of some braces: as it would that of such a pattern."""


class Link:
    """A suspended consumer: a body that has reached a condition whose table is not done.

    A pattern takes each answer as it comes. A `not` or an aggregate waits for the end.
    """

    __slots__ = ("bindings", "callee", "condition", "owner", "rest", "result", "unknown", "use")

    def __init__(
        self,
        owner: AnswerTable,
        use: Use,
        rest: tuple[int, ...],
        bindings: Bindings,
        condition: Subgoal,
        callee: AnswerTable,
        unknown: Sequence[str],
        result: Term | None = None,
    ) -> None:
        """With `result`, each answer is one value, which must unify with that."""
        self.result = result
        self.owner = owner
        self.use = use
        self.rest = rest
        self.bindings = bindings
        self.condition = condition
        self.callee = callee
        self.unknown = unknown

    def with_answers(self, rows: Iterable[Row], has_open_answers: bool) -> Iterator[Bindings]:
        if self.result is None:
            return extended(self.bindings, self.unknown, rows, has_open_answers)
        values = map(renamed_apart, rows) if has_open_answers else rows
        return (found for row in values if (found := unify(self.result, row[0], self.bindings)) is not None)


def at_the_end(use: Use, rest: tuple[int, ...], bindings: Bindings, callee: AnswerTable) -> Frame:
    """Where a body goes after a `not` or an aggregate whose table is done, and has not refuted it."""
    if failure := callee.failure:
        return use.failed(failure), rest, iter([bindings])
    return use, rest, callee.outcomes(bindings) if isinstance(callee, AggregateTable) else iter([bindings])


def failing_frames(link: Link, start: int = 0) -> list[Frame]:
    """Where a body goes with the failing matches that a pattern's table has shown, from `start` on."""
    return [
        (link.use.failed(error), link.rest, link.with_answers([row], True))
        for row, error in islice(link.callee.failures.items(), start, link.callee.failures_shown)
    ]


def extended(
    bindings: Bindings, unknown: Sequence[str], rows: Iterable[Row], has_open_answers: bool
) -> Iterator[Bindings]:
    """The bindings with each row of values for the unknowns."""
    for row in map(renamed_apart, rows) if has_open_answers else rows:
        more: dict[str, Term] = dict(bindings)
        more.update(zip(unknown, row, strict=False))
        yield more
