# The graph of a search for detours: see `_forward/detours.py`. Its parts are rows, and refer to each other by
# their positions. Position 0 of each kind stands for none.

cdef enum:
    # Of a fact's derivations, so many of the oldest and of the youngest are followed.
    WAYS_FOLLOWED = 2


cdef struct Waypoint:
    # The stamp that a fact has; the lowest that it could have; and the one that it is given.
    u32 stamp
    u32 earliest
    u32 lowered
    # The way that `earliest` comes from, and how many facts in a row would have to move for it.
    u32 best
    u32 moves
    u32 last_way
    u32 last_use
    u32 is_suspect
    u32 is_expanded
    u32 spared_by


cdef struct Way:
    # One derivation. Its premises are `count` uses in a row.
    u32 conclusion
    u32 first_use
    u32 count
    u32 label
    u32 previous


cdef struct PremiseUse:
    u32 premise
    u32 way
    u32 previous


cdef struct Errand:
    # A fact, the latest stamp that would serve, and the suspect that needs it.
    u32 point
    u32 latest
    u32 suspect


@cython.final
cdef class DetourGraph:
    cdef WordSet facts, visited
    cdef Rows points, ways, uses, frontier, unweighed
    cdef list labels
    cdef size stamped
    cdef bint has_begun

    def __cinit__(self):
        self.facts = WordSet()
        self.visited = WordSet()
        self.points = new_rows(sizeof(Waypoint) // 4, 0)
        self.ways = new_rows(sizeof(Way) // 4, 0)
        self.uses = new_rows(sizeof(PremiseUse) // 4, 0)
        self.frontier = new_rows(sizeof(Errand) // 4, 0)
        self.unweighed = new_rows(1, 0)
        self.labels = []
        self.stamped = 1
        for rows in self.points, self.ways, self.uses:
            push_zeros(rows)

    cdef inline Waypoint* point(self, size at) noexcept:
        return <Waypoint*>self.points.at(at)

    cdef inline Way* way(self, size at) noexcept:
        return <Way*>self.ways.at(at)

    cdef inline PremiseUse* use(self, size at) noexcept:
        return <PremiseUse*>self.uses.at(at)

    cdef size point_of(self, const u32* fact, size length) except -1:
        cdef size at = number_of_row(self.facts, fact, length) + 1
        if at == self.points.count:
            push_zeros(self.points)
        return at

    cdef int add_fact(self, dict by_width, size at, size extra) except -1:
        """Append a point's fact to the rows of its length. With `extra` columns, its two stamps follow."""
        cdef Reader fact = self.facts.words.word(at - 1)
        cdef size length = (fact.end - fact.at) // 4
        if length + extra not in by_width:
            by_width[length + extra] = new_rows(length + extra, 0)
        cdef u32* row = (<Rows>by_width[length + extra]).push()
        memcpy(row, fact.at, 4 * length)
        if extra:
            row[length] = self.point(at).stamp
            row[length + 1] = self.point(at).lowered
        return 0

    def add_ways(self, Rows rows not None, tuple lengths not None, label, bint of_suspects):
        cdef size i, column, length, at, conclusion, premise
        if not lengths or sum(lengths) != rows.width or min(lengths) < 1:
            raise ValueError("the rows are not facts of those lengths")
        cdef Rows sizes = Rows.of(len(lengths), [lengths])
        self.labels.append(label)
        for i in range(rows.count):
            conclusion = self.point_of(rows.at(i), sizes.cells[0])
            at = self.ways.count
            (<Way*>self.ways.push())[0] = Way(
                conclusion, self.uses.count, sizes.width - 1, len(self.labels) - 1, self.point(conclusion).last_way
            )
            self.point(conclusion).last_way = at
            if of_suspects:
                self.point(conclusion).is_suspect = self.point(conclusion).is_expanded = True
            column = sizes.cells[0]
            for length in sizes.cells[1 : sizes.width]:
                premise = self.point_of(rows.at(i) + column, length)
                (<PremiseUse*>self.uses.push())[0] = PremiseUse(premise, at, self.point(premise).last_use)
                self.point(premise).last_use = self.uses.count - 1
                column += length
            self.unweighed.push()[0] = at

    def take_unstamped(self):
        cdef dict facts = {}
        cdef size at
        for at in range(self.stamped, self.points.count):
            self.add_fact(facts, at, 0)
        self.stamped = self.points.count
        return [sorted_distinct(rows) for rows in facts.values()]

    def set_stamps(self, Rows stamped not None):
        cdef size i, at, length = stamped.width - 1
        cdef Waypoint* point
        for i in range(stamped.count if length > 0 else 0):
            at = self.point_of(stamped.at(i), length)
            point = self.point(at)
            point.stamp = point.earliest = point.lowered = stamped.at(i)[length]

    def set_told(self, Rows facts not None):
        cdef size i, at
        for i in range(facts.count):
            at = self.point_of(facts.at(i), facts.width)
            self.point(at).earliest = 0

    cdef size latest_premise(self, size way) noexcept:
        cdef size at, found = 0
        for at in range(self.way(way).first_use, self.way(way).first_use + self.way(way).count):
            if self.point(self.use(at).premise).earliest >= self.point(found).earliest:
                found = self.use(at).premise
        return found

    cdef inline u64 earliest_by(self, size way) noexcept:
        return <u64>self.point(self.latest_premise(way)).earliest + 1

    cdef int weigh(self) except -1:
        """Work out how early each fact could be, from the derivations so far."""
        cdef Waypoint* point
        cdef size done = 0, way, at
        cdef u64 earliest
        while done < self.unweighed.count:
            way = self.unweighed.cells[done]
            done += 1
            point = self.point(self.way(way).conclusion)
            earliest = self.earliest_by(way)
            if point.is_suspect and not point.spared_by and earliest <= point.stamp:
                point.spared_by = way
            if earliest < point.earliest:
                point.earliest = earliest
                point.best = way
                point.moves = self.point(self.latest_premise(way)).moves + 1
                at = point.last_use
                while at:
                    self.unweighed.push()[0] = self.use(at).way
                    at = self.use(at).previous
        self.unweighed.count = 0
        return 0

    cdef Rows ways_to_follow(self, size point):
        """Rows of how early a way could be, and the way."""
        cdef Rows ways = new_rows(2, 0)
        cdef size way = self.point(point).last_way
        cdef u32* row
        while way:
            row = ways.push()
            row[0] = min(self.earliest_by(way), LAST_TOKEN)
            row[1] = way
            way = self.way(way).previous
        if ways.count <= 2 * WAYS_FOLLOWED:
            return ways
        ways = sorted_distinct(ways)
        return Rows.concat([ways.slice(0, WAYS_FOLLOWED), ways.slice(ways.count - WAYS_FOLLOWED, ways.count)])

    def advance(self):
        cdef Rows waiting = self.frontier, ways
        cdef dict wanted = {}
        cdef size i, w, at, known
        cdef u32 pair[2]
        cdef Errand errand
        cdef Way way
        self.weigh()
        for at in range(1, 1 if self.has_begun else self.points.count):
            if self.point(at).is_suspect:
                (<Errand*>waiting.push())[0] = Errand(at, self.point(at).stamp, at)
        self.has_begun = True
        self.frontier = new_rows(waiting.width, 0)
        for i in range(waiting.count):
            errand = (<Errand*>waiting.at(i))[0]
            if self.point(errand.suspect).spared_by or errand.latest < 2:
                continue
            ways = self.ways_to_follow(errand.point)
            for w in range(ways.count):
                way = self.way(ways.at(w)[1])[0]
                for at in range(way.first_use, way.first_use + way.count):
                    pair[0] = self.use(at).premise
                    pair[1] = errand.suspect
                    known = self.visited.words.count
                    if self.point(pair[0]).earliest < errand.latest or number_of_row(self.visited, pair, 2) < known:
                        continue
                    (<Errand*>self.frontier.push())[0] = Errand(pair[0], errand.latest - 1, errand.suspect)
                    if not self.point(pair[0]).is_expanded:
                        self.point(pair[0]).is_expanded = True
                        self.add_fact(wanted, pair[0], 0)
        return self.frontier.count, [sorted_distinct(rows) for rows in wanted.values()]

    def suspects_with_a_way(self, size length, bint are_spared):
        cdef dict facts = {}
        cdef size at
        for at in range(1, self.points.count):
            if self.point(at).is_suspect and (self.point(at).spared_by != 0) == are_spared:
                self.add_fact(facts, at, 0)
        return facts.get(length) or Rows.of(length, [])

    cdef int need_before(self, Rows waiting, size way, u32 stamp, set labels) except -1:
        """A way is to give a fact that has this stamp."""
        cdef size at
        labels.add(self.labels[self.way(way).label])
        for at in range(self.way(way).first_use, self.way(way).first_use + self.way(way).count):
            (<Errand*>waiting.push())[0] = Errand(self.use(at).premise, stamp - 1, 0)
        return 0

    def lower_stamps(self):
        cdef Rows waiting = new_rows(self.frontier.width, 0)
        cdef set labels = set()
        cdef dict moved = {}
        cdef size at
        cdef Errand errand
        cdef Waypoint* point
        for at in range(1, self.points.count):
            if self.point(at).spared_by:
                self.need_before(waiting, self.point(at).spared_by, self.point(at).stamp, labels)
        while waiting.count:
            waiting.count -= 1
            errand = (<Errand*>waiting.at(waiting.count))[0]
            point = self.point(errand.point)
            if point.lowered <= errand.latest:
                continue
            # A told fact needs no way. The others share the room evenly, so that the next detour finds some too.
            point.lowered = errand.latest - (errand.latest - point.earliest) // (point.moves + 1)
            if point.best:
                self.need_before(waiting, point.best, point.lowered, labels)
        for at in range(1, self.points.count):
            if self.point(at).lowered != self.point(at).stamp:
                self.add_fact(moved, at, 2)
        return list(moved.values()), labels


cdef inline int push_zeros(Rows rows) except -1:
    memset(rows.push(), 0, 4 * rows.width)
    return 0


cdef size number_of_row(WordSet rows, const u32* row, size width) except -1:
    cdef u64 mixed = 0
    cdef size c
    for c in range(width):
        mixed = (mixed ^ row[c]) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
    return rows.add_hashed(Reader(<const u8*>row, <const u8*>(row + width)), <u32>mixed)
