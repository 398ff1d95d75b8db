"""The items of one clause as a pattern, or as a side of a comparison.

pattern    = term+
term       = word | number | variable | "(" term* ")" | term"(" term ("," term)* ")"
expression = product (("+" | "-") product)*
product    = operand (("*" | "/" | "//" | "%") operand)*
operand    = "-" operand | function"(" expression ("," expression)* ")" | "(" expression ")" | term
"""

from __future__ import annotations

from ..._errors import Error, InputError, LimitError
from ..._language.functions import (
    COMPARISONS,
    NAMED_FUNCTIONS,
    OPERATORS,
    OWN_PREFIX,
    PREFIXES,
    function_named,
    is_function_name,
    library_names,
    nearest,
)
from ..._language.sentences import Call, Expression
from ..._language.signatures import TRUTH
from ..._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_NESTING,
    MAX_WORD_BYTES,
    Pattern,
    Term,
    Var,
    check_size,
    clause,
    too_many_words,
    word,
)
from .draft import Bracket, Draft, Item, Written, bracket, split_at_commas
from .words import read_token, shown

_SPACING = "put one operator between two values, with spaces around it: `?a - 1`"


class ClauseParser:
    """Reads the clauses of one draft. Errors point into the clause that starts at token `at`."""

    __slots__ = ("at", "draft")

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.at = 0

    def error(self, cause: str, hint: str = "", item: Item | None = None) -> InputError:
        if isinstance(item, Bracket):
            return self.draft.error(cause, item.start, hint)
        return self.draft.error(cause, self.at, hint, item)

    def pattern(self, items: list[Item]) -> Pattern:
        if isinstance(items[-1], Written):
            return self._written(items, items[-1])
        members = tuple([self.term(item) for item in (self.unwrap(items) if len(items) == 1 else items)])
        return clause(members) if len(members) > MAX_CLAUSE_WORDS or tuple in map(type, members) else members

    def _written(self, items: list[Item], fact: Written) -> Pattern:
        if len(items) == 1:
            return fact.pattern
        if fact.whole is None:
            raise self.error(f"`{items[0]}` cannot stand here", "the grammar has no fact that starts with it")
        return fact.whole

    def unwrap(self, items: list[Item]) -> list[Item]:
        """A clause that is one group is that group."""
        while len(items) == 1 and isinstance(only := items[0], Bracket) and only.kind != "{" and only:
            if only.kind == "(" and "," in only:
                raise self.error(
                    "parentheses make one group, and cannot join clauses",
                    "remove the parentheses, or the commas",
                    only,
                )
            items = [item for item in only if item != ","]
        return items

    def term(self, item: Item) -> Term:
        if isinstance(item, str):
            if item.isascii() and item.isalpha() and len(item) <= MAX_WORD_BYTES:
                return item
            if item[0] == "?":
                return Var(word(item[1:])) if len(item) > 1 else self.draft.fresh()
            if item in COMPARISONS:
                raise self.error(
                    f"`{item}` is a comparison, which can only be a condition by itself",
                    f'to use it as a word, quote it: "{item}"',
                    item,
                )
            try:
                return read_token(item)
            except Error as error:
                raise error._at(self.draft.place(self.at, item)) from None
        if isinstance(item, Written):
            return item.pattern
        if item.kind == "{":
            hint = (
                "write `{ ... } or { ... }`, `not { ... }` or `?n = count { ... }` as a condition, "
                "or quote it"
            )
            raise self.error("a brace cannot stand here", hint, item)
        return tuple([self.term(member) for member in item if member != ","])

    def expression(self, items: list[Item]) -> Expression:
        expression = self._sum(items)
        check_expression(expression)
        return expression

    def test(self, item: Item) -> Call | None:
        """The call, if the item is one by a name with a prefix. Any other name makes a pattern."""
        while isinstance(item, Bracket) and item.kind == "(" and len(item) == 1:
            item = item[0]
        if not (isinstance(item, Bracket) and item.kind == "call" and str(item[0]).startswith(PREFIXES)):
            return None
        call = self._call(str(item[0]), item, as_test=True)
        check_expression(call)
        return call

    def _sum(self, items: list[Item]) -> Expression:
        """Operator precedence with two stacks, so that only brackets recurse."""
        values: list[Expression] = []
        waiting: list[str] = []
        signs = 0
        for item in _loosen(items):
            operator = item if isinstance(item, str) and item in OPERATORS else None
            if len(values) > len(waiting):
                if operator is None:
                    raise self.error("an operator is missing here", _SPACING, item)
                _reduce(values, waiting, OPERATORS[operator])
                waiting.append(operator)
            elif operator is None:
                value = self._operand(item)
                for _ in range(signs):
                    value = Call("-", (value,))
                values.append(value)
                signs = 0
            elif operator == "-":
                signs += 1
            else:
                raise self.error(
                    f"a value is missing before `{item}`", f'as a word, quote it: "{item}"', item
                )
        if len(values) == len(waiting):
            hint = "finish the expression, or quote an operator that is meant as a word"
            raise self.error("a value is missing", hint, items[-1] if items else None)
        _reduce(values, waiting, 0)
        return values[0]

    def _operand(self, item: Item) -> Expression:
        if not isinstance(item, Bracket) or item.kind == "{":
            return self.term(item)
        if item.kind == "call" and isinstance(item[0], str) and is_function_name(item[0]):
            return self._call(item[0], item)
        if item.kind == "(" and "," not in item:
            if any(isinstance(each, str) and each in OPERATORS for each in _loosen(item)):
                return self._sum(item)
            if len(item) == 1:
                inner = self._operand(item[0])
                return (inner,) if isinstance(inner, str | tuple) else inner
        self._refuse_operators(item)
        return self.term(item)

    def _call(self, name: str, call: Bracket, as_test: bool = False) -> Call:
        try:
            function = function_named(name)
        except KeyError:
            meant = nearest(name, [*NAMED_FUNCTIONS, *library_names()])
            hint = f"for a group, write `({name} ...)`"
            raise self.error(
                f"there is no function {name}",
                f"did you mean {meant}? If not, {hint}" if meant else hint,
                name,
            ) from None
        parts = split_at_commas(call[1:]) if len(call) > 1 else []
        if not function.accepts(len(parts)):
            raise self.error(f"{name} takes {function.arity_text()}, not {len(parts)}", item=call)
        if (function.gives is TRUTH) != as_test and not name.startswith(OWN_PREFIX):
            if as_test:
                raise self.error(f"{name} gives a value, and is no test", f"write `?v = {name}(...)`", name)
            raise self.error(
                f"{name} is a test, and gives no value", "write it as a condition by itself", name
            )
        return Call(word(name), tuple([self._sum(part) for part in parts]))

    def instead_of(self, call: Bracket) -> str:
        from .doubts import function_like

        meant = function_like(str(call[0]), len(split_at_commas(call)))
        return f", but {meant} is" if meant else ""

    def _refuse_operators(self, group: Bracket) -> None:
        for item in group:
            if isinstance(item, Bracket):
                self._refuse_operators(item)
            elif isinstance(item, str) and item in OPERATORS:
                known = f"{group[0]} is no function{self.instead_of(group)}; " if group.kind == "call" else ""
                hint = f"{known}work the value out first, or quote the word"
                raise self.error(f"{shown(item)} is not worked out inside a group", hint, group)


def _loosen(items: list[Item]) -> list[Item]:
    """Split an operator from what it touches: `-?a`, `-abs(?a)` and `*(?a + 1)`."""
    loose: list[Item] = []
    for item in items:
        head = item[0] if isinstance(item, Bracket) and item.kind == "call" else None
        if isinstance(item, str) and item.startswith("-?"):
            loose += ["-", item[1:]]
        elif isinstance(item, Bracket) and isinstance(head, str) and head in OPERATORS:
            loose += [head, bracket("(", item[1:], item.start)]
        elif (
            isinstance(item, Bracket)
            and isinstance(head, str)
            and head[0] == "-"
            and is_function_name(head[1:])
        ):
            loose += ["-", bracket("call", [head[1:], *item[1:]], item.start)]
        else:
            loose.append(item)
    return loose


def _reduce(values: list[Expression], waiting: list[str], tightness: int) -> None:
    while waiting and OPERATORS[waiting[-1]] >= tightness:
        values[-2:] = [Call(waiting.pop(), tuple(values[-2:]))]


def check_expression(expression: Expression) -> None:
    """Refuse an expression too large, or too deep for the recursive walks over it."""
    level, operands = [expression], 0
    for _ in range(MAX_NESTING + 1):
        for each in level:
            if isinstance(each, tuple):
                check_size(each)
        operands += sum(not isinstance(each, Call) for each in level)
        if operands > MAX_CLAUSE_WORDS:
            raise too_many_words()
        level = [argument for each in level if isinstance(each, Call) for argument in each.arguments]
        if not level:
            return
    raise too_long_a_chain()


def too_long_a_chain() -> LimitError:
    return LimitError(
        f"an expression nests or chains deeper than the limit of {MAX_NESTING} operations",
        hint="work out a part of it in another condition",
    )
