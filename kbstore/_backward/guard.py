"""The bound on a search. A step is a new goal put to rules, or a new answer from a rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from math import inf

from .._errors import LimitError
from .._language.core import Body
from .._language.sentences import Rule
from .._language.terms import Term
from .._query import work as _work
from .view import StoreView

MOST_BYTES = 500 << 20


class SearchGuard:
    """`max_steps` bounds the steps. Without it, work and memory count once a rule has made a new value.

    A search in which none does has only so many goals and answers to meet, so it is left to end.
    """

    def __init__(self, view: StoreView, max_steps: int | None) -> None:
        self._view = view
        self._most_steps = inf if max_steps is None else max_steps
        self._by_rule: Counter[str | None] = Counter()
        self._rules: dict[str | None, Rule] = {}
        self._makers: set[str | None] = set()
        self.steps = 0
        self.steps_since_values = 0
        self.work = 0
        """What the search has done itself. The view counts what its plans have done."""
        self._work_before_values = 0
        self.bytes = 0

    def step(self, body: Body, makes_value: bool = False) -> None:
        if body.rule is None:
            return
        self.steps += 1
        self._by_rule[body.rule.name] += 1
        self._rules[body.rule.name] = body.rule
        if makes_value or body.makes_values:
            if not self._makers:
                self._work_before_values = self.work + self._view.work
            self._makers.add(body.rule.name)
        if self._makers:
            self.steps_since_values += 1

    def keep(self, overhead: int, terms: Collection[Term]) -> None:
        """Count memory that the search holds on to."""
        if self._makers:
            self.bytes += overhead + _weight(terms)
            self.work += sum(map(_work.of_value, terms))

    def check(self) -> None:
        """Stop the search if it has passed a bound."""
        if self.steps > self._most_steps:
            raise LimitError(
                f"the search passed its limit of {self._most_steps:,} steps, "
                f"most of them in rule {self._busiest(self._by_rule)}",
                hint="raise --max-steps, or ask for fewer answers with --limit",
            )
        if self._makers and self._most_steps == inf:
            work = self.work + self._view.work - self._work_before_values
            if work > _work.DEFAULT_BOUND or self.bytes > MOST_BYTES:
                raise LimitError(
                    f"rule {self._busiest(self._makers)} keeps making new values; "
                    f"the search was stopped after {self.steps:,} steps",
                    hint="bound the rule with a comparison, use --limit, or allow more with --max-steps",
                )

    def _busiest(self, rules: Iterable[str | None]) -> str:
        return self._rules[max(sorted(rules, key=str), key=self._by_rule.__getitem__)].label


def _weight(terms: Iterable[Term]) -> int:
    """About as many bytes as the terms take, and the same number under every Python."""
    weight = 0
    for term in terms:
        if type(term) is str:
            weight += 48 + (len(term) if term.isascii() else len(term.encode()))
        elif type(term) is tuple:
            weight += 40 + 8 * len(term) + _weight(term)
        else:
            weight += 24 + (term.bit_length() // 8 if type(term) is int else 0)
    return weight
