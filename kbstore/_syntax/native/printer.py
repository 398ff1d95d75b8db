"""Sentences as text that reads back as the same sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, count
from typing import assert_never

from ..._language.functions import OPERATORS
from ..._language.sentences import (
    Absent,
    Aggregate,
    Assertion,
    Braced,
    Call,
    Compare,
    Conclusion,
    Condition,
    Directive,
    Either,
    Expression,
    Match,
    Not,
    Rule,
    Truth,
    map_rule,
    patterns_read,
    rule_variables,
)
from ..._language.terms import Pattern, Term, Var, substitute
from ..marks import RULE_MARKS, may_be_command, may_be_glued
from .words import Quoted, is_bare, number_text, quote, term_text, variable_text, word_text

FIRST_KEYWORDS = ("true", "rule", "not", "ask")
"""The only words that `fact_text` may spell differently at the start of a fact."""
_ARROWS = {"forward": "->", "action": "=>"}
_TIGHTEST = 3


class Printer:
    def fact_text(self, pattern: Pattern) -> str:
        """A clause, with a first word quoted wherever a fact or a condition would take it for a keyword."""
        words = list(map(term_text, pattern))
        first = words[0] if words else ""
        if len(words) == 1:
            keyword = first == "true"
        elif first == "rule":
            keyword = words[1].endswith(":") or words[2:3] in ([":"], ["if"])
        else:
            keyword = first in ("not", "ask")
        if keyword:
            words[0] = quote(first)
        return " ".join(words)

    def value_text(self, term: Term) -> str:
        return term if isinstance(term, str) else term_text(term)

    def condition_text(self, condition: Condition) -> str:
        match condition:
            case Match(pattern, ask):
                return ("ask " if ask else "") + self._clause_text(pattern)
            case Not(pattern):
                return "not " + self._clause_text(pattern)
            case Compare(operator, left, right):
                return f"{self._expression(left)} {operator} {self._expression(right)}"
            case Truth(call, negated):
                return "not " * negated + self._expression(call)
            case Absent(conditions):
                return "not " + self._braces(conditions)
            case Braced(conditions):
                return self._braces(conditions)
            case Either(conditions):
                return " or ".join(map(self.condition_text, conditions))
            case Aggregate():
                return self._aggregate(condition)
            case _:
                assert_never(condition)

    def rule_text(self, rule: Rule) -> str:
        rule = _with_quotes(with_writable_variables(rule, self._can_name))
        if rule.kind == "constraint":
            return f"{_name_text(rule.name)}never {self._braces(rule.conditions)}"
        conditions = "".join(
            (" -> " if index in rule.stages else ", " if index else "") + self.condition_text(condition)
            for index, condition in enumerate(rule.conditions)
        )
        conclusions = ", ".join(self._conclusion(each, rule.kind == "action") for each in rule.conclusions)
        if rule.kind == "backward":
            text = f"{conclusions} <- {conditions or 'true'}"
        else:
            text = f"{conditions or 'true'} {_ARROWS[rule.kind]} {conclusions}"
        return _name_text(rule.name) + text + _certainty_text(rule.certainty)

    def sentence_text(self, sentence: Assertion | Rule | Directive) -> str:
        if isinstance(sentence, Directive):
            import json

            return f"#kb: {sentence.name} {json.dumps(sentence.value)}"
        if isinstance(sentence, Rule):
            return self._closed(self.rule_text(sentence))
        return self._closed(self.fact_text(sentence.pattern) + _certainty_text(sentence.certainty))

    def _clause_text(self, pattern: Pattern) -> str:
        """A pattern among the other clauses of a rule."""
        return self.fact_text(pattern)

    def _can_name(self, variable: str) -> bool:
        return is_bare(variable)

    def _closed(self, text: str) -> str:
        return text + "."

    def _conclusion(self, conclusion: Conclusion, in_action: bool) -> str:
        text = self._clause_text(conclusion.pattern)
        if conclusion.delete:
            return "delete " + text
        return '"delete"' + text[6:] if in_action and text.startswith("delete ") else text

    def _aggregate(self, aggregate: Aggregate) -> str:
        value = "" if aggregate.value is None else variable_text(aggregate.value) + " "
        return (
            f"{_member(aggregate.result)} = {aggregate.function} {value}{self._braces(aggregate.conditions)}"
        )

    def _braces(self, conditions: tuple[Condition, ...]) -> str:
        return f"{{ {', '.join(map(self.condition_text, conditions)) or 'true'} }}"

    def _expression(self, expression: Expression, tightness: int = 0) -> str:
        """An expression, in parentheses if its operator binds less tightly than its place demands."""
        if not isinstance(expression, Call):
            return self._operand(expression)
        function, arguments = expression.function, expression.arguments
        if function not in OPERATORS:
            return f"{function}({', '.join([self._expression(each) for each in arguments])})"
        if len(arguments) == 1:
            return ("-" if isinstance(arguments[0], Var) else "- ") + self._expression(
                arguments[0], _TIGHTEST
            )
        own = OPERATORS[function]
        text = f"{self._expression(arguments[0], own)} {function} {self._expression(arguments[1], own + 1)}"
        return f"({text})" if own < tightness else text

    def _operand(self, term: Term) -> str:
        text = _member(term)
        return text[:-1] + ",)" if isinstance(term, tuple) and len(term) == 1 else text


def _member(term: Term) -> str:
    """A term in an expression, where operators and keywords are words only in quotes."""
    if isinstance(term, tuple):
        return f"({' '.join(map(_member, term))})"
    if isinstance(term, str):
        special = term in OPERATORS or term in ("not", "ask", "rule") or term.startswith("-?")
        return quote(term) if special else word_text(term)
    return term_text(term)


def _with_quotes(rule: Rule) -> Rule:
    """Words that were quoted to silence a notice stay quoted."""
    patterns = [*patterns_read(rule.conditions), *[each.pattern for each in rule.conclusions]]
    words = frozenset(
        each
        for each in chain(*patterns)
        if isinstance(each, str) and (each in RULE_MARKS or may_be_command(each) or may_be_glued(each))
    )
    if rule.marks or not words:
        return rule
    from .doubts import doubts_of_rule

    if not doubts_of_rule(replace(rule, marks=words)):
        return rule
    return map_rule(rule, lambda term: Quoted(term) if term in words else term)


def _name_text(name: str | None) -> str:
    if name is None:
        return ""
    return f"rule {name if is_bare(name) and name[0] not in '?#' else quote(name)}: "


def _certainty_text(certainty: float) -> str:
    return "" if certainty == 1 else f" @ {number_text(certainty)}"


def with_writable_variables(rule: Rule, can_name: Callable[[str], bool]) -> Rule:
    """The rule with a new name for each variable that cannot be written, or is nameless yet used twice."""
    uses = Counter(rule_variables(rule))
    odd = [var for var, times in uses.items() if (times > 1 if var.nameless else not can_name(var.name))]
    if not odd:
        return rule
    free = (var for var in (Var(f"v{number}") for number in count(1)) if var not in uses)
    names = {var.name: next(free) for var in odd}
    return map_rule(rule, lambda term: substitute(term, names))
