"""Moving a *cutoff* costs the matches that cross it, and not all those on one side.

In `grant ?g ends ?end, today ?t, ?end < ?t -> expired ?g`, the value of `today` is only ever compared. So two
such facts, *twins*, give the same conclusions except where a comparison holds for one and not for the other.
While a fact has a twin in the store, only those matches are begun or ended. A sorted index finds them.
"""

from __future__ import annotations

from collections.abc import Set
from typing import NamedTuple

from .._language.core import Body, Comparison, Equation, Positive, binds
from .._language.functions import COMPARISONS
from .._language.sentences import Expression, expression_variables, fill_expression
from .._language.terms import Var
from .._query.conjuncts import Compute, Conjunct, Lookup
from .._query.inequalities import mirrored
from .stages import variables_of


class Cutoff(NamedTuple):
    """A variable, the equations that follow from it alone, and each test: its own side first."""

    name: str
    equations: list[Equation]
    tests: list[tuple[Expression, str, Expression]]

    @property
    def columns(self) -> list[str]:
        """What follows a fact that has a twin: the twin's value, and its side of each test."""
        return [_twin(self.name), *[_twin(f"side {at}") for at in range(len(self.tests))]]

    def finding_twins(self, fact: Lookup) -> list[Conjunct]:
        """Both must have a value for each side. If either fails, its matches are all looked at."""
        own = {self.name, *[name for each in self.equations for name in variables_of(each)]} - fact.names | {
            self.name
        }
        renamed = {name: Var(_twin(name)) for name in own}
        sides = [Equation(Var(f"side {at}"), side) for at, (side, _, _) in enumerate(self.tests)]
        renamed |= {f"side {at}": Var(_twin(f"side {at}")) for at in range(len(sides))}
        ours = [*self.equations, *sides]
        theirs = [
            Equation(fill_expression(each.left, renamed), fill_expression(each.right, renamed))
            for each in ours
        ]
        twin = Lookup(
            fact.relation, [_twin(name) if name == self.name else name for name in fact.arguments], fact.tag
        )
        return [twin, *map(Compute, ours + theirs)]

    def crossings(self) -> list[Conjunct]:
        """For each test, that it does not hold for the twin."""
        return [
            Compute(Comparison(COMPARISONS[operator].opposite, Var(side), other))
            for side, (_, operator, other) in zip(self.columns[1:], self.tests, strict=True)
        ]


def find_cutoff(body: Body, position: int, concluded: Set[str]) -> Cutoff | None:
    """Of the pattern at this position. Its other variables must be those by which it joins the rest."""
    pattern = body.subgoals[position]
    assert isinstance(pattern, Positive)
    joined = {
        name
        for each in body.subgoals
        if isinstance(each, Positive) and each is not pattern
        for name in each.names
    }
    alone = [name for name in variables_of(pattern) if name not in joined]
    if len(alone) != 1 or tuple in map(type, pattern.pattern) or pattern.pattern.count(Var(alone[0])) > 1:
        return None
    own, known, equations = {*alone}, {*pattern.names, *body.constants}, list[Equation]()
    for _ in body.subgoals:
        for each in body.subgoals:
            new = binds(each, known | own) if not own.isdisjoint(each.names) else None
            if new and isinstance(each, Equation) and not each.gives_many:
                own.update(new)
                equations.append(each)
    tests = []
    for each in body.subgoals:
        if each is pattern or each in equations or own.isdisjoint(each.names):
            continue
        if not (isinstance(each, Comparison) and each.is_ordering):
            return None
        sides = [(each.left, each.operator, each.right), (each.right, mirrored(each.operator), each.left)]
        fitting = [
            test for test in sides if _names_in(test[0]) <= known | own and own.isdisjoint(_names_in(test[2]))
        ]
        if not fitting:
            return None
        tests.append(fitting[0])
    if own & concluded or all(_names_in(other) <= known for _, _, other in tests):
        return None
    return Cutoff(alone[0], equations, tests)


def _twin(name: str) -> str:
    return f"twin {name}"


def _names_in(expression: Expression) -> set[str]:
    return {var.name for var in expression_variables(expression)}
