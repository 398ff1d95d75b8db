# Leading a batch of facts to the rules that read it: see `_rules/routing.py`.

cdef enum:
    # In the place of a set of views: nobody has asked yet.
    UNKNOWN_VIEWS = -1


cdef inline object cached(cache, key):
    cdef PyObject* found = PyDict_GetItemWithError(cache, key)
    return None if found == NULL else <object>found


cdef inline Run new_run(WorkCounter state, spill, tuple constants):
    cdef Run run = Run.__new__(Run)
    run.state = state
    run.space = spill
    run.constants = constants
    return run


cdef class Listener:
    cdef public tuple constants
    cdef public size number, large_batch
    cdef public bint is_negated, ends_directly, begins_directly
    cdef public Task kept_derivation
    # A bit for each view that follows it.
    cdef int views

    def __cinit__(self):
        self.views = UNKNOWN_VIEWS

    @property
    def derivation(self):
        raise NotImplementedError

    @property
    def fills(self):
        raise NotImplementedError


@cython.final
cdef class Inlet:
    cdef readonly list tables, descents
    cdef readonly Table sample
    cdef int views

    def __init__(self, list tables not None, Table sample not None, list descents not None):
        if not tables:
            raise ValueError("facts need a table")
        self.tables = tables
        self.sample = sample
        self.descents = descents
        self.views = UNKNOWN_VIEWS


@cython.final
cdef class Spout:
    cdef object conclusion
    cdef tuple columns
    cdef readonly bint needs_sifting

    def __init__(self, conclusion, tuple columns, bint needs_sifting):
        self.conclusion = conclusion
        self.columns = columns
        self.needs_sifting = needs_sifting


@cython.final
cdef class Outlet:
    cdef readonly size price
    cdef readonly list spouts
    cdef readonly bint is_safe

    def __init__(self, size price, list spouts not None, bint is_safe):
        self.price = price
        self.spouts = spouts
        self.is_safe = is_safe


cdef class Routing:
    cdef WorkCounter counter
    cdef object triggers, inlets
    cdef size few_rules

    def __init__(self, WorkCounter state not None, triggers, inlets, size few_rules):
        if not (isinstance(triggers, dict) and isinstance(inlets, dict)):
            raise TypeError("the caches must be dicts")
        self.counter = state
        self.triggers = triggers
        self.inlets = inlets
        self.few_rules = few_rules

    def trigger(self, number, slot):
        raise NotImplementedError

    def inlet(self, length):
        raise NotImplementedError

    def has_many_rules(self, rows):
        raise NotImplementedError

    def shared(self, rows):
        raise NotImplementedError

    def spill_work(self, routed, spilled):
        raise NotImplementedError

    cdef inline Inlet inlet_for(self, size length):
        inlet = cached(self.inlets, length)
        return <Inlet?>(self.inlet(length) if inlet is None else inlet)

    cpdef object route(self, list descents, Rows facts, spill, bint narrow=False):
        cdef list routed = []
        cdef Run run = new_run(self.counter, spill, ())
        cdef Execution hits
        cdef Rows rows
        cdef size held = 0
        spilled = None
        for plan in descents:
            hits = execute(plan, facts, run)
            while (rows := hits.next_batch()) is not None:
                if rows.width < 2:
                    raise ValueError("a hit ends in a rule and a slot")
                if rows.count > self.few_rules and not narrow and self.has_many_rules(rows):
                    routed += self.shared(rows)
                else:
                    self.by_trigger(rows, routed)
                held += rows.count * rows.width * 4
                if rows.count > thresholds.few_rows and held > spill.budget.queued or spilled is not None:
                    spilled = self.spill_work(routed, spilled)
        return routed if spilled is None else spilled

    cdef int by_trigger(self, Rows rows, list routed) except -1:
        cdef int[2] hit = [rows.width - 2, rows.width - 1]
        cdef size start = 0, stop
        rows = sorted_by(rows, hit, 2)
        while start < rows.count:
            stop = end_of_group(rows, start, hit, 2)
            key = row_tuple(rows.at(start) + hit[0], 2)
            trigger = cached(self.triggers, key)
            routed.append((self.trigger(*key) if trigger is None else trigger, rows.slice(start, stop)))
            start = stop
        return 0
