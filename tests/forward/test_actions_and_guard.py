"""Action rules, and the guard on rules without end."""

from io import StringIO

import pytest

import kbstore
from kbstore._forward import rule_editor
from kbstore._query import work as _work


def test_a_match_fires_again_only_after_it_has_ceased_to_hold(kb):
    kb.tell("a -> open. b -> c. c -> open. open => ping. a. b")
    kb.retract("ping")
    kb.retract("a")
    assert not kb.ask("ping")
    kb.retract("b")
    kb.tell("a")
    assert kb.ask("ping", told=True)


def test_the_oldest_rule_fires_first_and_sees_derived_facts(kb, values):
    kb.tell("taken ?x -> busy. late, not busy => taken old. go, not busy => taken new. go => late")
    kb.tell("go. late")
    assert values("taken ?x") == {"old"}


def test_an_action_follows_negation_and_totals(kb, values):
    kb.tell("?n = count { item ? }, not muted => saw ?n. muted")
    kb.tell("item a")
    kb.retract("muted")
    kb.tell("item b")
    assert values("saw ?n") == {1, 2}
    kb.check()


def test_deleting_a_derived_fact_names_both_rules(kb):
    kb.tell("rule maker: a -> b. rule eater: b, go => delete b. a")
    with pytest.raises(kbstore.RuleError, match="eater.*maker"):
        kb.tell("go")
    assert not kb.ask("go")


def test_a_counter_of_actions_that_ends_is_left_alone(kb, values):
    kb.tell("n ?x, ?x < 300, ?y = ?x + 1 => delete n ?x, n ?y. n 0")
    assert values("n ?x") == {300}


ENDLESS = {
    "counter": ("rule bad: n ?x, ?y = ?x + 1 -> n ?y", "n 0"),
    "counter through another rule": ("rule bad: n ?x, ?y = ?x + 1 -> m ?y. m ?x -> n ?x", "n 0"),
    "counter through an overlap": ("rule bad: ?w n ?x, ?y = ?x + 1 -> v ?w ?y", "n n 0. v ?a ?b -> ?a ?a ?b"),
    "counter through an action": ("rule bad: n ?x, ?y = ?x + 1 -> m ?y. m ?x => n ?x", "n 0"),
    "growing term": ("rule bad: list ?t -> list (0 ?t)", "list nil"),
    "doubling term": ("rule bad: tree ?t -> tree (?t ?t)", "tree nil"),
    "doubling text": ("rule bad: w ?a, ?b = concat(?a, ?a) -> w ?b", "w x"),
    "growing text": ("rule bad: w ?a, ?b = concat(?a, x) -> w ?b", "w x"),
    "squaring": ("rule bad: n ?x, ?y = ?x * ?x -> n ?y", "n 2"),
    "doubling in number": ("rule bad: n ?x, n ?y, ?z = ?x + ?y -> n ?z", "n 1"),
    "branching terms": ("rule bad: t ?a -> t (l ?a), t (r ?a)", "t nil"),
    "undoing actions": ("rule bad: on => delete on, off. off => delete off, on", "on"),
    "flipping on absence": ("rule bad: go, on => delete on. go, not on => on", "go"),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_a_rule_without_end_is_stopped_and_named(kb, name):
    rules, start = ENDLESS[name]
    kb.tell(rules)
    with pytest.raises(kbstore.LimitError, match="bad"):
        kb.tell(start, max_steps=400)
    assert kb.stats()["facts"] == 0


@pytest.mark.parametrize("name", ENDLESS)
def test_the_default_bound_stops_at_the_same_step_whatever_the_clock_and_the_memory(name, monkeypatch):
    monkeypatch.setattr(_work, "DEFAULT_BOUND", 300_000)
    causes = set()
    for memory in None, "64k":
        with kbstore.open(memory=memory) as kb:
            kb.tell(ENDLESS[name][0])
            with pytest.raises(kbstore.LimitError, match="bad") as caught:
                kb.tell(ENDLESS[name][1])
        causes.add(caught.value.cause)
    assert len(causes) == 1 or name == "branching terms"


def test_work_that_gives_no_match_counts_too(kb, monkeypatch):
    monkeypatch.setattr(_work, "DEFAULT_BOUND", 200_000)
    kb.tell("n ?x, ?x < 200, ?y = ?x + 1 -> n ?y")
    with kb.what_if() as trial:
        assert trial.tell("n 0").derived == 200
    kb.tell_many(["n ?x, item ?i, ?i < ?x - 1000 -> never ?i", *(("item", n) for n in range(500))])
    with pytest.raises(kbstore.LimitError):
        kb.tell("n 0")


def test_matches_that_make_nothing_new_are_no_steps(kb):
    kb.tell_many((a, "to", b) for a in range(20) for b in range(20))
    rules = "?a to ?b -> hops ?a ?b 1. hops ?a ?b ?n, ?n < 3, ?m = ?n + 1, ?b to ?c -> hops ?a ?c ?m"
    assert kb.tell(rules, max_steps=800).derived == 1200


def test_the_conclusions_of_one_match_are_one_step(kb):
    assert kb.tell("n ?x, ?x < 50, ?y = ?x + 1 -> n ?y, seen ?y. n 0", max_steps=50).derived == 100


def test_a_rule_that_was_known_to_end_is_watched_again_once_an_overlap_feeds_it(kb):
    kb.tell("rule bad: n ?x, ?y = ?x + 1 -> m ?y. m ?x, ?x > 99 -> says (n ?x). says ?c -> ?c")
    with pytest.raises(kbstore.LimitError, match="bad"):
        kb.tell_many([("n", n) for n in range(100)], max_steps=20)


EDITS = {
    "told again": lambda kb, text: kb.tell(text),
    "its source replaced": lambda kb, text: kb.load(
        StringIO(f"{text}\n{SPARE}"), source="told", replace=True
    ),
}
SPARE = "rule spare: job ?j, not taken ?j => taken ?j, ?j by spare"


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_rule_keeps_its_place(kb, values, edit):
    kb.tell_many(["rule main: job ?j, not taken ?j => taken ?j, ?j by main", SPARE, "job 1"])
    EDITS[edit](kb, "rule main: job ?j, not taken ?j => taken ?j, ?j by main, logged ?j")
    kb.tell("job 2")
    assert values("2 by ?r") == {"main"} and values("logged ?j") == {2}
    assert [text.split()[1] for text in kb.rules()] == ["main:", "spare:"]
    kb.check()
    kb.compact()
    kb.tell("job 3")
    assert values("3 by ?r") == {"main"}


def test_an_edited_rule_is_refused_if_it_closes_a_cycle_with_newer_rules(kb):
    kb.tell("rule first: a -> b. rule second: not b -> c")
    with pytest.raises(kbstore.RuleError, match="depend on itself"):
        kb.tell("rule first: c -> b")


def test_max_steps_counts_values(kb):
    counter = "n ?x, ?x < 50, ?y = ?x + 1 -> n ?y. n 0"
    with pytest.raises(kbstore.LimitError):
        kb.tell(counter, max_steps=49)
    assert kb.tell(counter, max_steps=50).derived == 50


def test_rules_that_must_end_are_never_cut_short(kb):
    kb.tell(
        "at ?x, ?x to ?y -> at ?y. at ?x, ?y = ?x * 2 -> twice ?y. "
        "twice ?y => noted ?y. noted ?y => delete x ?y"
    )
    kb.tell_many([("at", 0), *((n, "to", n + 1) for n in range(200))], max_steps=5)
    assert kb.ask("noted ?y").count() == 201


def test_a_yes_under_assumptions_stops_a_counter(kb):
    kb.tell("n ?x, ?y = ?x + 1 -> n ?y")
    assert kb.ask("n 20", assume="n 0", max_steps=100)
    kb.tell("n 50, not other -> fifty")
    with pytest.raises(kbstore.LimitError):
        kb.ask("n 20", assume="n 0", max_steps=100)


def test_a_replaced_rule_is_gone_before_any_new_one_counts(kb, values, monkeypatch):
    monkeypatch.setattr(rule_editor, "_RULES_AT_ONCE", 2)
    kb.tell("rule a: n ?x, not p ?x -> q ?x. rule s: n ?x, ?y = ?x + 1 => t ?y")
    others = [f"u{n} -> v" for n in range(5)]
    kb.tell_many(
        ["n 1", "q ?x -> p ?x", *others, "rule a: n ?x -> q ?x", "rule s: n ?x, ?y = ?x + 1 -> w ?y"]
    )
    assert values("p ?x, w ?y") == {(1, 2)} and not kb.ask("t ?")
    kb.check()
