"""One rule decides when a failed calculation is an error, in every order and in both engines."""

from itertools import permutations

import pytest

import kbstore

FAILS = "fails"
# Facts, conditions, and the values of ?n that they give.
CASES = {
    "guarded by a test": ("n 0. n 2", ["n ?n", "?s = 6 / ?n", "abs(?n) > 0"], {2}),
    "guarded by an absence": ("n 0. n 2. bad 0", ["n ?n", "?s = 6 / ?n", "not bad ?n"], {2}),
    "guarded by a total": ("n 0. n 2. w 2 a", ["n ?n", "6 / ?n > 0", "?u = count { w ?n ? }", "?u > 0"], {2}),
    "a test of the lost value": ("n 0. n 2", ["n ?n", "?s = 6 / ?n", "?s > 100"], FAILS),
    "two failures": ("n 0", ["n ?n", "1 / ?n > 0", "2 / ?n > 0"], FAILS),
    "a pattern with the lost value": ("n 0. p 3", ["n ?n", "?s = 6 / ?n", "p ?s"], FAILS),
    "no fact for that pattern": ("n 0. n 2", ["n ?n", "?s = 6 / ?n", "p ?s"], set()),
    "that pattern ruled out": ("n 0. n 2. p 3 2", ["n ?n", "?s = 6 / ?n", "p ?s ?n"], {2}),
    "an absence of the lost value": ("n 0. p 3", ["n ?n", "?s = 6 / ?n", "not p ?s"], FAILS),
    "a sum of text": ("n a. v a foo", ["n ?n", "?t = sum ?v { v ?n ?v }"], FAILS),
    "a sum guarded by a total": (
        "n a. n b. v a foo. w b",
        ["n ?n", "?t = sum ?v { v ?n ?v }", "?u = count { w ?n }", "?u > 0"],
        {"b"},
    ),
    "a failure in braces": ("n a. v a 0", ["n ?n", "?t = count { v ?n ?v, 1 / ?v > 0 }"], FAILS),
    "guarded in the braces": ("n a. v a 0", ["n ?n", "?t = count { 1 / ?v > 0, v ?n ?v, ?v != 0 }"], {"a"}),
    "braces guarded outside": (
        "n a. v a 0",
        ["n ?n", "?t = count { v ?n ?v, 1 / ?v > 0 }", "?n != a"],
        set(),
    ),
}


def outcome(kb, *sentences, query="r ?n", **options):
    with kb.what_if() as trial:
        try:
            for sentence in sentences:
                trial.tell(sentence)
            return {row["n"] for row in trial.ask(query, **options)}
        except kbstore.RuleError as error:
            assert "cannot" in error.cause
            return FAILS


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_conditions_and_the_engine_do_not_matter(kb, case):
    facts, conditions, expected = CASES[case]
    kb.tell("doubtful @ 0.5")
    for order in map(", ".join, permutations(conditions)):
        assert outcome(kb, facts, f"{order} -> r ?n") == expected
        assert outcome(kb, f"{order} -> r ?n", facts) == expected
        assert outcome(kb, f"{order} => r ?n", facts) == expected
        for certainty in False, True:
            assert outcome(kb, facts, f"r ?n <- {order}", certainty=certainty) == expected
            assert outcome(kb, facts, query=order, certainty=certainty) == expected


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][2] == FAILS])
def test_whichever_fact_completes_a_failing_match_is_refused(kb, case):
    facts, conditions, _ = CASES[case]
    for order in map(", ".join, permutations(conditions)):
        for told in permutations(facts.split(". ")):
            assert outcome(kb, f"{order} -> r ?n", *told) == FAILS


def test_a_failed_match_that_waited_is_forgotten_with_its_fact(kb, values):
    kb.tell("n ?n, ?s = 6 / ?n, p ?s -> r ?n. n 0. n 2")
    kb.retract("n 0")
    kb.tell("p 3")
    assert values("r ?n") == {2}
    kb.retract("p 3")
    kb.tell("n 0")
    kb.retract(source="told")
    assert kb.stats()["trie_nodes"] == 0


PASSING = {
    "a guard from a lone variable": (
        "x ?v, not safe ?v, 1 / ?v > 0 -> r ?v. says ?c -> ?c",
        "x 0. x 1. says (safe 0)",
    ),
    "a fact that an action deletes": ("x ?v, 1 / ?v > 0 -> r ?v. x 0 => delete x 0", "x 0. x 1"),
    "an action's own conditions": ("x 0 => delete x 0. x ?v, 1 / ?v > 0 => r ?v", "x 0. x 1"),
    "a member that an action deletes": (
        "?t = sum ?v { x ?v } -> r ?t. x foo => delete x foo",
        "x foo. x 1",
    ),
    "a total on its way": ("?c = count { x ? }, 1 / ?c > 0 -> r ?c. says ?c -> ?c", "says (x 5)"),
    "an empty conclusion": ("says ?c, not hush ?c -> ?c. go => hush (), r 1", "says (). go"),
    "an overlap": (
        "seed ?d ?m, not veto, not ?d in ?m -> top ?d ?m. says ?c -> ?c",
        "seed in 3. says (veto). r 1",
    ),
}


@pytest.mark.parametrize("case", PASSING)
def test_a_state_that_is_only_passed_through_raises_nothing(kb, values, case):
    kb.tell_many(PASSING[case])
    assert values("r ?n") == {1}
    kb.check()


def test_an_action_sees_the_total_that_an_earlier_one_has_repaired(kb):
    kb.tell("?t = sum ?v { x ?v } -> total ?t. x foo => delete x foo. go, not total ? => alarm")
    kb.tell("x foo. x 1. go")
    assert kb.ask("total 1") and not kb.ask("alarm")


def test_a_total_that_has_failed_follows_its_members(kb, values):
    kb.tell("g ?g, ?t = count { v ?g ?v, 1 / ?v > 0 }, ?u = count { w ?g }, ?u > 0 -> r ?t. g a. v a 1")
    kb.tell("v a 0")
    kb.check()
    with pytest.raises(kbstore.RuleError, match="1 / 0"):
        kb.tell("w a")
    kb.retract("v a 0")
    kb.tell("w a")
    assert values("r ?t") == {1}
    kb.check()


@pytest.mark.parametrize("count", [3, 5000])
@pytest.mark.parametrize("certainty", [False, True])
def test_a_yes_or_a_limit_that_is_reached_raises_nothing(kb, count, certainty):
    kb.tell_many(["r ?n <- n ?n, 6 / ?n > 0", "n 1 @ 0.5", *(("n", n) for n in range(count) if n != 1)])
    for query in "n ?n, 6 / ?n > 0", "r ?n":
        assert kb.ask(query, limit=count - 1, certainty=certainty).count() == count - 1
        with pytest.raises(kbstore.RuleError, match="6 / 0"):
            kb.ask(query, limit=count, certainty=certainty).count()


@pytest.mark.parametrize("recursion", ["", "q ?n ?s <- q ?m ?s, to ?m ?n", "q ?n ?s <- to ?m ?n, q ?m ?s"])
@pytest.mark.parametrize("caller", ["q ?n ?s", "n ?n, not q ?n 7", "n ?n, ?c = count { q ?n ? }"])
def test_a_caller_can_rule_out_the_failure_of_a_backward_rule(kb, caller, recursion):
    kb.tell("n 0. n 2. w 2 a. to 0 5. to 5 0. q ?n ?s <- n ?n, ?s = 6 / ?n")
    guard = ["?u = count { w ?n ? }", "?u > 0"]
    for order in map(", ".join, permutations([caller, *guard])):
        assert outcome(kb, recursion, f"r ?n <- {order}") == {2}
        assert outcome(kb, recursion, f"r ?n <- {order}", "w 0 a") == FAILS
        if recursion and caller == "q ?n ?s":
            assert outcome(kb, recursion, f"r ?n <- {order}", "w 5 a") == FAILS


@pytest.mark.parametrize("only", ["told", "derived"])
def test_certainty_does_not_change_which_answers_are_told(kb, only):
    kb.tell("p a 1 @ 0.5. q b. q a. q ?x -> p ?x 2. s b <- true")
    for query in "p ?x ?", "q ?x, not s ?x":
        plain, rated = (kb.ask(query, certainty=each, **{only: True}) for each in (False, True))
        assert {row["x"] for row in plain} == {row["x"] for row in rated}


def test_a_join_on_two_calculated_values_rules_out_a_failure(told):
    kb = told("p 1. p 2. p 3. s 0. s 2.")
    query = "p ?a, ?k = ?a * 3 % 4, s ?b, ?k = ?b * 1, 4 // ?b > 0"
    assert [row["b"] for row in kb.ask(query)] == [2]
    kb.tell("p 4")
    with pytest.raises(kbstore.RuleError, match="division by zero"):
        list(kb.ask(query))
