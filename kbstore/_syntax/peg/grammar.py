"""A user's PEG, compiled by parsimonious and checked before any fact meets it."""

from __future__ import annotations

import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar
from unicodedata import normalize

from parsimonious import exceptions
from parsimonious.expressions import Literal, Lookahead, OneOf, Quantifier, Regex, Sequence
from parsimonious.grammar import LazyReference, RuleVisitor, rule_grammar
from parsimonious.nodes import Node

from ..._errors import InputError, Place
from ..._language.terms import too_deep

Production: TypeAlias = Any  # a parsimonious expression, named or not
Result = TypeVar("Result")

NUMBERED_VARIABLE = "X[0-9₀-₉]+"
_VARIABLE = rf"\?[\w₀-₉]*|{NUMBERED_VARIABLE}(?![\w₀-₉])"
_BLANK_REGEX = re.compile(r"(?:\\[stnr ]|[\s\[\]*+?(){},|:\d])*").fullmatch
_OWN_VARIABLE = "own __var__"
_EXTRA_FRAMES = 12_000
_deep_call = threading.RLock()


class PegGrammar:
    """`values` are the productions named `v_...`.

    Three sets hold ids: `optional` expressions can match nothing, `blanks` match only white space,
    and `last` ones can end a fact.
    """

    def __init__(self, text: str, origin: str) -> None:
        lines = normalize("NFC", text).replace("\r\n", "\n").strip("\ufeff").rstrip()
        self.text, self._origin = lines + "\n", origin
        has_own = re.search(r"(?<!\w)__var__\s*=", self.text)
        self.supplied = Regex(_VARIABLE, name="" if has_own else "__var__")
        self.variable: Production = _Longest(self.supplied, name="__var__") if has_own else self.supplied
        productions = self._compile()
        self.own_variable: Production | None = productions.get(_OWN_VARIABLE)
        """The grammar's own form of variables, which is read beside the one that we supply."""
        if self.own_variable is not None:
            self.variable.members += (self.own_variable,)
        if "fact" not in productions:
            raise InputError(
                "the grammar has no production named `fact`", Place(origin), "name the top one `fact`"
            )
        self.fact = productions["fact"]
        self.values = [each for name, each in productions.items() if name.startswith("v_")]
        every = self._every = list(_reachable(list(productions.values())))  # kept, so that no id is reused
        if any(isinstance(_terminal(each), bytes) for each in every):
            raise InputError(
                "the grammar matches bytes, and facts are text", Place(origin), "remove each `b` prefix"
            )
        self.optional = _closure(every, _can_be_empty)
        self.blanks = _closure(every, _is_blank)
        self.last = set(map(id, _reachable([self.fact], self._rightmost)))
        self._refuse_left_recursion(list(productions.values()))

    def may_have_own_variable(self, line: str) -> bool:
        own = self.own_variable
        return own is not None and not (isinstance(own, Regex) and own.re.search(line) is None)

    def _compile(self) -> dict[str, Production]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Python warns of escapes such as "\d" in a plain string
                productions: dict[str, Production] = _Visitor({"__var__": self.variable}).visit(
                    rule_grammar.parse(self.text)
                )[0]
        except exceptions.ParseError as error:
            hint = 'write each production as `name = "text" other / ~"regex"`, in parsimonious\'s notation'
            raise InputError(
                "the grammar cannot be read from here on", self._place(error.pos), hint
            ) from None
        except _BadPiece as error:
            raise InputError(f"the grammar is broken: {error.args[0]}", self._place(error.args[1])) from None
        except exceptions.UndefinedLabel as error:
            cause = f"the grammar uses `{error.label}`, and does not define it"
            raise InputError(cause, self._find(rf"\b{error.label}\b"), f"add `{error.label} = ...`") from None
        except (exceptions.VisitationError, exceptions.BadGrammar, RecursionError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"the grammar is broken: {cause}", Place(self._origin)) from None
        return productions

    def _refuse_left_recursion(self, productions: list[Production]) -> None:
        for production in productions:
            reached = _reachable(self._leftmost(production), self._leftmost)
            if any(each is production for each in reached):
                raise InputError(
                    f"the grammar is left-recursive: `{production.name}` can start with itself",
                    self._find(rf"(?m)^\s*(?={production.name}\s*=)", at_end=True),
                    'use repetition, as in `sum = term ("+" term)*`, or put a bracket first',
                )

    def _leftmost(self, production: Production) -> list[Production]:
        return self._outermost(production, _members(production))

    def _rightmost(self, production: Production) -> list[Production]:
        return self._outermost(production, _members(production)[::-1])

    def _outermost(self, production: Production, members: list[Production]) -> list[Production]:
        """The members that can stand at one end of a match, given all of them from that end."""
        if isinstance(production, Sequence):
            for index, member in enumerate(members):
                if id(member) not in self.optional:
                    return members[: index + 1]
        return members

    def _find(self, pattern: str, at_end: bool = False) -> Place:
        found = re.search(pattern, self.text)
        return self._place(found.end() if at_end else found.start()) if found else Place(self._origin)

    def _place(self, offset: int) -> Place:
        start = self.text.rfind("\n", 0, offset) + 1
        line = self.text[start:].partition("\n")[0]
        return Place(self._origin, self.text.count("\n", 0, start) + 1, offset - start + 1, line)


class _Longest(OneOf):  # type: ignore[misc]
    """The choice that reads the most."""

    def _uncached_match(self, text: str, pos: int, cache: Any, error: Any) -> Any:
        nodes = [member.match_core(text, pos, cache, error) for member in self.members]
        end = max([node.end for node in nodes if node is not None], default=pos)
        return Node(self, text, pos, end) if end > pos else None


class _BadPiece(Exception):
    """A literal or regular expression that does not compile: the cause and its offset."""


class _Visitor(RuleVisitor):  # type: ignore[misc]
    unwrapped_exceptions = (_BadPiece, exceptions.UndefinedLabel)

    def visit_rule(self, node: Any, rule: Any) -> Production:
        # parsimonious drops the name of `v_a = b`, and that name matters here.
        label, equals, expression = rule
        label = _OWN_VARIABLE if label == "__var__" else label
        body = Sequence(expression) if isinstance(expression, LazyReference) else expression
        return super().visit_rule(node, (label, equals, body))

    def visit_regex(self, node: Any, regex: Any) -> Production:
        try:
            return super().visit_regex(node, regex)
        except Exception as error:
            raise _BadPiece(f"bad regular expression: {error}", node.start) from None

    def visit_spaceless_literal(self, node: Any, children: Any) -> Production:
        try:
            return super().visit_spaceless_literal(node, children)
        except (SyntaxError, ValueError):
            raise _BadPiece("this text has a bad escape, or no closing quote", node.start) from None


def with_deep_stack(work: Callable[[], Result]) -> Result:
    """Run a recursive walk that ran out of stack again, with room for any fact within the limits.

    parsimonious recurses several times for each level of a fact. These calls are all between
    Python functions, so they use no C stack.
    """
    with _deep_call:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _EXTRA_FRAMES)
        try:
            return work()
        except RecursionError:
            raise too_deep() from None
        finally:
            sys.setrecursionlimit(limit)


def _members(production: Production) -> list[Production]:
    return list(getattr(production, "members", ()))


def _terminal(production: Production) -> object:
    return production.re.pattern if isinstance(production, Regex) else getattr(production, "literal", None)


def _reachable(
    start: list[Production], follow: Callable[[Production], list[Production]] = _members
) -> Iterator[Production]:
    seen, waiting = set(), list(start)
    while waiting:
        production = waiting.pop()
        if id(production) not in seen:
            seen.add(id(production))
            waiting += follow(production)
            yield production


def _closure(every: list[Production], holds: Callable[[Production, list[bool]], bool]) -> set[int]:
    """The ids of the expressions with a property that follows from whether their members have it."""
    found: set[int] = set()
    while True:
        known = len(found)
        for each in reversed(every):
            if id(each) not in found and holds(each, [id(member) in found for member in _members(each)]):
                found.add(id(each))
        if len(found) == known:
            return found


def _can_be_empty(production: Production, members: list[bool]) -> bool:
    if isinstance(production, Regex):
        return production.re.match("") is not None
    if isinstance(production, Literal):
        return not production.literal
    if isinstance(production, Lookahead) or (isinstance(production, Quantifier) and not production.min):
        return True
    return any(members) if isinstance(production, OneOf) else all(members)


def _is_blank(production: Production, members: list[bool]) -> bool:
    if isinstance(production, Regex):
        pattern = production.re.pattern
        return _BLANK_REGEX(pattern) is not None and any(map(production.re.fullmatch, (" ", "\t")))
    if isinstance(production, Literal):
        return bool(production.literal.isspace())
    return all(members) and not isinstance(production, Lookahead) and not production.name.startswith("v_")
