# Splitting delimited text into cells, without making a Python object for each, and without the GIL.


@cython.final
cdef class Split:
    """Cells, some of which still wait for Python to read them."""

    cdef Cells cells
    cdef Rows rows
    # The text of those cells, and for each its position among the cells and its number there.
    cdef WordSet odd
    cdef Rows places
    cdef Buffer unquoted
    cdef Numerals numerals
    cdef u8 delimiter
    cdef bint quoted, points, three_decimals
    cdef u8 special[256]

    def finish(self, read, Numerals numerals not None):
        cdef size i, position, width = self.rows.width
        cdef dict known = {}
        numerals.check(width - 1)
        for i in range(self.places.count):
            position = self.places.at(i)[0]
            key = self.places.at(i)[1] * <u64>width + position % width
            cell = known.get(key)
            if cell is None:
                text = read_atom(self.odd.words.word(self.places.at(i)[1]))
                cell = known[key] = self.cells.add(read(text, position % width))
            self.rows.cells[position] = cell
        numerals.absorb(self.numerals)
        return self.cells

    cdef bint take_rows(self, const u8* start, const u8* end, size width, Operands kept, Rows kinds, Rows bounds) except -1 nogil:
        """A row of `bounds` is a cell's start and length, and whether it is plain: 1, odd: 0, or has `""`: 2."""
        cdef const u8* at = start
        cdef size c, count
        cdef bint filled
        while at < end:
            count, filled = 0, False
            while True:
                if count == width:
                    return False
                at = self.pass_cell(start, at, end, bounds.at(count))
                if at == NULL:
                    return False
                filled |= bounds.at(count)[1] != 0 and bounds.at(count)[2] == 1
                count, at = count + 1, at + 1
                if at[-1] == c'\n':
                    break
            if not filled:
                filled = has_content(start, bounds, count)
                if not filled:
                    if any_length(bounds, count):
                        return False
                    continue
            if count != width:
                return False
            self.rows.push()
            for c in range(kept.count):
                self.take_cell(start, bounds.at(kept.column[c]), kinds.cells[c], c)
        return True

    cdef inline const u8* pass_cell(self, const u8* start, const u8* at, const u8* end, u32* bounds) noexcept nogil:
        """Gives the delimiter or line feed after it; NULL if Python must split the row."""
        cdef bint in_quotes = self.quoted and at[0] == c'"'
        cdef const u8* first = at + in_quotes
        cdef size step
        at, bounds[0], bounds[2] = first, first - start, 1
        while True:
            while not self.special[at[0]]:
                at += 1
            step = 1
            if at[0] == self.delimiter or at[0] == c'\n':
                if not in_quotes:
                    break
                if at + 1 == end or at - first > LONGEST_PLAIN:
                    return NULL
            elif at[0] == c'"' and in_quotes:
                if at[1] != c'"':
                    break
                step, bounds[2] = 2, 2
            elif at[0] == c'"':
                if first[0] <= c' ' or first[0] > 126:
                    # It opens the cell, if only padding has come before it.
                    return NULL
            else:
                step = plain_letter(at) if at[0] > 126 else 0
                if not step:
                    step, bounds[2] = 1, bounds[2] & 2
            at += step
        bounds[1] = at - first
        while bounds[1] and first[bounds[1] - 1] == c' ':
            bounds[1] -= 1
        while bounds[1] and start[bounds[0]] == c' ':
            bounds[0], bounds[1] = bounds[0] + 1, bounds[1] - 1
        if bounds[1] and bounds[2] == 1 and (start[bounds[0]] < c' ' or start[bounds[0] + bounds[1] - 1] < c' '):
            bounds[2] = 0
        at += in_quotes
        return at if at[0] == self.delimiter or at[0] == c'\n' else NULL

    cdef inline int take_cell(self, const u8* start, const u32* bounds, u32 kind, size column) except -1 nogil:
        cdef size position = (self.rows.count - 1) * self.rows.width + column
        cdef const u8* text = start + bounds[0]
        cdef size length = bounds[1], cell = DECLINED, i = 0
        cdef u32* place
        if not length:
            cell = EMPTY_CELL
        elif bounds[2] == 1 and length <= LONGEST_PLAIN:
            cell = self.plain_cell(text, length, kind, column)
        elif bounds[2] == 2:
            self.unquoted.used = 0
            while i < length:
                self.unquoted.write(text + i, 1)
                i += 1 + (text[i] == c'"')
            text, length = self.unquoted.data, self.unquoted.used
        if cell < 0:
            place = self.places.push()
            place[0], place[1], cell = position, self.odd.add_text(text, length), EMPTY_CELL
        self.rows.cells[position] = cell
        return 0

    cdef inline size plain_cell(self, const u8* text, size length, u32 kind, size column) except -1 nogil:
        cdef size i, cell = NOT_A_NUMBER
        cdef bint has_point = False, has_mark = False, has_exponent = False
        cdef u8 byte = text[0]
        if kind == DATED_COLUMN and starts_like_a_date(text, text + length):
            return DECLINED
        if kind != TEXT_COLUMN and (is_digit(byte) or byte == c'-' or byte == c'+' or byte == c'.'):
            for i in range(length):
                byte = text[i]
                if byte == c'.':
                    has_point = True
                elif byte | 0x20 == c'e':
                    has_exponent = True
                elif byte == c',' or byte == c' ' or byte == c"'" or byte == c'_':
                    has_mark = True
                elif not (is_digit(byte) or byte == c'-' or byte == c'+'):
                    break
            else:
                # These may be numbers of some locale, or keys that only happen to read as numbers.
                if has_mark or has_exponent and not has_point or has_point and not self.points:
                    return DECLINED
                if length > 4 and text[length - 4] == c'.' and not self.three_decimals:
                    return DECLINED
                cell = add_number(self.cells.words, text, length)
                if cell >= 0:
                    self.numerals.note(column, text, length)
                if cell != NOT_A_NUMBER or has_point:
                    return DECLINED if cell < 0 else cell
        return DECLINED if kind == NUMBER_COLUMN else self.cells.words.add_text(text, length)


cdef bint has_content(const u8* start, Rows bounds, size count) noexcept nogil:
    """Whether some cell surely has more than white space. No such space has a byte from 0xE4 up."""
    cdef size c, i
    cdef u8 byte
    for c in range(count):
        for i in range(bounds.at(c)[1]):
            byte = start[bounds.at(c)[0] + i]
            if c' ' < byte < 127 or 0xC3 <= byte < 0xE1 or byte >= 0xE4:
                return True
    return False


cdef bint any_length(Rows bounds, size count) noexcept nogil:
    cdef size c
    for c in range(count):
        if bounds.at(c)[1]:
            return True
    return False


def split_cells(
    bytes data not None, u8 delimiter, size width, columns, kinds, bint quoted, bint points, bint three_decimals
):
    cdef const u8* start = whole_lines(data)
    cdef const u8* end = start + len(data)
    cdef Operands kept = read_operands(tuple(columns), (), width)
    cdef Rows modes = Rows.of(kept.count, [kinds]), bounds = new_rows(3, width)
    cdef Split split = Split.__new__(Split)
    cdef size c, lines
    cdef bint is_clean
    split.cells, split.odd, split.places, split.unquoted = Cells(), WordSet(), new_rows(2, 0), Buffer()
    split.rows = split.cells.batch_of(kept.count)
    split.numerals = Numerals(kept.count)
    split.delimiter, split.quoted, split.points, split.three_decimals = delimiter, quoted, points, three_decimals
    for c in range(256):
        split.special[c] = c < 32 or c > 126 or c == delimiter or (quoted and c == c'"')
    with nogil:
        lines = count_lines(start, end)
    # A row needs a byte for each cell.
    lines = min(lines, len(data) // max(width, 1) + 1)
    split.rows.reserve(lines)
    split.cells.words.expect(lines, len(data))
    with nogil:
        is_clean = split.take_rows(start, end, width, kept, modes, bounds)
    return split if is_clean else None
