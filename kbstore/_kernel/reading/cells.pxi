# Rows of values that have no tokens yet, as the readers of input give them.
#
# A cell is the number of a word in `words`, the token of a small whole number, EMPTY_CELL, or FIRST_GROUP
# plus the index of a group. Groups are kept as they are, since they are stored by their members' tokens.

cdef u32 FIRST_GROUP = 0x80000000U, EMPTY_CELL = 0xBFFFFFFFU

cdef enum:
    # No word this short can pass a limit.
    LONGEST_PLAIN = 4096
    MOST_PLAIN_MEMBERS = 1000
    # How a column is read: as the language reads it, as text, as numbers, or with dates in a given order.
    ANY_COLUMN = 0
    TEXT_COLUMN = 1
    NUMBER_COLUMN = 2
    DATED_COLUMN = 3
    # What functions that give a cell give instead.
    DECLINED = -2
    NOT_A_NUMBER = -3


@cython.final
cdef class Cells:
    cdef WordSet words
    cdef readonly list batches, groups

    def __cinit__(self):
        self.words, self.batches, self.groups = WordSet(True), [], []

    def __len__(self):
        return sum(map(len, self.batches))

    @property
    def nbytes(self):
        return self.words.words.text.used + 16 * self.words.words.count + sum([rows.nbytes for rows in self.batches])

    cdef Rows table(self):
        if len(self.batches) != 1:
            raise ValueError("the cells are not one table")
        return <Rows?>self.batches[0]

    cdef Rows batch_of(self, size width):
        cdef Rows rows
        for rows in self.batches:
            if rows.width == width:
                return rows
        self.batches.append(new_rows(width, 0))
        return self.batches[len(self.batches) - 1]

    cdef size add(self, value) except -1:
        if type(value) is tuple:
            self.groups.append(value)
            return FIRST_GROUP + len(self.groups) - 1
        return EMPTY_CELL if value is None else self.words.add_atom(value)

    cdef object value(self, u32 cell):
        if cell < FIRST_GROUP:
            return read_atom(self.words.words.word(cell))
        if cell >= SMALL_NUMBER:
            return cell - SMALL_NUMBER
        return None if cell == EMPTY_CELL else self.groups[cell - FIRST_GROUP]

    @staticmethod
    def of_columns(list columns not None, kinds, read, Numerals numerals=None):
        cdef Cells cells = Cells()
        cdef size width = len(columns), count = len(columns[0]) if columns else 0, i, c, cell
        cdef Rows rows = cells.batch_of(width), modes = Rows.of(width, [kinds])
        columns = [tuple(column) for column in columns]
        if any([len(column) != count for column in columns]):
            raise ValueError("the columns differ in length")
        if numerals is not None:
            numerals.check(width - 1)
        rows.reserve(count)
        for i in range(count):
            for c in range(width):
                value = (<tuple>columns[c])[i]
                if read is None:
                    cell = DECLINED
                elif type(value) is Numeral and numerals is not None and modes.cells[c] != TEXT_COLUMN:
                    cell = numeral_cell(cells.words, <Numeral>value, numerals, c)
                else:
                    cell = typed_cell(cells.words, value, modes.cells[c])
                if cell < 0:
                    cell = cells.add(value if read is None or value is None else read(value, c))
                rows.at(i)[c] = cell
        rows.count = count
        return cells

    @staticmethod
    def of_facts(list facts not None, bint are_terms):
        cdef Cells cells = Cells()
        cdef list others = []
        cdef Rows rows = None
        cdef size i, c
        cdef u32* row
        for i in range(len(facts)):
            fact = facts[i]
            if not is_flat_fact(fact, are_terms):
                others.append(i)
                continue
            if rows is None or rows.width != len(<tuple>fact):
                rows = cells.batch_of(len(<tuple>fact))
            row = rows.push()
            for c in range(rows.width):
                value = (<tuple>fact)[c]
                row[c] = add_double(cells.words, value) if type(value) is float else cells.words.add_atom(value)
        return cells, others

    def tuples(self):
        cdef Rows rows
        cdef size i, c
        cdef list found = []
        for rows in self.batches:
            for i in range(rows.count):
                found.append(tuple([self.value(rows.at(i)[c]) for c in range(rows.width)]))
        return found

    def first_words(self):
        cdef Rows rows, firsts
        cdef size i
        cdef set found = set()
        for rows in self.batches:
            firsts = rows.project((0,)).distinct()
            for i in range(firsts.count):
                found.add((self.value(firsts.cells[i]), rows.width))
        return found

    def count_filled(self, tuple columns not None):
        cdef Rows rows = self.table()
        cdef Operands picked = read_operands(columns, (), rows.width)
        cdef size i, c, count = rows.count
        cdef const u32* cells = rows.cells
        cdef u32 empty = EMPTY_CELL, any_empty = 0
        for i in range(rows.count * rows.width):
            any_empty |= cells[i] == empty
        for i in range(rows.count if any_empty else 0):
            for c in range(picked.count):
                if rows.at(i)[picked.column[c]] == EMPTY_CELL:
                    count -= 1
                    break
        return count

    def survey(self, size column, size most_words):
        cdef Rows rows = self.table()
        cdef size i, numbers = 0, texts = 0, iso_dates = 0
        cdef u32 cell
        cdef Reader word
        cdef dict first_words = {}, dated = {}
        if not 0 <= column < rows.width:
            raise ValueError("there is no such column")
        for i in range(rows.count):
            cell = rows.at(i)[column]
            if cell >= FIRST_GROUP:
                numbers += cell >= SMALL_NUMBER
                continue
            word = self.words.words.word(cell)
            if word.at[0] == 0xCB or word.at[0] == 0xC9:
                numbers += 1
                continue
            texts += 1
            read_length(&word)
            if word.end - word.at >= 6 and may_be_date(word.at) and starts_like_a_date(word.at, word.end):
                dated[cell] = dated.get(cell, 0) + 1
            elif word.end - word.at >= 10 and word.at[4] == word.at[7] == c'-' and is_digit(word.at[0]):
                iso_dates += 1
            elif len(first_words) < most_words:
                first_words[cell] = None
        return (
            numbers, texts, iso_dates, [self.value(each) for each in first_words],
            [(self.value(each), count) for each, count in dated.items()],
        )

    def words_with(self, size column, u8 mark, size most_words):
        cdef Rows rows = self.table()
        cdef size i
        cdef Reader word
        cdef dict found = {}
        if not 0 <= column < rows.width:
            raise ValueError("there is no such column")
        for i in range(rows.count):
            if rows.at(i)[column] < FIRST_GROUP and len(found) < most_words:
                word = self.words.words.word(rows.at(i)[column])
                if word.at[0] != FRACTION_TAG and word.at[0] != DIGITS_TAG:
                    read_length(&word)
                    if memchr(word.at, mark, word.end - word.at):
                        found[self.value(rows.at(i)[column])] = None
        return list(found)

    def rows_among(self, tuple columns not None, texts):
        cdef Rows rows = self.table()
        cdef Operands picked = read_operands(columns, (), rows.width)
        cdef WordSet wanted = WordSet()
        cdef size i, c
        cdef u32 cell
        cdef set found = set()
        for text in texts:
            wanted.add_atom(text)
        for i in range(rows.count):
            for c in range(picked.count):
                cell = rows.at(i)[picked.column[c]]
                if cell >= FIRST_GROUP or not has_word(wanted, self.words, cell):
                    break
            else:
                found.add(tuple([self.value(rows.at(i)[picked.column[c]]) for c in range(picked.count)]))
        return found

    def rewritten(self, tuple columns not None, list changes not None):
        cdef Rows rows = self.table()
        cdef Operands picked = read_operands(columns, (), rows.width)
        cdef Cells cells = Cells()
        cdef Rows out = cells.batch_of(picked.count)
        cdef size i, c
        cdef u32 cell
        cdef u32* row
        if len(changes) != picked.count:
            raise ValueError("each column needs its changes")
        cdef Cells distinct = Cells()
        distinct.words = WordSet()
        cdef Rows numbers = numbers_in(distinct.words, self.words)
        changes = [{distinct.add(old): new for old, new in each.items()} for each in changes]
        cells.groups = list(self.groups)
        for i in range(rows.count):
            row = out.push()
            for c in range(picked.count):
                cell = rows.at(i)[picked.column[c]]
                cell = numbers.cells[cell] if cell < FIRST_GROUP else cell
                if <dict>changes[c] and cell in <dict>changes[c]:
                    row[c] = cells.add((<dict>changes[c])[cell])
                else:
                    row[c] = cells.words.add_from(distinct.words, cell) if cell < FIRST_GROUP else cell
        return cells

    def absorb(self, Cells other not None):
        if other is self or other.groups:
            raise ValueError("these cells cannot be absorbed")
        cdef Rows numbers = numbers_in(self.words, other.words), rows
        return [translate(copy_of(rows), numbers, EMPTY_CELL) for rows in other.batches]

    def packed(self):
        cdef WordList words = self.words.words
        cdef Rows rows = self.table()
        return words.text.as_array(words.count) if words.count else b"", self.groups, rows.width, rows.count, bytes(rows)

    @staticmethod
    def unpacked(bytes text not None, list groups not None, size width, size count, bytes data not None):
        cdef Cells cells = Cells()
        cdef WordList words = WordList()
        cdef Rows rows = cells.batch_of(width), numbers = new_rows(1, 0)
        cdef Reader word
        cdef size i
        if text:
            words.read_page(reader_of(text))
        for i in range(words.count):
            word = words.word(i)
            numbers.push()[0] = cells.words.add_hashed(word, word_hash(word.at, word.end - word.at))
        if len(data) != width * count * 4:
            raise ValueError("the bytes do not make that many rows")
        rows.extend(<u32*>PyBytes_AS_STRING(data), count)
        for i in range(width * count):
            if rows.cells[i] < FIRST_GROUP:
                if rows.cells[i] >= numbers.count:
                    raise ValueError("a cell has no word")
                rows.cells[i] = numbers.cells[rows.cells[i]]
        cells.groups = groups
        return cells


cdef Rows numbers_in(WordSet words, WordSet others):
    """Add other words, and give their numbers."""
    cdef Rows numbers = new_rows(1, others.words.count)
    cdef size i
    for i in range(others.words.count):
        numbers.push()[0] = words.add_from(others, i)
    return numbers


cdef inline bint has_word(WordSet words, WordSet others, size number) except -1:
    cdef u32 hashed = others.hashes.at(number)[0]
    cdef size slot = words.slot_of(hashed)
    cdef const u32* entry = words.slots + 2 * slot
    while entry[1]:
        if entry[0] == hashed and same_word(others.words.word(number), words.words.word(entry[1] - 1)):
            return True
        slot = (slot + 1) & ((<size>1 << words.bits) - 1)
        entry = words.slots + 2 * slot
    return False


cdef Rows copy_of(Rows rows):
    cdef Rows out = new_rows(rows.width, rows.count)
    out.extend(rows.cells, rows.count)
    return out


cdef Rows translate(Rows rows, Rows numbers, u32 empty=0):
    """Replace each word's number in `rows`, in place, by the entry of `numbers` that it counts to."""
    cdef size i
    cdef u32 cell
    for i in range(rows.count * rows.width):
        cell = rows.cells[i]
        if cell < numbers.count:
            rows.cells[i] = numbers.cells[cell]
        elif cell == EMPTY_CELL:
            rows.cells[i] = empty
        elif cell < SMALL_NUMBER:
            raise ValueError("a cell has no word")
    return rows


def with_tokens(Rows cells not None, Rows tokens not None):
    same_width(tokens, 1)
    return translate(copy_of(cells), tokens)


cdef inline bint is_exact(value) noexcept:
    return -EXACT < PyFloat_AS_DOUBLE(value) < EXACT


cdef inline bint is_flat_fact(fact, bint is_term) except -1:
    if type(fact) is not tuple or not 0 < len(<tuple>fact) <= MOST_PLAIN_MEMBERS:
        return False
    for value in <tuple>fact:
        if type(value) is str:
            if not (is_term or len(<str>value) <= LONGEST_PLAIN and PyUnicode_IS_ASCII(value)):
                return False
        elif not (type(value) is int and (is_term or fits_64_bits(value)) or type(value) is float and is_exact(value)):
            return False
    return True


cdef inline size numeral_cell(WordSet words, Numeral numeral, Numerals numerals, size column) except -1:
    cdef size length
    cdef const u8* text = <const u8*>PyUnicode_AsUTF8AndSize(numeral.text, &length)
    cdef size cell = add_number(words, text, length)
    if cell >= 0:
        numerals.note(column, text, length)
    return cell


cdef inline size typed_cell(WordSet words, value, u32 kind) except -1:
    """The cell for a value that has a type, if that needs no checking and no notice."""
    cdef size length
    cdef const u8* text
    if type(value) is str:
        if kind == NUMBER_COLUMN or not 0 < len(<str>value) <= LONGEST_PLAIN or not PyUnicode_IS_ASCII(value):
            return DECLINED
        text = <const u8*>PyUnicode_AsUTF8AndSize(value, &length)
        if text[0] <= c' ' or text[length - 1] <= c' ' or kind != TEXT_COLUMN and spells_number(text, length):
            return DECLINED
        if kind == DATED_COLUMN and starts_like_a_date(text, text + length):
            return DECLINED
        return words.add_text(text, length)
    if kind != TEXT_COLUMN:
        if type(value) is float and is_exact(value):
            return add_double(words, PyFloat_AS_DOUBLE(value))
        if type(value) is int and fits_64_bits(value):
            return words.add_atom(value)
    return DECLINED


cdef u8 IS_DATE_MARK[256]
IS_DATE_MARK = [chr(byte) in "/.- " for byte in range(256)]
cdef u8 STARTS_MONTH[256]
STARTS_MONTH = [chr(byte) in "JFMASOND" for byte in range(256)]


cdef inline bint may_be_date(const u8* text) noexcept nogil:
    """A test with no branch, which nearly all keys fail."""
    return IS_DATE_MARK[text[1]] | IS_DATE_MARK[text[2]] | IS_DATE_MARK[text[4]] | STARTS_MONTH[text[0]]


cdef inline bint starts_like_a_date(const u8* text, const u8* end) noexcept nogil:
    """As `31/1/`, `2024.01.`, `31-Jan` and `Jan 31, 2024` do, but not `2024-01-`. `_inputs/dates.py` looks closer."""
    cdef const u8* mark = text
    if not 6 <= end - text <= 48:
        return False
    if STARTS_MONTH[text[0]]:
        while mark < end and is_letter(mark[0]):
            mark += 1
        if not 3 <= mark - text <= 9 or end - mark < 8 or mark[0] != c' ':
            return False
        text = after_digits(mark + 1, mark + 3)
        return text > mark + 1 and text[0] == c',' and is_digit(text[2]) and is_digit(text[4])
    mark = after_digits(text, text + 5)
    cdef size digits = mark - text
    if not (0 < digits <= 2 or digits == 4) or end - mark < 4:
        return False
    if not (mark[0] == c'/' or mark[0] == c'.' or digits < 4 and (mark[0] == c'-' or mark[0] == c' ')):
        return False
    if is_letter(mark[1]):
        return digits < 4
    text = after_digits(mark + 1, mark + 3)
    return text > mark + 1 and text[0] == mark[0] != c' '
