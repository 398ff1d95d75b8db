"""The members of a large `min` or `max` group, kept so that losing the best one costs little.

It is a tournament tree. A hash of each distinct value's token picks its leaf, and each node above keeps the
best value under each of its children. So it needs nothing of the values but that they can be compared.

    rule, the group's values..., level, node, child, payload

At level 0, a child is a value and its payload is how many matches have it. Above, a child is a node of the
level below and its payload is the best value there. The root is node 0 at the level `depth`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from .._kernel import Rows, Table
from .._language.order import sort_key
from .._schema.relation import natural
from .._schema.state import State

# Up to this many members are read again sooner than a tree is kept.
LARGE_GROUP = 256
_BRANCH_BITS = 6


def depth_for(members: int) -> int:
    """The depth at which a leaf has fewer than a large group. 0 is for a group that needs no tree."""
    depth = 0
    while members >= LARGE_GROUP << (_BRANCH_BITS * depth) and _BRANCH_BITS * (depth + 1) <= 32:
        depth += 1
    return depth


class Tournaments:
    """The trees of all the groups of one aggregate."""

    def __init__(self, state: State, table: Table, function: str) -> None:
        self._state, self.table, self._best = state, table, min if function == "min" else max

    def update(self, key: tuple[int, ...], depth: int, changes: Mapping[int, int]) -> None:
        """Change the number of matches that some values have."""
        by_node: dict[int, dict[int, int]] = {}
        for token, change in changes.items():
            by_node.setdefault(_leaf(token, depth), {})[token] = change
        for level in range(depth + 1):
            children, above = self._children(key, level, list(by_node)), dict[int, dict[int, int]]()
            old_rows, new_rows = [], []
            for node, changed in by_node.items():
                had = children.get(node, {})
                if not level:
                    changed = {token: had.get(token, 0) + change for token, change in changed.items()}
                changed = {
                    child: payload for child, payload in changed.items() if payload != had.get(child, 0)
                }
                old_rows += [(*key, level, node, child, had[child]) for child in changed if child in had]
                new_rows += [
                    (*key, level, node, child, payload) for child, payload in changed.items() if payload
                ]
                if changed and level < depth:
                    above.setdefault(node >> _BRANCH_BITS, {})[node] = self._best_of(level, had | changed)
            self.table.remove(Rows.of(self.table.width, old_rows))
            self.table.add(Rows.of(self.table.width, new_rows))
            by_node = above

    def best(self, key: tuple[int, ...], depth: int) -> int:
        """The token of a group's best value, or 0."""
        return self._best_of(depth, self._children(key, depth, [0]).get(0, {}))

    def drop(self, key: tuple[int, ...]) -> None:
        for rows in self._state.scan(self.table, *key, consuming=True):
            self.table.remove(rows)

    def is_sound(
        self, key: tuple[int, ...], depth: int, members: int, values: Iterator[Mapping[int, int]]
    ) -> bool:
        """Whether it has so many matches, each of the group's `values`, and the right winner at each node."""
        for tokens in values:
            leaves = self._children(key, 0, list({_leaf(token, depth) for token in tokens}))
            if any(
                leaves.get(_leaf(token, depth), {}).get(token, 0) < count for token, count in tokens.items()
            ):
                return False
        nodes = [0]
        for level in range(depth, 0, -1):
            winners = {
                child: best
                for each in self._children(key, level, nodes).values()
                for child, best in each.items()
            }
            for node, best in winners.items():
                children = self._children(key, level - 1, [node]).get(node, {})
                members -= sum(children.values()) if level == 1 else 0
                if best != self._best_of(level - 1, children):
                    return False
            nodes = list(winners)
        return not members

    def _children(self, key: tuple[int, ...], level: int, nodes: list[int]) -> dict[int, dict[int, int]]:
        prefixes = Rows.of(len(key) + 2, [(*key, level, node) for node in nodes])
        size, found = prefixes.width, dict[int, dict[int, int]]()
        output = (size - 1, 2 * size, 2 * size + 1)
        for rows in self.table.join(prefixes, natural(size), (), output, (), self._state.budget.rows(3)):
            for node, child, payload in rows.tuples():
                found.setdefault(node, {})[child] = payload
        return found

    def _best_of(self, level: int, children: Mapping[int, int]) -> int:
        term = self._state.lexicon.term
        tokens = [payload if level else child for child, payload in children.items() if payload]
        return self._best(tokens, key=lambda token: sort_key(term(token)), default=0)


def _leaf(token: int, depth: int) -> int:
    return (token * 0x9E3779B1 & 0xFFFFFFFF) >> (32 - _BRANCH_BITS * depth)
