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
        ("never { order ? ?total, ?total == 0 }", "write `=`"),
        ("a ?x, not ?x <> 0 -> b ?x", "write `!=`"),
        ("b ?x <- a ?x, ?x ≤ 5", "write `<=`"),
        ("a ?x, ?y := ?x + 1 -> b ?y", "write `=`"),
        ("never { order ? ?total, ?total<0 }", "`?total<0` is the name of one variable"),
        ("a ?x, b ?y, ?x!=?y -> c ?x", "a space on each side"),
        ("a ?x, ?x >=5 -> b ?x", "`>=5` is one word"),
        ("a ?x, 0<?x -> b ?x", "`0<?x` is one word"),
        ("a ?x, 0< ?x -> b ?x", "`0<` is one word"),
        ("a ?x, length(?x)>5 -> b ?x", "`>5` is one word"),
        ("a ?x, ?x + 1<5 -> b ?x", "`1<5` is one word"),
        ('a ?x, "b"=?x -> b ?x', "`=?x` is one word"),
        ("order ?o ? => py.notify ?o", "call a function in a condition"),
        ("n ?x, not n ?x-1 -> first ?x", "`?x-1` is the name"),
        ("n ?x, n ?x+1 -> inner ?x", "`?x+1` is the name"),
        ("tea costs 1,50", "`1,50` ends a clause"),
        ("ann earns $1,234,567 yearly", "`$1,234,567` ends a clause"),
        ("never { ?i costs ?p, ?p > 1,000 }", "`1,000` ends a clause"),
        ("ann in “New York”", "quotes nothing"),
        ("in(ann, ‘Oslo’)", "quotes nothing"),
        ("?p in 'New York' -> far ?p", "quotes nothing"),
        ("order ?o ? => py.notify(?o)", "call a function in a condition"),
        ("order ?o ? -> math.round(?o)", "call a function in a condition"),
        ("order ?o new => retract order ?o new", "=> delete"),
        ("order ?o new => (retract (order ?o old))", "=> delete"),
        ("order ?o new => not order ?o new", "=> delete"),
        ("order ?o new, paid ?o -> delete order ?o new", "=> delete"),
        ("a ?x => assert(b(?x))", "leave `assert` out"),
        ("a ?x => b ?x, halt", "to stop actions"),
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
        "a == b. ?a ≤ ?b, ?b ≤ ?c -> ?a ≤ ?c",
        'a ?x, ?x "==" 0, ?x "<5" -> b ?x',
        "?p earns >50K, ?p says <3, ?p wrote <b> -> ?p <http://e.org/a?b=?c> ?p",
        "?first-name is ?n-1, ?n is ?km/h -> ?first-name ?n ?n-1 ?km/h",
        'edge(1,2). at (1,50). a 1, 50 b. a 1,b 2. 1 in 2,2 in 3. tea costs "1,50"',
        "it’s o'brien's dogs’ 5” nail. 'tis rock 'n' roll. ann said \"“hi”\"",
        "old ?f -> delete ?f, remove file ?f, halt, not young ?f",
        'hot ?m => halt ?m, remove ?m, text.txt(?m). hot ?m => "retract" ?m, "halt"',
        "e:x is foaf:name",
        "a ?x, ?y = (round ?x) -> b ?y",
        "due ?i ?d -> ?i falls day(?d)",
        "rule r: a ?x -> b ?x. rule r: a ?y -> b ?y",
        "pen costs N/A. ?i costs ?p, ?p > 100, math.is_number(?p) -> dear ?i",
        "pen costs N/A. ?i costs ?p, ?p > 100, sold ?i -> dear ?i",
    ],
)
def test_what_raises_no_notice(text):
    with kbstore.open(strict=True) as kb, kbstore.open(strict=True) as copy:
        assert kb.tell(text).notices == ()
        copy.tell(kb.export())
        assert copy.rules() == kb.rules()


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
    for query in (
        "?user reads ?doc",
        "not ?user reads ?doc",
        "{ ?user reads ?doc } or { admin ?user }",
        "{ ?user reads ?doc } or { public ?doc }",
        "?user reads ?doc, not { banned ?user }",
    ):
        with pytest.raises(kbstore.InputError, match=r"\?user has no value"):
            kb.holds(query, {"doc": "memo"})


@pytest.mark.parametrize(
    "query",
    [
        "order ?o, not { line ?o ?item, not stocked ?item }",
        "?n = count { line ?o ?item }, ?n = 1",
        "{ line ?o ?item, stocked ?item } or { rushed ?o }",
        "{ order ?o, not { held ?o ?why } } or { rushed ?o }",
    ],
)
def test_holds_takes_a_variable_that_belongs_to_its_braces(told, query):
    assert told("order 1. line 1 nut. stocked nut.").holds(query, {"o": 1})


def test_an_assumption_that_denies_is_noticed_unless_a_rule_reads_it(told):
    kb = told("a 1", 'pet ?x, "not" barks ?x -> cat ?x', "pet tom")
    assert "takes none away" in kb.ask("a 1", assume="b 1. not a 1").notices[0]
    assert "1,50" in kb.ask("a 1", assume="tea costs 1,50").notices[0]
    assert kb.ask("a 1", assume=['"not" a 1', ("not", "a", 2)]).notices == ()
    answers = kb.ask("cat tom", assume="not barks tom")
    assert answers and not answers.notices


def test_an_undeclared_prefix_is_noticed_by_every_route(kb, tmp_path):
    kb.prefix("e", "http://e.org/")
    (tmp_path / "many.kb").write_text("".join(f"e:a{at} foaf:knows e:b\n" for at in range(3000)))
    said = []
    kb.add_feed("names", "? foaf:name ?", notice=said.append)
    for notices in (
        kb.tell("e:a foaf:name Ann").notices,
        kb.tell("?x foaf:name ? -> named ?x").notices,
        kb.tell("a 1", diff="? foaf:name ?").notices,
        kb.ask("?x e:is foaf:Person").notices,
        kb.retract("e:a foaf:name ?").notices,
        kb.load(tmp_path / "many.kb").notices,
        kb.load([(1, 2)], template="?1 foaf:name ?2").notices,
        said,
    ):
        assert len(notices) == 1 and "no prefix `foaf:`" in notices[0]
    assert not kb.tell('note: 12:30 host:8080 http://e.org mailto:a@e.org urn:isbn:1 "foaf:name"').notices
    assert not kb.tell(kb.rules()[0]).notices


def test_a_rule_that_takes_the_place_of_another_sources_is_noticed(kb, tmp_path):
    def notices(conclusion, source):
        return kb.tell(f"rule total: n ?x -> {conclusion} ?x", source=source).notices

    assert not (
        notices("a", None) or notices("b", "billing") or notices("c", "billing") or notices("c", "ops")
    )
    (notice,) = notices("d", "ops")
    assert "total of the source ops" in notice and "in the source billing;" in notice
    (tmp_path / "r.kb").write_text("rule total: ?x is ?x -> ?x is ?x")
    assert kb.lint(tmp_path / "r.kb") == []
    assert not kb.ask("e 1", assume="rule total: n ?x -> e ?x").notices
    assert not notices("e", None)


def test_a_feed_on_what_backward_rules_give_is_noticed_in_either_order(told):
    kb, said = told("rule may: may ?u <- staff ?u", "staff ann"), []
    assert kb.add_feed("rights", "may ?u", notice=said.append)
    assert kb.add_feed("others", "can ?u", notice=said.append)
    assert len(said) == 1 and "the feed rights lacks what the backward rule may gives" in said[0]
    assert not kb.ask("can ann", assume="can ?u <- staff ?u").notices
    assert "the feed others" in kb.tell("can ?u <- staff ?u").notices[0]
    assert not kb.tell("will ?u <- staff ?u").notices
    assert len(kb.lint()) == 2
