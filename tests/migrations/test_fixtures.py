"""Stores of every released format must open, answer, and go on changing. Never remake these files.

format-1.db is format-1.kb, then `n isa crowd` for n below 2,000 in the source `crowd`, then
`kb retract 'coupon bo'`.
format-1-peg.db has the grammar and the sentences of its `kb export`.
The others hold what the first release wrongly let through. Each was told its rules first.
format-1-miscounted.db counts `score 5000` twice for one of `limit 0` to `limit 999`.
format-1-overlap.db has had `top in 3` retracted, which it also derives, closing a cycle through `not`.
format-1-failing.db has `n foo` under two calculations, which both fail.
"""

import gzip
from pathlib import Path

import pytest

import kbstore


@pytest.fixture
def opened(tmp_path):
    def open_copy(name):
        (tmp_path / name).write_bytes(
            gzip.decompress((Path(__file__).parents[1] / f"fixtures/{name}.gz").read_bytes())
        )
        return kbstore.open(tmp_path / name)

    return open_copy


def column(kb, query, **options):
    return {value for row in kb.ask(query, **options) for value in row.values()}


def test_format_1_answers(opened):
    with opened("format-1.db") as kb:
        kb.check()
        assert column(kb, "susan isa ?c") == {"human", "primate", "animal"}
        assert column(kb, "value ?v") == {"São Paulo", "42", 42, -3, 1.5, 123456789012345678901234567890, ()}
        assert column(kb, "human reaches ?c") == {"primate", "animal"}
        assert column(kb, "order ?o is ready") == {7}
        assert kb.ask("?n isa crowd").count() == 2000
        assert kb.ask("has flu", certainty=True).first() == {"certainty": 0.4}
        assert kb.ask(
            "offer ann tea, lonely bo, 1 precedes 2, gone free, rex isa (good dog), best (ops pays 0.2)"
        )
        assert "inherit" in str(kb.why("susan isa animal"))
        assert "stocked tea -> offer ann tea" in kb.rules(specialised=True)
        assert kb.consult(reply=lambda question: True).conclusions == ("suggest tea",)
        stats = kb.stats()
        assert set(stats["sources"]) == {"rules", "people", "second", "crowd", "actions"}
        assert stats["rules"] == 15 and stats["indexes"]


def test_format_1_goes_on_changing(opened):
    with opened("format-1.db") as kb:
        assert kb.tell("?a is ?b, ?b is ?c -> ?a is ?c", source="rules").rules_added == 0
        kb.tell("animal is thing. crowd is thing. cy works in ops for 1. bo likes tea. paid 8. member cy")
        kb.retract("ann works in ops for 0.1")
        assert kb.ask("?x isa thing").count() == 2001
        assert kb.ask("team ops costs 1.2 for 2, offer bo tea, not lonely bo, order 8 is ready")
        assert column(kb, "coupon ?p") == {"ann", "cy"}
        kb.retract(source="people")
        assert column(kb, "susan isa ?c") == {"human"}
        kb.retract(source="rules")
        kb.check()
        assert kb.stats()["derived_facts"] == kb.stats()["specialised_rules"] == 0


def test_format_1_with_a_grammar(opened):
    with opened("format-1-peg.db") as kb:
        kb.tell("primate ⊆ animal. pair(a, [b+c]).")
        assert column(kb, "susan ∈ ?set") == {"human", "primate", "animal"}
        assert column(kb, "pair(?x, [b+c])") == {"a", "z"}
        kb.check()


def test_a_miscounted_total_is_repaired_as_check_says(opened):
    with opened("format-1-miscounted.db") as kb:
        with pytest.raises(kbstore.StoreError, match="(?s)total.*run `kb compact`"):
            kb.check()
        kb.compact()
        kb.check()
        assert kb.ask("above ?t 1").count() == kb.ask("above ?t ?n").count() == 1000


@pytest.mark.parametrize(("name", "fact"), [("overlap", "seed in 3"), ("failing", "n foo")])
def test_a_state_that_is_now_refused_still_answers_and_is_repaired_as_check_says(opened, name, fact):
    with opened(f"format-1-{name}.db") as kb:
        assert kb.ask(fact) and kb.tell("other")
        with pytest.raises(kbstore.StoreError, match="(?s)rule odd.*retract that rule, or a fact"):
            kb.check()
        kb.retract(fact)
        kb.compact()
        kb.check()
        assert kb.ask("good 1")
