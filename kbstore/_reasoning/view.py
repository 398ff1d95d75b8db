"""What the goal-directed engines need of a store: one consistent state, read as terms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, Protocol

from .._sentences import Condition, Kind, Rule
from .._syntax import Syntax
from .._terms import Bindings, Fact, Pattern, Term


class View(Protocol):
    @property
    def syntax(self) -> Syntax: ...

    @property
    def has_certainties(self) -> bool:
        """Whether any told fact or rule is less than certain."""

    @property
    def work(self) -> int:
        """A count that rises as plans are run: see `_work.py`."""

    def holds(self, fact: Fact) -> bool:
        """Whether the fact is stored, told or derived."""

    def matches(self, pattern: Pattern) -> Iterator[Fact]:
        """The stored facts that match, lazily."""

    def solve(
        self, conditions: Sequence[Condition], bindings: Bindings, wanted: Sequence[str]
    ) -> Iterator[tuple[Term, ...]]:
        """The distinct values of `wanted` for which the conditions hold of stored facts, lazily.

        `bindings` are ground, and `wanted` may name nameless variables.
        """

    def sources(self, fact: Fact) -> list[str]:
        """The sources that told the fact; none if it is not told."""

    def certainty(self, fact: Fact) -> float:
        """The certainty that a told fact was told with."""

    def rules_concluding(self, pattern: Pattern, kind: Kind | None = None) -> list[Rule]:
        """The rules with a conclusion that may unify with the pattern, oldest first. Each has a name."""

    def count_rules_near(
        self, pattern: Pattern, role: Literal["forward", "backward", "read"], most: int
    ) -> int:
        """How many conclusions, or forward conditions, may unify with the pattern, counting to `most`."""

    def rules_asking(self) -> list[Rule]:
        """The rules with an `ask` condition, oldest first."""

    def forward_reader(self, fact: Fact) -> Rule | None:
        """A forward or action rule with a condition that the fact matches."""

    def assume(self, facts: Iterable[Fact], source: str) -> list[Fact]:
        """On an overlay only: tell facts, and give all the facts that have so come to hold."""
