"""Mistakes are said aloud: notices, `strict`, `lint` and `holds`."""

import pytest

import kbstore


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a ?x or b ?x -> c ?x", "} or {"),
        ("?p likes tea or ?p likes milk -> sober ?p", "} or {"),
        ("?p is old and ?p is wise -> sage ?p", "a comma"),
        ("Ripe(?x) && Red(?x) -> Picked(?x)", "a comma"),
        ("a ?x, not not b ?x -> c ?x", "not { not"),
        ("a ?x, ! b ?x -> c ?x", "write `not`"),
        ("never { a ?x or b ?x }", "} or {"),
        ("smoke ==> fire", "->"),
        ("Smoke ∧ Heat ⇒ Fire", "->"),
        ("mortal(x) :- man(x)", "--format datalog"),
        ("@prefix ex: x", "--format"),
        ("a ?x, ?y = round(?x) -> b ?y", "math.round"),
        ("a ?t, not contains(?t, x) -> b ?t", "text.contains"),
        ("a ?x -> b (?x + 1)", "?v = "),
        ("rule r: a ?x -> b ?x. rule r: a ?x -> c ?x", "two different rules"),
        ("pen costs N/A. ?i costs ?p, ?p > 100 -> dear ?i", "N/A > 100"),
        ("pen costs N/A. ?n = count { ?i costs ?p, ?p > 100 } -> dear ?n", "N/A > 100"),
    ],
)
def test_a_notice_says_what_to_write_and_strict_changes_nothing(text, advice):
    with kbstore.open() as kb:
        (notice,) = kb.tell(text).notices
        assert advice in notice
    with kbstore.open(strict=True) as kb:
        with pytest.raises(kbstore.InputError) as refusal:
            kb.tell(text)
        assert advice in refusal.value.cause and not kb.stats()["facts"] and not kb.rules()


@pytest.mark.parametrize(
    "text",
    [
        "to be or not to be. salt and pepper. ann is not not happy. x & y.",
        "?x between ?a and ?b -> ?a before ?b",
        '?p "or" ?q, wrong ?p -> right ?q',
        'smoke "==>" fire',
        "a ?x, ?y = (round ?x) -> b ?y",
        "due ?i ?d -> ?i falls day(?d)",
        "rule r: a ?x -> b ?x. rule r: a ?y -> b ?y",
        "pen costs N/A. ?i costs ?p, ?p > 100, math.is_number(?p) -> dear ?i",
        "pen costs N/A. ?i costs ?p, ?p > 100, sold ?i -> dear ?i",
    ],
)
def test_what_raises_no_notice(text):
    with kbstore.open(strict=True) as kb:
        assert kb.tell(text).notices == ()


def test_a_large_load_repeats_no_notice(told, tmp_path):
    kb, path = told("?i costs ?p, ?p > 100 -> dear ?i"), tmp_path / "many.kb"
    path.write_text("".join(f"i{at} costs n{at}\na{at} ==> b\n" for at in range(20_000)))
    notices = kb.load(path).notices
    assert len(notices) == 2 and any("many.kb:2" in each for each in notices)


@pytest.mark.parametrize("rule", ["?i costs ?p -> price ?i ?p", "price ?i ?p <- ?i costs ?p"])
def test_a_query_has_notices_too(told, rule):
    kb = told(rule, "pen costs N/A. ink costs 5.")
    answers = kb.ask("price ?i ?p, ?p > 100")
    assert len(list(answers)) == 1 and "N/A > 100" in answers.notices[0]
    assert "} or {" in kb.ask("a ?x or b ?x").notices[0]
    assert kb.ask("price ?i ?p").notices == ()


@pytest.mark.parametrize("test", ["round(?w) > 100", "100 <= (a ?w)", "round(?w) > ?w * 2"])
def test_a_group_against_a_number_is_refused(told, test):
    with pytest.raises(kbstore.Error, match="a group against a number"):
        told(f"?p weighs ?w, {test} -> heavy ?p")


def test_an_unnamed_rule_is_shown_with_its_text_and_place(told, tmp_path):
    kb, path = told(), tmp_path / "rules.kb"
    path.write_text("\n\na ?x, ?y = 1 / ?x -> b ?y\n")
    kb.load(path)
    (row,) = kb.tell("a 1", profile=True).profile
    assert (row.text, row.place) == ("a ?x, ?y = 1 / ?x -> b ?y", f"{path}:3")
    with pytest.raises(kbstore.RuleError, match=r"`a \?x, \?y = 1 / \?x -> b \?y` at .*rules.kb:3"):
        kb.tell("a 0")


def test_lint_reads_files_on_top_of_the_store_and_changes_nothing(told, tmp_path):
    kb, path = told("i1 owes 5. i1 paid yes."), tmp_path / "chase.kb"
    path.write_text("?invoice owes ?, not ?invoice payed yes, ?invoce owes 5 -> chase ?invoice\nx ==> y\n")
    arrow, variable, word = kb.lint(path)
    assert "==>" in arrow and "did you mean ?invoice" in variable and "did you mean `paid`" in word
    assert "chase.kb:1" in word and not kb.rules()
    path.write_text("?i owes ?, not ?i paid yes -> chase ?i\nchase ?i, ask ?i phone ?_n -> call ?i\n")
    assert kb.lint([path]) == []


def test_lint_reads_the_stores_own_rules(told):
    kb = told("pen costs N/A", "?i costs ?p, ?p > 100 -> dear ?i", "dear ?x or cheap ?x -> priced ?x")
    found = "\n".join(kb.lint())
    assert "N/A > 100" in found and "} or {" in found and "no fact or conclusion can match" in found


def test_lint_works_on_a_store_that_is_read_only(tmp_path):
    (tmp_path / "r.kb").write_text("?i payed yes -> done ?i")
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell("i1 paid yes")
    with kbstore.open(tmp_path / "kb.db", readonly=True) as kb:
        assert "`paid`" in kb.lint(tmp_path / "r.kb")[0]


def test_holds_refuses_a_variable_without_a_value(told):
    kb = told("ann reads memo")
    assert kb.holds("?user reads ?doc", {"user": "ann", "doc": "memo"}) is True
    assert kb.holds("?user reads ?", {"user": "bo"}) is False
    assert kb.holds("?n = count { ? reads ? }, ?n > 0")
    for query in ("?user reads ?doc", "not ?user reads ?doc", "{ ?user reads ?doc } or { admin ?user }"):
        with pytest.raises(kbstore.InputError, match=r"\?user has no value"):
            kb.holds(query, {"doc": "memo"})
