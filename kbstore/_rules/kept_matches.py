"""Stored partial matches as plans see them: what fills them, and the look-ups that read them."""

from __future__ import annotations

from typing import NamedTuple

from .._query.conjuncts import Compute, Conjunct, Lookup, Shortcut, is_constant
from .stages import PartialMatches, Stage
from .value_indexes import Calculated


class Kept(NamedTuple):
    """Partial matches, with the conjuncts of each condition of the body that they belong to."""

    matches: PartialMatches
    body: list[list[Conjunct]]

    def lookup(self) -> Lookup:
        matches = self.matches
        lookup = Lookup(matches.relation, matches.columns)
        if matches.failed:
            equations = [
                each for at in matches.conditions for each in self.body[at] if isinstance(each, Compute)
            ]
            lookup.if_failed = [Lookup(matches.failed, matches.failed_columns), *equations]
        return lookup

    def shortcut(self, value: Calculated) -> Shortcut:
        # An equation of two names is not replaced. It costs nothing, and a plan may have used it already.
        conjuncts = [each for at in self.matches.conditions for each in self.body[at]]
        replaced = [each for each in conjuncts if not isinstance(each, Compute) or each.subgoal.can_fail]
        return Shortcut(value.name, value.inputs, self.lookup(), replaced)

    def conditions(self, for_failures: bool) -> list[int]:
        """Those that its rows meet. A test that cannot fail rules rows out, except from a stage itself."""
        matches = self.matches
        tests = [
            at
            for at, (conjunct, *_) in enumerate(self.body)
            if at not in matches.conditions
            and isinstance(conjunct, Compute)
            and all(name in matches.columns or is_constant(name) for name in conjunct.names)
            and not conjunct.subgoal.can_fail
        ]
        return [*matches.conditions, *(tests if for_failures or not isinstance(matches, Stage) else ())]
