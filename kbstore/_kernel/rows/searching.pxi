# Searching and merging sorted rows.


cdef inline size search(
    const u32* rows, size width, size count, size hint, const u32* key, size length, int past
) noexcept nogil:
    """The first row whose first `length` tokens are at least `key` (beyond it, if `past` is 1).

    It gallops from `hint`, so a series of rising keys costs little more than one pass.
    """
    cdef size low = 0, high = min(hint, count), step = 1, middle
    if high == 0 or compare(rows + (high - 1) * width, key, length) < past:
        low = high
        while high < count and compare(rows + high * width, key, length) < past:
            low = high + 1
            high += step
            step *= 2
        high = min(high, count)
    while low < high:
        middle = (low + high) >> 1
        if compare(rows + middle * width, key, length) < past:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline size find_row(Rows run, size hint, const u32* row) noexcept:
    return search(run.cells, run.width, run.count, hint, row, run.width, 0)


cdef inline bint is_row(Rows run, size at, const u32* row) noexcept:
    return at < run.count and compare(run.at(at), row, run.width) == 0


cdef Rows united(Rows a, Rows b):
    if not (a.count and b.count):
        return a if a.count else b
    cdef Rows out = new_rows(a.width, a.count + b.count)
    unite(out, a.cells, a.count, b.cells, b.count)
    return out


cdef inline int merge_tail(Rows rows, size start, size most) except -1:
    """The rows before `start` are sorted, and so are the rest. Make them one sorted set of at most `most`."""
    cdef Rows merged
    if 0 < start < rows.count and compare(rows.at(start - 1), rows.at(start), rows.width) >= 0:
        merged = new_rows(rows.width, 0)
        unite(merged, rows.cells, start, rows.at(start), rows.count - start)
        rows.count = min(merged.count, most)
        memcpy(rows.cells, merged.cells, rows.count * rows.width * 4)
    rows.count = min(rows.count, most)
    return 0


cdef int unite(Rows out, const u32* a, size a_count, const u32* b, size b_count) except -1:
    """Append the union of two sorted sets of rows."""
    out.reserve(a_count + b_count)
    if a_count + b_count < thresholds.many_rows:
        merge_onto(out, a, a_count, b, b_count)
    else:
        with nogil:
            merge_onto(out, a, a_count, b, b_count)
    return 0


cdef void merge_onto(Rows out, const u32* a, size a_count, const u32* b, size b_count) noexcept nogil:
    cdef size width = out.width
    cdef u32* to = out.at(out.count)
    # With a constant width, the compiler unrolls the loops over columns.
    if width == 3:
        to = merge(to, a, a + a_count * 3, b, b + b_count * 3, 3)
    elif width == 4:
        to = merge(to, a, a + a_count * 4, b, b + b_count * 4, 4)
    elif width == 2:
        to = merge(to, a, a + a_count * 2, b, b + b_count * 2, 2)
    else:
        to = merge(to, a, a + a_count * width, b, b + b_count * width, width)
    out.count = (to - out.cells) // width


cdef inline u32* merge(
    u32* to, const u32* a, const u32* a_end, const u32* b, const u32* b_end, size width
) noexcept nogil:
    cdef int order
    while a < a_end and b < b_end:
        order = order3(a, b) if width == 3 else order4(a, b) if width == 4 else compare(a, b, width)
        copy_row(to, a if order <= 0 else b, width)
        to += width
        a += width * (order <= 0)
        b += width * (order >= 0)
    memcpy(to, a, (a_end - a) * 4)
    memcpy(to + (a_end - a), b, (b_end - b) * 4)
    return to + (a_end - a) + (b_end - b)


cdef inline int order3(const u32* a, const u32* b) noexcept nogil:
    """As `compare`, but with no branch: in a merge it would be mispredicted half the time."""
    cdef u64 x = <u64>a[0] << 32 | a[1], y = <u64>b[0] << 32 | b[1]
    return 2 * (<int>(x > y) - <int>(x < y)) + <int>(a[2] > b[2]) - <int>(a[2] < b[2])


cdef inline int order4(const u32* a, const u32* b) noexcept nogil:
    cdef u64 x = <u64>a[0] << 32 | a[1], y = <u64>b[0] << 32 | b[1]
    cdef u64 v = <u64>a[2] << 32 | a[3], w = <u64>b[2] << 32 | b[3]
    return 2 * (<int>(x > y) - <int>(x < y)) + <int>(v > w) - <int>(v < w)


cdef int subtract(Rows out, const u32* a, size a_count, const u32* b, size b_count) except -1:
    """Append the rows of one sorted set that another lacks."""
    cdef size width = out.width, i = 0, j = 0, stop
    while i < a_count:
        j = search(b, width, b_count, j, a + i * width, width, 0)
        if j < b_count and compare(a + i * width, b + j * width, width) == 0:
            i += 1
            continue
        stop = a_count if j == b_count else search(a, width, a_count, i, b + j * width, width, 0)
        # The rows of a damaged page may be out of order, and the search may then lead back.
        stop = max(stop, i + 1)
        out.extend(a + i * width, stop - i)
        i = stop
    return 0


cdef Rows without(Rows rows, Rows unwanted):
    if not unwanted.count:
        return rows
    cdef Rows out = new_rows(rows.width, 0)
    subtract(out, rows.cells, rows.count, unwanted.cells, unwanted.count)
    return out


def compare_sorted(Rows a not None, Rows b not None):
    same_width(b, a.width)
    cdef Rows only_a = new_rows(a.width, 0), only_b = new_rows(a.width, 0)
    cdef size i = 0, j = 0
    cdef int order
    while i < a.count and j < b.count:
        order = compare(a.at(i), b.at(j), a.width)
        if order < 0:
            only_a.extend(a.at(i), 1)
        elif order > 0:
            only_b.extend(b.at(j), 1)
        i += order <= 0
        j += order >= 0
    return only_a, only_b, a.slice(i, a.count), b.slice(j, b.count)


def merge_up_to(list runs not None, tuple last):
    cdef Rows run, bound = None if last is None else Rows.of(len(last), [last])
    cdef list fronts = [], rests = []
    cdef size stop, i
    for run in runs:
        same_width(<Rows?>run, (<Rows?>runs[0]).width if bound is None else bound.width)
        stop = run.count if bound is None else search(run.cells, run.width, run.count, 0, bound.cells, run.width, 1)
        fronts.append(run.slice(0, stop))
        rests.append(run.slice(stop, run.count))
    while len(fronts) > 1:
        stop = len(fronts) // 2
        fronts = [united(fronts[2 * i], fronts[2 * i + 1]) for i in range(stop)] + fronts[2 * stop :]
    return fronts.pop(), rests
