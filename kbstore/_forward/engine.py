"""One state of a store, with all that is worked out from it and outlives a change."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from .._sentences import Rule
from .._tries.relation import Relation
from .._tries.rulebook import Rulebook, StoredRule
from .._tries.sources import Sources
from .._tries.state import State
from .program import Program
from .queries import Queries
from .routing import Router
from .strata import Strata
from .support import Support


class Engine:
    def __init__(self, state: State) -> None:
        self.state = state
        self.sources = Sources(state)
        self.rules = Rulebook(state, self.sources)
        self.router = Router(state, self.rules)
        self.strata = Strata(state, self.rules, self.sources, self.router)
        self.support = Support(state, self.router, self.strata)
        self.queries = Queries(state)

    def clear(self, relation: Relation, rule: StoredRule) -> int:
        """Remove one rule's rows from a table of its shape, and count them."""
        count = 0
        for rows in self.state.scan(relation.first, rule.number):
            relation.remove(rows)
            count += len(rows)
            self.state.relieve()
        return count

    def specialised_rules(self, program: Program, stage: int, rows: Rows) -> Iterator[Rule]:
        term = self.state.lexicon.term
        for start in range(0, len(rows), 4096):
            for number, *tokens in rows.slice(start, start + 4096).tuples():
                rule = self.rules[number]
                names = [rule.variables[int(name)] for name in program.stages[stage].columns[1:]]
                values = dict(zip(names, map(term, tokens), strict=True))
                yield program.specialised_rule(self.rules.written(rule), stage, values)
