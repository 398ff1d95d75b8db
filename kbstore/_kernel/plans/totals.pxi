# The running totals of many groups of one aggregate. `_query/aggregates.py` has the form of their rows.
#
# A sum is a whole numerator over a power of two. Nearly every number is first added here without Python, as
# its whole part and three digits of 32 bits after the point. Each step of that is exact in a double.

cdef enum:
    COUNT, NONE, LIST, SUM, AVERAGE, LEAST, GREATEST

# The columns of a row, after its key. A sum has its shift and its numerator where an extreme has its best.
cdef enum:
    AT_RESULT, AT_FAILED, AT_STATUS, AT_COUNT_HIGH, AT_COUNT_LOW, AT_BEST

cdef enum:
    IS_COUNTED, IS_UNREAD, IS_LISTED, IS_UNRANKED

cdef enum:
    NUMERATOR_COLUMNS = 4
    # In the column of the shift: the numerator is too long for its columns, and the first is its token.
    NUMERATOR_IS_A_WORD = 1 << 30
    FRACTION_DIGITS = 3
    # So many whole parts below 2**53 fit in 64 bits.
    ADDED_AT_ONCE = 1000
    LONGEST_LIST = 1000

cdef dict AGGREGATE_KINDS = {
    "count": COUNT, "none": NONE, "list": LIST, "sum": SUM, "avg": AVERAGE, "min": LEAST, "max": GREATEST,
}


cpdef size total_width(str function) except -1:
    cdef int kind = AGGREGATE_KINDS[function]
    return AT_BEST + (1 if kind >= LEAST else 1 + NUMERATOR_COLUMNS if kind >= SUM else 0)


@cython.final
cdef class Accumulator:
    cdef long long count
    cdef u32 result, failed, status, best
    cdef object error
    cdef size shift
    # The numerator of a sum, the best member as `ranked` gives it, or the values for a list.
    cdef object value


@cython.final
cdef class Accumulators:
    cdef Lexicon lexicon
    cdef object definition
    cdef str function
    cdef int kind
    cdef Rows keys
    cdef list groups

    def __init__(self, Lexicon lexicon not None, definition, str function, Rows rows not None, size key_width):
        if not 0 < key_width <= rows.width or rows.width - key_width not in (0, total_width(function)):
            raise ValueError("the rows are neither keys nor totals")
        cdef size i
        cdef Accumulator group
        self.lexicon = lexicon
        self.definition = definition
        self.function = function
        self.kind = AGGREGATE_KINDS[function]
        rows = sorted_distinct(rows)
        self.keys = rows.project(tuple(range(key_width)))
        self.groups = []
        for i in range(rows.count):
            group = Accumulator.__new__(Accumulator)
            group.value = [] if self.kind == LIST else 0 if self.kind < LEAST else None
            if rows.width > key_width:
                self.restore(group, rows.at(i) + key_width)
            self.groups.append(group)

    cdef int restore(self, Accumulator group, const u32* state) except -1:
        group.result = state[AT_RESULT]
        group.failed = state[AT_FAILED]
        group.status = state[AT_STATUS]
        group.count = <long long>state[AT_COUNT_HIGH] << 32 | state[AT_COUNT_LOW]
        if self.kind >= LEAST:
            group.best = state[AT_BEST]
        elif self.kind >= SUM:
            group.shift = state[AT_BEST] & (NUMERATOR_IS_A_WORD - 1)
            if state[AT_BEST] & NUMERATOR_IS_A_WORD:
                group.value = self.lexicon.term_of(state[AT_BEST + 1])
            else:
                group.value = read_numerator(state + AT_BEST + 1)
            if type(group.value) is not int or group.shift > 1 << 12:
                damaged("a total cannot be read")
        return 0

    cdef Accumulator group_of(self, const u32* key, size* hint):
        hint[0] = find_row(self.keys, hint[0], key)
        return self.groups[hint[0]] if is_row(self.keys, hint[0], key) else None

    def take(self, Rows members not None, bint gained):
        cdef size width = self.keys.width, start = 0, stop, hint = 0, i
        cdef Operands key = read_operands(tuple(range(width)), (), members.width)
        cdef Accumulator group
        same_width(members, width + 1)
        members = sorted_by(members, key.column, width)
        while start < members.count:
            stop = end_of_group(members, start, key.column, width)
            for i in range(min(start + ROWS_AHEAD, members.count), min(stop + ROWS_AHEAD, start + 4 * ROWS_AHEAD, members.count)):
                self.lexicon.expect_number(members.at(i)[width])
            group = self.group_of(members.at(start), &hint)
            if group is not None and group.status != IS_UNREAD:
                group.count += stop - start if gained else start - stop
                try:
                    self.take_values(group, members.at(start) + width, width + 1, stop - start, gained)
                except CALCULATION_FAILURES as error:
                    group.error = error.with_traceback(None)
                    group.status = IS_UNREAD
            start = stop
            PyErr_CheckSignals()

    cdef int take_values(self, Accumulator group, const u32* tokens, size step, size count, bint gained) except -1:
        cdef size i
        if self.kind == SUM or self.kind == AVERAGE:
            for i in range(0, count, ADDED_AT_ONCE):
                self.add_up(group, tokens + i * step, step, min(count - i, ADDED_AT_ONCE), gained)
        elif self.kind == LIST:
            # One more than the limit is enough to fail on.
            for i in range(min(count, LONGEST_LIST + 1 - len(group.value))):
                group.value.append(self.lexicon.term_of(tokens[i * step]))
        elif self.kind >= LEAST and group.status != IS_UNRANKED:
            for i in range(count):
                if gained:
                    self.contend(group, tokens[i * step])
                elif tokens[i * step] == group.best:
                    group.best = 0
                    if group.count:
                        group.status = IS_UNRANKED if group.status == IS_LISTED else IS_UNREAD
                    break
        return 0

    cdef int contend(self, Accumulator group, u32 token) except -1:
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

    cdef int add_up(self, Accumulator group, const u32* tokens, size step, size count, bint gained) except -1:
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

    def listed(self, Rows members not None):
        cdef Rows out = new_rows(members.width, 0)
        cdef size i, hint = 0
        cdef Accumulator group
        if members.width < self.keys.width:
            raise ValueError("the members have no key")
        for i in range(members.count):
            group = self.group_of(members.at(i), &hint)
            if group is not None and group.status >= IS_LISTED:
                out.extend(members.at(i), 1)
        return out

    def crowded(self, long long least):
        cdef Rows out = new_rows(self.keys.width, 0)
        cdef size i
        cdef Accumulator group
        for i in range(self.keys.count):
            group = self.groups[i]
            if group.status == IS_COUNTED and group.error is None and group.count >= least:
                group.status = IS_LISTED
                out.extend(self.keys.at(i), 1)
        return out

    def rank(self, best_of):
        cdef size i
        cdef Accumulator group
        for i in range(self.keys.count):
            group = self.groups[i]
            if group.status == IS_UNRANKED:
                group.best = best_of(row_tuple(self.keys.at(i), self.keys.width))
                group.status = IS_LISTED

    def fail(self, Rows keys not None, error):
        cdef size i, hint = 0
        cdef Accumulator group
        same_width(keys, self.keys.width)
        for i in range(keys.count):
            group = self.group_of(keys.at(i), &hint)
            if group is not None:
                group.error = error

    def first_error(self):
        cdef Accumulator group
        for group in self.groups:
            if group.error is not None:
                return group.error

    def rows(self, intern, bint with_results):
        cdef size width = self.keys.width, i
        cdef Rows out = new_rows(width + total_width(self.function), self.keys.count), places = new_rows(1, 0)
        cdef list words = []
        cdef Accumulator group
        cdef u32* state
        for i in range(self.keys.count):
            group = self.groups[i]
            copy_row(out.push(), self.keys.at(i), width)
            state = out.at(i) + width
            memset(state, 0, 4 * (out.width - width))
            result = self.conclude(group) if with_results else None
            if result is not None:
                words.append(result)
                places.push()[0] = state + AT_RESULT - out.cells
            numerator = self.write_state(group, state)
            if numerator is not None:
                words.append(numerator)
                places.push()[0] = state + AT_BEST + 1 - out.cells
        for i, token in enumerate(intern(words) if words else ()):
            if i < places.count:
                out.cells[places.cells[i]] = token
        return out

    cdef object conclude(self, Accumulator group):
        """Bring the group's result up to date. Returns it, if it still needs its token."""
        group.result = 0
        group.failed = group.error is not None and not (self.kind == NONE and group.count)
        if group.failed:
            return None
        if self.kind >= LEAST:
            group.result = group.best
            return None
        if self.kind == NONE:
            group.result = 0 if group.count else SMALL_NUMBER
            return None
        try:
            if self.kind == COUNT:
                result = group.count
            elif self.kind == LIST:
                result = self.definition.total_of("list", group.value)
            else:
                result = self.definition.rounded(self.function, group.value, group.shift, group.count)
        except CALCULATION_FAILURES as error:
            group.error = error.with_traceback(None)
            group.failed = True
            return None
        if type(result) is int and 0 <= result < SMALL_NUMBERS:
            group.result = SMALL_NUMBER + <u32>result
            return None
        return result

    cdef object write_state(self, Accumulator group, u32* state):
        """Returns the numerator, if it needs a token."""
        cdef size zeros
        state[AT_RESULT] = group.result
        state[AT_FAILED] = group.failed
        if self.kind >= LEAST:
            state[AT_BEST] = group.best
        # A list is at most a thousand values, so it is read again.
        state[AT_STATUS] = IS_UNREAD if group.error is not None or self.kind == LIST else group.status
        if state[AT_STATUS] == IS_UNREAD:
            return None
        state[AT_COUNT_HIGH] = group.count >> 32
        state[AT_COUNT_LOW] = <u32>group.count
        numerator = group.value
        if self.kind != SUM and self.kind != AVERAGE or not numerator:
            return None
        zeros = min((numerator & -numerator).bit_length() - 1, group.shift)
        numerator >>= zeros
        state[AT_BEST] = group.shift - zeros
        if numerator.bit_length() >= 32 * NUMERATOR_COLUMNS:
            state[AT_BEST] |= NUMERATOR_IS_A_WORD
            return numerator
        write_numerator(state + AT_BEST + 1, numerator)
        return None


cdef object read_numerator(const u32* columns):
    """In two's complement, the high end first."""
    cdef long long high = <long long>(<u64>columns[0] << 32 | columns[1])
    cdef u64 low = <u64>columns[2] << 32 | columns[3]
    return (<object>high << 64) + <object>low if high else <object>low


cdef int write_numerator(u32* columns, numerator) except -1:
    cdef u64 high = <u64><long long>(numerator >> 64)
    cdef u64 low = numerator & 0xFFFFFFFFFFFFFFFF
    columns[0] = high >> 32
    columns[1] = <u32>high
    columns[2] = low >> 32
    columns[3] = <u32>low
    return 0


cdef inline bint split_exactly(double number, long long* digits) noexcept:
    cdef size d
    for d in range(FRACTION_DIGITS + 1):
        digits[d] = <long long>number
        number = (number - <double>digits[d]) * 4294967296.0
    return number == 0


cdef int add_fraction(Accumulator group, numerator, size shift) except -1:
    if shift > group.shift:
        group.value, group.shift = group.value << <object>(shift - group.shift), shift
    group.value += numerator << <object>(group.shift - shift)
    return 0
