"""One state of a store, with all that is worked out from it and outlives a change."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from .._sentences import Rule
from .._tries.relation import Relation
from .._tries.rulebook import Rulebook, StoredRule
from .._tries.sources import Sources
from .._tries.state import TERMS_AT_ONCE, State
from .overlaps import Overlaps
from .queries import Queries
from .routing import Router
from .stages import Stage
from .strata import Strata
from .support import Support


class Engine:
    def __init__(self, state: State) -> None:
        self.state = state
        self.sources = Sources(state)
        self.rules = Rulebook(state, self.sources)
        self.router = Router(state, self.rules)
        self.overlaps = Overlaps(state, self.rules, self.sources, self.router)
        self.strata = Strata(state, self.rules, self.router, self.overlaps)
        self.support = Support(state, self.router, self.strata)
        self.queries = Queries(state)

    def clear(self, relation: Relation, rule: StoredRule) -> int:
        """Remove one rule's rows from a table of its shape, and count them."""
        count = 0
        for rows in self.state.scan(relation.first, rule.number, consuming=True):
            relation.remove(rows)
            count += len(rows)
            self.state.relieve()
        return count

    def specialised_rules(self, stage: Stage, rows: Rows) -> Iterator[Rule]:
        term = self.state.lexicon.term
        for start in range(0, len(rows), TERMS_AT_ONCE):
            for number, *tokens in rows.slice(start, start + TERMS_AT_ONCE).tuples():
                rule = self.rules[number]
                names = [rule.variables[int(name)] for name in stage.columns[1:]]
                values = dict(zip(names, map(term, tokens), strict=True))
                yield stage.specialised_rule(self.rules.written(rule), values)
