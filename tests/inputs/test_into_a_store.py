"""The readers behind `KnowledgeBase.load`."""

import pytest
from reading_harness import save

import kbstore

SETS = """
fact   = name " ∈ " name
name   = __var__ / v_name
v_name = ~"[a-z0-9]+"
"""


def test_a_value_is_the_same_word_whichever_reader_brought_it():
    names = [
        save("kernel.tsv", "café\t7\nx\t1.50\n"),
        save("python.csv", 'cafe\u0301,7.0\n,\n"x" ,15e-1\n'),
        save("typed.jsonl", '["café", 7]\n["x", 1.5]\n'),
        save("told.kb", "café has 7. x has 1.5"),
    ]
    with kbstore.open() as kb:
        changes = kb.load(names, template="?1 has ?2")
        assert (changes.read, changes.added) == (8, 2)
        assert kb.stats()["sources"] == {name: {"facts": 2, "rules": 0} for name in names}


def test_a_late_bad_row_loads_nothing():
    with kbstore.open() as kb:
        with pytest.raises(kbstore.InputError, match="a.tsv:30001"):
            kb.load(save("a.tsv", "".join(f"a\t{n}\n" for n in range(30_000)) + "b\n"), template="?1 is ?2")
        assert kb.stats()["facts"] == 0


def test_rejects_cannot_be_the_store():
    with kbstore.open("kb.db") as kb:
        kb.tell("kept")
        with pytest.raises(kbstore.InputError, match="overwrite"):
            kb.load(save("a.csv", "1,2\n"), template="?1 is ?2", rejects="kb.db")
        assert kb.ask("kept")


def test_a_template_is_written_in_the_stores_grammar():
    with kbstore.open(grammar=SETS) as kb:
        kb.load(save("a.csv", "member,set\nsusan,human\n"), template="?member ∈ ?set")
        assert kb.ask("susan ∈ human")
        with pytest.raises(kbstore.RuleError):
            kb.load(save("b.csv", "Not A Name,human\n"), template="?1 ∈ ?2")
