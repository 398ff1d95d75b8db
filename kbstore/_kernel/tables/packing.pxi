# The parts of msgpack that pages use. Every read is checked against the end of the page.

cdef enum:
    NIL = 0xC0


cdef struct Reader:
    const u8* at
    const u8* end


cdef int damaged(str what) except -1:
    raise damage_error(what)


cdef inline Reader reader_of(bytes data) noexcept:
    cdef Reader reader
    reader.at = <const u8*>PyBytes_AS_STRING(data)
    reader.end = reader.at + len(data)
    return reader


cdef inline const u8* take(Reader* reader, size count) except NULL:
    if reader.end - reader.at < count:
        damaged("a page ends too soon")
    reader.at += count
    return reader.at - count


cdef inline u32 big16(const u8* at) noexcept nogil:
    return <u32>at[0] << 8 | at[1]


cdef inline u32 big32(const u8* at) noexcept nogil:
    return <u32>at[0] << 24 | <u32>at[1] << 16 | <u32>at[2] << 8 | at[3]


cdef inline u8* put_big16(u8* to, u32 value) noexcept nogil:
    to[0] = <u8>(value >> 8); to[1] = <u8>value
    return to + 2


cdef inline u8* put_big32(u8* to, u32 value) noexcept nogil:
    return put_big16(put_big16(to, value >> 16), value)


# For each tag of a longer integer: its bytes after the tag, and which bits of 32 it can set.
cdef u8 INT_BYTES[256]
INT_BYTES = [{0xCC: 1, 0xD0: 1, 0xCD: 2, 0xD1: 2, 0xCE: 4, 0xD2: 4}.get(tag, 0) for tag in range(256)]
cdef u32 INT_BITS[256]
INT_BITS = [{0xCC: 0xFF, 0xCD: 0xFFFF}.get(tag, 0xFFFFFFFF) for tag in range(256)]


cdef inline u32 read_int(Reader* reader) except? 0xDEADBEEFU:
    """An integer, modulo 2**32. Among random keys, a branch on its length would often be mispredicted."""
    cdef u8 tag = take(reader, 1)[0]
    if <int8_t>tag >= -32:
        return <u32><int8_t>tag
    cdef size length = INT_BYTES[tag]
    cdef u8 last[4]
    cdef const u8* start = take(reader, length)
    if not length:
        damaged("a page has something else where a number belongs")
    if reader.end - start < 4:
        memset(last, 0, 4)
        start = <const u8*>memcpy(last, start, length)
    return <u32>(<int32_t>big32(start) >> (32 - 8 * length)) & INT_BITS[tag]


cdef inline const u8* peek_int(const u8* at, u32* value) noexcept nogil:
    """As `read_int`, where five bytes are known to be left. Gives what follows, or NULL if it is no integer."""
    cdef u8 tag = at[0]
    if <int8_t>tag >= -32:
        value[0] = <u32><int8_t>tag
        return at + 1
    if not INT_BYTES[tag]:
        return NULL
    value[0] = <u32>(<int32_t>big32(at + 1) >> (32 - (8 << (tag & 3)))) & INT_BITS[tag]
    return at + 1 + (1 << (tag & 3))


cdef inline size read_array(Reader* reader) except -1:
    """An array's length, which the rest of the page has room for."""
    cdef u8 tag = take(reader, 1)[0]
    cdef size count = 0
    if tag & 0xF0 == 0x90:
        count = tag & 0x0F
    elif tag == 0xDC:
        count = big16(take(reader, 2))
    elif tag == 0xDD:
        count = big32(take(reader, 4))
    else:
        damaged("a page has something else where an array belongs")
    if count > reader.end - reader.at:
        damaged("a page ends too soon")
    return count


cdef inline u8* put_int(u8* to, u32 bits) noexcept nogil:
    """Write the signed reading of 32 bits, in at most 5 bytes."""
    cdef int32_t value = <int32_t>bits
    if -32 <= value < 128:
        to[0] = <u8>bits
        return to + 1
    cdef int kind = <int>(<u32>(bits + 128) >= 384) + <int>(<u32>(bits + 32768) >= 98304)
    to[0] = 0xCC + kind + 4 * ((bits >> 31) | (kind >> 1))
    put_big32(to + 1, bits << (32 - (8 << kind)))
    return to + 1 + (1 << kind)


cdef inline u8* put_array(u8* to, size count) noexcept nogil:
    if count < 16:
        to[0] = 0x90 | count
        return to + 1
    to[0] = 0xDC if count < 65536 else 0xDD
    return put_big16(to + 1, count) if count < 65536 else put_big32(to + 1, count)


@cython.final
cdef class Buffer:
    cdef u8* data
    cdef size used, room

    def __dealloc__(self):
        release(self.data)

    cdef inline u8* space(self, size count) except NULL nogil:
        """Room for `count` more bytes. The writer then calls `filled`."""
        if self.used + count >= self.room:
            count = max(self.used + count + 64, self.room + self.room // 2)
            self.data = <u8*>resized(self.data, count)
            self.room = count
        return self.data + self.used

    cdef inline void filled(self, u8* end) noexcept nogil:
        self.used = end - self.data

    cdef inline int write(self, const u8* data, size count) except -1 nogil:
        memcpy(self.space(count), data, count)
        self.used += count
        return 0

    cdef bytes as_array(self, size members):
        """The bytes, behind the header of an array."""
        cdef u8 header[5]
        cdef size length = put_array(header, members) - header
        cdef bytes out = PyBytes_FromStringAndSize(NULL, length + self.used)
        memcpy(PyBytes_AS_STRING(out), header, length)
        memcpy(PyBytes_AS_STRING(out) + length, self.space(0) - self.used, self.used)
        return out


cdef bytes key_of(bytes stem, u32 token):
    cdef bytes key = PyBytes_FromStringAndSize(NULL, len(stem) + 4)
    memcpy(PyBytes_AS_STRING(key), PyBytes_AS_STRING(stem), len(stem))
    put_big32(<u8*>PyBytes_AS_STRING(key) + len(stem), token)
    return key
