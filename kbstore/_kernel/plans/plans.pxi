# The loop that drives batches through the operators of a plan, depth first, and the operators that work
# on tokens alone. Plans are made, and may be grown as they run, by subclasses in Python.


cdef class WorkCounter:
    cdef public long long work

    def new_spill(self):
        raise NotImplementedError

    def flush_if_full(self):
        raise NotImplementedError


@cython.final
@cython.freelist(8)
cdef class Run:
    cdef readonly WorkCounter state
    cdef object space
    cdef readonly tuple constants
    cdef public bint makes_totals, has_failed_rows, is_truncated
    cdef public object on_failure, on_values, notices
    cdef public dict on_groups
    cdef public size most_matches
    cdef dict kept

    def __init__(self, WorkCounter state not None, spill, tuple constants=(), bint makes_totals=False, on_failure=None):
        self.state, self.space, self.constants = state, spill, constants
        self.makes_totals, self.on_failure = makes_totals, on_failure

    @property
    def spill(self):
        if self.space is None:
            self.space = self.state.new_spill()
        return self.space

    def inner(self):
        cdef Run run = Run(self.state, self.spill, self.constants, self.makes_totals)
        run.on_groups = self.on_groups
        return run

    @property
    def scratch(self):
        if self.kept is None:
            self.kept = {}
        return self.kept


cdef class Operator:
    cdef public Plan next, for_failures

    cpdef object apply(self, Rows rows, Run run):
        raise NotImplementedError

    cpdef double fan_out(self, Rows rows, Run run, size most) except -1:
        raise NotImplementedError


cdef class Probe(Operator):
    """It looks each row's key up in a table."""

    cdef readonly Table table
    cdef readonly tuple key


cdef class Plan:
    cdef public Operator operator
    cdef bint takes_sorted
    cdef public list choices
    cdef public size large_batch

    def grow(self):
        raise NotImplementedError

    def choose_for_large(self, rows, run):
        return None

    cdef Operator choose(self, Rows rows, Run run):
        if self.operator is None and not self.choices:
            self.grow()
        if self.operator is not None:
            return self.operator
        if self.large_batch and rows.count >= self.large_batch:
            operator = self.choose_for_large(rows, run)
            if operator is not None:
                return operator
        return self.choices[0] if len(self.choices) == 1 else least_fan_out(self.choices, rows, run)


cpdef Operator least_fan_out(list choices, Rows rows, Run run):
    cdef Operator each, best = None
    cdef size most = thresholds.first_count
    cdef double least, count
    if not choices or rows is None or run is None:
        raise ValueError("there is nothing to choose from")
    while best is None:
        # Counting stops near the smallest count, so it costs no more than the join that wins.
        least = most
        for each in choices:
            count = each.fan_out(rows, run, most)
            if count < least:
                best, least = each, count
        most *= 8
    return best


@cython.final
@cython.freelist(8)
cdef class Execution:
    """It holds one batch for each join that is under way.

    Each large batch of keys in no order would sweep over all the pages of a large table. So if it `postpones`,
    such batches wait until their sources have ended, and are then sorted together.
    """

    cdef Run run
    cdef Plan node
    cdef Rows batch
    # Each source of batches that is under way, followed by the plan that its batches go on to.
    cdef list sources
    cdef bint postpones
    cdef dict postponed

    def __iter__(self):
        return self

    def __next__(self):
        cdef Rows rows = self.next_batch()
        if rows is None:
            raise StopIteration
        return rows

    cdef Rows next_batch(self):
        cdef Rows batch = self.batch
        cdef Plan node = self.node
        cdef Operator operator
        self.batch = None
        while True:
            while batch is not None and batch.count:
                if node is None:
                    self.run.state.work += batch.count
                    return batch
                operator = node.operator if node.operator is not None else node.choose(batch, self.run)
                if batch.count >= thresholds.many_rows and not node.takes_sorted and self.postpone(operator, batch):
                    break
                self.run.state.work += batch.count
                if operator.for_failures is not None and self.run.on_failure is not None:
                    for _ in execute(operator.for_failures, batch, self.run):
                        pass
                result, node = operator.apply(batch, self.run), operator.next
                if type(result) is Rows:
                    batch = <Rows>result
                    continue
                batch = (<Join>result).next_batch() if type(result) is Join else None
                if type(result) is not Join or not (<Join>result).is_done():
                    self.add_source(result, node)
            if not self.sources:
                if not self.postponed:
                    return None
                self.resume(next(iter(self.postponed)))
            PyErr_CheckSignals()
            source, node = self.sources[len(self.sources) - 2], self.sources[len(self.sources) - 1]
            batch = (<Join>source).next_batch() if type(source) is Join else next(source, None)
            if batch is None:
                self.sources.pop()
                self.sources.pop()

    cdef inline int add_source(self, batches, Plan node) except -1:
        if self.sources is None:
            self.sources = []
        self.sources.append(batches)
        self.sources.append(node)
        return 0

    cdef bint postpone(self, Operator operator, Rows batch) except -1:
        if not (self.postpones and self.sources and isinstance(operator, Probe)):
            return False
        cdef Table table = (<Probe>operator).table
        columns = tuple([each for each in (<Probe>operator).key if each >= 0])
        cdef Operands key = read_operands(columns, (), batch.width)
        table.prepare(batch.count)
        if not table.outgrows_cache() or in_order(batch, key.column, key.count):
            return False
        if self.postponed is None:
            self.postponed = {}
        if operator not in self.postponed:
            self.postponed[operator] = self.run.spill.new_sorter(columns, batch.width)
        # One sweep costs no more than so many rows, so there is no use in filling the disk with more.
        if self.postponed[operator].put(batch) > table.stored.base_count:
            self.resume(operator)
        return True

    cdef int resume(self, Operator operator) except -1:
        cdef Plan node = Plan()
        node.operator, node.takes_sorted = operator, True
        return self.add_source(iter(self.postponed.pop(operator)), node)


def read_few(batches, Lexicon lexicon not None, size most):
    cdef list taken = [], rows = []
    cdef size count = 0
    for batch in batches:
        taken.append(batch)
        count += len(batch)
        if count > most:
            return False, taken
    for batch in taken:
        rows += lexicon.terms(batch) if type(batch) is Rows else batch
    return True, rows


cpdef Execution execute(Plan start, Rows rows, Run run):
    if start is None or rows is None or run is None:
        raise TypeError("a plan, rows and a run are all needed")
    cdef Execution execution = Execution.__new__(Execution)
    execution.node, execution.batch, execution.run = start, rows, run
    return execution


@cython.final
cdef class Project(Operator):
    cdef tuple output
    cdef Operands picked
    cdef bint distinct

    def __init__(self, tuple output not None, bint distinct=False, Plan after=None):
        self.output, self.distinct, self.next = output, distinct, after

    cpdef object apply(self, Rows rows, Run run):
        self.picked = reread(self.picked, self.output, run.constants, rows.width)
        rows = projected(rows, self.picked)
        return sorted_distinct(rows) if self.distinct else rows


@cython.final
cdef class Select(Operator):
    cdef tuple pairs
    cdef bint equal

    def __init__(self, tuple pairs not None, bint equal, Plan after):
        self.pairs, self.equal, self.next = pairs, equal, after

    cpdef object apply(self, Rows rows, Run run):
        return rows.select(self.pairs, run.constants, self.equal)


@cython.final
cdef class Semijoin(Probe):
    cdef tuple pairs
    cdef bint wanted

    def __init__(self, Table table not None, tuple key not None, tuple pairs not None, bint wanted, Plan after):
        self.table, self.key, self.pairs, self.wanted, self.next = table, key, pairs, wanted, after

    cpdef object apply(self, Rows rows, Run run):
        return semijoin(self.table, rows, self.key, self.pairs, run.constants, self.wanted)


cdef class JoinOperator(Probe):
    cdef tuple pairs, output
    cdef Operands last_key, last_pairs, last_output
    cdef size most
    cdef bint distinct

    def __init__(
        self, Table table not None, tuple key not None, tuple pairs not None, tuple output not None, size most,
        bint distinct, Plan after,
    ):
        self.table, self.key, self.pairs, self.output = table, key, pairs, output
        self.most, self.distinct, self.next = most, distinct, after

    cpdef double fan_out(self, Rows rows, Run run, size most) except -1:
        return mean_matches(self.table, rows, self.key, run.constants, most)

    cpdef object apply(self, Rows rows, Run run):
        cdef size width = rows.width + self.table.row_width
        self.last_key = reread(self.last_key, self.key, run.constants, rows.width)
        self.last_pairs = reread(self.last_pairs, self.pairs, run.constants, width)
        self.last_output = reread(self.last_output, self.output, run.constants, width)
        cdef Join join = new_join(self.table, rows, self.last_key, self.last_pairs, self.last_output, self.most)
        join.distinct = self.distinct
        if run.most_matches:
            join.truncating = run
        return join
