"""From the output of a rule's plan to the facts that it concludes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._kernel import Rows
from .._storage.spill import Spill
from .._terms import check_size, clause
from .._tries.patterns import Role
from .._tries.relation import by_length
from .._tries.rulebook import StoredRule
from .._tries.state import FACTS, State
from .engine import Engine
from .program import Program
from .strata import Edge


def concluded(
    engine: Engine, program: Program, output: Rows, deriving: StoredRule | None, spill: Spill
) -> Iterable[Rows]:
    """The facts, in batches of one length. Those of a rule that is `deriving` them are checked."""
    if len(program.conclusions) == 1 and program.concludes_plainly:
        return (output,)
    return _concluded(engine, program, output, deriving, spill)


def unwrapped(state: State, facts: Rows) -> Iterator[Rows]:
    """A fact that is one group is that group."""
    if facts.width > 1:
        yield facts
        return
    for length, alike in by_length(list(map(clause, state.terms(facts)))).items():
        yield state.intern(length, alike)


def _concluded(
    engine: Engine, program: Program, output: Rows, deriving: StoredRule | None, spill: Spill
) -> Iterator[Rows]:
    state = engine.state
    for index, columns in enumerate(program.conclusions):
        batch = output.project(columns)
        for facts in unwrapped(state, batch) if program.unwraps else (batch,):
            if deriving and facts.width != batch.width:
                slot = len(program.slots) - len(program.conclusions) + index
                _notice_readers(engine, facts, deriving, slot, spill)
            if deriving and not program.concludes_plainly:
                for fact in state.terms(state.relation(FACTS, facts.width).first.absent(facts.distinct())):
                    check_size(fact)
                    state.syntax.check(fact)
            yield facts


def _notice_readers(engine: Engine, facts: Rows, rule: StoredRule, slot: int, spill: Spill) -> None:
    """No pattern tells which rules unwrapped facts feed, so each one that they reach is an overlap."""
    for branch in engine.rules.patterns.branches(Role.READS, facts.width):
        for hits in engine.router.descend(branch, facts, spill):
            for *tokens, reader, condition in hits.tuples():
                engine.strata.witness(Edge(rule.number, slot, reader, condition), tuple(tokens), spill)
