# LMDB's keys and values, of which it checks nothing. Every page and record goes through here, and is *sealed*:
#
#   [value, link, checksum]      msgpack, in which both numbers always take 32 bits
#
# The checksum is the CRC of the key and the value, so it shows that what was found is right.
# The link is the CRC of the key before, or for the first key of the last. So it shows that nothing was there to be
# found: a key that is lost, changed or passed over leaves a *gap* whose two ends do not fit.
# A link is tested only when an answer rests on its gap, since the key before may be on another page of the disk.

cdef enum:
    ARRAY_OF_THREE = 0x93
    UINT32_TAG = 0xCE
    # How far from the end of a sealed value each number's tag is.
    LINK_PLACE = 10
    CHECKSUM_PLACE = 5
    SEAL_BYTES = 11

# Every release must be able to read this record. So it has no seal, and the links pass over it.
cdef bytes FORMAT_KEY = b"!format"


cdef inline u32 link_to(bytes key) noexcept:
    return crc_after(0, reader_of(key))


cdef inline void put_uint32(u8* to, u32 number) noexcept nogil:
    to[0] = UINT32_TAG
    put_big32(to + 1, number)


cdef bytes sealed(bytes key, bytes value, u32 link):
    cdef bytes data = PyBytes_FromStringAndSize(NULL, len(value) + SEAL_BYTES)
    cdef u8* start = <u8*>PyBytes_AS_STRING(data)
    start[0] = ARRAY_OF_THREE
    memcpy(start + 1, PyBytes_AS_STRING(value), len(value))
    put_uint32(start + len(data) - LINK_PLACE, link)
    put_uint32(start + len(data) - CHECKSUM_PLACE, crc_after(link_to(key), reader_of(value)))
    return data


cdef bytes relinked(bytes data, u32 link):
    cdef bytes copy = PyBytes_FromStringAndSize(PyBytes_AS_STRING(data), len(data))
    put_uint32(<u8*>PyBytes_AS_STRING(copy) + len(copy) - LINK_PLACE, link)
    return copy


cdef inline u32 number_in_seal(bytes data, size place) except? 0xDEADBEEFU:
    cdef Reader whole = reader_of(data)
    if len(data) < SEAL_BYTES or whole.at[0] != ARRAY_OF_THREE or whole.end[-place] != UINT32_TAG:
        damaged("a page or record has no checksum")
    return big32(whole.end - place + 1)


cdef inline int unseal(bytes key, bytes data, Reader* value) except -1:
    cdef u32 checksum = number_in_seal(data, CHECKSUM_PLACE)
    value[0] = reader_of(data)
    value.at += 1
    value.end -= LINK_PLACE
    if crc_after(link_to(key), value[0]) != checksum:
        damaged("a page or record does not match its checksum")
    return 0


cdef inline int compare_keys(bytes a, bytes b) noexcept:
    cdef int order = memcmp(PyBytes_AS_STRING(a), PyBytes_AS_STRING(b), min(len(a), len(b)))
    return order if order else <int>(len(a) - len(b))


cdef inline bint is_format(bytes key) noexcept:
    return len(key) == len(FORMAT_KEY) and not compare_keys(key, FORMAT_KEY)


cdef int missing() except -1:
    return damaged("a page or record is missing, or out of place")


@cython.final
cdef class Entries:
    cdef readonly object transaction
    cdef bint has_seals
    cdef object cursor, cursor_seek, cursor_item
    # The entry that was found last. `key` is None if that is not known, or if the search went past the end.
    cdef bytes key, data
    cdef bint is_verified
    cdef Reader value
    # The key before it, once the gap between them has been tested. The cursor may then have left the entry.
    cdef bytes before
    # The key that was found before this one. In a scan it is the one linked to, so the cursor need not go back.
    cdef bytes passed
    # The last key of all, once a link has shown that it is.
    cdef bytes last

    def __cinit__(self, transaction=None, bint has_seals=True):
        self.transaction = transaction
        self.has_seals = has_seals

    cdef inline void attach(self, transaction) noexcept:
        self.transaction = transaction
        if self.cursor is not None:
            self.cursor = self.cursor_seek = self.cursor_item = self.last = None
            self.forget()

    cdef inline void forget(self) noexcept:
        self.key = self.data = self.before = None

    cdef bint seek(self, bytes key) except -1:
        """Find the first entry from `key` on, if any. Trust nothing of it before `read` or `require_no_loss`."""
        if self.key is not None and self.is_found_by(key):
            return True
        self.passed = self.key
        self.forget()
        if self.is_known_beyond(key):
            return False
        if self.cursor is None:
            if self.transaction is None:
                return False
            cursor = self.transaction.cursor()
            self.cursor_seek = cursor.set_range
            self.cursor_item = cursor.item
            self.cursor = cursor
        if not (self.cursor_seek(key) and self.take_entry()):
            return False
        if compare_keys(self.key, key) < 0:
            self.forget()
            damaged("its keys are out of order")
        return True

    cdef inline bint is_found_by(self, bytes key) noexcept:
        """A write mostly follows the read of its page, and then needs no seek of its own."""
        cdef int order = compare_keys(key, self.key)
        return order == 0 or order < 0 and self.before is not None and compare_keys(self.before, key) < 0

    cdef inline bint is_known_beyond(self, bytes key) noexcept:
        return self.last is not None and compare_keys(self.last, key) < 0

    cdef bint step(self) except -1:
        """As `seek`, for the entry after one that was found."""
        if self.before is not None:
            return self.seek(self.key + b"\0")
        self.forget()
        return self.cursor.next() and self.take_entry()

    cdef bint take_entry(self) except -1:
        self.key, self.data = <tuple>self.cursor_item()
        self.is_verified = False
        return self.step() if is_format(self.key) else True

    cdef inline int read(self) except -1:
        """Set `value`, which lasts until the next call."""
        if not self.has_seals:
            self.value = reader_of(self.data)
        elif not self.is_verified:
            unseal(self.key, self.data, &self.value)
            self.is_verified = True
        return 0

    cdef int require_no_loss(self, bytes key) except -1:
        """After `seek(key)`: refuse if there should have been an earlier entry for it to find."""
        if not self.has_seals or self.transaction is None or self.is_known_beyond(key):
            return 0
        if self.key is None:
            self.first_after_the_end(key)
        elif self.before is None:
            self.read()
            before = self.key_before()
            # Only the first entry links to a key that is not below its own.
            if compare_keys(key, before) <= 0 and compare_keys(before, self.key) < 0:
                self.forget()
                missing()
            self.before = before
        return 0

    cdef tuple first_after_the_end(self, bytes key):
        """The first key and its data, whose link shows that `key` is beyond the last. None if there are no entries."""
        if not (self.cursor.first() and self.take_entry()):
            if self.transaction.stat()["entries"] > 1:
                missing()
            self.last = b""
            return None
        try:
            self.read()
            last = self.key_before()
            if compare_keys(last, self.key) < 0 or compare_keys(last, key) >= 0:
                missing()
            self.last = last
            return self.key, self.data
        finally:
            self.forget()

    cdef bytes key_before(self):
        """The key that the entry links to. If this fails, the entry is forgotten."""
        cdef bytes key = self.key, before = FORMAT_KEY
        cdef u32 link = number_in_seal(self.data, LINK_PLACE)
        if self.passed is not None and link_to(self.passed) == link:
            return self.passed
        self.key = None
        for _ in range(2):
            if is_format(before) and (self.cursor.prev() or self.cursor.last()):
                before = self.cursor.key()
        if link_to(before) != link:
            missing()
        self.key = key
        return before

    cpdef bytes get(self, bytes key):
        if not self.seek(key) or compare_keys(self.key, key):
            self.require_no_loss(key)
            return None
        self.read()
        return self.value.at[:self.value.end - self.value.at]

    def key_from(self, bytes start not None):
        self.seek(start)
        self.require_no_loss(start)
        return self.key

    def verify(self):
        cdef bytes key, data, before = None
        cdef Reader value
        if not self.has_seals:
            return
        for key, data in self.transaction.cursor().iternext():
            if not is_format(key):
                unseal(key, data, &value)
                if before is not None and (number_in_seal(data, LINK_PLACE) != link_to(before) or key <= before):
                    missing()
                # The cursor passes from leaf to leaf, and never reads the keys that lead a look-up to one.
                if self.transaction.get(key) is None:
                    missing()
                before = key
                PyErr_CheckSignals()
        beyond = (before or b"") + b"\0"
        if self.seek(beyond):
            missing()
        self.first_after_the_end(beyond)

    cpdef write(self, list changes):
        cdef size done = 0
        cdef bytes key, value
        cdef bint exists
        if not self.has_seals:
            raise ValueError("an older format is only ever read")
        while done < len(changes):
            key, value = changes[done]
            exists = self.seek(key) and not compare_keys(self.key, key)
            if exists and value is not None:
                value = sealed(key, value, number_in_seal(self.data, LINK_PLACE))
                # An edit often leaves a record as it was, and each of LMDB's pages costs the commit a write.
                if value != self.data:
                    self.put(key, value)
            elif exists:
                self.remove(key)
            elif value is None:
                self.require_no_loss(key)
            else:
                done = self.insert(changes, done)
                continue
            done += 1

    cdef inline int put(self, bytes key, bytes data) except -1:
        self.forget()
        self.last = None
        self.cursor.put(key, data)
        return 0

    cdef tuple end_of_gap(self, bytes key):
        """After a `seek(key)` that did not find it: the key and data of the entry that links across it, if any."""
        if self.key is None:
            return self.first_after_the_end(key)
        self.require_no_loss(key)
        return self.key, self.data

    cdef int remove(self, bytes key) except -1:
        cdef u32 link = number_in_seal(self.data, LINK_PLACE)
        self.seek(key + b"\0")
        following, data = self.end_of_gap(key + b"\0")
        self.put(following, relinked(data, link))
        self.transaction.delete(key)
        return 0

    cdef size insert(self, list changes, size start) except -1:
        """After a seek of its key, write the change at `start`, and the next ones in its gap. Gives the one after."""
        cdef bytes key = changes[start][0], value, limit = self.key
        cdef tuple following = self.end_of_gap(key)
        cdef u32 link = 0 if following is None else number_in_seal(following[1], LINK_PLACE)
        cdef list new = []
        cdef size at
        for at in range(start, len(changes)):
            key, value = changes[at]
            if value is None or limit is not None and compare_keys(key, limit) >= 0:
                break
            new.append((key, sealed(key, value, link)))
            link = link_to(key)
        self.forget()
        self.last = None
        if limit is None and compare_keys(new[0][0], FORMAT_KEY) > 0:
            # LMDB fills the pages that are appended to.
            if self.cursor.putmulti(new, append=True)[1] != len(new):
                damaged("its keys are out of order")
        else:
            self.cursor.putmulti(in_filling_order(new))
        key, value = new[0] if following is None else following
        self.put(key, relinked(value, link))
        return start + len(new)


cdef list in_filling_order(list entries):
    """LMDB splits a full page of its own before its last value, and so would fill three places of four.

    So each fourth value of a long series is put in late, when the split has left room for it.
    """
    cdef size at
    for at in range(1, len(entries) - 2, 4):
        entries[at], entries[at + 1], entries[at + 2] = entries[at + 1], entries[at + 2], entries[at]
    return entries
