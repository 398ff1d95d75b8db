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


@pytest.mark.parametrize(
    ("body", "conditions"),
    [
        ("(X < 5)", "?X < 5"),
        ("((X < 5)), (X + 1) * 2 > (X)", "?X < 5, (?X + 1) * 2 > ?X"),
        ("(m(X), (X < 5, not o(X)))", "m ?X, ?X < 5, not o ?X"),
        ("not ((X < 5)), not (X + 1) < 5", "?X >= 5, ?X + 1 >= 5"),
        ("(X, a) = (1, a)", "(?X a) = (1 a)"),
    ],
)
def test_conditions_in_parentheses(body, conditions):
    assert reprinted(f"p(X) :- n(X), {body}.", format="datalog") == [f"n ?X, {conditions} -> p ?X"]


MANY = "".join(f"edge(a, n{at}).\n" for at in range(2000))


@pytest.mark.parametrize(
    ("name", "text", "notice"),
    [
        ("p.lp", "e(a, b).\np(X) :- e(X, _, _).", "p.lp:2:1: e/2 and e/3 are different"),
        ("p.pl", "e(a, b). p(X) :- e(X, _). p(X) :- p(X, a).", "p/1 and p/2"),
        ("p.lp", f"{MANY}edge(a).\n{MANY}", "edge/1 and edge/2"),
        ("p.lp", "p(X) :- n(X), between(1, 5, X).", "between/3 is not built in"),
        ("p.pl", "p(X) :- n(X), not member(X, a).", "member/2 is not built in"),
        ("p.pl", "p(X) :- n(X), between(1, 5, X).", None),
        ("p.pl", "e(a). p(X) :- p(X, 0). p(X, 0) :- e(X).", None),
        ("p.lp", "e(a). e(a, b). p(X) :- e(X), e(X, _), elsewhere(X).", None),
        ("p.lp", f"p(X) :- succ(X, _).\n{MANY}succ(1, 2).\n{MANY}", None),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_files_own_mistakes_are_noticed(kb, tmp_path, name, text, notice):
    (tmp_path / name).write_text(text)
    notices = kb.load(tmp_path / name).notices
    assert [notice in each for each in notices] == [True] * bool(notice)


def test_the_store_may_define_what_is_built_in_elsewhere(kb):
    rule = "staff(X) :- member(X, ops)."
    assert "member/2" in kb.tell(rule, format="datalog").notices[0]
    assert not kb.tell_many([rule, "member(ann, ops)."], format="datalog").notices
