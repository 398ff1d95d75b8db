from dataclasses import replace
from random import Random

import clingo
import naive
import pytest
from notations import PRINTERS, random_program
from syntax_samples import CALLS, read

import kbstore
from kbstore._language.sentences import Assertion, Rule
from kbstore._syntax import NATIVE

GRAMMAR = CALLS.replace('name   = ~"[a-z]+"', 'name   = ~"[a-z][a-z0-9]*"')


@pytest.mark.parametrize("format", ["holmes", "datalog", "sexp"])
def test_print_then_parse_is_the_identity(format):
    random, rich = Random(0), format != "holmes"
    for _ in range(40):
        program = random_program(random, comparisons=rich, nested=rich)
        expected = [replace(each, name=None) if rich and isinstance(each, Rule) else each for each in program]
        assert read(PRINTERS[format](program), format=format) == expected


def answers(text, format, grammar=None):
    with kbstore.open(grammar=grammar) as kb:
        kb.tell(text, format=format)
        return {(f"p{n}", row["a"], row["b"]) for n in range(5) for row in kb.ask(f"p{n}(?a, ?b)")}


@pytest.mark.parametrize("seed", range(6))
def test_one_program_in_every_syntax_gives_the_same_answers(seed):
    program = random_program(Random(seed), comparisons=False, nested=False)
    expected = meaning(program)
    assert answers("\n".join(map(NATIVE.sentence_text, program)), None) == expected
    assert answers(PRINTERS["peg"](program), None, GRAMMAR) == expected
    for format in ("holmes", "datalog", "sexp"):
        assert answers(PRINTERS[format](program), format) == expected


def meaning(program):
    facts = {each.pattern for each in program if isinstance(each, Assertion)}
    return naive.closure(facts, [each for each in program if isinstance(each, Rule)])


def from_clingo(symbol):
    if symbol.type == clingo.SymbolType.Number:
        return symbol.number
    return (symbol.name, *map(from_clingo, symbol.arguments)) if symbol.arguments else symbol.name


def clingo_model(text):
    control = clingo.Control(["--warn=none"])
    control.add("base", [], text)
    control.ground([("base", [])])
    with control.solve(yield_=True) as models:
        return set(map(from_clingo, next(iter(models)).symbols(atoms=True)))


def random_arithmetic(random, depth=0):
    if depth > 2 or (depth and random.random() < 0.3):
        return random.choice(["X", "Y", "-X", "|Y|", "3", "-2"])
    operator, left = random.choice("+-*/\\"), random_arithmetic(random, depth + 1)
    if operator in "/\\":
        return f"({left}) {operator} {random.choice(['Y', '2', '-3', '(X * X + 1)'])}"
    return random.choice(["{} {} {}", "({} {} {})"]).format(
        left, operator, random_arithmetic(random, depth + 1)
    )


@pytest.mark.parametrize("seed", range(15))
def test_datalog_agrees_with_clingo(seed):
    random = Random(seed)
    first, second, third = (random_arithmetic(random) for _ in range(3))
    text = f"""{PRINTERS["datalog"](random_program(random, comparisons=True, nested=True))}
        n(-7). n(-2). n(3). n(8).
        q(X, Y, Z) :- n(X), n(Y), Z = {first}.
        r({second}) :- n(X), n(Y), not q(_, X, {third}).
        s(X) :- p0(X, _), not p1(_, X)."""
    expected = clingo_model(text)
    assert meaning(read(text, format="datalog")) == expected
    with kbstore.open() as kb:
        kb.tell(text, format="datalog")
        assert {
            fact for query in ("?p ?a", "?p ?a ?b", "?p ?a ?b ?c") for fact in kb.ask(query).facts()
        } == expected
