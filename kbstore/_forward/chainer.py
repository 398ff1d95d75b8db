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

from collections.abc import Callable, Iterator
from time import perf_counter

from .._errors import Error
from .._kernel import Rows
from .._storage.spill import Spool
from .._terms import Fact, check_size, clause
from .._tries.patterns import Role
from .._tries.relation import natural
from .._tries.rulebook import StoredRule
from .._tries.state import FACTS
from .actions import Actions
from .agenda import Agenda, Job, Queues, Works, hold
from .engine import Engine
from .guard import Guard, blamed
from .observer import Observer
from .planner import Node
from .program import NO_FACT, WHOLE, Program
from .routing import Work
from .steps import Run, execute
from .strata import Edge
from .upkeep import Upkeep

# For a batch this large, it pays to ask whether a rule has had anything to match before.
_LARGE_BATCH = 512


class Chainer:
    """One change to a store, from its told facts and rules to all that follows."""

    def __init__(self, engine: Engine, max_steps: float | None, observer: Observer | None = None) -> None:
        self.engine = engine
        self.state = engine.state
        self.spill = engine.state.new_spill()
        self.guard = Guard(max_steps, engine.strata.feeds_itself)
        self.candidates = Queues(self.spill)
        self.suspects = Queues(self.spill)
        self.agenda = Agenda(self.spill)
        self.actions = Actions(self)
        self.upkeep = Upkeep(self)
        self._observer = observer
        self._has_removed = False
        self.added = self.removed = 0
        """How many facts have come to be told, and have ceased to be."""
        engine.strata.begin()
        engine.router.narrow_only = engine.state.syntax.restricts or bool(observer and observer.profiling)

    def settle(self, until: Callable[[], bool] | None = None) -> None:
        """Work until nothing more follows; or, asking after each batch of new facts, `until` is true."""
        while True:
            if self.candidates.spools:
                self._add(self.candidates.take())
                if until and until():
                    return
            elif self.suspects.spools:
                self._remove(self.suspects.take())
            elif self.agenda.levels:
                for job, seeds in self.agenda.take():
                    self._do(job, seeds)
            elif not self.actions.fire_one():
                self.upkeep.drop_unwanted_totals()
                return
            self.state.relieve()

    def tell(self, facts: Rows, source: int) -> None:
        sources = self.engine.sources
        sources.make_certain(facts)
        new = sources.tell(facts, source)
        self.added += len(new)
        self.candidates.put(new)

    def untell(self, facts: Rows, source: int | None) -> int:
        """Take facts from one source, or from all, and count those that are told no longer."""
        gone = self.engine.sources.untell(facts, source)
        self.removed += len(gone)
        self.suspects.put(gone)
        return len(gone)

    def start(self, rules: list[StoredRule]) -> None:
        """Run new rules over the facts that are there."""
        for work in self.engine.router.whole(rules):
            self._specialise(work, True)
            if work.rule:
                self.schedule_whole(work.program, work.rule)
            else:
                self.schedule(work.program, work.program.matches(WHOLE, True), None, work.level, work.rows)
        for work in self.engine.router.whole(rules):
            for index, slot in enumerate(work.program.slots):
                if slot.kind != "conclusion" and (apart := self.engine.strata.apart_from(slot.mask)):
                    for rows in self.trace(work.program.fitting(index, not work.rule), work.rows, work.rule):
                        self.engine.strata.notice(apart, rows, len(slot.mask), index, self.spill)

    def stop(self, rule: StoredRule) -> None:
        """Doubt all that a rule has concluded, and drop all that is kept for it."""
        program = self.engine.router.program(rule.shape)
        if not program.acts:
            self.doubt(program, program.matches(WHOLE), rule, NO_FACT)
        self.upkeep.forget(rule)
        self.actions.forget(rule)
        self.engine.strata.forget(rule.number)
        for stage in program.stages:
            self.state.header.specialised -= self.engine.clear(stage.relation, rule)
        for relation in (program.fired, *(each.relation for each in program.aggregations)):
            if relation is not None:
                self.engine.clear(relation, rule)

    def schedule(
        self, program: Program, plan: Node, rule: StoredRule | None, level: int, seeds: Rows, length: int = 0
    ) -> None:
        # Rules that make values go last, so that the guard's clock starts only when they do.
        self.agenda.put(2 * level + program.makes_values, Job(program, plan, rule, length), seeds)

    def schedule_whole(self, program: Program, rule: StoredRule) -> None:
        if rule.number not in self.agenda.whole:
            self.agenda.whole.add(rule.number)
            job = Job(program, program.matches(WHOLE), rule, whole=True)
            self.agenda.put(2 * rule.level + program.makes_values, job, NO_FACT)

    def trace(self, plan: Node, seeds: Rows, rule: StoredRule | None) -> Iterator[Rows]:
        """A plan's output as things stand, with no failure raised and no aggregate begun."""
        return execute(plan, seeds, Run(self.state, self.spill, rule.constants if rule else (), False))

    def doubt(self, program: Program, plan: Node, rule: StoredRule | None, seeds: Rows) -> None:
        """The matches that a plan finds now are about to end."""
        run = Run(self.state, self.spill, rule.constants if rule else (), False)
        run.tallied = [] if program.aggregations else None
        for rows in execute(plan, seeds, run):
            if program.acts:
                self.actions.doubt(rule, rows)
            else:
                for facts in self._conclusions(program, rows, None):
                    self.suspects.put(facts)
            if run.tallied:
                self.upkeep.doubt_groups(rule, run.tallied)
        if run.tallied:
            self.upkeep.doubt_groups(rule, run.tallied)

    def _add(self, facts: Rows) -> int:
        state, length = self.state, facts.width
        relation = state.relation(FACTS, length)
        facts = relation.first.absent(facts.distinct())
        if not facts:
            return 0
        branches = self.engine.rules.patterns.branches(Role.READS, length)
        works = hold(self.state, self.engine.router.route(branches, facts, self.spill))
        self._end_matches(works, "not")
        if works and len(facts) > 1:
            self._run_first_matches_whole(works)
        relation.add(facts)
        state.header.facts += len(facts)
        if length not in state.header.lengths:
            state.header.lengths += (length,)
        if self._observer:
            self._observer.added(facts)
        self._begin_matches(works, "match")
        for work in works:
            if apart := self.engine.strata.apart_from(work.program.slots[work.slot].mask):
                self.engine.strata.notice(apart, work.rows, length, work.slot, self.spill)
        return len(facts)

    def _remove(self, facts: Rows) -> None:
        engine, length = self.engine, facts.width
        relation = self.state.relation(FACTS, length)
        facts = engine.sources.untold(relation.first.present(facts.distinct()))
        if not facts:
            return
        rederiving = hold(self.state, engine.router.concluding(facts, self.spill))
        facts = engine.support.without_told_support(facts, rederiving, self.spill)
        if not facts:
            return
        works = hold(
            self.state,
            engine.router.route(engine.rules.patterns.branches(Role.READS, length), facts, self.spill),
        )
        self._end_matches(works, "match")
        relation.remove(facts)
        self.state.header.facts -= len(facts)
        self._has_removed = True
        self._begin_matches(works, "not")
        for program, slot, rule, level, rows in rederiving:
            job = Job(program, program.supports(slot, not rule), rule, len(program.slots[slot].pattern), True)
            self.agenda.put(2 * level, job, rows)

    def _end_matches(self, works: Works, kind: str) -> None:
        in_braces = False
        for program, slot, rule, _, rows in works:
            if program.slots[slot].kind == kind:
                if program.slots[slot].aggregation:
                    in_braces = True
                else:
                    self.doubt(program, program.matches(slot, not rule), rule, rows)
        if in_braces:
            self.upkeep.revise(works, kind, False)
        if kind == "match":
            for work in works:
                self._specialise(work, False)

    def _begin_matches(self, works: Works, kind: str) -> None:
        in_braces = False
        for work in works:
            program, slot, rule, level, rows = work
            if program.slots[slot].kind != kind:
                continue
            if program.slots[slot].aggregation:
                in_braces = True
                continue
            if program.stages:
                self._specialise(work, True)
            if not (rule and rule.number in self.agenda.whole):
                length = len(program.slots[slot].pattern) if kind == "match" else 0
                self.schedule(program, program.matches(slot, not rule), rule, level, rows, length)
        if in_braces:
            self.upkeep.revise(works, kind, True)

    def _run_first_matches_whole(self, works: Works) -> None:
        """If a condition has had no fact, every match of its rule is new, and one run finds them all."""
        for program, slot, rule, _, rows in works:
            large = len(rows) * len(program.slots) >= _LARGE_BATCH
            if rule is None or not (large and program.stages) or rule.number in self.agenda.whole:
                continue
            plain = program.slots[slot].kind == "match" and not program.slots[slot].aggregation
            if plain and not any(self.trace(program.fitting(slot, False), NO_FACT, rule)):
                self.schedule_whole(program, rule)

    def _specialise(self, work: Work, adding: bool) -> None:
        program, slot, rule, _, seeds = work
        for index, stage in enumerate(program.stages):
            if slot != WHOLE and slot not in stage.slots:
                continue
            for rows in self.trace(program.specialises(slot, index, not rule), seeds, rule):
                # With one pattern, each fact is one row. With more, two new facts can make the same.
                if len(stage.slots) > 1:
                    rows = stage.relation.include(rows) if adding else stage.relation.exclude(rows)
                elif adding:
                    stage.relation.add(rows)
                else:
                    stage.relation.remove(rows)
                self.state.header.specialised += len(rows) if adding else -len(rows)
                if self._observer and adding:
                    self._observer.specialised(program, index, rows)
                self.state.relieve()

    def _do(self, job: Job, seeds: Spool) -> None:
        rule, observer = job.rule, self._observer
        if rule and job.whole:
            self.agenda.whole.discard(rule.number)
        started = perf_counter() if observer else 0.0
        try:
            matches = self._rederive(job, seeds) if job.rederives else self._derive(job, seeds)
        except Error as error:
            raise blamed(error, rule) from None
        if observer and observer.profiling and rule:
            new = 0
            while self.candidates.spools:
                new += self._add(self.candidates.take())
            observer.ran(rule, started, matches, new)

    def _derive(self, job: Job, seeds: Spool) -> int:
        program, plan, rule, length, _, _ = job
        state, matches = self.state, 0
        run = Run(state, self.spill, rule.constants if rule else (), True)
        if rule and program.makes_values:
            run.meter = self.guard.meter(rule.number, rule.name)
        for rows in seeds:
            if length and self._has_removed:
                rows = state.relation(FACTS, length).first.semijoin(rows, natural(length), (), (), True)
            for output in execute(plan, rows, run):
                matches += len(output)
                if run.meter:
                    run.meter.step(len(output))
                if program.acts:
                    self.actions.offer(rule, output)
                    continue
                for facts in self._conclusions(program, output, rule):
                    if matches > state.budget.rows(facts.width):
                        # A join this large mostly repeats itself, and repeats are not worth spilling.
                        facts = state.relation(FACTS, facts.width).first.absent(facts.distinct())
                    self.candidates.put(facts)
        return matches

    def _rederive(self, job: Job, seeds: Spool) -> int:
        matches = 0
        for rows in seeds:
            for output in self.engine.support.given(job.plan, job.rule, rows, job.length, self.spill):
                matches += len(output)
                for facts in self._unwrapped(output, None) if job.program.unwraps else (output,):
                    self.candidates.put(facts)
        return matches

    def _conclusions(self, program: Program, output: Rows, deriving: StoredRule | None) -> Iterator[Rows]:
        syntax = self.state.syntax
        for columns in program.conclusions:
            batch = output.project(columns)
            for facts in self._unwrapped(batch, deriving) if program.unwraps else (batch,):
                if deriving and (syntax.restricts or program.builds_groups):
                    new = self.state.relation(FACTS, facts.width).first.absent(facts.distinct())
                    for fact in self.state.terms(new):
                        check_size(fact)
                        syntax.check(fact)
                yield facts

    def _unwrapped(self, facts: Rows, deriving: StoredRule | None) -> Iterator[Rows]:
        """A fact that is one group is that group."""
        if facts.width > 1:
            yield facts
            return
        by_length: dict[int, list[Fact]] = {}
        for fact in self.state.lexicon.terms(facts):
            fact = clause(fact)
            by_length.setdefault(len(fact), []).append(fact)
        for length, alike in by_length.items():
            rows = self.state.intern(length, alike)
            if deriving and length > 1:
                self._notice_unwrapped(rows, deriving)
            yield rows

    def _notice_unwrapped(self, facts: Rows, rule: StoredRule) -> None:
        """No pattern tells which rules such facts feed, so each one that they reach is an overlap."""
        slots = self.engine.router.program(rule.shape).slots
        lone = next(
            index for index, slot in enumerate(slots) if slot.kind == "conclusion" and slot.mask == (0,)
        )
        for branch in self.engine.rules.patterns.branches(Role.READS, facts.width):
            for hits in self.engine.router.descend(branch, facts, self.spill):
                for *tokens, reader, slot in hits.tuples():
                    self.engine.strata.witness(
                        Edge(rule.number, lone, reader, slot), tuple(tokens), self.spill
                    )
