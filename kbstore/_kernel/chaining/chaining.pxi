# The steps that every round of forward chaining takes, so that a round of one fact is cheap: store, route,
# run the jobs, count. Each class is the base of one in Python, which explains it and has the rarer steps.

cdef enum:
    # So often the loop runs some Python, which lets other threads have a turn.
    STEPS_BETWEEN_PAUSES = 64


cdef inline object cached(cache, key):
    cdef PyObject* found = PyDict_GetItemWithError(cache, key)
    return None if found == NULL else <object>found


cdef inline Run new_run(WorkCounter state, spill, tuple constants):
    cdef Run run = Run.__new__(Run)
    run.state, run.space, run.constants = state, spill, constants
    return run


cdef class Listener:
    cdef public tuple constants
    cdef public size large_batch
    cdef public bint is_negated, is_in_braces, is_nested, has_cutoff


cdef class Routing:
    cdef WorkCounter counter
    cdef object triggers
    cdef size few_rules

    def __init__(self, WorkCounter state not None, triggers, size few_rules):
        if not isinstance(triggers, dict):
            raise TypeError("the cache of triggers must be a dict")
        self.counter, self.triggers, self.few_rules = state, triggers, few_rules

    cpdef object route(self, list descents, Rows facts, spill, bint narrow=False):
        cdef list routed = []
        cdef Run run = new_run(self.counter, spill, ())
        cdef Execution hits
        cdef Rows rows
        cdef size held = 0
        spilled = None
        for plan in descents:
            hits = execute(plan, facts, run)
            while (rows := hits.next_batch()) is not None:
                if rows.width < 2:
                    raise ValueError("a hit ends in a rule and a slot")
                if rows.count > self.few_rules and not narrow and self._has_many_rules(rows):
                    routed += self._shared(rows)
                else:
                    self.by_trigger(rows, routed)
                held += rows.count * rows.width * 4
                if rows.count > thresholds.few_rows and held > spill.budget.queued or spilled is not None:
                    spilled = self._spill_work(routed, spilled)
        return routed if spilled is None else spilled

    cdef int by_trigger(self, Rows rows, list routed) except -1:
        cdef int[2] hit = [rows.width - 2, rows.width - 1]
        cdef size start = 0, stop
        rows = sorted_by(rows, hit, 2)
        while start < rows.count:
            stop = end_of_group(rows, start, hit, 2)
            key = row_tuple(rows.at(start) + hit[0], 2)
            trigger = cached(self.triggers, key)
            routed.append((self.trigger(*key) if trigger is None else trigger, rows.slice(start, stop)))
            start = stop
        return 0


cdef class Guarding:
    cdef WorkCounter counter
    cdef public long long steps, most_steps, most_work
    cdef public dict meters

    def __init__(self, WorkCounter state not None):
        self.counter, self.meters = state, {}


cdef class Metering:
    cdef Guarding guard
    cdef Queues candidates
    cdef size conclusions, facts
    cdef readonly long long steps

    def __init__(self, Guarding guard not None, size conclusions):
        self.guard, self.conclusions = guard, max(conclusions, 1)

    def __call__(self, values):
        self.weigh(values)

    def step(self, long long count):
        self.spend(count)

    cdef int spend(self, long long count) except -1:
        cdef Guarding guard = self.guard
        self.steps += count
        guard.steps += count
        if guard.steps > guard.most_steps or guard.counter.work > guard.most_work:
            guard.check_bounds()
        return 0

    cdef count_facts(self, size new):
        """The conclusions of one match are one step together."""
        new += self.facts
        self.facts = new % self.conclusions
        self.spend(new // self.conclusions)


cdef class Deriving:
    cdef WorkCounter counter
    cdef object spill, header, outlets
    cdef Guarding guard
    cdef readonly Queues candidates
    # The meters whose rules have candidates. These are kept apart, so that the new ones can be counted.
    cdef list metered
    cdef size large_join
    cdef public bint facts_have_gone, went_wrong
    cdef public object notices
    cdef readonly object job
    cdef readonly Run running

    def __init__(self, WorkCounter state not None, spill, Guarding guard not None, outlets, size large_join):
        if not isinstance(outlets, dict):
            raise TypeError("the cache of outlets must be a dict")
        self.counter, self.spill, self.guard, self.outlets, self.large_join = state, spill, guard, outlets, large_join
        self.header, self.candidates, self.metered = state.header, Queues(spill), []

    def __call__(self, failed, explain):
        self._on_failure(explain)

    def run(self, Task job not None, Rows seeds not None):
        cdef Queue queue = Queue.__new__(Queue)
        queue.few = seeds
        return self.run_queue(job, queue)

    cdef size run_queue(self, Task job, Queue queue) except -1:
        cdef size matches = 0
        cdef Rows seeds
        program = job.program
        outlet = cached(self.outlets, program)
        price, conclusions, is_safe = <tuple?>(self._outlet(program) if outlet is None else outlet)
        self.counter.work += price
        while (seeds := queue.take()) is not None:
            self.went_wrong = False
            if job.rederives:
                matches += self._rederive(job, seeds)
            else:
                # Seeds that may have to be put aside run a batch at a time.
                matches += self.derive(job, conclusions, seeds, queue if is_safe else None, matches)
            if self.went_wrong:
                self._put_aside(job, seeds)
        return matches

    cdef Metering meter_of(self, Task job):
        if not job.makes_values:
            return None
        meter = self.guard.meters.get(job.constants[0])
        return self.guard.meter(job.trigger.rule, len(job.program.conclusions)) if meter is None else meter

    cdef size derive(self, Task job, list conclusions, Rows seeds, Queue more, size earlier) except -1:
        cdef Run run = new_run(self.counter, self.spill, job.constants)
        cdef Metering meter = self.meter_of(job)
        cdef Rows output, facts
        cdef size matches = 0
        run.makes_totals, run.on_failure, self.job, self.running = True, self, job, run
        run.on_values, run.notices = meter, self.notices
        if self.facts_have_gone and job.length:
            seeds = self._still_stored(job, seeds)
        cdef Execution outputs = execute(job.plan, seeds, run)
        outputs.postpones = True
        if more is not None and more.spool is not None:
            outputs.add_source(self._seeds_in(job, more.spool), job.plan)
            more.spool = None
        while (output := outputs.next_batch()) is not None:
            matches += output.count
            if meter is not None:
                meter.spend(0)
            if job.offers:
                self._offer(job, output)
                continue
            for mask, columns, needs_sifting in conclusions:
                facts = output if columns is None else output.project(columns)
                if needs_sifting:
                    for facts in self._sifted(job, mask, facts):
                        self.conclude(facts, meter, earlier + matches)
                else:
                    self.conclude(facts, meter, earlier + matches)
        run.on_failure = self.running = None
        return matches

    cdef int conclude(self, Rows facts, Metering meter, size matches) except -1:
        if matches > self.large_join and matches > self.large_join + 2 * self.header.facts:
            # A join so much larger than the store mostly gives duplicates, so do not queue those.
            facts = self._absent(facts)
        if meter is None:
            self.candidates.put(facts)
        elif facts.count:
            if meter.candidates is None:
                meter.candidates = Queues(self.spill)
            if not meter.candidates.by_length:
                self.metered.append(meter)
            meter.candidates.put(facts)
        return 0


cdef class Chaining:
    cdef WorkCounter counter
    cdef Pages pages
    cdef Routing router
    cdef Deriving deriver
    cdef object header, inlets
    cdef size price_of_a_fact
    cdef readonly object spill, observer
    cdef readonly Agenda agenda
    cdef readonly Queues told, suspects

    def __init__(
        self, Routing router not None, inlets, Deriving deriver not None, size price_of_a_fact, observer
    ):
        if not isinstance(inlets, dict):
            raise TypeError("the cache of inlets must be a dict")
        self.router, self.inlets, self.deriver, self.observer = router, inlets, deriver, observer
        self.counter, self.spill, self.header = deriver.counter, deriver.spill, deriver.header
        self.pages, self.price_of_a_fact = self.counter.pages, price_of_a_fact
        self.agenda, self.told, self.suspects = Agenda(self.spill), Queues(self.spill), Queues(self.spill)

    def catch_up(self, until=None):
        cdef size steps = 0, room = self.spill.budget.unwritten
        while True:
            if self.has_candidates():
                self.add_candidates()
                if until is not None and until():
                    return True
            elif self.suspects.by_length:
                self._remove(self.suspects.take())
            elif self.agenda.levels:
                for job, seeds in self.agenda.take().items():
                    self.run_job(job, seeds)
            else:
                return False
            steps += 1
            if self.pages.held > room or steps % STEPS_BETWEEN_PAUSES == 0:
                self.counter.flush_if_full()

    cdef inline bint has_candidates(self) noexcept:
        return len(self.told.by_length) or len(self.deriver.candidates.by_length) or len(self.deriver.metered)

    cdef size add_candidates(self) except -1:
        """Store one batch of candidates, and count those that were new."""
        if self.told.by_length:
            return self.add(self.told.take(), 0)
        cdef u32 stamp = self.header.last_stamp
        # Facts that all have the last stamp spare none of each other, which is slower but still right.
        stamp += stamp < LAST_TOKEN
        self.header.last_stamp = stamp
        if self.deriver.candidates.by_length:
            return self.add(self.deriver.candidates.take(), stamp)
        cdef Metering meter = self.deriver.metered[0]
        cdef Rows facts = meter.candidates.take()
        if not meter.candidates.by_length:
            del self.deriver.metered[0]
        cdef size new = self.add(facts, stamp)
        meter.count_facts(new)
        return new

    cdef size add(self, Rows facts, u32 stamp) except -1:
        cdef Table table
        cdef list tables
        cdef bint ends_matches = False
        cdef Listener trigger
        inlet = cached(self.inlets, facts.width)
        tables, followers, sample, descents = <tuple?>(self.router.inlet(facts.width) if inlet is None else inlet)
        table = tables[0]
        facts = table.filter_by_presence(sorted_distinct(facts), False)
        if not facts.count:
            return 0
        routed = self.router.route(descents, facts, self.spill)
        for trigger, rows in routed:
            if trigger.is_negated or trigger.is_nested:
                ends_matches = True
            elif (<Rows?>rows).count >= trigger.large_batch:
                self._run_whole_if_first(trigger)
        if ends_matches:
            self._end_matches(facts, routed, True)
        for table in tables:
            table.add(facts, stamp)
        for follower in <list?>followers:
            follower.change(facts, True)
        (<Table?>sample).enqueue(True, sample_of(facts))
        self.header.facts += facts.count
        self.counter.work += self.price_of_a_fact * facts.count
        if facts.width not in <tuple?>self.header.lengths:
            self.header.lengths += (facts.width,)
        if self.observer is not None:
            self.observer.added(facts)
        self.begin(routed, False)
        return facts.count

    def begin_matches(self, routed, bint negated):
        self.begin(routed, negated)

    cdef int begin(self, routed, bint negated) except -1:
        cdef bint in_braces = False
        cdef Listener trigger
        for trigger, rows in routed:
            if trigger.is_nested:
                in_braces |= trigger.is_in_braces
            elif trigger.is_negated == negated:
                if self.fill(trigger, rows, True, True):
                    continue
                if trigger.is_in_braces:
                    in_braces = True
                elif not self.agenda.whole or trigger.number not in self.agenda.whole:
                    if trigger.has_cutoff:
                        rows = self._begin_past_twins(trigger, rows)
                    if (<Rows?>rows).count:
                        self.agenda.put(trigger.derivation, rows)
        if in_braces:
            self.upkeep.revise(routed, negated, True)
        return 0

    def specialise(self, Listener trigger not None, Rows seeds not None, bint adding):
        self.fill(trigger, seeds, adding, False)

    cdef bint fill(self, Listener trigger, Rows seeds, bint adding, bint derives) except -1:
        """Returns whether it has queued all the seeds' matches too, which it may if it `derives`."""
        cdef bint has_derived = False
        cdef Task job
        cdef Run run
        cdef Rows rows
        cdef Table table
        cdef Execution found
        for fill in <list?>trigger.fills:
            matches, plan, table, is_stage, job = <tuple?>fill
            run = new_run(self.counter, self.spill, trigger.constants)
            job = job if derives else None
            if job is not None:
                run.on_values, run.notices = self.deriver.meter_of(job), self.deriver.notices
            found = execute(plan, seeds, run)
            while (rows := found.next_batch()) is not None:
                if table is None:
                    rows = matches.relation.change(rows, adding)
                else:
                    table.enqueue(adding, rows)
                if job is not None:
                    self.agenda.put(job, rows)
                if is_stage:
                    self.header.specialised += rows.count if adding else -rows.count
                    if adding and self.observer is not None:
                        self.observer.specialised(matches, rows)
                if rows.count > thresholds.few_rows:
                    self.counter.flush_if_full()
            if run.has_failed_rows:
                self._keep_failures(trigger, matches, seeds, adding)
            elif job is not None:
                has_derived = True
        return has_derived

    cdef int run_job(self, Task job, Queue seeds) except -1:
        cdef size matches, new = 0
        if job.plan is None:
            job.perform()
            return 0
        if self.agenda.whole and job.is_whole:
            self.agenda.whole.discard(job.trigger.number)
        if self.observer is None or not self.observer.profiling or job.trigger.rule is None:
            self.deriver.run_queue(job, seeds)
            return 0
        started = perf_counter()
        matches = self.deriver.run_queue(job, seeds)
        while self.has_candidates():
            new += self.add_candidates()
        self.observer.ran(job.trigger.rule, started, matches, new)
        return 0
