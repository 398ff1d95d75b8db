import json
from html.parser import HTMLParser

import pytest

import kbstore

LIVE = (
    "rule spread: live ?x, ?x needs ?y -> live ?y",
    "rule safe: live ?x, not banned ?x, ?n = count { ? needs ?x }, ?m = ?n * 2 -> ok ?x ?m",
    "live a. a needs b. b needs c. c needs b.",
)


def as_kind(sentences, kind):
    def turned(sentence):
        name, _, rest = sentence.rpartition(": ")
        rest, at, certainty = rest.partition(" @ ")
        conditions, _, conclusions = rest.partition(" -> ")
        return f"{name}{': ' * bool(name)}{conclusions} <- {conditions}{at}{certainty}"

    return [turned(each) if kind == "backward" and " -> " in each else each for each in sentences]


both_kinds = pytest.mark.parametrize("kind", ["forward", "backward"])


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.words, self.open, self.deepest = set(), "", [], 0
        self.feed(text)
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.open += [tag] * (tag != "meta")
        self.deepest = max(self.deepest, len(self.open))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.words += data


@both_kinds
def test_a_proof_goes_through_negation_aggregates_and_arithmetic(told, kind):
    assert str(told(*as_kind(LIVE, kind)).why("ok c 2")).split("\n\n")[0].splitlines() == [
        "ok c 2  [rule safe]",
        "├─ live c  [rule spread]",
        "│  ├─ live b  [rule spread]",
        "│  │  ├─ live a  [told: test]",
        "│  │  └─ a needs b  [told: test]",
        "│  └─ b needs c  [told: test]",
        "├─ not banned c  [no such fact]",
        "├─ 1 = count { ? needs c }  [worked out]",
        "│  └─ b needs c  [told: test]",
        "└─ 2 = 1 * 2  [worked out]",
    ]


@both_kinds
def test_all_shows_every_match(told, kind):
    kb = told(*as_kind(LIVE, kind))
    assert "c needs b" not in str(kb.why("live b"))
    proof = kb.why("live b", all=True)
    assert [proof.steps[proof.steps[root].premises[1]].text for root in proof.roots] == [
        "a needs b",
        "c needs b",
    ]
    assert kb.why("live z") is None


@both_kinds
def test_the_shortest_proof_follows_changes(tmp_path, kind):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell_many([*as_kind(LIVE, kind), "c needs d. a needs d."])
        assert len(kb.why("live d").steps) == 3
        kb.retract("a needs d")
    with kbstore.open(tmp_path / "kb.db", readonly=True) as kb:
        proof = kb.why("live d")
    assert [step.text for step in proof.steps if step.rule] == ["live b", "live c", "live d"]


@both_kinds
def test_a_shared_sub_proof_is_shown_once(told, kind):
    rules = [f"p {n} -> l {n}, r {n}" for n in range(70)] + [f"l {n}, r {n} -> p {n + 1}" for n in range(70)]
    proof = told("p 0", *as_kind(rules, kind)).why("p 70")
    assert len(proof.steps) == 211
    assert str(proof).count("p 30  [rule") == 1
    assert Page(proof.render("html")).deepest < 30


def test_proofs_of_open_and_endless_answers(told):
    kb = told("likes ?x pizza <- true", "fan ?x <- likes ?x pizza, person ?x", "person ann")
    assert [step.text for step in kb.why("fan ?who").steps] == ["likes ann pizza", "person ann", "fan ann"]
    assert kb.why("likes ?who pizza").steps[0].text == "likes ?v1 pizza"
    kb = told("n 0", "n ?m <- n ?k, ?m = ?k + 1", "n ?m <- n ?k, ?m = ?k + 5")
    assert [step.text for step in kb.why("n 10").steps if step.rule] == ["n 5", "n 10"]


def test_a_large_aggregate_is_abridged(told):
    kb = told("?n = count { item ? } -> items ?n", *[("item", n) for n in range(1500)])
    (step,) = [step for step in kb.why("items 1500").steps if step.kind == "aggregate"]
    assert step.abridged and len(step.premises) == 1000


def test_words_stay_words(told):
    word = '</code><script>alert(1)</script> &lt; "]; x [label="\\N \x1b[2J\x9b\u202e\n'
    kb = told("said ?x -> heard ?x")
    kb.tell(("said", word), source="<img src=x>\x1b[1m")
    proof = kb.why(("heard", word))
    for format in ("text", "json", "dot", "html"):
        assert proof.render(format).replace("\n", "").isprintable()
    assert json.loads(proof.render("json"))["steps"][0]["fact"] == ["said", word]
    page = Page(proof.render("html"))
    assert not page.tags & {"script", "img", "link"}
    assert "<script>alert(1)</script> &lt;" in page.words and "<img src=x>" in page.words
    node = proof.render("dot").splitlines()[3].replace("\\\\", "").replace('\\"', "")
    assert node.count('"') == 4 and "\\N" not in node and "&amp;lt;" in node
    with pytest.raises(kbstore.InputError, match="pdf"):
        proof.render("pdf")


def test_why_not_gives_the_nearest_rule_and_match_first(told):
    kb = told(
        "rule rich: ?p owns ?h, ?h worth ?v, ?v > 100 -> ?p gets loan",
        "rule usual: ?p works ?c, ?c is solid, not ?p owes ?, ?p has deposit -> ?p gets loan",
        "ann works shack. ann works bank. bank is solid. ann owes tax. ann has deposit.",
    )
    usual, rich = kb.why_not("ann gets loan").attempts
    assert (usual.rule, rich.rule) == ("usual", "rich")
    assert usual.findings == (
        ("holds", "ann works bank", ""),
        ("holds", "bank is solid", ""),
        ("blocked", "not ann owes ?", "ann owes tax"),
        ("holds", "ann has deposit", ""),
    )
    assert [finding.status for finding in rich.findings] == ["missing", "missing", "untested"]


@both_kinds
def test_why_not_shows_what_a_test_came_to(told, kind):
    kb = told(*as_kind(["p ?x, ?n = count { ?x has ? }, ?x > 5 -> q ?x ?n"], kind), "p 1. 1 has a.")
    (attempt,) = kb.why_not("q 1 2").attempts
    assert attempt.findings[1:] == (("fails", "2 = count { 1 has ? }", "it is 1"), ("fails", "1 > 5", ""))
    assert kb.why_not("p 1").holds
    assert "no rule gives it" in str(kb.why_not("p 2"))


@both_kinds
def test_certainty_is_that_of_the_best_proof(told, kind):
    rules = ["a -> b @ 0.7", "b -> c", "c -> b", "d -> c @ 0.05", "c, not e -> has x"]
    kb = told("a @ 0.1", "d", *as_kind(rules, kind))
    assert list(kb.ask("has ?w", certainty=True)) == [{"w": "x", "certainty": 0.07}]
    assert kb.ask("c", min_certainty=0.07) and not kb.ask("c", min_certainty=0.08)
    assert "certainty 0.05, but 0.07 by another proof" in str(kb.why("c"))
    kb.tell("b @ 0.5")
    assert kb.ask("d, c", certainty=True).first() == {"certainty": 0.5}
