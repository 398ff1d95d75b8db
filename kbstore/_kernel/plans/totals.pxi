# The running totals of many groups of one aggregate. `_query/aggregates.py` has the form of their rows.
#
# A sum is a whole numerator over a power of two. Nearly every number is first added here without Python, as
# its whole part and three digits of 32 bits after the point. Each step of that is exact in a double.

cdef enum:
    COUNT, SUM, AVERAGE, LEAST, GREATEST, LIST

cdef enum:
    STATE_COLUMNS = 4
    FRACTION_DIGITS = 3
    # So many whole parts below 2**53 fit in 64 bits.
    ADDED_AT_ONCE = 1000
    LONGEST_LIST = 1000

cdef dict AGGREGATE_KINDS = {"count": COUNT, "sum": SUM, "avg": AVERAGE, "min": LEAST, "max": GREATEST, "list": LIST}


@cython.final
cdef class GroupTotal:
    cdef readonly long long count
    cdef public size depth
    cdef public u32 best
    cdef public bint is_lost
    cdef public object error
    cdef readonly Rows members
    cdef size position, shift
    # The numerator of a sum, the best member as `ranked` gives it, or the values for a list.
    cdef object value


@cython.final
cdef class Totals:
    cdef Lexicon lexicon
    cdef object definition
    cdef str function
    cdef int kind
    cdef Rows keys
    cdef list groups

    def __init__(self, Lexicon lexicon not None, definition, str function, Rows rows not None, size key_width):
        if not 0 < key_width <= rows.width or rows.width - key_width not in (0, STATE_COLUMNS):
            raise ValueError("the rows are neither keys nor totals")
        cdef size i
        cdef GroupTotal group
        self.lexicon, self.definition, self.function, self.kind = lexicon, definition, function, AGGREGATE_KINDS[function]
        rows = sorted_distinct(rows)
        self.keys, self.groups = rows.project(tuple(range(key_width))), []
        for i in range(rows.count):
            group = GroupTotal.__new__(GroupTotal)
            group.position, group.value = i, [] if self.kind == LIST else 0 if self.kind < LEAST else None
            if rows.width > key_width:
                self.restore(group, rows.at(i) + key_width)
            self.groups.append(group)

    cdef int restore(self, GroupTotal group, const u32* state) except -1:
        # A list is at most a thousand values, so it is read again.
        group.is_lost = not state[1] or self.kind == LIST
        if group.is_lost:
            return 0
        group.count = self.whole_number(state[1])
        if self.kind >= LEAST:
            group.best, group.depth = state[2], self.whole_number(state[3]) if state[3] else 0
        elif self.kind != COUNT:
            group.value, group.shift = self.whole_number(state[2]), self.whole_number(state[3]).bit_length() - 1
        return 0

    cdef object whole_number(self, u32 token):
        value = self.lexicon.term_of(token)
        return value if type(value) is int else damaged("a total cannot be read")

    def take(self, Rows members not None, bint gained):
        cdef size width = self.keys.width, start = 0, stop, at = 0, i
        cdef Operands key = read_operands(tuple(range(width)), (), members.width)
        cdef GroupTotal group
        same_width(members, width + 1)
        members = sorted_by(members, key.column, width)
        while start < members.count:
            stop = end_of_group(members, start, key.column, width)
            for i in range(min(start + ROWS_AHEAD, members.count), min(stop + ROWS_AHEAD, start + 4 * ROWS_AHEAD, members.count)):
                self.lexicon.expect_number(members.at(i)[width])
            at = find_row(self.keys, at, members.at(start))
            group = self.groups[at] if is_row(self.keys, at, members.at(start)) else None
            if group is not None and not group.is_lost and group.error is None:
                group.count += stop - start if gained else start - stop
                if group.depth:
                    group.members = members.slice(start, stop)
                try:
                    self.take_values(group, members.at(start) + width, width + 1, stop - start, gained)
                except CALCULATION_FAILURES as error:
                    group.error = error.with_traceback(None)
            start = stop
            PyErr_CheckSignals()

    cdef int take_values(self, GroupTotal group, const u32* tokens, size step, size count, bint gained) except -1:
        cdef size i
        if self.kind == SUM or self.kind == AVERAGE:
            for i in range(0, count, ADDED_AT_ONCE):
                self.add_up(group, tokens + i * step, step, min(count - i, ADDED_AT_ONCE), gained)
        elif self.kind == LIST:
            # One more than the limit is enough to fail on.
            for i in range(min(count, LONGEST_LIST + 1 - len(group.value))):
                group.value.append(self.lexicon.term_of(tokens[i * step]))
        elif self.kind != COUNT:
            for i in range(count):
                if gained:
                    self.contend(group, tokens[i * step])
                elif tokens[i * step] == group.best:
                    group.best, group.is_lost = 0, group.count > 0
        return 0

    cdef int contend(self, GroupTotal group, u32 token) except -1:
        cdef int order = 0
        if token == group.best:
            return 0
        if not group.best or token >= SMALL_NUMBER and group.best >= SMALL_NUMBER:
            if not group.best or (token < group.best) == (self.kind == LEAST):
                group.best, group.value = token, None
            return 0
        if group.value is None:
            group.value = ranked(self.lexicon.term_of(group.best))
        term = self.lexicon.term_of(token)
        value = ranked(term)
        order = compare_ranked(value, group.value) or (-1 if spelling(term) < spelling(self.lexicon.term_of(group.best)) else 1)
        if (order < 0) == (self.kind == LEAST):
            group.best, group.value = token, value
        return 0

    cdef int add_up(self, GroupTotal group, const u32* tokens, size step, size count, bint gained) except -1:
        cdef long long sums[FRACTION_DIGITS + 1]
        cdef long long digits[FRACTION_DIGITS + 1]
        cdef double number = 0
        cdef size i, d, used = FRACTION_DIGITS
        memset(sums, 0, sizeof(sums))
        for i in range(count):
            if tokens[i * step] >= SMALL_NUMBER:
                sums[0] += tokens[i * step] - SMALL_NUMBER
                continue
            if self.lexicon.read_number(tokens[i * step], &number) and split_exactly(number, digits):
                for d in range(FRACTION_DIGITS + 1):
                    sums[d] += digits[d]
            else:
                numerator, shift = self.definition.binary_fraction(self.function, self.lexicon.term_of(tokens[i * step]))
                add_fraction(group, numerator if gained else -numerator, shift)
        while used and not sums[used]:
            used -= 1
        numerator = <object>sums[0]
        for d in range(1, used + 1):
            numerator = (numerator << 32) + sums[d]
        return add_fraction(group, numerator if gained else -numerator, 32 * used)

    def large(self, long long least):
        cdef GroupTotal group
        return [(self.key_of(group), group) for group in self.groups if group.depth or group.count >= least]

    cdef tuple key_of(self, GroupTotal group):
        return row_tuple(self.keys.at(group.position), self.keys.width)

    def fail(self, Rows keys not None, error):
        cdef size i, at
        same_width(keys, self.keys.width)
        for i in range(keys.count):
            at = find_row(self.keys, 0, keys.at(i))
            if is_row(self.keys, at, keys.at(i)):
                (<GroupTotal>self.groups[at]).error = error

    def first_error(self):
        cdef GroupTotal group
        for group in self.groups:
            if group.error is not None:
                return group.error

    def rows(self, intern):
        cdef size width = self.keys.width, i
        cdef Rows out = new_rows(width + STATE_COLUMNS, self.keys.count), places = new_rows(1, 0)
        cdef list values = []
        cdef GroupTotal group
        cdef u32* row
        for group in self.groups:
            row = out.push()
            copy_row(row, self.keys.at(group.position), width)
            memset(row + width, 0, 4 * STATE_COLUMNS)
            if group.is_lost or group.error is not None:
                continue
            try:
                state = self.state_of(group)
            except CALCULATION_FAILURES as error:
                group.error = error.with_traceback(None)
                continue
            for i in range(STATE_COLUMNS):
                value = state[i]
                if type(value) is int and 0 <= value < SMALL_NUMBERS:
                    row[width + i] = SMALL_NUMBER + <u32>value
                elif value is not None:
                    values.append(value)
                    places.push()[0] = row + width + i - out.cells
            if self.kind == LEAST or self.kind == GREATEST:
                row[width] = row[width + 2] = group.best
        for i, token in enumerate(intern(values) if values else ()):
            if i < places.count:
                out.cells[places.cells[i]] = token
        return out

    cdef tuple state_of(self, GroupTotal group):
        if self.kind == COUNT:
            return group.count, group.count, None, None
        if self.kind == LIST:
            return self.definition.total_of("list", group.value), group.count, None, None
        if self.kind >= LEAST:
            return None, group.count, None, group.depth or None
        numerator = group.value
        cdef size zeros = min((numerator & -numerator).bit_length() - 1, group.shift) if numerator else group.shift
        numerator, shift = numerator >> zeros, <object>(group.shift - zeros)
        return self.definition.rounded(self.function, numerator, shift, group.count), group.count, numerator, 1 << shift


cdef inline bint split_exactly(double number, long long* digits) noexcept:
    cdef size d
    for d in range(FRACTION_DIGITS + 1):
        digits[d] = <long long>number
        number = (number - <double>digits[d]) * 4294967296.0
    return number == 0


cdef int add_fraction(GroupTotal group, numerator, size shift) except -1:
    if shift > group.shift:
        group.value, group.shift = group.value << <object>(shift - group.shift), shift
    group.value += numerator << <object>(group.shift - shift)
    return 0
