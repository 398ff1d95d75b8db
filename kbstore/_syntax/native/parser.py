"""A finished draft as sentences.

sentence    = fact ("," fact)* | ["rule" NAME":"] (rule ["@" number] | "never" braces)
fact        = pattern ["@" number]
rule        = conditions ("->" conditions)* ("->" | "=>") conclusions | conclusions "<-" conditions
condition   = "true" | ["not" | "ask"] pattern | ["not"] expression comparison expression | ["not"] test
            | braces ("or" braces)* | "not" braces | aggregate
aggregate   = term "=" ["recursive"] function [variable] braces
braces      = "{" conditions "}"
conclusion  = ["delete"] pattern
"""

from __future__ import annotations

from ..._errors import Error
from ..._language.functions import AGGREGATES, COMPARISONS, RECURSIVE, function_named
from ..._language.sentences import (
    Absent,
    Aggregate,
    Assertion,
    Braced,
    Call,
    Compare,
    Conclusion,
    Condition,
    Either,
    Expression,
    Kind,
    Match,
    Not,
    Rule,
    Truth,
    WrittenQuery,
    calls_made,
    condition_count,
)
from ..._language.signatures import NUMBER
from ..._language.terms import MAX_CONDITIONS, Var, check_size, too_many_conditions, word
from ..marks import FACT_MARKS, may_be_command
from .clauses import ClauseParser
from .draft import Bracket, Clause, Item, name_length, split_at_commas
from .words import read_token

_KINDS: dict[str, Kind] = {"->": "forward", "<-": "backward", "=>": "action"}
_CERTAINTY_HINT = 'write a certainty as `@ 0.8` at the end of a fact or rule, or quote the word: "@"'
_AGGREGATE_HINT = "write `?n = count { ... }`, or `?t = sum ?v { ... }` with sum, min, max, avg or list"


class Parser(ClauseParser):
    __slots__ = ()

    def sentences(self, clauses: list[Clause]) -> list[Assertion] | list[Rule]:
        arrows = [index for index, clause in enumerate(clauses) if clause[2] in _KINDS]
        try:
            if arrows:
                return [self._rule(clauses, arrows)]
            items = clauses[0][0]
            if len(clauses) == 1 and _is_braces(items[-1]) and items[name_length(items) : -1] == ["never"]:
                return [self._constraint(items)]
            facts = [self._assertion(each) for each in (*self._split_title(clauses[0]), *clauses[1:])]
            marks = self.draft.marks(FACT_MARKS)
            # A name in the form of a call is ordinary in a fact.
            for fact in facts if any(mark[-1] != "(" or mark.startswith(":-") for mark in marks) else ():
                fact.marks = marks
            return facts
        except Error as error:
            raise error._at(self.draft.place(self.at)) from None

    def query(self, clauses: list[Clause]) -> tuple[Condition, ...]:
        for _, self.at, mark in clauses:
            if mark in _KINDS:
                raise self.error("a query has conditions only, and this is a rule", "tell it instead", mark)
        try:
            query = WrittenQuery(self._conditions(clauses)[0])
            query.marks = self.draft.rule_marks()
            return query
        except Error as error:
            raise error._at(self.draft.place(self.at)) from None

    def _split_title(self, clause: Clause) -> list[Clause]:
        """A line `rule NAME:` waits for its rule. When facts follow instead, it is a fact of its own."""
        items, start, mark = clause
        length, spots = name_length(items), self.draft.spots
        if start or not 0 < length < len(items) or spots[length - 1][1] == spots[length][1]:
            return [clause]
        return [(items[:length], 0, ","), (items[length:], length, mark)]

    def _assertion(self, clause: Clause) -> Assertion:
        items, self.at, _ = clause
        certainty = self._take_certainty(items)
        return Assertion(self.pattern(items), certainty, self.draft.place(self.at))

    def _rule(self, clauses: list[Clause], arrows: list[int]) -> Rule:
        split = arrows[-1] + 1
        kind = _KINDS[clauses[split - 1][2]]
        for index in arrows[:-1]:
            if kind == "backward" or clauses[index][2] != "->":
                self.at = clauses[index + 1][1] - 1
                raise self.error(
                    "these arrows cannot be mixed",
                    "stages are joined by `->`, and the last arrow is `->` or `=>`",
                )
        name = self._take_name(clauses[0][0]) if clauses[0][0][0] == "rule" else None
        self.at = clauses[-1][1]
        certainty = self._take_certainty(clauses[-1][0])
        if kind == "backward":
            conclusions = [self._conclusion(each, kind) for each in clauses[:split]]
            conditions, stages = self._conditions(clauses[split:])
        else:
            conditions, stages = self._conditions(clauses[:split])
            conclusions = [self._conclusion(each, kind) for each in clauses[split:]]
        return self._marked(
            Rule(kind, conditions, tuple(conclusions), name, stages, certainty, self.draft.place())
        )

    def _constraint(self, items: list[Item]) -> Rule:
        name = self._take_name(items)
        return self._marked(Rule("constraint", self._inside(items[-1]), (), name, place=self.draft.place()))

    def _marked(self, rule: Rule) -> Rule:
        """It keeps its marks only if they raise a doubt."""
        rule.marks = self.draft.rule_marks()
        if rule.marks:
            from .doubts import doubts_of_rule

            rule.marks = rule.marks if doubts_of_rule(rule) else frozenset()
        return rule

    def _take_name(self, items: list[Item]) -> str | None:
        length = name_length(items)
        if not length:
            return None
        text = str(items[1])[: -1 if length == 2 else None]
        name = str(read_token(text)) if text[0] == '"' else word(text)
        del items[:length]
        if not name or not items:
            raise self.error("a rule needs a name and a clause after `rule`", "write `rule NAME: a -> b`")
        return name

    def _take_certainty(self, items: list[Item]) -> float:
        if len(items) < 3 or items[-2] != "@":
            self._refuse_certainty(items)
            return 1
        value = self.term(items[-1])
        if not isinstance(value, int | float) or not 0 <= value <= 1:
            raise self.error("a certainty is a number from 0 to 1", _CERTAINTY_HINT, "@")
        del items[-2:]
        self._refuse_certainty(items)
        return value

    def _refuse_certainty(self, items: list[Item]) -> None:
        if len(items) > 1 and "@" in items[-2:]:
            raise self.error("`@` cannot stand here", _CERTAINTY_HINT, "@")

    def _conclusion(self, clause: Clause, kind: Kind) -> Conclusion:
        items, self.at, _ = clause
        self._refuse_certainty(items)
        first, *rest = self.unwrap(items)
        if kind == "action" and first == "delete" and rest:
            return Conclusion(self.pattern(rest), delete=True)
        if isinstance(first, str) and may_be_command(first):
            self.draft.noted.add(first)
        return Conclusion(self.pattern(items))

    def _conditions(self, clauses: list[Clause]) -> tuple[tuple[Condition, ...], tuple[int, ...]]:
        """The conditions, and where each stage after the first begins."""
        conditions: list[Condition] = []
        stages: list[int] = []
        count, staged = 0, False
        for items, self.at, mark in clauses:
            condition = self._condition(items)
            if condition is not None:
                if staged and conditions:
                    stages.append(len(conditions))
                staged = False
                conditions.append(condition)
                count += condition_count(condition)
                if count > MAX_CONDITIONS:
                    raise too_many_conditions()
            staged = staged or mark == "->"
        return tuple(conditions), tuple(stages)

    def _condition(self, items: list[Item]) -> Condition | None:
        """One condition, or None for `true`."""
        self._refuse_certainty(items)
        if items[0] == "not" and len(items) > 1 and _is_braces(items[1]):
            if len(items) > 2:
                raise self.error(
                    "`not` takes one pair of braces", "write `not { { ... } or { ... } }`", items[2]
                )
            return Absent(self._inside(items[1]))
        if _is_braces(items[0]):
            return self._alternatives(items)
        if len(items) == 1:
            if call := self.test(items[0]):
                return Truth(call)
            items = self.unwrap(items)
        keyword = items[0] if len(items) > 1 and items[0] in ("not", "ask") else None
        if keyword is None or (isinstance(items[1], str) and items[1] in COMPARISONS):
            return self._positive(items)
        if keyword == "ask":
            return Match(self.pattern(items[1:]), True)
        if len(items) == 2 and (call := self.test(items[1])):
            return Truth(call, True)
        denied = self._positive(self.unwrap(items[1:]))
        if denied is None:
            return Compare("!=", 0, 0)
        if isinstance(denied, Compare) and any(
            function_named(each.function).partial for each in calls_made([denied])
        ):
            return Absent((denied,))
        if isinstance(denied, Compare):
            return Compare(COMPARISONS[denied.operator].opposite, denied.left, denied.right)
        if isinstance(denied, Aggregate):
            raise self.error(
                "`not` cannot apply to an aggregate", "put it in braces: `not { 0 = count { ... } }`"
            )
        return Not(denied.pattern)

    def _positive(self, items: list[Item]) -> Match | Compare | Aggregate | None:
        found = [at for at, item in enumerate(items) if type(item) is str and item in COMPARISONS]
        if not found:
            return None if items == ["true"] else Match(self.pattern(items))
        at, operator, last = found[0], str(items[found[0]]), items[-1]
        if len(found) > 1:
            raise self.error(
                "a condition can hold only one comparison", "join comparisons with a comma", operator
            )
        if isinstance(last, Bracket) and last.kind == "{":
            return self._aggregate(items[:-1], last)
        if at in (0, len(items) - 1):
            hint = f'to use it as a word, quote it: "{operator}"'
            raise self.error(f"`{operator}` needs a value on each side", hint, operator)
        sides = self.expression(items[:at]), self.expression(items[at + 1 :])
        for written, group, other in (items[0], *sides), (items[-1], *sides[::-1]):
            if (
                operator[0] in "<>"
                and isinstance(written, Bracket)
                and isinstance(group, tuple)
                and _is_number(other)
            ):
                known = (
                    f"{written[0]} is no function{self.instead_of(written)}; "
                    if written.kind == "call"
                    else ""
                )
                hint = f"{known}compare a value that is worked out"
                raise self.error(
                    "this orders a group against a number, so no data can change its result", hint, written
                )
        return Compare(operator, *sides)

    def _alternatives(self, items: list[Item]) -> Condition:
        for at, item in enumerate(items):
            if (item != "or" if at % 2 else not _is_braces(item)) or (at % 2 and at == len(items) - 1):
                raise self.error("alternatives are braces joined by `or`", "write `{ ... } or { ... }`", item)
        braced = tuple([Braced(self._inside(each)) for each in items[::2]])
        return Either(braced) if len(braced) > 1 else braced[0]

    def _inside(self, braces: Item) -> tuple[Condition, ...]:
        assert isinstance(braces, Bracket)
        parts = split_at_commas(braces)
        if not parts[-1]:
            raise self.error(
                "a condition is missing in these braces", "write `true` for no condition", braces
            )
        return tuple([condition for part in parts if (condition := self._condition(part)) is not None])

    def _aggregate(self, head: list[Item], braces: Bracket) -> Aggregate:
        if head[2:3] == ["recursive"] and len(head) > 3:
            head[2:4] = [f"{RECURSIVE}{head[3]}"]
        if (
            len(head) < 3
            or head[1] != "="
            or not (isinstance(head[2], str) and head[2] in AGGREGATES)
            or len(head) != 3 + AGGREGATES[head[2]].takes_value
        ):
            raise self.error("this is not an aggregate", _AGGREGATE_HINT)
        result = self.term(head[0])
        if isinstance(result, tuple):
            check_size(result)
        value = self.term(head[3]) if len(head) == 4 else None
        if value is not None and not isinstance(value, Var):
            raise self.error(f"{head[2]} needs a variable before its braces", _AGGREGATE_HINT, head[3])
        return Aggregate(result, str(head[2]), value, self._inside(braces))


def _is_braces(item: Item) -> bool:
    return isinstance(item, Bracket) and item.kind == "{"


def _is_number(side: Expression) -> bool:
    return isinstance(side, int | float) or (
        isinstance(side, Call) and function_named(side.function).gives is NUMBER
    )
