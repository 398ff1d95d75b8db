"""Which partial matches of a rule are stored. Users see them as specialised rules.

A *stage* is a rule's first pattern, or all the patterns before a written inner arrow. Its matches are
stored, like a beta memory in Rete. Storing every partial match could square the size of the store. A row
has the rule, the values that join it to the pattern that it *waits for*, and its other values. All of this
is part of the file format.

A stage may wait on a value that it calculates. `value_indexes.py` stores other partial matches, unseen.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .._language.core import Body, Equation, Positive, Subgoal, binds
from .._language.sentences import Rule, fill_rule
from .._language.terms import Bindings
from .._query.conjuncts import RULE, is_constant
from .._schema.relation import Relation
from .._schema.state import RuleTable


@dataclass(frozen=True, eq=False)
class PartialMatches:
    """The matches of some `conditions`, patterns and equations, stored in `relation`.

    If a calculation fails there is no row, yet a later fact may complete the failing match. So such matches
    are kept in a second table, by the values that they do have.
    """

    conditions: tuple[int, ...]
    slots: frozenset[int]
    columns: tuple[str, ...]
    relation: Relation
    failed_columns: tuple[str, ...]
    failed: Relation | None


@dataclass(frozen=True, eq=False)
class Stage(PartialMatches):
    """Its rows are keyed for the condition `waits_for`."""

    waits_for: int

    def specialised_rule(self, written: Rule, values: Bindings) -> Rule:
        """The rule that a row stands for. `values` go by the names in `written`."""
        rest = [at for at in range(len(written.conditions)) if at not in self.conditions]
        arrows = dict.fromkeys(sum(at < arrow for at in rest) for arrow in written.stages)
        conditions = tuple(written.conditions[at] for at in rest)
        stages = tuple(at for at in arrows if 0 < at < len(rest))
        return fill_rule(replace(written, conditions=conditions, name=None, stages=stages), values)


def find_stages(
    body: Body,
    arrows: Sequence[int],
    slots: Sequence[int],
    relation_for: Callable[[RuleTable, int, int], Relation],
) -> list[Stage]:
    """`slots` are those of its plain patterns. `relation_for` takes a table, a stage and a width."""
    conditions, constants = body.subgoals, body.constants
    plain = [at for at, each in enumerate(conditions) if isinstance(each, Positive)]
    sizes = {1, *(sum(at < arrow for at in plain) for arrow in arrows)}
    stages: list[Stage] = []
    for size in sorted(size for size in sizes if 0 < size < len(plain)):
        known = {name for at in plain[:size] for name in variables_of(conditions[at])}
        # A value that the match determines can be waited on too: `fib ?n ?a, ?m = ?n + 1, fib ?m ?b`.
        assigned = {
            new[0]: at
            for at, each in enumerate(conditions)
            if isinstance(each, Equation) and (new := binds(each, known | constants))
        }
        end = min((arrow for arrow in arrows if arrow > plain[size]), default=len(conditions))
        shared = {
            at: [name for name in variables_of(conditions[at]) if name in known or name in assigned]
            for at in plain[size:]
            if at < end
        }
        waits_for = next((at for at in shared if shared[at]), plain[size])
        waited = shared[waits_for]
        columns = (RULE, *waited, *sorted(known.difference(waited)))
        members = (*plain[:size], *(assigned[name] for name in waited if name in assigned))
        relation = relation_for(RuleTable.SPECIALISED, len(stages), len(columns))
        matched = tuple([name for name in columns if name not in assigned])
        failed = relation_for(RuleTable.FAILED, len(stages), len(matched)) if len(members) > size else None
        stages.append(Stage(members, frozenset(slots[:size]), columns, relation, matched, failed, waits_for))
    return stages


def variables_of(subgoal: Subgoal) -> list[str]:
    return [name for name in subgoal.names if not is_constant(name)]
