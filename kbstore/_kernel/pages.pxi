# One page of a node's child table, and the transaction that holds the pages.
#
#   key    tag (1 byte) | BLAKE2b-128 of the node's path | fence (4 bytes, big-endian)
#   value  [token, child, token, child, ...], or [token, ...] at the last level
#   child  nil, if it is a node of its own; else the rest of each row below it, in one flat array
#
# A page's *fence* is the greatest token that it may hold, and it holds only tokens above the fence before.
# Numbers are delta-encoded: each is the difference, modulo 2**32, from the last one of its column in the page.

cdef enum:
    # Bounds the recursion, which goes one call deeper for each node on a path.
    DEEPEST_NODE = 1000
    # The most that msgpack adds to one table's packed changes.
    PACKED_TABLE_BYTES = 24


cdef inline bint needs_node(size rows, size width, size depth) noexcept nogil:
    return rows > 2 and rows * (width - depth - 1) > thresholds.most_inline and depth < DEEPEST_NODE


@cython.final
cdef class Pages:
    cdef readonly object transaction
    cdef object seek, item
    cdef readonly bint writable
    cdef public bint dirty
    cdef public size nodes, tables, held, rows_read, cache_limit, cache_loan
    cdef public list journal
    cdef readonly dict unwritten
    cdef PageCache cache

    def __cinit__(self, bint listing=False):
        self.unwritten = {} if listing else None
        self.cache = PageCache()

    cdef inline size cache_room(self) noexcept:
        return self.cache_limit + (max(self.cache_loan - self.held, 0) if self.writable else 0)

    cpdef attach(self, transaction, bint writable):
        self.transaction, self.writable = transaction, writable
        self.seek = self.item = None

    def flush(self, size spared=0):
        cdef Table table
        cdef size kept = 0
        for table in list(self.unwritten):
            if table.of_words and kept + table.held < spared:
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

    cdef bytes find(self, bytes stem, u32 token, u32* fence):
        """The value under `stem` with the least fence that is at least `token`, or None."""
        if self.seek is None:
            if self.transaction is None:
                return None
            cursor = self.transaction.cursor()
            self.seek, self.item = cursor.set_range, cursor.item
        if not self.seek(key_of(stem, token)):
            return None
        cdef tuple found = self.item()
        cdef bytes key = found[0]
        cdef const u8* at = <const u8*>PyBytes_AS_STRING(key)
        if len(key) != len(stem) + 4 or memcmp(at, PyBytes_AS_STRING(stem), len(stem)):
            return None
        fence[0] = big32(at + len(stem))
        if fence[0] < token:
            damaged("its keys are out of order")
        return found[1]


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

    cdef int decode(self, bytes data, const u32* path) except -1:
        cdef Reader reader = reader_of(data)
        cdef size width = self.rows.width, depth = self.depth, rest = width - depth - 1
        cdef size entries = read_array(&reader), entry, cells, c
        cdef u32 token = 0, gap
        if rest and entries % 2 or not entries:
            damaged("a page has a token without a child")
        # A number takes at least a byte, which bounds the rows.
        self.rows.reserve(len(data) // max(rest, 1) + 2)
        cdef u32* row = self.rows.cells
        # The row that the deltas start from. For the first, that is a row of zeros which it then overwrites.
        cdef const u32* last = row
        memset(row, 0, width * 4)
        for entry in range(entries // 2 if rest else entries):
            gap = read_int(&reader)
            if gap > self.fence - token or entry and not gap:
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
                for c in range(width):
                    row[c] = last[c] + read_int(&reader) if c > depth else token if c == depth else path[c]
                last = row
                row += width
                cells -= rest
                if not cells:
                    break
        if reader.at != reader.end:
            damaged("a page runs on past its end")
        self.rows.count = (row - self.rows.cells) // width
        self.stored_bytes = len(data)
        if self.rows.count:
            self.low = min(self.low, self.rows.cells[depth])
        if self.nodes.count:
            self.low = min(self.low, self.nodes.cells[0])
        return 0

    cdef inline bint has_node(self, u32 token) noexcept:
        if not self.nodes.count:
            return False
        self.node_hint = search(self.nodes.cells, 1, self.nodes.count, self.node_hint, &token, 1, 0)
        return self.node_hint < self.nodes.count and self.nodes.cells[self.node_hint] == token


cdef Page read_page(Pages pages, TrieNode node, const u32* path, size depth, size width, u32 token, bint keep):
    """The page for `token` in a node; an empty one if there is none. With `keep` it stays decoded."""
    cdef Page page = node.next_page(token)
    if page is not None and page.low <= token:
        return page
    cdef u32 fence = LAST_TOKEN
    cdef bytes data = pages.find(node.stem, token, &fence)
    if page is not None and page.fence == fence:
        page.low = token
        return page
    page = Page.__new__(Page)
    page.rows, page.nodes = new_rows(width, 0), new_rows(1, 0)
    page.depth, page.low, page.fence = depth, token, fence
    if data is not None:
        page.decode(data, path)
    if keep and pages.cache_limit:
        page.rows.shrink()
        pages.cache.keep(node, page, (page.rows.count * width + page.nodes.count) * 4, pages.cache_room())
    return page


@cython.final
cdef class PageWriter:
    """Writes children, in rising order, as the pages that replace one page."""

    cdef Pages pages
    cdef bytes stem
    cdef Buffer body
    cdef Rows last
    cdef size depth, members, target

    cdef inline int add(self, u32 token, const u32* rows, size count) except -1:
        """Add a child with its rows; with none, it is a node of its own."""
        cdef size width = self.last.width, depth = self.depth, i, c
        cdef u32* last = self.last.cells
        if self.body.used >= self.target:
            self.finish(last[depth])
        cdef u8* to = put_int(self.body.space(10 + 5 * count * width), token - last[depth])
        last[depth] = token
        self.members += 1
        if depth + 1 < width:
            self.members += 1
            if count:
                to = put_array(to, count * (width - depth - 1))
            else:
                to[0] = NIL
                to += 1
            for i in range(count):
                for c in range(depth + 1, width):
                    to = put_int(to, rows[i * width + c] - last[c])
                    last[c] = rows[i * width + c]
        self.body.filled(to)
        return 0

    cdef size add_run(self, const u32* rows, size count, u64 bound) except -1:
        """Add the children below `bound` as they are, up to one that needs a node. Returns the rows taken."""
        cdef size width = self.last.width, depth = self.depth, taken = 0, stop
        cdef u32 token
        while taken < count and rows[taken * width + depth] < bound:
            token, stop = rows[taken * width + depth], taken + 1
            while stop < count and rows[stop * width + depth] == token and stop - taken <= thresholds.most_inline:
                stop += 1
            if needs_node(stop - taken, width, depth):
                break
            while stop < count and rows[stop * width + depth] == token:
                stop += 1
            self.add(token, rows + taken * width, stop - taken)
            taken = stop
        return taken

    cdef int finish(self, u32 fence) except -1:
        cdef bytes key = key_of(self.stem, fence)
        if self.members:
            self.pages.transaction.put(key, self.body.as_array(self.members))
        else:
            self.pages.transaction.delete(key)
        self.members = self.body.used = 0
        memset(self.last.cells, 0, self.last.width * 4)
        return PyErr_CheckSignals()


cdef PageWriter page_writer(Pages pages, bytes stem, Page old, size incoming):
    cdef PageWriter writer = PageWriter.__new__(PageWriter)
    writer.pages, writer.stem, writer.depth = pages, stem, old.depth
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
