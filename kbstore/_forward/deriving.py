"""Running the agenda's jobs, and deciding which of the things that go wrong in them are errors.

Three things can go wrong with a match: a calculation fails, a conclusion cannot be a fact, or a conclusion
makes an accidental overlap true that closes a cycle through negation. The match then concludes nothing, and
its job is put aside. Once the store has settled, `review` runs the job again, and now it raises. So a change
is refused only for the state that it would leave, and never for one that it passes through.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._errors import Error, blamed
from .._kernel import Agenda, Deriving, Queues, Rows, Table
from .._query import work as _work
from .._query.execution import Explain
from .._rules.engine import Engine
from .._rules.program import Program
from .._rules.triggers import Job, Outlet
from .._schema.patterns import Branch, Mask, Role
from .._schema.relation import natural
from .._schema.state import FACTS
from .._storage.spill import ScratchTable, Spill
from .._storage.spill_file import Spilled
from .action_matches import ActionMatches
from .best_first import BestFirst
from .conclusions import as_facts, unwrapped
from .constraints import note_matches
from .guard import ChainGuard
from .rederivation import given

_LARGE_JOIN = 1 << 20


class Deriver(Deriving):
    """The kernel's loop runs a job, and calls the methods from `_outlet` on for its rarer steps."""

    lenient = False
    """If set, a match that goes wrong concludes nothing, and is no error."""
    _settled = False
    agenda: Agenda

    def __init__(
        self, engine: Engine, spill: Spill, guard: ChainGuard, action_matches: ActionMatches
    ) -> None:
        Deriving.__init__(self, engine.state, spill, guard, engine.router.outlets, _LARGE_JOIN)
        self._engine, self._spill, self._guard, self._action_matches = engine, spill, guard, action_matches
        self._aside: list[tuple[Job, Rows | Spilled]] = []
        self._unreviewed = Queues(spill)
        self.best_first: dict[int, BestFirst] = {}

    @property
    def has_failures(self) -> bool:
        return bool(self._aside)

    def review_later(self, facts: Rows) -> None:
        """Queue facts that may now make an overlap true: they are untold, or a new rule reads them."""
        if self._engine.rules.patterns.all_readers_by_accident(facts.width):
            self._unreviewed.put(facts)

    def review(self) -> bool:
        """On a store that has settled, go over one thing that was put off. False if there is none."""
        if not (self._aside or self._unreviewed):
            return False
        self._engine.overlaps.begin()
        self._settled = True
        if self._aside:
            job, rows = self._aside.pop(0)
            self.run(job, self._spill.fetch(rows))
        else:
            facts = self._unreviewed.take()
            facts = self._table_of(facts.width).present(facts.distinct())
            self._admitted(facts, self._engine.rules.patterns.all_readers_by_accident(facts.width))
        self._settled = False
        return True

    def _outlet(self, program: Program) -> Outlet:
        patterns = self._engine.rules.patterns
        masks = sum(len(patterns.branches(Role.READS, len(mask))) for mask, _ in program.conclusions)
        price = _work.JOB + _work.UNWRAPPING * program.unwraps + _work.AGGREGATE * len(program.aggregations)
        price += _work.CONDITION * (len(program.rule.conditions) + masks)
        conclusions = [
            (
                mask,
                columns if len(program.conclusions) > 1 or program.best else None,
                not program.concludes_plainly or bool(patterns.readers_by_accident(mask, len(mask))),
            )
            for mask, columns in program.conclusions
        ]
        price += _work.SIFTING * sum(sifted for _, _, sifted in conclusions)
        is_safe = program.shareable and not any(sifted for _, _, sifted in conclusions)
        return self._engine.router.outlets.remember(program, (price, conclusions, is_safe))

    def _sifted(self, job: Job, conclusion: Mask, rows: Rows) -> Iterator[Rows]:
        """The rows as facts, without those that cannot be facts or that would close a cycle."""
        for facts in as_facts(self._engine.state, job.program, rows, self._refuse):
            yield self._admitted_from(conclusion, facts)

    def _on_failure(self, explain: Explain) -> None:
        if self._settled:
            self._refuse(explain())
        self.went_wrong, self.running.on_failure = not self._settled, None

    def _put_aside(self, job: Job, seeds: Rows) -> None:
        self._aside.append((job, self._spill.park(seeds)))

    def _offer(self, job: Job, matches: Rows) -> None:
        number, state = job.trigger.number, self._engine.state
        if job.program.rule.kind == "action":
            self._action_matches.offer(number, matches)
        elif job.program.rule.kind == "constraint":
            note_matches(state, job.program, number, matches)
        else:
            if number not in self.best_first:
                self.best_first[number] = BestFirst(state, self.agenda, job.trigger)
            self.best_first[number].offer(matches)

    def _seeds_in(self, job: Job, spool: Iterable[Rows]) -> Iterator[Rows]:
        for seeds in spool:
            yield self._still_stored(job, seeds) if self.facts_have_gone and job.length else seeds

    def _still_stored(self, job: Job, seeds: Rows) -> Rows:
        table = job.seeds_table or self._table_of(job.length)
        return table.semijoin(seeds, natural(job.length), (), (), True)

    def _absent(self, facts: Rows) -> Rows:
        return self._table_of(facts.width).absent(facts.distinct())

    def _rederive(self, job: Job, seeds: Rows) -> int:
        trigger, matches = job.trigger, 0
        for output in given(self._engine, trigger, job.plan, seeds, self._spill):
            matches += len(output)
            if job.program.best and trigger.rule and (meter := self._guard.meter(trigger.rule)):
                meter.step(len(output))
            for facts in unwrapped(self._engine.state, output) if job.program.unwraps else (output,):
                self.candidates.put(self._admitted_from(trigger.mask, facts))
        return matches

    def _table_of(self, length: int) -> Table:
        return self._engine.state.relation(FACTS, length).first

    def _admitted_from(self, conclusion: Mask, facts: Rows) -> Rows:
        readers = self._engine.rules.patterns.readers_by_accident(conclusion, facts.width)
        return self._admitted(facts, readers) if readers else facts

    def _admitted(self, facts: Rows, readers: list[Branch]) -> Rows:
        """Store the overlaps that the facts make true, and leave out the facts that would close a cycle."""
        strata, refused = self._engine.strata, None
        for overlap in self._engine.overlaps.new_among(facts, readers, self._spill):
            if cycle := strata.admit(overlap.edge, self._spill):
                error = strata.cycle_error(cycle, overlap.example)
                if strata.negations(cycle) > 1 and not self.lenient:
                    # Such rules can block each other, so deferring the error would let the first one win.
                    raise error
                self._raise_or_defer(error)
                refused = refused or ScratchTable(self._spill, natural(facts.width))
                refused.add(overlap.facts)
            self._guard.reconsider()
        return refused.table.absent(facts) if refused else facts

    def _refuse(self, error: Error) -> None:
        rule = self.job.trigger.rule
        self._raise_or_defer(blamed(error, self._engine.rules.label(rule.number)) if rule else error)

    def _raise_or_defer(self, error: Error) -> None:
        if not self._settled:
            self.went_wrong = True
        elif not self.lenient:
            raise error from error.__cause__
