# A store is mapped for random access, so that a question on a cold store reads only its few pages. A sweep over
# most pages of a table would then wait for the disk once for each. So while one lasts, the system reads ahead.

cdef enum:
    # With a key for so many rows, a sweep touches most of the stretches that the system would read.
    ROWS_FOR_A_DENSE_KEY = 8192


@cython.final
cdef class ReadAhead:
    cdef object find_map
    cdef bint is_on

    def __cinit__(self, find_map):
        self.find_map = find_map

    cdef int switch(self, bint on) except -1:
        self.is_on = on
        for start, length in self.find_map():
            madvise(<void*><size_t>start, length, MADV_NORMAL if on else MADV_RANDOM)
        return 0
