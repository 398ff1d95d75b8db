"""Keeping conclusions right, a batch at a time.

Two invariants hold between batches:

1. Each stored fact is told, or has a derivation that holds now, or is a *suspect*.
2. Each match that holds has its conclusions stored, or among the *candidates*, or is on the *agenda*.

Just before a batch changes the store, the matches that it ends are traced, and their conclusions
become suspects. Just after, the matches that it may begin go on the agenda. Suspects are removed
before anything is derived, cycles and all, and the agenda brings back those that still have support
(delete and rederive). When all three queues are empty, the store is the model of its rules.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from time import perf_counter

from .._errors import Error
from .._kernel import Rows
from .._storage.spill import Spool
from .._tries.patterns import Role
from .._tries.relation import natural
from .._tries.rulebook import StoredRule
from .._tries.state import FACTS
from .actions import Actions
from .agenda import Agenda, Queues, Works
from .conclusions import concluded, unwrapped
from .engine import Engine
from .guard import Guard, blamed
from .observer import Observer
from .planner import Node
from .program import NO_FACT, WHOLE
from .steps import Run, execute
from .triggers import Job, Trigger
from .upkeep import Upkeep

# For this much work, it pays to ask whether a rule has had anything to match before.
_LARGE_BATCH = 512
_LARGE_JOIN = 1 << 20


class Chainer:
    """One change to a store, from its told facts and rules to all that follows."""

    def __init__(self, engine: Engine, max_steps: float | None, observer: Observer | None = None) -> None:
        self.engine = engine
        self.state = state = engine.state
        self.spill = spill = state.new_spill()
        self.guard = Guard(max_steps, engine.strata.feeds_itself)
        self.agenda = Agenda(spill)
        self.actions = Actions(self)
        self.upkeep = Upkeep(self)
        self.added = self.removed = 0
        """How many facts have come to be told, and have ceased to be."""
        self._candidates = Queues(spill)
        # Suspects that are told no longer, those that followed straight from a change, and the rest.
        self._untold, self._near, self._distant = Queues(spill), Queues(spill), Queues(spill)
        self._observer = observer
        self._has_removed = False
        engine.strata.begin()
        engine.router.narrow_only = bool(observer and observer.profiling)

    def settle(self, until: Callable[[], bool] | None = None) -> None:
        """Work until nothing more follows; or, asking after each batch of new facts, `until` is true."""
        while True:
            if self._candidates:
                self._add(self._candidates.take())
                if until and until():
                    return
            elif self._untold:
                self._remove(self._untold.take(), True, self._near)
            elif self._near:
                self._remove(self._near.take(), True, self._distant)
            elif self._distant:
                self._remove(self._distant.take(), False, self._distant)
            elif self.agenda.levels:
                for job, seeds in self.agenda.take():
                    self._do(job, seeds)
            elif not self.actions.fire_one():
                self.upkeep.drop_unwanted_totals()
                return
            self.state.relieve()

    def tell(self, facts: Rows, source: int) -> None:
        new = self.engine.sources.tell(facts, source)
        self.added += len(new)
        self._candidates.put(new)

    def untell(self, facts: Rows, source: int | None) -> int:
        """Take facts from one source, or from all, and count those that are told no longer."""
        gone = self.engine.sources.untell(facts, source)
        self.removed += len(gone)
        self._untold.put(gone)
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
                if slot.kind != "conclusion" and (apart := engine.rules.patterns.apart_from(slot.mask)):
                    for rows in self.trace(
                        trigger.program.fitting(index, trigger.wide), seeds, trigger.constants
                    ):
                        engine.strata.notice(apart, rows, len(slot.mask), index, self.spill)

    def stop(self, rule: StoredRule) -> None:
        """Doubt all that a rule has concluded, and drop all that is kept for it."""
        whole = self.engine.router.trigger(rule.number, WHOLE)
        program = whole.program
        if not program.acts:
            self.doubt(whole.derivation, NO_FACT)
        self.upkeep.forget(rule)
        self.actions.forget(rule)
        self.engine.strata.forget(rule.number)
        for stage in program.stages:
            self.state.header.specialised -= self.engine.clear(stage.relation, rule)
        for relation in (program.fired, *(each.relation for each in program.aggregations)):
            if relation is not None:
                self.engine.clear(relation, rule)

    def schedule_whole(self, rule: StoredRule) -> None:
        if rule.number not in self.agenda.whole:
            self.agenda.whole.add(rule.number)
            self.agenda.put(self.engine.router.trigger(rule.number, WHOLE).derivation, NO_FACT)

    def trace(self, plan: Node, seeds: Rows, constants: tuple[int, ...]) -> Iterable[Rows]:
        """A plan's output as things stand, with no failure raised and no aggregate begun."""
        return execute(plan, seeds, Run(self.state, self.spill, constants, False))

    def doubt(self, job: Job, seeds: Rows, suspects: Queues | None = None) -> None:
        """The matches that a job would find now are about to end."""
        program, rule = job.trigger.program, job.trigger.rule
        suspects = self._near if suspects is None else suspects
        run = Run(self.state, self.spill, job.trigger.constants, False)
        if program.aggregations:
            run.on_tally = self.upkeep.doubt_groups
        for rows in execute(job.plan, seeds, run):
            if program.acts:
                self.actions.doubt(rule, rows)
            else:
                for facts in concluded(self.engine, program, rows, None, self.spill):
                    suspects.put(facts)

    def _add(self, facts: Rows) -> int:
        engine, state, length = self.engine, self.state, facts.width
        relation = state.relation(FACTS, length)
        facts = relation.first.absent(facts.distinct())
        if not facts:
            return 0
        patterns = engine.rules.patterns
        works = engine.router.route(patterns.branches(Role.READS, length), facts, self.spill)
        if state.header.layered:
            self._end_matches(works, "not", self._near)
        for trigger, rows in works:
            if len(rows) * len(trigger.program.slots) >= _LARGE_BATCH:
                self._run_whole_if_first(trigger)
        relation.add(facts)
        state.header.facts += len(facts)
        if length not in state.header.lengths:
            state.header.lengths += (length,)
        if self._observer:
            self._observer.added(facts)
        self._begin_matches(works, "match")
        for trigger, rows in works:
            if apart := patterns.apart_from(trigger.mask):
                engine.strata.notice(apart, rows, length, trigger.slot, self.spill)
        return len(facts)

    def _remove(self, facts: Rows, near: bool, suspects: Queues) -> None:
        engine, state, length = self.engine, self.state, facts.width
        relation = state.relation(FACTS, length)
        facts = engine.sources.untold(relation.first.present(facts.distinct()))
        if facts:
            facts = engine.support.unfounded(facts, near, self.agenda, self.spill)
        if not facts:
            return
        works = engine.router.route(engine.rules.patterns.branches(Role.READS, length), facts, self.spill)
        self._end_matches(works, "match", suspects)
        for trigger, rows in works:
            self._specialise(trigger, rows, False)
        relation.remove(facts)
        state.header.facts -= len(facts)
        self._has_removed = True
        if state.header.layered:
            self._begin_matches(works, "not")

    def _end_matches(self, works: Works, kind: str, suspects: Queues) -> None:
        in_braces = False
        for trigger, rows in works:
            if trigger.kind == kind:
                if trigger.aggregation:
                    in_braces = True
                else:
                    self.doubt(trigger.derivation, rows, suspects)
        if in_braces:
            self.upkeep.revise(works, kind, False)

    def _begin_matches(self, works: Works, kind: str) -> None:
        in_braces = False
        for trigger, rows in works:
            if trigger.kind == kind:
                if trigger.aggregation:
                    in_braces = True
                    continue
                if trigger.stages:
                    self._specialise(trigger, rows, True)
                if trigger.number not in self.agenda.whole:
                    self.agenda.put(trigger.derivation, rows)
        if in_braces:
            self.upkeep.revise(works, kind, True)

    def _run_whole_if_first(self, trigger: Trigger) -> None:
        """If a condition has had no fact, every match of its rule is new, and one run finds them all."""
        program, rule = trigger.program, trigger.rule
        plain = trigger.kind == "match" and not trigger.aggregation
        if rule and plain and program.stages and rule.number not in self.agenda.whole:
            fitting = program.fitting(trigger.slot, False)
            if not any(self.trace(fitting, NO_FACT, rule.constants)):
                self.schedule_whole(rule)

    def _specialise(self, trigger: Trigger, seeds: Rows, adding: bool) -> None:
        for stage, plan in trigger.stages:
            for rows in self.trace(plan, seeds, trigger.constants):
                # With one pattern, each fact is one row. With more, two new facts can make the same.
                if len(stage.slots) > 1:
                    rows = stage.relation.include(rows) if adding else stage.relation.exclude(rows)
                elif adding:
                    stage.relation.first.add(rows)
                else:
                    stage.relation.first.remove(rows)
                self.state.header.specialised += len(rows) if adding else -len(rows)
                if self._observer and adding:
                    self._observer.specialised(stage, rows)
                self.state.relieve()

    def _do(self, job: Job, seeds: Spool) -> None:
        trigger, observer = job.trigger, self._observer
        if trigger.slot == WHOLE:
            self.agenda.whole.discard(trigger.number)
        started = perf_counter() if observer else 0.0
        try:
            matches = self._rederive(job, seeds) if job.rederives else self._derive(job, seeds)
        except Error as error:
            raise blamed(error, trigger.rule) from None
        if observer and observer.profiling and trigger.rule:
            new = 0
            while self._candidates:
                new += self._add(self._candidates.take())
            observer.ran(trigger.rule, started, matches, new)

    def _derive(self, job: Job, seeds: Spool) -> int:
        state, program, rule = self.state, job.trigger.program, job.trigger.rule
        run = Run(state, self.spill, job.trigger.constants, True)
        if rule and program.makes_values:
            run.meter = self.guard.meter(rule.number, rule.name)
        matches = 0
        while seeds.batches:
            rows = seeds.take()
            if self._has_removed and job.length:
                rows = state.relation(FACTS, job.length).first.semijoin(
                    rows, natural(job.length), (), (), True
                )
            for output in execute(job.plan, rows, run):
                matches += len(output)
                if run.meter:
                    run.meter.step(len(output))
                if program.acts:
                    self.actions.offer(rule, output)
                    continue
                for facts in concluded(self.engine, program, output, rule, self.spill):
                    if matches > 2 * state.header.facts + _LARGE_JOIN:
                        # A join so much larger than the store mostly repeats itself.
                        facts = state.relation(FACTS, facts.width).first.absent(facts.distinct())
                    self._candidates.put(facts)
        return matches

    def _rederive(self, job: Job, seeds: Spool) -> int:
        matches = 0
        for rows in seeds:
            for output in self.engine.support.given(job.trigger, job.plan, rows, self.spill):
                matches += len(output)
                for facts in unwrapped(self.state, output) if job.trigger.program.unwraps else (output,):
                    self._candidates.put(facts)
        return matches
