# Words and numbers as text spells them. Whatever is rare is DECLINED, and left to the readers in Python,
# which are what defines the formats.

from libc.math cimport fabs, floor, fma

cdef double POWERS_OF_TEN[23]
POWERS_OF_TEN = [float(int('1' + '0' * power)) for power in range(23)]

cdef enum:
    LONGEST_PLAIN_NUMBER = 40
    # Amounts have up to this many decimals. See `is_rounded` in `_language/digits.py`.
    DECIMALS_OF_AMOUNTS = 4


cdef inline bint is_digit(u8 byte) noexcept nogil:
    return c'0' <= byte <= c'9'


cdef inline bint is_letter(u8 byte) noexcept nogil:
    return c'a' <= byte | 0x20 <= c'z'


cdef inline const u8* after_digits(const u8* at, const u8* end) noexcept nogil:
    while at < end and is_digit(at[0]):
        at += 1
    return at


cdef inline size plain_letter(const u8* at) noexcept nogil:
    """The bytes of a character beyond ASCII that no neighbour of this kind makes NFC change; else 0.

    Those are the Latin, Russian and Chinese letters. The text must end in a line feed.
    """
    if at[1] & 0xC0 != 0x80:
        return 0
    if 0xC3 <= at[0] <= 0xC8 or 0xD0 <= at[0] <= 0xD1:
        return 2
    return 3 if 0xE5 <= at[0] <= 0xE9 and at[2] & 0xC0 == 0x80 else 0


cdef bint spells_number(const u8* text, size length) noexcept nogil:
    """Whether it fits the language's NUMBER_TEXT."""
    cdef const u8* end = text + length
    cdef const u8* start = text + (text[0] == c'-')
    cdef const u8* at = after_digits(start, end)
    if at == start or start[0] == c'0' and at > start + 1:
        return False
    if at < end and at[0] == c'.':
        start = at + 1
        at = after_digits(start, end)
    if start < at < end and at[0] == c'e':
        start = at + 1 + (at + 1 < end and (at[1] == c'-' or at[1] == c'+'))
        at = after_digits(start, end)
    return start < at == end


cdef inline size add_double(WordSet words, double number) except -1 nogil:
    if not -EXACT < number < EXACT:
        return DECLINED
    return words.add_whole(<long long>number) if is_whole(number) else words.add_fraction(number)


cdef size add_number(WordSet words, const u8* text, size length) except -1 nogil:
    """The cell for the number that the language reads in some text; or NOT_A_NUMBER, or DECLINED."""
    cdef const u8* end = text + length
    cdef const u8* at = text + (text[0] == c'-')
    cdef const u8* point = NULL
    cdef u64 whole = 0
    cdef size digits = 0
    cdef long long sign = -1 if text[0] == c'-' else 1
    if not spells_number(text, length):
        return NOT_A_NUMBER
    if length > LONGEST_PLAIN_NUMBER:
        return DECLINED
    while at < end and at[0] != c'e':
        if at[0] == c'.':
            point = at
        else:
            whole, digits = whole * 10 + (at[0] - c'0'), digits + 1
        at += 1
    cdef size decimals = 0 if point == NULL else at - point - 1
    if at == end and not decimals:
        return words.add_whole(sign * <long long>whole) if digits <= 18 else words.add_digits(text, length)
    if at == end and digits <= 15:
        # Both are exact as doubles, so their quotient is rounded as the text would be.
        return add_double(words, sign * <long long>whole / POWERS_OF_TEN[decimals])
    return add_long_fraction(words, text, at, end, decimals)


cdef size add_long_fraction(WordSet words, const u8* text, const u8* stop, const u8* end, size decimals) except -1 nogil:
    """The digits end at `stop`. It is DECLINED unless the double surely keeps them."""
    cdef size exponent = 0
    cdef const u8* at = stop + 1
    cdef u64 whole = 0
    cdef double sign = -1 if text[0] == c'-' else 1
    if end - stop > 5:
        return DECLINED
    while at < end:
        exponent = exponent * 10 + (at[0] - c'0' if is_digit(at[0]) else 0)
        at += 1
    decimals += exponent if stop < end and stop[1] == c'-' else -exponent
    while stop > text and (stop[-1] == c'0' or stop[-1] == c'.'):
        stop -= 1
        decimals -= stop[0] == c'0'
    while text < stop:
        if is_digit(text[0]):
            if whole >= 1000000000000000000ULL:
                return DECLINED
            whole = whole * 10 + (text[0] - c'0')
        text += 1
    cdef bint is_long = whole >= 1ULL << 52
    if decimals > 300 or is_long and decimals <= DECIMALS_OF_AMOUNTS:
        return DECLINED
    cdef double number = nearest_double(whole, decimals)
    if is_long and fabs(excess(number, whole, decimals)) > 0.5:
        return DECLINED
    return add_double(words, sign * number)


cdef double nearest_double(u64 whole, size decimals) noexcept nogil:
    """To `whole` divided by ten `decimals` times."""
    cdef double quotient, error
    cdef char text[48]
    if 0 <= decimals <= 22:
        quotient = whole / POWERS_OF_TEN[decimals]
        if whole < 1ULL << 53:
            return quotient
        # Corrected by its error, it is the nearest unless it lies almost at a tie.
        error = excess(quotient, whole, decimals) / POWERS_OF_TEN[decimals]
        if quotient - error * 0.999999 == quotient - error * 1.000001:
            return quotient - error
    # With no point, whose spelling `strtod` takes from the locale.
    text[47] = 0
    cdef u8* start = put_digits_before(<u8*>text + 47, -decimals) - 2
    start[0] = c'0' + whole % 10
    start[1] = c'e'
    return strtod(<char*>put_digits_before(start, whole // 10), NULL)


cdef double excess(double number, u64 whole, size decimals) noexcept nogil:
    """By how much the number passes `whole`, once it is multiplied by ten `decimals` times."""
    cdef double power, product, error = 0
    while decimals > 0:
        power = POWERS_OF_TEN[min(decimals, 22)]
        product = number * power
        error = fma(number, power, -product) + error * power
        number = product
        decimals -= 22
    return <long long>(<u64>number - whole) + (number - floor(number)) + error


cdef const u8* closing_quote(const u8* at) noexcept nogil:
    """From an opening quote to the closing one, if the text between is plain and has no escape; else NULL."""
    cdef const u8* start = at
    cdef size step
    at += 1
    while at[0] != start[0]:
        step = plain_letter(at) if at[0] > 126 else at[0] >= c' ' and at[0] != c'\\'
        if not step:
            return NULL
        at += step
    return at if at - start <= LONGEST_PLAIN else NULL


cdef size count_lines(const u8* at, const u8* end) noexcept nogil:
    cdef size i, count = 0
    cdef u8 some
    while at < end:
        # A count of one byte lets the compiler take many bytes at a time.
        some = 0
        for i in range(min(end - at, 240)):
            some += at[i] == c'\n'
        count, at = count + some, at + min(end - at, 240)
    return count


cdef const u8* whole_lines(bytes data) except NULL:
    """Scanners rely on a last line feed to stop them."""
    if len(data) >= 1 << 30 or not data.endswith(b"\n"):
        raise ValueError("the text is not a block of whole lines")
    return <const u8*>PyBytes_AS_STRING(data)


def line_count(bytes data not None):
    cdef const u8* start = <const u8*>PyBytes_AS_STRING(data)
    cdef size length = len(data), count
    with nogil:
        count = count_lines(start, start + length)
    return count


def with_line_feeds(bytes data not None):
    cdef const u8* at = <const u8*>PyBytes_AS_STRING(data)
    cdef const u8* end = at + len(data)
    cdef const u8* stop = <const u8*>memchr(at, c'\r', end - at)
    if stop == NULL:
        return data
    cdef Buffer out = Buffer()
    cdef u8* to = out.space(len(data))
    while stop != NULL:
        memcpy(to, at, stop - at)
        to += stop - at + 1
        to[-1] = c'\n'
        at = stop + 1 + (stop + 1 < end and stop[1] == c'\n')
        stop = <const u8*>memchr(at, c'\r', end - at)
    memcpy(to, at, end - at)
    return PyBytes_FromStringAndSize(<char*>out.data, to + (end - at) - out.data)
