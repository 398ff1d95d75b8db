"""Action rules: one firing at a time, each on a store that is up to date.

The matches that have fired, and still hold, are stored. So a match that is removed and derived again
within one change does not fire twice, and no restart fires it. The field calls this refraction.
"""

from __future__ import annotations

from .._errors import CALCULATION_FAILURES, RuleError, blamed
from .._kernel import Rows, Run
from .._language.terms import Fact, clause, fill
from .._query import work as _work
from .._query.execution import satisfied
from .._rules.program import Program
from .._schema.rulebook import StoredRule
from .._storage.spill import Spool
from .chainer import Chainer
from .rederivation import rules_giving

SOURCE = "actions"


class Actions:
    __slots__ = ("_chainer", "_fired_rules", "_matches")

    def __init__(self, chainer: Chainer) -> None:
        self._chainer, self._matches = chainer, chainer.action_matches
        self._fired_rules: set[int] = set()

    def fire_one(self) -> bool:
        """Fire the oldest rule's first match that still holds. The store must be up to date."""
        matches = self._matches
        while matches.to_recheck:
            self._forget_ended_matches(*matches.to_recheck.popitem())
        while matches.already_fired:
            self._mark_as_fired(matches.already_fired.pop())
        while taken := matches.take():
            number, match, generation = taken
            rule, program = self._rule(number)
            assert program.fired is not None
            if program.fired.first.absent(match) and any(
                self._chainer.trace(program.still_holds(), match, rule.constants)
            ):
                program.fired.add(match)
                self._count_firing(rule, program, generation)
                try:
                    self._fire(rule, program, match)
                except CALCULATION_FAILURES as error:
                    raise blamed(error, self._chainer.engine.rules.label(number)) from None
                return True
        return False

    def _rule(self, number: int) -> tuple[StoredRule, Program]:
        rule = self._chainer.engine.rules[number]
        return rule, self._chainer.engine.router.program(rule.shape)

    def _holding(self, rule: StoredRule, program: Program, matches: Rows, wanted: bool) -> Rows:
        run = Run(self._chainer.state, self._chainer.spill, rule.constants)
        holding = satisfied(program.still_holds(), matches, run, len(matches), matches.width).table
        return holding.present(matches) if wanted else holding.absent(matches)

    def _forget_ended_matches(self, number: int, spool: Spool) -> None:
        """A match that has ceased to hold may fire again when it next does."""
        rule, program = self._rule(number)
        assert program.fired is not None
        for matches in spool:
            fired = program.fired.first.present(matches.distinct())
            program.fired.remove(self._holding(rule, program, fired, False))

    def _mark_as_fired(self, number: int) -> None:
        for matches in self._matches.take_all(number):
            rule, program = self._rule(number)
            assert program.fired is not None
            program.fired.include(self._holding(rule, program, matches.distinct(), True))
            self._chainer.state.flush_if_full()

    def _count_firing(self, rule: StoredRule, program: Program, generation: int) -> None:
        chainer = self._chainer
        chainer.state.work += _work.FIRING * len(program.rule.conclusions)
        self._matches.generation = generation + 1
        self._fired_rules.add(rule.number)
        # A chain with more firings than there are rules that have fired must have used some rule twice.
        if generation >= len(self._fired_rules):
            chainer.guard.meter_all_rules()
            endless = program.concludes_new_values or any(each.delete for each in program.rule.conclusions)
            if endless and (meter := chainer.guard.meter(rule)):
                meter.step(1)

    def _fire(self, rule: StoredRule, program: Program, match: Rows) -> None:
        chainer, state = self._chainer, self._chainer.state
        tokens = (*rule.tokens, *match.tuples()[0][1:])
        values = dict(
            zip((*program.parameters, *program.variables), map(state.lexicon.term, tokens), strict=True)
        )
        for pattern, delete in program.rule.conclusions:
            fact = clause(fill(pattern, values))
            if delete:
                self._delete(fact)
            else:
                state.syntax.check(fact)
                chainer.tell(state.intern(len(fact), [fact]), state.intern_terms([SOURCE])[0])

    def _delete(self, fact: Fact) -> None:
        chainer, state = self._chainer, self._chainer.state
        row = state.lexicon.rows(len(fact), [fact], False)
        if chainer.untell(row, None) or not state.holds(fact):
            return
        if giving := rules_giving(chainer.engine, row, chainer.spill):
            raise RuleError(
                f"cannot delete `{state.syntax.fact_text(fact)}`: it is only derived, by rule {giving[0]}",
                hint="delete a told fact that it rests on, or make that rule an action rule (`=>`)",
            )
