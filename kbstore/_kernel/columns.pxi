# One column of answers, in the buffers of an Arrow array. No value becomes a Python object.

cdef enum:
    HAS_TEXT = 1
    HAS_WHOLE = 2
    HAS_FRACTION = 4
    # A group, or a whole number of more than 15 digits.
    HAS_OTHER = 8


@cython.final
cdef class Dictionary:
    """The values of some tokens: each is text, or else the eight bytes of a double."""

    cdef WordList values
    cdef int kinds

    def __cinit__(self):
        self.values = WordList()

    cdef inline int add(self, Lexicon lexicon, u32 token) except -1:
        cdef Reader word
        cdef double number
        cdef size length
        cdef u8 tag = DIGITS_TAG
        if token >= SMALL_NUMBER:
            number = token - SMALL_NUMBER
        else:
            lexicon.find_word(token, &word)
            tag = word.at[0]
            if is_group(tag) or tag == DIGITS_TAG and word.end - word.at > 6 + 15:
                self.kinds |= HAS_OTHER
                return self.values.close_word(self.values.text.used)
            if tag != FRACTION_TAG and tag != DIGITS_TAG:
                self.kinds |= HAS_TEXT
                length = read_length(&word)
                self.values.text.write(take(&word, length), length)
                return self.values.close_word(self.values.text.used)
            if tag == FRACTION_TAG:
                word.at += 1
                number = read_fraction(take(&word, 8))
            else:
                number = read_atom(word)
        self.kinds |= HAS_FRACTION if tag == FRACTION_TAG else HAS_WHOLE
        self.values.text.write(<const u8*>&number, 8)
        return self.values.close_word(self.values.text.used)


cdef int number_tokens(Lexicon lexicon, Rows column, Dictionary found, size most) except -1:
    """Put each token's place in `found` in its stead. Words are read in order, so each page once."""
    cdef u32* cells = column.cells
    cdef u32 low = LAST_TOKEN, high = 0, last = 0
    cdef size i, count = column.count
    cdef bint rises = True
    cdef int first = 0
    cdef Rows slots, pairs
    for i in range(count):
        rises &= cells[i] >= high
        low, high = min(low, cells[i]), max(high, cells[i])
    if rises:
        for i in range(count):
            if not i or cells[i] != last:
                last = cells[i]
                found.add(lexicon, last)
                if found.values.text.used > most:
                    return 0
            cells[i] = found.values.count - 1
    elif high - low < thresholds.slots_for_a_row * count:
        slots = new_rows(1, <size>(high - low) + 1)
        memset(slots.cells, 0, (<size>(high - low) + 1) * 4)
        for i in range(count):
            slots.cells[cells[i] - low] = 1
        for i in range(<size>(high - low) + 1):
            if slots.cells[i]:
                slots.cells[i] = found.values.count
                found.add(lexicon, low + i)
                if found.values.text.used > most:
                    return 0
        for i in range(count):
            cells[i] = slots.cells[cells[i] - low]
    else:
        pairs = new_rows(2, count)
        pairs.count = count
        for i in range(count):
            pairs.at(i)[0], pairs.at(i)[1] = cells[i], i
        pairs = sorted_by(pairs, &first, 1)
        for i in range(count):
            if not i or pairs.at(i)[0] != pairs.at(i - 1)[0]:
                found.add(lexicon, pairs.at(i)[0])
                if found.values.text.used > most:
                    return 0
            cells[pairs.at(i)[1]] = found.values.count - 1
    return 0


def arrow_column(Lexicon lexicon not None, list batches not None, size column, size most, allocate):
    cdef Rows places = new_rows(1, sum(map(len, batches))), rows
    cdef Dictionary found = Dictionary()
    cdef u32 low = LAST_TOKEN
    cdef size i, total = 0
    cdef double number
    cdef u8* data
    cdef Reader word
    for rows in batches:
        if rows is None or not 0 <= column < rows.width:
            raise ValueError("the rows have no such column")
        for i in range(rows.count):
            places.cells[places.count + i] = rows.at(i)[column]
            low = min(low, rows.at(i)[column])
        places.count += rows.count
    if not places.count:
        raise ValueError("there are no rows")
    if low >= SMALL_NUMBER:
        data = writable(buffer := allocate(8 * places.count), 8 * places.count)
        for i in range(places.count):
            (<long long*>data)[i] = places.cells[i] - SMALL_NUMBER
        return "whole", [buffer]
    most = min(most, 0x7FFFFFFF)
    number_tokens(lexicon, places, found, most)
    if found.values.text.used > most:
        return "large", []
    if not found.kinds & ~(HAS_WHOLE | HAS_FRACTION):
        data = writable(buffer := allocate(8 * places.count), 8 * places.count)
        for i in range(places.count):
            memcpy(&number, found.values.text.data + 8 * <size>places.cells[i], 8)
            if found.kinds == HAS_WHOLE:
                (<long long*>data)[i] = <long long>number
            else:
                (<double*>data)[i] = number
        return "whole" if found.kinds == HAS_WHOLE else "fraction", [buffer]
    if found.kinds != HAS_TEXT:
        return "mixed", []
    cdef int32_t* end = <int32_t*>writable(offsets := allocate(4 * places.count + 4), 4 * places.count + 4)
    end[0] = 0
    for i in range(places.count):
        if i + ROWS_AHEAD < places.count:
            __builtin_prefetch(found.values.ends + places.cells[i + ROWS_AHEAD])
        total += found.values.ends[places.cells[i]] - found.values.start(places.cells[i])
        end[i + 1] = total
    if total > most:
        return "large", []
    # Short words are copied sixteen bytes at a time, so both sides have that much to spare.
    found.values.text.space(16)
    data = writable(buffer := allocate(total + 16), total + 16)
    for i in range(places.count):
        if i + ROWS_AHEAD < places.count:
            __builtin_prefetch(found.values.text.data + found.values.start(places.cells[i + ROWS_AHEAD]))
        word = found.values.word(places.cells[i])
        if word.end - word.at <= 16:
            memcpy(data + end[i], word.at, 16)
        else:
            memcpy(data + end[i], word.at, word.end - word.at)
    memset(data + total, 0, 16)
    return "ascii" if is_ascii(found.values.text) else "text", [offsets, buffer]


cdef bint is_ascii(Buffer text) noexcept:
    cdef u8 bits = 0
    cdef size i
    for i in range(text.used):
        bits |= text.data[i]
    return bits < 128


cdef u8* writable(buffer, size length) except NULL:
    """The caller keeps the buffer, which must not move."""
    cdef Py_buffer view
    PyObject_GetBuffer(buffer, &view, PyBUF_WRITABLE)
    cdef u8* data = <u8*>view.buf if view.len >= length else NULL
    PyBuffer_Release(&view)
    if data == NULL:
        raise ValueError("a buffer is too small")
    return data
