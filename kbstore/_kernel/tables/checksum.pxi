# CRC-32C, which notices every change within 32 bits of each other. zlib's CRC would cost a fifth of decoding a page.

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define has_crc_instruction() __builtin_cpu_supports("sse4.2")
    __attribute__((target("sse4.2")))
    static uint32_t crc_by_instruction(uint32_t start, const uint8_t* at, Py_ssize_t count) {
        uint64_t crc = start, eight;
        _Pragma("GCC unroll 8")
        for (Py_ssize_t left = count / 8; left > 0; left--, at += 8) {
            memcpy(&eight, at, 8);
            crc = __builtin_ia32_crc32di(crc, eight);
        }
        for (count %= 8; count > 0; count--)
            crc = __builtin_ia32_crc32qi(crc, *at++);
        return crc;
    }
    #else
    #define has_crc_instruction() 0
    #define crc_by_instruction(start, at, count) 0
    #endif
    """
    bint has_crc_instruction() nogil
    u32 crc_by_instruction(u32 start, const u8* at, size count) nogil

cdef u32 CRC_POLYNOMIAL = 0x82F63B78U
# The CRC of each byte when it is followed by 0 to 7 bytes of zeros. They are filled when first needed.
cdef u32 CRC_TABLES[8][256]


cdef void fill_crc_tables() noexcept:
    cdef u32 crc
    cdef int byte, zeros, _
    for byte in range(256):
        crc = byte
        for zeros in range(8):
            for _ in range(8):
                crc = (crc >> 1) ^ (CRC_POLYNOMIAL * (crc & 1))
            CRC_TABLES[zeros][byte] = crc


cdef u32 crc_by_tables(u32 crc, const u8* at, size count) noexcept:
    cdef u32 before
    cdef size i
    if not CRC_TABLES[0][1]:
        fill_crc_tables()
    while count >= 8:
        before = crc
        crc = 0
        for i in range(4):
            crc ^= CRC_TABLES[7 - i][at[i] ^ <u8>(before >> 8 * i)] ^ CRC_TABLES[3 - i][at[4 + i]]
        at += 8
        count -= 8
    for i in range(count):
        crc = (crc >> 8) ^ CRC_TABLES[0][at[i] ^ <u8>crc]
    return crc


cdef inline u32 crc_after(u32 before, Reader data, bint portably=False) noexcept:
    """The CRC of some bytes whose own is `before`, followed by `data`."""
    if has_crc_instruction() and not portably:
        return ~crc_by_instruction(~before, data.at, data.end - data.at)
    return ~crc_by_tables(~before, data.at, data.end - data.at)


def crc32c(bytes data not None, *, bint portably=False):
    return crc_after(0, reader_of(data), portably)
