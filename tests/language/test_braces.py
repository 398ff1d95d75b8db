"""Alternatives, `not { }` and constraints, as a user meets them."""

import pytest

import kbstore

SEATS = "rule one-each: never { seat ?s ?a, seat ?s ?b, ?a != ?b }"


def values(kb, query, **options):
    return sorted(tuple(row.values()) for row in kb.ask(query, **options))


@pytest.mark.parametrize("arrow", ["->", "<-"])
def test_many_alternatives_do_not_multiply_out(told, arrow):
    body = "item ?x, " + ", ".join(f"{{ a{at} ?x }} or {{ b{at} ?x }}" for at in range(40))
    kb = told(f"{body} -> good ?x" if arrow == "->" else f"good ?x <- {body}")
    kb.tell_many([("item", 1), *[(f"{side}{at}", 1) for at in range(40) for side in "ab"]])
    assert values(kb, "good ?x") == [(1,)] and len(kb.why("good 1").steps) == 42
    kb.retract("a7 1")
    assert kb.holds("good 1")
    kb.retract("b7 1")
    assert not kb.holds("good 1")


@pytest.mark.parametrize(
    "text",
    [
        "rule r: { a ?x } or { b ?x, not c ?x } or { ?x = 1 } -> d ?x",
        "rule r: a ?x, not { b ?x ?y, not { c ?y, ?y > 1 } } -> d ?x",
        "rule r: d ?x ?n <- a ?x, ?n = count { { b ?x ?y } or { c ?y }, 1 = count { e ?y ? } }",
        "rule r: a ?x ?, ?m = recursive min ?v { a ?x ?v } -> d ?x ?m",
        'rule r: ?p "or" ?q, wrong ?p -> right ?q',
        SEATS,
    ],
)
def test_a_rule_is_listed_and_exported_as_it_was_written(told, tmp_path, text):
    kb = told(text)
    assert kb.rules() == [text]
    kb.export(tmp_path / "out.kb")
    with kbstore.open(strict=True) as other:
        other.load(tmp_path / "out.kb")
        assert other.rules() == [text]
        other.retract(text)
        assert not other.rules()


def test_a_match_of_several_alternatives_counts_once(told):
    kb = told("a 1. b 1 x. b 1 y. b 2 x.", "?n = count { { a ?x } or { b ?x ?y } } -> total ?n")
    assert values(kb, "total ?n") == [(2,)]


def test_alternatives_may_be_recursive_and_hold_nothing_up(told):
    kb = told("{ root ?y } or { on ?x, wire ?x ?y } -> on ?y", "root a. wire a b. wire b a.")
    assert values(kb, "on ?x") == [("a",), ("b",)]
    kb.retract("root a")
    assert values(kb, "on ?x") == []


def test_told_and_derived_look_inside_alternatives(told):
    kb = told("a 1. c 2.", "c ?x -> b ?x")
    assert values(kb, "{ a ?x } or { b ?x }", told=True) == [(1,)]
    assert values(kb, "{ a ?x } or { b ?x }", derived=True) == [(2,)]


def test_a_rule_may_go_on_after_a_line_break_round_or(told):
    kb = told("{ a ?x }\n  or { b ?x } or\n  { c ?x }\n  -> d ?x\nc 1")
    assert kb.holds("d 1")


def test_why_not_names_what_blocks(told):
    kb = told("order ?o, not { line ?o ?i, not stocked ?i } -> ships ?o", "order 1. line 1 nut.")
    assert "line 1 nut, not stocked nut" in str(kb.why_not("ships 1"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{ a ?x } or { b ?y } -> c ?x", r"\?x"),
        ("{ a ?x } or { b ?y }, ?x > 1 -> c", "gets no value in one of them"),
        ("{ a ?x } or b ?x -> c ?x", "braces joined by `or`"),
        ("{ a ?x } or { } -> c ?x", "a condition is missing"),
        ("a ?x, not { b ?x } or { c ?x } -> d ?x", "one pair of braces"),
        ("a ?x, not { d ?x, b ?x } -> d ?x", "depend on itself"),
        ("a ?x -> { b ?x } or { c ?x }", "brace"),
        ("a, " + "not { b, " * 30 + "c" + " }" * 30 + " -> d", "nest deeper"),
    ],
)
def test_what_is_refused(told, text, cause):
    with pytest.raises(kbstore.Error, match=cause):
        told(text)


def test_a_constraint_shows_ten_matches_and_nothing_changes(told):
    kb = told(SEATS, *[("seat", at, "ann") for at in range(5000)])
    with pytest.raises(kbstore.ConstraintError, match="and more") as refusal:
        kb.load([("seat", at, "bo") for at in range(4000, 9000)], source="late")
    assert refusal.value.rule == "one-each" and len(refusal.value.matches) == 10
    assert all({each["a"], each["b"]} == {"ann", "bo"} for each in refusal.value.matches)
    assert kb.ask("seat ? ?who").count() == 1
    kb.check()


def test_a_constraint_that_is_already_broken_is_refused(told):
    kb = told("seat 1 ann. seat 1 bo.")
    with pytest.raises(kbstore.ConstraintError):
        kb.tell(SEATS)
    assert not kb.rules()


def test_a_transaction_that_ends_broken_is_rolled_back(told):
    kb = told(SEATS, "seat 1 ann")
    with pytest.raises(kbstore.ConstraintError), kb.transaction():
        kb.tell("seat 2 cy. seat 1 bo.")
        assert kb.holds("seat 1 bo")
    assert values(kb, "seat ?s ?p") == [(1, "ann")]
    with kb.transaction():
        kb.tell("seat 1 bo")
        kb.retract(rule="one-each")
    assert kb.holds("seat 1 bo")


def test_a_dry_run_says_that_a_load_would_be_refused(told):
    kb = told(SEATS, "seat 1 ann")
    with pytest.raises(kbstore.ConstraintError):
        kb.load([("seat", 1, "bo")], source="late", dry_run=True)


def test_a_constraint_reads_conclusions_and_waits_for_actions(told):
    kb = told("never { over ?a }", "?a has ?n, ?n > 9 -> over ?a", "?a has ?n, ?n > 99 => delete ?a has ?n")
    kb.tell("x has 100")
    with pytest.raises(kbstore.ConstraintError):
        kb.tell("x has 10")


def test_a_constraint_may_not_read_a_backward_rule(told):
    with pytest.raises(kbstore.RuleError, match="backward"):
        told("never { bad ?x }", "bad ?x <- a ?x")


def test_datalog_has_constraints_too(told):
    kb = told()
    kb.tell(":- p(X), not q(X).", format="datalog")
    with pytest.raises(kbstore.ConstraintError):
        kb.tell("p 1")
