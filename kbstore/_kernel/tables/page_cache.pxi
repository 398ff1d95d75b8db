# The decoded pages that look-ups have read, found again with no hash and no seek.
#
# A node is found by its path, and a page within it by its fence. That a node has no page for some tokens
# is kept too, as an empty page. A write drops each page that it replaces. The range of any other can only
# grow, so what is known of it stays true.

cdef enum:
    # What a page or a node takes in memory, apart from its rows.
    CACHE_ENTRY_BYTES = 600
    # A full cache drops one page in so many.
    THINNING = 8


@cython.final
cdef class TrieNode:
    """A node of a trie, or the lexicon's list of words, with those of its pages that are cached."""

    cdef bytes name, stem
    # In rising order, and each page beside its fence. Both are None while the node is not in the cache.
    cdef Rows fences
    cdef list pages

    cdef inline size place_of(self, u32 token) noexcept:
        return search(self.fences.cells, 1, self.fences.count, self.fences.count, &token, 1, 0)

    cdef inline Page next_page(self, u32 token):
        """The cached page with the least fence that is at least `token`, or None."""
        if self.pages is None:
            return None
        cdef size at = self.place_of(token)
        return <Page>self.pages[at] if at < self.fences.count else None

    cdef int drop(self, u32 fence) except -1:
        if self.pages is None:
            return 0
        cdef size at = self.place_of(fence)
        if at < self.fences.count and self.fences.cells[at] == fence:
            del self.pages[at]
            self.fences.count -= 1
            memmove(self.fences.at(at), self.fences.at(at + 1), (self.fences.count - at) * 4)
        return 0

    cdef int drop_all(self) except -1:
        if self.pages:
            self.pages, self.fences.count = [], 0
        return 0


@cython.final
cdef class PageCache:
    cdef dict nodes
    cdef size taken, turn

    def __cinit__(self):
        self.nodes = {}

    cdef TrieNode node(self, bytes name, size tag_length):
        """A node's name is its table's tag and then its path."""
        cdef TrieNode node = <TrieNode>self.nodes.get(name)
        if node is None:
            node = TrieNode.__new__(TrieNode)
            node.name = node.stem = name
            if name != WORDS_TAG:
                node.stem = name[:tag_length] + <bytes>blake2b(name[tag_length:], digest_size=16).digest()
        return node

    cdef int keep(self, TrieNode node, Page page, size cost, size limit) except -1:
        page.cached_bytes = cost = cost + CACHE_ENTRY_BYTES
        if cost + CACHE_ENTRY_BYTES + len(node.name) > limit // 2:
            return 0
        self.shrink_to(limit - cost - CACHE_ENTRY_BYTES - len(node.name))
        if node.pages is None:
            node = <TrieNode>self.nodes.setdefault(node.name, node)
        if node.pages is None:
            node.pages, node.fences = [], new_rows(1, 0)
            cost += CACHE_ENTRY_BYTES + len(node.name)
        elif node.fences.count >= thresholds.cached_pages:
            node.drop_all()
        self.taken += cost
        node.drop(page.fence)
        cdef size at = node.place_of(page.fence)
        node.fences.reserve(1)
        node.pages.insert(at, page)
        memmove(node.fences.at(at + 1), node.fences.at(at), (node.fences.count - at) * 4)
        node.fences.cells[at] = page.fence
        node.fences.count += 1
        return 0

    cdef inline int shrink_to(self, size limit) except -1:
        while self.taken > max(limit, 0):
            self.thin_out()
        return 0

    cdef int thin_out(self) except -1:
        """Drop pages evenly, whatever their age.

        Joins pass over the same pages again and again. If those are a few too many, dropping the oldest, or
        all, would lose every page just before its next use.
        """
        cdef TrieNode node
        cdef Page page
        cdef list pages
        self.taken = 0
        for node in list(self.nodes.values()):
            pages, node.pages, node.fences.count = node.pages, [], 0
            for page in pages:
                self.turn += 1
                if self.turn % THINNING:
                    node.pages.append(page)
                    node.fences.push()[0] = page.fence
                    self.taken += page.cached_bytes
            if node.pages:
                self.taken += CACHE_ENTRY_BYTES + len(node.name)
            else:
                node.pages = node.fences = None
                del self.nodes[node.name]
        return 0
