# A burst trie of equally wide rows, on disk. Level n branches on column n.
#
# The rows below a child stay inline in its parent's page until there are too many. The child then
# bursts: it becomes a node with pages of its own. A node's keys start with its *stem*, which is the table's
# tag and the hash of the node's path. pages.pxi has the layout, and table.pxi the changes not yet written.


@cython.final
cdef class Finger:
    """The node and the page last read at one depth, so that a nearby key needs no search of the cache."""

    cdef Rows path
    cdef TrieNode node
    cdef Page page


@cython.final
cdef class Trie:
    cdef Pages pages
    # The tag, and then the root path.
    cdef bytes name
    cdef size tag_length, width
    cdef int rotation
    cdef list fingers
    cdef Rows path
    cdef bint known_empty, of_words
    # Whether look-ups are passing over more pages than the cache holds, so that it is no use to keep them.
    cdef bint is_swept

    def __cinit__(self, Pages pages not None, bytes tag, bytes root, size width, bint of_words, int rotation):
        self.of_words, self.rotation = of_words, rotation
        self.pages, self.name, self.tag_length, self.width = pages, tag + root, len(tag), width
        self.path = new_rows(width, 1)

    cdef Trie beside(self, bytes sign):
        """A side trie of this one."""
        tag, root = self.name[:self.tag_length], self.name[self.tag_length:]
        return Trie(self.pages, sign + tag, root, self.width, self.of_words, self.rotation)

    cdef inline bint is_empty(self) except -1:
        if self.fingers is None:
            self.known_empty = self.pages.entries.transaction is None or not self.has_pages(self.node_at(NULL, 0).stem)
            self.fingers = []
        return self.known_empty

    cdef inline void count_nodes(self, size change) noexcept:
        if not self.of_words:
            self.pages.nodes += change

    cdef bint has_pages(self, bytes stem) except -1:
        cdef u32 fence
        return self.pages.find(stem, 0, &fence)

    cdef TrieNode node_at(self, const u32* path, size depth):
        cdef size c, start = len(self.name)
        cdef bytes name = PyBytes_FromStringAndSize(NULL, start + depth * 4)
        memcpy(PyBytes_AS_STRING(name), PyBytes_AS_STRING(self.name), start)
        for c in range(depth):
            put_big32(<u8*>PyBytes_AS_STRING(name) + start + 4 * c, path[c])
        return self.pages.cache.node(name, self.tag_length)

    cdef inline Page page_at(self, const u32* path, size depth, u32 token, bint keep):
        if depth == len(self.fingers):
            self.fingers.append(Finger())
            (<Finger>self.fingers[depth]).path = new_rows(1, depth)
        cdef Finger finger = <Finger>self.fingers[depth]
        if finger.node is None or compare(finger.path.cells, path, depth):
            finger.node = finger.page = None
            copy_row(finger.path.cells, path, depth)
            finger.node = self.node_at(path, depth)
        if finger.page is None or not finger.page.low <= token <= finger.page.fence:
            finger.page = read_page(self, finger.node, path, depth, token, keep and not self.is_swept)
        return finger.page

    cdef int collect(self, const u32* key, size length, const u32* after, Rows out, size most) except -1:
        """Append, in order, the rows that start with `key` and come after `after`, until `out` has `most`."""
        cdef size depth
        cdef Page page
        if self.is_empty():
            return 0
        for depth in range(length):
            page = self.page_at(key, depth, key[depth], True)
            if not page.has_node(key[depth]):
                page.row_hint = collect_run(page.rows, page.row_hint, key, length, after, out, most)
                return 0
        copy_row(self.path.cells, key, length)
        return self.collect_node(length, after, out, most)

    cdef int collect_node(self, size depth, const u32* after, Rows out, size most) except -1:
        cdef u32* path = self.path.cells
        cdef u32 token = after[depth] if after != NULL else 0
        cdef size row, stop, node
        cdef Page page
        while out.count < most:
            # Only the start of a scan, or a short step, is cached, so that a long scan does not empty the cache.
            page = self.page_at(path, depth, token, (out.count if after == NULL else most) < thresholds.first_fetch)
            row = 0 if after == NULL else search(page.rows.cells, self.width, page.rows.count, 0, after, self.width, 1)
            for node in range(search(page.nodes.cells, 1, page.nodes.count, 0, &token, 1, 0), page.nodes.count):
                path[depth] = page.nodes.cells[node]
                stop = max(row, search(page.rows.cells, self.width, page.rows.count, row, path, depth + 1, 0))
                out.extend(page.rows.at(row), min(stop - row, most - out.count))
                row = stop
                if out.count == most:
                    return 0
                self.collect_node(depth + 1, after if after != NULL and after[depth] == path[depth] else NULL, out, most)
            out.extend(page.rows.at(row), min(page.rows.count - row, most - out.count))
            if page.fence == LAST_TOKEN:
                break
            token = page.fence + 1
        return 0

    cdef Rows present(self, Rows rows):
        cdef Rows out = new_rows(self.width, 0)
        cdef size i
        for i in range(rows.count):
            self.collect(rows.at(i), self.width, NULL, out, out.count + 1)
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
        return out

    cdef Rows rows_after(self, Rows earlier, size most):
        """The next rows after the last of `earlier`; the first ones if that is None."""
        cdef Rows out = new_rows(self.width, 0)
        cdef const u32* after = NULL if earlier is None else earlier.at(earlier.count - 1)
        self.collect(NULL, 0, after, out, most)
        if not in_strict_order(out) or after != NULL and out.count and compare(out.cells, after, self.width) <= 0:
            damaged("a page's rows are out of order")
        return out

    cdef int write(self, Rows rows, bint adding) except -1:
        """Add or remove a sorted set of rows."""
        if not rows.count:
            return 0
        cdef bint was_empty = self.is_empty()
        self.fingers = None
        if adding or not was_empty:
            self.count_nodes(was_empty)
            self.write_node(0, rows.cells, rows.count, adding)
        return 0

    cdef bint write_node(self, size depth, const u32* rows, size count, bint adding) except -1:
        """Returns whether the node still has children."""
        cdef TrieNode node = self.node_at(rows, depth)
        cdef bytes stem = node.stem
        cdef Page page
        cdef size start = 0, stop
        cdef bint alive = False
        if count > thresholds.direct_rows:
            node.drop_all()
        while start < count:
            page = read_page(self, node, rows, depth, rows[start * self.width + depth], False)
            stop = start + search(rows + start * self.width + depth, self.width, count - start, 0, &page.fence, 1, 1)
            alive |= self.write_page(node, page, rows + start * self.width, max(stop - start, 1), adding)
            start = max(stop, start + 1)
        if alive or self.has_pages(stem):
            return True
        self.count_nodes(-1)
        return False

    cdef bint write_page(self, TrieNode parent, Page page, const u32* rows, size count, bint adding) except -1:
        """Merge rows into one page, child by child. Returns whether any child is left."""
        cdef size width = self.width, depth = page.depth
        cdef size old = 0, new = 0, node = 0, old_count, new_count, kept
        cdef PageWriter writer = page_writer(self.pages, parent.stem, page, count if adding else 0)
        cdef Rows merged = new_rows(width, 0)
        cdef const u32* child
        cdef u32 token
        cdef u64 at_node, at_old, at_new
        cdef bint alive = False
        if adding and self.add_to_child_nodes(page, rows, count):
            return True
        parent.drop(page.fence)
        while old < page.rows.count or new < count or node < page.nodes.count:
            at_node = page.nodes.cells[node] if node < page.nodes.count else NO_TOKEN
            at_old = page.rows.at(old)[depth] if old < page.rows.count else NO_TOKEN
            at_new = rows[new * width + depth] if new < count else NO_TOKEN
            kept = writer.add_run(page.rows.at(old), page.rows.count - old, min(at_node, at_new))
            old += kept
            if adding and not kept:
                kept = writer.add_run(rows + new * width, count - new, min(at_node, at_old))
                new += kept
            if kept:
                alive = True
                continue
            token = min(at_node, at_old, at_new)
            old_count = count_of(token, page.rows.at(old) + depth, width, page.rows.count - old)
            new_count = count_of(token, rows + new * width + depth, width, count - new)
            child, kept = page.rows.at(old), old_count
            if at_node == token:
                node += 1
                kept = 0
                if not new_count or self.write_node(depth + 1, rows + new * width, new_count, adding):
                    alive = True
                    writer.add(token, NULL, 0)
            elif adding and not old_count:
                child, kept = rows + new * width, new_count
            elif new_count:
                merged.count = 0
                if adding:
                    unite(merged, child, old_count, rows + new * width, new_count)
                else:
                    subtract(merged, child, old_count, rows + new * width, new_count)
                child, kept = merged.cells, merged.count
            if adding and needs_node(kept, width, depth):
                self.count_nodes(1)
                self.write_node(depth + 1, child, kept, True)
                writer.add(token, NULL, 0)
            elif kept:
                writer.add(token, child, kept)
            alive |= kept > 0
            old += old_count
            new += new_count
        writer.finish(page.fence, True)
        return alive

    cdef bint add_to_child_nodes(self, Page page, const u32* rows, size count) except -1:
        """If every row belongs to a node below, add them there, and spare this page a rewrite."""
        cdef size width = self.width, depth = page.depth, start, run
        cdef int writing
        for writing in range(2):
            start = 0
            while start < count:
                if not page.has_node(rows[start * width + depth]):
                    return False
                run = count_of(rows[start * width + depth], rows + start * width + depth, width, count - start)
                if writing:
                    self.write_node(depth + 1, rows + start * width, run, True)
                start += run
        return True


cdef inline size count_of(u32 token, const u32* cells, size width, size count) noexcept nogil:
    """How many of the first rows have `token` in the column that `cells` points at."""
    cdef size i = 0
    while i < count and cells[i * width] == token:
        i += 1
    return i


cdef inline size collect_run(
    Rows run, size hint, const u32* key, size length, const u32* after, Rows out, size most
) except -1:
    """As `Trie.collect`, from one sorted batch. Returns the hint for the next search."""
    cdef size start
    if after == NULL:
        start = search(run.cells, run.width, run.count, hint, key, length, 0)
    else:
        start = search(run.cells, run.width, run.count, hint, after, run.width, 1)
    cdef size stop = start, end = min(run.count, start + most - out.count)
    while stop < end and compare(run.at(stop), key, length) == 0:
        stop += 1
    out.extend(run.at(start), stop - start)
    return stop
