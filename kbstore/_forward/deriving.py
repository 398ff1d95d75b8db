"""Running the agenda's jobs, and deciding which of the things that go wrong in them are errors.

Three things can go wrong with a match: a calculation fails, a conclusion cannot be a fact, or a conclusion
makes an accidental overlap true that closes a cycle through negation. The match then concludes nothing, and
its job is put aside. Once the store has settled, `review` runs the job again, and now it raises. So a change
is refused only for the state that it would leave, and never for one that it passes through.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable

from .._errors import Error, blamed
from .._kernel import Rows, Run, execute
from .._query import work as _work
from .._query.execution import Explain
from .._rules.engine import Engine
from .._rules.triggers import Job
from .._schema.patterns import Branch, Mask, Role
from .._schema.relation import natural
from .._schema.state import FACTS
from .._storage.spill import ScratchTable, Spill, Spilled
from .agenda import Queues
from .conclusions import concluded, unwrapped
from .guard import ChainGuard, Meter
from .rederivation import given

_LARGE_JOIN = 1 << 20


class Deriver:
    def __init__(
        self,
        engine: Engine,
        spill: Spill,
        guard: ChainGuard,
        candidates: Queues,
        offer: Callable[[int, Rows], None],
    ) -> None:
        """Conclusions go to `candidates`, and the matches of actions to `offer`."""
        self._engine, self._state, self._spill, self._guard = engine, engine.state, spill, guard
        self._candidates, self._offer = candidates, offer
        self.metered: dict[Meter, Queues] = {}
        """The candidates of rules that the guard watches, kept apart so that it can count the new ones."""
        self.facts_have_gone = False
        self._put_aside: deque[tuple[Job, Rows | Spilled]] = deque()
        self._unreviewed = Queues(spill)
        self._settled = self._went_wrong = False

    def run(self, job: Job, seeds: Iterable[Rows]) -> int:
        """Run a job, and count its matches."""
        state, program = self._state, job.trigger.program
        masks = sum(
            len(self._engine.rules.patterns.branches(Role.READS, len(m))) for m, _ in program.conclusions
        )
        state.work += _work.JOB * (1 + 2 * program.unwraps) + _work.AGGREGATE * len(program.aggregations)
        state.work += _work.CONDITION * (len(program.rule.conditions) + masks)
        matches = 0
        for rows in seeds:
            self._went_wrong = False
            matches += self._rederive(job, rows) if job.rederives else self._derive(job, rows, matches)
            if self._went_wrong:
                self._put_aside.append((job, self._spill.park(rows)))
        return matches

    def take_metered(self) -> tuple[Meter, Rows]:
        meter, queues = next(iter(self.metered.items()))
        facts = queues.take()
        if not queues:
            del self.metered[meter]
        return meter, facts

    def review_later(self, facts: Rows) -> None:
        """Queue facts that may now make an overlap true: they are untold, or a new rule reads them."""
        if self._engine.rules.patterns.all_readers_by_accident(facts.width):
            self._unreviewed.put(facts)

    def review(self) -> bool:
        """On a store that has settled, go over one thing that was put off. False if there is none."""
        if not (self._put_aside or self._unreviewed):
            return False
        self._engine.overlaps.begin()
        self._settled = True
        if self._put_aside:
            job, rows = self._put_aside.popleft()
            self.run(job, [self._spill.fetch(rows)])
        else:
            facts = self._unreviewed.take()
            facts = self._state.relation(FACTS, facts.width).first.present(facts.distinct())
            self._admitted(facts, self._engine.rules.patterns.all_readers_by_accident(facts.width))
        self._settled = False
        return True

    def _derive(self, job: Job, seeds: Rows, earlier_matches: int) -> int:
        state, program, rule = self._state, job.trigger.program, job.trigger.rule

        def refuse(error: Error) -> None:
            self._raise_or_defer(blamed(error, rule.name) if rule else error)

        def on_failure(_: Rows, explain: Explain) -> None:
            if self._settled:
                refuse(explain())
            self._went_wrong, run.on_failure = True, None

        run = Run(state, self._spill, job.trigger.constants, True, on_failure)
        meter = (
            self._guard.meter(rule, len(program.conclusions))
            if rule and program.concludes_new_values
            else None
        )
        run.on_values = meter.weigh if meter else None
        if self.facts_have_gone and job.length:
            seeds = state.relation(FACTS, job.length).first.semijoin(seeds, natural(job.length), (), (), True)
        matches = 0
        for output in execute(job.plan, seeds, run):
            matches += len(output)
            if meter:
                meter.step(0)
            if program.acts:
                self._offer(job.trigger.number, output)
                continue
            for mask, facts in concluded(state, program, output, refuse):
                facts = self._admitted_from(mask, facts)
                if earlier_matches + matches > 2 * state.header.facts + _LARGE_JOIN:
                    # A join so much larger than the store mostly gives duplicates, so do not queue those.
                    facts = state.relation(FACTS, facts.width).first.absent(facts.distinct())
                if facts:
                    self._candidates_of(meter).put(facts)
        run.on_failure = None
        return matches

    def _rederive(self, job: Job, seeds: Rows) -> int:
        trigger, matches = job.trigger, 0
        for output in given(self._engine, trigger, job.plan, seeds, self._spill):
            matches += len(output)
            for facts in unwrapped(self._state, output) if trigger.program.unwraps else (output,):
                self._candidates.put(self._admitted_from(trigger.mask, facts))
        return matches

    def _candidates_of(self, meter: Meter | None) -> Queues:
        if meter is None:
            return self._candidates
        if meter not in self.metered:
            self.metered[meter] = Queues(self._spill)
        return self.metered[meter]

    def _admitted_from(self, conclusion: Mask, facts: Rows) -> Rows:
        readers = self._engine.rules.patterns.readers_by_accident(conclusion, facts.width)
        return self._admitted(facts, readers) if readers else facts

    def _admitted(self, facts: Rows, readers: list[Branch]) -> Rows:
        """Store the overlaps that the facts make true, and leave out the facts that would close a cycle."""
        strata, refused = self._engine.strata, None
        for overlap in self._engine.overlaps.new_among(facts, readers, self._spill):
            if cycle := strata.admit(overlap.edge, self._spill):
                error = strata.cycle_error(cycle, overlap.example)
                if strata.negations(cycle) > 1:
                    # Such rules can block each other, so deferring the error would let the first one win.
                    raise error
                self._raise_or_defer(error)
                refused = refused or ScratchTable(self._spill, natural(facts.width))
                refused.add(overlap.facts)
            self._guard.reconsider()
        return refused.table.absent(facts) if refused else facts

    def _raise_or_defer(self, error: Error) -> None:
        if self._settled:
            raise error from None
        self._went_wrong = True
