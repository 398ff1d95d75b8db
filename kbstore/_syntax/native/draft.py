"""A draft is a sentence between tokenising and parsing: its tokens, gathered into clauses and brackets."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple, TypeAlias

from ..._errors import Error, InputError, LimitError, Place
from ..._language.functions import COMPARISONS
from ..._language.terms import (
    MAX_BRACES,
    MAX_CLAUSE_WORDS,
    MAX_CONDITIONS,
    MAX_NESTING,
    MAX_WORD_BYTES,
    Pattern,
    Var,
    too_deep,
    too_many_braces,
    too_many_conditions,
    too_many_words,
)
from ..marks import NOT_NOT, RULE_MARKS, may_be_glued
from .misspellings import COMMA, comma_mark, quote_mark
from .words import ARROWS, SEPARATORS, read_token

# Past this many clauses with no arrow, a sentence is a list of facts, and is handed on in parts.
MAX_CLAUSES = 10_000
# Bounds what is held before the exact limits can be checked. Commas and operators count here too.
_MOST_TOKENS = 4 * MAX_CLAUSE_WORDS
_PUNCTUATION = SEPARATORS | ARROWS | {"(", ")", "{", "}", '"'}
_NOT_A_HEAD = _PUNCTUATION.union(COMPARISONS)


class Bracket(list["Item"]):
    """The items between brackets, with each separator as a comma. A call `f(a)` has `f` as its first."""

    __slots__ = ("kind", "start")
    kind: str  # "(", "{" or "call"
    start: int


def bracket(kind: str, items: list[Item], start: int) -> Bracket:
    made = Bracket(items)
    made.kind, made.start = kind, start
    return made


class Written(NamedTuple):
    """A fact or subtree in the user's grammar. After a keyword, `whole` is the reading that includes it."""

    pattern: Pattern
    whole: Pattern | None = None
    subtree: bool = False


Item: TypeAlias = str | Bracket | Written
# The items, the index of the first one's token, and the separator or arrow that follows ("" at the end).
Clause: TypeAlias = tuple[list[Item], int, str]


class Draft:
    __slots__ = (
        "clauses",
        "items",
        "misspelt",
        "nameless",
        "noted",
        "origin",
        "outer",
        "partial",
        "size",
        "spots",
        "start",
    )

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.clauses: list[Clause] = []
        self.items: list[Item] = []  # of the innermost open bracket, else of the open clause
        self.outer: list[list[Item]] = []
        self.spots: list[tuple[str, int, int, str]] = []  # each token with its line number, offset and line
        self.noted: set[str] = set()  # the marks that the tokens alone do not show
        self.misspelt: dict[str, str] = {}  # the first mark of each kind: see `misspellings.py`
        self.start = 0
        self.size = 0
        self.nameless = 0
        self.partial = False  # whether earlier clauses were handed on as facts

    @property
    def unfinished(self) -> bool:
        """Whether the sentence goes on past the end of the line."""
        if self.outer or not self.items:
            return True
        return name_length(self.items) == len(self.spots) or [each[0] for each in self.spots[-2:]] == [
            "}",
            "or",
        ]

    def marks(self, watched: frozenset[str]) -> frozenset[str]:
        """See `doubts.py`."""
        tokens = [spot[0] for spot in self.spots]
        found = watched.intersection(tokens).union(self.noted, self.misspelt.values())
        if quoted := quote_mark(tokens):
            found |= {quoted}
        return found | {NOT_NOT} if "not" in tokens and ("not", "not") in pairwise(tokens) else found

    def rule_marks(self) -> frozenset[str]:
        """Those of a rule or a query."""
        return self.marks(RULE_MARKS).union([spot[0] for spot in self.spots if may_be_glued(spot[0])])

    def fresh(self) -> Var:
        self.nameless += 1
        return Var.fresh(self.nameless)

    def add(self, token: str, number: int, offset: int, line: str) -> None:
        self.spots.append((token, number, offset, line))
        if token not in _PUNCTUATION:
            self.items.append(token)
            self.size += 1
            if self.size > _MOST_TOKENS:
                raise too_many_words()._at(self.place(self.start))
            if len(token) > MAX_WORD_BYTES:
                self._check_length(token)
        elif token in SEPARATORS or token in ARROWS:
            if (
                token == ","
                and line[offset - 1 : offset].isdigit()
                and line[offset + 1 : offset + 2].isdigit()
            ):
                self._note_comma(line, offset)
            self._separate("," if token in SEPARATORS else "->" if token == "→" else token)
        elif token in "({":
            self._open(token)
        elif token in ")}":
            self._close(token)
        else:
            raise self.error(
                "this quote is not closed on its line", -1, 'end it with ", and write a line break as \\n'
            )

    def add_written(self, fact: Written, number: int, offset: int, line: str) -> None:
        self.spots.append(("", number, offset, line))
        self.items.append(fact)

    def finish(self) -> list[Clause]:
        if isinstance(self.items, Bracket):
            closer = "}" if self.items.kind == "{" else ")"
            raise self.error(
                "this bracket is not closed", self.items.start, f"add `{closer}` before the sentence ends"
            )
        if not self.items:
            raise self.error(
                f"nothing follows `{self.spots[-1][0]}`", -1, "finish the sentence, or quote the word"
            )
        self.clauses.append((self.items, self.start, ""))
        return self.clauses

    def place(self, index: int = 0, token: object = None) -> Place:
        """The place of a token: the one at `index`, or the first from there on that is `token`."""
        if token is not None:
            index = next((at for at in range(index, len(self.spots)) if self.spots[at][0] == token), index)
        _, number, offset, line = self.spots[index]
        return Place(self.origin, number, offset + 1, line)

    def error(self, cause: str, index: int, hint: str = "", token: object = None) -> InputError:
        return InputError(cause, self.place(index, token), hint)

    def _check_length(self, token: str) -> None:
        try:
            read_token(token)
        except Error as error:
            raise error._at(self.place(-1)) from None

    def _note_comma(self, line: str, offset: int) -> None:
        is_in_group = getattr(self.items, "kind", "{") != "{"
        if self.items and not is_in_group and (mark := comma_mark(self.items, line, offset)):
            self.misspelt.setdefault(COMMA, mark)

    def _separate(self, mark: str) -> None:
        items = self.items
        if not items or items[-1] == ",":
            hint = "write `true` for no condition" if mark in ("->", "=>") else "remove it, or quote it"
            raise self.error(f"nothing stands before `{self.spots[-1][0]}`", -1, hint)
        if not isinstance(items, Bracket):
            if self.partial and mark != ",":
                raise too_many_conditions()._at(self.place(-1))
            self.clauses.append((items, self.start, mark))
            self.items, self.start, self.size = [], len(self.spots), 0
        elif mark != ",":
            raise self.error(
                "an arrow cannot stand in brackets", -1, f'close the bracket, or quote it: "{mark}"'
            )
        else:
            items.append(mark)
            if items.kind == "{":
                self.size = 0
                if items.count(",") >= MAX_CONDITIONS:
                    raise too_many_conditions()._at(self.place(-1))

    def _open(self, token: str) -> None:
        if len(self.outer) > MAX_NESTING + 1:
            raise too_deep()._at(self.place(-1))
        if (
            token == "{"
            and sum(getattr(each, "kind", "") == "{" for each in (*self.outer, self.items)) >= MAX_BRACES
        ):
            raise too_many_braces()._at(self.place(-1))
        opened = bracket(token, [], len(self.spots) - 1)
        if token == "(" and self.items and isinstance(self.items[-1], str) and self._touches_word():
            opened.kind = "call"
            opened.append(self.items.pop())
            self.noted.add(f"{opened[0]}(")
        self.items.append(opened)
        self.outer.append(self.items)
        self.items = opened

    def _touches_word(self) -> bool:
        (before, line, start, _), (_, same_line, offset, _) = self.spots[-2:]
        return line == same_line and start + len(before) == offset and before not in _NOT_A_HEAD

    def _close(self, token: str) -> None:
        if not isinstance(self.items, Bracket) or (self.items.kind == "{") != (token == "}"):
            raise self.error(f"this `{token}` closes nothing", -1, f'remove it, or quote it: "{token}"')
        if not self.items:
            self.size += 1
            if self.size > _MOST_TOKENS:
                raise too_many_words()._at(self.place(self.start))
        self.items = self.outer.pop()


def name_length(items: list[Item]) -> int:
    """How many items at the start of a clause spell `rule NAME:`, or 0."""
    if len(items) < 2 or items[0] != "rule" or not isinstance(name := items[1], str) or name[0] == "?":
        return 0
    if len(name) > 1 and name[-1] == ":":
        return 2
    return 3 if items[2:3] == [":"] else 0


def split_at_commas(items: list[Item]) -> list[list[Item]]:
    parts: list[list[Item]] = [[]]
    for item in items:
        if item == ",":
            parts.append([])
        else:
            parts[-1].append(item)
    return parts


def too_many_conclusions() -> LimitError:
    return LimitError(f"a rule has more than the limit of {MAX_CLAUSES:,} clauses")
