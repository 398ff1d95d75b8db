# What the chainer's loop needs of a view (see `_forward/view.py`), and the one view that nearly every change has.


@cython.final
@cython.freelist(8)
cdef class FactBatch:
    cdef readonly Rows facts
    cdef readonly object routed
    cdef readonly bint are_coming

    def __init__(self, Rows facts not None, routed, bint are_coming):
        self.facts = facts
        self.routed = routed
        self.are_coming = are_coming


cdef class Viewing:
    cdef Chaining host

    def __init__(self, Chaining chainer not None):
        self.host = chainer

    @property
    def chainer(self):
        return self.host

    cpdef before(self, FactBatch batch):
        pass

    cpdef after(self, FactBatch batch):
        pass

    cpdef prepare(self, Listener trigger, Run run, bint is_ending):
        pass

    cpdef bint when_settled(self, bint is_final) except -1:
        return False


@cython.final
cdef class Fill:
    cdef readonly object matches
    cdef readonly Plan plan
    cdef readonly Table table
    cdef readonly bint is_stage
    cdef readonly Task job

    def __init__(self, matches, Plan plan not None, Table table, bint is_stage, Task job):
        self.matches = matches
        self.plan = plan
        self.table = table
        self.is_stage = is_stage
        self.job = job


cdef class Filling(Viewing):
    cpdef before(self, FactBatch batch):
        if not batch.are_coming:
            for trigger, seeds in batch.routed:
                self.fill_rows(trigger, seeds, False)

    cpdef after(self, FactBatch batch):
        if batch.are_coming:
            for trigger, seeds in batch.routed:
                self.fill_rows(trigger, seeds, True)

    def change_rows(self, matches, rows, adding):
        raise NotImplementedError

    def keep_failures(self, trigger, matches, seeds, adding):
        raise NotImplementedError

    def fill(self, Listener trigger, Rows seeds, bint adding):
        self.fill_rows(trigger, seeds, adding)

    cdef int fill_rows(self, Listener trigger, Rows seeds, bint adding) except -1:
        cdef Chaining chainer = self.host
        cdef Fill fill
        cdef Task job
        cdef Run run
        cdef Rows rows
        cdef Execution found
        if chainer is None or trigger is None or seeds is None:
            raise TypeError("a chainer, a trigger and rows are needed")
        for fill in <list?>trigger.fills:
            run = new_run(chainer.counter, chainer.spill, trigger.constants)
            job = fill.job if adding else None
            if job is not None:
                run.on_values = chainer.meter_of(job)
                run.notices = chainer.notices
            found = execute(fill.plan, seeds, run)
            while (rows := found.next_batch()) is not None:
                if fill.table is None:
                    rows = self.change_rows(fill.matches, rows, adding)
                else:
                    fill.table.enqueue(adding, rows)
                if job is not None:
                    chainer.agenda.put(job, rows)
                if fill.is_stage:
                    chainer.header["specialised"] += rows.count if adding else -rows.count
                    if adding and chainer.observer is not None:
                        chainer.observer.specialised(fill.matches, rows)
                if rows.count > thresholds.few_rows:
                    chainer.counter.flush_if_full()
            if run.has_failed_rows:
                self.keep_failures(trigger, fill.matches, seeds, adding)
                if job is not None:
                    chainer.begin(trigger, seeds)
        return 0
