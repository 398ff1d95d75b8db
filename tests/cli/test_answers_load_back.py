"""What `kb ask` prints as TSV or CSV loads back as it was."""

import random
from pathlib import Path

import pytest

import kbstore

VALUES = [
    *("", " pad ", "a\tb", "a\nb", "a\r\nb", "a\\tb", "\\", '"q"', "a,b;c", "\x1b[0m", "\u2028", "\ufeffx"),
    *("=1+2", "'=1+2", "-", "@a", "1.10", "007", "12,5", "31/01/2024", "N/A", "(a  b)", "(?x)", "(", "é"),
    *(0, -5, 1.5, 1e-07, 10**30 + 1, 1.5e30, (), (1,), ("a", ("b c", "", "5", 5)), ("x\ty", "=")),
]
TEMPLATES = {"tsv": "?1 is ?2", "csv": "?k is ?v"}


def stored(path):
    with kbstore.open(path) as store:
        return set(store.ask("?k is ?v").facts())


def printed(kb, facts, format):
    with kbstore.open("kb.db") as store:
        store.tell_many(facts)
    Path(f"out.{format}").write_bytes(kb("ask", "?k is ?v", "--format", format).stdout_bytes)
    return "--db", "copy.db", "load", f"out.{format}", "--as", TEMPLATES[format]


@pytest.mark.parametrize("format", TEMPLATES)
def test_any_value_loads_back(kb, format):
    rng = random.Random(0)
    words = ["".join(rng.choices("a \t\n\r\\tnu\"',=-", k=rng.randrange(6))) for _ in range(2000)]
    facts = [(rng.choice(VALUES), "is", value) for value in (*VALUES, *words)]
    kb("--strict", *printed(kb, facts, format), "--format", f"ask{format}")
    assert stored("copy.db") == stored("kb.db")


@pytest.mark.parametrize("format", TEMPLATES)
def test_text_keeps_words_that_spell_numbers_and_groups(kb, format):
    facts = [("42", "is", 42), ("-5", "is", -5), ("(a b)", "is", ("a", "b"))]
    kb(*printed(kb, facts, format), "--format", f"ask{format}", "--text", "1")
    assert stored("copy.db") == set(facts)


@pytest.mark.parametrize(("format", "value"), [("tsv", "a\tb"), ("tsv", "C:\\temp"), ("csv", "=1+2")])
def test_a_plain_load_of_escaped_answers_names_the_format(kb, format, value):
    assert f"--format ask{format}" in kb(*printed(kb, [("a", "is", value)], format)).stderr


@pytest.mark.parametrize("cell", ["C:\\temp\\new", "CORP\\ann", "\\\\server\\share"])
def test_other_backslashes_get_no_notice(kb, cell):
    Path("a.tsv").write_text(f"a\t{cell}\n")
    kb("--strict", "load", "a.tsv", "--as", "?1 is ?2")
    assert stored("kb.db") == {("a", "is", cell)}


def test_what_ask_did_not_print_is_refused(kb):
    load = "load", "-", "--as", "?1 is ?2", "--format"
    assert "stdin:2" in kb(*load, "asktsv", input="a\tb\nc\n", status=2).stderr
    assert "--format csv" in kb(*load, "askcsv", input='k,v\na"b"c,d\n', status=2).stderr
    assert "UTF-8" in kb(*load, "asktsv", input=b"a\t\xe9\n", status=2).stderr
    assert "only --text" in kb(*load, "asktsv", "--null", "a", input="a\tb\n", status=2).stderr
