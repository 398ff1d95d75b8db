"""What each command passes to the library, prints and leaves behind."""

import json
import os
from pathlib import Path

import pytest

import kbstore


def test_the_store_is_the_last_option_then_the_environment_then_the_default(kb, monkeypatch):
    kb("tell", "in default")
    monkeypatch.setenv("KB_DB", "environment.db")
    kb("tell", "in environment")
    kb("--db", "before.db", "tell", "in before")
    kb("--db", "before.db", "tell", "in after", "--db=after.db")
    for name in ("environment", "before", "after"):
        assert kb("ask", "in ?x", "--db", f"{name}.db").stdout == f"{name}\n"
    assert kb("ask", "in ?x", "--db", "kb.db").stdout == "default\n"


@pytest.mark.parametrize(
    "line",
    [
        *("ask a", "ask a --keep", "why a", "why-not a", "consult", "consult --keep", "rules", "stats"),
        *("export", "check", "backup copy.db", "compact", "migrate"),
    ],
)
def test_a_command_that_needs_a_store_makes_none(kb, line):
    assert "kb.db" in kb(*line.split(), status=2).stderr
    assert os.listdir() == []


@pytest.mark.parametrize(
    "args",
    [
        ["tell", "a", "b ?x -> c ?y"],
        ["load", "missing.kb"],
        ["init", "--grammar", "missing.peg"],
        ["index", "a b c ?d", "--on", "?e"],
        ["retract", "a ("],
        ["tell", "a", "--memory", "plenty"],
    ],
)
def test_a_failed_first_write_leaves_no_file(kb, args):
    kb(*args, status=2)
    assert os.listdir() == []


def test_a_failed_write_keeps_an_empty_store_that_was_there(kb):
    kb("init")
    kb("tell", "a (", status=2)
    assert "already" in kb("init").stderr


def test_a_dry_run_leaves_no_file(kb):
    assert "added 2" in kb("load", "-", "--dry-run", input="a. b.").stderr
    assert os.listdir() == []


def test_several_arguments_are_one_transaction(kb):
    kb("tell", "a", "b", "a -> c")
    kb("tell", "d", "e (", status=2)
    kb("retract", "b", "c", status=2)
    Path("good.kb").write_text("f")
    kb("load", "good.kb", "missing.kb", status=2)
    assert sorted(kb("ask", "?x").stdout.split()) == ["a", "b", "c"]


def test_a_sentence_may_start_with_a_dash(kb):
    kb("tell", "-5 is negative", "--source", "-s", "-x is odd", "--", "--y")
    assert kb("ask", "-5 is ?what", "--limit", "1").stdout == "negative\n"
    kb("ask", "--", "--y")
    assert json.loads(kb("stats", "--json").stdout)["sources"]["-s"]["facts"] == 3


def test_a_dash_is_stdin(kb):
    kb("tell", "-", "c 3", input="\ufeffa 1\nb 2\n")
    kb("retract", "-", input="b ?")
    assert sorted(kb("ask", "-", input="?x ?\n").stdout.split()) == ["a", "c"]
    assert "UTF-8" in kb("tell", "-", input=b"caf\xe9", status=2).stderr


def test_summaries_go_to_stderr(kb):
    told = kb("tell", "rule r: a ?x -> b ?x", "a 1. a 2.")
    assert (told.stdout, told.stderr) == ("", "added 2 facts and 1 rule; derived 2 facts\n")
    assert kb("tell", "a 1").stderr == "nothing new\n"
    removed = kb("retract", "a 1", "a 9", "--rule", "r").stderr
    assert removed == "removed 1 fact and 1 rule; withdrew 2 derived facts\n"
    assert kb("retract", "a 1", status=1).stderr == "nothing matched\n"


def test_retract_from_one_source(kb):
    kb("tell", "a", "b", "--source", "one")
    kb("tell", "a", "--source", "two")
    kb("retract", "a", "--source", "one")
    kb("ask", "a")
    kb("retract", "--source", "two")
    assert kb("ask", "?x").stdout == "b\n"


def test_trace_and_profile(kb):
    told = kb("tell", "rule step: a ?x, b ?y -> c ?x ?y", "a 1", "b 2", "--trace", "--profile")
    assert "c 1 2" in told.stdout
    assert "new facts" in told.stderr and "step" in told.stderr


def test_the_summary_of_a_load(kb):
    kb("tell", "rule known: ?n age ? -> known ?n")
    Path("t.csv").write_text("name,age\nann,1\nbo,\ncy,3,4\n")
    load = ["load", "t.csv", "--as", "?name age ?age", "--rejects", "bad.txt"]
    said = kb(*load, "--dry-run").stderr
    assert "read 2, added 1, removed 0, derived 1, skipped 1, rejected 1 (see bad.txt) in" in said
    summary = json.loads(kb(*load, "--json", "--profile").stdout)
    assert summary.items() >= {"read": 2, "added": 1, "derived": 1, "skipped": 1, "rejected": 1}.items()
    assert [(row["rule"], row["new_facts"]) for row in summary["profile"]] == [("known", 1)]


def test_the_options_of_a_table(kb):
    Path("t.dat").write_bytes("junk\n12|1.234,5|é\n".encode("cp850"))
    options = "--format csv --skip 1 --delimiter | --decimal , --thousands . --text 1 --encoding cp850"
    kb("load", "t.dat", "--as", "row ?1 ?2 ?3", "--memory", "64M", *options.split())
    kb("ask", 'row "12" 1234.5 é')


def test_notices_are_shown(kb):
    assert "notice:" in kb("load", "-", input="café ouvert".encode("cp1252")).stderr


def test_max_steps(kb):
    count = ["tell", "rule up: n ?x, ?x < 500, ?y = ?x + 1 -> n ?y", "n 0"]
    assert "up" in kb(*count, "--max-steps", "10", status=2).stderr
    kb(*count, "--max-steps", "100000")


def test_why_and_why_not(kb):
    kb("tell", "rule r: a, b -> c", "rule s: a -> d", "a")
    assert "rule s" in kb("why", "d").stdout
    assert json.loads(kb("why", "d", "--all", "--format", "json").stdout)
    assert "digraph" in kb("why", "d", "--format", "dot").stdout
    assert "<html" in kb("why", "d", "--format", "html").stdout
    missing = kb("why", "c", status=1)
    assert missing.stdout == "" and "why-not" in missing.stderr
    assert "b" in kb("why-not", "c").stdout.split()


def test_rules_and_stats(kb):
    kb("init")
    assert kb("rules").stdout == ""
    kb("tell", "rule r: a ?x, b ?x -> c ?x", "a 1", "--source", "s")
    assert kb("rules", "c ?").stdout == "rule r: a ?x, b ?x -> c ?x\n"
    assert "b 1 -> c 1" in kb("rules", "--specialised").stdout
    kb("rules", "z z z", status=1)
    assert "source s: 1 fact, 1 rule" in kb("stats").stdout


@pytest.mark.parametrize("on", [["--on", "?d", "?b"], ["--on", "?d", "--on", "?b"], ["--on", "?d,?b"]])
def test_index_takes_several_variables(kb, on):
    assert "added" in kb("index", "sale ?a ?b ?c ?d", *on).stderr
    assert "already" in kb("index", "sale ?a ?b ?c ?d", "--on", "?d ?b").stderr


def test_care_of_a_store(kb):
    kb("tell", "a -> b", "a")
    kb("load", "-", "--db", "loaded.db", input=kb("export").stdout)
    kb("backup", "copy.db")
    kb("compact")
    assert "already" in kb("migrate").stderr
    for db in ("kb.db", "loaded.db", "copy.db"):
        kb("check", "--db", db)
        assert kb("ask", "?x", "--derived", "--db", db).stdout == "b\n"


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "--memory"),
        (KeyboardInterrupt(), "interrupted"),
        (KeyError("k"), "a fault in kbstore"),
    ],
)
def test_any_failure_is_status_2_with_a_message(kb, monkeypatch, error, said):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(kbstore.KnowledgeBase, "tell_many", fail)
    assert said in kb("tell", "a", status=2).stderr
    assert os.listdir() == []


def test_errors_and_listings_cannot_drive_a_terminal(kb):
    kb("tell", "a", "--source", "\x1b[2J")
    outputs = [kb("stats"), kb("why", "a"), kb("load", "\x1b[2J.kb", status=2), kb("\x1b[2J", status=2)]
    assert not any(b"\x1b" in each.output_bytes for each in outputs)


def test_no_repeated_option_is_dropped_in_silence(kb):
    kb("tell", "a ?x -> b ?x, c ?x")
    diffs = "--diff", "b ?x", "--diff", "c ?x"
    assert kb("tell", "a 1. a 2", *diffs).stdout == "+ b 1\n+ b 2\n+ c 1\n+ c 2\n"
    assert kb("retract", "a 1", "a 3", *diffs).stdout == "- b 1\n- c 1\n"
    sources = "--source", "one", "--source=two"
    assert "--source is given more than once" in kb("tell", "a 4", *sources).stderr
