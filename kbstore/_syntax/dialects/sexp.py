"""S-expressions. They become the native parser's clauses, so they mean what the same groups mean there.

sentence  = [label ":"] (fact | "(" "IF" condition* "THEN" fact+ ")")
condition = fact | "(" "NOT" condition ")" | "(" ("AND" | "OR") condition+ ")"
          | "(" comparison value value ")"
value     = term | "(" (operator | function) value+ ")"

Keywords may be in any case, and `;` starts a comment.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ..._errors import Error, InputError, Place
from ..._language.functions import COMPARISONS, OPERATORS, PREFIXES, is_function_name
from ..._language.sentences import FileLocalName, Rule, Sentence
from ..._language.terms import (
    MAX_CLAUSE_WORDS,
    MAX_CONDITIONS,
    MAX_NESTING,
    too_deep,
    too_many_conditions,
    too_many_words,
    word,
)
from ..native.draft import MAX_CLAUSES, Bracket, Clause, Draft, Item, bracket
from ..native.parser import Parser
from ..native.reader import numbered
from ..native.words import QUOTED, quote

_TOKEN = re.compile(rf';.*|[^\s();"]+|{QUOTED}|\S')
_LABEL = re.compile(r'[^"]+:')
_SHAPE = "write a fact as `(A B C)` and a rule as `(IF (...) (...) THEN (...))`"
# Words that are syntax to the native parser only.
_ONLY_WORDS = {each: quote(each) for each in (",", "@")}
_SYNONYMS = {"/=": "!=", "<>": "!="}


def read_sexp(lines: Iterable[str], origin: str) -> Iterator[Sentence]:
    draft = Draft(origin)
    stack: list[Bracket] = []
    size, label = 0, ""
    for number, line in numbered(lines):
        for found in _TOKEN.finditer(line):
            token = found[0]
            if token[0] == ";":
                break
            if not (stack or label) and _LABEL.fullmatch(token):
                unused = Place(origin, number, found.start() + 1, line)
                try:
                    label = word(token[:-1])
                except Error as error:
                    raise error._at(unused) from None
                continue
            draft.spots.append((token, number, found.start(), line))
            if token == '"' or (not stack and token != "("):
                cause = "this quote is not closed" if token == '"' else "a sentence starts with `(`"
                raise draft.error(cause, -1, _SHAPE)
            if token == "(":
                stack.append(bracket("(", [], len(draft.spots) - 1))
            elif token != ")":
                stack[-1].append(_ONLY_WORDS.get(token, token))
                size += 1
            elif len(stack) > 1:
                inner = stack.pop()
                stack[-1].append(inner)
                size = 0 if len(stack) == 1 and _is_rule(stack[0]) else size + (not inner)
            else:
                for sentence in Parser(draft).sentences(_clauses(draft, stack.pop())):
                    if label and isinstance(sentence, Rule):
                        sentence.name = FileLocalName.of(label, origin, "sexp")
                    yield sentence
                draft, size, label = Draft(origin), 0, ""
            if len(stack) > MAX_NESTING + 3:
                raise too_deep()._at(draft.place(-1))
            if size > 2 * MAX_CLAUSE_WORDS:
                raise too_many_words()._at(draft.place(-1))
            if stack and len(stack[0]) > MAX_CLAUSES + MAX_CONDITIONS:
                raise too_many_conditions()._at(draft.place(-1))
    if stack:
        raise draft.error("this bracket is not closed", stack[-1].start, "add `)`")
    if label:
        raise InputError("no sentence follows this label", unused, _SHAPE)


def _keyword(item: Item) -> str:
    return item.lower() if isinstance(item, str) else ""


def _is_rule(form: Bracket) -> bool:
    return (
        len(form) > 1
        and _keyword(form[0]) == "if"
        and (isinstance(form[1], Bracket) or _keyword(form[1]) == "then")
    )


def _clauses(draft: Draft, form: Bracket) -> list[Clause]:
    if not _is_rule(form):
        return [([form], 0, "")]
    split = next((at for at, item in enumerate(form) if _keyword(item) == "then"), len(form))
    if split >= len(form) - 1:
        raise draft.error("this rule has no `THEN` with a conclusion after it", 0, _SHAPE)
    groups = []
    for item in (*form[1:split], *form[split + 1 :]):
        if not isinstance(item, Bracket):
            raise draft.error("each condition and conclusion is in parentheses", 0, _SHAPE, item)
        groups.append(item)
    clauses: list[Clause] = [
        (_condition(draft, each), each.start, ",")
        for group in groups[: split - 1]
        for each in _conjuncts(group)
    ] or [(["true"], 0, ",")]
    clauses[-1] = *clauses[-1][:2], "->"
    return clauses + [
        ([each], each.start, ",") for group in groups[split - 1 :] for each in _conjuncts(group)
    ]


def _connective(group: Bracket) -> str:
    """The first word of a group whose other members are all groups."""
    return (
        _keyword(group[0]) if len(group) > 1 and all(isinstance(each, Bracket) for each in group[1:]) else ""
    )


def _conjuncts(group: Bracket) -> list[Bracket]:
    if _connective(group) != "and":
        return [group]
    return [each for inner in group if isinstance(inner, Bracket) for each in _conjuncts(inner)]


def _condition(draft: Draft, group: Bracket) -> list[Item]:
    connective = _connective(group)
    if connective == "not" and len(group) == 2 and isinstance(inner := group[1], Bracket):
        if _connective(inner) in ("and", "or", "not"):
            return ["not", _braces(draft, inner)]
        return ["not", bracket("(", _condition(draft, inner), inner.start)]
    if connective == "or":
        branches = [_braces(draft, each) for each in group if isinstance(each, Bracket)]
        return [*branches[:1], *[item for each in branches[1:] for item in ("or", each)]]
    head = _SYNONYMS.get(_keyword(group[0]), _keyword(group[0])) if group else ""
    if head in COMPARISONS and len(group) == 3:
        return [_infix(group[1]), head, _infix(group[2])]
    return [_infix(group) if head.startswith(PREFIXES) else group]


def _braces(draft: Draft, group: Bracket) -> Bracket:
    items = [item for each in _conjuncts(group) for item in (",", *_condition(draft, each))]
    return bracket("{", items[1:], group.start)


def _infix(item: Item) -> Item:
    if not isinstance(item, Bracket) or len(item) < 2:
        return item
    head = item[0] if isinstance(item[0], str) and item[0].startswith(PREFIXES) else _keyword(item[0])
    if head not in OPERATORS and not is_function_name(head):
        return item
    joint = head if head in OPERATORS else ","
    joined = [each for argument in item[1:] for each in (joint, _infix(argument))]
    if head not in OPERATORS:
        return bracket("call", [head, *joined[1:]], item.start)
    return bracket("(", joined if len(item) == 2 and head == "-" else joined[1:], item.start)
