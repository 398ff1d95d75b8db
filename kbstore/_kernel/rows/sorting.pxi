# Sorting batches: by insertion if they are small, else by radix sort.
#
# A column's tokens vary in few bits, so the columns of a key nearly always pack into one 64-bit number,
# and those numbers are sorted. The low bits hold the rest of the row if it fits, and else the row's index.

cdef enum:
    FEW_ROWS = 32
    DIGIT_BITS = 10
    MOST_FIELDS = 64


cdef struct Field:
    size column
    u32 least
    int bits, shift


cdef inline int compare_by(const u32* a, const u32* b, const int* columns, size count) noexcept nogil:
    cdef size c
    for c in range(count):
        if a[columns[c]] != b[columns[c]]:
            return -1 if a[columns[c]] < b[columns[c]] else 1
    return 0


cdef bint in_order(Rows rows, const int* columns, size count) noexcept:
    cdef size i, width = rows.width
    cdef const u32* column = rows.cells + (columns[0] if count else 0)
    if count == 1:
        for i in range(1, rows.count):
            if column[(i - 1) * width] > column[i * width]:
                return False
        return True
    for i in range(1, rows.count if count else 0):
        if compare_by(rows.at(i - 1), rows.at(i), columns, count) > 0:
            return False
    return True


cdef size end_of_group(Rows rows, size start, const int* columns, size count) noexcept:
    """Where the rows, which are sorted by the columns, cease to agree in them with the one at `start`."""
    cdef size step = 1, last = start
    cdef bint galloping = True
    while step:
        if last + step < rows.count and compare_by(rows.at(start), rows.at(last + step), columns, count) == 0:
            last += step
        else:
            galloping = False
        step = step * 2 if galloping else step // 2
    return last + 1


cdef Rows sorted_by(Rows rows, const int* columns, size count, bint distinct=False):
    """A stable sort, which gives `rows` itself if it is in order. With `distinct` it may drop repeats."""
    if in_order(rows, columns, count):
        return rows
    if rows.count <= thresholds.few_rows:
        return insertion_sorted(rows, columns, count)
    cdef size leading
    # Rows that are in order by the last columns of the key need sorting by the first ones only.
    for leading in range(1, min(count, 4)):
        if in_order(rows, columns + leading, count - leading):
            return radix_sorted(rows, columns, leading, distinct)
    return radix_sorted(rows, columns, count, distinct)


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


cdef inline int bits_of(u64 value) noexcept nogil:
    cdef int bits = 0
    while value >> bits:
        bits += 1
    return bits


cdef Rows column_ranges(Rows rows):
    """Two rows: each column's least token, and how many bits it takes above that."""
    cdef Rows ranges = new_rows(rows.width, 2)
    cdef size start = 0, i, c, width = rows.width
    cdef u32 least, greatest
    cdef const u32* cells = rows.cells
    copy_row(ranges.at(0), cells, width)
    copy_row(ranges.at(1), cells, width)
    while start < rows.count:
        for c in range(width):
            least, greatest = ranges.at(0)[c], ranges.at(1)[c]
            for i in range(start, min(start + BLOCK_ROWS, rows.count)):
                least, greatest = min(least, cells[i * width + c]), max(greatest, cells[i * width + c])
            ranges.at(0)[c], ranges.at(1)[c] = least, greatest
        start += BLOCK_ROWS
    for c in range(width):
        ranges.at(1)[c] = bits_of(ranges.at(1)[c] - ranges.at(0)[c])
    return ranges


cdef inline int add_field(Field* fields, size* used, Rows ranges, size column, int shift) noexcept:
    """Give a column its bits, above `shift`. Returns how many it takes."""
    cdef int bits = ranges.at(1)[column]
    if bits:
        fields[used[0]].column, fields[used[0]].least = column, ranges.at(0)[column]
        fields[used[0]].bits, fields[used[0]].shift = bits, shift
        used[0] += 1
    return bits


cdef Rows radix_sorted(Rows rows, const int* columns, size count, bint distinct):
    cdef Rows ranges = column_ranges(rows), keyed = new_rows(rows.width, 1)
    cdef Field fields[MOST_FIELDS]
    cdef size c, used = 0, total = 0
    cdef int low = 0, high
    memset(keyed.cells, 0, rows.width * 4)
    for c in range(rows.width):
        total += ranges.at(1)[c]
    for c in range(count):
        keyed.cells[columns[c]] = 1
    cdef bint whole = total <= 64
    for c in range(rows.width if whole else 0):
        if not keyed.cells[c]:
            low += add_field(fields, &used, ranges, c, low)
    low = low if whole else bits_of(rows.count)
    while count:
        high, used = low, used if whole else 0
        while count and (whole or high + ranges.at(1)[columns[count - 1]] <= 64):
            count -= 1
            if keyed.cells[columns[count]] or not whole:
                high += add_field(fields, &used, ranges, columns[count], high)
                keyed.cells[columns[count]] = 0
        rows = sort_packed(rows, fields, used, low, high, ranges.at(0) if whole else NULL, distinct)
        PyErr_CheckSignals()
    return rows


cdef Rows sort_packed(
    Rows rows, const Field* fields, size used, int low, int high, const u32* least, bint distinct
):
    """Sort by bits [low, high). With `least`, the fields are the whole row; else its index lies below them."""
    cdef Rows packed = new_rows(2, rows.count), out = new_rows(max(rows.width, 2), rows.count)
    out.width = rows.width
    if rows.count < thresholds.many_rows:
        sort_into(out, rows, <u64*>packed.cells, fields, used, low, high, least, distinct)
    else:
        with nogil:
            sort_into(out, rows, <u64*>packed.cells, fields, used, low, high, least, distinct)
    return out


cdef void sort_into(
    Rows out, Rows rows, u64* numbers, const Field* fields, size used, int low, int high, const u32* least, bint distinct
) noexcept nogil:
    cdef size count = rows.count, width = rows.width, block, i, kept = 1
    for block in range((count + BLOCK_ROWS - 1) // BLOCK_ROWS):
        i = block * BLOCK_ROWS
        pack(numbers + i, rows.cells + i * width, min(BLOCK_ROWS, count - i), width, fields, used)
    for i in range(count if least == NULL else 0):
        numbers[i] |= i
    # Until it is filled, the output serves as the spare copy.
    sort_numbers(numbers, <u64*>out.cells, count, low, high)
    out.count = count
    if least == NULL:
        for i in range(count):
            copy_row(out.at(i), rows.at(numbers[i] & ((<u64>1 << low) - 1)), width)
        return
    if distinct:
        for i in range(1, count):
            numbers[kept] = numbers[i]
            kept += numbers[i] != numbers[kept - 1]
        out.count = kept
    for block in range((out.count + BLOCK_ROWS - 1) // BLOCK_ROWS):
        i = block * BLOCK_ROWS
        unpack(out.at(i), numbers + i, min(BLOCK_ROWS, out.count - i), width, fields, used, least)


cdef void pack(u64* numbers, const u32* rows, size count, size width, const Field* fields, size used) noexcept nogil:
    cdef size i, f
    cdef Field field
    memset(numbers, 0, count * 8)
    for f in range(used):
        field = fields[f]
        for i in range(count):
            numbers[i] |= <u64>(rows[i * width + field.column] - field.least) << field.shift


cdef void unpack(
    u32* rows, const u64* numbers, size count, size width, const Field* fields, size used, const u32* least
) noexcept nogil:
    cdef size i, f
    cdef Field field
    cdef u64 mask
    for i in range(count):
        copy_row(rows + i * width, least, width)
    for f in range(used):
        field = fields[f]
        mask = (<u64>1 << field.bits) - 1
        for i in range(count):
            rows[i * width + field.column] = field.least + <u32>((numbers[i] >> field.shift) & mask)


cdef void sort_numbers(u64* numbers, u64* spare, size count, int low, int high) noexcept nogil:
    """A stable sort by bits [low, high): the top digit first until the parts fit the cache, then the lowest."""
    cdef size ends[1 << DIGIT_BITS]
    cdef size start = 0, part
    cdef int bits = min(DIGIT_BITS, max(4, bits_of(count) - 2)), passes = (high - low + bits - 1) // bits
    cdef u64* source = numbers
    cdef u64* target = spare
    if count < 2 or high <= low:
        return
    if count > thresholds.cached_numbers and passes > 1:
        bits = min(8, high - low, bits_of(count // (thresholds.cached_numbers // 8)))
        scatter(numbers, spare, count, high - bits, bits, ends)
        for part in range(1 << bits):
            sort_numbers(spare + start, numbers + start, ends[part] - start, low, high - bits)
            memcpy(numbers + start, spare + start, (ends[part] - start) * 8)
            start = ends[part]
        return
    while low < high:
        bits = (high - low + passes - 1) // passes
        scatter(source, target, count, low, bits, ends)
        source, target = target, source
        low, passes = low + bits, passes - 1
    if source != numbers:
        memcpy(numbers, source, count * 8)


cdef inline void scatter(const u64* numbers, u64* out, size count, int shift, int bits, size* ends) noexcept nogil:
    cdef u64 mask = (1 << bits) - 1, number
    cdef size i, total = 0, here
    memset(ends, 0, sizeof(size) << bits)
    for i in range(count):
        ends[(numbers[i] >> shift) & mask] += 1
    for i in range(1 << bits):
        here = ends[i]
        ends[i] = total
        total += here
    for i in range(count):
        number = numbers[i]
        here = ends[(number >> shift) & mask]
        ends[(number >> shift) & mask] = here + 1
        out[here] = number


cdef bint in_strict_order(Rows rows) noexcept:
    cdef size i, width = rows.width
    cdef const u32* row = rows.cells
    cdef int order
    for i in range(1, rows.count):
        if width == 3:
            order = order3(row, row + 3)
        else:
            order = order4(row, row + 4) if width == 4 else compare(row, row + width, width)
        if order >= 0:
            return False
        row += width
    return True


cdef Rows sorted_distinct(Rows rows):
    cdef size i, kept = 1
    if in_strict_order(rows):
        return rows
    cdef Rows columns = new_rows(1, rows.width)
    for i in range(rows.width):
        columns.cells[i] = i
    cdef Rows source = sorted_by(rows, <int*>columns.cells, rows.width, True)
    if source is not rows and in_strict_order(source):
        return source.trimmed()
    cdef Rows out = new_rows(rows.width, rows.count) if source is rows else source
    copy_row(out.cells, source.cells, rows.width)
    for i in range(1, source.count):
        if compare(out.at(kept - 1), source.at(i), rows.width):
            copy_row(out.at(kept), source.at(i), rows.width)
            kept += 1
    out.count = kept
    return out.trimmed()
