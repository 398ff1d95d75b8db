"""`kb consult` and `kb shell`, from a pipe."""

from pathlib import Path

import pytest
from kbstore.cli._shell import completions
from kbstore.cli._shell_lines import arguments
from kbstore.cli._store import StoreOptions

PETS = ["rule one: has fur, barks -> pet dog", "rule two: has fur, purrs -> pet cat"]


def test_a_consultation_keeps_questions_out_of_stdout(kb):
    kb("tell", *PETS)
    done = kb("consult", "pet ?kind", input="why\nhelp\nperhaps\nY\nwhere\nbrowse\nn\nyes\n")
    assert done.stdout == "pet cat\n"
    assert all(text in done.stderr for text in ("has fur?", "one", "browse [QUERY]", "error:", "purrs?"))
    kb("ask", "has fur", status=1)


@pytest.mark.parametrize("replies", ["y\n", "y\nstop\ny\n"])
def test_the_end_of_input_is_stop(kb, replies):
    kb("tell", *PETS)
    assert "stopped" in kb("consult", "pet ?kind", "--keep", input=replies, status=1).stderr
    assert kb("ask", "?a ?b").stdout == "has\tfur\n"


def test_a_value_answers_an_open_question(kb):
    kb("tell", "ask age ?n, ?n >= 18 -> may vote")
    assert "may vote" in kb("consult", input="42\n").stdout


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("tell a b. c d.", ["tell", "a b. c d."]),
        ("kb tell 'a b' 'c d' --trace", ["tell", "a b", "c d", "--trace"]),
        ("tell ann's dog isn't here", ["tell", "ann's dog isn't here"]),
        ('tell "New York" has "a --trace b"', ["tell", '"New York" has "a --trace b"']),
        ('ask "?x isa ?y" --count', ["ask", "?x isa ?y", "--count"]),
        ("ask --limit 3 ?x isa ?y", ["ask", "?x isa ?y", "--limit", "3"]),
        ("ask ?x --assume a b --format=csv", ["ask", "?x", "--assume", "a b", "--format", "csv"]),
        ("ask --assume 'a b' c ?", ["ask", "c ?", "--assume", "a b"]),
        ('ask ?x --assume "New York" is big', ["ask", "?x", "--assume", '"New York" is big']),
        ('tell a --source "my file"', ["tell", "a", "--source", "my file"]),
        ("index a ?b ?c ?d --on ?c ?d", ["index", "a ?b ?c ?d", "--on", "?c ?d"]),
        ("load 'my file.csv' --as '?1 is ?2'", ["load", "my file.csv", "--as", "?1 is ?2"]),
        ("why a b?", ["why", "a b"]),
        ("a ?x -> b ?x", ["tell", "a ?x -> b ?x"]),
        ("a b.", ["tell", "a b."]),
        ("a b?", ["ask", "a b"]),
        ("a ?", ["ask", "a ?"]),
        ("# a comment", []),
    ],
)
def test_an_entry_is_a_command_line(entry, expected):
    assert arguments(entry) == expected


def test_sentences_span_lines(kb):
    script = (
        "tell a ?x,\n b ?x ->\n c ?x\nrule r:\n c ?x\n -> d (?x\n 2)\ntell d ?g\n-> e ?g\na 1. b 1.\ne ?g"
    )
    assert kb("shell", input=script).stdout == "(1 2)\n"
    assert kb("rules", "c ?").stdout.count("rule r: ") == 1


def test_errors_do_not_end_the_shell(kb):
    wrong = ["ask a", "aks a", "tell a (\n", "load 'x", "ask a --wrong", "tell ?x is free", "help nothing"]
    done = kb("shell", input="\n".join([*wrong, "tell a", "?x", "quit", "ask a"]))
    assert done.stdout == "a\n"
    assert done.stderr.count("error:") == len(wrong)


def test_an_option_lasts_for_one_command(kb):
    assert kb("shell", "--db", "s.db", input="tell a --db other.db\nb.\n?x\n").stdout == "b\n"


def test_a_consultation_reads_the_shells_input(kb):
    kb("tell", *PETS)
    assert kb("shell", input="consult pet ?k\ny\nn\ny\nask purrs\n").stdout == "pet cat\nno\n"


def test_help_in_the_shell(kb):
    shown = kb("shell", input="help\nhelp ask\n").stdout
    assert "why-not" in shown and "--assume" in shown


def test_completions(kb):
    store = StoreOptions("kb.db")
    assert completions(store, "ask ", "su") == []
    kb("tell", "susan likes sugar")
    Path("rules.kb").touch()
    assert completions(store, "", "wh") == ["why ", "why-not "]
    assert completions(store, "ask x ", "--co") == ["--count "]
    assert completions(store, "ask ", "su") == ["sugar ", "susan "]
    assert completions(store, "load ", "ru") == ["rules.kb "]
