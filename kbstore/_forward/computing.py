"""The step that compares and calculates. It alone works on values instead of tokens."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import _work
from .._arithmetic import compare, evaluate
from .._errors import CALCULATION_FAILURES, Error
from .._kernel import Rows
from .._scopes import names
from .._sentences import Compare, Expression, expression_variables, operation_count
from .._terms import Term
from .access import Layout
from .steps import Run, Step, report_failures

if TYPE_CHECKING:
    from .planner import Node

# Values are far larger than tokens, so a batch is worked on in slices.
_SLICE = 2048
_MOST_TEXT = 1 << 24


class Calculate(Step):
    """Tests each row; or, given a `value`, adds a column with it. A row that fails goes to `rest`."""

    __slots__ = ("comparison", "inputs", "operands", "price", "rest", "value")

    def __init__(self, comparison: Compare, value: Expression | None, layout: Layout, rest: Node) -> None:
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
                columns.append(self._intern(made, text, run))
                made, text = [], 0
        columns.append(self._intern(made, text, run))
        run.has_failed_rows |= bool(errors)
        if errors and run.on_failure:
            failed = rows.keep([position in errors for position in range(len(rows))])
            report_failures(self.rest, failed, list(errors.values()).__getitem__, run)
        rows = rows.keep(kept)
        return rows if value is None else rows.beside(Rows.concat(columns))

    @staticmethod
    def _intern(made: list[tuple[Term, ...]], text: int, run: Run) -> Rows:
        if run.meter is not None:
            run.meter.weigh(text)
            run.state.work += sum([_work.of_value(value) for (value,) in made])
        column = run.state.intern(1, made)
        run.state.relieve()
        return column
