"""Forward rules: specialisation, names, sources, long facts and groups."""

import random

import pytest

import kbstore


def test_a_specialised_rule_waits_across_a_restart(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell("?x isa ?y, ?y is ?z -> ?x isa ?z. susan isa human")
    with kbstore.open(tmp_path / "kb.db") as kb:
        assert kb.rules(specialised=True) == ["human is ?z -> susan isa ?z"]
        trace = []
        changes = kb.tell("human is primate", trace=trace.append)
    assert trace == ["human is primate", "susan isa primate", "primate is ?z -> susan isa ?z"]
    assert (changes.added, changes.derived) == (1, 1)


def test_written_stages_are_each_stored(kb):
    kb.tell("a ?x -> b ?x ?y -> c ?y -> d ?x. a 1. b 1 2")
    assert sorted(kb.rules(specialised=True)) == ["b 1 ?y -> c ?y -> d 1", "c 2 -> d 1"]
    kb.retract("b 1 2")
    assert kb.rules(specialised=True) == ["b 1 ?y -> c ?y -> d 1"]


def test_a_poor_order_stores_no_cross_product(kb):
    kb.tell("American(?x), Weapon(?y), Sells(?x, ?y, ?z), Hostile(?z) -> Criminal(?x)")
    kb.tell_many(
        [fact for n in range(3000) for fact in (("American", n), ("Weapon", -n), ("Sells", n, -n, n % 2))]
    )
    kb.tell("Hostile 1")
    assert kb.ask("Criminal ?x").count() == 1500
    assert kb.stats()["specialised_rules"] == 3000


def test_a_rule_is_the_same_under_other_variable_names(kb):
    assert kb.tell("a ?x -> b ?x").rules_added == 1
    assert not kb.tell("a ?y -> b ?y")
    kb.tell("rule mine: a ?z -> b ?z")
    assert kb.rules() == ["rule mine: a ?x -> b ?x"]
    assert kb.retract("a ?w -> b ?w").rules_removed == 1


def test_rules_that_differ_in_a_number_or_its_text_are_two(kb, values):
    kb.tell('a -> v 1. a -> v "1". a')
    assert values("v ?x") == {1, "1"}


def test_the_last_rule_of_a_name_wins(kb, values):
    kb.tell("a 1. rule r: a ?x -> b ?x. rule r: a ?x -> c ?x")
    assert values("?p 1") == {"a", "c"}


def test_a_fact_and_a_rule_stay_while_any_source_holds_them(kb):
    for source in ("one", "two"):
        kb.tell("a. a -> b", source=source)
    assert kb.retract(source="one").removed == 0
    assert kb.ask("b")
    assert kb.stats()["sources"] == {"two": {"facts": 1, "rules": 1}}
    assert kb.retract(source="two").removed == 1
    assert not kb.ask("b")


def test_replacing_a_source_removes_its_old_rules_before_it_adds_the_new(kb, tmp_path):
    (tmp_path / "r.kb").write_text("item ?x, not out ?x -> in ?x\nitem 1\n")
    kb.load(tmp_path / "r.kb", source="s", replace=True)
    (tmp_path / "r.kb").write_text("item ?x, not in ?x -> out ?x\nitem 1\n")
    kb.load(tmp_path / "r.kb", source="s", replace=True)
    assert kb.ask("out 1") and not kb.ask("in 1")


def test_many_rules_of_one_shape_each_meet_their_own_facts(kb):
    kb.tell_many(f"h{n} ?x -> a{n} ?x. a{n} ?x, l{n} ?x, not dead{n} ?x -> m{n} ?x" for n in range(300))
    kb.tell_many((f"{word}{n}", who) for n in range(300) for word in "hl" for who in (n, n + 1))
    kb.tell_many((f"dead{n}", n) for n in range(300))
    assert {row["p"] for row in kb.ask("?p 7")} == {"h6", "l6", "a6", "m6", "h7", "l7", "a7", "dead7"}
    kb.retract("?p 7")
    assert kb.stats()["facts"] == 300 * 8 - 8
    kb.check()


def test_a_lone_variable_concludes_the_group_that_it_holds(kb):
    kb.tell("?p says ?c, trusted ?p -> ?c. ann says (bob likes tea). trusted ann. ?x likes tea -> calm ?x")
    kb.tell("bob likes tea")
    kb.retract("bob likes tea")
    assert kb.ask("calm bob") and "ann says" in str(kb.why("bob likes tea"))
    kb.retract("trusted ann")
    assert not kb.ask("calm bob")
    kb.tell("trusted cy. cy says ((twice wrapped)). cy says (alone)")
    assert "cy says" in str(kb.why("twice wrapped")) and "cy says" in str(kb.why("alone"))


def test_an_index_changes_no_answer_and_is_kept_up(kb, values):
    rng = random.Random(1)
    facts = {
        ("sale", rng.randrange(9), ("of", rng.randrange(9), "at", rng.randrange(9)), n) for n in range(300)
    }
    kb.tell_many(facts)
    query = "sale ?a (of ?b at 3) ?n"
    before = values(query)
    assert kb.index("sale ?a (of ?b at ?c) ?n", on=["?c"])
    assert not kb.index("sale ?a (of ?b at ?c) ?n", on=["c"])
    assert not kb.index("?x isa ?y", on="y")
    kb.tell("sale new (of new at 3) new")
    assert before == {(a, group[1], n) for _, a, group, n in facts if group[3] == 3}
    assert values(query) == before | {("new",) * 3}
    kb.check()


def test_a_join_of_long_facts_is_right_without_an_index(kb):
    kb.tell_many(("r", n, "to", n + 1) for n in range(2000))
    assert kb.ask("r ?a to ?b, r ?c to ?b, not r ? to ?a").first() == {"a": 0, "b": 1, "c": 0}
    assert kb.ask("r ?b to ?c, r ?a to ?b").count() == 1999


def test_told_and_derived_divide_the_matches(kb, values):
    kb.tell("a ?x -> b ?x. a 1. a 2. b 2. b 3")
    assert (values("b ?x", told=True), values("b ?x", derived=True)) == ({2, 3}, {1})
    assert (values("a ?x, b ?x", told=True), values("a ?x, b ?x", derived=True)) == ({2}, {1})


def test_parameters_are_never_parsed(kb, values):
    kb.tell("note ?text", {"text": "?x -> y, z."})
    kb.tell("note ?n -> saw ?who ?n", {"who": ("a", 1.0)})
    assert values("saw ?w ?n") == {(("a", 1), "?x -> y, z.")}
    assert kb.ask("saw ?w ?n", {"w": ("a", 1)}).first() == {"n": "?x -> y, z."}
    with pytest.raises(kbstore.InputError, match="typo"):
        kb.ask("saw ?w ?n", {"typo": 1})


def test_a_profile_counts_each_rules_matches_and_new_facts(kb):
    kb.tell("rule copy: a ?x -> b ?x. rule any: a ? -> some")
    profile = kb.tell("a 1. a 2. a 3. b 1", profile=True).profile
    assert {each.rule: (each.matches, each.new_facts) for each in profile} == {"copy": (3, 2), "any": (3, 1)}


def test_a_small_budget_gives_the_same_closure(tmp_path):
    rng = random.Random(2)
    edges = {(rng.randrange(150), "to", rng.randrange(150)) for _ in range(220)}
    counts = []
    for memory in (None, "64k"):
        with kbstore.open(memory=memory) as kb:
            kb.tell("?a to ?b -> ?a path ?b. ?a path ?b, ?b path ?c -> ?a path ?c")
            kb.tell_many(edges)
            full = kb.ask("?a path ?b").count()
            kb.retract("?a to ?b", {"b": min(edges)[2]})
            counts.append((full, kb.ask("?a path ?b").count(), kb.ask("?a path ?m, ?m to ?").count()))
    assert counts[0] == counts[1] and counts[0][0] > counts[0][1] > 2000


def test_the_longest_rule_and_the_widest_fact_work(kb):
    kb.tell(", ".join(f"e ?v{n} ?v{n + 1}" for n in range(256)) + " -> far ?v0 ?v256")
    kb.tell_many(("e", n, n + 1) for n in range(257))
    assert kb.ask("far ?a ?b").count() == 2
    kb.tell_many((*range(999), last) for last in "abcde")
    assert kb.ask(" ".join(map(str, range(999))) + " ?z").count() == 5
