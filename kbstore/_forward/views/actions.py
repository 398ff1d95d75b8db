"""Action rules: one firing at a time, each on a store that is up to date.

The matches that have fired, and still hold, are stored. So a match that is removed and derived again
within one change does not fire twice, and no restart fires it. The field calls this refraction.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from heapq import heappop, heappush

from ..._errors import CALCULATION_FAILURES, RuleError, blamed
from ..._kernel import Rows, Run
from ..._language.terms import Fact, clause, fill
from ..._query import work as _work
from ..._query.execution import satisfied
from ..._rules.engine import Engine
from ..._rules.program import Program
from ..._rules.triggers import Job, Trigger
from ..._schema.rulebook import StoredRule
from ..._storage.spill import Spool
from ..chainer import Chainer
from ..rederivation import rules_giving
from ..view import Flaw, View
from .comparing import are_equal, in_both

SOURCE = "actions"


class _Unfired:
    """One rule's matches, in the order in which they came, each batch with its generation."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self.generations: deque[int] = deque()
        self.current = Rows.of(0, [])
        self.position = self.generation = 0

    def next_match(self) -> Rows | None:
        if self.position == len(self.current):
            if not self.generations:
                return None
            self.current, self.position = self.spool.take_one(), 0
            self.generation = self.generations.popleft()
        self.position += 1
        return self.current.slice(self.position - 1, self.position)


class ActionView(View[Chainer]):
    def __init__(self, chainer: Chainer) -> None:
        super().__init__(chainer)
        self._unfired: dict[int, _Unfired] = {}
        """The conflict set."""
        self._oldest: list[int] = []
        self._maybe_ended: dict[int, Spool] = {}
        self._generation = 0
        """How long the chain of firings is that has led to the matches now being offered."""
        self._fired_rules: set[int] = set()
        self.already_fired: set[int] = set()
        """Rules whose first matches fired in the store that they were exported from."""

    @classmethod
    def follows(cls, engine: Engine, trigger: Trigger) -> bool:
        return trigger.program.rule.kind == "action"

    def matched(self, job: Job, matches: Rows, *, are_ending: bool) -> None:
        rule, spill = job.trigger.number, self.chainer.spill
        if are_ending:
            self._maybe_ended.setdefault(rule, Spool(spill)).put(matches)
            return
        if rule not in self._unfired:
            self._unfired[rule] = _Unfired(Spool(spill))
            heappush(self._oldest, rule)
        self._unfired[rule].spool.put(matches.distinct())
        self._unfired[rule].generations.append(self._generation)

    def when_settled(self, is_final: bool) -> bool:
        """Fire the oldest rule's first match that still holds."""
        while self._maybe_ended:
            self._forget_ended_matches(*self._maybe_ended.popitem())
        while self.already_fired:
            self._mark_as_fired(self.already_fired.pop())
        while self._oldest:
            unfired = self._unfired[self._oldest[0]]
            if (match := unfired.next_match()) is None:
                del self._unfired[heappop(self._oldest)]
            elif self._fire_if_due(self._oldest[0], match, unfired.generation):
                return True
        return False

    def rule_dropped(self, rule: int) -> None:
        engine = self.chainer.engine
        if engine.program(rule).rule.kind == "action":
            engine.clear(engine.program(rule).fired, rule)

    @classmethod
    def check(cls, engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
        for ours, theirs in in_both(engine, rebuilt.engine):
            if ours.program.acts and not are_equal(ours, ours.program.fired, theirs, theirs.program.fired):
                yield Flaw(f"the fired matches of rule {ours.rule.name} are wrong")

    def _fire_if_due(self, number: int, match: Rows, generation: int) -> bool:
        rule, program = self._rule(number)
        if program.fired.first.present(match):
            return False
        if not any(self.chainer.trace(program.still_holds(), match, rule.constants)):
            return False
        program.fired.add(match)
        self._count_firing(number, program, generation)
        try:
            self._fire(rule, program, match)
        except CALCULATION_FAILURES as error:
            raise blamed(error, self.chainer.engine.rules.label(number)) from None
        return True

    def _rule(self, number: int) -> tuple[StoredRule, Program]:
        return self.chainer.engine.rules[number], self.chainer.engine.program(number)

    def _holding(self, rule: StoredRule, program: Program, matches: Rows, *, wanted: bool) -> Rows:
        run = Run(self.chainer.state, self.chainer.spill, rule.constants)
        holding = satisfied(program.still_holds(), matches, run, len(matches), matches.width).table
        return holding.present(matches) if wanted else holding.absent(matches)

    def _forget_ended_matches(self, number: int, spool: Spool) -> None:
        """A match that has ceased to hold may fire again when it next does."""
        rule, program = self._rule(number)
        for matches in spool:
            fired = program.fired.first.present(matches.distinct())
            program.fired.remove(self._holding(rule, program, fired, wanted=False))

    def _mark_as_fired(self, number: int) -> None:
        unfired = self._unfired.pop(number, None)
        if unfired is None:
            return
        self._oldest = sorted(self._unfired)
        rule, program = self._rule(number)
        for matches in unfired.spool:
            program.fired.include(self._holding(rule, program, matches.distinct(), wanted=True))
            self.chainer.state.flush_if_full()

    def _count_firing(self, rule: int, program: Program, generation: int) -> None:
        chainer = self.chainer
        chainer.state.work += _work.FIRING * len(program.rule.conclusions)
        self._generation = generation + 1
        self._fired_rules.add(rule)
        # A chain with more firings than there are rules that have fired must have used some rule twice.
        if generation >= len(self._fired_rules):
            chainer.guard.meter_all_rules()
            endless = program.concludes_new_values or any(each.delete for each in program.rule.conclusions)
            if endless and (meter := chainer.guard.meter(rule)):
                meter.step(1)

    def _fire(self, rule: StoredRule, program: Program, match: Rows) -> None:
        chainer, state = self.chainer, self.chainer.state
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
        chainer, state = self.chainer, self.chainer.state
        row = state.lexicon.rows(len(fact), [fact], False)
        if chainer.untell(row, None) or not state.holds(fact):
            return
        if giving := rules_giving(chainer.engine, row, chainer.spill):
            raise RuleError(
                f"cannot delete `{state.syntax.fact_text(fact)}`: it is only derived, by rule {giving[0]}",
                hint="delete a told fact that it rests on, or make that rule an action rule (`=>`)",
            )
