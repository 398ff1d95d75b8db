"""The forward chainer, which keeps the derived facts up to date, a batch at a time.

Adding is semi-naive evaluation. Facts that may be new wait as *candidates*. Those that are new are stored,
and each rule that reads them gets a job on the *agenda*, which joins only these facts with the store. The
job's conclusions are the next candidates.

Removing is delete-and-rederive (DRed). Just before a batch is removed, the matches that use it are traced,
and their conclusions become *suspects*. All suspects are dealt with before any job runs. Each is removed
unless it is told or still follows from older facts (see `rederivation.py`). This also clears facts that
only support each other in a cycle. Jobs on the agenda then bring back those that still have a derivation.
Under `not` the roles are swapped: a new fact ends matches, and a removed one begins them.

Two invariants hold between batches:

1. Each stored fact is told, or has a derivation that holds now, or is a suspect.
2. Each match that holds has its conclusions stored, or among the candidates, or is on the agenda.

So when all three queues are empty, the store is the model of its rules. The states before that depend on
the order of the work, so an error in one of them is not raised until the store has settled: see
`deriving.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial

from .._errors import blamed
from .._kernel import Chaining, Plan, Queues, Rows, Run, execute, sample_of
from .._notices import Notices
from .._query import work as _work
from .._query.aggregates import GroupTotals
from .._query.execution import Explain
from .._rules.engine import Engine
from .._rules.program import NO_FACT, WHOLE
from .._rules.stages import PartialMatches
from .._rules.triggers import Job, Routed, Trigger
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._schema.state import FACTS
from .action_matches import ActionMatches
from .conclusions import as_facts
from .constraints import unchecked
from .deriving import Deriver
from .guard import ChainGuard
from .nested import touched_by
from .observer import Observer
from .rederivation import by_age, unfounded
from .superseding import Superseding
from .total_upkeep import TotalUpkeep
from .twins import by_twins


class Chainer(Chaining):
    """One change to a store, from its told facts and rules to all that follows.

    The loop, and adding a batch, are in `_kernel/chaining/chaining.pxi`.
    """

    def __init__(
        self,
        engine: Engine,
        max_steps: float | None,
        observer: Observer | None = None,
        notices: Notices | None = None,
    ) -> None:
        self.engine, self.state = engine, engine.state
        spill, router = engine.state.new_spill(), engine.router
        self._router, self._overlaps = router, engine.overlaps
        self._cutoffs_begun: set[tuple[int, int, int]] = set()
        self.guard = ChainGuard(engine, max_steps)
        self.action_matches = ActionMatches(spill)
        self.deriver = Deriver(engine, spill, self.guard, self.action_matches)
        Chaining.__init__(self, router, router.inlets, self.deriver, _work.STORED_FACT, observer)
        self.deriver.agenda, self.deriver.notices, self.notices = self.agenda, notices, notices
        self._is_profiled = observer is not None and observer.profiling
        self.start_change()

    def start_change(self) -> None:
        self.added = self.removed = 0
        """How many facts have come to be told, and have ceased to be."""
        self.action_matches.generation = 0
        self.deriver.facts_have_gone = False
        self._cutoffs_begun.clear()
        self.guard.start_change()
        self._overlaps.begin()
        self._router.narrow_only = self._is_profiled

    @cached_property
    def upkeep(self) -> TotalUpkeep:
        return TotalUpkeep(self.engine, self.spill, self.agenda, self._before_total_changes, self.notices)

    @cached_property
    def _superseding(self) -> Superseding:
        return Superseding(self.engine, self.spill, self.agenda, self.upkeep, self._remove_all)

    def settle(self, fire_one: Callable[[], bool] | None, until: Callable[[], bool] | None = None) -> None:
        """Run to the fixpoint, actions included. It stops early if `until()` is true after a batch."""
        while not self.catch_up(until):
            if not (fire_one and fire_one()):
                if has_strata := self.state.header.has_strata:
                    self.upkeep.rollups.refuse_cycles()
                if not self.deriver.review():
                    if has_strata:
                        self.deriver.best_first.clear()
                        self.upkeep.drop_unwanted_totals()
                    return
            self.state.flush_if_full()

    def tell(self, facts: Rows, source: int) -> None:
        new = self.engine.sources.tell(facts, source)
        self.added += len(new)
        self.told.put(new)

    def untell(self, facts: Rows, source: int | None) -> int:
        """Take facts from one source, or from all, and count those that are told no longer."""
        gone = self.engine.sources.untell(facts, source)
        self.removed += len(gone)
        self.suspects.put(gone)
        self.deriver.review_later(gone)
        return len(gone)

    def start(self, rules: list[int]) -> None:
        """Run new rules over the facts that are there."""
        engine = self.engine
        for trigger, seeds in engine.router.whole(rules) if rules else ():
            self.specialise(trigger, seeds, True)
            if trigger.rule:
                self.schedule_whole(trigger.rule)
            else:
                self.agenda.put(trigger.derivation, seeds)
            for index, slot in enumerate(trigger.program.slots):
                exposed = engine.rules.patterns.all_readers_by_accident(len(slot.mask))
                if slot.kind != "conclusion" and any(branch.mask == slot.mask for branch in exposed):
                    fitting = trigger.program.fitting(index, trigger.wide)
                    for rows in self.trace(fitting, seeds, trigger.constants):
                        self.deriver.review_later(rows.project(natural(len(slot.mask))))
        for number in engine.recursion.revoke_waivers(rules) if rules else ():
            self.mark_suspects(engine.router.trigger(number, WHOLE).derivation, NO_FACT)

    def stop(self, rule: StoredRule) -> None:
        """Make suspects of a rule's conclusions, and drop all that is kept for it. No job may be waiting."""
        whole = self.engine.router.trigger(rule.number, WHOLE)
        program = whole.program
        if program.calls_own and not (program.acts or program.unwraps):
            # The function may be gone, or have changed.
            for slot in range(len(program.slots) - len(program.conclusions), len(program.slots)):
                for rows in self.trace(program.fitting(slot, False), NO_FACT, rule.constants):
                    self.suspects.put(rows.project(natural(rows.width - 1)))
        elif not program.acts:
            self.mark_suspects(whole.derivation, NO_FACT)
        if self.engine.rules.has_recursive():
            self._superseding.before_removing(rule.number)
        self.upkeep.forget(rule)
        self.engine.overlaps.forget(rule.number)
        for stage in program.stages:
            self.state.header.specialised -= self.engine.clear(stage.relation, rule)
        for relation in (*program.relations(), self.engine.recursion.waivers, unchecked(self.state)):
            self.engine.clear(relation, rule)

    def schedule_whole(self, rule: StoredRule) -> None:
        if rule.number not in self.agenda.whole:
            self.agenda.whole.add(rule.number)
            self.agenda.put(self.engine.router.trigger(rule.number, WHOLE).derivation, NO_FACT)

    def trace(self, plan: Plan, seeds: Rows, constants: tuple[int, ...]) -> Iterable[Rows]:
        """A plan's output on the store as it is. It raises no failure, and works out no new total."""
        return execute(plan, seeds, Run(self.state, self.spill, constants))

    def mark_suspects(self, job: Job, seeds: Rows, least_stamp: int = 0, queue: Queues | None = None) -> None:
        """The matches that the job finds now are about to end, so queue their conclusions as suspects."""
        program = job.trigger.program
        self.state.work += _work.TRACING
        run = Run(self.state, self.spill, job.trigger.constants)
        if program.aggregations:
            run.on_tally = self.upkeep.recheck_later
        if program.calls_own and not (self.agenda or self.deriver.has_failures):
            run.on_failure = partial(_raise_own_exception, self.engine.rules.label, job.trigger.number)
        for rows in execute(job.plan, seeds, run):
            if program.acts:
                self.action_matches.recheck_later(job.trigger.number, rows)
            for _, columns in program.conclusions:
                for facts in as_facts(self.state, program, rows.project(columns)):
                    if least_stamp:
                        table = self.state.relation(FACTS, facts.width).first
                        facts = table.with_stamps(facts.distinct(), least_stamp).project(natural(facts.width))
                    (self.suspects if queue is None else queue).put(facts)

    def _revisit(self, job: Job, keys: Rows, queue: Queues | None = None) -> None:
        """Something is about to change for the matches that have these keys."""
        self.mark_suspects(job, keys, queue=queue)
        self.agenda.put(job, keys)

    def _before_total_changes(
        self, trigger: Trigger, totals: GroupTotals, keys: Rows, facts_come: bool
    ) -> None:
        queue = None
        if totals.pins:
            queue = self._superseding.queue_for(trigger, totals, keys) if facts_come else None
        elif self.engine.rules.has_recursive():
            self._superseding.note_losses([trigger.number])
        self._revisit(Job(trigger, trigger.program.of_groups(totals)), keys, queue)

    def _remove_all(self, facts: Queues) -> None:
        while facts or self.suspects:
            self._remove((facts or self.suspects).take())
            self.state.flush_if_full()

    def _remove(self, facts: Rows) -> None:
        engine, state = self.engine, self.state
        tables, followers, sample, _ = engine.router.inlet(facts.width)
        state.work += _work.REMOVAL
        if state.header.has_strata:
            self.upkeep.reread_best()
        facts = engine.sources.untold(tables[0].present(facts.distinct()))
        if facts:
            facts = unfounded(engine, facts, self.agenda, self.spill)
        if not facts:
            return
        routed = engine.router.reading(facts, self.spill)
        self._end_matches(facts, routed, False)
        for trigger, rows in routed:
            self.specialise(trigger, rows, False)
        for table in tables:
            table.remove(facts)
        for follower in followers:
            follower.change(facts, False)
        # Format 1 has no sample, and a what-if on it may remove its facts.
        sample.remove(sample.present(sample_of(facts)))
        state.header.facts -= len(facts)
        state.work += _work.STORED_FACT * len(facts)
        self.deriver.facts_have_gone = True
        self.begin_matches(routed, True)

    def _end_matches(self, facts: Rows, routed: Routed, negated: bool) -> None:
        """Facts are about to go; or, for `negated` patterns, to come."""
        if self.state.header.has_strata and self.engine.rules.has_recursive():
            self._superseding.note_change(routed, negated)
        in_braces = any(trigger.is_nested for trigger, _ in routed) and self._end_nested(
            facts, routed, negated
        )
        for trigger, rows in routed:
            if trigger.is_negated == negated and not trigger.is_nested:
                if trigger.aggregation:
                    in_braces = True
                elif rows := self._end_past_twins(trigger, rows, facts) if trigger.has_cutoff else rows:
                    for least_stamp, seeds in [(0, rows)] if negated else by_age(self.engine, trigger, rows):
                        self.mark_suspects(trigger.derivation, seeds, least_stamp)
        if in_braces:
            self.upkeep.revise(routed, negated, False)

    def _end_nested(self, facts: Rows, routed: Routed, are_coming: bool) -> bool:
        """End the matches that the facts touch, and queue them to be begun. True if totals have some too."""
        for touched in touched_by(self.state, self.spill, facts, routed, not are_coming):
            if touched.trigger.aggregation:
                self.upkeep.touched.append(touched)
                continue
            for keys in self.state.scan(touched.keys.table):
                self._revisit(Job(touched.trigger, touched.plan), keys)
        return bool(self.upkeep.touched)

    def _end_past_twins(self, trigger: Trigger, seeds: Rows, going: Rows) -> Rows:
        """Trace the matches that no twin keeps up. Gives the seeds that have no twin."""
        recursion = self.engine.recursion
        if trigger.slot in recursion.slots_on_cycles(trigger):
            return seeds
        # The seeds may be one part of several, and a fact of another part is no twin.
        seeds, twinned = by_twins(self.state, self.spill, trigger, seeds, going)
        if twinned:
            # The other conclusions now rest on the twin, which may be younger than they are.
            recursion.waive(trigger, trigger.program.premise_slots - {trigger.slot})
            for job in trigger.crossings:
                self.mark_suspects(job, twinned)
        return seeds

    def _begin_past_twins(self, trigger: Trigger, seeds: Rows) -> Rows:
        """Queue the matches that no twin has given. Gives the seeds that have no twin."""
        # A twin that came in this change may go again before its own job has run.
        shape, begun = trigger.program.number, self._cutoffs_begun
        is_settled = begun.isdisjoint([(shape, 0, trigger.slot), (shape, trigger.number, trigger.slot)])
        begun.add((shape, trigger.number, trigger.slot))
        if not is_settled:
            return seeds
        seeds, twinned = by_twins(
            self.state, self.spill, trigger, seeds, seeds.project(natural(trigger.length))
        )
        if twinned:
            for job in trigger.crossings:
                self.agenda.put(job, twinned)
        return seeds

    def _run_whole_if_first(self, trigger: Trigger) -> None:
        """If a condition has had no fact, every match of its rule is new, and one run finds them all."""
        if trigger.rule and trigger.number not in self.agenda.whole:
            fitting = trigger.program.fitting(trigger.slot, False)
            if not any(self.trace(fitting, NO_FACT, trigger.constants)):
                self.schedule_whole(trigger.rule)

    def _keep_failures(self, trigger: Trigger, matches: PartialMatches, seeds: Rows, adding: bool) -> None:
        def on_failure(rows: Rows, _: Explain) -> None:
            if matches.failed:
                matches.failed.change(rows, adding)

        kept = next(each for each in trigger.program.kept if each.matches is matches)
        run = Run(self.state, self.spill, trigger.constants, on_failure=on_failure)
        for _ in execute(trigger.program.fills(trigger.slot, kept, for_failures=True), seeds, run):
            self.state.flush_if_full()


def _raise_own_exception(label: Callable[[int], str], rule: int, _: Rows, explain: Explain) -> None:
    """No match failed when the rule last ran. So the function has changed, and what it gave is unknown."""
    if (error := explain()).__cause__:
        raise blamed(error, label(rule)) from error.__cause__
