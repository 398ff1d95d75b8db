# The join of a batch with a sorted index. Each row gives bounds, and meets the index's rows between them.
#
# The bounds only narrow the search. The comparisons that they come from still run afterwards, so a bound may
# let too much through: where keys tie, and where it fails to be worked out.

cdef object FAILED = object()


@cython.final
cdef class Side:
    cdef Lexicon lexicon
    cdef Formula formula
    cdef tuple operands
    cdef Operands last
    cdef Rows inputs

    def __init__(self, Lexicon lexicon not None, Formula formula not None, tuple operands not None):
        if formula.inputs > len(operands):
            raise ValueError("the formula has more inputs than there are operands")
        self.lexicon, self.formula, self.operands = lexicon, formula, operands
        self.inputs = new_rows(len(operands), 1)

    cdef object value_in(self, const u32* row, size width, Run run):
        """As `ranked` gives it; or NO_VALUE, or FAILED."""
        cdef double number = 0
        self.last = reread(self.last, self.operands, run.constants, width)
        self.last.gather(self.inputs.cells, row)
        try:
            value = self.formula.work_out(self.inputs.cells, self.lexicon, run.state, &number)
        except CALCULATION_FAILURES:
            return FAILED
        return number if value is None else value if value is NO_VALUE else ranked(value)


@cython.final
cdef class RangeOperator(Operator):
    cdef Table table
    cdef tuple fixed, words, key, pairs, output
    cdef list lows, highs
    cdef size most
    cdef bint descending, distinct

    def __init__(
        self, Table table not None, tuple fixed not None, tuple words not None, tuple key not None, list lows not None,
        list highs not None, bint descending, tuple pairs not None, tuple output not None, size most, bint distinct,
        Plan after,
    ):
        if len(key) + KEY_COLUMNS >= table.width or len(fixed) != len(words):
            raise ValueError("the operands do not fit the index")
        self.table, self.fixed, self.words, self.key, self.descending = table, fixed, words, key, descending
        self.lows, self.highs = (highs, lows) if descending else (lows, highs)
        self.pairs, self.output, self.most, self.distinct, self.next = pairs, output, max(most, 1), distinct, after

    cpdef bint serves(self, Run run) except -1:
        return tuple([(<object>run.constants)[~operand] for operand in self.fixed]) == self.words

    cpdef object apply(self, Rows rows, Run run):
        return self.scan(rows, run, thresholds.first_fetch * 4 + thresholds.first_matches * rows.count, None)

    cpdef RangeJoin scan(self, Rows rows, Run run, size first, tuple start):
        cdef RangeJoin join = RangeJoin.__new__(RangeJoin)
        cdef size width = rows.width + self.table.width
        join.operator, join.left, join.run, join.limit = self, rows, run, max(min(first, self.most), 1)
        join.key = read_key(self.table, rows, self.key, run.constants)
        join.pairs = read_operands(self.pairs, run.constants, width)
        join.output = read_operands(self.output, run.constants, width)
        join.start = Rows.of(KEY_COLUMNS, [start or (0,) * KEY_COLUMNS])
        join.resume, join.matches = new_rows(self.table.width, 1), new_rows(self.table.width, 0)
        join.last = new_rows(self.table.width, 1)
        join.additions, join.removals = self.table.additions, self.table.removals
        return join

    cpdef double fan_out(self, Rows rows, Run run, size most) except -1:
        if not self.serves(run):
            return INFINITY
        cdef RangeJoin join = self.scan(rows, run, 1, None)
        cdef size samples = sample_size(rows), i, total = 0
        for i in range(samples):
            join.begin(sampled(rows, i))
            while join.more and total < most * samples:
                total += join.fetch(min(most * samples - total, 4096))
        return total / <double>max(samples, 1)


@cython.final
cdef class RangeJoin:
    cdef RangeOperator operator
    cdef Run run
    # `last` has the row's key, and then its upper bound.
    cdef Rows left, start, resume, matches, last
    cdef Operands key, pairs, output
    cdef size row, limit, step
    cdef bint more
    cdef u64 additions, removals

    def __iter__(self):
        return self

    def __next__(self):
        cdef Table table = self.operator.table
        cdef Rows out = new_rows(self.output.count, 0)
        cdef size m, c
        cdef const u32* left
        cdef u32* to
        if table.additions != self.additions or table.removals != self.removals:
            raise RuntimeError("a table was changed while a join was reading it")
        table.prepare(0)
        while out.count < self.limit and (self.more or self.row < self.left.count):
            if not self.more:
                self.begin(self.left.at(self.row))
                self.row += 1
                self.step = self.limit if self.left.count == 1 else thresholds.first_matches
                continue
            self.fetch(min(self.step, self.limit - out.count, 4096))
            self.step = min(4 * self.step, 4096)
            left = self.left.at(self.row - 1)
            for m in range(self.matches.count):
                if self.pairs.pairs_agree(left, self.left.width, self.matches.at(m)):
                    to = out.push()
                    for c in range(self.output.count):
                        to[c] = self.output.value(c, left, self.left.width, self.matches.at(m))
            PyErr_CheckSignals()
        if not out.count:
            raise StopIteration
        self.limit = min(self.operator.most, self.limit * 8)
        return sorted_distinct(out) if self.operator.distinct else out

    cdef int begin(self, const u32* row) except -1:
        cdef u32* low = self.resume.cells + self.key.count
        cdef u32* high = self.last.cells + self.key.count
        # No token is 0, so this comes just before the first row that is wanted.
        memset(self.resume.cells, 0, self.resume.width * 4)
        self.resume.count = 1
        self.key.gather(self.resume.cells, row)
        self.key.gather(self.last.cells, row)
        memcpy(low, self.start.cells, 4 * KEY_COLUMNS)
        memset(high, 0xFF, 4 * KEY_COLUMNS)
        self.more = self.narrow(low, self.operator.lows, row, 1) and self.narrow(high, self.operator.highs, row, -1)
        self.more = self.more and compare(low, high, KEY_COLUMNS) <= 0
        return 0

    cdef bint narrow(self, u32* bound, list sides, const u32* row, int direction) except -1:
        """False if nothing can match."""
        cdef u32 key[KEY_COLUMNS]
        for side in sides:
            value = (<Side?>side).value_in(row, self.left.width, self.run)
            if value is NO_VALUE:
                return False
            if value is not FAILED:
                write_key(key, value, self.operator.descending)
                if compare(key, bound, KEY_COLUMNS) == direction:
                    memcpy(bound, key, 4 * KEY_COLUMNS)
        return True

    cdef size fetch(self, size most) except -1:
        cdef Rows found = self.matches
        self.more = self.operator.table.collect(self.last.cells, self.key.count, self.resume, found, most)
        cdef size count = search(found.cells, found.width, found.count, found.count, self.last.cells, self.key.count + KEY_COLUMNS, 1)
        self.more = self.more and count == found.count
        found.count = count
        return count
