"""The forward chainer, which keeps the derived facts up to date, a batch at a time.

Adding is semi-naive evaluation. Facts that may be new wait as *candidates*. Those that are new are stored,
and each rule that reads them gets a job on the *agenda*, which joins only these facts with the store. The
job's conclusions are the next candidates.

Removing is delete-and-rederive (DRed). Just before a batch is removed, the matches that use it are traced,
and their conclusions become *suspects*. Once the first suspect of a level is judged, all of them are, before
any other job runs. Each is removed unless it is told or still follows from older facts (see
`rederivation.py`). This also clears facts that only support each other in a cycle. Jobs on the agenda then
bring back those that still have a derivation. Under `not` the roles are swapped: a new fact ends matches, and
a removed one begins them.

Two invariants hold between batches:

1. Each stored fact is told, or has a derivation that holds now, or is a suspect.
2. Each match that holds has its conclusions stored, or among the candidates, or is on the agenda.

So when all three queues are empty, the store is the model of its rules. The states before that depend on
the order of the work, so an error in one of them is not raised until the store has settled: see
`deriving.py`. All else that is kept is a view's: see `view.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import accumulate

from .._errors import blamed
from .._kernel import Plan, Rows, Run, execute
from .._query import work as _work
from .._query.execution import Explain
from .._rules.program import NO_FACT, WHOLE
from .._rules.triggers import Job, Trigger
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._schema.state import FACTS
from .conclusions import as_facts
from .deriving import Deriver
from .rederivation import Judge, by_age
from .view import View

_BELOW_EVERY_LEVEL = -(1 << 40)


class Chainer(Deriver):
    """One change to a store, from its told facts and rules to all that follows. It is never used again.

    The loop, and storing or removing a batch, are in `_kernel/chaining/chaining.pxi`.
    """

    _has_lost_rules = False

    def tell(self, facts: Rows, source: int) -> None:
        new = self.engine.sources.tell(facts, source)
        self.added += len(new)
        self.told.put(new)

    def untell(self, facts: Rows, source: int | None) -> int:
        """Take facts from one source, or from all, and count those that are told no longer."""
        gone = self.engine.sources.untell(facts, source)
        self.removed += len(gone)
        self.suspects.put(gone, _BELOW_EVERY_LEVEL)
        for view in self.views_of_length(gone.width):
            view.untold(gone)
        return len(gone)

    def start(self, rules: Sequence[int]) -> None:
        """Run new rules over the facts that are there."""
        for kind in self.view_kinds:
            self.view(kind).rules_added(rules)
        for trigger, seeds in self.engine.router.whole(rules, self.is_profiled):
            if trigger.wide:
                self.agenda.put(trigger.derivation, seeds)
            else:
                self.schedule_whole(trigger.number)

    def stop(self, rule: StoredRule) -> None:
        """Make suspects of a rule's conclusions, and drop all that is kept for it. No job may be waiting."""
        whole = self.engine.router.trigger(rule.number, WHOLE)
        program = whole.program
        if program.calls_own and not (program.acts or program.unwraps):
            # The function may be gone, or have changed.
            for slot in program.conclusion_slots:
                for rows in self.trace(program.fitting(slot), NO_FACT, rule.constants):
                    self.suspects.put(rows.project(natural(rows.width - 1)), rule.level)
        elif not program.acts:
            self.mark_suspects(whole.derivation, NO_FACT)
        for kind in reversed(self.view_kinds):
            self.view(kind).rule_dropped(rule.number)
        self.engine.clear(self.at_fault(), rule.number)
        self._has_lost_rules = True

    def settle(self, until: Callable[[], bool] | None = None) -> None:
        """Run to the fixpoint, actions included. It stops early if `until()` is true after a batch."""
        if (self.removed or self._has_lost_rules) and self.state.header.tolerates:
            self._retry_tolerated()
        self.run_to_fixpoint(until)

    def schedule_whole(self, rule: int) -> None:
        if rule not in self.agenda.whole:
            self.agenda.whole.add(rule)
            self.agenda.put(self.engine.router.trigger(rule, WHOLE).derivation, NO_FACT)

    def trace(self, plan: Plan, seeds: Rows, constants: tuple[int, ...]) -> Iterable[Rows]:
        """A plan's output on the store as it is. It raises no failure, and works out no new total."""
        return execute(plan, seeds, Run(self.state, self.spill, constants))

    def end_matches(self, trigger: Trigger, seeds: Rows) -> None:
        """The matches that these seeds are part of are about to end."""
        parts = by_age(self.engine, trigger, seeds) if trigger.kind == "match" else [(0, seeds)]
        for least_stamp, part in parts:
            self.mark_suspects(trigger.derivation, part, least_stamp)

    def mark_suspects(self, job: Job, seeds: Rows, least_stamp: int = 0) -> None:
        """The matches that the job finds now are about to end, so queue their conclusions as suspects."""
        trigger, program = job.trigger, job.trigger.program
        self.state.work += _work.TRACING
        run = self.run_for(trigger, is_ending=True)
        if program.calls_own and not (self.agenda or self.has_failures):
            run.on_failure = partial(_raise_own_exception, self.engine.rules.label, trigger.number)
        for rows in execute(job.plan, seeds, run):
            for view in self.views_of(trigger) if program.acts else ():
                view.matched(job, rows, are_ending=True)
            for conclusion in program.conclusions:
                for facts in as_facts(program, conclusion, rows.project(conclusion.columns), run):
                    if least_stamp:
                        table = self.state.relation(FACTS, facts.width).first
                        facts = table.with_stamps(facts.distinct(), least_stamp).project(natural(facts.width))
                    self.suspects.put(facts, trigger.level)

    def unfounded(self, suspects: Rows) -> Rows:
        """Those that must be removed."""
        self.state.work += _work.REMOVAL
        stored = self.state.relation(FACTS, suspects.width).first.present(suspects.distinct())
        untold = self.engine.sources.untold(stored)
        return untold and self._judge.unfounded(untold)

    def follows(self, kind: type[View[Chainer]], trigger: Trigger) -> bool:
        return kind.follows(self.engine, trigger)

    def follows_length(self, kind: type[View[Chainer]], length: int) -> bool:
        return kind.follows_length(self.engine, length)

    def run_whole_if_first(self, trigger: Trigger) -> None:
        """If a condition has had no fact, every match of its rule is new, and one run finds them all."""
        if trigger.number not in self.agenda.whole and self.has_fewer_facts(trigger, trigger.slot, 1):
            self.schedule_whole(trigger.number)

    def has_fewer_facts(self, trigger: Trigger, slot: int, count: int) -> bool:
        """Whether fewer than so many fit one slot of its rule."""
        sizes = map(len, self.trace(trigger.program.fitting(slot), NO_FACT, trigger.constants))
        return all(total < count for total in accumulate(sizes))

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.engine, self.agenda, self.spill)

    def _retry_tolerated(self) -> None:
        at_fault = self.at_fault()
        rules = [rule for rows in self.state.scan(at_fault.first) for (rule,) in rows.tuples()]
        at_fault.remove(Rows.of(1, [(rule,) for rule in rules]))
        self.state.header.tolerates = 0
        self.tolerated = frozenset(rules)
        for kind in self.view_kinds:
            self.view(kind).retry(rules)
        for rule in rules:
            self.schedule_whole(rule)


def _raise_own_exception(label: Callable[[int], str], rule: int, _: Rows, explain: Explain) -> None:
    """No match failed when the rule last ran. So the function has changed, and what it gave is unknown."""
    if (error := explain()).__cause__:
        raise blamed(error, label(rule)) from error.__cause__
