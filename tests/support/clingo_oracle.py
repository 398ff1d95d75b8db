"""The model of a program from `large_programs`, as clingo works it out."""

from functools import lru_cache
from itertools import chain, product

import clingo

from kbstore._language.sentences import Absent, Call, Compare, Either, Match, Not
from kbstore._language.terms import Var

_OPERATORS = {"+": "+", "//": "/", "%": "\\"}


def model(facts, rules):
    """All the facts, each as `atom` writes it. Text is far faster to get from clingo than its symbols are."""
    control = clingo.Control(["--warn=none"])
    control.add("base", [], "".join(f"{each}.\n" for each in [*map(atom, facts), *map(_rule, rules)]))
    control.ground([("base", [])])
    with control.solve(yield_=True) as models:
        # No word has a parenthesis, so these are the spaces between atoms.
        (text,) = [str(each) for each in models]
    return set(text.replace(") ", ")\n").splitlines())


@lru_cache(maxsize=1 << 16)
def atom(row):
    name, *values = (row[1], row[0], row[2]) if len(row) == 3 else row
    return f"{name}({','.join(map(_term, values))})"


def _rule(rule):
    ((conclusion, _),) = rule.conclusions
    # clingo has no `or` in a body, so each choice of alternatives is a rule.
    choices = [
        [one.conditions for one in each.conditions] if isinstance(each, Either) else [[each]]
        for each in rule.conditions
    ]
    return ".\n".join(
        f"{atom(conclusion)} :- {'; '.join(map(_condition, chain(*body)))}" for body in product(*choices)
    )


def _condition(condition):
    if isinstance(condition, Match | Not):
        return "not " * isinstance(condition, Not) + atom(condition.pattern)
    if isinstance(condition, Compare):
        return f"{_term(condition.left)} {condition.operator} {_term(condition.right)}"
    if isinstance(condition, Absent):
        return f"0 = #count {{ 0 : {', '.join(map(_condition, condition.conditions))} }}"
    # clingo ranges over distinct tuples, so a tuple holds the whole of each pattern.
    matched = [each.pattern for each in condition.conditions if isinstance(each, Match)]
    members = ",".join(map(_term, [condition.value or 0, *matched]))
    result, inside = _term(condition.result), ", ".join(map(_condition, condition.conditions))
    return f"{result} = #{condition.function} {{ {members} : {inside} }}; #inf < {result}; {result} < #sup"


def _term(term):
    if isinstance(term, str):
        return f'"{term}"'
    if isinstance(term, Var):
        return "_" if term.nameless else term.name.upper()
    if isinstance(term, Call):
        return f"({_OPERATORS[term.function].join(map(_term, term.arguments))})"
    return f"({','.join(map(_term, term))})" if isinstance(term, tuple) else str(term)
