"""Mutated input to every parser. Only a kbstore error may come out. KB_FUZZ_ROUNDS makes the run longer."""

import os
import re
from contextlib import suppress
from random import Random

import pytest
from random_sentences import AWKWARD, renumbered
from syntax_samples import CALLS, GREEDY, SETS, SUMS, read

from kbstore._errors import Error
from kbstore._language.sentences import Assertion, Rule
from kbstore._syntax import NATIVE, load_grammar

ROUNDS = int(os.environ.get("KB_FUZZ_ROUNDS", "450"))
NOISE = [*AWKWARD[:-1], "\ud800", " ", "(", ")", "'", "|", ":-", "%*", "*%", "\\+", 'fact("', "\\ud800"]

TARGETS = {
    "kb": [
        'a f(b, "c\\n") (1.5 ()) @ 0.5, d.\n#kb: index [4, false]',
        "rule r: a ?x, not b ? -> ?y = -?x * (2 + max(1, ?x)) => delete a ?x, c ?y @ 0.1",
        "t ?n <- ask d ?d,\n ?n = sum ?p { ?e in ?d, not ?p > 1, true }",
    ],
    "holmes": ["a b, c.\nrule 1 if true, not ?x a, ask b ? then delete c, d ?x.\nrule 1 if d 1 then e"],
    "datalog": [
        "p(a, -1, \"s\", 'q', (1, f(2))). % c\n/* d */ n(7 / 2).",
        "p(X + 1) :- q(X, _), not r(X), \\+ (s), Y is |X| \\ 2, X != max(Y, 2.5).",
        "p(X) :- q(Y), X is sqrt(Y) ** 2 xor (Y >> 1).",
    ],
    "souffle": [
        ".type L = [h: number, t: L] .decl a, b(x: L) .decl c(x: number, y: float, s: symbol) inline"
        ' a([1, nil]). b(r), a(t) :- a(r), r = [-x ^ 2, t], c(x, _, "s"); !(a(r), r != nil), b(t), r = t.',
        ".decl e(a: symbol, b: symbol) eqrel .decl a(x: number, s: symbol) .decl i(x: "
        "unsigned) inline i(x) :- x < 0x1f bshl 1u."
        " a(n, s) :- n = max y : { a(y, s), y < sum z : { a(z, _), a(_, s) } }, !i(as(n, unsigned))."
        ' a(strlen(s), cat(s, to_string(1.5 / 2))) :- a(range(0, 3), s), match("a.*", s).',
    ],
    "sexp": ['(A (B 1) "c") ; d\nK1: (IF (AND (A ?X) (NOT (B ?X))) (> (+ ?X 1) (ABS ?X)) THEN (C ?X))'],
    SETS: ["a ∈ b, c⊆1 @ 0.5.\nrule r: X₁ ∈ ?s, not ? ⊆ ?s, X1 != a, ?n = count { ? ∈ ?s } => delete ?n ∈ b"],
    SUMS + '__var__ = ~"<[A-Z]>"': ["<A> equals ?b, <A> != <B>, [<B>+c] equals X1 -> <B> equals <A>"],
    SUMS: ["[?a+[b+c]] equals ?c, ?c != [p+q] -> ?c equals ?a"],
    CALLS: ['p(a, f(1.5, ?x)) <- ask q(?x), ?x = g(a), true. fact("q(b)")'],
    GREEDY: ["a says b, c. d says e # f\n?a says ?b, not ?b says x -> ?a says y @ 0.5"],
}


def mutations(samples, rounds):
    random = Random(0)
    for _ in range(rounds):
        parts = re.findall(r"\w+|\W", random.choice(samples))
        for _ in range(random.randint(1, 3)):
            at, other = random.randrange(len(parts) + 1), random.randrange(len(parts) + 1)
            pieces = random.choice([[], [random.choice(NOISE)], parts[other : other + random.randint(1, 6)]])
            parts[at : at + random.choice([0, 1, 1, 2, 8])] = pieces
        yield "".join(parts)


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target if target.isalpha() else "peg")
def test_sentences(target):
    syntax, format = (NATIVE, target) if target.isalpha() else (load_grammar(target), "kb")
    accepted = 0
    for text in mutations(TARGETS[target], ROUNDS if target.isalpha() else ROUNDS // 3):
        with suppress(Error):
            list(map(syntax.condition_text, syntax.query(text)))
        try:
            sentences = read(text, syntax, format)
        except Error as error:
            assert error.place is not None, text
            assert "\x1b" not in str(error), text
            continue
        accepted += 1
        for sentence in sentences:
            printed = syntax.sentence_text(sentence)
            if isinstance(sentence, Assertion | Rule):
                again, *more = read(printed, syntax, "kb")
                assert not more, text
                assert syntax.sentence_text(again) == printed, text
                assert "?v" in printed or "_" in printed or renumbered(again) == renumbered(sentence), text
    assert accepted > ROUNDS // 100


def test_grammars():
    accepted = 0
    for text in mutations([SETS, SUMS, CALLS, GREEDY], ROUNDS // 10):
        with suppress(Error):
            syntax = load_grammar(text + "\n")
            accepted += 1
            for line in ("a ∈ b", "[a+b] equals c", "p(a, f(b))", "a says b"):
                with suppress(Error):
                    list(map(syntax.sentence_text, read(line, syntax)))
    assert accepted
