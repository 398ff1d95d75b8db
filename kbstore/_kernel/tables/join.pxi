# The index nested-loop join of a batch with a table. The batch is sorted by the key, and each distinct
# key is looked up once. Operands number the batch's columns first, then the table's.

cdef enum:
    SAMPLES = 24
    # So many matches stay in the processor's cache until they are used.
    MOST_FETCHED = 8192


cdef Operands read_key(Table table, Rows left, tuple key, tuple constants):
    if len(key) > table.width:
        raise ValueError("the key is wider than the table")
    table.prepare(left.count)
    return read_operands(key, constants, left.width)


cdef Rows in_key_order(Rows left, Operands key):
    """Sorted by the key, so that a join reads each page once."""
    if left.count < 2:
        return left
    cdef Rows columns = new_rows(1, key.count)
    cdef size c
    for c in range(key.count):
        if key.column[c] >= 0:
            columns.push()[0] = key.column[c]
    return sorted_by(left, <int*>columns.cells, columns.count)


@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class Join:
    """Yields batches of at most `most` rows. The first are small, so that a first answer comes soon.

    It finds its place again by the last row that it passed, so after a change to the table it could
    miss a row or meet one twice. It therefore refuses to go on after one, however small the table is.
    """

    cdef Table table
    cdef Rows left, matches, resume, probe
    cdef Operands key, pairs, output
    cdef size most, limit
    # The left rows [start, stop) share a key; `row` and `match` are the next pair to try.
    cdef size start, stop, row, match, fetched
    cdef bint more, consuming, distinct
    cdef u64 additions, removals
    # If set, each key gets only about its `most_matches`, and it is told when one had more.
    cdef Run truncating

    def __iter__(self):
        return self

    def __next__(self):
        cdef Rows out = self.next_batch()
        if out is None:
            raise StopIteration
        return out

    cdef inline bint is_done(self) noexcept:
        return self.row == self.left.count and not self.more

    cdef Rows next_batch(self):
        if self.table.additions != self.additions or self.table.removals != self.removals and not self.consuming:
            raise RuntimeError("a table was changed while a join was reading it")
        if self.is_done():
            return None
        cdef Rows out = new_rows(self.output.count, min(self.limit, self.left.count - self.row))
        cdef size steps = 0
        self.table.prepare(self.left.count, self.more and self.limit >= thresholds.many_rows)
        while out.count < self.limit and (self.row < self.stop or self.fetch()):
            steps += self.matches.count + 1
            self.emit(out)
            if steps > 0xFFFF:
                steps = 0
                PyErr_CheckSignals()
        if not out.count:
            return None
        self.limit = min(self.most, self.limit * 8)
        return sorted_distinct(out) if self.distinct else out.trimmed()

    cdef inline int emit(self, Rows out) except -1:
        """Pair the current left row with the fetched matches, as far as there is room."""
        cdef size width = self.left.width, stop = min(self.matches.count, self.match + self.limit - out.count)
        cdef size c, m, column, count = self.output.count, made = 0
        cdef const int* columns = self.output.column
        cdef const u32* constants = self.output.constant
        cdef const u32* left = self.left.at(self.row)
        cdef const u32* right
        if out.count + stop - self.match > out.room:
            out.reserve(self.limit - out.count if self.more else stop - self.match)
        cdef u32* to = out.at(out.count)
        if stop - self.match > thresholds.few_rows and not self.pairs.count:
            made = stop - self.match
            self.emit_columns(to, left, made)
        for m in range(self.match + made, stop):
            right = self.matches.at(m)
            if not self.pairs.count or self.pairs.pairs_agree(left, width, right):
                for c in range(count):
                    column = columns[c]
                    to[c] = constants[c] if column < 0 else left[column] if column < width else right[column - width]
                to += count
                made += 1
        out.count += made
        self.match = stop
        if stop == self.matches.count:
            self.row, self.match = self.row + 1, 0
        return 0

    cdef void emit_columns(self, u32* to, const u32* left, size rows) noexcept:
        """A column at a time, so that the inner loop has nothing to decide."""
        cdef size count = self.output.count, width = self.left.width, step, start = 0, c, m, column
        cdef const u32* source
        while start < rows:
            for c in range(count):
                column, step = self.output.column[c], 0
                source = <const u32*>self.output.constant + c if column < 0 else left + column
                if column >= width:
                    source, step = self.matches.at(self.match + start) + column - width, self.matches.width
                for m in range(min(BLOCK_ROWS, rows - start)):
                    to[(start + m) * count + c] = source[m * step]
            start += BLOCK_ROWS

    cdef bint fetch(self) except -1:
        """Get the next matches: more for this key, or else those of the next key that has any."""
        cdef u32* key = self.probe.cells
        cdef u32* other = self.probe.at(1)
        while True:
            if not self.more:
                self.start = self.row = self.stop
                if self.start == self.left.count:
                    return False
                self.key.gather(key, self.left.at(self.start))
                self.stop += 1
                while self.stop < self.left.count:
                    self.key.gather(other, self.left.at(self.stop))
                    if compare(key, other, self.key.count):
                        break
                    self.stop += 1
                self.resume.count = 0
            if self.truncating is None:
                self.more = self.table.collect(key, self.key.count, self.resume, self.matches, min(self.limit, MOST_FETCHED))
            else:
                self.fetch_first(key)
            if self.matches.count:
                self.row, self.match = self.start, 0
                return True
            PyErr_CheckSignals()

    cdef int fetch_first(self, const u32* key) except -1:
        cdef size most = self.truncating.most_matches
        if not self.resume.count:
            self.fetched = 0
        self.more = self.table.collect(key, self.key.count, self.resume, self.matches, min(self.limit, most))
        self.fetched += self.matches.count
        if self.more and self.fetched >= most:
            self.more, self.truncating.is_truncated = False, True
        return 0


cdef Join new_join(Table table, Rows left, Operands key, Operands pairs, Operands output, size most):
    if key.count > table.width:
        raise ValueError("the key is wider than the table")
    cdef Join join = Join.__new__(Join)
    join.additions, join.removals = table.additions, table.removals
    join.table, join.key, join.pairs, join.output = table, key, pairs, output
    join.left = in_key_order(left, join.key)
    join.matches, join.resume = new_rows(table.row_width, 0), new_rows(table.row_width, 0)
    join.probe = new_rows(table.width, 2)
    join.most = max(most, 1)
    join.limit = min(join.most, thresholds.first_fetch * 4 + thresholds.first_matches * left.count)
    return join


cdef Rows semijoin(Table table, Rows left, tuple key_operands, tuple pair_operands, tuple constants, bint wanted):
    cdef Operands key = read_key(table, left, key_operands, constants)
    cdef Operands pairs = read_operands(pair_operands, constants, left.width + table.row_width)
    if not wanted and table.is_blank():
        return left
    cdef Rows rows = in_key_order(left, key), out = new_rows(left.width, left.count)
    cdef Rows matches = new_rows(table.row_width, 0), resume = new_rows(table.row_width, 0), probe = new_rows(table.width, 2)
    cdef size i, m, most
    cdef bint found = False, more
    cdef Rows last = table.last_worth_seeking(rows, key)
    for i in range(rows.count):
        key.gather(probe.cells, rows.at(i))
        if is_beyond(probe.cells, last, key.count):
            found = False
        elif key.count == table.width and not pairs.count:
            found = table.holds(probe.cells)
        elif not i or pairs.count or compare(probe.cells, probe.at(1), key.count):
            copy_row(probe.at(1), probe.cells, key.count)
            resume.count, most, found, more = 0, thresholds.first_fetch if pairs.count else 1, False, True
            while more and not found:
                more = table.collect(probe.cells, key.count, resume, matches, most)
                most = min(most * 8, 4096)
                for m in range(matches.count):
                    found |= pairs.pairs_agree(rows.at(i), rows.width, matches.at(m))
                PyErr_CheckSignals()
        if found == wanted:
            copy_row(out.push(), rows.at(i), rows.width)
        if i & 0xFFF == 0xFFF:
            PyErr_CheckSignals()
    return out.trimmed()


cdef inline size sample_size(Rows rows) noexcept:
    return min(1 + rows.count // 16, SAMPLES, rows.count)


cdef inline const u32* sampled(Rows rows, size i) noexcept:
    """Steps of the golden ratio spread a sample evenly, even over rows that repeat with a period."""
    return rows.at((<u64>(<u32>((i + 1) * 0x9E3779B9U)) * rows.count) >> 32)


cdef double mean_matches(Table table, Rows left, tuple key_operands, tuple constants, size most) except -1:
    """The mean number of matches of a left row, from a sample, counting to about `most` at most."""
    cdef Operands key = read_key(table, left, key_operands, constants)
    cdef Rows matches = new_rows(table.row_width, 0), resume = new_rows(table.row_width, 0), probe = new_rows(table.width, 1)
    cdef size samples = sample_size(left), i, total = 0
    cdef bint more
    for i in range(samples):
        key.gather(probe.cells, sampled(left, i))
        resume.count, more = 0, True
        while more and total < most * samples:
            more = table.collect(probe.cells, key.count, resume, matches, min(most * samples - total, 4096))
            total += matches.count
    return total / <double>max(samples, 1)
