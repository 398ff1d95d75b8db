# Numbers as they were written, which their values do not show: 1.1 and 1.10 are one number.
#
# A numeral's style is the decimals that it needs and the zeros after them. Two numerals of one number need
# the same decimals, so they can only meet in a column that has two styles for those. That is rare.

cdef enum:
    MOST_NUMERALS = 50000
    # A column has a mask of zeros for each count of decimals, and a last one for exponents.
    MOST_DECIMALS = 30
    EXPONENT_STYLE = 31


@cython.final
@cython.freelist(64)
cdef class Numeral:
    cdef readonly str text

    @staticmethod
    def of(str text not None):
        # A parser calls this for each number, and a function is quicker to call than a class.
        cdef Numeral numeral = Numeral.__new__(Numeral)
        numeral.text = text
        return numeral


@cython.final
cdef class Numerals:
    cdef Rows styles
    cdef WordList texts
    # For each text: its column, and whether it is the first of its style.
    cdef Rows places
    cdef readonly bint has_all

    def __cinit__(self, size width):
        self.styles = Rows.of(EXPONENT_STYLE + 1, [(0,) * (EXPONENT_STYLE + 1)] * width)
        self.texts = WordList()
        self.places = new_rows(2, 0)
        self.has_all = True

    def add(self, size column, str text not None):
        cdef size length
        cdef const u8* start = <const u8*>PyUnicode_AsUTF8AndSize(text, &length)
        self.check(column)
        if not spells_number(start, length):
            raise ValueError("the text is not a number")
        self.note(column, start, length)

    def of_mixed_column(self, size column):
        self.check(column)
        cdef const u32* masks = self.styles.at(column)
        cdef size i
        cdef Reader text
        cdef list found = []
        cdef bint is_mixed = masks[EXPONENT_STYLE] != 0
        for i in range(EXPONENT_STYLE):
            is_mixed |= masks[i] & (masks[i] - 1) != 0
        for i in range(self.places.count if is_mixed else 0):
            if self.places.at(i)[0] == column:
                text = self.texts.word(i)
                found.append(PyUnicode_DecodeUTF8(<const char*>text.at, text.end - text.at, NULL))
        return found

    cdef int check(self, size column) except -1:
        if not 0 <= column < self.styles.count:
            raise ValueError("there is no such column")
        return 0

    cdef int absorb(self, Numerals other) except -1:
        cdef size i
        cdef Reader text
        for i in range(other.places.count):
            if self.has_all or other.places.at(i)[1]:
                text = other.texts.word(i)
                self.note(other.places.at(i)[0], text.at, text.end - text.at)
        self.has_all &= other.has_all
        return 0

    cdef inline int note(self, size column, const u8* text, size length) except -1 nogil:
        """Zero is left out, and so are small numbers with exponents: no code is written so."""
        cdef const u8* end = text + length
        cdef const u8* first = text + (text[0] == c'-')
        cdef const u8* point = after_digits(first, end)
        cdef const u8* last = after_digits(point + 1, end) if point < end and point[0] == c'.' else point
        cdef size decimals = 0
        cdef u32 zeros = 1
        if last < end:
            if last[1] == c'-':
                return 0
            decimals = EXPONENT_STYLE
        elif point < end:
            while last[-1] == c'0':
                last -= 1
            decimals = min(last - point - 1, <size>MOST_DECIMALS)
            zeros <<= min(end - last, 31)
        if not decimals and first[0] == c'0':
            return 0
        cdef u32* mask = self.styles.at(column) + decimals
        cdef bint is_new = not mask[0] & zeros
        cdef u32* place
        mask[0] |= zeros
        self.has_all &= self.places.count < MOST_NUMERALS
        if is_new or self.has_all:
            self.texts.text.write(text, length)
            self.texts.close_word(self.texts.text.used)
            place = self.places.push()
            place[0] = column
            place[1] = is_new
        return 0
