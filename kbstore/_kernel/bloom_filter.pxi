# A blocked Bloom filter of words' hashes: each hash sets up to four bits of one 64-bit block.
# A large load builds one in memory, so that most new words need no look-up in the table of hashes.


@cython.final
cdef class BloomFilter:
    cdef u64* blocks
    cdef u64 count

    def __cinit__(self, size most_bytes):
        self.count = max(most_bytes // 8, 1)
        self.blocks = <u64*>calloc(self.count, 8)
        if self.blocks == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.blocks)

    cdef inline void add(self, u32 hashed) noexcept:
        self.blocks[(hashed * self.count) >> 32] |= bits_in_block(hashed)

    cdef inline bint may_hold(self, u32 hashed) noexcept:
        return not bits_in_block(hashed) & ~self.blocks[(hashed * self.count) >> 32]


cdef inline u64 bits_in_block(u32 hashed) noexcept nogil:
    cdef u64 mixed = hashed * 0x9E3779B97F4A7C15ULL, bits = 0
    cdef int shift
    for shift in range(40, 64, 6):
        bits |= <u64>1 << ((mixed >> shift) & 63)
    return bits


cdef BloomFilter bloom_filter_of(Table by_hash, size most_bytes):
    cdef BloomFilter bloom_filter = BloomFilter(min(most_bytes, 1 << 30))
    cdef Rows hashes
    cdef size i
    for hashes in by_hash.join(Rows.of(0, [()]), (), (), (0,), (), 1 << 16):
        for i in range(hashes.count):
            bloom_filter.add(hashes.cells[i])
    return bloom_filter
