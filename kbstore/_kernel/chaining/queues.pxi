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
    cdef public Listener trigger
    cdef public Outlet outlet
    cdef public long long turn
    cdef public size length
    cdef public bint is_whole, makes_values, rederives


@cython.final
cdef class Agenda:
    cdef object spill
    # The turns that have work, the last first. Each has the queues of its jobs, or else a function to call.
    cdef list turns, work
    cdef readonly set whole

    def __cinit__(self, spill):
        self.spill = spill
        self.turns = []
        self.work = []
        self.whole = set()

    def __bool__(self):
        return len(self.turns) > 0

    cpdef put(self, Task job, Rows seeds):
        if job is None or seeds is None:
            raise TypeError("a job and rows are needed")
        cdef size at = self.place_of(job.turn)
        if self.work[at] is None:
            self.work[at] = {}
        queue_of(<dict?>self.work[at], job).put(seeds, self.spill, False)

    def call_at(self, long long turn, function):
        self.work[self.place_of(turn)] = function

    cdef int clear(self) except -1:
        if self.turns:
            self.turns = []
            self.work = []
        return 0

    cdef size place_of(self, long long turn) except -1:
        cdef size low = 0, high = len(self.turns), middle
        while low < high:
            middle = (low + high) // 2
            if <long long>self.turns[middle] > turn:
                low = middle + 1
            else:
                high = middle
        if low == len(self.turns) or <long long>self.turns[low] != turn:
            self.turns.insert(low, turn)
            self.work.insert(low, None)
        return low

    cdef inline long long next_turn(self) except? -1:
        return self.turns[len(self.turns) - 1]

    cdef object take(self):
        self.turns.pop()
        return self.work.pop()


@cython.final
cdef class Suspects:
    """Facts that may have lost their last derivation, by the level of the rule that gave them."""

    cdef object spill
    cdef dict by_level
    cdef list levels
    cdef readonly long long count

    def __cinit__(self, spill):
        self.spill = spill

    def __bool__(self):
        return self.has_any()

    def put(self, Rows facts not None, long long level):
        if not facts.count:
            return
        if self.by_level is None:
            self.by_level = {}
            self.levels = []
        if level not in self.by_level:
            self.by_level[level] = Queues(self.spill)
            heappush(self.levels, level)
        (<Queues>self.by_level[level]).put(facts)
        self.count += facts.count

    cdef inline bint has_any(self) noexcept:
        return self.levels is not None and len(self.levels) > 0

    cdef Rows take_up_to(self, long long level):
        if not self.has_any() or self.levels[0] > level:
            return None
        cdef Queues queues = self.by_level[self.levels[0]]
        cdef Rows facts = queues.take()
        if not queues.by_length:
            del self.by_level[heappop(self.levels)]
        return facts
