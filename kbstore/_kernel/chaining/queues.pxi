# The chainer's queues. A few rows wait here; more go to a spool, which keeps to the memory budget.


@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class Queue:
    cdef Rows few
    cdef object spool

    cdef int put(self, Rows rows, spill, bint sorting) except -1:
        if self.spool is None:
            if rows.count + (0 if self.few is None else self.few.count) <= thresholds.few_rows:
                self.few = rows if self.few is None else Rows.concat([self.few, rows])
                return 0
            self.spool = spill.new_spool(sorting)
            if self.few is not None:
                self.spool.put(self.few)
                self.few = None
        self.spool.put(rows)
        return 0

    cdef Rows take(self):
        """None once it is empty."""
        cdef Rows rows = self.few
        self.few = None
        if self.spool is not None:
            rows = self.spool.take()
            if not self.spool:
                self.spool = None
        return rows


@cython.final
@cython.freelist(8)
cdef class Queues:
    cdef object spill
    cdef dict by_length

    def __cinit__(self, spill):
        self.spill, self.by_length = spill, {}

    def __bool__(self):
        return len(self.by_length) > 0

    cpdef put(self, Rows facts):
        if facts is None:
            raise TypeError("rows are needed")
        if facts.count:
            queue_of(self.by_length, facts.width).put(facts, self.spill, True)

    cpdef Rows take(self):
        cdef Queue queue
        length, queue = self.by_length.popitem()
        cdef Rows facts = queue.take()
        if queue.spool is not None:
            self.by_length[length] = queue
        return facts


cdef inline Queue queue_of(dict queues, key):
    cdef Queue queue = queues.get(key)
    if queue is None:
        queue = queues[key] = Queue.__new__(Queue)
    return queue


cdef class Task:
    cdef public Plan plan
    cdef public tuple constants
    cdef public object program
    cdef public long long level
    cdef public size length
    cdef public bint is_whole, makes_values, rederives, offers


@cython.final
cdef class Agenda:
    cdef object spill
    # The levels that have jobs, highest first, and for each the queues of its jobs.
    cdef list levels, jobs
    cdef readonly set whole

    def __cinit__(self, spill):
        self.spill, self.levels, self.jobs, self.whole = spill, [], [], set()

    def __bool__(self):
        return len(self.levels) > 0

    cpdef put(self, Task job, Rows seeds):
        if job is None or seeds is None:
            raise TypeError("a job and rows are needed")
        level = job.level
        cdef size low = 0, high = len(self.levels), middle
        while low < high:
            middle = (low + high) // 2
            if self.levels[middle] > level:
                low = middle + 1
            else:
                high = middle
        if low == len(self.levels) or self.levels[low] != level:
            self.levels.insert(low, level)
            self.jobs.insert(low, {})
        queue_of(self.jobs[low], job).put(seeds, self.spill, False)

    cdef dict take(self):
        """All the jobs of the lowest level."""
        self.levels.pop()
        return self.jobs.pop()
