# Rows in memory, as in a log-structured merge tree.

cdef enum:
    MOST_RUNS = 64


@cython.final
cdef class Runs:
    """Disjoint sorted batches, each several times smaller than the one before."""

    cdef list batches
    # The last batch, if single rows may be put into it and taken out. No one else has seen it.
    cdef Rows open
    cdef size count
    cdef size hints[MOST_RUNS + 1]

    def __cinit__(self):
        self.batches = []

    cdef int add(self, Rows rows) except -1:
        cdef Rows last
        if not rows.count:
            return 0
        self.open = None
        while self.batches:
            last = <Rows>self.batches[len(self.batches) - 1]
            if last.count > 3 * rows.count + thresholds.small_run and len(self.batches) < MOST_RUNS:
                break
            rows = united(last, rows)
            self.count -= last.count
            self.batches.pop()
        self.batches.append(rows)
        self.count += rows.count
        return 0

    cdef int insert(self, const u32* row, size width) except -1:
        if self.open is not None and self.open.count >= thresholds.small_run:
            self.count -= self.open.count
            self.add(self.batches.pop())
        if self.open is None:
            self.open = new_rows(width, 0)
            self.batches.append(self.open)
        cdef Rows run = self.open
        cdef size at = find_row(run, run.count, row)
        if not is_row(run, at, row):
            run.push()
            memmove(run.at(at + 1), run.at(at), (run.count - at - 1) * width * 4)
            copy_row(run.at(at), row, width)
            self.count += 1
        return 0

    cdef bint take_if_recent(self, const u32* row) noexcept:
        if self.open is None:
            return False
        cdef size at = find_row(self.open, self.open.count, row)
        if not is_row(self.open, at, row):
            return False
        self.open.count -= 1
        self.count -= 1
        memmove(self.open.at(at), self.open.at(at + 1), (self.open.count - at) * self.open.width * 4)
        return True

    cdef Rows cancel(self, Rows rows):
        """Take out those of some sorted rows that are here. Returns the others."""
        cdef Rows run, others
        cdef size r
        for r in range(len(self.batches)):
            run = self.batches[r]
            others = without(rows, run)
            if others.count < rows.count:
                self.batches[r] = without(run, rows)
                self.count -= rows.count - others.count
                rows = others
                if run is self.open:
                    self.open = self.batches[r]
        return rows

    cdef Rows drain(self, size width):
        cdef Rows rows = self.batches.pop() if self.batches else new_rows(width, 0)
        self.open, self.count = None, 0
        while self.batches:
            rows = united(self.batches.pop(), rows)
        return rows

    cdef inline bint holds(self, const u32* row) noexcept:
        cdef size r
        for r in range(len(self.batches) if self.count else 0):
            self.hints[r] = find_row(<Rows>self.batches[r], self.hints[r], row)
            if is_row(<Rows>self.batches[r], self.hints[r], row):
                return True
        return False

    cdef bint holds_any(self, Rows rows) noexcept:
        cdef size i
        for i in range(rows.count):
            if self.holds(rows.at(i)):
                return True
        return False

    cdef bytes packed(self):
        """The numbers of its one batch, big-endian."""
        if not self.count:
            return b""
        cdef Rows rows = self.batches[0]
        cdef size i, count = rows.count * rows.width
        cdef bytes data = PyBytes_FromStringAndSize(NULL, count * 4)
        cdef u8* to = <u8*>PyBytes_AS_STRING(data)
        cdef const u32* cells = rows.cells
        for i in range(count):
            put_big32(to + 4 * i, cells[i])
        return data


cdef Rows unpacked_run(bytes data, size width):
    cdef size i, count = len(data) // (4 * width)
    cdef Rows rows = new_rows(width, count)
    for i in range(count * width):
        rows.cells[i] = big32(<const u8*>PyBytes_AS_STRING(data) + 4 * i)
    rows.count = count
    if len(data) != count * width * 4 or not in_strict_order(rows):
        damaged("its pending rows are broken, or out of order")
    return rows
