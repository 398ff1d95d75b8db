import pytest

import kbstore
from kbstore._backward import guard
from kbstore._query import work as _work

WINS = "rule game: wins ?p <- move ?p ?q, not wins ?q"
COUNTER = ("n 0", "rule up: n ?m <- n ?k, ?m = ?k + 1")


def column(kb, query, **options):
    return [next(iter(row.values())) for row in kb.ask(query, **options)]


@pytest.mark.parametrize(
    "recursion", ["?a reaches ?b, ?b to ?c", "?a to ?b, ?b reaches ?c", "?a reaches ?b, ?b reaches ?c"]
)
def test_cycles_end_and_no_answer_repeats(told, recursion):
    kb = told(f"?a reaches ?c <- {recursion}", "?a reaches ?b <- ?a to ?b", "x to y. y to z. z to x. w to x.")
    assert sorted(column(kb, "x reaches ?p")) == ["x", "y", "z"]
    assert sorted(column(kb, "?p reaches x")) == ["w", "x", "y", "z"]
    assert not kb.ask("x reaches w")
    assert kb.stats()["facts"] == 4


def test_rules_are_tried_in_the_order_told(told):
    assert column(told("d 3 <- true", "d 1, d 2 <- true"), "d ?n") == [3, 1, 2]


def test_stored_facts_are_answers_too_and_come_once(told):
    kb = told("p ?x <- q ?x", *[("p", n) for n in range(100)], *[("q", n) for n in range(50, 150)])
    assert sorted(column(kb, "p ?x")) == list(range(150))
    assert sorted(column(kb, "p ?x, ?x >= 0")) == list(range(150))


def test_the_search_goes_level_by_level(told):
    kb = told("t 0", "t (a ?x) <- t ?x", "t (b ?x) <- t ?x")
    assert column(kb, "t ?x", limit=3) == [0, ("a", 0), ("b", 0)]


def test_an_endless_branch_starves_neither_a_yes_nor_a_negation(told):
    kb = told(*COUNTER, "ok <- n -1", "ok <- n 20", "odd ?k <- even ?k", "even ?k <- odd ?k", "odd 1")
    assert kb.ask("ok")
    assert sorted(column(kb, "n ?k, not odd ?k", limit=30))[:3] == [0, 2, 3]


def test_a_branch_that_outgrows_the_limits_spoils_no_other(told):
    links = [("link", n, n + 1) for n in range(300)]
    kb = told("nat 0", "nat (s ?n) <- nat ?n", "at 300", "at ?a <- link ?a ?b, at ?b", *links)
    kb.tell("ok <- nat ?n, ?n = none. ok <- at 0")
    assert kb.ask("ok")


def test_a_huge_join_gives_its_first_answer_at_once(told):
    names = "abcdefghij"
    rule = f"row {' '.join('?' + n for n in names)} <- {', '.join('d ?' + n for n in names)}"
    kb = told(rule, *[("d", n) for n in range(100)])
    assert len(column(kb, "row " + " ".join("?" + n for n in names), limit=5)) == 5


def test_goals_that_would_deepen_for_ever_end_where_no_value_is_made(told):
    kb = told(
        "holds ?q <- holds (if ?p ?q), holds ?p",
        "holds ?a <- holds (and ?a ?b)",
        "holds ?b <- holds (and ?a ?b)",
        "holds (and a (if a (and b (and c (and d (and e (if b f)))))))",
    )
    assert kb.ask("holds f")
    assert not kb.ask("holds g")


def test_an_answer_may_leave_a_variable_open(told):
    kb = told("likes ?anyone pizza <- true", "fan ?x <- likes ?x pizza, person ?x", "person ann")
    assert column(kb, "likes ann ?food") == ["pizza"]
    assert [str(value) for value in column(kb, "likes ?who pizza")] == ["?who"]
    assert column(kb, "fan ?x") == ["ann"]


def test_unification_renames_apart_and_has_the_occurs_check(told):
    kb = told("same ?x ?x <- true", "two ?x ?y <- any ?x, any ?y", "any ?x <- true")
    assert not kb.ask("same ?x (f ?x)")
    assert list(kb.ask("same (f ?x b) (f a ?y)")) == [{"x": "a", "y": "b"}]
    assert kb.ask("two ?x ?y, same (?x ?y) (1 2)")


def test_lists_append_in_either_direction(told):
    kb = told("app nil ?l ?l <- true", "app (c ?h ?t) ?l (c ?h ?r) <- app ?t ?l ?r")
    assert column(kb, "app (c 1 nil) (c 2 nil) ?r") == [("c", 1, ("c", 2, "nil"))]
    assert kb.ask("app ?a ?b (c 1 (c 2 nil))").count() == 3


def test_negation_is_checked_goal_by_goal(told):
    kb = told(WINS, "move a b. move b c. move c d.")
    assert sorted(column(kb, "wins ?p")) == ["a", "c"]
    kb.tell("move m n. move n m. move k m. move k d. move x y. move y x. move x d.")
    assert kb.ask("wins a") and kb.ask("wins k") and kb.ask("wins x")
    assert not kb.ask("wins y")
    with pytest.raises(kbstore.RuleError, match=r"wins [mn]` depends on its own absence.*game"):
        bool(kb.ask("wins m"))


def test_aggregates_are_taken_goal_by_goal(told):
    kb = told("size ?p ?n <- part ?p, ?s = sum ?m { ?p has ?c, size ?c ?m }, ?n = ?s + 1")
    kb.tell("part a. part b. part c. part d. a has b. a has c. b has d.")
    assert column(kb, "size a ?n") == [4]
    kb.tell("d has b")
    assert column(kb, "size c ?n") == [1]
    with pytest.raises(kbstore.RuleError, match="an aggregate over itself"):
        column(kb, "size a ?n")


def test_an_accidental_overlap_is_no_error(told):
    kb = told("top ?m <- ?m = max ?x { ?x big }", "twice ?x ?y <- ?y = ?x * 2", "3 big. 4 big. a plus 2.")
    assert column(kb, "top ?m") == [4]
    assert column(kb, "?who plus 2") == ["a"]
    kb.tell("big big")
    with pytest.raises(kbstore.RuleError, match="top big"):
        column(kb, "top ?m")


def test_an_accidental_overlap_with_a_forward_rule_is_an_error_once_it_comes_true(told):
    kb = told("rule lazy: top ?d ?m <- pair ?d ?m", "rule eager: ?e in ?d -> placed ?e", "pair a 1")
    assert kb.ask("top ?d ?m").count() == 1
    kb.tell("pair in 3")
    with pytest.raises(kbstore.RuleError, match="lazy.*top in 3.*eager"):
        kb.ask("top ?d ?m").count()


def test_arithmetic_runs_after_its_guards_and_feeds_later_goals(told):
    kb = told(
        "fib 0 0. fib 1 1. number 2.",
        "fib ?n ?f <- ?n > 1, ?a = ?n - 1, ?b = ?n - 2, fib ?a ?x, fib ?b ?y, ?f = ?x + ?y",
        "next ?x ?y <- ?y = ?x + 1, number ?x",
        "large ?x <- above ?x 1, number ?x",
        "above ?x ?limit <- ?x > ?limit",
    )
    assert column(kb, "fib 90 ?f") == [2880067194370816120]
    assert not kb.ask("next word ?y")
    assert column(kb, "large ?x") == [2]


@pytest.mark.parametrize(
    ("query", "message"), [("inverse 0 ?y", "flip.*1 / 0"), ("inverse ?x ?y", r"flip: \?x has no value")]
)
def test_errors_name_the_rule(told, query, message):
    with pytest.raises(kbstore.RuleError, match=message):
        list(told("rule flip: inverse ?x ?y <- ?y = 1 / ?x").ask(query))


@pytest.mark.parametrize("recursion", ["up ?a ?b, edge ?b ?c", "edge ?a ?b, up ?b ?c"])
@pytest.mark.parametrize("query", ["up 500 ?z", "up ?x 500"])
def test_a_goal_costs_what_it_matches(told, recursion, query):
    edges = [("edge", n, n + 1) for n in range(1000) if n % 7]
    kb = told("up ?a ?b <- edge ?a ?b", f"up ?a ?c <- {recursion}", *edges)
    assert 0 < kb.ask(query, max_steps=30).count() < 7


def test_max_steps_is_a_count(told):
    kb = told(*COUNTER)
    assert kb.ask("n 50", max_steps=60)
    with pytest.raises(kbstore.LimitError, match="40 steps.*up"):
        bool(kb.ask("n 50", max_steps=40))


@pytest.mark.parametrize(
    ("rule", "query"),
    [
        ("n ?m <- n ?k, ?m = ?k + 1", "n ?k"),
        ("n ?k <- ?m = ?k - 1, n ?m", "n -1"),
        ("n (a ?k), n (b ?k) <- n ?k", "n ?k"),
        ("n ?m <- n ?k, ?m = concat(?k, ?k)", "n ?k"),
    ],
)
def test_rules_without_end_are_stopped_by_default(told, monkeypatch, rule, query):
    monkeypatch.setattr(guard, "MOST_BYTES", 300_000)
    with pytest.raises(kbstore.LimitError, match="wild"):
        told("n 0", f"rule wild: {rule}").ask(query).count()


def test_rules_that_make_no_values_are_never_cut_short(told, monkeypatch):
    monkeypatch.setattr(guard, "MOST_BYTES", 0)
    monkeypatch.setattr(_work, "DEFAULT_BOUND", 0)
    kb = told("at 0", "at ?b <- at ?a, edge ?a ?b, ?b > ?a", *[("edge", n, n + 1) for n in range(200)])
    assert kb.ask("at ?n").count() == 201
