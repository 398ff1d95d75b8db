"""Prolog's functions and built-in predicates: each is mapped to ours, or refused."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..._errors import InputError
from ..._language.sentences import (
    Absent,
    Call,
    Compare,
    Condition,
    Expression,
    Match,
    Not,
    Rule,
    Sentence,
    Truth,
    patterns_read,
)
from ..._language.terms import Term

CONSTANTS = {"pi": math.pi, "e": math.e}


def _call(name: str) -> Callable[..., Expression]:
    return lambda *arguments: Call(name, arguments)


_add, _minus, _min, _max = map(_call, ("+", "-", "min", "max"))
_floor, _ceil, _pow, _concat = map(_call, ("math.floor", "math.ceil", "math.pow", "concat"))


def truncated(value: Expression) -> Expression:
    return _add(_max(_floor(value), 0), _min(_ceil(value), 0))


FUNCTIONS: dict[tuple[str, int], Callable[..., Expression]] = {
    **{(name, 1): _call(f"math.{name}") for name in ("sqrt", "exp", "log", "floor", "round")},
    ("ceiling", 1): _ceil,
    ("integer", 1): _call("math.round"),
    ("truncate", 1): truncated,
    ("float_integer_part", 1): truncated,
    ("float_fractional_part", 1): lambda x: _minus(x, truncated(x)),
    ("float", 1): lambda x: _add(x, 0),
    ("sign", 1): lambda x: _add(_ceil(_min(_max(x, 0), 1)), _floor(_max(_min(x, 0), -1))),
    ("succ", 1): lambda x: _add(x, 1),
    ("plus", 2): _add,
    ("log", 2): lambda base, x: Call("math.log", (x, base)),
    ("log2", 1): lambda x: Call("math.log", (x, 2)),
    ("**", 2): _pow,
    ("^", 2): _pow,
    ("<<", 2): lambda x, by: Call("*", (x, _pow(2, by))),
    (">>", 2): lambda x, by: Call("//", (x, _pow(2, by))),
    ("/\\", 2): _call("math.bit_and"),
    ("\\/", 2): _call("math.bit_or"),
    ("xor", 2): _call("math.bit_xor"),
}


def _is(left: Expression, right: Expression) -> Condition:
    return Compare("=", left, right)


def _gives(function: str) -> Callable[..., list[Condition]]:
    return lambda text, result: [_is(result, Call(function, (_concat(text),)))]


_PREDICATES: dict[tuple[str, int], Callable[..., list[Condition]]] = {
    ("between", 3): lambda low, high, x: [_is(x, Call("list.range", (low, _add(high, 1))))],
    ("succ", 2): lambda a, b: [_is(b, _add(a, 1)), _is(a, _minus(b, 1)), Compare(">=", a, 0)],
    ("plus", 3): lambda a, b, c: [_is(c, _add(a, b)), _is(a, _minus(c, b)), _is(b, _minus(c, a))],
    ("number", 1): lambda x: [Truth(Call("math.is_number", (x,)))],
    ("integer", 1): lambda x: [Truth(Call("math.is_number", (x,))), Compare("<=", x, _floor(x))],
    ("atom", 1): lambda x: [Truth(Call("text.is_text", (x,)))],
    ("dif", 2): lambda a, b: [Compare("!=", a, b)],
    **dict.fromkeys([("fail", 0), ("false", 0)], lambda: [Compare("!=", 0, 0)]),
    **dict.fromkeys([("atom_concat", 3), ("string_concat", 3)], lambda a, b, c: [_is(c, _concat(a, b))]),
    **dict.fromkeys([("atom_length", 2), ("string_length", 2)], _gives("length")),
    **dict.fromkeys([("upcase_atom", 2), ("string_upper", 2)], _gives("upper")),
    **dict.fromkeys([("downcase_atom", 2), ("string_lower", 2)], _gives("lower")),
    ("atom_number", 2): _gives("text.number"),
}
_LACKING_TEXT = """
assert/1 asserta/1 assertz/1 retract/1 retractall/1 abolish/1 call/1 call/2 call/3 call/4 call/5 once/1
ignore/1 catch/3 throw/1 write/1 write/2 writeln/1 writeln/2 writeq/1 write_canonical/1 print/1 nl/0 nl/1
format/1 format/2 format/3 print_message/2 var/1 nonvar/1 atomic/1 callable/1 is_list/1 functor/3
copy_term/2 unify_with_occurs_check/2 atom_chars/2 atom_codes/2 atom_string/2 char_code/2 number_chars/2
number_codes/2 number_string/2 string_chars/2 string_codes/2 sub_atom/5 sub_string/5 split_string/4
atomic_list_concat/2 atomic_list_concat/3 term_to_atom/2 term_string/2 nb_getval/2 nb_setval/2 b_getval/2
b_setval/2 get_time/1 random_between/3 tnot/1 findall/4 aggregate_all/4
"""
_LACKING = _LACKING_TEXT.split()
_NAMES = {name for name, _ in _PREDICATES} | {each.partition("/")[0] for each in _LACKING}
# These are not refused: with no lists to work on, member/2 and its kin may well be the program's own.
_OTHERS_TEXT = """
member/2 memberchk/2 append/3 length/2 reverse/2 nth0/3 nth1/3 last/2 sort/2 msort/2 sum_list/2 sumlist/2
max_list/2 min_list/2 select/3 permutation/2 maplist/2 maplist/3 numlist/3 compare/3 compound/1 ground/1
float/1 string/1 abs/2 contains/2 match/2
"""
BUILT_INS = {*_LACKING, *_OTHERS_TEXT.split(), *[f"{name}/{count}" for name, count in _PREDICATES]}
"""What some system has built in. Where one is a plain relation, nothing may ever give it a fact."""


def with_built_ins(
    sentences: Iterator[Sentence], defined_names: Callable[[], set[Term]]
) -> Iterator[Sentence]:
    """A file may define a predicate of the same name, so rules that use one wait for the file's end."""
    waiting: list[Rule] = []
    for each in sentences:
        if isinstance(each, Rule) and any(pattern[0] in _NAMES for pattern in patterns_read(each.conditions)):
            waiting.append(each)
        else:
            yield each
    defined = defined_names()
    for rule in waiting:
        mapped = [new for each in rule.conditions for new in _mapped(each, rule, defined)]
        yield replace(rule, conditions=tuple(mapped))


def _mapped(condition: Condition, rule: Rule, defined: set[Term]) -> list[Condition]:
    if not isinstance(condition, Match | Not) or condition.pattern[0] in defined:
        return [condition]
    name, *arguments = condition.pattern
    if f"{name}/{len(arguments)}" in _LACKING:
        cause = f"the Prolog built-in {name}/{len(arguments)} is not supported"
        raise InputError(cause, rule.place, "rules only match facts, compare and calculate")
    if (make := _PREDICATES.get((str(name), len(arguments)))) is None:
        return [condition]
    return [Absent(tuple(make(*arguments)))] if isinstance(condition, Not) else make(*arguments)
