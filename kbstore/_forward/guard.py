"""The guard that stops forward rules and actions which may never end.

Only rules that make new values, and actions, can run for ever, and only by feeding themselves. Each new
fact from such a rule is a step, and so is each firing, and each 64 characters of the text that it makes.

Steps bound the memory that rules fill, but not their time: one step can take any number of matches. So by
default the guard also bounds the *work* done since such a rule began, as `_query/work.py` counts it.
Neither bound reads a clock.
"""

from __future__ import annotations

from .._errors import Unfinished
from .._kernel import Guarding, Metering
from .._language.terms import Term
from .._query import work as _work
from .._rules.engine import Engine

DEFAULT_STEPS = 4_000_000
# A large input may rightly take long, so the default bounds grow with it.
_STEPS_FOR_A_FACT = 10
_TEXT_IN_A_STEP = 64
_NO_BOUND = 1 << 62
_SELF_IMPROVING = (
    "look for a cycle round which a value improves on itself, such as one of negative length; "
    "or allow more with `--max-steps`"
)


class Meter(Metering):
    """The steps of one rule."""

    __slots__ = ("_state", "rule", "started")

    def __init__(self, guard: ChainGuard, rule: int, conclusions: int) -> None:
        super().__init__(guard, conclusions)
        self._state, self.rule, self.started = guard.state, rule, guard.state.work

    def weigh(self, made: list[Term]) -> None:
        self._state.work += sum(map(_work.of_value, made))
        self.step(sum([len(value) for value in made if type(value) is str]) // _TEXT_IN_A_STEP)


class ChainGuard(Guarding):
    def __init__(self, engine: Engine, max_steps: float | None, input_facts: int) -> None:
        Guarding.__init__(self, engine.state)
        self.state = engine.state
        self._engine = engine
        self._max_steps = max_steps
        self._input_facts = input_facts
        self._known_to_end: set[int] = set()
        self._actions_loop = False

    def meter(self, rule: int, conclusions: int = 1) -> Meter | None:
        """The rule's meter; None if it is known to end."""
        if rule in self._known_to_end:
            return None
        if rule not in self.meters:
            if not self.meters:
                self.most_work = 0
            self.meters[rule] = Meter(self, rule, conclusions)
        meter: Meter = self.meters[rule]
        return meter

    def meter_all_rules(self) -> None:
        """Actions have begun to loop. Any rule may be part of that loop, so none is known to end."""
        if not self._actions_loop:
            self._drop_finite_rules()
            self._actions_loop = True
            self.reconsider()

    def reconsider(self) -> None:
        """Rules feed each other in a new way, so none is known to end any longer."""
        self._known_to_end.clear()

    def check_bounds(self) -> None:
        if self._bound_passed():
            # Finding out who feeds whom takes a search, so it waits until the answer matters.
            self._drop_finite_rules()
            if self._bound_passed():
                busiest = sorted(self.meters.values(), key=lambda meter: -meter.steps)[:5]
                who = " and ".join(f"rule {self._engine.rules.label(meter.rule)}" for meter in busiest)
                steps = self.steps if self._max_steps is None else self._max_steps
                hint = "add a condition that bounds it, or allow more with `--max-steps`"
                if not self.meters.keys().isdisjoint(self._engine.rules.recursive()):
                    hint = _SELF_IMPROVING
                raise Unfinished(f"stopped {who} after {steps:,} steps, with no end in sight", hint=hint)

    def _drop_finite_rules(self) -> None:
        if not self._actions_loop:
            self._known_to_end |= {rule for rule in self.meters if not self._engine.graph.cycle_of(rule)}
            self.meters = {
                rule: meter for rule, meter in self.meters.items() if rule not in self._known_to_end
            }
        self.steps = sum(meter.steps for meter in self.meters.values())

    def _bound_passed(self) -> bool:
        """Work out the bounds again, and compare. They only ever rise, while any rule has a meter."""
        self.most_steps, self.most_work = DEFAULT_STEPS + _STEPS_FOR_A_FACT * self._input_facts, _NO_BOUND
        if self._max_steps is not None:
            self.most_steps = int(min(self._max_steps, _NO_BOUND))
        elif self.meters:
            started = min(meter.started for meter in self.meters.values())
            self.most_work = started + _work.DEFAULT_BOUND + _work.FOR_AN_INPUT_FACT * self._input_facts
        return self.steps > self.most_steps or self.state.work > self.most_work
