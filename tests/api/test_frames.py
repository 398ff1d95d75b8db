"""Answers as tables, in notebooks and in other processes; and `describe`."""

import pickle
from random import Random

import pyarrow as pa
import pytest
from seeded import seeds

import kbstore
from kbstore._admin import describing

COLUMNS = {
    "small": ([0, 7, 2**30 - 1], pa.int64()),
    "whole": ([-5, 3, 2**40, -(2**63), 2**63 - 1], pa.int64()),
    "numbers": ([1.5, 2, -3, 1e-300, 2**53], pa.float64()),
    "words": (["", "é", "a word of more than sixteen bytes", "x" * 300, "7"], pa.string()),
    "mixed": ([1, 2.5, "N/A", -4], pa.string()),
    "inexact": ([0.5, 2**53 + 1], pa.string()),
    "huge": ([1, 10**30 + 1], pa.string()),
}


@seeds(1)
@pytest.mark.usefixtures("sizes")
@pytest.mark.parametrize("options", [{}, {"order_by": "v"}], ids=["planned", "sorted"])
def test_each_column_has_the_narrowest_type_that_holds_it(kb, seed, options):
    rng = Random(seed)
    for name, (values, kind) in COLUMNS.items():
        values = [*rng.choices(values[:2], k=300), *values]
        kb.tell_many((name, f"k{at}", value) for at, value in enumerate(values))
        expected = {f"k{at}": str(value) if kind == pa.string() else value for at, value in enumerate(values)}
        answers = kb.ask(f"{name} ?k ?v", **options)
        for table in answers.to_arrow(), pa.table(answers):
            table.validate(full=True)
            assert table.schema == pa.schema([("k", pa.string()), ("v", kind)])
            assert (
                table.num_rows == len(values)
                and dict(zip(*table.to_pydict().values(), strict=True)) == expected
            )


def test_groups_open_variables_and_no_answers(told):
    kb = told("a (b 1). same ?x 2 <- a ?")
    assert kb.ask("a ?g").to_polars().to_dicts() == [{"g": "(b 1)"}]
    assert kb.ask("same ?x ?n").to_arrow().to_pylist() == [{"x": None, "n": 2}]
    assert kb.ask("none ?x").to_arrow().schema == pa.schema([("x", pa.string())])
    with pytest.raises(kbstore.InputError, match="no columns"):
        kb.ask("a ?").to_pandas()


def test_answers_are_still_loaded_as_their_rows(told):
    source, target = told("a 1. a x."), told()
    target.load(source.ask("a ?v"), template="b ?v")
    assert set(target.ask("b ?v").facts()) == {("b", 1), ("b", "x")}


def test_a_notebook_shows_words_as_text(told):
    kb = told("a ?x -> b ?x", *[("a", f"<i>{at}") for at in range(300)])
    shown = [each._repr_html_() for each in (kb.ask("a ?x"), kb.why(("b", "<i>1")), kb.why_not(("b", "<i>")))]
    assert all("&lt;i&gt;" in each and "<i>" not in each and "<html" not in each for each in shown)
    assert shown[0].count("<td>") == 50 and "yes" in kb.ask("a ?")._repr_html_()


def test_only_a_read_only_store_pickles(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell("a x")
        with pytest.raises(kbstore.StoreError, match="read-only"):
            pickle.dumps(kb)
    with kbstore.open(tmp_path / "kb.db", readonly=True, functions={"up": str.upper}) as kb:
        data = pickle.dumps(kb)
    with pickle.loads(data) as copy:
        assert copy.holds("a ?, X = py.up(x)")
        with pytest.raises(kbstore.StoreError, match="read-only"):
            copy.tell("a y")


def mixed_facts(size):
    for at in range(size):
        yield from [(f"p{at}", "works-in", f"t{at % 7}"), ("order", f"o{at}", at * 3)]
        yield ("flight", at, "from", f"t{at % 5}", "to", f"t{at % 3}")
        yield from [(f"p{at}", "paid", "yes"), (f"p{at}", "late", "yes")][: at % 3]


def test_describe_finds_and_counts_the_kinds(told):
    kb = told(
        "rule staffed: ? works-in ?t -> staffed ?t",
        "rule boss: boss ?p <- ?p leads ?",
        *mixed_facts(300),
        "raining",
    )
    kinds = {kind.pop("pattern"): kind for kind in kb.describe()}
    assert {pattern: kind["facts"] for pattern, kind in kinds.items()} == {
        "?a works-in ?b": 300,
        "order ?a ?b": 300,
        "flight ?a from ?b to ?c": 300,
        "?a paid ?b": 200,
        "?a late ?b": 100,
        "staffed ?a": 7,
        "raining": 1,
        "boss ?a": 0,
    }
    staffed = {"told": 0, "derived": 7, "estimated": False, "example": "staffed t0", "rules": ["staffed"]}
    assert kinds["staffed ?a"] == {"facts": 7, **staffed} and kinds["boss ?a"]["rules"] == ["boss"]


def test_describe_lumps_facts_that_share_nothing(told):
    kinds = told(
        *[(f"a{at}", f"b{at}") for at in range(99)], *[(at, at + 1, 0) for at in range(9)]
    ).describe()
    assert [(kind["pattern"], kind["facts"]) for kind in kinds] == [("?a ?b", 99), ("?a ?b ?c", 9)]


def test_describe_estimates_large_kinds_and_still_counts_rare_ones(kb, monkeypatch):
    monkeypatch.setattr(describing, "_READ_WHOLE", 1000)
    monkeypatch.setattr(describing, "_COUNTED_IN_A_KIND", 1000)
    kb.load(mixed_facts(60_000))
    kb.tell("ann likes bo. cy likes di.", source="rare")
    kb.retract("? paid ?")
    kinds = {kind["pattern"]: kind for kind in kb.describe()}
    assert kinds["order ?a ?b"]["estimated"] and 40_000 < kinds["order ?a ?b"]["facts"] < 80_000
    assert (kinds["?a likes ?b"]["facts"], kinds["?a likes ?b"]["estimated"]) == (2, False)
    assert "?a paid ?b" not in kinds
    kb.check()
