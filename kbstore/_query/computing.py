"""The operators that can fail: calculating, which works on values instead of tokens, and reading a total."""

from __future__ import annotations

from collections.abc import Iterator

from .._errors import CALCULATION_FAILURES, Error
from .._kernel import Rows
from .._language.core import Comparison, Equation
from .._language.evaluation import compare, evaluate
from .._language.sentences import Expression, expression_variables, operation_count
from .._language.terms import Term, names
from .._schema.relation import natural
from .._storage.spill import ScratchTable
from . import work as _work
from .access import Layout
from .conjuncts import TotalSource
from .execution import Operator, Plan, Run, report_failures

# Values are far larger than tokens, so a batch is worked on in slices.
_SLICE = 2048
_MOST_TEXT = 1 << 24
_GROUPS_AT_ONCE = 8192


class Calculate(Operator):
    """Tests each row; or, given a `value`, adds a column with it. A row that raises goes to `rest`."""

    __slots__ = ("comparison", "inputs", "operands", "price", "rest", "value")

    def __init__(
        self, comparison: Comparison | Equation, value: Expression | None, layout: Layout, rest: Plan
    ) -> None:
        self.comparison, self.value, self.rest = comparison, value, rest
        sides = (comparison.left, comparison.right) if value is None else (value,)
        self.inputs = tuple(names(var for side in sides for var in expression_variables(side)))
        self.operands = tuple([layout[name] for name in self.inputs])
        self.price = _work.CALCULATION * (1 + sum(map(operation_count, sides)))

    def apply(self, rows: Rows, run: Run) -> Rows:
        if len(rows) <= _SLICE:
            return self._apply_slice(rows, run)
        starts = range(0, len(rows), _SLICE)
        return Rows.concat([self._apply_slice(rows.slice(at, at + _SLICE), run) for at in starts])

    def _apply_slice(self, rows: Rows, run: Run) -> Rows:
        comparison, value = self.comparison, self.value
        kept: list[bool] = []
        made: list[tuple[Term, ...]] = []
        columns: list[Rows] = []
        errors: dict[int, Error] = {}
        text = 0
        run.state.work += self.price * len(rows)
        for bindings in run.state.lexicon.dicts(rows.project(self.operands, run.constants), self.inputs):
            try:
                if value is None:
                    left, right = evaluate(comparison.left, bindings), evaluate(comparison.right, bindings)
                    kept.append(compare(comparison.operator, left, right))
                    continue
                result = evaluate(value, bindings)
            except CALCULATION_FAILURES as error:
                errors[len(kept)] = error.with_traceback(None)
                kept.append(False)
                continue
            kept.append(True)
            made.append((result,))
            if type(result) is str and (text := text + len(result)) > _MOST_TEXT:
                columns.append(self._intern(made, run))
                made, text = [], 0
        columns.append(self._intern(made, run))
        run.has_failed_rows |= bool(errors)
        if errors and run.on_failure:
            failed = rows.keep([position in errors for position in range(len(rows))])
            report_failures(self.rest, failed, list(errors.values()).__getitem__, run)
        rows = rows.keep(kept)
        return rows if value is None else rows.beside(Rows.concat(columns))

    @staticmethod
    def _intern(made: list[tuple[Term, ...]], run: Run) -> Rows:
        if run.on_values:
            run.on_values(made)
        column = run.state.intern(1, made)
        run.state.flush_if_full()
        return column


class ReadTotal(Operator):
    """Adds a column with each row's total. A row whose group has failed goes to `rest`."""

    __slots__ = ("totals", "key", "output", "rest", "width")

    def __init__(
        self, totals: TotalSource, key: tuple[int, ...], width: int, after: Plan, rest: Plan
    ) -> None:
        self.totals, self.key, self.width, self.next, self.rest = totals, key, width, after, rest
        self.output = (*natural(width), width + len(key), width + len(key) + 1)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        totals, size, width = self.totals, len(self.key), self.width
        kept = totals.relation or run.scratch.setdefault(
            totals, ScratchTable(run.spill, natural(totals.width))
        )
        assert not isinstance(kept, int)
        table = kept.table if isinstance(kept, ScratchTable) else kept.first
        keys = rows.project(self.key, run.constants).distinct()
        if run.on_tally:
            run.on_tally(totals.number, keys, run)
        if run.makes_totals:
            missing = table.semijoin(keys, natural(size), (), (), False)
            for start in range(0, len(missing), _GROUPS_AT_ONCE):
                kept.add(totals.work_out(missing.slice(start, start + _GROUPS_AT_ONCE), run))
                run.state.flush_if_full()
        elif run.on_failure:
            self._report(table.semijoin(rows, self.key, (), run.constants, False), run)
        for batch in table.join(rows, self.key, (), self.output, run.constants, len(rows)):
            self._report(batch.select((width + 1, -1), (0,)).project(natural(width)), run)
            yield batch.select((width, -1), (0,), False).project(natural(width + 1))

    def _report(self, failed: Rows, run: Run) -> None:
        def error_of(position: int) -> Error:
            key = failed.slice(position, position + 1).project(self.key, run.constants)
            return self.totals.error_of(key, run)

        if failed and run.on_failure:
            report_failures(self.rest, failed, error_of, run)
