"""Each limit is met exactly, and refused just beyond and without reading on, in every format."""

from itertools import chain, repeat

import pytest
from syntax_samples import CALLS, read

from kbstore._errors import LimitError
from kbstore._syntax import NATIVE, load_grammar, read_sentences

calls = load_grammar(CALLS)


def spaced(size):
    return " ".join(["a"] * size)


def listed(size, item="a"):
    return ", ".join([item] * size)


def nested(depth):
    return "p(" + "f(" * depth + "a" + ")" * (depth + 1)


CASES = {
    "kb word": (2**20, lambda n: "p " + "x" * n),
    "kb quoted word": (2**19, lambda n: 'p "' + "é" * n + '"'),
    "kb words": (1000, spaced),
    "kb words in groups": (1000, lambda n: f"p ({spaced(n - 1)})"),
    "kb nesting": (100, nested),
    "kb conditions": (256, lambda n: f"{listed(n)} -> b"),
    "kb conditions in braces": (256, lambda n: f"?n = count {{ {listed(n - 1)} }} -> b"),
    "kb digits": (4000, lambda n: "p " + "9" * n),
    "kb chain": (100, lambda n: "?x = 1" + " + 1" * n + " -> b"),
    "kb calls": (100, lambda n: "?x = " + "abs(" * n + "1" + ")" * n + " -> b"),
    "holmes word": (2**20, lambda n: f"rule 1 if a then {'x' * n}."),
    "holmes words": (1000, lambda n: f"rule 1 if not {spaced(n)} then b."),
    "holmes conditions": (256, lambda n: f"rule 1 if {listed(n)} then b."),
    "holmes digits": (4000, lambda n: f"rule 1 if a then {'9' * n}."),
    "datalog word": (2**20, lambda n: f'p("{"x" * n}").'),
    "datalog words": (1000, lambda n: f"p({listed(n - 1)})."),
    "datalog nesting": (100, nested),
    "datalog conditions": (256, lambda n: f"b :- {listed(n)}."),
    "datalog digits": (4000, lambda n: f"p({'9' * n})."),
    "datalog chain": (100, lambda n: "b :- X = 1" + " + 1" * n + "."),
    "sexp word": (2**20, lambda n: f"(p {'x' * n})"),
    "sexp words": (1000, lambda n: f"({spaced(n)})"),
    "sexp nesting": (100, lambda n: "(p " * (n + 1) + ")" * (n + 1)),
    "sexp conditions": (256, lambda n: f"(IF {'(a) ' * n} THEN (b))"),
    "sexp digits": (4000, lambda n: f"(p {'9' * n})"),
    "peg word": (2**20, lambda n: f"p({'x' * n})"),
    "peg words": (1000, lambda n: f"p({listed(n - 1)})"),
    "peg nesting": (100, nested),
    "peg conditions": (256, lambda n: f"{listed(n, 'p(a)')} -> q(b)"),
    "peg digits": (4000, lambda n: f"p({'9' * n})"),
}


@pytest.mark.parametrize("case", CASES)
def test_limit(case):
    limit, make = CASES[case]
    format = case.split()[0]
    syntax, format = (calls, "kb") if format == "peg" else (NATIVE, format)
    end = "." if case == "datalog nesting" else ""
    (sentence,) = read(make(limit) + end, syntax, format)
    assert read(syntax.sentence_text(sentence), syntax) == [sentence]
    for size in (limit + 1, limit * 3 if limit > 200 else 20_000):
        with pytest.raises(LimitError) as caught:
            read(make(size) + end, syntax, format)
        assert caught.value.place.line == 1


@pytest.mark.parametrize(
    ("format", "first", "again"),
    [
        ("kb", "p (", "a"),
        ("kb", "p (", "()"),
        ("kb", "p", ", p ?x"),
        ("kb", "p <- a", ", a"),
        ("kb", "p -> a", ", a"),
        ("kb", "?n = count {", "a,"),
        ("kb", "p (", "("),
        ("holmes", "rule 1 if", "a"),
        ("holmes", "rule 1 if", "a,"),
        ("holmes", "rule 1 if a then", "a,"),
        ("datalog", "p(", "a,"),
        ("datalog", "p(", "("),
        ("datalog", "p(", "-"),
        ("datalog", "p :-", "a,"),
        ("datalog", "p :-", "true,"),
        ("datalog", "p :- X =", "1 +"),
        ("sexp", "(p", "a"),
        ("sexp", "(p", "("),
        ("sexp", "(IF", "(a)"),
    ],
)
def test_an_endless_sentence_is_refused(format, first, again):
    with pytest.raises(LimitError):
        list(read_sentences(chain([first], repeat(again, 10**6)), "in", NATIVE, format=format, notice=print))
