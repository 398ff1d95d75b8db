# What a table has on disk: a base trie, and for a large table two side tries of changes to it.
#
# A few rows in every hundred, scattered, touch nearly every page of the base. Such a write goes to the side
# tries instead, which are small: `added` has rows that the base lacks, and `removed` has tombstones for rows
# of the base. When they outgrow their share they are *folded* into it. A write of few rows, and rows that
# lie close together, go straight to the base, since they touch few pages.
#
#   "#" | the stem of the base's root   ->   [root path, width, rows in the base, in `added`, in `removed`]

cdef bytes COUNTS_TAG = b"#", ADDED_TAG = b"+", REMOVED_TAG = b"-"
cdef size MOST_ROWS = <size>1 << 60


@cython.final
cdef class Stored:
    cdef Pages pages
    cdef bytes root
    # The table's width, which does not count a stamp.
    cdef size columns
    # The side tries are None until there is a use for them.
    cdef Trie base, added, removed
    cdef size base_count, added_count, removed_count
    cdef bint counted, has_record
    # The tombstones for the rows that `collect` gave last, and perhaps some more.
    cdef Rows tombstones

    def __cinit__(self, Pages pages, bytes tag, bytes root, size columns, size width, bint of_words):
        self.pages, self.root, self.columns = pages, root, columns
        # Format 2, which has no seals, left no gaps between its stamps.
        cdef int rotation = STAMP_ROTATION if width > columns and pages.entries.has_seals else 0
        self.base, self.tombstones = Trie(pages, tag, root, width, of_words, rotation), new_rows(width, 0)

    cdef inline bint is_empty(self) except -1:
        if not self.counted:
            self.read_counts()
        return not self.added_count and self.base.is_empty()

    cdef inline bint are_dense(self, size keys) noexcept:
        return keys >= thresholds.many_rows and keys * ROWS_FOR_A_DENSE_KEY >= self.base_count

    cdef int read_counts(self) except -1:
        data = None if self.pages.entries.transaction is None else self.pages.entries.get(self.counts_key())
        if data is not None:
            try:
                root, columns, base, added, removed = unpackb(data)
                self.base_count, self.added_count, self.removed_count = base, added, removed
                sound = (root, columns) == (self.root, self.columns) and all(
                    [type(count) is int and 0 <= count < MOST_ROWS for count in (base, added, removed)]
                )
            except (ValueError, TypeError, OverflowError, UnpackException):
                sound = False
            if not sound:
                damaged("a table's counts cannot be read")
            if self.added_count or self.removed_count:
                self.open_sides()
        self.counted, self.has_record = True, data is not None
        return 0

    cdef int write_counts(self) except -1:
        counts = max(self.base_count, 0), max(self.added_count, 0), max(self.removed_count, 0)
        self.base_count, self.added_count, self.removed_count = counts
        self.pages.tables += any(counts) - self.has_record
        self.has_record = any(counts)
        record = packb((self.root, self.columns) + counts) if self.has_record else None
        self.pages.entries.write([(self.counts_key(), record)])
        return 0

    cdef bytes counts_key(self):
        return COUNTS_TAG + self.base.node_at(NULL, 0).stem

    cdef int open_sides(self) except -1:
        if self.removed is None:
            self.added, self.removed = self.base.beside(ADDED_TAG), self.base.beside(REMOVED_TAG)
        return 0

    cdef inline int collect(self, const u32* key, size length, const u32* after, Rows out, size most) except -1:
        """As `Trie.collect`, into an empty batch. The caller must leave out the rows in `tombstones`."""
        cdef size start
        self.tombstones.count = 0
        if self.is_empty():
            return 0
        self.base.collect(key, length, after, out, most)
        self.pages.rows_read += out.count
        if self.removed_count and out.count:
            self.collect_tombstones(key, length, after, out)
        if self.added_count:
            start = out.count
            self.added.collect(key, length, after, out, start + most)
            self.pages.rows_read += out.count - start
            merge_tail(out, start, most)
        return 0

    cdef int collect_tombstones(self, const u32* key, size length, const u32* after, Rows rows) except -1:
        cdef Rows found = self.tombstones
        cdef size most = rows.count // 32 + 1
        while True:
            found.count = 0
            self.removed.collect(key, length, after, found, most)
            if found.count < most or compare(found.at(most - 1), rows.at(rows.count - 1), rows.width) >= 0:
                return 0
            if most > rows.count:
                damaged("a table has a tombstone for a row that it lacks")
            most *= 4

    cdef inline bint hides(self, const u32* row, size* hint) noexcept:
        if not self.tombstones.count:
            return False
        hint[0] = find_row(self.tombstones, hint[0], row)
        return is_row(self.tombstones, hint[0], row)

    cdef int write(self, Rows added, Rows removed, bint direct) except -1:
        """Add a sorted set of absent rows, and remove one of present rows. With `direct`, make no tombstone."""
        if not (added.count or removed.count):
            return 0
        self.is_empty()
        self.pages.dirty = True
        self.pages.expect_sweep(self.base_count > thresholds.folded_rows and self.are_dense(added.count + removed.count))
        cdef Rows undone
        if self.removed_count:
            undone = self.removed.present(added)
            self.removed.write(undone, False)
            self.removed_count -= undone.count
            added = without(added, undone)
        if self.added_count:
            undone = self.added.present(removed)
            self.added.write(undone, False)
            self.added_count -= undone.count
            removed = without(removed, undone)
        cdef size few = max(thresholds.direct_rows, self.base_count // thresholds.direct_share)
        if direct or added.count + removed.count <= few:
            self.write_base(removed, False)
            self.write_base(added, True)
        else:
            self.write_many(added, removed)
        # What is left of a table that has been emptied a little at a time.
        if self.removed_count > self.base_count // 2:
            self.fold(self.removed, new_rows(added.width, 0), False)
        return self.write_counts()

    cdef int write_many(self, Rows added, Rows removed) except -1:
        cdef size room = self.base_count // thresholds.side_share
        if added.count + removed.count <= room:
            removed = self.write_dense(removed, False)
            added = self.write_dense(added, True)
        self.open_sides()
        if self.added_count + self.removed_count + added.count + removed.count > room:
            self.fold(self.removed, removed, False)
            self.fold(self.added, added, True)
        else:
            self.removed.write(removed, True)
            self.added.write(added, True)
            self.removed_count += removed.count
            self.added_count += added.count
        return 0

    cdef int write_base(self, Rows rows, bint adding) except -1:
        self.base.write(rows, adding)
        self.base_count += rows.count if adding else -rows.count
        return 0

    cdef Rows write_dense(self, Rows rows, bint adding):
        """Write to the base each stretch of rows that is a fair share of it there. Returns the others.

        So a side trie gets no long series of tombstones, which look-ups would have to pass.
        """
        cdef Rows dense = new_rows(rows.width, 0), sparse = new_rows(rows.width, 0)
        cdef size start = 0, count, span = 1
        if rows.count >= thresholds.folded_rows and self.is_dense(rows.cells, rows.count):
            dense, start = rows, rows.count
        while start < rows.count:
            count = min(thresholds.stretch_rows, rows.count - start)
            if self.is_dense(rows.at(start), count):
                dense.extend(rows.at(start), count)
                span = 1
            else:
                # Each look reads a few pages. So while the rows are sparse, it stands for more and more of them.
                count, span = min(count * span, rows.count - start), min(2 * span, thresholds.side_share)
                sparse.extend(rows.at(start), count)
            start += count
            PyErr_CheckSignals()
        self.write_base(dense, adding)
        return sparse

    cdef bint is_dense(self, const u32* rows, size count) except -1:
        cdef size width = self.base.width, left = count * thresholds.side_share, most
        cdef Rows sample = new_rows(width, 0), passed = new_rows(width, 1)
        copy_row(passed.cells, rows, width)
        while left:
            sample.count, most = 0, min(left, thresholds.direct_rows)
            self.base.collect(NULL, 0, passed.cells, sample, most)
            if sample.count < most or compare(sample.at(most - 1), rows + (count - 1) * width, width) >= 0:
                return True
            copy_row(passed.cells, sample.at(most - 1), width)
            left -= most
        return False

    cdef int fold(self, Trie side, Rows rows, bint adding) except -1:
        """Empty a side trie into the base, a piece at a time, and write `rows` in the same pass."""
        cdef Rows piece = None
        cdef size start = 0, stop
        while self.added_count if adding else self.removed_count:
            piece = side.rows_after(piece, thresholds.folded_rows)
            if not piece.count:
                break
            stop = max(start, find_row(rows, start, piece.at(piece.count - 1)))
            self.write_base(united(piece, rows.slice(start, stop)), adding)
            side.write(piece, False)
            start = stop
        if adding:
            self.added_count = 0
        else:
            self.removed_count = 0
        return self.write_base(rows.slice(start, rows.count), adding)

    cdef bint is_sound(self) except -1:
        self.is_empty()
        self.open_sides()
        return (
            self.count_rows(self.base, False) == self.base_count
            and self.count_rows(self.added, False) == self.added_count
            and self.count_rows(self.removed, True) == self.removed_count
        )

    cdef size count_rows(self, Trie trie, bint in_base) except -2:
        """-1 if a side trie has a row that is not where it belongs: in the base, or else outside it."""
        cdef Rows piece = trie.rows_after(None, thresholds.folded_rows)
        cdef size count = 0
        while piece.count:
            if trie is not self.base and self.base.present(piece).count != piece.count * in_base:
                return -1
            count += piece.count
            piece = trie.rows_after(piece, thresholds.folded_rows)
        return count
