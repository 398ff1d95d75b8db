"""Constraints. One may be broken until the commit, so its new matches are only noted as they come.

They are kept in tables, which a savepoint undoes like any others. Just before the commit each is tried again,
and the tables are emptied. So the cost follows the change, and nothing of this is ever stored.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from ..._errors import ConstraintError
from ..._kernel import Rows, Run, execute
from ..._language.sentences import fill_condition
from ..._language.terms import Var
from ..._rules.engine import Engine
from ..._rules.program import Program
from ..._rules.triggers import Job, Trigger
from ..._schema.relation import Relation
from ..._schema.rulebook import StoredRule
from ..._schema.state import RuleTable, State
from ..chainer import Chainer
from ..view import Flaw, View

_MATCHES_SHOWN = 10


class ConstraintView(View[Chainer]):
    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return trigger.program.rule.kind == "constraint"

    def matched(self, job: Job, matches: Rows, *, are_ending: bool) -> None:
        if not are_ending:
            job.trigger.program.fired.include(matches)
            _unchecked(self.chainer.state).include(Rows.of(1, [(job.trigger.number,)]))
            self.chainer.state.flush_if_full()

    def rule_dropped(self, rule: int) -> None:
        engine = self.chainer.engine
        if engine.clear(_unchecked(engine.state), rule):
            engine.clear(engine.program(rule).fired, rule)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        if _unchecked(engine.state).first.count():
            yield Flaw("it holds matches of a constraint that were never tried")


def _unchecked(state: State) -> Relation:
    """The constraints that have matches to be tried."""
    return state.rule_relation((RuleTable.UNCHECKED,), (0,))


def enforce(engine: Engine) -> None:
    state, listed = engine.state, _unchecked(engine.state)
    for (number,) in [row for rows in state.scan(listed.first) for row in rows.tuples()]:
        rule = engine.rules[number]
        program = engine.router.program(rule.shape)
        run = Run(state, None, rule.constants)
        holding = (
            rows
            for noted in state.scan(program.fired.first, number)
            for rows in execute(program.still_holds(), noted, run)
        )
        found = (row for rows in holding for row in rows.slice(0, _MATCHES_SHOWN + 1).tuples())
        if matches := list(islice(found, _MATCHES_SHOWN + 1)):
            raise _broken(engine, rule, program, matches)
        engine.clear(program.fired, number)
        engine.clear(listed, number)


def _broken(
    engine: Engine, rule: StoredRule, program: Program, rows: list[tuple[int, ...]]
) -> ConstraintError:
    written, syntax = engine.rules.written(rule), engine.state.syntax
    names = [rule.variables[int(name)] for name in program.variables]
    matches = [
        dict(zip(names, map(engine.state.lexicon.term, row[1:]), strict=True))
        for row in rows[:_MATCHES_SHOWN]
    ]
    lines = [
        ", ".join(syntax.condition_text(fill_condition(each, values)) for each in written.conditions)
        for values in matches
    ]
    listing = "".join(
        f"\n  {line[:400] or 'true'}" for line in lines + ["and more"] * (len(rows) > _MATCHES_SHOWN)
    )
    error = ConstraintError(
        f"the constraint {written.label} would be broken, so nothing is changed:{listing}",
        hint="put those facts right in the same transaction, or retract the constraint",
    )
    error.rule = rule.name
    error.matches = [
        {name: syntax.to_value(value) for name, value in each.items() if not Var(name).nameless}
        for each in matches
    ]
    return error
