import pytest
from syntax_samples import read, reprinted

from kbstore._errors import InputError


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        (
            "p. q(a, -1, 2.5, \"D \\\"d\", 'it''s', f(b), (1, 2)).",
            ["p", 'q a -1 2.5 "D \\"d" it\'s (f b) (1 2)'],
        ),
        ("% a\n%* b.\nc. *% d. /* e. */\n// f.\ng(1+2).", ["d", "g 3"]),
        (
            "p(X) :-\n q(X, _), not r(X), \\+ (s(X)), not(t), true.",
            ["q ?X ?, not r ?X, not s ?X, not t -> p ?X"],
        ),
        ("p :- q(X), X \\= a, X =< 3, not X == 2.", ["q ?X, ?X != a, ?X <= 3, ?X != 2 -> p"]),
        ("p(Y) :- q(X), Y is max(X, 1) / 2 mod 3.", ["q ?X, ?Y = max(?X, 1) / 2 % 3 -> p ?Y"]),
        ("p(f(X+1)) :- q(X).", ["q ?X, ?v1 = ?X + 1 -> p (f ?v1)"]),
        ("p(-7/2, -7\\2, 7/ -2, 7\\ -2, |-3|).", ["p -3 -1 -3 1 3"]),
    ],
)
def test_sentences(text, sentences):
    assert reprinted(text, format="datalog") == sentences


def test_division_is_exact_in_a_prolog_file():
    assert reprinted("p(7/2, -7//2).", format="datalog", origin="a.pl") == ["p 3.5 -3"]


def test_bulk_reading_gives_the_same_facts():
    text = 'e(a, 1).\ne(b,20).\ne("C", 0).\n%*\ne(no, no).\n*%\np :-\ne(a, 1).\ne(d, e).'
    bulk = read(text, format="datalog", bulk=True)
    facts = [fact for each in bulk for fact in getattr(each, "facts", [getattr(each, "pattern", None)])]
    assert facts == [getattr(each, "pattern", None) for each in read(text, format="datalog")]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("{ a; b }.", "choice rule"),
        ("1 { a } 2.", "choice rule"),
        ("a :- b, !.", "cut"),
        ("#show a/1.", "directive `#show`"),
        (":- dynamic a/1.", "directive"),
        (".decl a(x: number)", "directive"),
        ("a ; b.", "disjunction"),
        ("a | b.", "disjunction"),
        ("a :- (b ; c).", "disjunction"),
        ("n(1..3).", "interval"),
        ("a([1, 2]).", "list"),
        ("a(N) :- N = #count { X : p(X) }.", "aggregate"),
        ("-a(1).", "classical negation"),
        ("a :- not not b.", "double negation"),
        ("a(L) :- findall(X, p(X), L).", "findall/3"),
        ("?- a.", "query"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(text, name):
    with pytest.raises(InputError, match=f"in:2:.*{name}.* is not supported"):
        read("ok.\n" + text, format="datalog")


@pytest.mark.parametrize("text", ["a", "a(b", "a :- .", "X.", 'a("b).', "a b.", "/* a.", 'a("\\q").'])
def test_errors(text):
    with pytest.raises(InputError, match="in:1:"):
        read(text, format="datalog")
