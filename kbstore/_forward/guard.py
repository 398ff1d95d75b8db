"""The guard on rules without end.

Only rules that make new values, and actions, can run for ever, and only by feeding themselves. Each
match of such a rule is a step, and so is each 64 characters of the text that it makes.
"""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

from .._errors import Error, LimitError, RuleError, StoreError
from .._tries.rulebook import StoredRule

DEFAULT_STEPS = 4_000_000
DEFAULT_SECONDS = 20.0
# A large input may rightly take long, so the default bounds grow with it.
_STEPS_FOR_A_FACT = 10
_SECONDS_FOR_A_FACT = 1e-5
_TEXT_IN_A_STEP = 64


class Meter:
    """The steps of one rule."""

    __slots__ = ("_guard", "name", "started", "steps")

    def __init__(self, guard: Guard, name: str) -> None:
        self._guard = guard
        self.name = name
        self.started = monotonic()
        self.steps = 0

    def step(self, count: int) -> None:
        self.steps += count
        self._guard.spend(count)

    def weigh(self, text: int) -> None:
        self.step(text // _TEXT_IN_A_STEP)


class Guard:
    def __init__(self, max_steps: float | None, feeds_itself: Callable[[int], bool]) -> None:
        self.input_facts = 0
        self._max_steps = max_steps
        self._feeds_itself = feeds_itself
        self._meters: dict[int, Meter] = {}
        self._cleared: set[int] = set()
        self._actions_loop = False
        self._steps = 0
        self._started: float | None = None

    def meter(self, rule: int, name: str) -> Meter | None:
        """The rule's meter; None if it is known to end."""
        if rule in self._cleared:
            return None
        if rule not in self._meters:
            self._meters[rule] = Meter(self, name)
            self._started = self._started or self._meters[rule].started
        return self._meters[rule]

    def suspect_all(self) -> None:
        """Actions have begun to feed themselves, perhaps by way of any rule."""
        if not self._actions_loop:
            self._review()
            self._actions_loop = True
            self._cleared.clear()

    def spend(self, count: int) -> None:
        self._steps += count
        if self._bound_passed():
            # Finding out who feeds whom takes a search, so it waits until the answer matters.
            self._review()
            if bound := self._bound_passed():
                busiest = sorted(self._meters.values(), key=lambda meter: -meter.steps)[:5]
                who = " and ".join(f"rule {meter.name}" for meter in busiest)
                raise LimitError(
                    f"stopped {who} after {bound}, with no end in sight",
                    hint="add a condition that bounds it, or allow more with `--max-steps`",
                )

    def _review(self) -> None:
        if not self._actions_loop:
            self._cleared.update(rule for rule in self._meters if not self._feeds_itself(rule))
            self._meters = {rule: meter for rule, meter in self._meters.items() if rule not in self._cleared}
        self._steps = sum(meter.steps for meter in self._meters.values())
        self._started = min((meter.started for meter in self._meters.values()), default=None)

    def _bound_passed(self) -> str | None:
        steps = self._max_steps
        if steps is None:
            steps = DEFAULT_STEPS + _STEPS_FOR_A_FACT * self.input_facts
            seconds = DEFAULT_SECONDS + _SECONDS_FOR_A_FACT * self.input_facts
            if self._started is not None and monotonic() - self._started > seconds:
                return f"{seconds:.0f} s and {self._steps:,} steps"
        return f"{steps:,} steps" if self._steps > steps else None


def blamed(error: Error, rule: StoredRule | None) -> Error:
    """A failure on some values, with the name of the rule that met them."""
    if rule is None or isinstance(error, StoreError) or f"rule {rule.name} " in error.cause:
        return error
    kind = LimitError if isinstance(error, LimitError) else RuleError
    return kind(f"rule {rule.name} failed: {error.cause}", error.place, error.hint)
