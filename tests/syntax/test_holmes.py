from itertools import permutations

import pytest
from shell import DATA
from syntax_samples import read, reprinted

import kbstore
from kbstore._errors import InputError

HOLMES = DATA / "holmes"


def test_a_file_is_recognised_and_only_a_period_ends_a_rule():
    text = "# pets\nis 3.5 kg\nrule a if ask has\nfur, not barks\n\nthen is (a) cat, can > 2.\n"
    assert reprinted(text) == ["is 3.5 kg", 'rule a: ask has fur, not barks -> is "(a)" cat, can ">" 2']


@pytest.mark.parametrize("text", ["rule a: if x then y -> z", "rule 1 if only", "a -> b\nrule 1 if a then b"])
def test_native_text_is_not_taken_for_holmes(text):
    assert read(text) == read(text, format="kb")


def test_missing_periods_are_mended_and_ids_made_distinct():
    notices = []
    rules = read(
        "rule a if p then q\nrule a if q then r. rule a-2 if r then s", notices=notices, origin="d/zoo.kb"
    )
    assert [(rule.name, rule.name.fallback) for rule in rules] == [
        ("a", "zoo-a"),
        ("a-3", "zoo-a-3"),
        ("a-2", "zoo-a-2"),
    ]
    assert [notice.partition(" lacks")[0] for notice in notices] == [
        "d/zoo.kb:1: rule a",
        "d/zoo.kb:2: rule a-2",
    ]


def test_the_two_negations():
    text = "rule 1 if not is good then not is fine."
    assert reprinted(text) == ['rule 1: not is good -> "not" is fine']
    assert reprinted(text, negation="assertion") == ['rule 1: "not" is good -> "not" is fine']
    with pytest.raises(InputError):
        read(text, negation="failure")


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("rule 1 if true then stage one. rule 2 if at ?s then delete stage ?s. rule 3 if a then b c.", "aaf"),
        ("rule 1 if a then b. rule 2 if not ?x works then fix ?x.", "bb"),
        ("rule 1 if n ?x, not odd ?x then even ?x. rule 2 if even 1 then odd 1.", "bb"),
        ("rule 1 if n ?x, not odd ?x then even ?x. rule 2 if m ?x then odd ?x.", "ff"),
        ("rule 1 if seat ?s ?r, not ?s is taken then free ?s ?r.", "f"),
        ("rule 1 if not a then b. rule 2 if b then a, delete c.", "fa"),
    ],
)
def test_kinds_of_rule(text, kinds):
    notices = []
    assert "".join(rule.kind[0] for rule in read(text, notices=notices)) == kinds
    assert ["backward" in notice for notice in notices] == [True] * ("b" in kinds)


@pytest.mark.parametrize(
    "text",
    [
        "rule 1 if a.",
        "rule 1 if then b.",
        "rule 1 if a then.",
        "rule 1 if a,, b then c.",
        "rule if a then b.",
    ],
)
def test_broken_rules(text):
    with pytest.raises(InputError, match="in:1:"):
        read(text, format="holmes")


@pytest.mark.skipif(not HOLMES.exists(), reason="the sample files are absent")
@pytest.mark.parametrize(("name", "size", "kind"), [("zoo.kb", 27, "forward"), ("fixit.kb", 41, "backward")])
def test_the_original_samples(name, size, kind):
    rules = read((HOLMES / name).read_text())
    assert len({rule.name for rule in rules}) == len(rules) == size
    assert {rule.kind for rule in rules} == {kind}


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_what_a_stage_concluded_outlives_the_stage(order):
    rules = [
        "rule 1 if phase sort, woollen then cycle gentle.",
        "rule 2 if phase sort then delete phase sort, phase wash.",
        "rule 3 if phase wash, cycle gentle then water cold.",
    ]
    with kbstore.open() as kb:
        kb.tell("\n".join(rules[at] for at in order), format="holmes")
        kb.tell("phase sort, woollen")
        assert list(kb.ask("cycle ?c, water ?w")) == [{"c": "gentle", "w": "cold"}]
