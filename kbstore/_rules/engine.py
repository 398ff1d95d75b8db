"""The engine: one state of a store, with its rules, sources and cached plans. It outlives a change.

So it holds nothing but what follows from that state. All else belongs to the change's own chainer.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from .._kernel import Rows
from .._language.sentences import Rule
from .._query.queries import Queries
from .._schema.relation import Relation
from .._schema.rulebook import Rulebook
from .._schema.sources import Sources
from .._schema.state import TERMS_AT_ONCE, State

if TYPE_CHECKING:
    from .ages import Ages
    from .graph import Graph
    from .program import Program
    from .routing import Router
    from .stages import Stage
    from .strata import Strata
    from .unsure import UnsureCycles
    from .watches import Watches


class Engine:
    """The parts that only a change needs are imported on first use, so that a question starts fast."""

    def __init__(self, state: State, strict: bool = False) -> None:
        self.state, self.strict = state, strict
        self.sources = Sources(state)
        self.rules = Rulebook(state, self.sources)
        self.queries = Queries(state)

    @cached_property
    def router(self) -> Router:
        from .routing import Router

        return Router(self.state, self.rules)

    @cached_property
    def watches(self) -> Watches:
        from .watches import Watches

        return Watches(self.state, self.queries)

    @cached_property
    def graph(self) -> Graph:
        from .graph import Graph

        return Graph(self.state, self.rules)

    @cached_property
    def strata(self) -> Strata:
        from .strata import Strata

        return Strata(self.state, self.rules, self.router, self.graph)

    @cached_property
    def ages(self) -> Ages:
        from .ages import Ages

        return Ages(self.state, self.rules, self.graph)

    @cached_property
    def unsure_cycles(self) -> UnsureCycles:
        from .unsure import UnsureCycles

        return UnsureCycles(self.state, self.rules, self.router, self.graph)

    def program(self, rule: int) -> Program:
        return self.router.program(self.rules[rule].shape)

    def clear(self, relation: Relation, rule: int) -> int:
        """Remove one rule's rows from a table of its shape, and count them."""
        count = 0
        for rows in self.state.scan(relation.first, rule, consuming=True):
            relation.remove(rows)
            count += len(rows)
            self.state.flush_if_full()
        return count

    def specialised_rules(self, stage: Stage, rows: Rows) -> Iterator[Rule]:
        term = self.state.lexicon.term
        for start in range(0, len(rows), TERMS_AT_ONCE):
            for number, *tokens in rows.slice(start, start + TERMS_AT_ONCE).tuples():
                rule = self.rules[number]
                written = self.rules.written(rule)
                names = [rule.variables[int(name)] for name in stage.columns[1:]]
                values = dict(zip(names, map(term, tokens), strict=True))
                yield stage.specialised_rule(written, values)
