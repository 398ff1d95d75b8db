"""Grammars in Python: let an application's own objects go into a store as facts, and come back.

Pass one to `kbstore.open(path, grammar=...)`. `Documents` and `Dataclasses` are ready to use,
and any object that fits `Grammar` will do. With a `Var` in it, an object or a tuple is a pattern,
and `All`, `Not` and `Rule` make queries and rules of patterns.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from ._errors import InputError

__all__ = ["All", "Dataclasses", "Documents", "Grammar", "Not", "Rule", "Var"]

_NAME = re.compile(r"\w*").fullmatch


class Var:
    """A variable: `Var("who")` is `?who`, and `Var()` is `?`."""

    def __init__(self, name: str = "") -> None:
        if not isinstance(name, str) or not _NAME(name := name.removeprefix("?")):
            raise InputError(f"{name!r} cannot name a variable", hint="use letters, digits and underscores")
        self.name = name

    def __repr__(self) -> str:
        return f"Var({self.name!r})"


class All:
    """A query: all of some conditions. Each is a pattern, a `Not`, or text such as `"?age >= 18"`."""

    def __init__(self, *conditions: object) -> None:
        self.conditions = conditions


class Not:
    """A condition: these conditions have no match together."""

    def __init__(self, *conditions: object) -> None:
        self.conditions = conditions


class Rule:
    """A rule, to tell or retract. Its conditions, and its conclusions, are a list or else a single one."""

    def __init__(
        self, conditions: object, conclusions: object, *, name: str | None = None, backward: bool = False
    ) -> None:
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(f"{name!r} cannot name a rule")
        self.conditions, self.conclusions = (
            tuple(each) if isinstance(each, list) else (each,) for each in (conditions, conclusions)
        )
        self.name, self.backward = name, backward


class Grammar(Protocol):
    """Two inverse functions between a fact and its root-to-leaf paths.

    A path is a tuple: the steps from the root (each text or a number), and then the leaf (text, a number,
    a bool, None, `[]`, `{}` or a `Var`). The order of the paths does not matter.
    A store remembers the grammar's `name` attribute, or else its class's name, and refuses any other.
    """

    def to_paths(self, fact: Any, /) -> Iterable[tuple[Any, ...]]:
        """The paths of a fact."""

    def from_paths(self, paths: Sequence[tuple[Any, ...]], /) -> Any:
        """The fact that has these paths."""


class Documents:
    """Nested dicts and lists, as JSON has them. `{"name": "ann", "age": 41}` is `age: 41 name: ann`."""

    name = "documents"

    def to_paths(self, fact: Any, /) -> Iterator[tuple[Any, ...]]:
        """The paths of a document: keys and list positions, then a leaf."""
        empty: object
        if isinstance(fact, Mapping):
            if not all(isinstance(key, str) for key in fact):
                raise InputError("the keys of a document must be text")
            children, empty = list(fact.items()), {}
        elif isinstance(fact, list | tuple):
            children, empty = list(enumerate(fact)), []
        else:
            children, empty = [], fact
        if not children:
            yield (empty,)
        for step, child in children:
            for path in self.to_paths(child):
                yield (step, *path)

    def from_paths(self, paths: Sequence[tuple[Any, ...]], /) -> Any:
        """The document that has these paths."""
        if len(paths[0]) == 1:
            return paths[0][0]
        children = {step: self.from_paths(rest) for step, rest in _branches(paths).items()}
        return [children[index] for index in range(len(children))] if 0 in children else children


class Dataclasses:
    """Instances of the given dataclasses. `Likes("ann", "tea")` is the fact `Likes(ann, tea)`.

    A field holds text, a number, a bool, None, another of the classes, or a tuple or list of these.
    """

    name = "dataclasses"

    def __init__(self, *classes: type) -> None:
        self._classes = {each.__name__: each for each in classes if isinstance(each, type)}
        if len(self._classes.keys() - {"tuple", "list"}) < len(classes) or not all(
            map(dataclasses.is_dataclass, classes)
        ):
            raise InputError("Dataclasses takes dataclasses, each with its own name")

    def to_paths(self, fact: Any, /) -> Iterator[tuple[Any, ...]]:
        """The paths of an instance: its class's name at position 0, then its fields in order."""
        kind = type(fact)
        if kind in (tuple, list):
            members = fact
        elif self._classes.get(kind.__name__) is kind:
            members = [getattr(fact, name) for name in _field_names(kind)]
        elif dataclasses.is_dataclass(fact):
            raise InputError(f"{kind.__name__} is not in the grammar", hint="pass it to Dataclasses(...)")
        else:
            yield (fact,)
            return
        for index, member in enumerate([kind.__name__, *members]):
            for path in self.to_paths(member):
                yield (index, *path)

    def from_paths(self, paths: Sequence[tuple[Any, ...]], /) -> Any:
        """The instance that has these paths."""
        if len(paths[0]) == 1:
            return paths[0][0]
        name, *members = [self.from_paths(rest) for _, rest in sorted(_branches(paths).items())]
        if name in ("tuple", "list"):
            return tuple(members) if name == "tuple" else members
        kind = self._classes[name]
        return kind(**dict(zip(_field_names(kind), members, strict=True)))


def _field_names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def _branches(paths: Sequence[tuple[Any, ...]]) -> dict[Any, list[tuple[Any, ...]]]:
    """What remains of the paths after each first step."""
    branches: dict[Any, list[tuple[Any, ...]]] = {}
    for path in paths:
        branches.setdefault(path[0], []).append(path[1:])
    return branches
