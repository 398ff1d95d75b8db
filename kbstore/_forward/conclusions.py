"""From the output of a rule's plan to the facts that it concludes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._errors import CALCULATION_FAILURES, Error
from .._kernel import Rows, Run, execute
from .._language.terms import Fact, check_size, clause
from .._rules.program import Concluded, Program
from .._schema.patterns import LONE_VARIABLE
from .._schema.relation import by_length
from .._schema.state import FACTS, State

Refuse = Callable[[Error], None]
"""Called with the reason why a conclusion cannot be a fact. That conclusion is left out."""


def as_facts(
    program: Program, conclusion: Concluded, rows: Rows, run: Run, refuse: Refuse | None = None
) -> Iterator[Rows]:
    """One conclusion's columns as facts, in batches of one length. Only with `refuse` are they checked."""
    state = program.state
    for built in execute(program.building(conclusion.slot), rows, run) if conclusion.has_groups else (rows,):
        for facts in unwrapped(state, built, refuse) if conclusion.mask == LONE_VARIABLE else (built,):
            yield _checked(state, facts, refuse) if refuse and not program.concludes_plainly else facts


def unwrapped(state: State, rows: Rows, refuse: Refuse | None = None) -> Iterator[Rows]:
    """The rows as facts. A row whose only member is a group becomes the fact of that group's members."""
    if rows.width > 1:
        yield rows
        return
    facts: list[Fact] = []
    for row in state.terms(rows):
        try:
            facts.append(clause(row))
        except CALCULATION_FAILURES as error:
            if refuse:
                refuse(error)
    for length, alike in by_length(facts).items():
        yield state.intern(length, alike)


def _checked(state: State, facts: Rows, refuse: Refuse) -> Rows:
    """The facts that are stored already, and the new ones that the limits and the grammar allow."""
    table, facts = state.relation(FACTS, facts.width).first, facts.distinct()
    new, allowed = table.absent(facts), []
    for fact in state.terms(new):
        try:
            check_size(fact)
            state.syntax.check(fact)
        except CALCULATION_FAILURES as error:
            refuse(error)
            allowed.append(False)
        else:
            allowed.append(True)
    return facts if all(allowed) else Rows.concat([table.present(facts), new.keep(allowed)])
