# Counting the steps of rules that may have no end: see `_forward/guard.py`.


cdef class Guarding:
    cdef WorkCounter counter
    cdef public long long steps, most_steps, most_work
    cdef public dict meters

    def __init__(self, WorkCounter state not None):
        self.counter = state
        self.meters = {}

    def meter(self, rule, conclusions=1):
        raise NotImplementedError

    def check_bounds(self):
        raise NotImplementedError


cdef class Metering:
    cdef Guarding guard
    cdef Queues candidates
    cdef size conclusions, facts
    cdef readonly long long steps

    def __init__(self, Guarding guard not None, size conclusions):
        self.guard, self.conclusions = guard, max(conclusions, 1)

    def __call__(self, values):
        self.weigh(values)

    def weigh(self, made):
        raise NotImplementedError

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
