# The graph of a search for detours: see `_forward/detours.py`.

cdef enum:
    # Of a fact's derivations, so many of the oldest and of the youngest are followed.
    WAYS_FOLLOWED = 3


@cython.final
cdef class Waypoint:
    """A fact that the search has met."""

    cdef tuple fact
    # The stamp that it has; the lowest that it could have; and the one that it is given.
    cdef long long stamp, earliest, lowered
    # The derivation that `earliest` comes from, and how many facts in a row would have to move for it.
    cdef Way best
    cdef size moves
    cdef list ways, users
    cdef bint is_suspect, is_spared, is_expanded


@cython.final
cdef class Way:
    """One derivation."""

    cdef Waypoint conclusion
    cdef list premises
    cdef object label

    cdef Waypoint latest(self):
        cdef Waypoint each, found = None
        for each in self.premises:
            if found is None or each.earliest > found.earliest:
                found = each
        return found

    cdef long long earliest(self) except -1:
        cdef Waypoint latest = self.latest()
        return 1 if latest is None else latest.earliest + 1


def earliest_of(Way way):
    return way.earliest()


@cython.final
cdef class DetourGraph:
    cdef dict points
    # Facts that have no stamp yet, and the derivations that wait for those.
    cdef list unstamped, unweighed
    # What the search must look at next: a fact, the latest stamp that would serve, and the suspect that needs it.
    cdef list frontier
    cdef set visited
    cdef list suspects, spared_by

    def __cinit__(self):
        self.points = {}
        self.unstamped = []
        self.unweighed = []
        self.frontier = []
        self.visited = set()
        self.suspects = []
        self.spared_by = []

    cdef Waypoint point_of(self, const u32* row, size width):
        fact = row_tuple(row, width)
        cdef Waypoint point = self.points.get(fact)
        if point is None:
            point = self.points[fact] = Waypoint.__new__(Waypoint)
            point.fact = fact
            point.ways = []
            point.users = []
            self.unstamped.append(point)
        return point

    def add_ways(self, Rows rows not None, tuple lengths not None, label, bint of_suspects):
        cdef size i, at, length
        cdef Way way
        cdef Waypoint point
        if not lengths or sum(lengths) != rows.width or min(lengths) < 1:
            raise ValueError("the rows are not facts of those lengths")
        for i in range(rows.count):
            way = Way.__new__(Way)
            way.label = label
            way.premises = []
            at = 0
            for length in lengths:
                point = self.point_of(rows.at(i) + at, length)
                if at:
                    way.premises.append(point)
                    point.users.append(way)
                else:
                    way.conclusion = point
                    point.ways.append(way)
                at += length
            point = way.conclusion
            if of_suspects and not point.is_suspect:
                point.is_suspect = point.is_expanded = True
                self.suspects.append(point)
            self.unweighed.append(way)

    def take_unstamped(self):
        cdef list points = self.unstamped
        self.unstamped = []
        return facts_by_length(points)

    def set_stamps(self, Rows stamped not None):
        cdef size i, length = stamped.width - 1
        cdef Waypoint point
        for i in range(stamped.count):
            point = self.points[row_tuple(stamped.at(i), length)]
            point.stamp = point.earliest = point.lowered = stamped.at(i)[length]

    def set_told(self, Rows facts not None):
        cdef size i
        for i in range(facts.count):
            (<Waypoint?>self.points[row_tuple(facts.at(i), facts.width)]).earliest = 0

    cdef int weigh(self) except -1:
        """Work out how early each fact could be, from the derivations so far."""
        cdef Way way
        cdef Waypoint point, latest
        cdef long long earliest
        cdef size at = 0
        while at < len(self.unweighed):
            way = self.unweighed[at]
            at += 1
            point = way.conclusion
            earliest = way.earliest()
            if point.is_suspect and not point.is_spared and earliest <= point.stamp:
                point.is_spared = True
                self.spared_by.append(way)
            if earliest < point.earliest:
                latest = way.latest()
                point.earliest = earliest
                point.best = way
                point.moves = 1 if latest is None else latest.moves + 1
                self.unweighed += point.users
        self.unweighed = []
        return 0

    def advance(self):
        cdef Waypoint point, suspect, premise
        cdef Way way
        cdef long long latest
        cdef list waiting = self.frontier, wanted = []
        self.weigh()
        if not self.visited:
            waiting = [(point, point.stamp, point) for point in self.suspects]
        self.frontier = []
        while waiting:
            point, latest, suspect = waiting.pop()
            if suspect.is_spared:
                continue
            ways = point.ways
            if len(ways) > 2 * WAYS_FOLLOWED:
                ways = sorted(ways, key=earliest_of)
                del ways[WAYS_FOLLOWED : len(ways) - WAYS_FOLLOWED]
            for way in ways:
                for premise in way.premises:
                    if premise.earliest < latest or latest < 2 or (premise, suspect) in self.visited:
                        continue
                    self.visited.add((premise, suspect))
                    self.frontier.append((premise, latest - 1, suspect))
                    if not premise.is_expanded:
                        premise.is_expanded = True
                        wanted.append(premise)
        return len(self.frontier), facts_by_length(wanted)

    def suspects_with_a_way(self, size length, bint are_spared):
        cdef Waypoint point
        return Rows.of(length, [point.fact for point in self.suspects if point.is_spared == are_spared])

    def lower_stamps(self):
        cdef Way way
        cdef Waypoint point
        cdef long long latest
        cdef list waiting = []
        cdef dict moved = {}
        cdef set labels = set()
        for way in self.spared_by:
            labels.add(way.label)
            waiting += [(point, way.conclusion.stamp - 1) for point in way.premises]
        while waiting:
            point, latest = waiting.pop()
            if point.lowered <= latest:
                continue
            moved[point] = None
            if point.best is None:
                point.lowered = point.earliest
                continue
            # The facts that move share the room evenly, so that the next detour finds some too.
            point.lowered = latest - (latest - point.earliest) // (point.moves + 1)
            labels.add(point.best.label)
            waiting += [(premise, point.lowered - 1) for premise in point.best.premises]
        cdef dict rows = {}
        for point in moved:
            rows.setdefault(len(point.fact) + 2, []).append(point.fact + (point.stamp, point.lowered))
        return [Rows.of(width, alike) for width, alike in rows.items()], labels


cdef list facts_by_length(list points):
    cdef dict facts = {}
    cdef Waypoint point
    for point in points:
        facts.setdefault(len(point.fact), []).append(point.fact)
    return [sorted_distinct(Rows.of(length, alike)) for length, alike in facts.items()]
