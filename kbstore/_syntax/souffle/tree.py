"""A Soufflé program as it is written."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._errors import InputError, Place

PRIMITIVES = NUMBER, UNSIGNED, FLOAT, SYMBOL = "number", "unsigned", "float", "symbol"
UNNAMED = "_"


@dataclass(eq=False, slots=True)
class Node:
    """A part of a clause. Its `kind` says what `name` and `parts` are.

    variable, literal, symbol  `name` is its text, and that of a literal is a number's or `nil`
    functor, test, atom        `name` is applied to the parts; operators and comparisons are among these
    record                     the parts are its fields
    cast                       `name` is the type
    aggregate                  the parts are its body and, but for `count`, its value
    and, or, not               the parts are conditions
    """

    kind: str
    name: str = ""
    parts: tuple[Node, ...] = ()
    place: Place | None = None

    def mapped(self, change: Callable[[Node], Node]) -> Node:
        return Node(self.kind, self.name, tuple(map(change, self.parts)), self.place)

    def replaced(self, variables: dict[str, Node]) -> Node:
        if self.kind == "variable":
            return variables.get(self.name, self)
        return self.mapped(lambda part: part.replaced(variables))

    def walk(self, into_aggregates: bool = True) -> Iterator[Node]:
        yield self
        if into_aggregates or self.kind != "aggregate":
            for part in self.parts:
                yield from part.walk(into_aggregates)

    def names(self, in_aggregates: bool = True) -> set[str]:
        """Of its named variables."""
        return {each.name for each in self.walk(in_aggregates) if each.kind == "variable"} - {UNNAMED}


def all_of(*conditions: Node) -> Node:
    return Node("and", "", conditions)


def equal(left: Node, right: Node) -> Node:
    return Node("test", "=", (left, right), left.place or right.place)


class WrittenClause(NamedTuple):
    head: Node
    body: Node


class TypeDeclaration(NamedTuple):
    """It has `fields` if it is a record. Otherwise it is a part of, or the union of, its `bases`."""

    name: str
    bases: tuple[str, ...]
    fields: tuple[str, ...] | None
    place: Place


class RelationDeclaration(NamedTuple):
    name: str
    columns: tuple[str, ...]
    types: tuple[str, ...]
    qualifiers: frozenset[str]
    place: Place


class TransferDirective(NamedTuple):
    """`.input`, `.output` or `.printsize`."""

    kind: str
    relation: str
    options: dict[str, str]
    place: Place


@dataclass
class WrittenProgram:
    types: list[TypeDeclaration] = field(default_factory=list)
    relations: list[RelationDeclaration] = field(default_factory=list)
    transfers: list[TransferDirective] = field(default_factory=list)
    clauses: list[WrittenClause] = field(default_factory=list)


def refused(what: str, place: Place | None, hint: str = "") -> InputError:
    return InputError(f"{what} not supported", place, hint)
