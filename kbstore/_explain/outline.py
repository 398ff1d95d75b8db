"""A proof laid out as trees of bounded depth, in which every step is expanded once."""

from __future__ import annotations

from typing import NamedTuple

from .derivations import MOST_MEMBERS
from .steps import ProofSteps, Step

# A deeper branch goes on as a tree of its own, so that size stays linear and browsers can nest it.
_DEEPEST = 20


class Line(NamedTuple):
    position: int
    depth: int
    is_last: bool
    # True where the step is only pointed to, and is expanded on another line.
    points: bool


def outline(proof: ProofSteps) -> tuple[list[Line], dict[int, int]]:
    """The lines, and a label for each step that some line points to."""
    lines: list[Line] = []
    placed, roots = set(proof.roots), list(proof.roots)
    for root in roots:
        waiting = [(root, 0, True)]
        while waiting:
            position, depth, is_last = waiting.pop()
            premises = proof.steps[position].premises
            points = bool(premises and depth) and (position in placed or depth == _DEEPEST)
            if points and position not in placed:
                roots.append(position)
            placed.add(position)
            lines.append(Line(position, depth, is_last, points))
            if not points:
                waiting += [(premise, depth + 1, not after) for after, premise in enumerate(premises[::-1])]
    pointed_to = {line.position for line in lines if line.points}
    opened = (line.position for line in lines if not line.points and line.position in pointed_to)
    return lines, {position: label for label, position in enumerate(opened, 1)}


def reason(step: Step) -> str:
    """What stands behind a step, in a few words."""
    if step.kind == "told":
        text = "told" if step.sources == ("told",) else "told: " + ", ".join(step.sources)
    elif step.kind == "derived":
        text = f"rule {step.rule}"
    elif step.kind == "absent":
        text = "no such fact"
    else:
        text = f"first {MOST_MEMBERS:,} matches shown" if step.abridged else "worked out"
    if step.certainty < 1:
        text += f"; certainty {step.certainty}"
    if step.best_certainty > step.certainty:
        text += f", but {step.best_certainty} by another proof"
    return text
