"""Factoring: running the rest of a plan once for each distinct key, instead of once for each row."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Operator, Pages, Plan, Rows, Run, Table, execute
from .._language.core import binds
from .._schema.relation import UNIT, natural
from .conjuncts import RULE, Compute, Lookup
from .execution import Explain, inner_output
from .points import Point

_ROWS_FOR_FACTORING = 200
# Each factoring runs a plan inside a plan, which takes stack.
_MOST_CONJUNCTS_FACTORED = 12


class Factored(Operator):
    """Runs the rest of a plan apart from the rows, and then joins the rows back on by their `key`.

    `plan` runs once for each distinct key. Where there is an `unseeded` plan, that runs just once instead,
    and calculates the keys. Either way the output starts with the key.
    """

    def __init__(
        self,
        plan: Plan,
        unseeded: Plan | None,
        key: tuple[int, ...],
        carried: tuple[int, ...],
        output: tuple[int, ...],
        least_rows: int,
    ) -> None:
        self.least_rows = least_rows
        self.plan, self.unseeded, self.key, self.carried, self.output = plan, unseeded, key, carried, output

    def pays(self, rows: Rows) -> bool:
        return self.unseeded is not None or 2 * len(rows.project(self.key).distinct()) <= len(rows)

    def apply(self, rows: Rows, run: Run) -> Iterator[Rows]:
        rows = rows.project(self.key + self.carried)
        table, key = Table(Pages(), b"x", b"", natural(rows.width)), natural(len(self.key))
        table.add(rows)
        most = run.state.budget.join_rows(len(self.output))
        for found in self._found(rows.project(key), run):
            yield from table.join(found, key, (), self.output, run.constants, most)

    def _found(self, keys: Rows, run: Run) -> Iterator[Rows]:
        if self.unseeded is None:
            yield from execute(self.plan, keys.distinct(), run)
            return
        failures: list[Explain] = []

        def on_failure(_: Rows, explain: Explain) -> None:
            failures[:] = [explain]

        yield from inner_output(self.unseeded, UNIT, run, run.on_failure and on_failure, run.most_matches)
        # A failure counts only if no key rules its row out, which the seeded plan tells.
        for _ in execute(self.plan, keys.distinct(), run) if failures else ():
            if not run.on_failure:
                return


def factored(node: Point) -> Factored | None:
    """The operator that spares the rest of the plan from running once for each row, if one can."""
    read = set().union(*[conjunct.names for conjunct in node.conjuncts]) | {RULE}
    columns = [name for name, operand in node.layout.items() if operand >= 0]
    keys = [name for name in columns if name in read]
    carried = [name for name in columns if name not in read and name in node.purpose.outputs]
    witness = set(node.purpose.witness)
    if not (keys and 1 < len(node.conjuncts) <= _MOST_CONJUNCTS_FACTORED and node.purpose.factors):
        return None
    seeded = not witness.isdisjoint(keys) or not all(_is_only_calculated(node, name) for name in keys)
    if (seeded and not carried) or not witness.isdisjoint(carried):
        return None
    constants = node.layout_of([])
    found = [*keys, *dict.fromkeys(name for name in node.purpose.outputs if name not in node.layout)]
    joined = {**constants, **{name: at for at, name in enumerate([*found, *keys, *carried])}}
    inner = node.inner_plan(keys if seeded else (), node.conjuncts, found, *node.purpose[2:4])
    return Factored(
        inner if seeded else node.unfactored(keys, found),
        None if seeded else inner,
        tuple([node.layout[name] for name in keys]),
        tuple([node.layout[name] for name in carried]),
        tuple([joined[name] for name in node.purpose.outputs]),
        _ROWS_FOR_FACTORING if seeded else 2,
    )


def _is_only_calculated(node: Point, name: str) -> bool:
    """Whether all that is left to do with a column is to compare it with what look-ups will give."""
    users = [each for each in node.conjuncts if name in each.names]
    if (
        len(users) != 1
        or not isinstance(users[0], Compute)
        or any(each.value == name for each in node.purpose.shortcuts)
    ):
        return False
    matched = set().union(*[each.names for each in node.conjuncts if isinstance(each, Lookup)])
    return binds(users[0].subgoal, matched | node.layout_of([]).keys()) == [name]
