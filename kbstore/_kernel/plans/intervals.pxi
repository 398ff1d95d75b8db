# A join on one or two inequalities, with no index. A batch is sorted so that the rows which meet the first
# inequality are a prefix of those with one key. A tournament tree then finds those that also meet the second,
# without visiting the others. As in ranges.pxi, the comparisons still run afterwards.


@cython.final
cdef class Inequality:
    cdef Side left, right
    # -1 if the left side must be the lower, else 1.
    cdef int wanted
    cdef bint strict

    def __init__(self, Side left not None, str operator, Side right not None):
        self.left, self.right = left, right
        self.wanted, self.strict = -1 if operator[0] == "<" else 1, len(operator) == 1

    cdef inline bint holds(self, left, right) except -1:
        if left is FAILED or right is FAILED:
            return True
        cdef int order = compare_ranked(left, right)
        return order == self.wanted or not (order or self.strict)

    cdef inline bint is_looser(self, one, other) except -1:
        """Of two left sides, whether the first meets more right sides."""
        return other is not FAILED and (one is FAILED or compare_ranked(one, other) == self.wanted)


@cython.final
@cython.no_gc
cdef class Interval:
    cdef Inequality order
    cdef object first, second
    cdef size row

    def __lt__(self, Interval other not None):
        return self.order is not None and self.order.is_looser(self.first, other.first)


@cython.final
cdef class Intervals:
    cdef Inequality first, second
    cdef Run run
    cdef Rows rows, keys, starts, tree
    cdef list intervals
    cdef size leaves

    def __init__(self, Rows rows not None, tuple key not None, Inequality first not None, Inequality second, Run run not None):
        cdef Operands columns = read_operands(key, (), rows.width)
        cdef size start = 0, stop
        self.first, self.second, self.run, self.intervals = first, second, run, []
        self.rows = rows = sorted_by(rows, columns.column, columns.count)
        self.keys, self.starts = new_rows(columns.count, 0), new_rows(1, 0)
        while start < rows.count:
            stop = end_of_group(rows, start, columns.column, columns.count)
            columns.gather(self.keys.push(), rows.at(start))
            self.starts.push()[0] = len(self.intervals)
            self.intervals += self.sorted_intervals(start, stop)
            start = stop
        self.starts.push()[0] = len(self.intervals)
        if second is not None:
            self.plant_tree()

    cdef list sorted_intervals(self, size start, size stop):
        cdef list found = []
        cdef Interval each
        cdef size i
        for i in range(start, stop):
            each = Interval.__new__(Interval)
            each.order, each.row = self.first, i
            each.first = self.first.left.value_in(self.rows.at(i), self.rows.width, self.run)
            if self.second is not None:
                each.second = self.second.left.value_in(self.rows.at(i), self.rows.width, self.run)
            if each.first is not NO_VALUE and each.second is not NO_VALUE:
                found.append(each)
        found.sort()
        PyErr_CheckSignals()
        return found

    cdef int plant_tree(self) except -1:
        """Node n is above 2n and 2n + 1, and has the interval below it whose second side is the loosest."""
        cdef size node, count = len(self.intervals)
        cdef u32* tree
        self.leaves, self.tree = count, new_rows(1, 2 * count)
        tree = self.tree.cells
        for node in range(count):
            tree[count + node] = node
        for node in range(count - 1, 0, -1):
            tree[node] = tree[2 * node + self.second.is_looser(self.under(2 * node + 1).second, self.under(2 * node).second)]
        return 0

    cdef inline Interval under(self, size node):
        return <Interval>self.intervals[self.tree.cells[node]]

    def pair(self, Rows right not None, size position, tuple output not None, size most):
        if right.width < self.keys.width or position < 0:
            raise ValueError("the rows lack the key")
        cdef Operands picked = read_operands(output, self.run.constants, self.rows.width + right.width)
        cdef Rows out = new_rows(picked.count, 0)
        while position < right.count and out.count < max(most, 1):
            self.meet(right.at(position), right.width, picked, out)
            position += 1
            if position & 0xFFF == 0:
                PyErr_CheckSignals()
        return out, position

    cdef int meet(self, const u32* row, size width, Operands picked, Rows out) except -1:
        cdef size group = find_row(self.keys, 0, row), start, low, high, middle
        if not is_row(self.keys, group, row):
            return 0
        value = self.first.right.value_in(row, width, self.run)
        if value is NO_VALUE:
            return 0
        start = low = self.starts.cells[group]
        high = self.starts.cells[group + 1]
        while low < high:
            middle = (low + high) // 2
            if self.first.holds((<Interval>self.intervals[middle]).first, value):
                low = middle + 1
            else:
                high = middle
        if self.second is None:
            for middle in range(start, high):
                self.emit(<Interval>self.intervals[middle], row, picked, out)
            return 0
        value = self.second.right.value_in(row, width, self.run)
        low, high = start + self.leaves, high + self.leaves
        while low < high and value is not NO_VALUE:
            if low & 1:
                self.report(low, value, row, picked, out)
            if high & 1:
                self.report(high - 1, value, row, picked, out)
            low, high = (low + 1) // 2, high // 2
        return 0

    cdef int report(self, size node, value, const u32* row, Operands picked, Rows out) except -1:
        if not self.second.holds(self.under(node).second, value):
            return 0
        if node >= self.leaves:
            return self.emit(self.under(node), row, picked, out)
        self.report(2 * node, value, row, picked, out)
        return self.report(2 * node + 1, value, row, picked, out)

    cdef inline int emit(self, Interval interval, const u32* row, Operands picked, Rows out) except -1:
        cdef u32* to = out.push()
        cdef size c
        for c in range(picked.count):
            to[c] = picked.value(c, self.rows.at(interval.row), self.rows.width, row)
        return 0


def largest_group(Rows rows not None, tuple key not None):
    cdef Operands columns = read_operands(key, (), rows.width)
    cdef size start = 0, stop, most = 0
    rows = sorted_by(rows, columns.column, columns.count)
    while start < rows.count:
        stop = end_of_group(rows, start, columns.column, columns.count)
        start, most = stop, max(most, stop - start)
    return most
