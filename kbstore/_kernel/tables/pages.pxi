# One page of a node's child table, and the transaction that holds the pages.
#
#   key    tag (1 byte) | BLAKE2b-128 of the node's path | fence (4 bytes, big-endian)
#   value  [token, child, token, child, ...], or [token, ...] at the last level
#   child  nil, if it is a node of its own; else the rest of each row below it, in one flat array
#
# A page's *fence* is the greatest token that it may hold, and it holds only tokens above the fence before.
# Numbers are delta-encoded: each is the difference, modulo 2**32, from the last one of its column in the page.
# A stamp is first rotated to the right, since most are multiples of 256 and would otherwise take more bytes.

cdef enum:
    # Bounds the recursion, which goes one call deeper for each node on a path.
    DEEPEST_NODE = 1000
    # The most that msgpack adds to one table's packed changes.
    PACKED_TABLE_BYTES = 24
    # New pages are written so many at a time, since each write also mends the link of the entry after them.
    PAGES_AT_ONCE = 64
    # A page's last child may take it past its target by one part in so many. Four still fit one page of LMDB's.
    OVERSHOOT = 28
    STAMP_ROTATION = 8


cdef inline u32 rotated32(u32 number, int bits) noexcept nogil:
    """To the right; or to the left, by a negative number."""
    return number >> (bits & 31) | number << (-bits & 31)


cdef inline bint needs_node(size rows, size width, size depth) noexcept nogil:
    return rows > 2 and rows * (width - depth - 1) > thresholds.most_inline and depth < DEEPEST_NODE


@cython.final
cdef class Pages:
    cdef readonly Entries entries
    cdef readonly bint writable
    cdef public bint dirty
    cdef public size nodes, tables, held, rows_read, cache_limit, cache_loan
    cdef public list journal
    cdef readonly dict unwritten
    cdef PageCache cache
    cdef public ReadAhead read_ahead

    def __cinit__(self, bint listing=False, bint has_seals=True):
        self.entries = Entries.__new__(Entries, None, has_seals)
        self.unwritten = {} if listing else None
        self.cache = PageCache()

    @property
    def transaction(self):
        return self.entries.transaction

    cdef inline size cache_room(self) noexcept:
        return self.cache_limit + (max(self.cache_loan - self.held, 0) if self.writable else 0)

    cdef inline int expect_sweep(self, bint is_dense) except -1:
        if self.read_ahead is not None and self.read_ahead.is_on != is_dense:
            self.read_ahead.switch(is_dense)
        return 0

    cpdef attach(self, transaction, bint writable):
        self.entries.attach(transaction)
        self.writable = writable

    def flush(self, size spared=0, bint spilled_too=True):
        cdef Table table
        cdef size kept = 0
        for table in list(self.unwritten):
            if (table.of_words or table.spilled is not None and not spilled_too) and kept + table.held < spared:
                kept += table.held
            else:
                table.flush()
                del self.unwritten[table]
                table.listed = False
        self.held = kept

    def packed_changes(self, size most):
        cdef Table table
        cdef size total = 0
        cdef list packed = []
        if self.held > 16 * most or any([table.spilled is not None for table in self.unwritten]):
            return None
        for table in self.unwritten:
            total += table.net_bytes() + len(table.root) + PACKED_TABLE_BYTES
            if total > most:
                return None
        self.held = 0
        for table in self.unwritten:
            table.held = table.net_bytes()
            self.held += table.held
            if table.held:
                packed.append((table.tag, table.root, table.width, table.added.packed(), table.removed.packed()))
        return packed

    cdef bint find(self, bytes stem, u32 token, u32* fence) except -1:
        """Read into `entries.value` the page under `stem` with the least fence that is at least `token`, if any."""
        cdef bytes key = key_of(stem, token)
        if self.entries.seek(key) and self.read_found(stem, fence):
            return True
        self.entries.require_no_loss(key)
        return False

    cdef inline bint read_found(self, bytes stem, u32* fence) except -1:
        """As `find`, for the entry that was found last."""
        cdef Reader key = reader_of(self.entries.key)
        if key.end - key.at != len(stem) + 4 or memcmp(key.at, PyBytes_AS_STRING(stem), len(stem)):
            return False
        self.entries.read()
        fence[0] = big32(key.end - 4)
        return True


@cython.final
@cython.no_gc
cdef class Page:
    """A decoded page: whole rows for the children kept inline, and the tokens of the others."""

    cdef Rows rows, nodes
    # A page of the lexicon has these instead.
    cdef WordList words
    # The page is known to be the one for the tokens from `low` to `fence`.
    cdef u32 low, fence
    cdef size depth, stored_bytes, cached_bytes, row_hint, node_hint
    # By how many bits the last column is rotated on disk.
    cdef int rotation

    cdef int decode(self, Reader data, const u32* path) except -1:
        cdef size width = self.rows.width, depth = self.depth, rest = width - depth - 1, at
        self.stored_bytes = data.end - data.at
        # A number takes at least a byte, which bounds the rows.
        self.rows.reserve(self.stored_bytes // max(rest, 1) + 2)
        # Most pages are a root's, for which the compiler makes a shorter loop.
        if depth == 0:
            self.decode_rows(data, path, 0, rest)
        else:
            self.decode_rows(data, path, depth, rest)
        cdef u32* ends = self.rows.cells + width - 1
        if self.rotation and rest:
            for at in range(self.rows.count):
                ends[at * width] = rotated32(ends[at * width], -self.rotation)
        if self.rows.count:
            self.low = min(self.low, self.rows.cells[depth])
        if self.nodes.count:
            self.low = min(self.low, self.nodes.cells[0])
        return 0

    cdef inline int decode_rows(self, Reader reader, const u32* path, size depth, size rest) except -1:
        cdef size width = depth + 1 + rest, entries = read_array(&reader), entry, cells, c
        cdef u32 token = 0, gap, fence = self.fence
        if rest and entries % 2 or not entries:
            damaged("a page has a token without a child")
        cdef u32* row = self.rows.cells
        # The row that the deltas start from. For the first, that is a row of zeros which it then overwrites.
        cdef const u32* last = row
        memset(row, 0, width * 4)
        entries, entry = entries // 2 if rest else entries, 0
        if rest:
            entry = decode_inline_children(&reader, &row, path, depth, rest, entries, fence)
        if entry:
            last = row - width
            token = last[depth]
        for entry in range(entry, entries):
            gap = read_int(&reader)
            if gap > fence - token or entry and not gap:
                damaged("a page's tokens are out of order")
            token += gap
            if rest and reader.at < reader.end and reader.at[0] == NIL and depth < DEEPEST_NODE:
                reader.at += 1
                self.nodes.push()[0] = token
                continue
            cells = read_array(&reader) if rest else 0
            while True:
                if cells < rest:
                    damaged("a page has a broken row")
                for c in range(depth):
                    row[c] = path[c]
                row[depth] = token
                for c in range(depth + 1, width):
                    row[c] = last[c] + read_int(&reader)
                last = row
                row += width
                cells -= rest
                if not cells:
                    break
        if reader.at != reader.end:
            damaged("a page runs on past its end")
        self.rows.count = (row - self.rows.cells) // width
        return 0

    cdef inline bint has_node(self, u32 token) noexcept:
        if not self.nodes.count:
            return False
        self.node_hint = search(self.nodes.cells, 1, self.nodes.count, self.node_hint, &token, 1, 0)
        return self.node_hint < self.nodes.count and self.nodes.cells[self.node_hint] == token


cdef inline size decode_inline_children(
    Reader* reader, u32** rows, const u32* path, size depth, size rest, size entries, u32 fence
) noexcept nogil:
    """Decode a page's first entries while they are sound, inline and far from its end, and count them."""
    cdef size width = depth + 1 + rest, done = 0, cells, c
    cdef const u8* at = reader.at
    cdef const u8* end = reader.end
    cdef u32* row = rows[0]
    cdef const u32* last = row
    cdef u32 token = 0, value = 0
    while done < entries and end - at >= 8:
        at = peek_int(at, &value)
        if at == NULL or value > fence - token or done and not value:
            break
        if at[0] & 0xF0 == 0x90:
            cells, at = at[0] & 0x0F, at + 1
        elif at[0] == 0xDC:
            cells, at = big16(at + 1), at + 3
        else:
            break
        if end - at < 5 * cells or not cells:
            break
        token += value
        while cells >= rest:
            for c in range(depth):
                row[c] = path[c]
            row[depth] = token
            for c in range(depth + 1, width):
                at = peek_int(at, &value)
                if at == NULL:
                    # What is left of it is damage, which the caller reports.
                    return done
                row[c] = last[c] + value
            last, row, cells = row, row + width, cells - rest
        if cells:
            break
        done, reader.at, rows[0] = done + 1, at, row
    return done


cdef inline u32 first_token(Reader page) except? 0xDEADBEEFU:
    read_array(&page)
    return read_int(&page)


cdef Page read_page(Trie trie, TrieNode node, const u32* path, size depth, u32 token, bint keep):
    """The page for `token` in a node; an empty one if there is none. With `keep` it stays decoded."""
    cdef Page page = node.next_page(token)
    if page is not None and page.low <= token:
        return page
    cdef Pages pages = trie.pages
    cdef size width = trie.width
    cdef u32 fence = LAST_TOKEN
    cdef bint found = pages.find(node.stem, token, &fence)
    # A lower token may have belonged to a page before this one.
    if found and token < first_token(pages.entries.value):
        pages.entries.require_no_loss(key_of(node.stem, token))
    if page is not None and page.fence == fence:
        page.low = token
        return page
    page = Page.__new__(Page)
    page.rows, page.nodes = new_rows(width, 0), new_rows(1, 0)
    page.depth, page.low, page.fence, page.rotation = depth, token, fence, trie.rotation
    if found:
        page.decode(pages.entries.value, path)
    if keep and pages.cache_limit:
        page.rows.shrink()
        pages.cache.keep(node, page, (page.rows.count * width + page.nodes.count) * 4, pages.cache_room())
    return page


cdef inline u8* put_child(
    u8* to, u32* last, u32 token, const u32* rows, size count, size width, size rest, int rotation
) noexcept:
    """`last` and `rows` start at the token's column, which `rest` more follow."""
    cdef size i, c
    cdef u32 cell, gap = token - last[0]
    last[0] = token
    to = put_int(to, gap)
    if not rest:
        return to
    if not count:
        to[0] = NIL
        return to + 1
    to = put_array(to, count * rest)
    for i in range(count):
        for c in range(1, rest):
            cell = rows[i * width + c]
            gap, last[c] = cell - last[c], cell
            to = put_int(to, gap)
        cell = rotated32(rows[i * width + rest], rotation)
        gap, last[rest] = cell - last[rest], cell
        to = put_int(to, gap)
    return to


@cython.final
cdef class PageWriter:
    """Writes children, in rising order, as the pages that replace one page."""

    cdef Pages pages
    cdef bytes stem
    cdef Buffer body
    cdef Rows last
    cdef size depth, members, target
    cdef int rotation
    # Whether `fill` has taken a child back, after which the page must be finished.
    cdef bint is_full
    cdef list finished

    cdef inline const u8* limit(self) noexcept:
        return self.body.data + self.target + self.target // OVERSHOOT

    cdef int add(self, u32 token, const u32* rows, size count) except -1:
        """Add a child with its rows; with none, it is a node of its own."""
        cdef size width = self.last.width, depth = self.depth
        if self.body.used >= self.target:
            self.finish(self.last.cells[depth], False)
        cdef u8* to = self.body.space(10 + 5 * count * width)
        cdef u32 before = self.last.cells[depth]
        to = put_child(to, self.last.cells + depth, token, rows + depth, count, width, width - depth - 1, self.rotation)
        if self.members and to > self.limit():
            self.finish(before, False)
            return self.add(token, rows, count)
        self.body.filled(to)
        self.members += 1 + (depth + 1 < width)
        return 0

    cdef size add_run(self, const u32* rows, size count, u64 bound) except -1:
        """Add the children below `bound` as they are, up to one that may need a node. Returns the rows taken."""
        cdef size rest = self.last.width - self.depth - 1, taken = 0, some = 1
        while (some or self.is_full) and taken < count and rows[taken * self.last.width + self.depth] < bound:
            if self.is_full or self.body.used >= self.target:
                self.finish(self.last.cells[self.depth], False)
            self.body.space(self.target + 10 + 5 * max(thresholds.most_inline, 2 * rest))
            some = self.fill(rows + taken * self.last.width, count - taken, bound, rest)
            taken += some
        return taken

    cdef inline size fill(self, const u32* rows, size count, u64 bound, size rest) noexcept:
        """As `add_run`, until the page is full."""
        cdef size width = self.last.width, most = max(2, thresholds.most_inline // max(rest, 1))
        cdef size taken = 0, children = 0, stop
        cdef u32* last = self.last.cells + self.depth
        cdef u8* to = self.body.data + self.body.used
        cdef const u8* full = self.body.data + self.target
        cdef const u8* limit = self.limit()
        cdef u8* end
        cdef u32 token, before
        rows += self.depth
        while to < full and taken < count and rows[taken * width] < bound:
            token, stop = rows[taken * width], taken + 1
            while stop < count and rows[stop * width] == token and stop - taken <= most:
                stop += 1
            if stop - taken > most:
                break
            before = last[0]
            end = put_child(to, last, token, rows + taken * width, stop - taken, width, rest, self.rotation)
            if end > limit and to > self.body.data:
                last[0] = before
                self.is_full = True
                break
            to = end
            taken, children = stop, children + 1
        self.body.filled(to)
        self.members += children * (2 if rest else 1)
        return taken

    cdef int finish(self, u32 fence, bint is_last) except -1:
        self.finished.append((key_of(self.stem, fence), self.body.as_array(self.members) if self.members else None))
        if is_last or len(self.finished) == PAGES_AT_ONCE:
            self.pages.entries.write(self.finished)
            self.finished.clear()
        self.members = self.body.used = 0
        self.is_full = False
        memset(self.last.cells, 0, self.last.width * 4)
        return PyErr_CheckSignals()


cdef PageWriter page_writer(Pages pages, bytes stem, Page old, size incoming):
    cdef PageWriter writer = PageWriter.__new__(PageWriter)
    writer.pages, writer.stem, writer.depth, writer.rotation = pages, stem, old.depth, old.rotation
    writer.finished = []
    writer.body, writer.last = Buffer(), new_rows(old.rows.width, 1)
    memset(writer.last.cells, 0, old.rows.width * 4)
    # A page that overflows a little splits evenly; else each later insertion would shed a tiny page.
    cdef size expected = old.stored_bytes + old.stored_bytes * incoming // (old.rows.count + old.nodes.count + 1)
    cdef size pieces = expected // (thresholds.page_bytes + thresholds.page_bytes // 16) + 1
    if pieces == 1 and old.stored_bytes:
        writer.target = thresholds.page_bytes + thresholds.page_bytes // 8
    elif 1 < pieces < 5:
        writer.target = expected // pieces + thresholds.page_bytes // 16
    else:
        writer.target = thresholds.page_bytes
    return writer
