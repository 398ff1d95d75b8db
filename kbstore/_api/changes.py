"""What a change to a store did."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class _RuleCost(NamedTuple):
    rule: str
    seconds: float
    matches: int
    new_facts: int


class RuleProfile(_RuleCost):
    """What one rule cost in a change: its time, the matches that it found, and the facts that were new.

    Besides the tuple's four members it has the rule's `text`, and its `place` if it came from a file.
    """

    text = place = ""


@dataclass(slots=True)
class Changes:
    """The counts of a `tell`, `retract` or `load`. It is true if the store changed at all.

    read            rows and sentences read
    added, removed  facts that have come to be told, and have ceased to be
    derived         the net rise in facts that are only derived; `underived` is the net fall
    rules_added, rules_removed
    skipped         clauses passed over because a cell was empty
    rejected        rows sent to the rejects file
    notices         remarks on the input, such as a guessed encoding
    profile         with `profile=True`, the cost of each rule that ran, the slowest first
    appeared, vanished  with `diff`, the facts of that pattern that came and went, net
    printed         the lines that a Soufflé program prints, as for `.printsize`
    """

    read: int = 0
    added: int = 0
    removed: int = 0
    derived: int = 0
    underived: int = 0
    rules_added: int = 0
    rules_removed: int = 0
    skipped: int = 0
    rejected: int = 0
    seconds: float = field(default=0.0, compare=False)
    notices: tuple[str, ...] = ()
    profile: tuple[RuleProfile, ...] = ()
    appeared: Collection[Any] = ()
    vanished: Collection[Any] = ()
    printed: tuple[str, ...] = ()
    _any: bool = field(default=False, repr=False, compare=False)

    def __bool__(self) -> bool:
        return self._any
