# The operator that compares the stamps of two rows.

cdef enum:
    MOST_RECENT_STAMPS = 4096


@cython.final
cdef class OlderThan(Operator):
    cdef Table table, other, ageless
    cdef tuple key, other_key

    def __init__(
        self, Table table not None, tuple key not None, Table other not None, tuple other_key not None,
        Table ageless, Plan after,
    ):
        if len(key) != table.width or len(other_key) != other.width:
            raise ValueError("a stamp is found by a whole row")
        self.table, self.key, self.other, self.other_key = table, key, other, other_key
        self.ageless, self.next = ageless, after

    cpdef object apply(self, Rows rows, Run run):
        cdef Operands key = read_key(self.table, rows, self.key, run.constants)
        cdef Operands other_key = read_key(self.other, rows, self.other_key, run.constants)
        cdef Rows older = new_rows(rows.width, 0), tied = new_rows(rows.width, 0)
        cdef Rows met = recent_stamps(key.count, 1), other_met = recent_stamps(other_key.count, rows.count)
        cdef long long stamp, limit
        cdef size i
        rows = in_key_order(rows, key)
        for i in range(rows.count):
            stamp = stamp_of(self.table, key, rows.at(i), met)
            if stamp >= 0:
                limit = stamp_of(self.other, other_key, rows.at(i), other_met)
                if stamp < limit or self.ageless is None and stamp == limit and limit in (0, LAST_TOKEN):
                    older.extend(rows.at(i), 1)
                elif stamp == limit == 0:
                    tied.extend(rows.at(i), 1)
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
        if tied.count:
            tied = semijoin(self.ageless, tied, self.key, (), run.constants, True)
            older.extend(tied.cells, tied.count)
        return older


cdef Rows recent_stamps(size width, size wanted):
    """A cache for `stamp_of`. A slot is a row, its stamp, and 1 if it is absent or 2 if present."""
    cdef size slots = 1
    while slots < min(wanted, MOST_RECENT_STAMPS):
        slots *= 2
    cdef Rows recent = new_rows(width + 2, slots + 1)
    memset(recent.cells, 0, slots * recent.width * 4)
    recent.count = slots
    return recent


cdef inline long long stamp_of(Table table, Operands key, const u32* row, Rows recent) except -2:
    """-1 if the table lacks it."""
    cdef u32* probe = recent.at(recent.count)
    cdef u32 mixed = 0
    cdef size c
    key.gather(probe, row)
    for c in range(key.count):
        mixed = (mixed + probe[c]) * 0x9E3779B1U
    cdef u32* slot = recent.at((mixed >> 16) & (recent.count - 1))
    if not slot[key.count + 1] or compare(slot, probe, key.count):
        copy_row(slot, probe, key.count)
        slot[key.count + 1] = 1 + table.find(probe, slot + key.count)
    return <long long>slot[key.count] if slot[key.count + 1] == 2 else -1
