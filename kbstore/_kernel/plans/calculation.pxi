# Working out an expression for each row of a batch.
#
# Arithmetic and comparisons on floats, and on whole numbers below 2**53, are done here, where a double
# gives exactly what Python would. Everything else, every failure included, goes to the expression's own
# function in Python, which is what defines it.

cdef enum:
    INPUT, CALL, ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR_DIVIDE, MODULO, EQUAL, UNEQUAL, LESS, AT_MOST, MORE, AT_LEAST

cdef dict OPERATIONS = {
    "+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "//": FLOOR_DIVIDE, "%": MODULO,
    "=": EQUAL, "!=": UNEQUAL, "<": LESS, "<=": AT_MOST, ">": MORE, ">=": AT_LEAST,
}
cdef double EXACT = 9007199254740992.0
cdef size MOST_TEXT = 1 << 24
cdef object NO_VALUE = object()


cdef inline bint is_whole(double number) noexcept nogil:
    return <double><long long>number == number


cdef inline object unboxed(object value, double* number):
    """None for a number that a double holds exactly, which is then in `number`. Any other value as it is."""
    cdef int overflow = 0
    if type(value) is float:
        number[0] = PyFloat_AS_DOUBLE(value)
    elif type(value) is int:
        number[0] = <double>PyLong_AsLongLongAndOverflow(value, &overflow)
    else:
        return value
    return value if overflow or not -EXACT < number[0] < EXACT else None


cdef inline object boxed(object value, double number):
    if value is not None:
        return value
    if is_whole(number):
        return <long long>number
    return number


cdef inline bint operate(int operation, double x, double y, double* result) noexcept nogil:
    """False where Python has to decide."""
    cdef long long remainder
    if operation >= EQUAL:
        result[0] = (
            x == y if operation == EQUAL else x != y if operation == UNEQUAL else x < y if operation == LESS
            else x <= y if operation == AT_MOST else x > y if operation == MORE else x >= y
        )
    elif operation == ADD:
        result[0] = x + y
    elif operation == SUBTRACT:
        result[0] = x - y
    elif operation == MULTIPLY:
        result[0] = x * y
    elif y == 0:
        return False
    elif operation == DIVIDE:
        result[0] = x / y
    elif is_whole(x) and is_whole(y):
        remainder = <long long>x % <long long>y
        if remainder and (remainder < 0) != (y < 0):
            remainder += <long long>y
        result[0] = remainder if operation == MODULO else (<long long>x - remainder) // <long long>y
    else:
        return False
    return -EXACT < result[0] < EXACT


@cython.final
cdef class Formula:
    cdef int operation
    cdef size position, price, inputs, nodes
    cdef list arguments
    cdef object function
    cdef Formula left, right
    # Its two sides, if it has just ordered text against a number.
    cdef list mixed
    # Whether it has only inputs, and operators that are known here.
    cdef bint is_plain

    @staticmethod
    def of_input(size position):
        cdef Formula formula = Formula.__new__(Formula)
        if position < 0:
            raise ValueError("inputs count from 0")
        formula.operation, formula.position, formula.inputs = INPUT, position, position + 1
        formula.is_plain = True
        return formula

    @staticmethod
    def of_call(str name, function, list arguments not None, size price):
        cdef Formula formula = Formula.__new__(Formula), argument
        formula.operation = OPERATIONS.get(name, CALL) if len(arguments) == 2 else CALL
        formula.function, formula.arguments, formula.price, formula.nodes = function, list(arguments), price, 1
        for argument in arguments:
            formula.inputs = max(formula.inputs, argument.inputs)
            formula.nodes += argument.nodes
        if formula.operation != CALL:
            formula.left, formula.right = arguments
            formula.is_plain = formula.left.is_plain and formula.right.is_plain
        return formula

    cdef bint work_out_plainly(self, const u32* inputs, Lexicon lexicon, double* number) except -1:
        """With no Python object at all. False where that cannot be done."""
        cdef double x = 0, y = 0
        if self.operation == INPUT:
            return lexicon.read_number(inputs[self.position], number)
        return (
            self.left.work_out_plainly(inputs, lexicon, &x)
            and self.right.work_out_plainly(inputs, lexicon, &y)
            and operate(self.operation, x, y, number)
        )

    cdef object work_out(self, const u32* inputs, Lexicon lexicon, WorkCounter counter, double* number):
        """The value, in the form that `unboxed` gives; or NO_VALUE."""
        cdef double x = 0, y = 0
        cdef Formula argument
        cdef list values
        if self.is_plain and self.work_out_plainly(inputs, lexicon, number):
            return None
        if self.operation == INPUT:
            return unboxed(lexicon.term_of(inputs[self.position]), number)
        if self.operation == CALL:
            values = []
            for argument in self.arguments:
                left = argument.work_out(inputs, lexicon, counter, &x)
                if left is NO_VALUE:
                    return left
                values.append(boxed(left, x))
        else:
            left = self.left.work_out(inputs, lexicon, counter, &x)
            if left is NO_VALUE:
                return left
            right = self.right.work_out(inputs, lexicon, counter, &y)
            if right is NO_VALUE:
                return right
            if self.operation >= LESS and type(left) is str and type(right) is str:
                operate(self.operation, compare_ranked(ranked(left), ranked(right)), 0, number)
                return None
            if left is None and right is None and operate(self.operation, x, y, number):
                return None
            values = [boxed(left, x), boxed(right, y)]
            if self.operation >= LESS and kind_of(values[0]) + kind_of(values[1]) == 1:
                self.mixed = values
        counter.work += self.price
        result = self.function(values)
        return NO_VALUE if result is None else unboxed(result, number)


@cython.final
cdef class Calculate(Operator):
    cdef Lexicon lexicon
    cdef Formula formula
    cdef tuple operands
    cdef Operands last
    cdef Rows inputs
    cdef bint assigns, negated
    cdef object intern, report, doubt

    def __init__(
        self, Lexicon lexicon not None, Formula formula not None, tuple operands not None, bint assigns,
        bint negated, intern, report, doubt, Plan after,
    ):
        if formula.inputs > len(operands):
            raise ValueError("the formula has more inputs than there are operands")
        self.lexicon, self.formula, self.operands, self.assigns = lexicon, formula, operands, assigns
        self.negated, self.intern, self.report, self.next = negated, intern, report, after
        self.inputs, self.doubt = new_rows(len(operands), 1), doubt

    cpdef object apply(self, Rows rows, Run run):
        cdef Operands operands = reread(self.last, self.operands, run.constants, rows.width)
        cdef Rows out = new_rows(rows.width + self.assigns, rows.count), inputs = self.inputs, failed = None
        cdef list made = None, errors = None, sides = None
        cdef size i, c, text = 0, resolved = 0
        cdef double number = 0
        cdef u32* row
        cdef u32* place
        cdef WordSet numbers = None
        cdef Rows places = None, mixed = None, tokens
        self.last = operands
        run.state.work += rows.count * self.formula.nodes
        for i in range(rows.count):
            if i & 0xFFF == 0xFFF:
                PyErr_CheckSignals()
            for c in range(operands.count if i + ROWS_AHEAD < rows.count else 0):
                self.lexicon.expect_number(operands.value(c, rows.at(i + ROWS_AHEAD), rows.width, NULL))
            operands.gather(inputs.cells, rows.at(i))
            try:
                value = self.formula.work_out(inputs.cells, self.lexicon, run.state, &number)
            except CALCULATION_FAILURES as error:
                run.has_failed_rows = True
                if run.on_failure is not None:
                    if failed is None:
                        failed, errors = new_rows(rows.width, 0), []
                    failed.extend(rows.at(i), 1)
                    errors.append(error.with_traceback(None))
                    if failed.count >= thresholds.values_at_once:
                        self.report(failed, errors, run)
                        failed = None
                continue
            if self.formula.mixed is not None:
                if run.notices is not None:
                    if mixed is None:
                        mixed, sides = new_rows(rows.width, 0), []
                    mixed.extend(rows.at(i), 1)
                    sides.append(self.formula.mixed)
                    if mixed.count >= thresholds.values_at_once:
                        self.doubt(mixed, sides, run)
                        mixed = None
                self.formula.mixed = None
            if not self.assigns:
                if (value is True or value is None and number != 0) != self.negated:
                    out.extend(rows.at(i), 1)
                continue
            if value is NO_VALUE:
                continue
            row = out.push()
            copy_row(row, rows.at(i), rows.width)
            if value is None and 0 <= number < SMALL_NUMBERS and is_whole(number):
                row[rows.width] = SMALL_NUMBER + <u32>number
                continue
            if value is None:
                if numbers is None:
                    numbers, places = WordSet(), new_rows(2, 0)
                    numbers.grow(max(bits_of(min(rows.count, 1 << 18)), FIRST_WORD_BITS))
                place = places.push()
                row[rows.width], place[0], place[1] = LAST_TOKEN, out.count - 1, add_double(numbers, number)
                continue
            # Other values are far larger than tokens, so only so many wait for theirs. Their rows have 0 meanwhile.
            row[rows.width] = 0
            if made is None:
                made = []
            made.append(value)
            text += len(<str>value) if type(value) is str else 0
            if len(made) >= thresholds.values_at_once or text > MOST_TEXT:
                self.fill_in(out, resolved, made, run)
                made, text, resolved = None, 0, out.count
        if made:
            self.fill_in(out, resolved, made, run)
        if mixed is not None:
            self.doubt(mixed, sides, run)
        if numbers is not None:
            tokens = self.lexicon.resolve(numbers, True)
            for i in range(places.count):
                out.at(places.at(i)[0])[rows.width] = tokens.cells[places.at(i)[1]]
            run.state.flush_if_full()
        if failed is not None:
            self.report(failed, errors, run)
        return out.trimmed()

    cdef int fill_in(self, Rows out, size start, list made, Run run) except -1:
        cdef size i
        tokens = iter(self.intern(made, run))
        for i in range(start, out.count):
            if not out.at(i)[out.width - 1]:
                out.at(i)[out.width - 1] = next(tokens)
        return 0
