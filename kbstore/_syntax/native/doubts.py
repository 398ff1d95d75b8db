"""Sentences that are valid, but probably do not mean what they seem to. Each doubt is the text of a notice.

The syntax tree does not tell `or` from `"or"`, or `f(a)` from `(f a)`. So the parser gives a sentence its
*marks*: the words of `marks.py` that it has unquoted, `f(` for each name that it has in the form of a
call, and those of `misspellings.py`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence, Set
from functools import cache

from ..._language.functions import NAMED_FUNCTIONS, OPERATORS, PREFIXES, function_named, library_names
from ..._language.sentences import (
    Compare,
    Condition,
    Match,
    Not,
    Rule,
    flattened,
    operands_of,
    patterns_read,
    rule_variables,
)
from ..._language.signatures import TRUTH
from ..._language.terms import Pattern, Term, Var, is_ground, variables
from ..._language.unify import fixed_words
from ..marks import (
    AND_WORDS,
    ASSERT_WORDS,
    COMPARISON_SIGNS,
    DIRECTIVE_WORDS,
    FACT_MARKS,
    NOT_NOT,
    NOT_WORDS,
    OR_WORDS,
    REMOVAL_WORDS,
    RETRACT_WORDS,
    RULE_SIGNS,
    UNKNOWN_MARKS,
    may_be_glued,
)
from .misspellings import doubts_of_spelling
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
_SIGNS = "<>=!≠≤≥"
_SPACES = "write a space on each side of a comparison, an operator or an arrow"


def doubts_of_fact(pattern: Pattern, marks: Set[str]) -> Iterator[tuple[str, str]]:
    """Each with the word that it is about."""
    yield from doubts_of_spelling(marks)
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
    reader = _Doubts(rule)
    found = [text for _, text in doubts_of_spelling(rule.marks)]
    found += reader.of_variables()
    for condition in flattened(rule.conditions):
        if isinstance(condition, Match | Not):
            found += reader.of_condition(condition.pattern, negated=isinstance(condition, Not))
        elif isinstance(condition, Compare):
            groups = [each for side in (condition.left, condition.right) for each in operands_of(side)]
            found += [text for group in groups for text in reader.of_groups(group, is_compared=True)]
    for conclusion in rule.conclusions:
        found += reader.of_conclusion(conclusion.pattern)
    return list(dict.fromkeys(found))


def doubts_of(conditions: Sequence[Condition], marks: frozenset[str]) -> list[str]:
    """Those of a query."""
    return doubts_of_rule(Rule("constraint", tuple(conditions), (), marks=marks))


def function_like(name: str, arguments: int) -> str | None:
    """The function that a group with this name and so many other members resembles."""
    meant = name if name.startswith(PREFIXES) else _by_short_name().get(name.lower())
    try:
        return meant if meant and function_named(meant).accepts(arguments) else None
    except KeyError:
        return None


class _Doubts:
    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._marks = rule.marks

    def _has(self, mark: object) -> bool:
        return isinstance(mark, str) and (mark in self._marks or self._marks == UNKNOWN_MARKS)

    def of_variables(self) -> Iterator[str]:
        """A name may well have a hyphen or a slash. But not if it is used once, and starts with another."""
        uses = Counter(var.name for var in rule_variables(self._rule))
        for name, count in uses.items():
            calculation = re.fullmatch(r"(.+?)(?:-[0-9.]+|-\?.+|[+*/].+)", name)
            is_calculation = count == 1 and calculation and calculation[1] in uses
            if self._has(f"?{name}") and (is_calculation or re.search("[<>=≠≤≥]", name)):
                yield f"{shown('?' + name)} is the name of one variable; {_SPACES}"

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
        yield from self._of_signs(pattern)
        yield from self.of_joints(pattern, "condition")
        for member in pattern:
            yield from self.of_groups(member, is_compared=False)

    def of_conclusion(self, pattern: Pattern) -> Iterator[str]:
        first = pattern[0]
        if isinstance(first, str) and (instead := self._instead_of_command(first, pattern[1:])):
            yield f"the conclusion {_shown(pattern)} only adds a fact; {instead}, or quote `{first}`"
        yield from self.of_joints(pattern, "conclusion")
        for member in pattern:
            yield from self.of_groups(member, is_compared=False)

    def _instead_of_command(self, first: str, rest: Pattern) -> str | None:
        """What to write, if a conclusion is what another system would carry out."""
        is_action = self._rule.kind == "action"
        is_call = self._has(f"{first}(") or (is_action and self._has(first))
        if is_call and first.startswith(PREFIXES) and function_like(first, len(rest)):
            return "call a function in a condition, have the application follow a feed"
        if not self._has(first):
            return None
        if first in REMOVAL_WORDS and rest:
            # `old ?f -> delete ?f` is only a verdict, since what follows the word is no condition.
            removed = rest[0] if len(rest) == 1 and isinstance(rest[0], tuple) else rest
            is_matched = any(_is_same_kind(each, removed) for each in patterns_read(self._rule.conditions))
            is_command = is_matched or (is_action and first in RETRACT_WORDS)
            return "to remove one, write `=> delete ...`" if is_command else None
        if is_action and first in ASSERT_WORDS and rest:
            return f"leave `{first}` out"
        if is_action and first.lower() == "halt" and not rest:
            return "to stop actions, give them a condition such as `not done`"
        if is_action and first == "printout":
            return "see what came with `--diff` or a feed"
        return None

    def _of_signs(self, pattern: Pattern) -> Iterator[str]:
        for at, word in enumerate(pattern):
            if not (isinstance(word, str) and self._has(word)):
                continue
            if word in COMPARISON_SIGNS:
                # A rule that concludes the sign too is about facts that have it.
                is_data = any(word in each.pattern for each in self._rule.conclusions)
                has_sides = 0 < at < len(pattern) - 1 or (at == 0 and len(pattern) == 3)
                if has_sides and not is_data:
                    yield (
                        f"{_shown(pattern)} is a pattern for facts, in which `{word}` is a word; "
                        f"write `{COMPARISON_SIGNS[word]}`, or quote it"
                    )
            elif may_be_glued(word) and _compares(word, pattern[:at], pattern[at + 1 :]):
                yield f"in {_shown(pattern)}, {shown(word)} is one word; {_SPACES}, or quote it"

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
            yield from self.of_groups(member, is_compared=False)


def _is_same_kind(one: Pattern, other: Pattern) -> bool:
    """Whether they have the same words in the same places, and differ at most in their variables."""
    words = list(fixed_words(one))
    return bool(words) and len(one) == len(other) and words == list(fixed_words(other))


def _compares(word: str, before: Pattern, after: Pattern) -> bool:
    """Whether a word that has a sign in it stands where a comparison would: `?p earns >50K` does not."""
    if "?" in word:
        return word[0] != "?"
    if word[0] in _SIGNS:
        return bool(before) and not isinstance(before[-1], str)
    return bool(after) if word[-1] in _SIGNS else bool(before) and before[-1] in OPERATORS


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
