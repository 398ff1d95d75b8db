"""Stores with a grammar, and other systems' files, through the library."""

from dataclasses import dataclass

import pytest
from syntax_samples import EXAMPLES, SETS, SUMS

import kbstore
from kbstore.grammars import Dataclasses, Documents


def column(kb, query, params=None):
    return sorted(str(value) for row in kb.ask(query, params) for value in row.values())


@pytest.fixture
def kb(tmp_path):
    with kbstore.open(tmp_path / "sets.db", grammar=SETS) as kb:
        kb.tell("rule up: X0 ∈ X1 ∧ X1 ⊆ X2 → X0 ∈ X2. human ⊆ primate. primate⊆animal. susan ∈ human.")
    with kbstore.open(tmp_path / "sets.db") as kb:
        yield kb


def test_retraction(kb):
    assert column(kb, "susan ∈ ?s") == ["animal", "human", "primate"]
    kb.retract("primate ⊆ ?")
    assert column(kb, "susan ∈ ?s") == ["human", "primate"]
    kb.retract("?a ∈ ?b, ?b ⊆ ?c -> ?a ∈ ?c")
    assert column(kb, "susan ∈ ?s") == ["human"]


def test_explanations_and_rules_are_in_the_grammar(kb):
    assert "human ⊆ primate" in str(kb.why("susan∈animal"))
    assert "⊆ plant" in str(kb.why_not("susan∈plant"))
    assert any("human ⊆ ?X2 -> susan ∈ ?X2" in line for line in kb.rules(specialised=True))


def test_backward_rules():
    with kbstore.open(grammar=SUMS) as kb:
        kb.tell("[?a+?b] equals ?c <- [?b+?a] equals ?c. [[p+q]+r] equals s")
        (rest,) = kb.ask("[r+?rest] equals s").first().values()
        assert rest == "[p+q]"
        assert column(kb, "[?rest+?x] equals s", {"rest": rest}) == ["r"]


def test_replace(kb, tmp_path):
    path = tmp_path / "members.csv"
    for rows, animals in [
        ("ann,human\nbo,primate\n", ["ann", "bo"]),
        ("bo,primate\ncy,human\n", ["bo", "cy"]),
    ]:
        path.write_text(rows)
        kb.load(path, template="?1 ∈ ?2", source="night", replace=True)
        assert column(kb, "?x ∈ animal") == [*animals, "susan"]


def test_an_export_loads_into_a_new_store(kb, tmp_path):
    kb.export(tmp_path / "all.kb")
    with kbstore.open(tmp_path / "copy.db") as copy:
        copy.load(tmp_path / "all.kb")
        assert column(copy, "susan∈?s") == column(kb, "susan∈?s")
        assert copy.export() == kb.export()


def test_what_the_grammar_cannot_express_is_refused(kb, tmp_path):
    before = kb.export()
    (tmp_path / "bad.csv").write_text("Ann,human\n")
    for attempt in (
        lambda: kb.tell("rule shout: ?x ∈ human, ?y = upper(?x) -> ?y ∈ loud"),
        lambda: kb.tell(("susan", "likes", "tea")),
        lambda: kb.tell("?x ∈ human", {"x": "Ann"}),
        lambda: kb.load(tmp_path / "bad.csv", template="?1 ∈ ?2"),
    ):
        with pytest.raises(kbstore.RuleError, match="cannot express"):
            attempt()
    assert kb.export() == before


@pytest.mark.parametrize("other", [SUMS, Documents()], ids=["peg", "python"])
def test_another_grammar_is_refused(kb, tmp_path, other):
    kbstore.open(tmp_path / "sets.db", grammar=SETS).close()
    with pytest.raises(kbstore.Error, match="grammar"):
        kbstore.open(tmp_path / "sets.db", grammar=other)


def test_the_weblog_example():
    with kbstore.open(grammar=EXAMPLES / "weblog/weblog.peg") as kb:
        kb.load([EXAMPLES / "weblog/rules.kb", EXAMPLES / "weblog/access.log"])
        assert column(kb, "?who is suspicious") == ["198.51.100.7"]
        assert column(kb, "?path is a dead link on ?") == ["/prices.html"]


@dataclass(frozen=True)
class Town:
    name: str


@dataclass(frozen=True)
class Lives:
    who: str
    where: Town


def test_dataclasses():
    with kbstore.open(grammar=Dataclasses(Town, Lives)) as kb:
        kb.tell("Lives(?a, ?t), ?b follows ?a -> Lives(?b, ?t). rex follows ann")
        kb.tell(Lives("ann", Town("Bath")))
        assert set(kb.ask("Lives(?who, ?where)").facts()) == {
            Lives(who, Town("Bath")) for who in ("ann", "rex")
        }
        assert kb.ask("Lives(rex, ?t)").first() == {"t": Town("Bath")}
        assert column(kb, "Lives(?who, ?t)", {"t": Town("Bath")}) == ["ann", "rex"]
        kb.retract(Lives("ann", Town("Bath")))
        assert not kb.ask("Lives(?, ?)")


def test_documents(tmp_path):
    document = {"name": "ann", "home": {"town": "Bath", "since": 2019}, "pets": ["rex"], "away": False}
    with kbstore.open(tmp_path / "docs.db", grammar=Documents()) as kb:
        kb.tell_many([document, {"name": "bo"}])
    with kbstore.open(tmp_path / "docs.db") as kb:
        assert list(kb.ask("away: false home: ?h name: ?n pets: ?p").facts()) == [document]


def test_holmes_files_do_not_replace_each_other_s_rules(tmp_path):
    (tmp_path / "one.kb").write_text("rule 1 if a then b.")
    (tmp_path / "two.kb").write_text("rule 1 if a then c.")
    with kbstore.open() as kb:
        assert kb.load(tmp_path / "one.kb")
        assert kb.load(tmp_path / "two.kb")
        assert not kb.load([tmp_path / "one.kb", tmp_path / "two.kb"])
        assert sorted(kb.rules()) == ["rule 1: a -> b", "rule two-1: a -> c"]
