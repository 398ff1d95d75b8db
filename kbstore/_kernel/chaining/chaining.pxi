# The steps that every round of forward chaining takes, so that a round of one fact is cheap: store, route and
# run the jobs. `_forward/chainer.py` explains them, and has the rarer steps.

cdef enum:
    # So often the loop runs some Python, which lets other threads have a turn.
    STEPS_BETWEEN_PAUSES = 64
    # The agenda's turns within a level: see `Turn` in `_rules/triggers.py`.
    TURNS = 6
    TURN_AFTER_SUSPECTS = 3

TURNS_IN_A_LEVEL = TURNS


cdef class Chaining:
    cdef WorkCounter counter
    cdef Pages pages
    cdef Routing router
    # The attributes of the store's header, which are quicker to reach so.
    cdef dict header
    cdef Guarding known_guard
    cdef size price_of_a_fact
    cdef readonly object engine, state, max_steps, spill, observer, notices
    cdef public long long input_facts, added, removed
    cdef readonly Agenda agenda
    cdef readonly Queues told, candidates
    cdef readonly Suspects suspects
    # The meters whose rules have candidates. These are kept apart, so that the new ones can be counted.
    cdef list metered
    cdef readonly tuple view_kinds
    # One for each kind, or None until it is needed.
    cdef list views
    cdef readonly long long batches
    cdef long long derived_ahead
    cdef readonly bint is_profiled, facts_have_gone
    cdef public bint went_wrong, has_failures
    cdef readonly Task job
    cdef readonly Run running

    def __init__(self, engine, tuple view_kinds not None, max_steps, observer=None, notices=None):
        self.engine = engine
        self.max_steps = max_steps
        self.router = <Routing?>engine.router
        self.counter = self.state = self.router.counter
        self.pages = self.counter.pages
        self.header = vars(self.counter.header)
        self.spill = self.counter.new_spill()
        self.price_of_a_fact = self.PRICE_OF_A_FACT
        self.observer = observer
        self.is_profiled = observer is not None and observer.profiling
        self.notices = notices
        self.agenda = Agenda.__new__(Agenda, self.spill)
        self.told = Queues.__new__(Queues, self.spill)
        self.candidates = Queues.__new__(Queues, self.spill)
        self.suspects = Suspects.__new__(Suspects, self.spill)
        self.metered = []
        self.view_kinds = view_kinds
        self.views = [None] * len(view_kinds)

    # What the subclass must define.

    PRICE_OF_A_FACT = 0

    @property
    def guard(self):
        raise NotImplementedError

    def follows(self, kind, trigger):
        raise NotImplementedError

    def follows_length(self, kind, length):
        raise NotImplementedError

    def outlet_of(self, job):
        raise NotImplementedError

    def unfounded(self, suspects):
        raise NotImplementedError

    def end_matches(self, trigger, seeds):
        raise NotImplementedError

    def run_whole_if_first(self, trigger):
        raise NotImplementedError

    def still_stored(self, job, seeds):
        raise NotImplementedError

    def seeds_in(self, job, spool):
        raise NotImplementedError

    def rederive(self, job, seeds):
        raise NotImplementedError

    def sifted(self, job, conclusion, rows):
        raise NotImplementedError

    def offer(self, job, matches):
        raise NotImplementedError

    def note_failure(self, failed, explain):
        raise NotImplementedError

    def put_aside(self, job, seeds):
        raise NotImplementedError

    def review(self):
        raise NotImplementedError

    # Views.

    def view(self, kind):
        return self.view_at(self.view_kinds.index(kind))

    def views_of(self, Listener trigger not None):
        return self.views_in(self.following(trigger))

    def views_of_length(self, size length):
        return self.views_in(self.following_length(self.router.inlet_for(length), length))

    cdef list views_in(self, int chosen):
        return [self.view_at(at) for at in range(len(self.views)) if chosen >> at & 1]

    cdef Viewing view_at(self, size at):
        if self.views[at] is None:
            self.views[at] = <Viewing?>self.view_kinds[at](self)
        return <Viewing>self.views[at]

    cdef inline int following(self, Listener trigger) except -1:
        if trigger.views == UNKNOWN_VIEWS:
            trigger.views = sum([self.follows(kind, trigger) << at for at, kind in enumerate(self.view_kinds)])
        return trigger.views

    cdef inline int following_length(self, Inlet inlet, size length) except -1:
        if inlet.views == UNKNOWN_VIEWS:
            inlet.views = sum([self.follows_length(kind, length) << at for at, kind in enumerate(self.view_kinds)])
        return inlet.views

    def run_for(self, Listener trigger not None, bint is_ending):
        return self.prepared_run(trigger, is_ending)

    cdef Run prepared_run(self, Listener trigger, bint is_ending):
        cdef Run run = new_run(self.counter, self.spill, trigger.constants)
        cdef int chosen = self.following(trigger)
        cdef size at
        run.makes_totals = not is_ending
        run.notices = None if is_ending else self.notices
        for at in range(len(self.views)):
            if chosen >> at & 1:
                self.view_at(at).prepare(trigger, run, is_ending)
        return run

    # The loop.

    def run_to_fixpoint(self, until=None):
        try:
            while not self.catch_up(until):
                if not (self.tell_views(False) or self.has_failures and self.review() or self.tell_views(True)):
                    return
                self.counter.flush_if_full()
        finally:
            # The views refer to the chainer, so their spill files would otherwise wait for the collector.
            self.views = [None] * len(self.views)
            self.agenda.clear()
            self.running = None

    cdef bint tell_views(self, bint is_final) except -1:
        for view in self.views:
            if view is not None and (<Viewing>view).when_settled(is_final):
                return True
        return False

    cdef bint catch_up(self, until) except -1:
        cdef size steps = 0, room = self.spill.budget.unwritten
        while True:
            if self.has_candidates():
                self.add_candidates()
                if until is not None and until():
                    return True
            elif self.suspects.has_any() and self.suspects_are_due():
                self.clear_suspects(self.suspects.levels[0])
            elif self.agenda.turns:
                work = self.agenda.take()
                if type(work) is dict:
                    self.run_jobs(<dict>work)
                else:
                    work()
            else:
                return False
            steps += 1
            if self.pages.held > room or steps % STEPS_BETWEEN_PAUSES == 0:
                self.counter.flush_if_full()

    cdef bint suspects_are_due(self) except -1:
        """Plain jobs of their level go first, since they may give the suspects new derivations.

        What they derive from the suspects themselves is wasted. So they get only so much of a start, and none
        if much of the store is in doubt.
        """
        if not self.agenda.turns:
            return True
        cdef long long turn = self.agenda.next_turn() - <long long>self.suspects.levels[0] * TURNS
        if not 0 <= turn < TURN_AFTER_SUSPECTS:
            return turn > 0
        cdef long long most = <long long>self.header["facts"] // 8 + thresholds.head_start**2
        cdef long long start = min(thresholds.head_start * (self.suspects.count + thresholds.head_start), most)
        return self.derived_ahead > start or 2 * self.suspects.count > most

    cpdef clear_suspects(self, long long level):
        cdef Rows facts
        while (facts := self.suspects.take_up_to(level)) is not None:
            self.remove(<Rows?>self.unfounded(facts))
            self.counter.flush_if_full()

    cpdef remove(self, Rows facts):
        if facts is None:
            raise TypeError("rows are needed")
        if facts.count:
            self.facts_have_gone = True
            self.change_facts(facts, False, 0)

    cdef inline bint has_candidates(self) noexcept:
        return len(self.told.by_length) or len(self.candidates.by_length) or len(self.metered)

    cdef size add_candidates(self) except -1:
        """Store one batch of candidates, and count those that were new."""
        if self.told.by_length:
            return self.add(self.told.take(), False)
        if self.candidates.by_length:
            return self.add(self.candidates.take(), True)
        cdef Metering meter = self.metered[0]
        cdef Rows facts = meter.candidates.take()
        if not meter.candidates.by_length:
            del self.metered[0]
        cdef size new = self.add(facts, True)
        meter.count_facts(new)
        return new

    cdef size add(self, Rows facts, bint are_derived) except -1:
        cdef Table table = self.router.inlet_for(facts.width).tables[0]
        cdef u32 stamp = 0
        facts = table.filter_by_presence(sorted_distinct(facts), False)
        if not facts.count:
            return 0
        if are_derived:
            stamp = next_stamp(self.header["last_stamp"])
            self.header["last_stamp"] = stamp
            self.derived_ahead += facts.count if self.suspects.has_any() else 0
        self.change_facts(facts, True, stamp)
        return facts.count

    cdef int change_facts(self, Rows facts, bint are_coming, u32 stamp) except -1:
        cdef Inlet inlet = self.router.inlet_for(facts.width)
        cdef FactBatch batch = FactBatch.__new__(FactBatch)
        cdef Table table
        batch.facts = facts
        batch.are_coming = are_coming
        batch.routed = self.router.route(inlet.descents, facts, self.spill, self.is_profiled)
        cdef int chosen = self.announce(batch, self.following_length(inlet, facts.width))
        if are_coming:
            for table in inlet.tables:
                table.add(facts, stamp)
            inlet.sample.enqueue(True, sample_of(facts))
            if facts.width not in <tuple?>self.header["lengths"]:
                self.header["lengths"] += (facts.width,)
            if self.observer is not None:
                self.observer.added(facts)
        else:
            for table in inlet.tables:
                table.remove(facts)
            inlet.sample.enqueue(False, sample_of(facts))
        self.header["facts"] += facts.count if are_coming else -facts.count
        self.counter.work += self.price_of_a_fact * facts.count
        return self.follow_up(batch, chosen)

    def replace_hidden(self, Listener trigger not None, Rows keys not None, replace):
        cdef int chosen = self.announce(FactBatch(keys, [(trigger, keys)], False), 0)
        replace()
        self.follow_up(FactBatch(keys, [(trigger, keys)], True), chosen)

    cdef int announce(self, FactBatch batch, int chosen) except -1:
        """End the matches that the batch will end. Returns the views that follow it, with those `chosen`."""
        cdef Listener trigger
        cdef size at
        for trigger, seeds in batch.routed:
            chosen |= self.following(trigger)
            if trigger.is_negated == batch.are_coming:
                if trigger.ends_directly:
                    self.end_matches(trigger, seeds)
            elif (<Rows?>seeds).count >= trigger.large_batch:
                self.run_whole_if_first(trigger)
        for at in reversed(range(len(self.views))):
            if chosen >> at & 1:
                self.view_at(at).before(batch)
        return chosen

    cdef int follow_up(self, FactBatch batch, int chosen) except -1:
        cdef Listener trigger
        cdef size at
        self.batches += 1
        for at in range(len(self.views)):
            if chosen >> at & 1:
                self.view_at(at).after(batch)
        for trigger, seeds in batch.routed:
            if trigger.is_negated != batch.are_coming and trigger.begins_directly:
                self.begin(trigger, <Rows?>seeds)
        return 0

    def begin_matches(self, Listener trigger not None, Rows seeds not None):
        self.begin(trigger, seeds)

    cdef int begin(self, Listener trigger, Rows seeds) except -1:
        if seeds.count and not (self.agenda.whole and trigger.number in self.agenda.whole):
            self.agenda.put(trigger.derivation if trigger.kept_derivation is None else trigger.kept_derivation, seeds)
        return 0

    # Jobs.

    cdef int run_jobs(self, dict queues) except -1:
        """Each is let go once it has run, since a long rule's plans grow large."""
        cdef list jobs = list(queues)
        cdef size at
        for at in range(len(jobs)):
            self.run_job(jobs[at], queues.pop(jobs[at]))
            jobs[at] = None
        return 0

    cdef int run_job(self, Task job, Queue seeds) except -1:
        cdef size matches, new = 0
        if self.agenda.whole and job.is_whole:
            self.agenda.whole.discard(job.trigger.number)
        if not (self.is_profiled and job.trigger.number):
            self.run_queue(job, seeds)
            return 0
        started = perf_counter()
        matches = self.run_queue(job, seeds)
        while self.has_candidates():
            new += self.add_candidates()
        self.observer.ran(job.trigger.number, started, matches, new)
        return 0

    def run(self, Task job not None, Rows seeds not None):
        cdef Queue queue = Queue.__new__(Queue)
        queue.few = seeds
        return self.run_queue(job, queue)

    cdef size run_queue(self, Task job, Queue queue) except -1:
        cdef size matches = 0
        cdef Rows seeds
        if job.outlet is None:
            job.outlet = <Outlet?>self.outlet_of(job)
        self.counter.work += job.outlet.price
        self.job = job
        while (seeds := queue.take()) is not None:
            self.went_wrong = False
            if job.rederives:
                matches += self.rederive(job, seeds)
            else:
                # Seeds that may have to be put aside run a batch at a time.
                matches += self.derive(job, seeds, queue if job.outlet.is_safe else None, matches)
            if self.went_wrong:
                self.put_aside(job, seeds)
        return matches

    cdef Metering meter_of(self, Task job):
        if not job.makes_values:
            return None
        if self.known_guard is None:
            self.known_guard = <Guarding?>self.guard
        cdef Guarding guard = self.known_guard
        meter = guard.meters.get(job.trigger.number)
        if meter is None:
            return guard.meter(job.trigger.number, len((<Outlet?>self.outlet_of(job)).spouts))
        return meter

    cdef size derive(self, Task job, Rows seeds, Queue more, size earlier) except -1:
        cdef Run run = self.prepared_run(job.trigger, False)
        cdef Metering meter = self.meter_of(job)
        cdef Rows output, facts
        cdef Spout spout
        cdef size matches = 0
        run.on_failure = self
        run.on_values = meter
        self.running = run
        if self.facts_have_gone and job.length:
            seeds = self.still_stored(job, seeds)
        cdef Execution outputs = execute(job.plan, seeds, run)
        outputs.postpones = True
        if more is not None and more.spool is not None:
            outputs.add_source(self.seeds_in(job, more.spool), job.plan)
            more.spool = None
        while (output := outputs.next_batch()) is not None:
            matches += output.count
            if meter is not None:
                meter.spend(0)
            if not job.outlet.spouts:
                self.offer(job, output)
            for spout in job.outlet.spouts:
                facts = output if spout.columns is None else output.project(spout.columns)
                if spout.needs_sifting:
                    for facts in self.sifted(job, spout.conclusion, facts):
                        self.conclude(facts, meter, earlier + matches)
                else:
                    self.conclude(facts, meter, earlier + matches)
        run.on_failure = self.running = None
        return matches

    def __call__(self, failed, explain):
        self.note_failure(failed, explain)

    cdef int conclude(self, Rows facts, Metering meter, size matches) except -1:
        cdef Table table
        if matches > thresholds.large_join and matches > thresholds.large_join + 2 * self.header["facts"]:
            # A join so much larger than the store mostly gives duplicates, so do not queue those.
            table = self.router.inlet_for(facts.width).tables[0]
            facts = table.filter_by_presence(sorted_distinct(facts), False)
        if meter is None:
            self.candidates.put(facts)
        elif facts.count:
            if meter.candidates is None:
                meter.candidates = Queues(self.spill)
            if not meter.candidates.by_length:
                self.metered.append(meter)
            meter.candidates.put(facts)
        return 0


cdef inline u32 next_stamp(u32 last) noexcept:
    """The gaps leave room for detours. They narrow as the stamps run out, and then all facts tie at the last."""
    cdef u32 gap = thresholds.stamp_gap if last < 1 << 28 else 16 if last < 1U << 31 else 2
    return last + gap if last < LAST_TOKEN - gap else LAST_TOKEN
