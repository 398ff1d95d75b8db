"""The one interface behind which all else that follows from the facts is kept: totals, actions and so on.

A view is made for one change, when that first needs it, and goes with it. So whatever must last is in tables,
which roll back with the facts; and whatever is in the object cannot reach another change.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

from .._kernel import Rows, Viewing
from .._rules.engine import Engine
from .._rules.triggers import Job, Trigger
from .._schema.patterns import Mask

Host = TypeVar("Host")


class Flaw(NamedTuple):
    """Something that is wrong, and whether deriving everything again would put it right."""

    text: str
    is_derived: bool = True


class View(Viewing, Generic[Host]):
    """Its methods do nothing until they are overridden. The kernel calls these four:

    before(batch)                     facts are about to come or go, or a total is about to change
    after(batch)                      they have
    prepare(trigger, run, is_ending)  a plan is about to find the matches that begin, or that end
    when_settled(is_final)            nothing is queued. True if it has queued more. Only at the final
                                      call, when no other view has anything to do, may it refuse the change.
    """

    chainer: Host

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        """Whether it hears of the batches that reach this trigger, and of the trigger's jobs."""
        return False

    @classmethod
    def follows_length(cls, engine: Engine, length: int) -> bool:
        """Whether it hears of every batch of facts of this length."""
        return False

    def untold(self, facts: Rows) -> None:
        """Facts are told no longer, but may stay because they are derived."""

    def sift(self, conclusion: Mask, facts: Rows) -> Rows:
        """Those of a job's conclusions that may be stored."""
        return facts

    def matched(self, job: Job, matches: Rows, *, are_ending: bool) -> None:
        """Matches of a rule that concludes nothing by itself have begun, or are about to end."""

    def rules_added(self, rules: Sequence[int]) -> None:
        """They are about to be run over the facts that are there."""

    def rule_dropped(self, rule: int) -> None:
        """It is about to go, with all that is kept for it."""

    def retry(self, rules: Sequence[int]) -> None:
        """These rules were let off a refusal, and its cause may have gone: see `Deriver.refuse`."""

    @classmethod
    def check(cls, engine: Engine, rebuilt: Host) -> Iterator[Flaw]:
        """What is wrong with all that it keeps. `rebuilt` is on a new store that was told the same."""
        return iter(())
