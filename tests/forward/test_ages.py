"""A suspect is spared by a derivation from older facts, and never by one that rests on itself."""

from random import Random

import naive
import pytest
from comparing import all_facts
from seeded import seeds

import kbstore
from kbstore._syntax import NATIVE, read_sentences


def test_a_new_rule_closes_a_cycle_through_a_fact_that_was_spared_by_a_younger_one(kb):
    kb.tell("a -> f. p -> f. b -> q. q -> p. a")
    kb.tell("b")
    kb.retract("a")
    kb.tell("f -> p")
    kb.retract("b")
    assert not kb.ask("?anything")


def test_so_does_one_that_is_too_far_away_to_be_seen(kb):
    kb.tell("a -> f. p -> f. b -> q. q -> p. a")
    kb.tell("b")
    kb.retract("a")
    kb.tell_many(["f -> link0", *(f"link{n} -> link{n + 1}" for n in range(60))])
    kb.tell("link60 -> p")
    kb.retract("b")
    assert not kb.ask("?anything")


@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("together", [False, True])
def test_facts_that_are_both_told_and_derived_do_not_hold_each_other_up(kb, order, together):
    kb.tell("a -> b. b -> a. a. b")
    for facts in [".\n".join(order)] if together else order:
        assert kb.ask("a, b")
        kb.retract(facts)
    assert not kb.ask("?anything")


def test_a_rolled_back_change_gives_each_fact_its_age_back(kb):
    kb.tell("r ?x, e ?x ?y -> r ?y. r 0. e 0 1. e 1 2. e 2 1. e 0 3. e 3 4. e 4 2")
    with kb.transaction():
        with kb.what_if() as trial:
            assert trial.retract("e 0 1").underived == 0
        kb.retract("e 4 2. e 0 1")
    assert {row["x"] for row in kb.ask("r ?x")} == {0, 3, 4}


def test_results_stay_right_once_the_stamps_have_run_out(kb):
    with kb._sessions.store.write() as session:
        session.engine.state.header.last_stamp = (1 << 32) - 3
        session.engine.state.add_order(b"f", (3, 2, 1, 0))
    kb.tell_many(["r ?x, e ?x ?y -> r ?y. r 0. e 9 5", *(("e", n, n + 1) for n in range(9))])
    assert kb.retract("e 4 5").underived == 5
    kb.check()


RULES = [
    "e ?x ?y -> p ?x ?y",
    "p ?x ?y, e ?y ?z -> p ?x ?z",
    "p ?x ?y, p ?y ?z -> p ?x ?z",
    "p ?x ?y -> p ?y ?x",
    "r ?x, e ?x ?y -> r ?y",
    "r ?x, p ?x ?y, not shut ?y -> s ?y",
    "s ?x -> r ?x",
    "p ?x ?x -> s ?x",
    "r ?x, s ?y, e ?y ?x -> p ?x ?y",
    "r ?x, ?y = (?x + 1) % 6 -> s ?y",
    "s ?x, ?y = (?x * 2) % 6, r ?y -> p ?x ?y",
    "e ?x ?y, ?z = (?x + ?y) % 6, not shut ?z -> r ?z",
    "e ?x ?y, e ?y ?z, ?w = (?x * ?z) % 6 -> s ?w",
    "r ?x, ?m = min ?y { p ?x ?y } -> low ?m",
    "s ?k, ?n = count { p ?x ?y, ?k = (?x + ?y) % 6 } -> many ?k ?n",
]


@seeds(3)
@pytest.mark.usefixtures("sizes")
def test_rules_and_edges_come_and_go_in_a_cyclic_graph(seed):
    rng, told, rules = Random(seed), set(), {}

    def fact():
        name = rng.choice(["e"] * 6 + ["p", "r", "s", "shut"])
        return name, *(rng.randrange(6) for _ in range(2 if name in "ep" else 1))

    with kbstore.open() as kb:
        for _ in range(70):
            if rng.random() < 0.3:
                text = rng.choice(RULES)
                if rules.pop(text, None):
                    kb.retract(text)
                else:
                    (rules[text],) = read_sentences([text], "rule", NATIVE, format=None, notice=print)
                    kb.tell(text)
            elif len(told) > rng.randrange(8, 16):
                gone = rng.choice(sorted(told))
                told.remove(gone)
                kb.retract(gone)
            else:
                told.add(new := fact())
                kb.tell(new)
            assert all_facts(kb) == naive.closure(told, list(rules.values()))
        kb.check()


def test_a_premise_with_a_group_has_an_age_when_it_is_reached_by_its_calculated_value(kb, values):
    kb.tell("says ?who (f ?n), ?m = ?n % 3 -> heard ?m. heard ?m -> says echo (f ?m).")
    kb.tell("says ann (f 4). says bo (f 7).")
    kb.retract("says ann (f 4)")
    assert values("heard ?m") == {1}
    kb.retract("says bo (f 7)")
    assert kb.stats()["facts"] == 0
