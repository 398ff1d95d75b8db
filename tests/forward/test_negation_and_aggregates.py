"""Strata, accidental overlaps, calculations and totals."""

import random
from itertools import permutations

import pytest

import kbstore
from kbstore._query.aggregates import Grouping


def test_a_cycle_through_negation_names_every_rule_on_it(kb):
    kb.tell("rule one: a ?x, not d ?x -> b ?x. rule two: b ?x -> c ?x. rule aside: b ?x -> e ?x")
    with pytest.raises(kbstore.RuleError) as refusal:
        kb.tell("rule three: c ?x -> d ?x")
    assert all(name in refusal.value.cause for name in ("one", "two", "three"))
    assert "aside" not in refusal.value.cause and "<-" in refusal.value.hint
    assert len(kb.rules()) == 3


def test_a_cycle_through_an_aggregate_is_refused(kb):
    with pytest.raises(kbstore.RuleError, match="aggregate"):
        kb.tell("?n = count { n ? } -> n ?n")


@pytest.mark.parametrize("seed", range(3))
def test_a_long_chain_of_negations_in_any_order(kb, seed):
    rules = [f"item, not p{n} -> p{n + 1}" for n in range(60)]
    random.Random(seed).shuffle(rules)
    for rule in [*rules, "item"]:
        kb.tell(rule)
    assert kb.ask("p59") and not kb.ask("p60")
    kb.tell("p0")
    assert kb.ask("p60") and not kb.ask("p59")


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_an_overlap_that_closes_a_cycle_is_refused_in_any_order(kb, order):
    sentences = [
        "seat ?s at ?r -> free ?s ?r",
        "open ?s ?r now, not ?s is taken -> seat ?s at ?r",
        "open is taken now",
    ]
    kb.tell(sentences[order[0]])
    kb.tell(sentences[order[1]])
    with pytest.raises(kbstore.RuleError, match="is taken"):
        kb.tell(sentences[order[2]])


def test_an_overlap_that_closes_no_cycle_is_an_ordinary_dependency(kb):
    kb.tell("on, not ? is taken -> quiet. seat ?a ?b -> free ?a ?b. on")
    kb.tell("seat is taken")
    assert not kb.ask("quiet")
    kb.retract("seat is taken")
    assert kb.ask("quiet")
    # The fact that fitted both has gone, so this closes no cycle.
    kb.tell("quiet -> seat a 1")
    assert kb.ask("free a 1")


def test_two_overlaps_that_would_undo_each_other_are_refused(kb):
    kb.tell("s (?a ?b), not ? x y z -> f ?a ?b. t (?a ?b ?c), not ? u v -> g ?a ?b ?c")
    with pytest.raises(kbstore.RuleError, match="depend on itself"):
        kb.tell("s (u v). t (x y z)")


@pytest.mark.parametrize("order", list(permutations(["ok ?n", "?s = 6 / ?n", "pie ?n", "not bad ?n"])))
def test_a_calculation_fails_only_where_the_other_conditions_hold(kb, values, order):
    kb.tell(f"rule share: {', '.join(order)} -> slice ?s. pie 0. pie 3. pie text. ok 3. ok text. bad text")
    assert values("slice ?s") == {2}
    with pytest.raises(kbstore.RuleError, match="share.*6 / 0"):
        kb.tell("ok 0")
    with pytest.raises(kbstore.RuleError, match="share.*'text'"):
        kb.retract("bad text")


def test_a_derived_guard_is_in_place_before_the_rule_that_it_guards(kb, values):
    kb.tell("n ?x, not stop ?x, ?y = 1 / ?x -> r ?y. zero ?x -> stop ?x. n ?x, ?x = 0 -> zero ?x. n 0. n 2")
    assert values("r ?y") == {0.5}


def test_a_float_sum_does_not_depend_on_the_order(kb, values):
    kb.tell("?t = sum ?v { v ?v } -> total ?t")
    for order in permutations([1e100, 0.1, -1e100, 0.2]):
        for value in order:
            kb.tell(("v", value))
        assert values("total ?t") == {0.1 + 0.2}
        kb.retract("v ?")
    assert values("total ?t") == {0}


def test_a_group_may_be_bound_only_by_a_comparison(kb, values):
    kb.tell("?e earns ?p, ?n = count { ? earns ?q, ?q > ?p } -> rank ?e ?n. a earns 3. b earns 2")
    kb.tell("c earns 5")
    kb.retract("b earns 2")
    assert values("rank ?e ?n") == {("c", 0), ("a", 1)}


def test_a_member_that_cannot_be_summed_fails_only_in_a_group_that_is_read(kb, values):
    kb.tell("rule pay: dept ?d, ?t = sum ?v { ?d pays ?v } -> total ?d ?t. dept a. dept b. a pays 1")
    kb.retract("dept b")
    kb.tell("b pays much")
    for sentence in ("dept b", "a pays much"):
        with pytest.raises(kbstore.RuleError, match="pay.*much"):
            kb.tell(sentence)
    assert values("total ?d ?t") == {("a", 1)}


def test_a_failure_inside_the_braces_names_the_rule(kb):
    kb.tell("rule inverse: ?t = sum ?y { v ?x, ?y = 1 / ?x } -> total ?t. v 2")
    with pytest.raises(kbstore.RuleError, match="inverse.*division by zero"):
        kb.tell("v 0")


@pytest.mark.parametrize("function", ["count", "sum ?m", "avg ?m", "max ?m"])
def test_one_member_more_or_less_reads_only_that_member(kb, monkeypatch, function):
    kb.tell(f"? in ?g, ?t = {function} {{ ?m in ?g }} -> total ?g ?t")
    kb.tell_many((n, "in", "g") for n in range(500))
    read, take = [], Grouping._take
    monkeypatch.setattr(
        Grouping, "_take", lambda *given, **named: (read.append(len(given[2])), take(*given, **named))
    )
    kb.tell("500 in g")
    kb.retract("7 in g")
    assert read == [1, 1]
    kb.check()


def test_a_count_that_only_a_test_ties_to_its_groups(kb):
    kb.tell_many(
        ["limit ?t, ?n = count { score ?s, ?s > ?t } -> above ?t ?n", *(("limit", t) for t in range(1000))]
    )
    kb.tell("score 5000")
    assert kb.ask("above ?t 1").count() == 1000
    kb.retract("score 5000")
    assert kb.ask("above ?t 0").count() == 1000


@pytest.mark.parametrize(
    ("rules", "support", "fact"),
    [
        ("seed ?d ?m, not ?d in ?m -> top ?d ?m", "seed in 3", "top in 3"),
        ("says ?c -> ?c. q ?x, not p ?x -> says (r ?x)", "says (p 1)", "p 1"),
    ],
)
def test_an_overlap_comes_true_when_its_fact_stops_being_told(kb, rules, support, fact):
    kb.tell_many([rules, fact, support])
    with pytest.raises(kbstore.RuleError, match="depend on itself"):
        kb.retract(fact)
    kb.check()
    kb.retract(f"{fact}. {support}")
    kb.check()


@pytest.mark.parametrize(
    "sentences",
    [
        ["says ?c -> ?c", "q ?x, not p ?x -> says (r ?x)", "says (p 1)"],
        ["a ?x ?y -> top ?x ?y. a in 3. b in 3", "b ?x ?y -> top ?x ?y", "go, not ? in 3 -> b 1 1"],
    ],
)
def test_an_overlap_is_noticed_whichever_rule_comes_last(kb, sentences):
    for *first, last in permutations(sentences):
        with kb.what_if() as trial:
            trial.tell_many(first)
            with pytest.raises(kbstore.RuleError, match="depend on itself"):
                trial.tell(last)


def test_a_fact_from_another_rule_makes_no_overlap_true(kb):
    kb.tell("a ?x ?y -> top ?x ?y. b ?x ?y -> top ?x ?y. go, not ? in 3 -> b 1 1. go")
    kb.tell("a in 3")
    assert not kb.ask("top 1 1")
    kb.check()


def test_two_rules_that_could_shut_each_other_out_are_refused_in_every_order(kb):
    sentences = ["left ?k, not q ? -> ?k a", "right ?k, not p ? -> ?k b", "left p", "right q"]
    for *first, last in permutations(sentences):
        with kb.what_if() as trial:
            for sentence in first:
                trial.tell(sentence)
            with pytest.raises(kbstore.RuleError, match="depend on itself"):
                trial.tell(last)


@pytest.mark.parametrize("last", range(5))
def test_a_withheld_fact_that_another_rule_gives_is_refused_and_not_tried_for_ever(kb, last):
    sentences = [
        "off ?x ?, ?d = recursive min ?v { off ?x ?v } -> best ?x ?d",
        "best ?x ?d, e ?x ?y 1 -> off ?y ?d",
        "best ?x ?d, ?d > 1 -> high ?x",
        "high ?x, sort ?k -> ?k b 0",
        "sort best",
        "off b 0",
        "off c 5",
    ]
    closing = sentences.pop(last)
    kb.tell_many(sentences)
    with pytest.raises(kbstore.RuleError, match="could give a worse one"):
        kb.tell(closing, max_steps=100)


def test_a_fact_that_stops_being_told_does_not_hold_itself_up_through_two_nots(kb):
    kb.tell("left ?k, not q ? -> ?k a. right ?k, not p a -> ?k b. q b. left p. right q")
    kb.retract("q b")
    assert kb.holds("p a, not q b")
    kb.check()
