"""Sentences that are valid, but probably do not mean what they seem to. Each doubt is the text of a notice.

The syntax tree does not tell `or` from `"or"`, or `f(a)` from `(f a)`. So the parser gives a sentence its
*marks*: the words of `marks.py` that it has unquoted, and `f(` for each name that it has in the form of a
call.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from functools import cache

from ..._language.functions import NAMED_FUNCTIONS, OPERATORS, PREFIXES, function_named, library_names
from ..._language.sentences import Compare, Condition, Match, Not, Rule, flattened, operands_of
from ..._language.signatures import TRUTH
from ..._language.terms import Pattern, Term, Var, is_ground, variables
from ..marks import (
    AND_WORDS,
    DIRECTIVE_WORDS,
    FACT_MARKS,
    NOT_NOT,
    NOT_WORDS,
    OR_WORDS,
    RULE_SIGNS,
    UNKNOWN_MARKS,
)
from .words import shown, term_text

_OTHER_SPELLINGS = {
    "len": "length",
    "strlen": "length",
    "cat": "concat",
    "substr": "text.slice",
    "substring": "text.slice",
    "strip": "text.trim",
    "startswith": "text.starts_with",
    "endswith": "text.ends_with",
    "regex": "text.matches",
    "int": "text.number",
    "float": "text.number",
    "ceiling": "math.ceil",
    "power": "math.pow",
    "ln": "math.log",
}
# In a conclusion or a pattern, a group such as `day(?d)` is ordinary. Only these are not.
_NEVER_DATA = {
    "math.round",
    "math.floor",
    "math.ceil",
    "math.sqrt",
    "math.pow",
    "abs",
    "concat",
    "lower",
    "upper",
}


def doubts_of_fact(pattern: Pattern, marks: Set[str]) -> Iterator[tuple[str, str]]:
    """Each with the word that it is about."""
    for member in pattern:
        sign = member[0] if isinstance(member, tuple) and member else member
        if isinstance(sign, str) and (
            sign in RULE_SIGNS & marks or (sign.startswith(":-") and f"{sign}(" in marks)
        ):
            instead = "load Datalog with `--format datalog`" if sign[:2] == ":-" else "write a rule with `->`"
            yield (
                sign[:2],
                f"{_shown(pattern)} is told as a fact, in which {shown(sign)} is a word; {instead}, "
                f"or quote it",
            )
    if isinstance(first := pattern[0], str) and first in DIRECTIVE_WORDS & marks:
        yield (
            first,
            f"{_shown(pattern)} is told as a fact, and is no directive; "
            f"name the file's format with `--format`, or quote `{first}`",
        )


def doubts_of_rule(rule: Rule) -> list[str]:
    return doubts_of(rule.conditions, rule.marks, [each.pattern for each in rule.conclusions])


def doubts_of(
    conditions: Sequence[Condition], marks: Set[str], conclusions: Iterable[Pattern] = ()
) -> list[str]:
    reader, found = _Doubts(marks), list[str]()
    for condition in flattened(conditions):
        if isinstance(condition, Match | Not):
            found += reader.of_condition(condition.pattern, isinstance(condition, Not))
        elif isinstance(condition, Compare):
            groups = [each for side in (condition.left, condition.right) for each in operands_of(side)]
            found += [text for group in groups for text in reader.of_groups(group, True)]
    for pattern in conclusions:
        found += [
            *reader.of_joints(pattern, "conclusion"),
            *[text for each in pattern for text in reader.of_groups(each, False)],
        ]
    return list(dict.fromkeys(found))


def function_like(name: str, arguments: int) -> str | None:
    """The function that a group with this name and so many other members resembles."""
    meant = name if name.startswith(PREFIXES) else _by_short_name().get(name.lower())
    try:
        return meant if meant and function_named(meant).accepts(arguments) else None
    except KeyError:
        return None


class _Doubts:
    def __init__(self, marks: Set[str]) -> None:
        self._marks = marks

    def _has(self, mark: object) -> bool:
        return isinstance(mark, str) and (mark in self._marks or self._marks == UNKNOWN_MARKS)

    def of_condition(self, pattern: Pattern, negated: bool) -> Iterator[str]:
        first, *rest = pattern
        if first == "not" and rest and negated and self._has(NOT_NOT):
            yield (
                f"in `not {_text(pattern)}`, the second `not` is a word; write `not {{ not ... }}`, "
                f"or quote it"
            )
        elif first in NOT_WORDS and rest and self._has(first):
            yield f"in {_shown(pattern)}, `{first}` is a word; write `not`, or quote it"
        elif (
            isinstance(first, str)
            and self._has(f"{first}(")
            and (meant := function_like(first, len(rest)))
            and function_named(meant).gives is TRUTH
        ):
            yield (
                f"`{first}(...)` is a pattern for facts, and no test; write `{meant}(...)`, "
                f"or quote `{first}`"
            )
        yield from self.of_joints(pattern, "condition")
        for member in pattern:
            yield from self.of_groups(member, False)

    def of_joints(self, pattern: Pattern, what: str) -> Iterator[str]:
        for at, word in enumerate(pattern[1:-1], 1):
            if (word in OR_WORDS or word in AND_WORDS) and self._has(word):
                is_english = word == "and" or (word == "or" and what == "conclusion")
                if not is_english or _are_clauses(pattern[:at], pattern[at + 1 :]):
                    either = "`{ ... } or { ... }`" if what == "condition" else "a rule for each case"
                    instead = either if word in OR_WORDS else "a comma"
                    yield (
                        f"{_shown(pattern)} is one {what}, in which `{word}` is a word; "
                        f"write {instead}, or quote it"
                    )

    def of_groups(self, term: Term, is_compared: bool) -> Iterator[str]:
        if not isinstance(term, tuple) or not term:
            return
        name, instead = term[0], "" if is_compared else "`?v = ...` as a condition, with "
        meant = (
            function_like(name, len(term) - 1) if isinstance(name, str) and self._has(f"{name}(") else None
        )
        if meant and (
            is_compared or (not is_ground(term) and (meant in _NEVER_DATA or str(name).startswith(PREFIXES)))
        ):
            yield (
                f"`{name}(...)` makes a group here, and calls nothing; write {instead}`{meant}(...)`, "
                f"or quote `{name}`"
            )
        elif _is_arithmetic(term) and self._has(term[1]) and not is_compared:
            yield (
                f"`{term_text(term)}` is a group here, and is not worked out; "
                f"write `?v = ...` as a condition, or quote `{term[1]}`"
            )
        for member in term:
            yield from self.of_groups(member, False)


def _is_arithmetic(group: Pattern) -> bool:
    operands = group[::2] if len(group) == 3 and group[1] in OPERATORS else ()
    return not is_ground(operands) and any(isinstance(each, int | float) for each in operands)


def _are_clauses(left: Pattern, right: Pattern) -> bool:
    """Whether the two sides of a word look like a pattern each: `?x between ?a and ?b` does not."""
    shares = not set(variables(left)).isdisjoint(variables(right))
    return shares or (
        len(left) == len(right) - (right[0] == "not") and not (len(left) == 1 and isinstance(left[0], Var))
    )


@cache
def _by_short_name() -> dict[str, str]:
    return {name.rpartition(".")[2]: name for name in (*library_names(), *NAMED_FUNCTIONS)} | _OTHER_SPELLINGS


def _text(pattern: Pattern) -> str:
    text = " ".join(str(member) if member in FACT_MARKS else term_text(member) for member in pattern)
    return text if len(text) <= 80 else text[:77] + "..."


def _shown(pattern: Pattern) -> str:
    return f"`{_text(pattern)}`"
