# Sorting, searching and merging batches.

cdef enum:
    FEW_ROWS = 40
    MOST_DIGIT_BITS = 11


cdef inline int compare_by(const u32* a, const u32* b, const int* columns, size count) noexcept nogil:
    cdef size c
    for c in range(count):
        if a[columns[c]] != b[columns[c]]:
            return -1 if a[columns[c]] < b[columns[c]] else 1
    return 0


cdef bint in_order(Rows rows, const int* columns, size count) noexcept:
    cdef size i
    for i in range(1, rows.count):
        if compare_by(rows.at(i - 1), rows.at(i), columns, count) > 0:
            return False
    return True


cdef Rows sorted_by(Rows rows, const int* columns, size count):
    """A stable sort. Gives `rows` itself if it is in order."""
    if in_order(rows, columns, count):
        return rows
    if rows.count <= FEW_ROWS:
        return insertion_sorted(rows, columns, count)
    cdef size leading
    # Rows that are in order by the last columns of the key need sorting by the first ones only.
    for leading in range(1, min(count, 4)):
        if in_order(rows, columns + leading, count - leading):
            return radix_sorted(rows, columns, leading)
    return radix_sorted(rows, columns, count)


cdef Rows insertion_sorted(Rows rows, const int* columns, size count):
    cdef u32* order[FEW_ROWS]
    cdef size i, j
    for i in range(rows.count):
        j = i
        while j and compare_by(order[j - 1], rows.at(i), columns, count) > 0:
            order[j] = order[j - 1]
            j -= 1
        order[j] = rows.at(i)
    cdef Rows out = new_rows(rows.width, rows.count)
    for i in range(rows.count):
        copy_row(out.push(), order[i], rows.width)
    return out


cdef Rows radix_sorted(Rows rows, const int* columns, size count):
    """Least significant digit first, over only the bits in which each column varies."""
    cdef Rows source = rows, target = None, spare
    cdef int most = MOST_DIGIT_BITS if rows.count > 2048 else 7, bits, passes, digit, step
    cdef size c, i, column
    cdef u32 least, greatest, value
    for c in range(count - 1, -1, -1):
        column = columns[c]
        least, greatest = LAST_TOKEN, 0
        for i in range(source.count):
            value = source.at(i)[column]
            least, greatest = min(least, value), max(greatest, value)
        bits = 0
        while <u64>(greatest - least) >> bits:
            bits += 1
        passes = (bits + most - 1) // most
        for step in range(passes):
            digit = (bits + passes - 1) // passes
            if target is None:
                target = new_rows(rows.width, rows.count)
                target.count = rows.count
            scatter(source.cells, target.cells, rows.count, rows.width, column, least, step * digit, digit)
            spare = None if source is rows else source
            source, target = target, spare
            PyErr_CheckSignals()
    return source


cdef void scatter(
    const u32* rows, u32* out, size count, size width, size column, u32 least, int shift, int bits
) noexcept nogil:
    cdef size starts[1 << MOST_DIGIT_BITS]
    cdef u32 mask = (1 << bits) - 1, digit
    cdef size i, total = 0, here
    memset(starts, 0, sizeof(size) << bits)
    for i in range(count):
        starts[((rows[i * width + column] - least) >> shift) & mask] += 1
    for i in range(mask + 1):
        here = starts[i]
        starts[i] = total
        total += here
    for i in range(count):
        digit = ((rows[i * width + column] - least) >> shift) & mask
        copy_row(out + starts[digit] * width, rows + i * width, width)
        starts[digit] += 1


cdef Rows sorted_distinct(Rows rows):
    cdef size i, kept = 1
    for i in range(1, rows.count):
        if compare(rows.at(i - 1), rows.at(i), rows.width) >= 0:
            break
    else:
        return rows
    cdef Rows columns = new_rows(1, rows.width)
    for i in range(rows.width):
        columns.cells[i] = i
    cdef Rows source = sorted_by(rows, <int*>columns.cells, rows.width)
    cdef Rows out = new_rows(rows.width, rows.count) if source is rows else source
    copy_row(out.cells, source.cells, rows.width)
    for i in range(1, rows.count):
        if compare(out.at(kept - 1), source.at(i), rows.width):
            copy_row(out.at(kept), source.at(i), rows.width)
            kept += 1
    out.count = kept
    return out.trimmed()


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


cdef int unite(Rows out, const u32* a, size a_count, const u32* b, size b_count) except -1:
    """Append the union of two sorted sets of rows."""
    cdef size width = out.width
    cdef const u32* a_end = a + a_count * width
    cdef const u32* b_end = b + b_count * width
    cdef int order
    out.reserve(a_count + b_count)
    cdef u32* to = out.at(out.count)
    while a < a_end and b < b_end:
        order = compare(a, b, width)
        copy_row(to, a if order <= 0 else b, width)
        to += width
        if order <= 0:
            a += width
        if order >= 0:
            b += width
    out.count = (to - out.cells) // width
    out.extend(a, (a_end - a) // width)
    return out.extend(b, (b_end - b) // width)


cdef int subtract(Rows out, const u32* a, size a_count, const u32* b, size b_count) except -1:
    """Append the rows of one sorted set that another lacks."""
    cdef size width = out.width, i = 0, j = 0, stop
    while i < a_count:
        j = search(b, width, b_count, j, a + i * width, width, 0)
        stop = a_count if j == b_count else search(a, width, a_count, i, b + j * width, width, 0)
        out.extend(a + i * width, stop - i)
        i = stop
        if i < a_count and compare(a + i * width, b + j * width, width) == 0:
            i += 1
    return 0


cdef Rows without(Rows rows, Rows unwanted):
    cdef Rows out = new_rows(rows.width, 0)
    subtract(out, rows.cells, rows.count, unwanted.cells, unwanted.count)
    return out
