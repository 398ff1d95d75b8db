# The order of values, as `_language/order.py` defines it: comparing two, sorting rows, and keys for tables.
#
# Tokens are in the order of their arrival. So a table is sorted by value through a *key*: a few columns that
# hold the first bits of the value's rank. A lower key means a lower value, but equal keys decide nothing.

cdef enum:
    KEY_COLUMNS = 6
    NUMBER_KEY_COLUMNS = 3

KEY_WIDTH = KEY_COLUMNS


cdef inline object ranked(term):
    """A number, text, or for anything else its whole rank."""
    if type(term) is int or type(term) is float:
        return term
    if type(term) is str and (len(<str>term) <= 10 or (<str>term)[4] != u"-"):
        return term
    whole = rank(term)
    return whole[1] if whole[0] == 1 else whole


cdef inline int kind_of(value) noexcept:
    return 1 if type(value) is str else 2 if type(value) is tuple else 0


cdef inline int compare_ranked(a, b) except -2:
    cdef int kinds = kind_of(a) - kind_of(b)
    if kinds:
        return 1 if kinds > 0 else -1
    if type(a) is float and type(b) is float:
        return <int>(PyFloat_AS_DOUBLE(a) > PyFloat_AS_DOUBLE(b)) - <int>(PyFloat_AS_DOUBLE(a) < PyFloat_AS_DOUBLE(b))
    if type(a) is str:
        return PyUnicode_Compare(a, b)
    return -1 if a < b else 1 if b < a else 0


cdef int write_key(u32* key, value, bint descending) except -1:
    """The key of a value from `ranked`. A descending one has every bit turned over."""
    cdef u8 text[4 * KEY_COLUMNS]
    cdef const char* data
    cdef size c, length
    cdef double number
    memset(key, 0, 4 * KEY_COLUMNS)
    if type(value) is str:
        data = PyUnicode_AsUTF8AndSize(value, &length)
        memset(text, 0, sizeof(text))
        text[0] = 0x80
        memcpy(text + 1, data, min(length, 4 * KEY_COLUMNS - 1))
        for c in range(KEY_COLUMNS):
            key[c] = big32(text + 4 * c)
    elif type(value) is tuple:
        key[0] = 0xC0000000U
    else:
        try:
            number = value
        except OverflowError:
            number = INFINITY if value > 0 else -INFINITY
        write_number_key(key, number, False)
    for c in range(KEY_COLUMNS if descending else 0):
        key[c] = ~key[c]
    return 0


cdef inline void write_number_key(u32* key, double number, bint descending) noexcept:
    cdef u64 bits
    # Minus zero is not a value, but a calculation can give it.
    number += 0.0
    memcpy(&bits, &number, 8)
    bits = (~bits if bits >> 63 else bits | <u64>1 << 63) >> 2 | <u64>1 << 62
    bits = ~bits if descending else bits
    memset(key, 0xFF if descending else 0, 4 * KEY_COLUMNS)
    key[0], key[1] = bits >> 32, <u32>bits


def key_of_value(value, bint descending):
    cdef u32 key[KEY_COLUMNS]
    write_key(key, ranked(value), descending)
    return row_tuple(key, KEY_COLUMNS)


def keyed(Lexicon lexicon not None, Rows rows not None, size column, bint descending, tuple low=None, tuple high=None):
    if not 0 <= column < rows.width:
        raise ValueError("there is no such column")
    cdef Rows bounds = Rows.of(KEY_COLUMNS, [low or (0,) * KEY_COLUMNS, high or (LAST_TOKEN,) * KEY_COLUMNS])
    cdef Rows out = new_rows(KEY_COLUMNS + rows.width, 0 if high else rows.count)
    cdef u32 key[KEY_COLUMNS]
    cdef u32* row
    cdef size i
    cdef double number = 0
    for i in range(rows.count):
        if i + ROWS_AHEAD < rows.count:
            lexicon.expect_number(rows.at(i + ROWS_AHEAD)[column])
        if lexicon.read_number(rows.at(i)[column], &number):
            write_number_key(key, number, descending)
        elif not i or rows.at(i)[column] != rows.at(i - 1)[column]:
            write_key(key, ranked(lexicon.term_of(rows.at(i)[column])), descending)
        if compare(key, bounds.at(1), KEY_COLUMNS) <= 0 and compare(key, bounds.at(0), KEY_COLUMNS) >= 0:
            row = out.push()
            memcpy(row, key, 4 * KEY_COLUMNS)
            copy_row(row + KEY_COLUMNS, rows.at(i), rows.width)
        if i & 0xFFF == 0xFFF:
            PyErr_CheckSignals()
    return out


def with_long_keys(Lexicon lexicon not None, Rows rows not None, size column, bint descending, tuple widths not None):
    if not 0 <= column < rows.width or not widths or min(widths) < NUMBER_KEY_COLUMNS:
        raise ValueError("there is no such column, or no room for a key")
    cdef list outs = [new_rows(rows.width + each, 0) for each in widths]
    cdef Rows out
    cdef bytes key
    cdef size i, c, width
    cdef double number = 0
    cdef u32* row
    for i in range(rows.count):
        out = outs[0]
        key = None
        if not lexicon.read_number(rows.at(i)[column], &number):
            key = order_key(lexicon.term_of(rows.at(i)[column]))
            for out in outs:
                if len(key) <= 4 * (out.width - rows.width):
                    break
        width = out.width - rows.width
        row = out.push()
        copy_row(row, rows.at(i), column)
        copy_row(row + column + width, rows.at(i) + column, rows.width - column)
        row += column
        if key is None:
            write_long_number_key(row, width, number)
        else:
            key = key[: 4 * width].ljust(4 * width, b"\0")
            for c in range(width):
                row[c] = big32(<const u8*>PyBytes_AS_STRING(key) + 4 * c)
        for c in range(width if descending else 0):
            row[c] = ~row[c]
        if i & 0xFFF == 0xFFF:
            PyErr_CheckSignals()
    return outs


cdef inline void write_long_number_key(u32* key, size width, double number) noexcept:
    """As `order_key` gives it."""
    cdef u64 bits
    memcpy(&bits, &number, 8)
    bits = ~bits if bits >> 63 else bits | <u64>1 << 63
    memset(key, 0, 4 * width)
    key[0] = 1 << 24 | bits >> 40
    key[1] = <u32>(bits >> 8)
    key[2] = <u32>(bits << 24)


def split_last_key(Rows rows not None):
    cdef size start = 0
    if rows.width < KEY_COLUMNS:
        raise ValueError("the rows have no key")
    if rows.count:
        start = search(rows.cells, rows.width, rows.count, rows.count, rows.at(rows.count - 1), KEY_COLUMNS, 0)
    return rows.slice(0, start), rows.slice(start, rows.count)


@cython.final
cdef class RowOrder:
    cdef Rows steps

    def __init__(self, list columns not None):
        self.steps = Rows.of(2, columns)

    def __call__(self, tuple row not None):
        cdef SortKey key = SortKey.__new__(SortKey)
        cdef size c
        key.order, key.row, key.values = self, row, PyTuple_New(self.steps.count)
        for c in range(self.steps.count):
            value = ranked((<object>row)[self.steps.at(c)[0]])
            Py_INCREF(value)
            PyTuple_SET_ITEM(key.values, c, value)
        return key


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class SortKey:
    cdef RowOrder order
    cdef tuple row, values

    def __lt__(self, SortKey other not None):
        cdef size c
        cdef int order
        if other.order is not self.order or self.order is None:
            raise ValueError("the keys are of different orders")
        for c in range(len(self.values)):
            order = compare_ranked(self.values[c], other.values[c])
            if order:
                return (order < 0) != self.order.steps.at(c)[1]
        return self.row != other.row and spelling(self.row) < spelling(other.row)
