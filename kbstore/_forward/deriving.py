"""Running the agenda's jobs, and deciding which of the things that go wrong in them are errors.

Two things can go wrong with a match: a calculation fails, or a conclusion cannot be a fact. The match then
concludes nothing, and its job is put aside. Once the store has settled, `review` runs the job again, and now
it raises. So a change is refused only for the state that it would leave, and never for one that it passes
through.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property

from .._errors import Error, blamed
from .._kernel import Chaining, Outlet, Rows, Spout
from .._query import work as _work
from .._query.execution import Explain
from .._rules.engine import Engine
from .._rules.program import Concluded, Program
from .._rules.triggers import Job
from .._schema.patterns import Mask, Role
from .._schema.relation import Relation, natural
from .._schema.state import FACTS, RuleTable, State
from .._storage.spill_file import Spilled
from .conclusions import as_facts, unwrapped
from .guard import ChainGuard
from .rederivation import given


class Deriver(Chaining):
    """The kernel's loop runs a job, and calls these methods for its rarer steps."""

    engine: Engine
    state: State
    PRICE_OF_A_FACT = _work.STORED_FACT
    is_lenient = False
    """If set, it refuses nothing."""
    tolerated: frozenset[int] = frozenset()
    """The rules that it does not refuse."""
    _is_reviewing = False

    @cached_property
    def guard(self) -> ChainGuard:
        return ChainGuard(self.engine, self.max_steps, self.input_facts)

    @cached_property
    def _aside(self) -> deque[tuple[Job, Rows | Spilled]]:
        return deque()

    def refuse(self, error: Error, rules: Iterable[int]) -> None:
        """Raise the error of a state that has no one meaning, unless an earlier release let that state in.

        Then the rules at fault are noted instead. Each change that retracts something tries them again.
        """
        at_fault = set(rules)
        if not self.is_lenient and self.tolerated.isdisjoint(at_fault):
            raise error from error.__cause__
        self.at_fault().include(Rows.of(1, [(rule,) for rule in at_fault]))
        self.state.header.tolerates = 1

    def at_fault(self) -> Relation:
        return self.state.rule_relation((RuleTable.TOLERATED,), (0,))

    def review(self) -> bool:
        """On a store that has settled, run one job that was put aside."""
        job, seeds = self._aside.popleft()
        self.has_failures = bool(self._aside)
        self._is_reviewing = True
        self.run(job, self.spill.fetch(seeds))
        self._is_reviewing = False
        return True

    def put_aside(self, job: Job, seeds: Rows) -> None:
        self._aside.append((job, self.spill.park(seeds)))
        self.has_failures = True

    def note_failure(self, failed: Rows, explain: Explain) -> None:
        self.running.on_failure = None
        if self._is_reviewing:
            self._refuse_match(explain())
        else:
            self.went_wrong = True

    def outlet_of(self, job: Job) -> Outlet:
        program, outlets = job.trigger.program, self.engine.router.outlets
        return outlets.get(program) or outlets.remember(program, self._outlet(program))

    def sifted(self, job: Job, conclusion: Concluded, rows: Rows) -> Iterator[Rows]:
        """The rows as facts, without those that cannot be facts or that a view holds back."""
        for facts in as_facts(job.trigger.program, conclusion, rows, self.running, self._refuse_match):
            yield self._let_through(job, conclusion.mask, facts)

    def offer(self, job: Job, matches: Rows) -> None:
        for view in self.views_of(job.trigger):
            view.matched(job, matches, are_ending=False)

    def seeds_in(self, job: Job, spool: Iterable[Rows]) -> Iterator[Rows]:
        for seeds in spool:
            yield self.still_stored(job, seeds) if self.facts_have_gone and job.length else seeds

    def still_stored(self, job: Job, seeds: Rows) -> Rows:
        table = job.seeds_table or self.state.relation(FACTS, job.length).first
        return table.semijoin(seeds, natural(job.length), (), (), True)

    def rederive(self, job: Job, seeds: Rows) -> int:
        trigger, matches = job.trigger, 0
        for output in given(self.engine, trigger, job.plan, seeds, self.spill):
            matches += len(output)
            if trigger.program.recurses and (meter := self.guard.meter(trigger.number)):
                meter.step(len(output))
            for facts in unwrapped(self.state, output) if trigger.program.unwraps else (output,):
                self.candidates.put(self._let_through(job, trigger.mask, facts))
        return matches

    def _outlet(self, program: Program) -> Outlet:
        patterns = self.engine.rules.patterns
        spouts, masks = [], 0
        for each in program.conclusions:
            may_overlap = bool(patterns.readers_by_accident(each.mask, len(each.mask)))
            columns = each.columns if len(program.conclusions) > 1 else None
            spouts.append(Spout(each, columns, needs_sifting=may_overlap or not program.concludes_plainly))
            masks += len(patterns.branches(Role.READS, len(each.mask)))
        sifted = sum(each.needs_sifting for each in spouts)
        price = _work.JOB + _work.UNWRAPPING * program.unwraps + _work.AGGREGATE * len(program.groupings)
        price += _work.CONDITION * (len(program.rule.conditions) + masks) + _work.SIFTING * sifted
        return Outlet(price, spouts, is_safe=program.shareable and not sifted)

    def _let_through(self, job: Job, conclusion: Mask, facts: Rows) -> Rows:
        for view in self.views_of(job.trigger):
            facts = view.sift(conclusion, facts)
        return facts

    def _refuse_match(self, error: Error) -> None:
        if self._is_reviewing:
            number = self.job.trigger.number
            self.refuse(blamed(error, self.engine.rules.label(number)), [number])
        else:
            self.went_wrong = True
