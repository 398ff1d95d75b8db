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
from time import perf_counter

from .._kernel import Rows, Run, execute
from .._query import work as _work
from .._query.execution import Explain
from .._query.planner import PlanNode
from .._rules.engine import Engine
from .._rules.program import NO_FACT, WHOLE
from .._rules.stages import Stage
from .._rules.triggers import Job, Routed, Trigger
from .._schema.patterns import Role
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._schema.state import FACTS
from .._storage.spill import Spool
from .action_matches import ActionMatches
from .agenda import Agenda, Queues
from .conclusions import concluded
from .deriving import Deriver
from .guard import ChainGuard
from .observer import Observer
from .rederivation import unfounded
from .total_upkeep import TotalUpkeep

# From this many seeds times slots, the look-up that `_run_whole_if_first` makes is worth its cost.
_LARGE_BATCH = 512
# Facts that all have this stamp spare none of each other, which is slower but still right.
_LAST_STAMP = 0xFFFFFFFF


class Chainer:
    """One change to a store, from its told facts and rules to all that follows."""

    def __init__(self, engine: Engine, max_steps: float | None, observer: Observer | None = None) -> None:
        self.engine = engine
        self.state = state = engine.state
        self.spill = spill = state.new_spill()
        self.guard = ChainGuard(state, max_steps, engine.strata.feeds_itself)
        self.agenda = Agenda(spill)
        self.action_matches = ActionMatches(spill)
        self.upkeep = TotalUpkeep(engine, spill, self._total_will_change)
        self.added = self.removed = 0
        """How many facts have come to be told, and have ceased to be."""
        self._candidates = Queues(spill)
        self._deriver = Deriver(engine, spill, self.guard, self._candidates, self.action_matches.offer)
        self._told, self._suspects = Queues(spill), Queues(spill)
        self._observer = observer
        engine.overlaps.begin()
        engine.router.narrow_only = bool(observer and observer.profiling)

    def settle(self, fire_one: Callable[[], bool], until: Callable[[], bool] | None = None) -> None:
        """Run to the fixpoint, actions included. It stops early if `until()` is true after a batch."""
        while not self.catch_up(until):
            if not (fire_one() or self._deriver.review()):
                self.upkeep.drop_unwanted_totals()
                return
            self.state.flush_if_full()

    def catch_up(self, until: Callable[[], bool] | None = None) -> bool:
        """Bring the derived facts up to date, firing no action. True if `until` stopped it first."""
        while True:
            if self._told or self._candidates or self._deriver.metered:
                self._add_candidates()
                if until and until():
                    return True
            elif self._suspects:
                self._remove(self._suspects.take())
            elif self.agenda.levels:
                for job, seeds in self.agenda.take():
                    self._run_job(job, seeds)
            else:
                return False
            self.state.flush_if_full()

    def tell(self, facts: Rows, source: int) -> None:
        new = self.engine.sources.tell(facts, source)
        self.added += len(new)
        self._told.put(new)

    def untell(self, facts: Rows, source: int | None) -> int:
        """Take facts from one source, or from all, and count those that are told no longer."""
        gone = self.engine.sources.untell(facts, source)
        self.removed += len(gone)
        self._suspects.put(gone)
        self._deriver.review_later(gone)
        return len(gone)

    def start(self, rules: list[int]) -> None:
        """Run new rules over the facts that are there."""
        engine = self.engine
        for trigger, seeds in engine.router.whole(rules) if rules else ():
            self._specialise(trigger, seeds, True)
            if trigger.rule:
                self.schedule_whole(trigger.rule)
            else:
                self.agenda.put(trigger.derivation, seeds)
            for index, slot in enumerate(trigger.program.slots):
                exposed = engine.rules.patterns.all_readers_by_accident(len(slot.mask))
                if slot.kind != "conclusion" and any(branch.mask == slot.mask for branch in exposed):
                    fitting = trigger.program.fitting(index, trigger.wide)
                    for rows in self.trace(fitting, seeds, trigger.constants):
                        self._deriver.review_later(rows.project(natural(len(slot.mask))))
        for number in engine.recursion.revoke_waivers(rules) if rules else ():
            self.mark_suspects(engine.router.trigger(number, WHOLE).derivation, NO_FACT)

    def stop(self, rule: StoredRule) -> None:
        """Make suspects of a rule's conclusions, and drop all that is kept for it. No job may be waiting."""
        whole = self.engine.router.trigger(rule.number, WHOLE)
        program = whole.program
        if not program.acts:
            self.mark_suspects(whole.derivation, NO_FACT)
        self.upkeep.forget(rule)
        self.engine.overlaps.forget(rule.number)
        for stage in program.stages:
            self.state.header.specialised -= self.engine.clear(stage.relation, rule)
        for relation in (*program.relations(), self.engine.recursion.waivers):
            self.engine.clear(relation, rule)

    def schedule_whole(self, rule: StoredRule) -> None:
        if rule.number not in self.agenda.whole:
            self.agenda.whole.add(rule.number)
            self.agenda.put(self.engine.router.trigger(rule.number, WHOLE).derivation, NO_FACT)

    def trace(self, plan: PlanNode, seeds: Rows, constants: tuple[int, ...]) -> Iterable[Rows]:
        """A plan's output on the store as it is. It raises no failure, and works out no new total."""
        return execute(plan, seeds, Run(self.state, self.spill, constants))

    def mark_suspects(self, job: Job, seeds: Rows) -> None:
        """The matches that the job finds now are about to end, so queue their conclusions as suspects."""
        program = job.trigger.program
        run = Run(self.state, self.spill, job.trigger.constants)
        if program.aggregations:
            run.on_tally = self.upkeep.recheck_later
        for rows in execute(job.plan, seeds, run):
            if program.acts:
                self.action_matches.recheck_later(job.trigger.number, rows)
            else:
                for _, facts in concluded(self.state, program, rows):
                    self._suspects.put(facts)

    def _total_will_change(self, job: Job, groups: Rows) -> None:
        self.mark_suspects(job, groups)
        self.agenda.put(job, groups)

    def _add_candidates(self) -> int:
        """Store one batch of candidates, and count those that were new."""
        if self._told:
            return self._add(self._told.take(), 0)
        header = self.state.header
        header.last_stamp += header.last_stamp < _LAST_STAMP
        if self._candidates:
            return self._add(self._candidates.take(), header.last_stamp)
        meter, facts = self._deriver.take_metered()
        new = self._add(facts, header.last_stamp)
        meter.count_facts(new)
        return new

    def _add(self, facts: Rows, stamp: int) -> int:
        engine, state, length = self.engine, self.state, facts.width
        relation = state.relation(FACTS, length)
        facts = relation.first.absent(facts.distinct())
        if not facts:
            return 0
        routed = engine.router.route(engine.rules.patterns.branches(Role.READS, length), facts, self.spill)
        if state.header.has_strata:
            self._end_matches(routed, "not")
        for trigger, rows in routed:
            if len(rows) * len(trigger.program.slots) >= _LARGE_BATCH:
                self._run_whole_if_first(trigger)
        relation.add(facts, stamp)
        state.header.facts += len(facts)
        state.work += _work.STORED_FACT * len(facts)
        if length not in state.header.lengths:
            state.header.lengths += (length,)
        if self._observer:
            self._observer.added(facts)
        self._begin_matches(routed, "match")
        return len(facts)

    def _remove(self, facts: Rows) -> None:
        engine, state, length = self.engine, self.state, facts.width
        relation = state.relation(FACTS, length)
        facts = engine.sources.untold(relation.first.present(facts.distinct()))
        if facts:
            facts = unfounded(engine, facts, self.agenda, self.spill)
        if not facts:
            return
        routed = engine.router.route(engine.rules.patterns.branches(Role.READS, length), facts, self.spill)
        self._end_matches(routed, "match")
        for trigger, rows in routed:
            self._specialise(trigger, rows, False)
        relation.remove(facts)
        state.header.facts -= len(facts)
        state.work += _work.STORED_FACT * len(facts)
        self._deriver.facts_have_gone = True
        if state.header.has_strata:
            self._begin_matches(routed, "not")

    def _end_matches(self, routed: Routed, kind: str) -> None:
        in_braces = False
        for trigger, rows in routed:
            if trigger.kind == kind:
                if trigger.aggregation:
                    in_braces = True
                else:
                    self.mark_suspects(trigger.derivation, rows)
        if in_braces:
            self.upkeep.revise(routed, kind, False)

    def _begin_matches(self, routed: Routed, kind: str) -> None:
        in_braces = False
        for trigger, rows in routed:
            if trigger.kind == kind:
                if trigger.fills:
                    self._specialise(trigger, rows, True)
                if trigger.aggregation:
                    in_braces = True
                elif trigger.number not in self.agenda.whole:
                    self.agenda.put(trigger.derivation, rows)
        if in_braces:
            self.upkeep.revise(routed, kind, True)

    def _run_whole_if_first(self, trigger: Trigger) -> None:
        """If a condition has had no fact, every match of its rule is new, and one run finds them all."""
        program, rule = trigger.program, trigger.rule
        plain = trigger.kind == "match" and not trigger.aggregation
        if rule and plain and program.stages and rule.number not in self.agenda.whole:
            fitting = program.fitting(trigger.slot, False)
            if not any(self.trace(fitting, NO_FACT, rule.constants)):
                self.schedule_whole(rule)

    def _specialise(self, trigger: Trigger, seeds: Rows, adding: bool) -> None:
        for index, stage, plan in trigger.fills:
            run = Run(self.state, self.spill, trigger.constants)
            for rows in execute(plan, seeds, run):
                # With one pattern, each fact is one row. With more, two new facts can make the same.
                if len(stage.slots) > 1:
                    rows = stage.relation.include(rows) if adding else stage.relation.exclude(rows)
                elif adding:
                    stage.relation.first.add(rows)
                else:
                    stage.relation.first.remove(rows)
                if isinstance(stage, Stage):
                    self.state.header.specialised += len(rows) if adding else -len(rows)
                    if self._observer and adding:
                        self._observer.specialised(stage, rows)
                self.state.flush_if_full()
            if run.has_failed_rows and stage.failed:
                self._keep_failures(
                    trigger, index, seeds, stage.failed.include if adding else stage.failed.exclude
                )

    def _keep_failures(
        self, trigger: Trigger, stage: int, seeds: Rows, change: Callable[[Rows], Rows]
    ) -> None:
        def on_failure(rows: Rows, _: Explain) -> None:
            change(rows)

        run = Run(self.state, self.spill, trigger.constants, on_failure=on_failure)
        for _ in execute(trigger.program.fills(trigger.slot, stage, for_failures=True), seeds, run):
            self.state.flush_if_full()

    def _run_job(self, job: Job, seeds: Spool) -> None:
        trigger, observer = job.trigger, self._observer
        if trigger.slot == WHOLE:
            self.agenda.whole.discard(trigger.number)
        started = perf_counter() if observer else 0.0
        matches = self._deriver.run(job, seeds)
        if observer and observer.profiling and trigger.rule:
            new = 0
            while self._candidates or self._deriver.metered:
                new += self._add_candidates()
            observer.ran(trigger.rule, started, matches, new)
