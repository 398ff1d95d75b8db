"""Which variables of an aggregate are its own, which come from outside, and which are its *witnesses*.

A witness has no value outside a `min` or `max` but is used there. It gets one from a second copy of the
aggregate's body. Afterwards, two variables of a clause have the same name only if they are the same.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set

from ..._errors import RuleError
from .alternatives import alternatives
from .tree import UNNAMED, Node, all_of, equal, refused


class Ungrounded(RuleError):
    """Nothing gives some variable a value."""


class Scopes:
    """Those of one clause."""

    def __init__(self, head: Node, conditions: list[Node]) -> None:
        whole = all_of(head, *conditions)
        self._written, self._taken = whole.names(), whole.names(in_aggregates=False)
        self.head, self.conditions = self._scope(head, conditions, frozenset())

    def _scope(self, user: Node, conditions: list[Node], given: Set[str]) -> tuple[Node, list[Node]]:
        """`user` is the head, or an aggregate's value."""
        visible = all_of(user, *conditions).names(in_aggregates=False) | given
        grounded = _grounded(conditions, given)
        waiting, done = list(conditions), list[Node]()

        def resolved(node: Node) -> Node:
            if node.kind != "aggregate":
                return node.mapped(resolved)
            body, value = self._body_of(node), all_of(*node.parts[1:])
            inside, own = node.names(), value.names(in_aggregates=False)
            found = _grounded(body, (inside & visible & grounded) - own)
            witnesses = (found & visible) - grounded if node.name in ("min", "max") else set()
            injected = (inside & visible) - witnesses - (own & found)
            inner = all_of(value, *body).replaced(self._renamed(inside - injected))
            inner_value, inner_body = self._scope(inner.parts[0], list(inner.parts[1:]), injected)
            aggregate = Node(node.kind, node.name, (all_of(*inner_body), *inner_value.parts), node.place)
            if not witnesses:
                return aggregate
            result = self._variable(f"{node.name}_")
            copy = all_of(equal(result, value.parts[0]), *body)
            copy = copy.replaced(self._renamed(inside - injected - witnesses))
            visible.update(copy.names(in_aggregates=False))
            grounded.update(_grounded(copy.parts, grounded))
            done.append(equal(result, aggregate))
            waiting.extend(copy.parts)
            return result

        user = resolved(user)
        while waiting:
            done.append(resolved(waiting.pop(0)))
        _refuse_only_negated(done, given)
        return user, done

    @staticmethod
    def _body_of(aggregate: Node) -> list[Node]:
        choices = alternatives(aggregate.parts[0])
        if len(choices) > 1:
            raise refused("alternatives in an aggregate are", aggregate.place, "give them a relation")
        return choices[0] if choices else [Node("test", "!=", (Node("literal", "0"),) * 2)]

    def _renamed(self, names: Iterable[str]) -> dict[str, Node]:
        return {name: self._variable(name) for name in sorted(names)}

    def _variable(self, name: str) -> Node:
        free, number = name, 1
        while free in self._taken or (number > 1 and free in self._written):
            free, number = f"{name}{number + 1}", number + 1
        self._taken.add(free)
        return Node("variable", free)


def _grounded(conditions: Iterable[Node], given: Set[str]) -> set[str]:
    """The variables that get a value, if each aggregate has one."""
    known, equations = set(given), list[tuple[Node, Node]]()
    for each in conditions:
        if each.kind == "atom":
            known.update(_matched(each))
        elif each.kind == "test" and each.name == "=":
            equations += _sides(*each.parts)
    for _ in equations:
        for one, other in equations:
            if other.names(in_aggregates=False) <= known:
                known.update(_matched(one))
    return known


def _sides(left: Node, right: Node) -> Iterator[tuple[Node, Node]]:
    if left.kind == right.kind == "record":
        for pair in zip(left.parts, right.parts, strict=False):
            yield from _sides(*pair)
    else:
        yield from ((left, right), (right, left))


def _matched(node: Node) -> Iterator[str]:
    if node.kind == "variable" and node.name != UNNAMED:
        yield node.name
    elif node.kind in ("atom", "record", "cast"):
        for part in node.parts:
            yield from _matched(part)


def _refuse_only_negated(nodes: list[Node], given: Set[str]) -> None:
    """Our own `not` would take such a variable for a wildcard."""
    elsewhere = all_of(*[each for each in nodes if each.kind != "not"]).names(in_aggregates=False) | given
    for negation in (each for each in nodes if each.kind == "not"):
        for name in sorted(negation.names(in_aggregates=False) - elsewhere):
            raise Ungrounded(f"nothing gives {name} a value", negation.place, "for any value, write `_`")
