"""Which values that a rule calculates are stored beside what they were calculated from.

A calculation cannot be run backward. From `double 14`, the rule `price ?p, ?q = ?p * 2 -> double ?q` could
only try every price. So wherever a pattern, a group or a conclusion has such a value without its inputs, the
matches that give the value are stored under it: the rule, the value, the variables that its *user* also
has, and the rest. Which rules have such indexes, and their columns, are part of the file format.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from typing import NamedTuple

from .._language.core import Body, Comparison, Equation, Positive, binds
from .._query.conjuncts import RULE, connected_patterns
from .._schema.relation import Relation
from .stages import PartialMatches, Stage, variables_of


class Calculated(NamedTuple):
    """A value, the equations that lead to it, and the variables of patterns that they start from."""

    name: str
    equations: frozenset[int]
    inputs: frozenset[str]


def find_value_indexes(
    body: Body,
    outside_users: Sequence[Set[str]],
    slots: Sequence[int],
    stages: Sequence[Stage],
    relations_for: Callable[[int, int], tuple[Relation, Relation]],
) -> list[tuple[Calculated, PartialMatches]]:
    """Each value that needs an index, with the index or with a stage that serves as one.

    `slots` are those of the body's plain patterns. `relations_for` takes the widths of the two tables.
    """
    subgoals = body.subgoals
    if not any(isinstance(each, Equation) for each in subgoals):
        return []
    plain = [at for at, each in enumerate(subgoals) if isinstance(each, Positive)]
    users = {
        at: set(each.names) for at, each in enumerate(subgoals) if not isinstance(each, Comparison | Equation)
    }
    users |= {~number: set(names) for number, names in enumerate(outside_users)}
    found: list[tuple[Calculated, PartialMatches]] = []
    made: dict[tuple[object, ...], PartialMatches] = {}
    for user, names in users.items():
        for patterns, value in _values_for(body, [at for at in plain if at != user], names):
            conditions = (*patterns, *sorted(value.equations))
            stage = next(
                (each for each in stages if each.waits_for == user and {*conditions} <= {*each.conditions}),
                None,
            )
            matched = {name for at in patterns for name in variables_of(subgoals[at])}
            others = {name for at in conditions for name in variables_of(subgoals[at])} - {value.name}
            columns = (RULE, value.name, *sorted(others & names), *sorted(others - names))
            if stage:
                found.append((value, stage))
            elif (conditions, columns) not in made:
                failed_columns = (RULE, *[name for name in columns if name in matched])
                relation, failed = relations_for(len(columns), len(failed_columns))
                own_slots = frozenset(slots[plain.index(at)] for at in patterns)
                made[conditions, columns] = PartialMatches(
                    conditions, own_slots, columns, relation, failed_columns, failed
                )
                found.append((value, made[conditions, columns]))
    return found


def _values_for(body: Body, plain: list[int], user: Set[str]) -> Iterator[tuple[tuple[int, ...], Calculated]]:
    """The values that a user has without their inputs, each with the patterns that give those."""
    names = {at: set(variables_of(body.subgoals[at])) for at in plain}
    served: set[str] = set()
    for at in plain:
        for value in _calculated(body, names[at]):
            if value.name in user and not value.inputs <= user:
                served.add(value.name)
                yield (at,), value
    for value in _calculated(body, set().union(*names.values())):
        if value.name in user and value.name not in served:
            patterns = connected_patterns(names, value.inputs)
            # A join has more rows than one pattern, so it is stored only where the user has no other way in.
            if patterns and all(user.isdisjoint(names[at]) for at in patterns):
                yield patterns, value


def _calculated(body: Body, matched: Set[str]) -> Iterator[Calculated]:
    """The values that follow from these variables by at least one true calculation."""
    values = {name: Calculated(name, frozenset(), frozenset([name])) for name in matched}
    equations = {at: each for at, each in enumerate(body.subgoals) if isinstance(each, Equation)}
    for _ in equations:
        for at, equation in equations.items():
            if new := binds(equation, values.keys() | body.constants):
                parts = [values[name] for name in equation.names if name in values]
                steps = frozenset([at]).union(*[part.equations for part in parts])
                value = values[new[0]] = Calculated(
                    new[0], steps, frozenset().union(*[part.inputs for part in parts])
                )
                if value.inputs and any(equations[step].can_fail for step in steps):
                    yield value
