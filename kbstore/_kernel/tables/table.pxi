# A set of rows in one path order: what is on disk (stored.pxi), and the changes to it that are in memory.
#
# The changes are sorted runs: `added` has new rows, and `removed` has tombstones. The table's rows are those
# on disk and in `added`, less those of `removed`. A row is live on disk or in one run of `added`, not both.
# Large changes wait unsorted in `queue` until the table is read or flushed, so an order that a load never
# reads is sorted and written only once. If they outgrow memory meanwhile, they are `spilled` in sorted runs,
# which count as a part of `added`.
#
# A *stamped* table keeps one more number at the end of each row. It is no part of the row's identity:
# rows are looked up and removed without it.


@cython.final
cdef class Table:
    cdef readonly bytes tag, root
    cdef readonly tuple order
    cdef readonly size width
    cdef readonly bint stamped
    # With the stamp, if there is one.
    cdef size row_width
    cdef Operands columns, row_columns
    cdef Pages pages
    cdef Stored stored
    cdef Runs added, removed
    cdef list queue
    cdef public object spilled
    cdef Rows found
    cdef readonly size held
    # Whether it has been read since its last flush.
    cdef readonly bint was_read
    # Whether it is in `pages.unwritten`.
    cdef bint listed
    cdef readonly bint of_words
    # How many more rows look-ups have passed over because of `removed` than they have given.
    cdef size wasted
    # Counts of changes, by which an open join notices that the table has changed under it.
    cdef u64 additions, removals

    def __cinit__(self, Pages pages not None, bytes tag, bytes root, tuple order, bint of_words=False, bint stamped=False):
        if not order:
            raise ValueError("a table needs a column")
        self.pages, self.tag, self.root, self.of_words = pages, tag, root, of_words
        self.order, self.width, self.stamped, self.row_width = order, len(order), stamped, len(order) + stamped
        self.columns = read_operands(order, (), self.width)
        self.row_columns = read_operands(order + (self.width,), (), self.row_width) if stamped else self.columns
        self.stored = Stored(pages, tag, root, self.width, self.row_width, of_words)
        self.added, self.removed, self.queue = Runs(), Runs(), []
        self.found = new_rows(self.row_width, 0)

    cpdef add(self, Rows rows, u32 stamp=0):
        if rows is None:
            raise TypeError("rows are needed")
        self.enqueue(True, with_column(rows, stamp) if self.stamped and rows.width == self.width else rows)

    def remove(self, Rows rows not None):
        self.enqueue(False, self.with_stamps(rows) if self.stamped and rows.width == self.width else rows)

    cpdef Rows with_stamps(self, Rows rows, u32 least=0):
        same_width(rows, self.width)
        self.prepare(rows.count)
        cdef Rows out = new_rows(self.width + 1, rows.count), key = new_rows(self.width, 1)
        cdef size i
        cdef u32 stamp
        cdef u32* row
        for i in range(rows.count):
            self.columns.gather(key.cells, rows.at(i))
            if self.find(key.cells, &stamp) and stamp >= least:
                row = out.push()
                copy_row(row, rows.at(i), self.width)
                row[self.width] = stamp
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
        return out

    cdef int enqueue(self, bint adding, Rows rows) except -1:
        same_width(rows, self.row_width)
        if not rows.count:
            return 0
        # Words and groups are only ever added, and one that is newer than a join is in no fact that it reads.
        if not self.of_words:
            self.additions += adding
            self.removals += not adding
            if self.pages.journal is not None:
                self.pages.journal.append((self, adding, rows))
        self.pages.dirty = True
        self.hold(rows.count * self.row_width * 4)
        if self.queue or rows.count > thresholds.few_changes or not self.change_in_place(adding, rows):
            if not self.queue or self.queue[len(self.queue) - 1][0] != adding:
                self.queue.append((adding, []))
            self.queue[len(self.queue) - 1][1].append(rows)
            self.hold(160)
        return 0

    cdef inline int hold(self, size count) except -1:
        self.held += count
        self.pages.held += count
        self.pages.cache.shrink_to(self.pages.cache_room())
        if not self.listed and self.pages.unwritten is not None:
            self.pages.unwritten[self] = None
            self.listed = True
        return 0

    cdef bint change_in_place(self, bint adding, Rows rows) except -1:
        """Put a few rows straight into the runs. It declines if that might mean copying a run."""
        cdef Runs same = self.added if adding else self.removed, opposite = self.removed if adding else self.added
        cdef size i
        rows = sorted_distinct(projected(rows, self.row_columns))
        if adding and self.removed.holds_any(rows):
            if rows.count > 1:
                return False
            return self.removed.take_if_recent(rows.cells)
        for i in range(rows.count):
            if adding or not opposite.take_if_recent(rows.at(i)):
                same.insert(rows.at(i), self.row_width)
        return True

    cdef inline int prepare(self, size keys, bint scanning=False) except -1:
        """Get ready to look up so many keys, or to go on with a long scan."""
        if self.queue:
            self.sort_batches()
        if self.spilled is not None:
            self.write()
        self.was_read = True
        cdef bint is_swept = (scanning or keys >= thresholds.many_rows) and self.outgrows_cache()
        self.stored.base.is_swept = is_swept
        return self.pages.expect_sweep(is_swept and (scanning or self.stored.are_dense(keys)))

    cdef inline bint is_blank(self) except -1:
        return not self.added.count and self.stored.is_empty()

    cdef inline bint outgrows_cache(self) except -1:
        cdef size room = self.pages.cache_limit + self.pages.cache_loan
        return not self.stored.is_empty() and self.stored.base_count * self.row_width * 4 > room

    cpdef sort_batches(self):
        cdef list queue = self.queue
        self.queue = []
        for adding, batches in queue:
            if adding:
                self.added.add(self.cancel_removals(self.arranged(batches)))
            else:
                self.removed.add(self.arranged(batches))

    cpdef Rows arranged(self, list batches):
        cdef Rows rows
        if len(batches) == 1 and self.row_columns.is_identity(self.row_width):
            return sorted_distinct(<Rows?>batches.pop())
        rows = new_rows(self.row_width, sum(map(len, batches)))
        batches.reverse()
        while batches:
            same_width(<Rows?>batches[len(batches) - 1], self.row_width)
            project_onto(rows, batches.pop(), self.row_columns)
        return sorted_distinct(rows)

    @property
    def only_grows(self):
        return not self.removed.count and all([adding for adding, _ in self.queue])

    def take_queue(self):
        if not self.only_grows:
            raise ValueError("the table has removals")
        cdef list batches = [rows for _, some in self.queue for rows in some]
        cdef size left = self.added.count * self.row_width * 4
        self.pages.held -= self.held - left
        self.queue, self.held = [], left
        return batches

    cdef Rows cancel_removals(self, Rows rows):
        """Drop the tombstones of rows that are being added again. Returns the rows that had none."""
        cdef size many = thresholds.many_removed + thresholds.many_removed // 16 * rows.count
        if self.pages.writable and self.removed.count > many and self.removed.holds_any(rows):
            # Dropping a tombstone copies its whole run. For a few rows, it is cheaper to write the run out.
            self.write()
        return self.removed.cancel(rows)

    def flush(self):
        self.sort_batches()
        self.write()
        self.held, self.was_read = 0, False

    cdef int write(self) except -1:
        self.join_runs()
        if self.spilled is not None:
            spilled, self.spilled = self.spilled, None
            for rows in spilled.merged_with(self.added.drain(self.row_width)):
                same_width(<Rows?>rows, self.row_width)
                self.stored.write(<Rows>rows, new_rows(self.row_width, 0), False)
        return self.stored.write(self.added.drain(self.row_width), self.removed.drain(self.row_width), False)

    cdef int join_runs(self) except -1:
        """Leave at most one run of each kind, with no row in both."""
        cdef Rows added = self.added.drain(self.row_width), removed = self.removed.drain(self.row_width)
        self.added.add(without(added, removed))
        self.removed.add(without(removed, added))
        self.wasted = 0
        return 0

    cdef size net_bytes(self) except -1:
        self.prepare(0)
        self.join_runs()
        return (self.added.count + self.removed.count) * self.row_width * 4

    def restore(self, bytes added not None, bytes removed not None):
        if self.listed:
            damaged("its pending rows name a table twice")
        self.added.add(unpacked_run(added, self.row_width))
        self.removed.add(unpacked_run(removed, self.row_width))
        self.hold(len(added) + len(removed))

    def count(self):
        self.prepare(0)
        self.stored.is_empty()
        return (
            self.stored.base_count + self.stored.added_count - self.stored.removed_count
            + self.added.count - self.removed.count
        )

    def is_sound(self):
        cdef Rows rows = new_rows(self.row_width, 0), resume = new_rows(self.row_width, 0)
        cdef size count = 0
        cdef bint more = True
        self.prepare(0)
        if not self.stored.is_sound():
            return False
        if not (self.added.count or self.removed.count):
            return True
        # A row that is added twice, or a tombstone with no row, makes the count wrong.
        while more:
            more = self.collect(NULL, 0, resume, rows, thresholds.folded_rows)
            count += rows.count
        return count == self.count()

    cdef bint collect(self, const u32* key, size length, Rows resume, Rows out, size most) except -1:
        """Fill `out`, in order, with some of the rows that start with `key`. Returns whether more may follow.

        `resume` is empty at first, and then holds the last row passed. So the table may be flushed
        between calls.
        """
        cdef const u32* after = resume.cells if resume.count else NULL
        cdef size r, start
        self.clear_tombstones_if_costly()
        out.count = 0
        self.stored.collect(key, length, after, out, most)
        for r in range(len(self.added.batches)):
            start = out.count
            self.added.hints[r] = collect_run(
                <Rows>self.added.batches[r], self.added.hints[r], key, length, after, out, start + most
            )
            self.pages.rows_read += out.count - start
            merge_tail(out, start, most)
        cdef bint more = out.count == most
        if more:
            if after != NULL and compare(out.at(out.count - 1), after, self.row_width) <= 0:
                damaged("a page's rows are out of order")
            resume.count = 0
            resume.extend(out.at(out.count - 1), 1)
        if self.removed.count or self.stored.tombstones.count:
            self.drop_removed(out)
        return more

    cdef int drop_removed(self, Rows rows) except -1:
        cdef size i, kept = 0, passed = 0, hint = 0
        for i in range(rows.count):
            if self.removed.holds(rows.at(i)):
                passed += 1
            # A row with a tombstone on disk may have come back since.
            elif not self.stored.hides(rows.at(i), &hint) or self.added.holds(rows.at(i)):
                copy_row(rows.at(kept), rows.at(i), self.row_width)
                kept += 1
        rows.count = kept
        self.wasted += max(passed - kept, 0)
        return 0

    cdef inline int clear_tombstones_if_costly(self) except -1:
        """Once look-ups have spent about as much on passing removed rows as it costs to be rid of them."""
        cdef Rows removed
        # Taking a row out of `added` copies its run, which is much quicker than reading it.
        if self.wasted > thresholds.many_removed and self.wasted > 2 * self.removed.count + self.added.count // 32:
            removed = self.added.cancel(self.removed.drain(self.row_width))
            if self.pages.writable:
                self.stored.write(new_rows(self.row_width, 0), removed, True)
            else:
                self.removed.add(removed)
            self.wasted = 0
        return 0

    cdef inline bint holds(self, const u32* row) except -1:
        cdef u32 stamp
        return self.find(row, &stamp)

    cdef bint find(self, const u32* key, u32* stamp) except -1:
        """Whether it has the row, which is given in the table's order and without a stamp."""
        cdef size r, at, hint = 0
        cdef Rows run
        self.clear_tombstones_if_costly()
        # A row that was removed and added again may be there once for each stamp that it has had.
        for r in range(len(self.added.batches)):
            run = <Rows>self.added.batches[r]
            at = self.added.hints[r] = search(run.cells, run.width, run.count, self.added.hints[r], key, self.width, 0)
            while at < run.count and compare(run.at(at), key, self.width) == 0:
                self.pages.rows_read += 1
                if not self.removed.holds(run.at(at)):
                    stamp[0] = run.at(at)[self.width] if self.stamped else 0
                    return True
                self.wasted += self.stamped
                at += 1
        run = self.found
        run.count = 0
        self.stored.collect(key, self.width, NULL, run, MOST_ROWS)
        for at in range(run.count):
            if not (self.removed.holds(run.at(at)) or self.stored.hides(run.at(at), &hint)):
                stamp[0] = run.at(at)[self.width] if self.stamped else 0
                return True
        return False

    cdef Rows last_worth_seeking(self, Rows rows, Operands key):
        """A key beyond which it has no row; or None. Sorted input goes on beyond all that it has added."""
        if rows.count < thresholds.many_rows or not key.count:
            return None
        cdef Rows least = new_rows(self.row_width, 2), resume = new_rows(self.row_width, 1)
        cdef size i
        memset(least.cells, 0xFF, self.row_width * 4)
        for i in range(rows.count):
            key.gather(least.at(1), rows.at(i))
            if compare(least.at(1), least.cells, key.count) < 0:
                copy_row(least.cells, least.at(1), key.count)
        resume.extend(least.cells, 1)
        return None if self.collect(NULL, 0, resume, self.found, 1) else least

    cdef Rows filter_by_presence(self, Rows rows, bint wanted):
        same_width(rows, self.width)
        self.prepare(rows.count)
        if not wanted and self.is_blank():
            return rows
        cdef Rows out = new_rows(self.width, rows.count), key = new_rows(self.width, 1)
        cdef Rows last = self.last_worth_seeking(rows, self.columns)
        cdef size i
        for i in range(rows.count):
            self.columns.gather(key.cells, rows.at(i))
            if (not is_beyond(key.cells, last, self.width) and self.holds(key.cells)) == wanted:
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
        cdef size width = left.width + self.row_width
        cdef Join join = new_join(
            self, left, read_key(self, left, key, constants), read_operands(pairs, constants, width),
            read_operands(output, constants, width), most,
        )
        join.consuming = consuming
        return join

    def rows_after(self, tuple last not None, size most):
        cdef Rows out = new_rows(self.row_width, 0), resume = Rows.of(self.row_width, [last])
        self.prepare(1)
        while self.collect(NULL, 0, resume, out, max(most, 1)) and not out.count:
            pass
        return out

    def semijoin(self, Rows left not None, tuple key, tuple pairs, tuple constants, bint wanted):
        return semijoin(self, left, key, pairs, constants, wanted)


cdef inline bint is_beyond(const u32* key, Rows last, size length) noexcept:
    return last is not None and compare(key, last.cells, length) > 0
