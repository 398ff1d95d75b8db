"""The syntax tree: assertions, rules and directives, as every front end gives them and as they are stored.

Each kind of condition declares its `tag` and its `parts`. The walks below, and the stored form of a rule,
follow from those, so a new kind needs only a parser, a printer and a rewrite in `lowering.py`.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, get_args

from .._errors import Place
from .functions import function_named
from .terms import Bindings, Fact, Pattern, Term, Var, substitute, variables, word

_LONGEST_LABEL = 200


@dataclass(slots=True)
class Call:
    """An operator or function on its arguments. `-` with one argument negates."""

    function: str
    arguments: tuple[Expression, ...]


Expression: TypeAlias = "Term | Call"
Parts: TypeAlias = dict[str, Literal["plain", "pattern", "expression", "conditions"]]
"""What each field holds, in the order in which the fields are stored. An expression may be None."""


@dataclass(slots=True)
class Match:
    """Some fact matches the pattern. With `ask`, a consultation may put it to the user."""

    pattern: Pattern
    ask: bool = False

    tag: ClassVar = "match"
    parts: ClassVar[Parts] = {"pattern": "pattern", "ask": "plain"}


@dataclass(slots=True)
class Not:
    """No fact matches the pattern."""

    pattern: Pattern

    tag: ClassVar = "not"
    parts: ClassVar[Parts] = {"pattern": "pattern"}


@dataclass(slots=True)
class Compare:
    """A comparison. `=` also binds a lone variable on either side that has no value yet."""

    operator: str
    left: Expression
    right: Expression

    tag: ClassVar = "compare"
    parts: ClassVar[Parts] = {"operator": "plain", "left": "expression", "right": "expression"}


@dataclass(slots=True)
class Truth:
    """A function that tests is true of its arguments; or if `negated`, it is not."""

    call: Expression
    negated: bool = False

    tag: ClassVar = "truth"
    parts: ClassVar[Parts] = {"call": "expression", "negated": "plain"}


@dataclass(slots=True)
class Aggregate:
    """`result = function value { conditions }`. Only `count` has no value."""

    result: Term
    function: str
    value: Var | None
    conditions: tuple[Condition, ...]

    tag: ClassVar = "aggregate"
    parts: ClassVar[Parts] = {
        "function": "plain",
        "result": "expression",
        "value": "expression",
        "conditions": "conditions",
    }


@dataclass(slots=True)
class Absent:
    """`not { conditions }`."""

    conditions: tuple[Condition, ...]

    tag: ClassVar = "absent"
    parts: ClassVar[Parts] = {"conditions": "conditions"}


@dataclass(slots=True)
class Braced:
    """`{ conditions }`: one alternative."""

    conditions: tuple[Condition, ...]

    tag: ClassVar = "braced"
    parts: ClassVar[Parts] = {"conditions": "conditions"}


@dataclass(slots=True)
class Either:
    """`{ ... } or { ... }`. Each of its conditions is `Braced`."""

    conditions: tuple[Condition, ...]

    tag: ClassVar = "either"
    parts: ClassVar[Parts] = {"conditions": "conditions"}


Condition: TypeAlias = Match | Not | Compare | Truth | Aggregate | Absent | Braced | Either
CONDITIONS: dict[str, type[Condition]] = {each.tag: each for each in get_args(Condition)}
Kind: TypeAlias = Literal["forward", "backward", "action", "constraint"]


class FileLocalName(str):
    """A rule's name that was chosen for one file. Where an unrelated rule has it, `fallback` is used."""

    fallback: str

    @classmethod
    def of(cls, name: str, origin: str, dialect: str) -> FileLocalName:
        made = cls(name)
        made.fallback = word(f"{os.path.basename(origin).partition('.')[0].strip('<>') or dialect}-{name}")
        return made


class Conclusion(NamedTuple):
    pattern: Pattern
    delete: bool = False


@dataclass(slots=True)
class Rule:
    """A rule. `stages` has the index of each condition that stands right after a written inner arrow."""

    kind: Kind
    conditions: tuple[Condition, ...]
    conclusions: tuple[Conclusion, ...]
    name: str | None = None
    stages: tuple[int, ...] = ()
    certainty: float = 1
    place: Place | None = field(default=None, compare=False)
    marks: frozenset[str] = field(default=frozenset(), compare=False)
    """Its unquoted words that look like syntax: see `_syntax/native/doubts.py`."""
    printer: Callable[[Rule], str] | None = field(default=None, compare=False, repr=False)

    @property
    def label(self) -> str:
        """How messages name it. A name that nobody chose comes with the rule's text and place."""
        if not (self.printer and self.name and is_automatic(self.name)):
            return str(self.name)
        text = self.printer(replace(self, name=None))
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."
        return f"{self.name} (`{text}`{f' at {self.place}' if self.place else ''})"


def is_automatic(name: str) -> bool:
    return name.startswith("r-") and len(name) >= 14 and not name[2:].strip("0123456789abcdef")


@dataclass(slots=True)
class Assertion:
    """A fact as written. It may hold variables: parameters fill them, and `retract` matches them."""

    pattern: Pattern
    certainty: float = 1
    place: Place | None = field(default=None, compare=False)
    marks: frozenset[str] = field(default=frozenset(), compare=False)


class WrittenQuery(tuple[Condition, ...]):
    """Conditions as they were read, with their `marks`."""

    marks: frozenset[str] = frozenset()


class Facts(NamedTuple):
    """Many certain facts at once, each in normal form and within the limits."""

    facts: list[Fact]


class Directive(NamedTuple):
    """What an export says besides sentences, in a comment of the form `#kb: NAME JSON`.

    `source "hr"`: the sentences that follow belong to this source.
    `index [4, false, [2, 0, 1, 3]]`: keep this path order, for facts (or groups) of this length.
    `fired true`: the action rules that follow have already fired for every match that holds.
    `grammar "..."`: the PEG in which the sentences are written.
    `prefixes {"e": "http://e.org/"}`: the store gets these, and no word that follows is expanded by any.
    `spellings [[s, p, 1, "1.0", datatype]]`: see `_schema/spellings.py`.
    """

    name: str
    value: object
    place: Place | None = None


Sentence: TypeAlias = Assertion | Rule | Facts | Directive


def expression_variables(expression: Expression) -> Iterator[Var]:
    return variables(tuple(operands_of(expression)))


def calls_in(expression: Expression) -> Iterator[Call]:
    if isinstance(expression, Call):
        yield expression
        for argument in expression.arguments:
            yield from calls_in(argument)


def operands_of(expression: Expression) -> Iterator[Term]:
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from operands_of(argument)
    else:
        yield expression


def gives_many(expression: Expression) -> bool:
    return any(function_named(call.function).many for call in calls_in(expression))


def calls_made(conditions: Iterable[Condition]) -> Iterator[Call]:
    """Every call in the conditions, those in braces too."""
    for condition in flattened(conditions):
        for name, holds in condition.parts.items():
            if holds == "expression":
                yield from calls_in(getattr(condition, name))


def condition_variables(condition: Condition) -> Iterator[Var]:
    """Each occurrence of a variable in reading order, those in braces too."""
    for name, holds in condition.parts.items():
        part = getattr(condition, name)
        if holds == "conditions":
            for inner in part:
                yield from condition_variables(inner)
        elif holds != "plain":
            yield from expression_variables(part)


def rule_variables(rule: Rule) -> Iterator[Var]:
    yield from (var for condition in rule.conditions for var in condition_variables(condition))
    yield from (var for conclusion in rule.conclusions for var in variables(conclusion.pattern))


def flattened(conditions: Iterable[Condition]) -> Iterator[Condition]:
    """Each condition in reading order, followed by those in its braces."""
    for condition in conditions:
        yield condition
        for name, holds in condition.parts.items():
            if holds == "conditions":
                yield from flattened(getattr(condition, name))


def condition_count(condition: Condition) -> int:
    return sum(not isinstance(each, Braced) for each in flattened([condition]))


def patterns_read(conditions: Iterable[Condition]) -> Iterator[Pattern]:
    """Every pattern in the conditions: plain, negated or in braces."""
    for condition in flattened(conditions):
        yield from (getattr(condition, name) for name, holds in condition.parts.items() if holds == "pattern")


def map_condition(
    condition: Condition, change: Callable[[Term], Term], finish: Callable[[Pattern], Pattern] = tuple
) -> Condition:
    """The condition with `change` applied to each member of a pattern and each operand, in reading order.

    Each pattern is then passed through `finish`.
    """
    fields: dict[str, Any] = {name: getattr(condition, name) for name in condition.parts}
    for name, holds in condition.parts.items():
        if holds == "pattern":
            fields[name] = finish(tuple(map(change, fields[name])))
        elif holds == "conditions":
            fields[name] = tuple([map_condition(each, change, finish) for each in fields[name]])
        elif holds == "expression" and fields[name] is not None:
            fields[name] = _map(fields[name], change)
    if isinstance(condition, Aggregate) and not isinstance(fields["value"], Var | None):
        # Only a variable can be written before the braces.
        fields["conditions"] += (Compare("=", Var("value "), fields["value"]),)
        fields["value"] = Var("value ")
    return type(condition)(**fields)


def map_rule(
    rule: Rule, change: Callable[[Term], Term], finish: Callable[[Pattern], Pattern] = tuple
) -> Rule:
    conditions = tuple([map_condition(condition, change, finish) for condition in rule.conditions])
    conclusions = tuple(
        [Conclusion(finish(tuple(map(change, each.pattern))), each.delete) for each in rule.conclusions]
    )
    return replace(rule, conditions=conditions, conclusions=conclusions)


def fill_condition(condition: Condition, bindings: Bindings) -> Condition:
    return map_condition(condition, lambda term: substitute(term, bindings))


def fill_expression(expression: Expression, bindings: Bindings) -> Expression:
    return _map(expression, lambda term: substitute(term, bindings))


def fill_rule(rule: Rule, bindings: Bindings) -> Rule:
    return map_rule(rule, lambda term: substitute(term, bindings))


def _map(expression: Expression, change: Callable[[Term], Term]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.function, tuple([_map(each, change) for each in expression.arguments]))
    return change(expression)
