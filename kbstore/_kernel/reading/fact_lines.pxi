# Reading lines that are each one flat fact, in the language, in Datalog or in N-Triples.

cdef u8 IN_BARE_WORD[256]
IN_BARE_WORD = [32 < byte < 127 and chr(byte) not in '(){},;"' for byte in range(256)]
cdef u8 IN_IRI[256]
IN_IRI = [32 < byte < 127 and chr(byte) not in '<>"\\' for byte in range(256)]


cdef inline const u8* after_blanks(const u8* at) noexcept nogil:
    while at[0] == c' ' or at[0] == c'\t':
        at += 1
    return at


cdef inline const u8* after_name(const u8* at) noexcept nogil:
    while is_letter(at[0]) or is_digit(at[0]) or at[0] == c'_':
        at += 1
    return at


cdef inline const u8* after_run(const u8* at, const u8* allowed) noexcept nogil:
    """Past the ASCII characters that are allowed, and plain letters."""
    cdef size step = 1
    while step:
        while allowed[at[0]]:
            at += 1
        step = plain_letter(at) if at[0] > 126 else 0
        at += step
    return at


cdef inline bint is_at(const u8* at, const u8* end, const char* text, size length) noexcept nogil:
    return end - at >= length and memcmp(at, text, length) == 0


@cython.final
cdef class FactScanner:
    """Each method that reads something moves `at` past it, and puts its cell in `row`. It may say False."""

    cdef Cells cells
    cdef WordSet words
    cdef Rows rows
    cdef const u8* at
    cdef const u8* end
    cdef size width
    cdef u32 row[MOST_PLAIN_MEMBERS]

    def __cinit__(self, bytes data not None):
        self.at = whole_lines(data)
        self.end, self.cells = self.at + len(data), Cells()
        self.words, self.rows = self.cells.words, new_rows(0, 0)
        self.words.expect(len(data) // 64, len(data))

    cdef inline bint put(self, size cell, const u8* after) noexcept nogil:
        if cell < 0 or self.width == MOST_PLAIN_MEMBERS:
            return False
        self.row[self.width] = cell
        self.width, self.at = self.width + 1, after
        return True

    cdef inline bint put_text(self, const u8* start, const u8* stop, const u8* after) except -1 nogil:
        return stop - start <= LONGEST_PLAIN and self.put(self.words.add_text(start, stop - start), after)

    cdef int switch_batch(self) except -1 with gil:
        self.rows = self.cells.batch_of(self.width)
        return 0

    cdef inline int keep_row(self) except -1 nogil:
        if self.width:
            if self.rows.width != self.width:
                self.switch_batch()
            copy_row(self.rows.push(), self.row, self.width)
        return 0

    cdef inline bint quoted(self) except -1 nogil:
        cdef const u8* close = closing_quote(self.at)
        return close != NULL and close[1] != close[0] and self.put_text(self.at + 1, close, close + 1)

    cdef inline bint member(self) except -1 nogil:
        """A word of the language. One that may be a variable, a comment or a sign is declined."""
        cdef const u8* start = self.at
        cdef size cell = NOT_A_NUMBER
        if start[0] == c'"':
            return self.quoted()
        cdef const u8* stop = after_run(start, IN_BARE_WORD)
        stop -= stop > start and stop[-1] == c'.'
        if stop == start or stop[-1] == c'.':
            return False
        if is_digit(start[0]) or start[0] == c'-' and is_digit(start[1]):
            cell = add_number(self.words, start, stop - start)
        elif not (start[0] >= c'A' or start[0] == c'<' and is_letter(start[1]) and stop[-1] == c'>'):
            return False
        return self.put_text(start, stop, stop) if cell == NOT_A_NUMBER else self.put(cell, stop)

    cdef inline bint constant(self) except -1 nogil:
        """A constant of Datalog."""
        cdef const u8* start = self.at
        cdef const u8* stop = after_name(start + (start[0] == c'-'))
        if start[0] == c'"' or start[0] == c"'":
            return self.quoted()
        if c'a' <= start[0] <= c'z':
            return self.put_text(start, stop, stop)
        if stop[0] == c'.':
            stop = after_name(stop + 1)
        return stop > start and self.put(add_number(self.words, start, stop - start), stop)

    cdef inline bint arguments(self, bint is_datalog) except -1 nogil:
        """From the opening parenthesis of `p(a, b)`."""
        while True:
            self.at = after_blanks(self.at + 1)
            if not (self.constant() if is_datalog else self.member()):
                return False
            if self.at[0] != c',':
                self.at += 1
                return self.at[-1] == c')'

    cdef inline bint sentence(self) except -1 nogil:
        if is_at(self.at, self.end, "rule", 4) and not IN_BARE_WORD[self.at[4]] or not self.member():
            return False
        if self.at[0] == c'(':
            if not self.arguments(False):
                return False
        else:
            while self.at[0] == c' ' and self.at[1] != c'\n':
                self.at += 1
                if not self.member():
                    return False
        self.at += self.at[0] == c'.'
        return True

    cdef inline bint atom(self) except -1 nogil:
        if not (c'a' <= self.at[0] <= c'z' and self.constant() and self.at[0] == c'(' and self.arguments(True)):
            return False
        self.at += 1
        return self.at[-1] == c'.'

    cdef inline bint node(self, const u8* scope, size scope_length) except -1 nogil:
        cdef const u8* start = self.at
        cdef const u8* stop
        cdef u8* to
        if start[0] == c'<':
            stop = after_run(start + 1, IN_IRI) + 1
            return stop[-1] == c'>' and self.put_text(start, stop, stop)
        if scope == NULL or start[0] != c'_' or start[1] != c':':
            return False
        stop = after_name(start + 2 + (start[2] == c'-'))
        if stop == start + 2 or stop[0] != c' ' or stop - start > LONGEST_PLAIN:
            return False
        to = self.words.begin_text(stop - start + scope_length)
        memcpy(to, start, stop - start)
        memcpy(to + (stop - start), scope, scope_length)
        return self.put(self.words.number_of(to + (stop - start) + scope_length), stop)

    cdef inline bint literal(self) except -1 nogil:
        cdef const u8* text = self.at + 1
        cdef const u8* close = closing_quote(self.at)
        if close == NULL:
            return False
        # It may look like an IRI or a blank node.
        if text[0] == c'<' and close[-1] == c'>' or text[0] == c'_' and text[1] == c':':
            return False
        if not is_at(close, self.end, '"^^<http://www.w3.org/2001/XMLSchema#', 37):
            return close[1] != c'@' and close[1] != c'^' and self.put_text(text, close, close + 1)
        cdef const u8* kind = close + 37
        if is_at(kind, self.end, "string>", 7):
            return self.put_text(text, close, kind + 7)
        # A number is taken only in the spelling that `export` gives it.
        if memchr(text, c'e', close - text) != NULL or text == close:
            return False
        if memchr(text, c'.', close - text) == NULL:
            if not is_at(kind, self.end, "integer>", 8) or is_at(text, close, "-0", 2):
                return False
        elif not is_at(kind, self.end, "decimal>", 8) or close[-1] == c'0' or close - text > 16:
            return False
        elif is_at(text + (text[0] == c'-'), close, "0.0000", 6):
            return False
        return self.put(add_number(self.words, text, close - text), kind + 8)

    cdef inline bint triple(self, const u8* scope, size scope_length) except -1 nogil:
        if not self.node(scope, scope_length):
            return False
        self.at = after_blanks(self.at)
        if not self.node(NULL, 0):
            return False
        self.at = after_blanks(self.at)
        if not (self.literal() if self.at[0] == c'"' else self.node(scope, scope_length)):
            return False
        self.at = after_blanks(self.at) + 1
        return self.at[-1] == c'.'

    cdef inline bint ends_line(self) noexcept nogil:
        self.at = after_blanks(self.at) + 1
        return self.at[-1] == c'\n'


def scan_facts(bytes data not None, bint is_datalog):
    cdef FactScanner scanner = FactScanner(data)
    cdef const u8* start = scanner.at
    cdef const u8* last = start
    cdef const u8* line = start
    cdef size lines = 0, before_last = 0
    with nogil:
        while scanner.at < scanner.end:
            line, scanner.width = scanner.at, 0
            if line[0] != c'\n':
                if not ((scanner.atom() if is_datalog else scanner.sentence()) and scanner.ends_line()):
                    break
                scanner.keep_row()
                last, before_last = line, lines
            else:
                scanner.at += 1
            lines += 1
    # The line after it may carry the last one on.
    if scanner.rows.count:
        scanner.rows.count -= 1
    return scanner.cells, before_last, last - start


def scan_triples(bytes data not None, bytes scope not None):
    cdef FactScanner scanner = FactScanner(data)
    cdef Rows others = new_rows(3, 0)
    cdef const u8* start = scanner.at
    cdef const u8* suffix = scope
    cdef const u8* line
    cdef u32* other
    cdef size length = len(scope), lines = 0
    scanner.rows = scanner.cells.batch_of(3)
    with nogil:
        while scanner.at < scanner.end:
            line, scanner.width = scanner.at, 0
            if scanner.triple(suffix, length) and scanner.ends_line():
                scanner.keep_row()
            else:
                scanner.at = <const u8*>memchr(line, c'\n', scanner.end - line) + 1
                if line[0] != c'\n':
                    other = others.push()
                    other[0], other[1], other[2] = lines, line - start, scanner.at - 1 - start
            lines += 1
    return scanner.cells, others
