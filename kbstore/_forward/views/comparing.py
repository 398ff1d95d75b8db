"""Comparing what is kept for a rule with the same in a store that has other tokens and other numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ..._rules.engine import Engine
from ..._rules.program import Program
from ..._schema.relation import Relation, natural
from ..._schema.rulebook import StoredRule
from ..._schema.translating import translated


class RuleIn(NamedTuple):
    """A rule in one store."""

    engine: Engine
    rule: StoredRule
    program: Program

    def count(self, relation: Relation) -> int:
        return sum(map(len, self.engine.state.scan(relation.first, self.rule.number)))


def in_both(ours: Engine, theirs: Engine) -> Iterator[tuple[RuleIn, RuleIn]]:
    """Each rule that is not backward."""
    for rule in ours.rules:
        twin, program = theirs.rules.named(rule.name), ours.router.program(rule.shape)
        assert twin is not None
        if program.rule.kind != "backward":
            yield RuleIn(ours, rule, program), RuleIn(theirs, twin, theirs.router.program(rule.shape))


def is_within(one: RuleIn, part: Relation, other: RuleIn, whole: Relation) -> bool:
    """Each row is a rule's number, and then tokens."""
    for rows in one.engine.state.scan(part.first, one.rule.number):
        values = translated(one.engine.state, other.engine.state, rows.project(natural(rows.width)[1:]))
        wanted = values.project((-1, *natural(values.width)), (other.rule.number,)).distinct()
        if any(table.absent(wanted) for table in whole.tables):
            return False
    return True


def are_equal(one: RuleIn, ours: Relation, other: RuleIn, theirs: Relation) -> bool:
    return one.count(ours) == other.count(theirs) and is_within(one, ours, other, theirs)
