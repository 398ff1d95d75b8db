"""The members of groups, kept in the order of their values.

So a large `min` or `max` group that loses its best member finds the next in one look-up. And where
alternatives can give one match in two ways, the list tells whether it has really come or gone.

    rule, the group's values..., the value's key, the value, the match's other values

A key is the start of `order_key`, with every bit turned over for `max`. Each width of key has a table of its
own, and a value goes to the narrowest that holds its key whole, or else to the widest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._kernel import Rows, Table, with_long_keys
from .._language.order import sort_key
from .._schema.relation import Relation, natural
from .._schema.state import State

KEY_WIDTHS = (3, 12, 48)
# Fewer members than this are read again sooner than they are listed.
LARGE_GROUP = 64
_LAST_TOKEN = 0xFFFFFFFF


class MemberLists:
    """Those of all the groups of one aggregate that have at least `least` members."""

    def __init__(
        self,
        state: State,
        function: str,
        key_width: int,
        member_width: int,
        relation_for: Callable[[int], Relation],
        *,
        of_every_group: bool,
    ) -> None:
        self._state = state
        self._function = function
        self._size = key_width
        self._widths = KEY_WIDTHS if function in ("min", "max") else (0,)
        self.relations = [relation_for(member_width + width) for width in self._widths]
        self.least = 0 if of_every_group else LARGE_GROUP

    def change(self, members: Rows, adding: bool) -> Rows:
        """Gives those that have come, or gone."""
        size, changed = self._size, []
        for relation, width, rows in zip(self.relations, self._widths, self._keyed(members), strict=True):
            if rows:
                columns = natural(rows.width)
                changed.append(
                    relation.change(rows, adding).project(columns[:size] + columns[size + width :])
                )
        return Rows.concat(changed, members.width)

    def drop(self, keys: Rows) -> None:
        for relation in self.relations if keys else ():
            for rows in self._rows_under(relation.first, keys):
                relation.remove(rows)

    def count(self, keys: Rows) -> int:
        return sum(len(rows) for each in self.relations for rows in self._rows_under(each.first, keys))

    def has_all(self, members: Rows) -> bool:
        parts = zip(self.relations, self._keyed(members), strict=True)
        return not any(relation.first.absent(rows.distinct()) for relation, rows in parts)

    def best_of(self, key: tuple[int, ...]) -> int:
        """The token of a group's best value, or 0."""
        tokens = [
            token
            for relation, width in zip(self.relations, self._widths, strict=True)
            for token in self._first_values(relation.first, key, width)
        ]
        if len(tokens) == 1:
            return tokens[0]
        term = self._state.lexicon.term
        best = min if self._function == "min" else max
        return best(tokens, key=lambda token: sort_key(term(token)), default=0)

    def _first_values(self, table: Table, start: tuple[int, ...], width: int) -> Iterator[int]:
        """The group's values that tie for the first key."""
        place = self._size + width
        last = start + (0,) * (table.width - len(start))
        while (rows := table.rows_after(last, 1)) and (row := rows.tuples()[0])[: len(start)] == start:
            yield row[place]
            start = row[:place]
            last = row[: place + 1] + (_LAST_TOKEN,) * (table.width - place - 1)

    def _keyed(self, members: Rows) -> list[Rows]:
        if not self._widths[0]:
            return [members]
        return with_long_keys(self._state.lexicon, members, self._size, self._function == "max", self._widths)

    def _rows_under(self, table: Table, keys: Rows) -> Iterator[Rows]:
        output = tuple(range(keys.width, keys.width + table.width))
        most = self._state.budget.rows(table.width)
        return table.join(keys, natural(keys.width), (), output, (), most, consuming=True)
