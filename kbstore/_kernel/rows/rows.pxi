# Batches of equally wide rows of tokens. Once handed to Python, a batch never changes.

cdef enum:
    # A pass over one column of so many rows leaves them in the cache for the next.
    BLOCK_ROWS = 512
    # So many tokens, or operands, are kept in the object itself, so that a batch of one needs no allocation.
    INLINE_CELLS = 24


cdef inline void copy_row(u32* to, const u32* row, size width) noexcept nogil:
    cdef size c
    if width == 3:
        to[0] = row[0]; to[1] = row[1]; to[2] = row[2]
    elif width == 2:
        to[0] = row[0]; to[1] = row[1]
    elif width == 4:
        memcpy(to, row, 16)
    else:
        for c in range(width):
            to[c] = row[c]


cdef inline int compare(const u32* a, const u32* b, size length) noexcept nogil:
    cdef size c
    for c in range(length):
        if a[c] != b[c]:
            return -1 if a[c] < b[c] else 1
    return 0


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Rows:
    cdef u32* cells
    cdef size count, room
    cdef readonly size width
    cdef HeapBlock block
    cdef u32 inline_cells[INLINE_CELLS]

    def __len__(self):
        return self.count

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.cells, self.count * self.width * 4, False, flags)

    cdef inline u32* at(self, size index) noexcept nogil:
        return self.cells + index * self.width

    cdef int reserve(self, size more) except -1:
        if self.count + more > self.room:
            more = max(self.count + more, self.room + self.room // 2, 4)
            if self.cells == self.inline_cells:
                self.block = HeapBlock.__new__(HeapBlock)
                self.cells = <u32*>self.block.resize(max(more * self.width, INLINE_CELLS) * 4)
                memcpy(self.cells, self.inline_cells, INLINE_CELLS * 4)
            else:
                self.cells = <u32*>self.block.resize(more * self.width * 4)
            self.room = more
        return 0

    cdef int grow(self) except -1 with gil:
        return self.reserve(1)

    cdef inline u32* push(self) except NULL nogil:
        if self.count == self.room:
            self.grow()
        self.count += 1
        return self.at(self.count - 1)

    cdef inline int extend(self, const u32* rows, size count) except -1:
        if count == 1:
            copy_row(self.push(), rows, self.width)
        elif count:
            self.reserve(count)
            memcpy(self.at(self.count), rows, count * self.width * 4)
            self.count += count
        return 0

    cdef Rows trimmed(self):
        if self.room > self.count + self.count // 4 + 1024:
            self.shrink()
        return self

    cdef int shrink(self) except -1:
        if self.cells != self.inline_cells:
            self.cells = <u32*>self.block.resize(self.count * self.width * 4)
            self.room = self.count
        return 0

    @property
    def nbytes(self):
        return self.count * self.width * 4

    @staticmethod
    def of(size width, rows):
        cdef Rows out = new_rows(width, 0)
        cdef u32* to
        cdef size c
        for row in rows:
            if len(row) != width:
                raise ValueError("a row has another width")
            to = out.push()
            for c in range(width):
                to[c] = row[c]
        return out

    @staticmethod
    def filled_by(size width, size count, fill):
        if width < 0 or count < 0:
            raise ValueError("a size is negative")
        cdef Rows out = new_rows(width, count)
        out.count = count
        if fill(out) != count * width * 4:
            raise ValueError("the bytes do not make that many rows")
        return out

    @staticmethod
    def concat(batches, size width=0):
        cdef list parts = list(batches)
        cdef Rows batch
        if width < 0:
            raise ValueError("a size is negative")
        if not parts:
            return new_rows(width, 0)
        if len(parts) == 1:
            return <Rows?>parts[0]
        cdef Rows out = new_rows((<Rows?>parts[0]).width, sum(map(len, parts)))
        for batch in parts:
            same_width(batch, out.width)
            out.extend(batch.cells, batch.count)
        return out

    def tuples(self):
        cdef size i
        return [row_tuple(self.at(i), self.width) for i in range(self.count)]

    cpdef Rows slice(self, size start, size stop):
        start, stop = max(start, 0), min(stop, self.count)
        if start == 0 and stop == self.count:
            return self
        cdef Rows out = new_rows(self.width, 0)
        if start < stop:
            out.extend(self.at(start), stop - start)
        return out

    cpdef Rows project(self, tuple operands, tuple constants=()):
        return projected(self, read_operands(operands, constants, self.width))

    cpdef Rows select(self, tuple pairs, tuple constants=(), bint equal=True):
        cdef Operands sides = read_operands(pairs, constants, self.width)
        cdef Rows out = new_rows(self.width, self.count)
        cdef size i
        for i in range(self.count):
            if sides.pairs_agree(self.at(i), self.width, NULL) == equal:
                copy_row(out.push(), self.at(i), self.width)
        return self if out.count == self.count else out.trimmed()

    def keep(self, list flags):
        cdef Rows out = new_rows(self.width, 0)
        cdef size i
        for i in range(min(self.count, len(flags))):
            if flags[i]:
                copy_row(out.push(), self.at(i), self.width)
        return out

    def beside(self, Rows other not None):
        if other.count != self.count:
            raise ValueError("the batches differ in length")
        cdef Rows out = new_rows(self.width + other.width, self.count)
        cdef size i
        cdef u32* to
        for i in range(self.count):
            to = out.push()
            copy_row(to, self.at(i), self.width)
            copy_row(to + self.width, other.at(i), other.width)
        return out

    def distinct(self):
        return sorted_distinct(self)

    def groups(self, tuple columns not None):
        cdef Operands key = read_operands(columns, (), self.width)
        cdef Rows rows = sorted_by(self, key.column, key.count)
        cdef size start = 0, stop, c
        found = []
        while start < rows.count:
            stop = end_of_group(rows, start, key.column, key.count)
            values = tuple([rows.at(start)[key.column[c]] for c in range(key.count)])
            found.append((values, rows.slice(start, stop)))
            start = stop
        return found


cdef inline Rows new_rows(size width, size room):
    cdef Rows rows = Rows.__new__(Rows)
    rows.width, rows.cells, rows.room = width, rows.inline_cells, INLINE_ROWS[width] if width <= INLINE_CELLS else 0
    if room > rows.room:
        rows.reserve(room)
    return rows


cdef size INLINE_ROWS[INLINE_CELLS + 1]
INLINE_ROWS = [INLINE_CELLS // max(width, 1) for width in range(INLINE_CELLS + 1)]


cdef Rows with_column(Rows rows, u32 value):
    cdef Rows out = new_rows(rows.width + 1, rows.count)
    cdef size i
    for i in range(rows.count):
        copy_row(out.at(i), rows.at(i), rows.width)
        out.at(i)[rows.width] = value
    out.count = rows.count
    return out


cdef inline int same_width(Rows rows, size width) except -1:
    if rows.width != width:
        raise ValueError(f"rows of {rows.width} tokens where {width} belong")
    return 0


cdef tuple row_tuple(const u32* row, size width):
    cdef tuple out = PyTuple_New(width)
    cdef size c
    for c in range(width):
        token = <object>row[c]
        Py_INCREF(token)
        PyTuple_SET_ITEM(out, c, token)
    return out


@cython.final
@cython.no_gc
@cython.freelist(32)
cdef class Operands:
    """Where each of some values comes from: `column[i]`, or `constant[i]` if that is negative."""

    cdef size count
    cdef int* column
    cdef u32* constant
    # What they were read for.
    cdef tuple constants
    cdef size width
    cdef HeapBlock block
    cdef int inline_cells[INLINE_CELLS]

    cdef bint is_identity(self, size width) noexcept:
        cdef size c
        for c in range(self.count):
            if self.column[c] != c:
                return False
        return self.count == width

    cdef inline u32 value(self, size i, const u32* left, size left_width, const u32* right) noexcept:
        cdef int column = self.column[i]
        if column < 0:
            return self.constant[i]
        return left[column] if column < left_width else right[column - left_width]

    cdef inline void gather(self, u32* to, const u32* row) noexcept nogil:
        cdef size c
        for c in range(self.count):
            to[c] = self.constant[c] if self.column[c] < 0 else row[self.column[c]]

    cdef inline bint pairs_agree(self, const u32* left, size left_width, const u32* right) noexcept:
        cdef size i
        for i in range(0, self.count - 1, 2):
            if self.value(i, left, left_width, right) != self.value(i + 1, left, left_width, right):
                return False
        return True


cdef Operands read_operands(tuple operands, tuple constants, size width):
    cdef Operands out = Operands.__new__(Operands)
    cdef size i
    cdef int operand
    out.count, out.constants, out.width, out.column = len(operands), constants, width, out.inline_cells
    if 2 * out.count > INLINE_CELLS:
        out.block = HeapBlock.__new__(HeapBlock)
        out.column = <int*>out.block.resize(out.count * 8)
    out.constant = <u32*>(out.column + out.count)
    for i in range(out.count):
        operand = operands[i]
        if operand >= width or ~operand >= len(constants):
            raise ValueError(f"there is no operand {operand}")
        out.column[i] = operand
        out.constant[i] = constants[~operand] if operand < 0 else 0
    return out


cdef inline Rows projected(Rows rows, Operands picked):
    if picked.is_identity(rows.width):
        return rows
    return project_onto(new_rows(picked.count, rows.count), rows, picked)


cdef inline Operands reread(Operands last, tuple operands, tuple constants, size width):
    """As `read_operands`, for a caller that keeps what it got `last` for the same operands."""
    if last is not None and last.constants is constants and last.width == width:
        return last
    return read_operands(operands, constants, width)


cdef Rows project_onto(Rows out, Rows rows, Operands picked):
    out.reserve(rows.count)
    if rows.count == 1:
        picked.gather(out.at(out.count), rows.cells)
    elif rows.count < thresholds.many_rows:
        gather_columns(out.at(out.count), rows, picked)
    else:
        with nogil:
            gather_columns(out.at(out.count), rows, picked)
    out.count += rows.count
    return out


cdef void gather_columns(u32* out, Rows rows, Operands picked) noexcept nogil:
    cdef size start = 0, c, i, count, width = picked.count, given = rows.width
    cdef const u32* source
    cdef u32* to
    cdef u32 constant
    while start < rows.count:
        count = min(BLOCK_ROWS, rows.count - start)
        for c in range(width):
            to, constant = out + start * width + c, picked.constant[c]
            if picked.column[c] < 0:
                for i in range(count):
                    to[i * width] = constant
            else:
                source = rows.at(start) + picked.column[c]
                for i in range(count):
                    to[i * width] = source[i * given]
        start += count


cpdef Rows sample_of(Rows facts):
    """Part of the format: see "The sample" in docs/storage.md."""
    if facts is None:
        raise TypeError("rows are needed")
    cdef Rows out = new_rows(facts.width + 1, 0)
    cdef size i, c
    cdef u64 mixed
    cdef u32* row
    for i in range(facts.count):
        mixed = 0
        for c in range(facts.width):
            mixed = (mixed ^ facts.at(i)[c]) * 0x9E3779B97F4A7C15ULL
            mixed ^= mixed >> 32
        if not mixed & 1023:
            row = out.push()
            row[0] = mixed >> 32
            copy_row(row + 1, facts.at(i), facts.width)
    return out
