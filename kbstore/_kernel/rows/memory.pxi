# Blocks of memory. A large one is mapped by itself, in huge pages, and goes back to the system when it is freed.
# `malloc` would keep it, once for each thread, and so take the heap far past its budget.

cdef extern from "<sys/mman.h>" nogil:
    """
    #ifndef MADV_HUGEPAGE
    #define MADV_HUGEPAGE MADV_NORMAL
    #endif
    """
    void* mmap(void* start, size_t length, int protection, int flags, int file, long offset)
    int munmap(void* start, size_t length)
    int madvise(void* start, size_t length, int advice)
    void* MAP_FAILED
    int PROT_READ, PROT_WRITE, MAP_PRIVATE, MAP_ANONYMOUS, MADV_HUGEPAGE, MADV_NORMAL, MADV_RANDOM

cdef enum:
    HUGE_PAGE = 1 << 21
    LARGE_BLOCK = 2 * HUGE_PAGE


cdef struct BlockHeader:
    # With the header. A block is mapped if, and only if, it is large.
    size length
    size unused


cdef int no_memory() except -1 with gil:
    raise MemoryError()


cdef void* resized(void* block, size count) except NULL nogil:
    cdef BlockHeader* old = NULL if block == NULL else <BlockHeader*>block - 1
    cdef BlockHeader* new
    cdef size length = count + sizeof(BlockHeader), before = 0 if old == NULL else old.length
    if length >= LARGE_BLOCK:
        length = (length + HUGE_PAGE - 1) // HUGE_PAGE * HUGE_PAGE
    if length < LARGE_BLOCK and before < LARGE_BLOCK:
        new = <BlockHeader*>realloc(old, length)
    elif LARGE_BLOCK <= length <= before:
        if length < before:
            munmap(<u8*>old + length, before - length)
        new = old
    else:
        new = mapped(length) if length >= LARGE_BLOCK else <BlockHeader*>realloc(NULL, length)
        if new != NULL and old != NULL:
            memcpy(new, old, min(length, before))
            release(block)
    if new == NULL:
        no_memory()
    new.length = length
    return new + 1


cdef BlockHeader* mapped(size length) noexcept nogil:
    cdef void* start = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    if start == MAP_FAILED:
        return NULL
    madvise(start, length, MADV_HUGEPAGE)
    return <BlockHeader*>start


cdef void release(void* block) noexcept nogil:
    if block == NULL:
        return
    cdef BlockHeader* header = <BlockHeader*>block - 1
    if header.length >= LARGE_BLOCK:
        munmap(header, header.length)
    else:
        free(header)


@cython.final
cdef class HeapBlock:
    """Memory from the heap. An object that frees something is slower to drop, so small batches have none."""

    cdef void* data

    def __dealloc__(self):
        release(self.data)

    cdef void* resize(self, size count) except NULL:
        self.data = resized(self.data, count)
        return self.data
