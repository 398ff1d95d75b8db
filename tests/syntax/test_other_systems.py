"""Prolog's built-ins, --backward, holmes's questions, a PEG's own variables, and rules written as objects."""

import zipfile
from dataclasses import dataclass

import pytest

import kbstore
from kbstore.grammars import All, Dataclasses, Documents, Not, Rule, Var


@pytest.fixture
def consulted(kb, tmp_path):
    def load(text):
        (tmp_path / "a.pl").write_text("n(-2.5). n(4). n(a).\n" + text)
        kb.load(tmp_path / "a.pl")
        return {row["x"] for row in kb.ask("r ?x")}

    return load


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("X is sqrt(16) + 2 ** 3 + 2 ^ 2 + log(2, 8)", {19}),
        ("n(A), number(A), X is truncate(A) + sign(A) * 10", {-12, 14}),
        ("n(A), number(A), X is floor(A) + ceiling(A) + round(A)", {-8, 12}),
        (r"X is (6 /\ 3) + (1 << 4) + (5 xor 1) + floor(pi)", {25}),
        ("between(1, 3, X), \\+ between(2, 2, X)", {1, 3}),
        ("n(A), integer(A), succ(X, A)", {3}),
        ("plus(2, X, 9)", {7}),
        ("n(A), atom(A), upcase_atom(A, B), atom_concat(B, bc, C), atom_length(C, X)", {3}),
        ("n(X), fail", set()),
        ("X = sqrt(4)", {("sqrt", 4)}),
    ],
)
def test_prolog_functions_and_built_ins(consulted, body, wanted):
    assert consulted(f"r(X) :- {body}.") == wanted


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("X is sin(1)", "sin/1"),
        ("n(X), X > frob(1, 2)", "frob/2"),
        ("atom_chars(a, X)", "atom_chars/2"),
        ("n(A), X is -A ** 2", "power"),
    ],
)
def test_what_we_lack_of_prolog_is_refused(consulted, body, words):
    with pytest.raises(kbstore.InputError, match=f"a.pl:2.*{words}"):
        consulted(f"r(X) :- {body}.")


def test_a_prolog_file_may_define_a_built_in_itself(consulted):
    filler = "".join(f"f({n}).\n" for n in range(2000))
    assert consulted(f"r(X) :- succ(4, X).\n{filler}succ(4, five).\n{filler}") == {"five"}


def test_a_zipped_prolog_file_is_prolog(kb, tmp_path):
    with zipfile.ZipFile(tmp_path / "rules.zip", "w") as archive:
        archive.writestr("rules.pl", "n(1). r(X) :- n(A), X = A / 2.")
    kb.load(tmp_path / "rules.zip")
    assert kb.holds("r 0.5")


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("datalog", "likes(X, pizza). happy(X) :- likes(X, pizza)."),
        ("sexp", "(likes ?x pizza) r1: (if (likes ?x pizza) then (happy ?x))"),
        ("holmes", "likes ?x pizza. rule 1 if likes ?x pizza then happy ?x."),
        ("souffle", '.decl happy, fed(x: symbol) fed("jo"). happy(x) :- fed(x).'),
    ],
)
def test_backward(kb, format, text):
    assert not kb.tell(text, format=format, backward=True).derived
    assert kb.holds("happy jo") and all("<-" in rule for rule in kb.rules())


def test_backward_says_that_it_leaves_our_own_rules_alone(kb):
    assert "--backward" in kb.tell("a -> b", backward=True).notices[0]


def test_a_label_needs_a_sentence(kb):
    with pytest.raises(kbstore.InputError, match="no sentence follows this label"):
        kb.tell("(a b) K1:", format="sexp")


ROOMS = ["rule 1 if lit then room busy.", "rule 2 if not lit then room free."]


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("rules", [ROOMS, ROOMS[::-1]])
@pytest.mark.parametrize(("line", "state"), [("y @ 0.8", "busy"), ("n@0.8", "free")])
def test_one_question_settles_a_fact_and_its_denial(kb, rules, backward, line, state):
    kb.tell(" ".join(rules), format="holmes", negation="assertion", backward=backward)
    asked = []
    outcome = kb.consult("room ?state", reply=lambda question: asked.append(question.text) or line, keep=True)
    assert (asked, outcome.answers, outcome.certainties) == (["lit"], ({"state": state},), (0.8,))
    assert list(kb.ask("room ?state", certainty=True)) == [{"state": state, "certainty": 0.8}]
    assert kb.consult("room ?state", reply=pytest.fail).answers == ({"state": state},)


def test_a_no_tells_nothing_where_no_rule_reads_it(kb):
    kb.tell("ask lit -> busy. ?a ?b -> pair ?a and ?b")
    assert kb.consult(reply=lambda _: "n").told == ()


def test_values_may_have_a_certainty(kb):
    kb.tell("owns ?pet -> has ?pet")
    outcome = kb.consult("has ?pet", reply=lambda _: "cat, jo@0.5 @ .5")
    assert (outcome.told, outcome.certainties) == ((("owns", "cat"), ("owns", "jo@0.5")), (0.5, 0.5))
    with pytest.raises(kbstore.InputError, match="from 0 to 1"):
        kb.consult("has ?pet", reply=lambda _: "cat @ 2")


def test_a_pegs_own_variables_are_read_beside_ours():
    grammar = 'fact = n " feeds " n\nn = __var__ / v_n\nv_n = ~"[^ ,.]+"\n__var__ = "<" ~"[A-Z_]" ">"\n'
    with kbstore.open(grammar=grammar) as kb:
        kb.tell('a feeds b\nb feeds a\nfact("<A> feeds 4217e30")')
        kb.tell("<A> feeds ?b, ?b feeds <C>, <A> != <C> -> <A> feeds <C>")
        assert kb.stats()["facts"] == 3
        assert {row["X"] for row in kb.ask("<X> feeds <_>")} == {"a", "b", "<A>"}
        with kbstore.open() as copy:
            copy.tell(kb.export())
            assert copy.export() == kb.export()


@dataclass(frozen=True)
class Age:
    who: object
    years: object


@dataclass(frozen=True)
class Adult:
    who: object


def test_rules_and_queries_as_objects():
    who, years = Var("who"), Var("years")
    with kbstore.open(grammar=Dataclasses(Age, Adult)) as kb:
        rule = Rule([Age(who, years), "?years >= 18", Not(("banned", who, Var()))], Adult(who), name="adult")
        kb.tell_many([rule, Age("ann", 41), Age("bob", 9), Age("cy", 30), ("banned", "cy", 2020)])
        assert list(kb.ask(Adult(who)).facts()) == [Adult("ann")]
        anyone = Var()
        assert list(kb.ask(All(Age(who, years), Age(anyone, anyone), Not(Adult(who))), {"years": 9})) == [
            {"who": "bob"}
        ]
        assert kb.retract(("banned", Var(), Var())).derived == 1
        assert kb.retract(rule).underived == 2
        for bad in Adult(who), ("a", (who,)), Not(Adult("ann")), Rule(Adult("ann"), Not(Adult("bob"))):
            with pytest.raises(kbstore.InputError):
                kb.tell(bad)
        with pytest.raises(kbstore.InputError):
            kb.ask("Age ?who ?", {"who": Adult(years)})


def test_documents_with_variables():
    with kbstore.open(grammar=Documents()) as kb:
        kb.tell(Rule({"name": Var("n"), "tags": ["vip", Var()]}, {"greet": Var("n")}, backward=True))
        kb.tell_many([{"name": "ann", "tags": ["vip", True]}, {"name": "bob", "tags": []}])
        assert list(kb.ask({"greet": Var("who")})) == [{"who": "ann"}]
