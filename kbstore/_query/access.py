"""How a look-up reads a table, given which of its arguments have values."""

from __future__ import annotations

from collections.abc import Mapping

from .._kernel import Table
from .._schema.relation import key_length
from .._schema.state import ALL_ORDERS_UP_TO, FACTS, GROUPS, State
from .conjuncts import Alternatives, Check, Conjunct, Lookup, is_constant

Layout = Mapping[str, int]
"""For each name that has a value, its operand: a column of the rows, or if negative a constant."""


class Access:
    """The operands for joining rows of some layout with one table."""

    def __init__(self, lookup: Lookup, layout: Layout, width: int, table: Table | None = None) -> None:
        self.lookup, self.layout, self.width = lookup, layout, width
        arguments = lookup.arguments
        self.bound = {column for column, name in enumerate(arguments) if name in layout}
        self._fixed = [column for column in sorted(self.bound) if is_constant(arguments[column])]
        self.table = table = table or lookup.relation.best_table(self.bound)
        depth = key_length(table, self.bound)
        self.key = tuple([layout[arguments[column]] for column in table.order[:depth]])
        self.found: dict[str, int] = {}
        """The operand of each argument that gets its value here."""
        self.scans = False
        """Whether each left row needs a scan, because one of its values is not in the key."""
        pairs: list[int] = []
        for position in range(depth, table.width):
            name = arguments[table.order[position]]
            known = layout.get(name, self.found.get(name))
            if known is None:
                self.found[name] = width + position
            else:
                pairs += known, width + position
                self.scans |= 0 <= known < width and not _is_single(lookup, table, depth)
        self.pairs = tuple(pairs)

    def output(self, names: tuple[str, ...]) -> tuple[int, ...]:
        return tuple([self.layout[name] if name in self.layout else self.found[name] for name in names])

    def direct_order(self) -> tuple[int, ...]:
        """An order that has every bound column first.

        Constants come first and the rest are rotated, so that a few such orders serve most look-ups.
        """
        rest = [column for column in range(self.table.width) if column not in self._fixed]
        start = next(
            (at for at, c in enumerate(rest) if c in self.bound and rest[at - 1] not in self.bound), 0
        )
        return tuple(sorted([*self._fixed, *rest[start:], *rest[:start]], key=lambda c: c not in self.bound))


def gives_one_row(lookup: Lookup, layout: Layout) -> bool:
    """Whether it looks up a group by its token or by all its members, and so finds one row at most."""
    *members, token = lookup.arguments
    return lookup.tag == GROUPS and (token in layout or all(name in layout for name in members))


def may_need_order(conjunct: Conjunct, layout: Layout) -> bool:
    if not isinstance(conjunct, Lookup):
        return isinstance(conjunct, Check | Alternatives)
    has_all = conjunct.tag == FACTS and conjunct.relation.width <= ALL_ORDERS_UP_TO
    return not (has_all or gives_one_row(conjunct, layout) or layout.keys() >= conjunct.names)


def make_direct(state: State, lookup: Lookup, layout: Layout, most_orders: int) -> None:
    """Add an order whose key has all the bound columns, unless there is one or there are too many."""
    access = Access(lookup, layout, 0)
    direct = len(access.key) == len(access.bound) or gives_one_row(lookup, layout)
    if lookup.tag is not None and not direct and len(lookup.relation.tables) < most_orders:
        state.add_order(lookup.tag, access.direct_order())


def _is_single(lookup: Lookup, table: Table, depth: int) -> bool:
    return lookup.tag == GROUPS and depth > 0 and table.order[0] == table.width - 1
