# Facts as lines of the language. Numbers and plain ASCII words are spelled here, and all else by Python.

cdef extern from "Python.h":
    char* PyOS_double_to_string(double value, char code, int precision, int flags, int* kind) except NULL
    void PyMem_Free(void* block)


cdef bint spell_word(Buffer out, Reader word) except -1:
    """False if it is left to Python."""
    cdef u8 tag = word.at[0]
    cdef char* digits
    cdef size i, length
    cdef bint is_bare = True
    if tag == 0xCB:
        digits = PyOS_double_to_string(read_atom(word), c'r', 0, 0, NULL)
        try:
            out.write(<u8*>digits, len(digits))
        finally:
            PyMem_Free(digits)
        return True
    if is_group(tag):
        return False
    length = read_length(&word)
    cdef const u8* text = take(&word, length)
    if tag == 0xC9 or not length:
        return False
    for i in range(length):
        if not c' ' <= text[i] < 127 or text[i] == c'"' or text[i] == c'\\':
            return False
        is_bare &= IN_BARE_WORD[text[i]]
    if is_bare and text[length - 1] != c'.':
        if not (text[0] >= c'A' or length > 2 and text[0] == c'<' or is_digit(text[0]) and not spells_number(text, length)):
            return False
        out.write(text, length)
    else:
        out.write(<const u8*>b'"', 1)
        out.write(text, length)
        out.write(<const u8*>b'"', 1)
    return True


cdef int write_text(Buffer out, str text) except -1:
    cdef size length
    cdef const char* data = PyUnicode_AsUTF8AndSize(text, &length)
    return out.write(<const u8*>data, length)


cdef WordList spellings(Lexicon lexicon, Rows rows, Rows numbers, term_text, size most):
    """The text of each distinct token, whose number goes to `numbers` for each cell. None past `most` bytes."""
    cdef Rows cells = new_rows(2, rows.count * rows.width)
    cdef WordList texts = WordList()
    cdef size i, total = 0
    cdef int first = 0
    cdef u32 token
    cdef Reader word
    cdef u8 digits[20]
    cdef u8* start
    cells.count = rows.count * rows.width
    for i in range(cells.count):
        cells.at(i)[0], cells.at(i)[1] = rows.cells[i], i
    # In the order of the tokens, so that each page of words is read once.
    cells = sorted_by(cells, &first, 1)
    for i in range(cells.count):
        token = cells.at(i)[0]
        if not i or token != cells.at(i - 1)[0]:
            if token >= SMALL_NUMBER:
                start = put_digits_before(digits + 20, token - SMALL_NUMBER)
                texts.text.write(start, digits + 20 - start)
            else:
                lexicon.find_word(token, &word)
                if not spell_word(texts.text, word):
                    write_text(texts.text, term_text(lexicon.term_of(token)))
            texts.close_word(texts.text.used)
        numbers.cells[cells.at(i)[1]] = texts.count - 1
        total += texts.text.used - texts.start(texts.count - 1)
        if total > most and rows.count > 1:
            return None
    return texts


def fact_lines(Lexicon lexicon not None, Rows rows not None, term_text, keywords, line_of, size most):
    cdef Rows numbers = new_rows(rows.width, rows.count), firsts = Rows.of(len(keywords), [keywords])
    cdef WordList texts = spellings(lexicon, rows, numbers, term_text, most)
    cdef Buffer out = Buffer()
    cdef size i, c
    cdef Reader text
    cdef u8* to
    if texts is None:
        return None
    for i in range(rows.count if rows.width else 0):
        for c in range(firsts.width):
            if rows.at(i)[0] == firsts.cells[c]:
                write_text(out, line_of(lexicon.terms(rows.slice(i, i + 1))[0]))
                break
        else:
            for c in range(rows.width):
                text = texts.word(numbers.at(i)[c])
                to = out.space(text.end - text.at + 2)
                memcpy(to, text.at, text.end - text.at)
                to += text.end - text.at
                to[0] = c' '
                out.filled(to + 1)
            to[0], to[1] = c'.', c'\n'
            out.filled(to + 2)
    return PyUnicode_DecodeUTF8(<const char*>out.data, out.used, NULL) if out.used else ""
