"""What a proof is made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .._language.terms import Fact


class Step(NamedTuple):
    """One line of a proof. `premises` are positions in `Proof.steps`, each before this step's own.

    A told or derived step has a `fact` (unless it leaves a variable open), and `sources` or a `rule`.
    `certainty` is what this proof gives, and `best_certainty` what the fact's best proof gives.
    An aggregate is `abridged` if it had more matches than its premises show.
    """

    kind: Literal["told", "derived", "absent", "comparison", "aggregate"]
    text: str
    fact: Fact | None = None
    rule: str | None = None
    sources: tuple[str, ...] = ()
    premises: tuple[int, ...] = ()
    certainty: float = 1
    best_certainty: float = 1
    abridged: bool = False


@dataclass(frozen=True)
class ProofSteps:
    """The fields of a `Proof`, which are all that rendering needs."""

    steps: tuple[Step, ...] = field(repr=False)
    roots: tuple[int, ...]
    rules: Mapping[str, str]
