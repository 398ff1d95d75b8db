"""A point in a plan, as the modules that build its operators see it. The planner has the real thing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from .._kernel import Plan
from .._schema.state import State
from .conjuncts import Conjunct, Onward, Shortcut


class Purpose(NamedTuple):
    """What all the nodes of a plan have in common."""

    state: State
    outputs: tuple[str, ...]
    witness: tuple[str, ...]
    shortcuts: Sequence[Shortcut]
    partial: bool = False
    """It is set after a failed calculation. Conjuncts that need the lost value are then skipped."""
    factors: bool = True


class Point(Protocol):
    state: State
    purpose: Purpose
    layout: dict[str, int]
    width: int
    conjuncts: tuple[Conjunct, ...]

    def onward(self, done: Sequence[Conjunct], found: Sequence[str]) -> Onward: ...
    def layout_of(self, columns: Sequence[str]) -> dict[str, int]: ...
    def columns_among(self, names: frozenset[str]) -> list[str]: ...
    def instead(self, done: Conjunct, conjuncts: Sequence[Conjunct]) -> Plan: ...
    def unfactored(self, seed: Sequence[str], outputs: Sequence[str]) -> Plan: ...
    def inner_plan(
        self,
        seed: Sequence[str | None],
        conjuncts: Sequence[Conjunct],
        outputs: Sequence[str],
        witness: Sequence[str] = (),
        shortcuts: Sequence[Shortcut] = (),
    ) -> Plan: ...
