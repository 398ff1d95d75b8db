"""Lines in a store with a PEG: the grammar reads each fact, and the native tokens stand between them."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import islice

from ..._errors import Error, InputError, Place
from ..._language.functions import AGGREGATES, COMPARISONS, OPERATORS, PREFIXES, is_function_name
from ..._language.terms import Pattern, Var
from ..native.draft import MAX_CLAUSES, Bracket, Draft, Item, Written
from ..native.parser import Parser
from ..native.words import QUOTED, TOKEN, read_token
from .grammar import NUMBERED_VARIABLE
from .ground import without
from .rows import ParsedRow, RowReader, read_variable_name

_JOINT = r"[,;∧→]|->|<-|=>"
_CLOSE = r"\.(?!\S)|(?<!\S)@\s+[-\d.e]+(?![^\s,;∧])|\}|(?<!\S)#|\Z"
_AT_END = re.compile(rf"\s*+(?:{_JOINT}|{_CLOSE})").match
# In the middle of a value, `#5` and `@ 30` are more likely text than a comment and a certainty.
_CERTAINTY = r"(?<!\S)@\s+[01](?:\.\d+)?(?:e-\d+)?\.?(?![^\s,;∧])|(?<!\S)@\s+[2-9](?:\.\d+)?e-\d+"
_ENDS = re.compile(rf"({_JOINT}|\.(?=\s+[^\s#]))|\.(?!\S)|{_CERTAINTY}|\}}|(?<!\S)#(?!\S)").finditer
AT_JOINT = re.compile(rf"\s*+({_JOINT})").match
_SPACE = re.compile(r"\s*").match
_NAME = re.compile(rf'rule\s+({QUOTED}|[^\s"]+?)\s*:(?!\S)').match
KEYWORD = re.compile(r"(not|ask|delete)\s+").match
_TRUE = re.compile(rf"true\s*(?:{_JOINT}|{_CLOSE})").match
_QUOTED_FACT = re.compile(rf"fact\(({QUOTED})\)").match
_COMPARISON = re.compile(r"(?<!\s)\s++(?:[!<>]?=|[<>])(?!\S)")
_TEST = re.compile(rf"(?:not\s+)?\(*(?:{'|'.join(map(re.escape, PREFIXES))})\w+\(").match
_BRACES = re.compile(r"(?:not|never)?\s*\{").match
OR_BRACE = re.compile(r"\s*or\s*\{").match
IS_NUMBERED = re.compile(NUMBERED_VARIABLE).fullmatch
_HAS_NUMBERED = re.compile(NUMBERED_VARIABLE).search
_SIGNS = {*COMPARISONS, *OPERATORS, *AGGREGATES, *"(){},", "not", "or", "never", "true", "recursive"}
_LOOK_AHEAD = 4000
_CERTAINTY_WIDTH = 40
_MOST_CUTS = 16


def any_variable() -> Var:
    return Var.fresh(0)


class Scanner:
    def __init__(self, rows: RowReader) -> None:
        self.rows = rows
        self._fact = rows.grammar.fact
        grammar, own = rows.grammar, rows.grammar.own_variable
        self._ground_fact = without(grammar.variable, grammar, rows.slots)
        self._quoted_fact = self._fact if own is None else without(own, grammar, rows.slots)

    def fact(self, line: str, start: int, draft: Draft | None = None) -> ParsedRow | None:
        """The fact that starts here, if a clause can end after it."""
        fresh = any_variable if draft is None else draft.fresh
        if line.startswith('fact("', start) and (quoted := _QUOTED_FACT(line, start)):
            reading = self.whole(str(read_token(quoted[1])), fresh, is_quoted=True)
            if reading is not None:
                return reading._replace(end=quoted.end())
        ground = len(line) < _LOOK_AHEAD and "?" not in line and not ("X" in line and _HAS_NUMBERED(line))
        ground = ground and not self.rows.grammar.may_have_own_variable(line)
        reading = self.rows.read(self._ground_fact if ground else self._fact, line, start, fresh)
        if reading is None:
            return None
        for end in self._swallowed(line, reading) if reading.loose else ():
            can_stop = (
                (draft is not None and bool(draft.outer)) if end[0] == "}" else self._can_stop(line, end)
            )
            if can_stop and (shorter := self.whole(line[start : end.start()], fresh)):
                return shorter._replace(end=end.start())
        ends = reading.end == len(line) or _AT_END(line, reading.end) or _ends_itself(line, reading.end)
        return reading if ends else None

    def may_be_cut(self, text: str) -> bool:
        """Whether the clauses that follow this fact could make it seem to end sooner."""
        reading = self.whole(text)
        return bool(
            reading and any(self.whole(text[: end.start()]) for end in self._swallowed(text, reading))
        )

    def _swallowed(self, line: str, reading: ParsedRow) -> list[re.Match[str]]:
        """The commas, arrows and periods that open-ended values, such as ~".+", have taken in."""
        ends = (
            end
            for start, stop in reading.loose
            for end in _ENDS(line, start, min(stop + _CERTAINTY_WIDTH, len(line)))
            if end.start() < stop
        )
        return list(islice(ends, _MOST_CUTS))

    def whole(
        self, text: str, fresh: Callable[[], Var] = any_variable, is_quoted: bool = False
    ) -> ParsedRow | None:
        """In quotes, what looks like a variable of the grammar's own is text."""
        reading = self.rows.read(self._quoted_fact if is_quoted else self._fact, text, 0, fresh)
        return reading if reading is not None and not text[reading.end :].strip() else None

    def is_variable(self, token: str) -> bool:
        """Of a form that the native tokens do not know."""
        own = self.rows.grammar.own_variable
        if IS_NUMBERED(token) or own is None:
            return bool(IS_NUMBERED(token))
        return (
            token not in _SIGNS and not is_function_name(token) and self.rows.reach(own, token) == len(token)
        )

    def _can_stop(self, line: str, end: re.Match[str]) -> bool:
        if end[1] is None:
            return _AT_END(line, end.start()) is not None
        rest = line[end.end() : end.end() + _LOOK_AHEAD].lstrip()
        keyword = KEYWORD(rest)
        starts = (0, keyword.end()) if keyword else (0,)
        if not rest or _TRUE(rest) or _NAME(rest) or _QUOTED_FACT(rest, starts[-1]):
            return True
        if (
            _TEST(rest)
            or _BRACES(rest)
            or any(self.rows.read(self._fact, rest, start, any_variable) for start in starts)
        ):
            return True
        return _COMPARISON.search(rest) is not None and bool(
            re.search(rf"\?\w|{NUMBERED_VARIABLE}", rest) or any(map(self.is_variable, TOKEN.findall(rest)))
        )

    def scan(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        while (offset := _skip_space(line, offset)) < len(line):
            try:
                end = self._add_written(draft, number, line, offset)
            except Error as error:
                raise error._at(Place(draft.origin, number, offset + 1, line)) from None
            if end is None:
                token, end = _next_token(line, offset)
                if token[0] == "#":
                    break
                if token == ".":
                    return end
                draft.add(
                    "?" + read_variable_name(token) if self.is_variable(token) else token,
                    number,
                    offset,
                    line,
                )
            elif not _AT_END(line, end) and _ends_itself(line, end):
                return end
            if len(draft.clauses) >= MAX_CLAUSES:
                return end
            offset = end
        return None

    def _add_written(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        """Add what the grammar reads here, and say where it ends. None leaves it to the native tokens."""
        items = draft.items
        in_braces = isinstance(items, Bracket) and items.kind == "{"
        if (not items or items[-1] == ",") and (in_braces or not draft.outer):
            return self._add_clause(draft, number, line, offset)
        if len(items) == 3 and items[0] == "rule" and items[2] == ":":
            return self._add_clause(draft, number, line, offset)
        if items and isinstance(items[-1], str) and items[-1] in COMPARISONS:
            return self._add_subtree(draft, number, line, offset)
        return None

    def _add_clause(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        if line.startswith("# ", offset) or _TRUE(line, offset) or _TEST(line, offset):
            return None
        whole = self.fact(line, offset, draft)
        name = None if draft.spots else _NAME(line, offset)
        if name and (whole is None or AT_JOINT(line, whole.end)):
            for token in ("rule", name[1], ":"):
                draft.add(token, number, offset, line)
            draft.nameless = 0
            return name.end()
        keyword = KEYWORD(line, offset)
        rest = keyword and self.fact(line, keyword.end(), draft)
        if keyword and rest:
            draft.add(keyword[1], number, offset, line)
            both = whole.row if whole and whole.end == rest.end else None
            draft.add_written(Written(rest.row, both), number, keyword.end(), line)
            return rest.end
        if whole is not None:
            draft.add_written(Written(whole.row), number, offset, line)
            return whole.end
        if _AT_END(line, offset) or _BRACES(line, offset):
            return None
        if _COMPARISON.search(line, offset, offset + _LOOK_AHEAD):
            return self._add_subtree(draft, number, line, offset)
        raise self.refusal(Place(draft.origin, number, offset + 1, line))

    def _add_subtree(self, draft: Draft, number: int, line: str, offset: int) -> int | None:
        """A side of a comparison in the grammar's notation, unless it reads as arithmetic."""
        for production in self.rows.grammar.values:
            reading = self.rows.read(production, line, offset, draft.fresh)
            if reading is None or not isinstance(subtree := reading.row[0], tuple):
                continue
            ends = _AT_END(line, reading.end) or _COMPARISON.match(line, reading.end)
            if ends and not looks_calculated(line[offset : reading.end]):
                draft.add_written(Written(subtree, subtree=True), number, offset, line)
                return reading.end
        return None

    def refusal(self, place: Place) -> InputError:
        """Why no fact starts at this place."""
        start = place.column - 1
        keyword = KEYWORD(place.text, start)
        starts = (start, keyword.end()) if keyword else (start,)
        offset, wanted = max((self.rows.failure(place.text, at) for at in starts), key=lambda each: each[0])
        detail = f"`{wanted}` does not match here" if wanted else "the fact ends here, and the line does not"
        detail = "no fact starts like this" if wanted == "fact" else detail
        hint = "the store's grammar is at the top of `kb export`"
        return InputError(
            f"this is not a fact in the grammar: {detail}", place._replace(column=offset + 1), hint
        )


class GrammarParser(Parser):
    """Takes no pattern that the grammar did not read."""

    __slots__ = ("scanner",)

    def __init__(self, draft: Draft, scanner: Scanner) -> None:
        super().__init__(draft)
        self.scanner = scanner

    def pattern(self, items: list[Item]) -> Pattern:
        last = items[-1]
        if isinstance(last, Written) and not last.subtree and len(items) <= 2:
            return super().pattern(items)
        raise self.scanner.refusal(self.draft.place(self.at, items[0] if isinstance(items[0], str) else None))


def looks_calculated(text: str) -> bool:
    tokens = TOKEN.findall(text)
    return is_function_name(tokens[0]) or any(token in OPERATORS or token in COMPARISONS for token in tokens)


def _skip_space(line: str, offset: int) -> int:
    found = _SPACE(line, offset)
    return found.end() if found else offset


def _next_token(line: str, offset: int) -> tuple[str, int]:
    found = AT_JOINT(line, offset) or TOKEN.match(line, offset)
    assert found is not None  # the line has more than white space left
    return found[0], found.end()


def _ends_itself(line: str, end: int) -> bool:
    """Whether the grammar's own closing period ends the sentence too."""
    return line[end - 1] == "." and line[end : end + 1].isspace()
