"""An application's own objects as terms, by way of their root-to-leaf paths.

The paths form a tree. A node whose steps are 0, 1, 2... is the group of its children. Any other is a keyed
group, `age: 41 name: ann`, in sorted order: a text step ends in `:`, a number step in `=`, and a leaf that
stands beside other children follows a lone `=`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from .. import grammars
from .._errors import Error, InputError
from .._language.order import spelling
from .._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_NESTING,
    Fact,
    Pattern,
    Term,
    Var,
    check_size,
    from_python,
    read_number,
    too_deep,
    too_many_words,
    word,
)
from .native.syntax import PYTHON_PREFIX, Syntax

LeafPath: TypeAlias = tuple[Any, ...]

# The words for leaves that are neither text nor numbers. The same text is kept as a group: `(true)`.
_CONSTANTS = ("true", "false", "null", "{}")
_BESIDE = "="


class ObjectSyntax(Syntax):
    def __init__(self, grammar: Any) -> None:
        if isinstance(grammar, type) or not all(
            callable(getattr(grammar, method, None)) for method in ("to_paths", "from_paths")
        ):
            raise InputError(
                f"a value of type {type(grammar).__name__} is not a grammar",
                hint="pass a PEG's path or text, or an object with `to_paths` and `from_paths`",
            )
        self._grammar = grammar
        self.identity = PYTHON_PREFIX + str(getattr(grammar, "name", type(grammar).__qualname__))

    def to_fact(self, item: object, with_variables: bool = False) -> Pattern:
        if type(item) is tuple:
            return super().to_fact(item, with_variables)
        return self._encode(item, True, with_variables)  # type: ignore[return-value]

    def to_term(self, value: object) -> Term:
        if type(value) is tuple:
            return from_python(value)
        if value is None or isinstance(value, str | int | float):
            return _leaf_term(value)
        return self._encode(value, as_fact=False)

    def to_value(self, term: Term) -> object:
        if _is_leaf(term):
            return _leaf_value(term)
        return self._decode(term, as_fact=False)

    def to_object(self, fact: Fact) -> object:
        return self._decode(fact, as_fact=True)

    def _encode(self, item: object, as_fact: bool, with_variables: bool = False) -> Term:
        try:
            term = _tree_term(_checked(self._grammar.to_paths(item), with_variables), 0, as_fact)
        except Error:
            raise
        except RecursionError:
            raise too_deep() from None
        except Exception as error:
            cause = f"the grammar cannot take this {type(item).__name__} apart: {error}"
            raise InputError(cause, hint="see what its `to_paths` accepts") from error
        if isinstance(term, tuple):
            check_size(term)
        return term

    def _decode(self, term: Term, as_fact: bool) -> object:
        """The object, or the term itself if no object gives it: rules may conclude facts of any shape."""
        try:
            item = self._grammar.from_paths(list(_paths(term, (), as_fact)))
            return item if self._encode(item, as_fact) == term else term
        except Exception:
            return term


def _checked(paths: Iterable[Iterable[object]], with_variables: bool) -> list[LeafPath]:
    checked: list[LeafPath] = []
    for path in paths:
        if isinstance(path, str) or not (steps := tuple(path)):
            raise ValueError("each path must be a tuple of steps and then a leaf")
        if len(steps) > MAX_NESTING + 2:
            raise too_deep()
        if len(checked) >= MAX_CLAUSE_WORDS:
            raise too_many_words()
        if isinstance(steps[-1], grammars.Var):
            steps = (*steps[:-1], from_python(steps[-1], 0, with_variables))
        checked.append(steps)
    if not checked:
        raise ValueError("it has no paths")
    return checked


def _tree_term(paths: list[LeafPath], depth: int, as_fact: bool = False) -> Term:
    leaves = {_leaf_term(path[depth]) for path in paths if len(path) == depth + 1}
    branches: dict[str | int | float, list[LeafPath]] = {}
    for path in paths:
        if len(path) > depth + 1:
            branches.setdefault(_step(path[depth]), []).append(path)
    if len(leaves) == 1 and not branches and not as_fact:
        return leaves.pop()
    steps = sorted(branches, key=spelling)
    children = tuple([_tree_term(branches[step], depth + 1) for step in steps])
    if not leaves and steps == list(range(len(steps))) and _reads_as_row(children, as_fact):
        return children
    pairs = [(_BESIDE, leaf) for leaf in sorted(leaves, key=repr)]
    pairs += [(_key(step), child) for step, child in zip(steps, children, strict=True)]
    return tuple([member for pair in pairs for member in pair])


def _reads_as_row(group: Pattern, as_fact: bool) -> bool:
    if as_fact and len(group) == 1:
        return not isinstance(group[0], tuple)
    return not _is_keyed(group) and not _is_leaf(group)


def _paths(term: Term, steps: LeafPath, as_fact: bool = False) -> Iterator[LeafPath]:
    if not isinstance(term, tuple) or (_is_leaf(term) and not as_fact):
        yield (*steps, _leaf_value(term))
    elif _is_keyed(term):
        for key, child in zip(map(str, term[::2]), term[1::2], strict=True):
            step = key[:-1] if key[-1] == ":" else read_number(key[:-1])
            yield from _paths(child, steps if key == _BESIDE else (*steps, step))
    else:
        for index, child in enumerate(term):
            yield from _paths(child, (*steps, index))


def _step(step: object) -> str | int | float:
    atom = from_python(step)
    if isinstance(atom, tuple | Var):
        raise ValueError("a step must be text or a number")
    return atom


def _key(step: str | int | float) -> str:
    return word(step + ":") if isinstance(step, str) else f"{step}="


def _is_keyed(group: Pattern) -> bool:
    return len(group) % 2 == 0 and all(isinstance(key, str) and _is_key(key) for key in group[::2])


def _is_key(key: str) -> bool:
    return key.endswith(":") or key == _BESIDE or (key.endswith("=") and read_number(key[:-1]) is not None)


def _is_leaf(term: Term) -> bool:
    return not isinstance(term, tuple) or not term or (len(term) == 1 and term[0] in _CONSTANTS)


def _leaf_term(leaf: object) -> Term:
    if leaf is None or isinstance(leaf, bool):
        return "null" if leaf is None else str(leaf).lower()
    if isinstance(leaf, Var):
        return leaf
    if isinstance(leaf, list | dict) and not leaf:
        return () if isinstance(leaf, list) else "{}"
    if isinstance(leaf, tuple):
        raise ValueError("a leaf cannot be a tuple")
    atom = from_python(leaf)
    return (atom,) if atom in _CONSTANTS else atom


def _leaf_value(term: Term) -> object:
    if isinstance(term, tuple):
        return term[0] if term else []
    return (True, False, None, {})[_CONSTANTS.index(term)] if term in _CONSTANTS else term
