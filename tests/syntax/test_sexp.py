import pytest
from syntax_samples import reprinted

from kbstore._errors import InputError


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        (
            '(A B\n (C 1.0) "x y") ; note\n(D a,b , @ 1 #e. f(g))',
            ['A B (C 1) "x y"', 'D "a,b" "," "@" 1 "#e." f (g)'],
        ),
        ("(IF (A ?X) (NOT (B ?X)) THEN (C ?X) (D))", ["A ?X, not B ?X -> C ?X, D"]),
        ("(if (and (a) (b)) then (c)) (if then (d))", ["a, b -> c", "true -> d"]),
        ("(IF IT RAINS THEN STAY)", ["IF IT RAINS THEN STAY"]),
        ("(IF (N ?A) (> ?A 1) (?A < 9) THEN (OK))", ["N ?A, ?A > 1, ?A < 9 -> OK"]),
        ("(IF (= ?B (* (+ 1 2 3) (ABS (- 4)))) THEN (N ?B))", ["?B = (1 + 2 + 3) * abs(- 4) -> N ?B"]),
    ],
)
def test_sentences(text, sentences):
    assert reprinted(text, format="sexp") == sentences


@pytest.mark.parametrize(
    "text",
    [
        "A",
        "(A",
        "(A))",
        "()",
        '(A "B)',
        "(IF (A))",
        "(IF (A) THEN)",
        "(IF (A) THEN B)",
    ],
)
def test_errors(text):
    with pytest.raises(InputError, match="in:1:"):
        reprinted(text, format="sexp")


def test_or_and_not_take_several_conditions(kb, values):
    kb.tell("(IF (OR (A ?X) (AND (B ?X) (NOT (AND (C ?X) (D ?X))))) THEN (E ?X))", format="sexp")
    kb.tell("A 1. B 2. B 3. C 2. C 3. D 3.")
    assert values("E ?x") == {1, 2}
