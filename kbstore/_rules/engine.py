"""The engine: one state of a store, with its rules, sources and cached plans. It outlives a change."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from .._kernel import Rows
from .._language.sentences import Rule
from .._query.queries import Queries
from .._schema.relation import Relation
from .._schema.rulebook import Rulebook, StoredRule
from .._schema.sources import Sources
from .._schema.state import TERMS_AT_ONCE, State

if TYPE_CHECKING:
    from .overlaps import Overlaps
    from .recursion import Recursion
    from .routing import Router
    from .stages import Stage
    from .strata import Strata


class Engine:
    """The parts that only a change needs are imported on first use, so that a question starts fast."""

    def __init__(self, state: State, strict: bool = False) -> None:
        self.state, self.strict = state, strict
        self.sources = Sources(state)
        self.rules = Rulebook(state, self.sources)
        self.queries = Queries(state)
        self.spare_change: object = None
        """A finished `_api.writing.Change`, for the next one to use again."""

    @cached_property
    def router(self) -> Router:
        from .routing import Router
        from .watches import Watches

        return Router(self.state, self.rules, Watches(self.state, self.queries))

    @cached_property
    def overlaps(self) -> Overlaps:
        from .overlaps import Overlaps

        return Overlaps(self.state, self.rules, self.sources, self.router)

    @cached_property
    def strata(self) -> Strata:
        from .strata import Strata

        return Strata(self.state, self.rules, self.router, self.overlaps)

    @cached_property
    def recursion(self) -> Recursion:
        from .recursion import Recursion

        return Recursion(self.state, self.rules, self.router)

    def clear(self, relation: Relation, rule: StoredRule) -> int:
        """Remove one rule's rows from a table of its shape, and count them."""
        count = 0
        for rows in self.state.scan(relation.first, rule.number, consuming=True):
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
