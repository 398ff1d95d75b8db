# A set of rows in one path order: a trie on disk, and the changes to it that are still in memory.
#
# As in a log-structured merge tree, the changes are sorted runs: `added` has new rows, and `removed`
# has tombstones. The table's rows are those of the trie and of `added`, less those of `removed`. A row
# is in the trie or in one run of `added`, never in both. Changes wait unsorted in `queue` until the table
# is read or flushed, so an order that a load never reads is sorted and written only once.
#
# A *stamped* table keeps one more number at the end of each row. It is no part of the row's identity:
# rows are looked up and removed without it.

cdef enum:
    MOST_RUNS = 64


@cython.final
cdef class Runs:
    """Disjoint sorted batches, each several times smaller than the one before."""

    cdef list batches
    cdef size hints[MOST_RUNS]

    def __cinit__(self):
        self.batches = []

    cdef int add(self, Rows rows) except -1:
        while self.batches and (
            (<Rows>self.batches[len(self.batches) - 1]).count <= 3 * rows.count + thresholds.small_run
            or len(self.batches) == MOST_RUNS
        ):
            rows = united(self.batches.pop(), rows)
        if rows.count:
            self.batches.append(rows)
        return 0

    cdef Rows drain(self):
        cdef Rows rows = self.batches.pop()
        while self.batches:
            rows = united(self.batches.pop(), rows)
        return rows

    cdef inline bint holds(self, const u32* row) noexcept:
        cdef size r, at
        for r in range(len(self.batches)):
            at = self.hints[r] = find_row(<Rows>self.batches[r], self.hints[r], row)
            if at < (<Rows>self.batches[r]).count and is_row(<Rows>self.batches[r], at, row):
                return True
        return False


cdef inline size find_row(Rows run, size hint, const u32* row) noexcept:
    return search(run.cells, run.width, run.count, hint, row, run.width, 0)


cdef inline bint is_row(Rows run, size at, const u32* row) noexcept:
    return compare(run.at(at), row, run.width) == 0


cdef Rows united(Rows a, Rows b):
    cdef Rows out = new_rows(a.width, a.count + b.count)
    unite(out, a.cells, a.count, b.cells, b.count)
    return out


@cython.final
cdef class Table:
    cdef readonly tuple order
    cdef readonly size width
    cdef readonly bint stamped
    # With the stamp, if there is one.
    cdef size row_width
    cdef Operands columns, row_columns
    cdef Trie trie
    cdef Runs added, removed
    cdef list queue
    cdef Rows found
    cdef size held
    # Counts of changes, by which an open join notices that the table has changed under it.
    cdef u64 additions, removals

    def __cinit__(self, Pages pages not None, bytes tag, bytes root, tuple order, bint of_words=False, bint stamped=False):
        if not order:
            raise ValueError("a table needs a column")
        self.order, self.width, self.stamped, self.row_width = order, len(order), stamped, len(order) + stamped
        self.columns = read_operands(order, (), self.width)
        self.row_columns = read_operands(order + (self.width,) * stamped, (), self.row_width)
        self.trie = Trie(pages, tag, root, self.row_width, of_words)
        self.added, self.removed, self.queue = Runs(), Runs(), []
        self.found = new_rows(self.row_width, 0)

    def add(self, Rows rows not None, u32 stamp=0):
        self.enqueue(True, with_column(rows, stamp) if self.stamped and rows.width == self.width else rows)

    def remove(self, Rows rows not None):
        self.enqueue(False, self.with_stamps(rows) if self.stamped and rows.width == self.width else rows)

    cpdef Rows with_stamps(self, Rows rows):
        same_width(rows, self.width)
        self.sort_queue()
        cdef Rows out = new_rows(self.width + 1, rows.count), key = new_rows(self.width, 1)
        cdef size i
        cdef u32 stamp
        cdef u32* row
        for i in range(rows.count):
            self.columns.gather(key.cells, rows.at(i))
            if self.find(key.cells, &stamp):
                row = out.push()
                copy_row(row, rows.at(i), self.width)
                row[self.width] = stamp
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
        return out

    cdef int enqueue(self, bint adding, Rows rows) except -1:
        same_width(rows, self.row_width)
        if rows.count:
            # Words and groups are only ever added, and one that is newer than a join is in no fact that it reads.
            if not self.trie.of_words:
                self.additions += adding
                self.removals += not adding
            if not self.queue or self.queue[len(self.queue) - 1][0] != adding:
                self.queue.append((adding, []))
            self.queue[len(self.queue) - 1][1].append(rows)
            self.held += rows.count * self.row_width * 4 + 160
            self.trie.pages.held += rows.count * self.row_width * 4 + 160
            if self.trie.pages.changed is not None:
                self.trie.pages.changed[self] = None
            if self.trie.pages.journal is not None and not self.trie.of_words:
                self.trie.pages.journal.append((self, adding, rows))
        return 0

    cdef int sort_queue(self) except -1:
        cdef list queue = self.queue, batches
        cdef Rows rows
        if not queue:
            return 0
        self.queue = []
        for adding, batches in queue:
            if len(batches) == 1 and self.row_columns.is_identity(self.row_width):
                rows = batches.pop()
            else:
                rows = new_rows(self.row_width, sum(map(len, batches)))
                batches.reverse()
                while batches:
                    project_onto(rows, batches.pop(), self.row_columns)
            rows = sorted_distinct(rows)
            if adding:
                rows = self.cancel_removals(rows)
                self.added.add(rows)
            else:
                self.removed.add(rows)
        return 0

    cdef Rows cancel_removals(self, Rows rows):
        """Drop the tombstones of rows that are being added again. Returns the rows that had none."""
        cdef Rows run, others
        cdef size r
        cdef size many = thresholds.many_removed + thresholds.many_removed // 16 * rows.count
        if self.trie.pages.writable and self.removed.batches and len(self.removed.batches[0]) > many:
            # Dropping a tombstone copies its whole run. For a few rows, it is cheaper to write the run out.
            self.write()
        for r in range(len(self.removed.batches)):
            run = self.removed.batches[r]
            others = without(rows, run)
            if others.count < rows.count:
                self.removed.batches[r] = without(run, rows)
                rows = others
        return rows

    def flush(self):
        self.sort_queue()
        self.write()
        self.held = 0

    cdef int write(self) except -1:
        cdef Rows added = self.added.drain() if self.added.batches else None
        cdef Rows removed = self.removed.drain() if self.removed.batches else None
        if added is not None and removed is not None:
            added, removed = without(added, removed), without(removed, added)
        if removed is not None:
            self.trie.write(removed, False)
        if added is not None:
            self.trie.write(added, True)
        return 0

    cdef bint collect(self, const u32* key, size length, Rows resume, Rows out, size most) except -1:
        """Fill `out` with some of the rows that start with `key`. Returns whether more may follow.

        `resume` is empty at first, and then holds the last row passed. So the table may be flushed
        between calls.
        """
        cdef const u32* after = resume.cells if resume.count else NULL
        cdef size r, start, layers, i, kept = 0
        cdef bint more
        cdef Rows ordered
        out.count = 0
        self.trie.collect(key, length, after, out, most)
        more, layers = out.count == most, out.count > 0
        for r in range(len(self.added.batches)):
            start = out.count
            self.added.hints[r] = collect_run(
                <Rows>self.added.batches[r], self.added.hints[r], key, length, after, out, start + most
            )
            more |= out.count - start == most
            layers += out.count > start
        if more:
            if layers > 1:
                ordered = sorted_distinct(out)
                if ordered is not out:
                    memcpy(out.cells, ordered.cells, ordered.count * self.row_width * 4)
                out.count = min(most, ordered.count)
            if after != NULL and compare(out.at(out.count - 1), after, self.row_width) <= 0:
                damaged("a page's rows are out of order")
            resume.count = 0
            resume.extend(out.at(out.count - 1), 1)
        if self.removed.batches:
            for i in range(out.count):
                if not self.removed.holds(out.at(i)):
                    copy_row(out.at(kept), out.at(i), self.row_width)
                    kept += 1
            out.count = kept
        return more

    cdef inline bint holds(self, const u32* row) except -1:
        cdef u32 stamp
        return self.find(row, &stamp)

    cdef bint find(self, const u32* key, u32* stamp) except -1:
        """Whether it has the row, which is given in the table's order and without a stamp."""
        cdef size r, at
        cdef Rows run
        for r in range(len(self.added.batches)):
            run = <Rows>self.added.batches[r]
            at = self.added.hints[r] = search(run.cells, run.width, run.count, self.added.hints[r], key, self.width, 0)
            # A row that was removed and added again is there once for each stamp that it has had.
            while at < run.count and compare(run.at(at), key, self.width) == 0:
                if not self.removed.holds(run.at(at)):
                    stamp[0] = run.at(at)[self.width] if self.stamped else 0
                    return True
                at += 1
        self.found.count = 0
        self.trie.collect(key, self.width, NULL, self.found, 1)
        if not self.found.count or self.removed.holds(self.found.cells):
            return False
        stamp[0] = self.found.cells[self.width] if self.stamped else 0
        return True

    cdef Rows filter_by_presence(self, Rows rows, bint wanted):
        same_width(rows, self.width)
        self.sort_queue()
        if not wanted and not self.added.batches and self.trie.is_empty():
            return rows
        cdef Rows out = new_rows(self.width, rows.count), key = new_rows(self.width, 1)
        cdef size i
        for i in range(rows.count):
            self.columns.gather(key.cells, rows.at(i))
            if self.holds(key.cells) == wanted:
                copy_row(out.push(), rows.at(i), self.width)
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
        return out.trimmed()

    def present(self, Rows rows not None):
        return self.filter_by_presence(rows, True)

    def absent(self, Rows rows not None):
        return self.filter_by_presence(rows, False)

    def join(
        self, Rows left not None, tuple key, tuple pairs, tuple output, tuple constants, size most, bint consuming=False
    ):
        return Join(self, left, key, pairs, output, constants, most, consuming)

    def semijoin(self, Rows left not None, tuple key, tuple pairs, tuple constants, bint wanted):
        return semijoin(self, left, key, pairs, constants, wanted)

    def fan_out(self, Rows left not None, tuple key, tuple constants, size most):
        return fan_out(self, left, key, constants, most)
