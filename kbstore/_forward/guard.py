"""The guard that stops forward rules and actions which may never end.

Only rules that make new values, and actions, can run for ever, and only by feeding themselves. Each new
fact from such a rule is a step, and so is each firing, and each 64 characters of the text that it makes.

Steps bound the memory that rules fill, but not their time: one step can take any number of matches. So by
default the guard also bounds the *work* done since such a rule began, as `_query/work.py` counts it.
Neither bound reads a clock.
"""

from __future__ import annotations

from collections.abc import Callable

from .._errors import Unfinished
from .._language.terms import Term
from .._query import work as _work
from .._schema.rulebook import StoredRule
from .._schema.state import State

DEFAULT_STEPS = 4_000_000
# A large input may rightly take long, so the default bounds grow with it.
_STEPS_FOR_A_FACT = 10
_TEXT_IN_A_STEP = 64


class Meter:
    """The steps of one rule."""

    __slots__ = ("_conclusions", "_facts", "_guard", "name", "started", "steps")

    def __init__(self, guard: ChainGuard, name: str, conclusions: int, started: int) -> None:
        self._guard, self._conclusions = guard, conclusions
        self.name = name
        self.started = started
        self.steps = self._facts = 0

    def step(self, count: int) -> None:
        self.steps += count
        self._guard.spend(count)

    def count_facts(self, new: int) -> None:
        """The conclusions of one match are one step together."""
        steps, self._facts = divmod(self._facts + new, self._conclusions)
        self.step(steps)

    def weigh(self, made: list[Term]) -> None:
        self._guard.state.work += sum(map(_work.of_value, made))
        self.step(sum([len(value) for value in made if type(value) is str]) // _TEXT_IN_A_STEP)


class ChainGuard:
    def __init__(self, state: State, max_steps: float | None, feeds_itself: Callable[[int], bool]) -> None:
        self.input_facts = 0
        self.state = state
        self._max_steps = max_steps
        self._feeds_itself = feeds_itself
        self._meters: dict[int, Meter] = {}
        self._known_to_end: set[int] = set()
        self._actions_loop = False
        self._steps = 0
        self._started: int | None = None

    def meter(self, rule: StoredRule, conclusions: int = 1) -> Meter | None:
        """The rule's meter; None if it is known to end."""
        if rule.number in self._known_to_end:
            return None
        if rule.number not in self._meters:
            self._meters[rule.number] = Meter(self, rule.name, conclusions, self.state.work)
            if self._started is None:
                self._started = self.state.work
        return self._meters[rule.number]

    def meter_all_rules(self) -> None:
        """Actions have begun to loop. Any rule may be part of that loop, so none is known to end."""
        if not self._actions_loop:
            self._drop_finite_rules()
            self._actions_loop = True
            self.reconsider()

    def reconsider(self) -> None:
        """Rules feed each other in a new way, so none is known to end any longer."""
        self._known_to_end.clear()

    def spend(self, count: int) -> None:
        self._steps += count
        if self._bound_passed():
            # Finding out who feeds whom takes a search, so it waits until the answer matters.
            self._drop_finite_rules()
            if self._bound_passed():
                busiest = sorted(self._meters.values(), key=lambda meter: -meter.steps)[:5]
                who = " and ".join(f"rule {meter.name}" for meter in busiest)
                steps = self._steps if self._max_steps is None else self._max_steps
                raise Unfinished(
                    f"stopped {who} after {steps:,} steps, with no end in sight",
                    hint="add a condition that bounds it, or allow more with `--max-steps`",
                )

    def _drop_finite_rules(self) -> None:
        if not self._actions_loop:
            self._known_to_end.update(rule for rule in self._meters if not self._feeds_itself(rule))
            self._meters = {
                rule: meter for rule, meter in self._meters.items() if rule not in self._known_to_end
            }
        self._steps = sum(meter.steps for meter in self._meters.values())
        self._started = min((meter.started for meter in self._meters.values()), default=None)

    def _bound_passed(self) -> bool:
        if self._max_steps is not None:
            return self._steps > self._max_steps
        most_work = _work.DEFAULT_BOUND + _work.FOR_AN_INPUT_FACT * self.input_facts
        return self._steps > DEFAULT_STEPS + _STEPS_FOR_A_FACT * self.input_facts or (
            self._started is not None and self.state.work - self._started > most_work
        )
