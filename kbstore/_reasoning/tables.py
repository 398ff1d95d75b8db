"""A goal's answers so far, and the work that waits on them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .._errors import Error, RuleError
from .._sentences import Aggregate, Condition
from .._terms import Bindings, Pattern, Term, Var
from .._totals import Total
from .._unify import unify
from .bodies import Use
from .goals import Row, renamed_apart

# A body part-way through: the conditions that are left, and the bindings to try them with.
Frame = tuple[Use, tuple[int, ...], Iterator[Bindings]]


class Table:
    """The answers to a goal, or (with no goal) to a query or a pair of braces.

    A fault says why the answers may be incomplete. It spreads to the tables that wait on this one, and is
    raised only if it reaches the question itself, so a bad branch spoils no answer that does not need it.
    """

    __slots__ = (
        "answers",
        "awaits",
        "columns",
        "done",
        "fault",
        "goal",
        "links",
        "loose",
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
        self.loose = False  # Whether some answer has a variable in it.
        self.links: list[Link] = []  # What waits on this table.
        self.awaits: dict[Link, None] = {}  # What this table waits on.
        self.tasks = 0
        self.done = False
        self.fault: Error | None = None

    @property
    def idle(self) -> bool:
        return not self.tasks and self.shown == len(self.answers)

    @property
    def proved(self) -> bool:
        """Whether the goal has no unknown and holds, so that nothing more can be learnt."""
        return not self.columns and bool(self.answers)

    def blame(self, fault: Error, use: Use) -> bool:
        """Keep the first fault. A rule that fits the goal by accident, and cannot run, just gives nothing."""
        if self.fault or self.done or (use.accidental and isinstance(fault, RuleError)):
            return False
        self.fault = fault
        return True


class Braces(Table):
    """The matches of one group of an aggregate."""

    __slots__ = ("_total", "aggregate")

    def __init__(self, aggregate: Aggregate, columns: Sequence[Var]) -> None:
        super().__init__(None, columns)
        self.aggregate = aggregate
        self._total: Total | None = None

    def outcomes(self, bindings: Bindings) -> Iterator[Bindings]:
        """The bindings with the aggregate's result, if it has one and that fits. The table must be done."""
        function, value = self.aggregate.function, self.aggregate.value
        if self.loose:
            raise RuleError(
                f"cannot take the {function} of matches that leave a variable without a value",
                hint="add a condition in the braces that gives it one",
            )
        if self._total is None:
            total, column = Total(function), None if value is None else self.columns.index(value)
            total.add(0 if column is None else row[column] for row in self.answers)
            self._total = total
        result = self._total.result()
        found = None if result is None else unify(self.aggregate.result, result, bindings)
        if found is not None:
            yield found


class Link:
    """A body that has reached a condition whose table is not done.

    A pattern takes each answer as it comes. A `not` or an aggregate waits for the end.
    """

    __slots__ = ("bindings", "callee", "condition", "owner", "rest", "unknown", "use")

    def __init__(
        self,
        owner: Table,
        use: Use,
        rest: tuple[int, ...],
        bindings: Bindings,
        condition: Condition,
        callee: Table,
        unknown: Sequence[str],
    ) -> None:
        self.owner = owner
        self.use = use
        self.rest = rest
        self.bindings = bindings
        self.condition = condition
        self.callee = callee
        self.unknown = unknown


def extended(
    bindings: Bindings, unknown: Sequence[str], rows: Iterable[Row], loose: bool
) -> Iterator[Bindings]:
    """The bindings with each row of values for the unknowns."""
    for row in map(renamed_apart, rows) if loose else rows:
        more: dict[str, Term] = dict(bindings)
        more.update(zip(unknown, row, strict=False))
        yield more
