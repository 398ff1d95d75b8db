# Words in their stored form, which is msgpack:
#
#   text     str                 a fraction          float 64
#   a group  array of tokens     any other integer   ext 32, of type 1, holding its decimal digits
#
# A whole number below 2**30 is not stored: its token is SMALL_NUMBER plus the number.

cdef enum:
    FIRST_WORD_BITS = 4
    DIGITS_TAG = 0xC9
    FRACTION_TAG = 0xCB

cdef u32 SMALL_NUMBER = 0xC0000000U
cdef u32 SMALL_NUMBERS = 0x40000000U
# Spreads hashes over slots in a way that the author of an input cannot foresee.
cdef u64 SPREAD = int.from_bytes(urandom(8), "little") | 1


cdef inline u64 rotated(u64 value, int bits) noexcept nogil:
    return value << bits | value >> (64 - bits)


cdef inline void sip_round(u64* v) noexcept nogil:
    v[0] += v[1]; v[1] = rotated(v[1], 13) ^ v[0]; v[0] = rotated(v[0], 32)
    v[2] += v[3]; v[3] = rotated(v[3], 16) ^ v[2]
    v[0] += v[3]; v[3] = rotated(v[3], 21) ^ v[0]
    v[2] += v[1]; v[1] = rotated(v[1], 17) ^ v[2]; v[2] = rotated(v[2], 32)


cdef inline void sip_absorb(u64* v, u64 block) noexcept nogil:
    v[3] ^= block
    sip_round(v)
    v[0] ^= block


cdef inline u64 little(const u8* at, size count) noexcept nogil:
    cdef u64 value = 0
    cdef size i
    for i in range(count):
        value |= <u64>at[i] << (8 * i)
    return value


cdef inline u64 little64(const u8* at) noexcept nogil:
    return (
        <u64>at[0] | <u64>at[1] << 8 | <u64>at[2] << 16 | <u64>at[3] << 24
        | <u64>at[4] << 32 | <u64>at[5] << 40 | <u64>at[6] << 48 | <u64>at[7] << 56
    )


cdef u32 word_hash(const u8* data, size length) noexcept nogil:
    """The low 32 bits of SipHash-1-3, with a key of zeros."""
    cdef u64 v[4]
    cdef size i, whole = length & ~7
    v[0], v[1] = 0x736F6D6570736575ULL, 0x646F72616E646F6DULL
    v[2], v[3] = 0x6C7967656E657261ULL, 0x7465646279746573ULL
    for i in range(0, whole, 8):
        sip_absorb(v, little64(data + i))
    sip_absorb(v, little(data + whole, length - whole) | <u64>length << 56)
    v[2] ^= 0xFF
    for i in range(3):
        sip_round(v)
    return <u32>(v[0] ^ v[1] ^ v[2] ^ v[3])


@cython.final
@cython.no_gc
cdef class WordList:
    """Stored forms, end to end."""

    cdef Buffer text
    cdef size* ends
    cdef size count, room

    def __cinit__(self):
        self.text = Buffer()

    def __dealloc__(self):
        release(self.ends)

    cdef inline size start(self, size index) noexcept nogil:
        return self.ends[index - 1] if index else 0

    cdef inline Reader word(self, size index) noexcept nogil:
        cdef Reader reader
        reader.at, reader.end = self.text.data + self.start(index), self.text.data + self.ends[index]
        return reader

    cdef inline int close_word(self, size end) except -1 nogil:
        if self.count == self.room:
            self.ends = <size*>resized(self.ends, (self.room * 2 + 16) * sizeof(size))
            self.room = self.room * 2 + 16
        self.ends[self.count] = end
        self.count += 1
        return 0

    cdef inline int append(self, Reader word) except -1 nogil:
        self.text.write(word.at, word.end - word.at)
        return self.close_word(self.text.used)

    cdef int read_page(self, Reader reader) except -1:
        cdef size count = read_array(&reader)
        cdef const u8* first = reader.at
        self.count = self.text.used = 0
        self.text.write(first, reader.end - first)
        self.ends = <size*>resized(self.ends, count * sizeof(size))
        self.room = count
        for _ in range(count):
            skip_word(&reader)
            self.close_word(reader.at - first)
        if reader.at != reader.end or not count:
            self.count = 0
            damaged("a page of words runs on past its end")
        return 0


cdef inline bint same_word(Reader a, Reader b) noexcept nogil:
    return a.end - a.at == b.end - b.at and memcmp(a.at, b.at, a.end - a.at) == 0


cdef inline bint is_group(u8 tag) noexcept nogil:
    return tag & 0xF0 == 0x90 or tag == 0xDC


cdef inline size read_length(Reader* reader) except -1:
    """Pass the header of a word that is not a group, and give the length of the rest."""
    cdef u8 tag = take(reader, 1)[0]
    cdef const u8* header
    if tag & 0xE0 == 0xA0:
        return tag & 0x1F
    if tag == 0xD9:
        return take(reader, 1)[0]
    if tag == 0xDA:
        return big16(take(reader, 2))
    if tag == 0xDB:
        return big32(take(reader, 4))
    if tag == DIGITS_TAG:
        header = take(reader, 5)
        return big32(header) if header[4] == 1 else damaged("a word is an extension of an unknown type")
    return 8 if tag == FRACTION_TAG else damaged("a page has something else where a word belongs")


cdef inline int skip_word(Reader* reader) except -1:
    if reader.at < reader.end and is_group(reader.at[0]):
        for _ in range(read_array(reader)):
            read_int(reader)
    else:
        take(reader, read_length(reader))
    return 0


cdef inline double read_fraction(const u8* data) except? -1:
    cdef u64 bits = <u64>big32(data) << 32 | big32(data + 4)
    cdef double fraction
    memcpy(&fraction, &bits, 8)
    return fraction if isfinite(fraction) else damaged("a number is not finite")


cdef object read_atom(Reader word):
    cdef u8 tag = word.at[0]
    cdef size length = read_length(&word)
    cdef const u8* data = take(&word, length)
    if tag == FRACTION_TAG:
        return read_fraction(data)
    try:
        text = PyUnicode_DecodeUTF8(<const char*>data, length, NULL)
        if tag != DIGITS_TAG:
            return text
        whole = int(text)
    except ValueError:
        damaged("a word cannot be read")
    # `int` also reads spaces, signs and underscores, which would give one number two tokens.
    return whole if str(whole) == text and not 0 <= whole < SMALL_NUMBERS else damaged("a number cannot be read")


@cython.final
@cython.no_gc
cdef class WordSet:
    """The words of one batch, numbered from 0 as they come.

    They are distinct, unless it is `forgetful`. Its table then stays small enough for the processor's cache,
    and a word whose slot has been taken since gets another number.
    """

    cdef WordList words
    cdef Rows hashes
    # Each slot is a word's hash, and its number plus one; or zeros.
    cdef u32* slots
    cdef int bits
    cdef bint forgetful
    # The first word that is in the table.
    cdef size first

    def __cinit__(self, bint forgetful=False):
        self.words, self.hashes, self.forgetful = WordList(), new_rows(2, 0), forgetful
        self.grow(FIRST_WORD_BITS)

    def __dealloc__(self):
        free(self.slots)

    cdef inline size slot_of(self, u32 hashed) noexcept nogil:
        return (hashed * SPREAD) >> (64 - self.bits)

    cdef int expect(self, size words, size text) except -1:
        """Make room at once, which spares the copying as it grows."""
        self.hashes.reserve(words)
        self.words.text.space(text)
        return 0

    cdef void clear(self) noexcept:
        self.words.count = self.words.text.used = self.hashes.count = 0
        self.forget()

    cdef void forget(self) noexcept nogil:
        """None of the words so far will come again."""
        memset(self.slots, 0, <size>8 << self.bits)
        self.first = self.words.count

    cdef int grow(self, int bits) except -1 nogil:
        cdef u32* slots = <u32*>calloc(<size>2 << bits, 4)
        cdef size i, slot
        if slots == NULL:
            no_memory()
        free(self.slots)
        self.slots, self.bits = slots, bits
        for i in range(self.first, self.hashes.count):
            slot = self.slot_of(self.hashes.at(i)[0])
            while slots[2 * slot + 1]:
                slot = (slot + 1) & ((<size>1 << bits) - 1)
            slots[2 * slot], slots[2 * slot + 1] = self.hashes.at(i)[0], i + 1
        return 0

    cdef size add_hashed(self, Reader word, u32 hashed) except -1 nogil:
        """The word may lie anywhere, or at the start of the free space of `words`."""
        cdef size slot = self.slot_of(hashed), number = self.words.count, length = word.end - word.at
        while self.slots[2 * slot + 1]:
            if self.slots[2 * slot] == hashed and same_word(word, self.words.word(self.slots[2 * slot + 1] - 1)):
                return self.slots[2 * slot + 1] - 1
            if self.forgetful and self.bits >= thresholds.recent_word_bits:
                break
            slot = (slot + 1) & ((<size>1 << self.bits) - 1)
        if word.at == self.words.text.data + self.words.text.used:
            self.words.text.used += length
        else:
            self.words.text.write(word.at, length)
        self.words.close_word(self.words.text.used)
        cdef u32* entry = self.hashes.push()
        entry[0], entry[1] = hashed, number
        self.slots[2 * slot], self.slots[2 * slot + 1] = hashed, number + 1
        if 2 * (number - self.first) >= <size>1 << self.bits:
            if not (self.forgetful and self.bits >= thresholds.recent_word_bits):
                self.grow(self.bits + (2 if self.bits < 14 else 1))
        return number

    cdef inline size add_from(self, WordSet other, size number) except -1 nogil:
        return self.add_hashed(other.words.word(number), other.hashes.at(number)[0])

    cdef inline size number_of(self, u8* end) except -1 nogil:
        """The number of the word just written, up to `end`, in the free space of `words`."""
        cdef Reader word
        word.at, word.end = self.words.text.data + self.words.text.used, end
        return self.add_hashed(word, word_hash(word.at, end - word.at))

    cdef inline u8* begin_text(self, size length) except NULL nogil:
        """Where to write so much text, before calling `number_of`."""
        cdef u8* to = self.words.text.space(length + 5)
        if length < 32:
            to[0] = 0xA0 | length
            return to + 1
        if length < 256:
            to[0], to[1] = 0xD9, length
            return to + 2
        to[0] = 0xDA if length < 65536 else 0xDB
        return put_big16(to + 1, length) if length < 65536 else put_big32(to + 1, length)

    cdef inline size add_text(self, const u8* text, size length) except -1 nogil:
        cdef u8* to = self.begin_text(length)
        memcpy(to, text, length)
        return self.number_of(to + length)

    cdef size add_group(self, const u32* tokens, size count) except -1:
        cdef u8* to = put_array(self.words.text.space(5 + 5 * count), count)
        cdef size i
        for i in range(count):
            to = put_int(to, tokens[i])
        return self.number_of(to)

    cdef size add_fraction(self, double fraction) except -1 nogil:
        cdef u64 bits
        cdef u8* to = self.words.text.space(9)
        memcpy(&bits, &fraction, 8)
        to[0] = FRACTION_TAG
        return self.number_of(put_big32(put_big32(to + 1, bits >> 32), <u32>bits))

    cdef size add_digits(self, const u8* digits, size length) except -1 nogil:
        cdef u8* to = self.words.text.space(6 + length)
        to[0], to[5] = DIGITS_TAG, 1
        put_big32(to + 1, length)
        memcpy(to + 6, digits, length)
        return self.number_of(to + 6 + length)

    cdef inline size add_whole(self, long long whole) except -1 nogil:
        """Its number here; or for a small one, its token."""
        if 0 <= whole < SMALL_NUMBERS:
            return SMALL_NUMBER + <u32>whole
        cdef u8 digits[20]
        cdef u8* start = put_digits_before(digits + 20, whole)
        return self.add_digits(start, digits + 20 - start)

    cdef size add_atom(self, object atom) except -1:
        cdef size length
        cdef const char* text
        cdef int overflow = 0
        if type(atom) is str:
            text = PyUnicode_AsUTF8AndSize(atom, &length)
            return self.add_text(<const u8*>text, length)
        if type(atom) is float:
            return self.add_fraction(atom)
        if type(atom) is not int:
            raise TypeError(f"{type(atom).__name__} is not a word or a number")
        cdef long long whole = PyLong_AsLongLongAndOverflow(atom, &overflow)
        if not overflow:
            return self.add_whole(whole)
        cdef bytes digits = b"%d" % atom
        return self.add_digits(<const u8*>PyBytes_AS_STRING(digits), len(digits))


cdef inline u8* put_digits_before(u8* end, long long whole) noexcept nogil:
    """Write a number in decimal, in at most 20 bytes, and give its start."""
    cdef u64 rest = -<u64>whole if whole < 0 else <u64>whole
    while True:
        end -= 1
        end[0] = c'0' + rest % 10
        rest //= 10
        if not rest:
            break
    if whole < 0:
        end -= 1
        end[0] = c'-'
    return end


cdef inline bint fits_64_bits(whole) except -1:
    cdef int overflow = 0
    PyLong_AsLongLongAndOverflow(whole, &overflow)
    return not overflow


def are_plain(values):
    for value in values:
        if type(value) is str:
            if len(<str>value) > LONGEST_CACHED or not PyUnicode_IS_ASCII(value):
                return False
        elif not (type(value) is int and fits_64_bits(value)):
            return False
    return True


def are_plain_bindings(dict bindings not None):
    for name in bindings:
        if type(name) is not str or (<str>name).startswith("?"):
            return False
    return are_plain(bindings.values())
