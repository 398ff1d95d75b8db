# One column of answers, in the buffers of an Arrow array. No value becomes a Python object.
#
# The column's distinct tokens are put in order, and their words are read in one pass over the pages. Each row
# then takes its value from those. Where the rows are themselves distinct and in order, that step is spared.

cdef enum:
    HAS_TEXT = 1
    HAS_WHOLE = 2
    HAS_FRACTION = 4
    # A group, or a whole number of more than 15 digits.
    HAS_OTHER = 8
    # A short word is copied as so many bytes, for which both sides must have room.
    SHORT_COPY = 32


@cython.final
cdef class Dictionary:
    """The values of some tokens, end to end: each is text, or else the eight bytes of a double."""

    cdef object allocate, buffer, offsets
    cdef u8* data
    cdef int32_t* ends
    cdef size count, wanted, room, most
    cdef int kinds

    def __cinit__(self, allocate, size wanted, size most):
        self.allocate, self.wanted, self.most = allocate, wanted, min(most, 0x7FFFFFFF)
        self.offsets = allocate(4 * wanted + 4)
        self.ends = <int32_t*>writable(self.offsets, 4 * wanted + 4)
        self.ends[0] = 0

    cdef bint make_room(self, size more) except -1:
        """False if it is full."""
        cdef size used = self.ends[self.count]
        if used > self.most or used + more > 0x7FFFFFFF:
            return False
        if used + more + SHORT_COPY > self.room:
            self.room = more + SHORT_COPY + max(used + used // 2, min(used * self.wanted // (self.count + 1) * 3 // 2, self.most))
            buffer = self.allocate(self.room)
            if used:
                memcpy(writable(buffer, self.room), self.data, used)
            self.buffer, self.data = buffer, writable(buffer, self.room)
        return True

    cdef bint read(self, Lexicon lexicon, const u32* tokens) except -1:
        """The tokens rise. False if their words are too many bytes."""
        cdef Reader word
        cdef u32 token, passed, fence = 0
        cdef Entries entries = lexicon.pages.entries
        cdef bint found
        while self.count < self.wanted:
            token = tokens[self.count]
            if not 0 < token <= lexicon.written:
                lexicon.find_word(token, &word)
                if not self.make_room(word.end - word.at + 8):
                    return False
                self.add(word)
                continue
            # Going on to the next page costs far less than a seek.
            found = entries.step() if fence and token - fence <= 64 else entries.seek(key_of(WORDS_TAG, token))
            passed = fence
            if not (found and lexicon.pages.read_found(WORDS_TAG, &fence)) or fence <= passed:
                damaged("a page of words is missing")
            if token <= fence:
                # A number of one digit takes seven bytes there, and eight here.
                if not self.make_room(2 * len(entries.data)):
                    return False
                self.read_page(entries.value, fence, tokens)
        return self.ends[self.count] <= self.most

    cdef int read_page(self, Reader reader, u32 fence, const u32* tokens) except -1:
        cdef Reader word
        cdef size words = read_array(&reader), count = self.count, wanted = self.wanted, used = self.ends[count], length
        cdef u32 token = fence - words + 1
        cdef const u8* at = reader.at
        cdef const u8* last_short = reader.end - SHORT_COPY - 1
        cdef u8* data = self.data
        cdef int32_t* ends = self.ends
        cdef int kinds = 0
        if words > fence or token > tokens[count]:
            damaged("a page of words is missing")
        while count < wanted and tokens[count] <= fence:
            if at <= last_short and at[0] & 0xE0 == 0xA0:
                length = at[0] & 0x1F
                if token == tokens[count]:
                    memcpy(data + used, at + 1, SHORT_COPY)
                    used, count, kinds = used + length, count + 1, HAS_TEXT
                    ends[count] = used
                at += length + 1
            elif at <= last_short and at[0] == FRACTION_TAG and token != tokens[count]:
                at += 9
            else:
                reader.at = word.at = at
                skip_word(&reader)
                at = word.end = reader.at
                if token == tokens[count]:
                    self.count = count
                    self.add(word)
                    count += 1
                    used = ends[count]
            token += 1
        self.count, self.kinds = count, self.kinds | kinds
        return 0

    cdef inline int add(self, Reader word) except -1:
        cdef u8 tag = word.at[0]
        cdef u8* to = self.data + self.ends[self.count]
        cdef size length = 8
        cdef double number
        if is_group(tag) or tag == DIGITS_TAG and word.end - word.at > 6 + 15:
            self.kinds, length = self.kinds | HAS_OTHER, 0
        elif tag == FRACTION_TAG or tag == DIGITS_TAG:
            number = read_fraction(word.at + 1) if tag == FRACTION_TAG else read_atom(word)
            self.kinds |= HAS_FRACTION if tag == FRACTION_TAG else HAS_WHOLE
            memcpy(to, &number, 8)
        else:
            self.kinds, length = self.kinds | HAS_TEXT, read_length(&word)
            memcpy(to, take(&word, length), length)
        self.ends[self.count + 1] = self.ends[self.count] + length
        self.count += 1
        return 0

    cdef tuple text_of(self, Rows places):
        """With no `places`, each of its values in turn."""
        cdef size i, length, total = self.ends[self.count]
        cdef const int32_t* ends = self.ends
        cdef int32_t* end
        cdef u8* data = self.data
        cdef const u32* cells
        cdef u8 bits = 0
        for i in range(total):
            bits |= data[i]
        kind = "ascii" if bits < 128 else "text"
        if places is None:
            return kind, [self.offsets, self.buffer.slice(0, total)]
        cells, total = places.cells, 0
        end = <int32_t*>writable(offsets := self.allocate(4 * places.count + 4), 4 * places.count + 4)
        end[0] = 0
        for i in range(places.count):
            total += ends[cells[i] + 1] - ends[cells[i]]
            end[i + 1] = total
        if total > self.most:
            return "large", []
        data = writable(buffer := self.allocate(total + SHORT_COPY), total + SHORT_COPY)
        for i in range(places.count):
            if i + ROWS_AHEAD < places.count:
                __builtin_prefetch(self.data + ends[cells[i + ROWS_AHEAD]])
            length = end[i + 1] - end[i]
            if length <= SHORT_COPY // 2:
                memcpy(data + end[i], self.data + ends[cells[i]], SHORT_COPY // 2)
            else:
                memcpy(data + end[i], self.data + ends[cells[i]], length)
        return kind, [offsets, buffer.slice(0, total)]

    cdef tuple numbers_of(self, Rows places):
        """A place may also be the token of a small number."""
        cdef u8* data = writable(buffer := self.allocate(8 * places.count), 8 * places.count)
        cdef bint are_whole = not self.kinds & HAS_FRACTION
        cdef const u32* cells = places.cells
        cdef const double* numbers = <const double*>self.data
        cdef size i
        for i in range(places.count):
            if are_whole:
                (<long long*>data)[i] = cells[i] - SMALL_NUMBER if cells[i] >= SMALL_NUMBER else <long long>numbers[cells[i]]
            else:
                (<double*>data)[i] = <double>(cells[i] - SMALL_NUMBER) if cells[i] >= SMALL_NUMBER else numbers[cells[i]]
        return "whole" if are_whole else "fraction", [buffer]


cdef inline u32 count_bits(u32 bits) noexcept nogil:
    """The compiler's own is a call, unless it may assume a recent processor."""
    bits -= bits >> 1 & 0x55555555U
    bits = (bits & 0x33333333U) + (bits >> 2 & 0x33333333U)
    return <u32>(((bits + (bits >> 4)) & 0x0F0F0F0FU) * 0x01010101U) >> 24


cdef Rows number_tokens(Rows column, u32 low, u32 high):
    """The distinct tokens from `low` to `high`, in order. In the column each gives way to its place there."""
    cdef u32* cells = column.cells
    cdef size i, count = column.count, span = <size>(high - low) + 1, found = 0, at
    cdef int first = 0
    cdef Rows tokens = new_rows(1, min(span, count)), slots, pairs
    cdef u32* slot
    cdef u32 bits
    if span <= thresholds.slots_for_a_row * count:
        # For each 32 tokens, a bit for each that is there, and how many come before. It fits in the cache.
        slots = new_rows(2, span // 32 + 1)
        slot = <u32*>memset(slots.cells, 0, (span // 32 + 1) * 8)
        for i in range(count):
            if cells[i] <= high:
                slot[(cells[i] - low) >> 5 << 1] |= <u32>1 << ((cells[i] - low) & 31)
        for i in range(span // 32 + 1):
            bits, slot[2 * i + 1] = slot[2 * i], found
            while bits:
                tokens.cells[found] = low + 32 * i + __builtin_ctz(bits)
                bits, found = bits & (bits - 1), found + 1
        for i in range(count):
            if cells[i] <= high:
                at = (cells[i] - low) >> 5 << 1
                cells[i] = slot[at + 1] + count_bits(slot[at] & ((<u32>1 << ((cells[i] - low) & 31)) - 1))
    else:
        pairs = new_rows(2, count)
        for i in range(count):
            if cells[i] <= high:
                pairs.at(pairs.count)[0], pairs.at(pairs.count)[1] = cells[i], i
                pairs.count += 1
        pairs = sorted_by(pairs, &first, 1)
        for i in range(pairs.count):
            if not found or pairs.at(i)[0] != tokens.cells[found - 1]:
                tokens.cells[found] = pairs.at(i)[0]
                found += 1
            cells[pairs.at(i)[1]] = found - 1
    tokens.count = found
    return tokens


def arrow_column(Lexicon lexicon not None, list batches not None, size column, size most, allocate):
    cdef Rows places = new_rows(1, 0), rows
    cdef size i, width, count = sum(map(len, batches))
    if not count:
        raise ValueError("there are no rows")
    # The caller's memory is used again from call to call, where ours would be new pages each time.
    places.cells = <u32*>writable(held := allocate(4 * count), 4 * count)
    cdef u32* to = places.cells
    cdef const u32* cells
    for rows in batches:
        if rows is None or not 0 <= column < rows.width:
            raise ValueError("the rows have no such column")
        cells, width = rows.cells + column, rows.width
        for i in range(rows.count):
            to[i] = cells[i * width]
        to += rows.count
    places.count, cells = count, places.cells
    cdef u32 low = cells[0], high = cells[count - 1], falls = 0, smalls = 0
    for i in range(count):
        smalls += cells[i] >= SMALL_NUMBER
    for i in range(1, count):
        falls |= cells[i] <= cells[i - 1]
    cdef bint has_small = smalls > 0, are_ready = not (falls or has_small)
    if smalls < count and not are_ready:
        high = 0
        for i in range(count):
            low, high = min(low, cells[i]), max(high, cells[i] if cells[i] < SMALL_NUMBER else 0)
    cdef Rows tokens = new_rows(1, 0) if low >= SMALL_NUMBER else places if are_ready else number_tokens(places, low, high)
    cdef Dictionary found = Dictionary(allocate, tokens.count, most)
    if not found.read(lexicon, tokens.cells):
        return "large", []
    if found.kinds == HAS_TEXT and not has_small:
        return found.text_of(None if are_ready else places)
    if found.kinds & (HAS_TEXT | HAS_OTHER):
        return "mixed", []
    for i in range(count if are_ready else 0):
        places.cells[i] = i
    return found.numbers_of(places)


cdef u8* writable(buffer, size length) except NULL:
    """The caller keeps the buffer, which must not move."""
    cdef Py_buffer view
    PyObject_GetBuffer(buffer, &view, PyBUF_WRITABLE)
    cdef u8* data = <u8*>view.buf if view.len >= length else NULL
    PyBuffer_Release(&view)
    if data == NULL:
        raise ValueError("a buffer is too small")
    return data
