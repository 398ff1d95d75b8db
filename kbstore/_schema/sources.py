"""Who told what: told facts with their sources and certainties."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from .._kernel import Rows
from . import records
from .records import number_key
from .relation import UNIT, natural
from .spellings import drop_spellings
from .state import CERTAINTIES, TOLD, State


@cache
def _columns(length: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The operands for a fact, and for a fact followed by the first constant."""
    return natural(length), (*natural(length), -1)


class Sources:
    """A source is known by the token of its name."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.changes = 0
        """Rises whenever a source gains or loses something."""

    def tell(self, facts: Rows, source: int) -> Rows:
        """Let the source hold the facts, as certain ones. Gives those that no source held before."""
        state = self._state
        if state.header.uncertain:
            self.make_certain(facts)
        fact, with_source = _columns(facts.width)
        told = state.relation(TOLD, facts.width + 1)
        facts = facts.distinct()
        new = told.first.semijoin(facts, fact, (), (), False)
        held = facts.project(with_source, (source,))
        if len(new) < len(facts) and not (held := told.first.absent(held)):
            return new
        told.add(held)
        state.header.told += len(new)
        self.count(source, len(held))
        if facts.width not in state.header.lengths:
            state.header.lengths += (facts.width,)
        return new

    def untell(self, facts: Rows, source: int | None) -> Rows:
        """Take the facts from one source, or from all. Gives those that are told no longer."""
        state, length = self._state, facts.width
        fact, with_source = _columns(length)
        told = state.relation(TOLD, length + 1)
        held = (
            self._with_last_column(TOLD, facts) if source is None else facts.project(with_source, (source,))
        )
        held = told.exclude(held)
        if length == 3 and state.header.has_spellings:
            drop_spellings(state, held)
        for (holder,), rows in held.groups((length,)):
            self.count(holder, facts=-len(rows))
        gone = self.untold(held.project(fact).distinct())
        state.header.told -= len(gone)
        self.make_certain(gone)
        return gone

    def told(self, facts: Rows) -> Rows:
        table = self._state.relation(TOLD, facts.width + 1).first
        return table.semijoin(facts, _columns(facts.width)[0], (), (), True)

    def untold(self, facts: Rows) -> Rows:
        table = self._state.relation(TOLD, facts.width + 1).first
        return table.semijoin(facts, _columns(facts.width)[0], (), (), False)

    def facts_of(self, source: int, consuming: bool = False) -> Iterator[Rows]:
        for length in self._state.header.lengths:
            yield from self.sorted_facts(source, length, consuming)

    def sorted_facts(self, source: int, length: int, consuming: bool = False) -> Iterator[Rows]:
        """The source's facts of one length, in rising order."""
        table = self._state.relation(TOLD, length + 1).tables[1]
        most = self._state.budget.rows(table.width)
        return table.join(UNIT, (-1,), (), natural(length + 1)[1:], (source,), most, consuming)

    def holds_facts(self, source: int) -> bool:
        return bool(self._state.records.get(number_key(records.SOURCE, source), (0, 0))[0])

    def holders(self, fact: Rows) -> list[int]:
        return [row[-1] for row in self._with_last_column(TOLD, fact).tuples()]

    def certainties(self, facts: Rows) -> Rows:
        """Those of the facts that are less than certain, each followed by its certainty."""
        return self._with_last_column(CERTAINTIES, facts)

    def certain(self, facts: Rows) -> Rows:
        table = self._state.relation(CERTAINTIES, facts.width + 1).first
        return table.semijoin(facts, natural(facts.width), (), (), False)

    def make_certain(self, facts: Rows) -> None:
        if self._state.header.uncertain:
            old = self.certainties(facts.distinct())
            self._state.relation(CERTAINTIES, old.width).remove(old)
            self._state.header.uncertain -= len(old)

    def make_uncertain(self, rows: Rows) -> None:
        """Each row is a different fact, now certain, followed by its new certainty."""
        self._state.relation(CERTAINTIES, rows.width).add(rows)
        self._state.header.uncertain += len(rows)

    def count(self, source: int, facts: int = 0, rules: int = 0) -> None:
        self.changes += 1
        self._state.records.add_to_pair(records.SOURCE + source.to_bytes(4), facts, rules)

    def counts(self) -> dict[int, tuple[int, int]]:
        """How many facts and rules each source holds."""
        return {int.from_bytes(key): counts for key, counts in self._state.records.scan(records.SOURCE)}

    def _with_last_column(self, tag: bytes, facts: Rows) -> Rows:
        length = facts.width
        table = self._state.relation(tag, length + 1).first
        output = (*natural(length), 2 * length)
        found = table.join(facts, natural(length), (), output, (), self._state.budget.rows(length))
        return Rows.concat(found, length + 1)
