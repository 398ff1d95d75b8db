# Splitting clean delimited text into cells, without making a Python object for each.

cdef enum:
    LONGEST_PLAIN = 4096


@cython.final
cdef class Cells:
    cdef WordSet words
    cdef Rows rows

    def __len__(self):
        return self.rows.count


cdef inline size small_number(const u8* text, size length) noexcept nogil:
    """The value of a whole number of up to nine digits with no leading zero, else -1."""
    cdef size value = 0, i
    if length > 9 or (text[0] == c'0' and length > 1):
        return -1
    for i in range(length):
        if not c'0' <= text[i] <= c'9':
            return -1
        value = value * 10 + text[i] - c'0'
    return value


cdef inline bint starts_plainly(u8 first) noexcept nogil:
    return not (c'0' <= first <= c'9' or first == c' ' or first == c'-' or first == c'+' or first == c'.')


cdef size cell_number(
    WordSet words, const u8* text, size length, bint plain, bint as_text, dict seen, object read_cell
) except -2:
    """A cell's number in `words` (or its token), or -1 if the block must be left to the caller."""
    cdef size value
    if plain and length <= LONGEST_PLAIN:
        if starts_plainly(text[0]) and text[length - 1] != c' ':
            return words.add_text(text, length)
        value = small_number(text, length)
        if value >= 0:
            return words.add_text(text, length) if as_text else SMALL_NUMBER + value
    raw = PyBytes_FromStringAndSize(<const char*>text, length)
    known = seen.get(raw)
    if known is None:
        try:
            cell = raw.decode()
        except UnicodeDecodeError:
            return -1
        atom = read_cell(cell, as_text)
        if atom is None:
            return -1
        known = seen[raw] = words.add_atom(atom)
    return known


def split_cells(bytes data, u8 delimiter, size width, columns, as_text, bint quoted, read_cell):
    cdef Operands kept = read_operands(tuple(columns), (), width)
    cdef Rows texts = Rows.of(kept.count, [as_text]), bounds = new_rows(3, width)
    cdef Cells cells = Cells.__new__(Cells)
    cdef const u8* start = <const u8*>PyBytes_AS_STRING(data)
    cdef const u8* at = start
    cdef const u8* end = at + len(data)
    cdef const u8* line
    cdef u8 special[256]
    cdef size c, number
    cdef u32* cell
    cdef u32* row
    cdef bint beyond_ascii = False
    if len(data) >= LAST_TOKEN or (at < end and start[len(data) - 1] != c'\n'):
        return None
    for c in range(256):
        special[c] = c < 32 or c > 126 or c == delimiter or (quoted and c == c'"')
    cells.words, cells.rows = WordSet(), new_rows(kept.count, 0)
    seen = ({}, {})
    while at < end:
        line = at
        bounds.count = 0
        while True:
            if bounds.count == width:
                return None
            cell = bounds.push()
            cell[0], cell[2] = at - start, True
            while True:
                while not special[at[0]]:
                    at += 1
                if at[0] == delimiter or at[0] == c'\n' or (at[0] == c'\r' and at[1] == c'\n'):
                    break
                if at[0] == c'\r' or at[0] == c'"' or at[0] == 0:
                    return None
                beyond_ascii |= at[0] > 126
                cell[2] = False
                at += 1
            cell[1] = at - start - cell[0]
            if at[0] != delimiter:
                break
            at += 1
        if at > line:
            if bounds.count != width:
                return None
            row = cells.rows.push()
            for c in range(kept.count):
                cell = bounds.at(kept.column[c])
                if not cell[1]:
                    return None
                number = cell_number(
                    cells.words, start + cell[0], cell[1], cell[2], texts.cells[c], seen[texts.cells[c] != 0], read_cell
                )
                if number < 0:
                    return None
                row[c] = number
        at += 2 if at[0] == c'\r' else 1
    if beyond_ascii:
        try:
            data.decode()
        except UnicodeDecodeError:
            return None
    return cells
