"""Watching a change: its trace, its profile and its progress."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter

from .._kernel import Rows
from .._rules.engine import Engine
from .._rules.stages import Stage


class Observer:
    def __init__(
        self,
        engine: Engine,
        trace: Callable[[str], object] | None = None,
        profiling: bool = False,
        on_facts: Callable[[Rows], object] | None = None,
    ) -> None:
        self._engine = engine
        self._trace = trace
        self._on_facts = on_facts
        self.profiling = profiling
        self.costs: dict[str, tuple[float, int, int]] = {}
        """For each rule: seconds, matches and new facts."""

    def added(self, facts: Rows) -> None:
        if self._on_facts:
            self._on_facts(facts)
        if self._trace:
            for fact in self._engine.state.terms(facts):
                self._trace(self._engine.state.syntax.fact_text(fact))

    def specialised(self, stage: Stage, rows: Rows) -> None:
        if self._trace:
            for rule in self._engine.specialised_rules(stage, rows):
                self._trace(self._engine.state.syntax.rule_text(rule))

    def ran(self, number: int, started: float, matches: int, new: int) -> None:
        rule = self._engine.rules[number]
        before = self.costs.get(rule.name, (0.0, 0, 0))
        self.costs[rule.name] = before[0] + perf_counter() - started, before[1] + matches, before[2] + new
