"""The step that compares and calculates. It alone works on values instead of tokens."""

from __future__ import annotations

from collections.abc import Callable

from .._arithmetic import compare, evaluate
from .._errors import Error
from .._kernel import Rows
from .._scopes import names
from .._sentences import Compare, Expression, expression_variables
from .._terms import Term
from .access import Layout
from .steps import Run, Step

# Values are far larger than tokens, so a batch is worked on in slices.
_SLICE = 2048
_MOST_TEXT = 1 << 24


class Calculate(Step):
    """Tests each row; or, given a `value`, adds a column with it.

    A failure counts only if the conditions that do not need the failed value hold, which
    `others_hold` tells. So whether a rule fails does not depend on the order of its joins.
    """

    __slots__ = ("comparison", "inputs", "operands", "others_hold", "value")

    def __init__(
        self,
        comparison: Compare,
        value: Expression | None,
        layout: Layout,
        others_hold: Callable[[Rows, Run], bool],
    ) -> None:
        self.comparison, self.value, self.others_hold = comparison, value, others_hold
        sides = (comparison.left, comparison.right) if value is None else (value,)
        self.inputs = tuple(names(var for side in sides for var in expression_variables(side)))
        self.operands = tuple([layout[name] for name in self.inputs])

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
        text = 0
        for bindings in run.state.lexicon.dicts(rows.project(self.operands, run.constants), self.inputs):
            try:
                if value is None:
                    left, right = evaluate(comparison.left, bindings), evaluate(comparison.right, bindings)
                    kept.append(compare(comparison.operator, left, right))
                    continue
                result = evaluate(value, bindings)
            except Error:
                if run.strict and self.others_hold(rows.slice(len(kept), len(kept) + 1), run):
                    raise
                run.failed = True
                kept.append(False)
                continue
            kept.append(True)
            made.append((result,))
            if type(result) is str and (text := text + len(result)) > _MOST_TEXT:
                columns.append(self._intern(made, text, run))
                made, text = [], 0
        columns.append(self._intern(made, text, run))
        rows = rows.keep(kept)
        return rows if value is None else rows.beside(Rows.concat(columns))

    @staticmethod
    def _intern(made: list[tuple[Term, ...]], text: int, run: Run) -> Rows:
        if run.meter is not None:
            run.meter.weigh(text)
        column = run.state.intern(1, made)
        run.state.relieve()
        return column
