"""A parse tree as a row: its values, with its frame in second place.

The frame is one word that holds all the fixed text, with `_` for each value and without optional white space:
`edge(a, b)` is the row `a "edge( _ , _ )" b`. A frame with one value on each side drops the marks, so
`susan ∈ human` is those three words. As the frame always has the same place, no variable can match it.
"""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from parsimonious.exceptions import LeftRecursionError, ParseError
from parsimonious.expressions import Literal, Quantifier, Regex, Sequence

from ..._errors import InputError, LimitError
from ..._language.terms import MAX_CLAUSE_WORDS, Pattern, Term, Var, check_size, read_atom, word
from .grammar import PegGrammar, Production, with_deep_stack

PegNode: TypeAlias = Any  # a parsimonious node
SLOT = "_"

_DIGITS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_HAS_OPTIONAL_SPACE = re.compile(r"(?:\\s| |\[(?:\\[st]|\s)+\])[*?]").search
_MAY_END = re.compile(r"[-,;∧→<=.@}#]").search
_SHORT_PIECE = 200
_LONG_TEXT = 10_000
_MOST_STEPS = 100_000


class ParsedRow(NamedTuple):
    row: Pattern
    end: int
    loose: list[tuple[int, int]]  # the pieces that could end a fact, and so may have taken in what follows it
    ground: bool


def make_row(frame: list[str], values: list[Term]) -> Pattern:
    if len(values) == 2 and len(frame) > 2 and frame[0] == frame[-1] == SLOT:
        return values[0], word(" ".join(frame[1:-1])), values[1]
    return *values[:1], word(" ".join(frame)), *values[1:]


def split_row(row: Pattern) -> tuple[list[str], Pattern] | None:
    """The inverse of `make_row`, or None if the row has no frame."""
    text = row[:2][-1] if row else None
    if not isinstance(text, str):
        return None
    frame, values = text.split(" ") if text else [], row[:1] + row[2:] if len(row) > 1 else ()
    if len(values) == 2 and SLOT not in frame:
        frame = [SLOT, *frame, SLOT]
    return (frame, values) if frame.count(SLOT) == len(values) else None


def mark(piece: str) -> str:
    """Fixed text as it stands in a frame. Text that is all underscores gains one, to differ from a slot."""
    return piece + SLOT if piece and not piece.strip(SLOT) else piece


def unmark(piece: str) -> str:
    return piece if piece.strip(SLOT) else piece[1:]


def read_variable_name(text: str) -> str:
    """It is empty for a nameless one. In a grammar's own form, such as `<A>`, the marks are no part of it."""
    if text[0] == "?":
        return text[1:]
    name = re.sub(r"^\W+|\W+$", "", text.translate(_DIGITS))
    return "" if name == "_" else name


class RowReader:
    def __init__(self, grammar: PegGrammar) -> None:
        self.grammar = grammar
        self.slots = {id(each) for each in (*grammar.values, grammar.variable)}
        # parsimonious records the furthest failure in this. None is further, so it never changes.
        self._unwatched = ParseError("", sys.maxsize)

    def read(
        self, production: Production, text: str, start: int, fresh: Callable[[], Var]
    ) -> ParsedRow | None:
        """The row for as much of the text as the production matches."""
        try:
            return self._read(production, text, start, fresh)
        except RecursionError:
            return with_deep_stack(lambda: self._read(production, text, start, fresh))

    def reach(self, production: Production, text: str) -> int | None:
        """How much of the text the production matches."""
        if isinstance(production, Regex):
            found = production.re.match(text)
            return None if found is None else int(found.end())
        node = _match(production, text, 0, self._unwatched)
        return None if node is None else int(node.end)

    def failure(self, text: str, start: int) -> tuple[int, str | None]:
        """How far the grammar gets in the text, and what it wants there (None if a whole fact ends there)."""
        failure = ParseError(text)
        node = with_deep_stack(lambda: _match(self.grammar.fact, text, start, failure))
        if node is not None and node.end >= failure.pos:
            return node.end, None
        return max(failure.pos, start), failure.expr.name or failure.expr.as_rule()

    def _read(
        self, production: Production, text: str, start: int, fresh: Callable[[], Var]
    ) -> ParsedRow | None:
        node = _match(production, text, start, self._unwatched)
        if node is None or node.end == start:
            return None
        walk = _TreeWalk(self, text, fresh)
        frame: list[str] = []
        values: list[Term] = []
        plain = type(production) is Sequence and id(production) not in self.slots
        walk.gather(node.children if plain else [node], frame, values)
        row = make_row(frame, values)
        if walk.nested or len(row) > MAX_CLAUSE_WORDS:
            check_size(row)
        return ParsedRow(row, node.end, walk.loose, walk.ground)


class _TreeWalk:
    __slots__ = ("fresh", "grammar", "ground", "loose", "nested", "slots", "text")

    def __init__(self, reader: RowReader, text: str, fresh: Callable[[], Var]) -> None:
        self.grammar, self.slots, self.text, self.fresh = reader.grammar, reader.slots, text, fresh
        self.ground, self.nested = True, False
        self.loose: list[tuple[int, int]] = []

    def gather(self, nodes: list[PegNode], frame: list[str], values: list[Term]) -> None:
        slots, blanks = self.slots, self.grammar.blanks
        for node in nodes:
            production = node.expr
            if id(production) in slots:
                frame.append(SLOT)
                values.append(self._value(node))
            elif id(production) in blanks:
                continue
            elif node.children:
                known, had = len(frame), len(values)
                self.gather(node.children, frame, values)
                if len(values) == had and type(production) is Quantifier and production.max > 1:
                    frame[known:] = map(mark, self._spelling(node).split())  # `letter+` is one word
            elif node.end > node.start:
                text = self.text[node.start : node.end]
                if id(production) in self.grammar.last and (text == "." or type(production) is Regex):
                    self._note_if_loose(node)
                if node.end - node.start < _SHORT_PIECE:
                    frame += _pieces(text, getattr(production, "re", None))
                else:
                    frame += map(mark, text.split())

    def _value(self, node: PegNode) -> Term:
        text = self.text[node.start : node.end]
        if node.expr.name == "__var__":
            self.ground = False
            return Var(name) if (name := read_variable_name(text)) else self.fresh()
        if node.children:
            frame: list[str] = []
            values: list[Term] = []
            self.gather(node.children, frame, values)
            if values:
                self.nested = True
                return values[0] if len(frame) == 1 else make_row(frame, values)
            text = self._spelling(node)
        if not text.isalnum() and id(node.expr) in self.grammar.last:
            self._note_if_loose(node)
        text = text.strip()
        return text if text >= "A" and len(text) < _LONG_TEXT and text.isascii() else read_atom(text)

    def _note_if_loose(self, node: PegNode) -> None:
        if _MAY_END(self.text, node.start, node.end):
            self.loose.append((node.start, node.end))

    def _spelling(self, node: PegNode) -> str:
        """A node's text, without the optional white space that separates no two words."""
        text = self.text[node.start : node.end]
        if len(text.split(None, 1)) < 2:
            return str(text)
        pieces, waiting, gap = [""], [node], False
        while waiting:
            each = waiting.pop()
            piece = self.text[each.start : each.end]
            if id(each.expr) in self.grammar.blanks and piece:
                gap = gap or id(each.expr) in self.grammar.optional
                if id(each.expr) not in self.grammar.optional:
                    pieces.append(piece if isinstance(each.expr, Literal) else piece[0])
            elif each.children:
                waiting += reversed(each.children)
            elif piece:
                pieces.append(" " + piece if gap and (pieces[-1][-1:] + piece[0]).isalnum() else piece)
                gap = False
        return "".join(pieces)


@lru_cache(maxsize=4096)
def _pieces(text: str, regex: Any) -> tuple[str, ...]:
    """Fixed text as the words of a frame. A regular expression loses its optional white space."""
    if regex is not None and _HAS_OPTIONAL_SPACE(regex.pattern):
        for gap in reversed(list(re.finditer(r"(?<=\S)\s+(?=\S)", text))):
            tight = text[: gap.start()] + text[gap.end() :]
            if not tight[gap.start() - 1 : gap.start() + 1].isalnum() and regex.fullmatch(tight):
                text = tight
    return tuple(map(mark, text.split()))


class _CountingCache(defaultdict[int, Any]):
    """parsimonious looks in its cache once for each step, and keeps a node for each."""

    steps = 0

    def __getitem__(self, key: int) -> Any:
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise LimitError(
                f"one fact takes the grammar more than the limit of {_MOST_STEPS:,} steps",
                hint=f"keep a fact to {MAX_CLAUSE_WORDS:,} words, and match a long word with one regex",
            )
        return super().__getitem__(key)


def _match(production: Production, text: str, start: int, failure: ParseError) -> PegNode:
    cache = defaultdict(dict) if len(text) - start < _LONG_TEXT else _CountingCache(dict)
    try:
        return production.match_core(text, start, cache, failure)
    except LeftRecursionError as error:
        raise InputError(f"the grammar is left-recursive in `{error.expr.name or 'fact'}`") from None
