"""`kb ask` and its formats."""

import csv
import io
import json
import random
import re

import pytest

import kbstore

PIECES = [
    "a",
    "é",
    "都",
    " ",
    "\t",
    "\n",
    "\r",
    "\\",
    '"',
    ",",
    ";",
    "=",
    "-",
    "%s",
    "\x1b",
    "\x9b",
    "\u202e",
]


def store(values):
    with kbstore.open("kb.db") as kb:
        kb.tell_many(("v", number, value) for number, value in enumerate(values))


def from_tsv(cell):
    return re.sub(r"\\(u....|.)", lambda escape: json.loads(f'"{escape[0]}"'), cell)


@pytest.mark.parametrize("seed", range(len(PIECES)))
def test_every_word_reads_back_from_every_format(kb, seed):
    chance = random.Random(seed)
    pieces = ["a", PIECES[seed], *chance.sample(PIECES, seed % 3)]
    words = ["".join(chance.choices(pieces, k=chance.randrange(5))) for _ in range(30)]
    store(words)
    expected = {str(number): word for number, word in enumerate(words)}

    def ask(*options):
        return kb("ask", "v ?n ?w", *options).stdout_bytes.decode()

    rows = [line.split("\t") for line in ask().split("\n")[:-1]]
    assert {number: from_tsv(cell) for number, cell in rows} == expected
    assert dict(csv.reader(io.StringIO(ask("--format", "csv", "--raw"), newline=""))) == {
        "n": "w",
        **expected,
    }
    objects = map(json.loads, ask("--format", "jsonl").splitlines())
    assert {str(each["n"]): each["w"] for each in objects} == expected
    for format in ("tsv", "jsonl", "table"):
        assert re.sub("[\t\n]", "", ask("--format", format)).isprintable()


@pytest.mark.parametrize("word", ["=1+2", "+1", "-x", "-5", "@a", "\t=1", "\r=1", "  =1", "＝1"])
def test_csv_guards_formulas(kb, word):
    store(["plain", word])
    guarded = kb("ask", "v ? ?w", "--format", "csv").stdout_bytes.decode()
    assert sorted(csv.reader(io.StringIO(guarded, newline=""))) == [["'" + word], ["plain"], ["w"]]


def test_csv_leaves_numbers_and_shows_an_empty_word(kb):
    store([-5, -1.5, "", "a;=b"])
    assert set(kb("ask", "v ? ?w", "--format", "csv").stdout.split()) == {"w", "-5", "-1.5", '""', '"a;=b"'}


def test_raw_tsv_keeps_control_characters(kb):
    store(["a\x1b\tb"])
    assert kb("ask", "v ? ?w").stdout == "a\\u001b\\tb\n"
    assert kb("ask", "v ? ?w", "--raw").stdout == "a\x1b\\tb\n"


def test_groups_and_numbers(kb):
    kb("tell", 'v (a "b c" (1)) 10 "10" 0.5')
    assert kb("ask", "v ?g ?n ?t ?f").stdout == '(a "b c" (1))\t10\t10\t0.5\n'
    answer = json.loads(kb("ask", "v ?g ?n ?t ?f", "--format", "jsonl").stdout)
    assert answer == {"g": ["a", "b c", [1]], "n": 10, "t": "10", "f": 0.5}


def test_a_table_lines_up_wide_characters(kb):
    kb("tell", "都市 has 1", "a has 2")
    header, rule, *rows = kb("ask", "?x has ?n", "--format", "table").stdout.splitlines()
    assert (header, rule, sorted(rows)) == ("x     n", "----  -", ["a     2", "都市  1"])


@pytest.mark.parametrize(("format", "headers"), [("tsv", 0), ("jsonl", 0), ("csv", 1), ("table", 2)])
def test_many_answers_and_none(kb, format, headers):
    store(range(5000))
    assert len(set(kb("ask", "v ?n ?", "--format", format).stdout.splitlines())) == 5000 + headers
    assert kb("ask", "none ?n", "--format", format, status=1).stdout == ("n\n" if format == "csv" else "")


def test_yes_no_count_and_limit(kb):
    kb("tell", "a 1. a 2. a 3.")
    assert kb("ask", "a 1").stdout == "yes\n"
    assert kb("ask", "a ?").stdout == "yes\n"
    assert kb("ask", "a 4", status=1).stdout == "no\n"
    assert kb("ask", "a ?n", "--count").stdout == "3\n"
    assert kb("ask", "a ?n", "--count", "--limit", "2").stdout == "2\n"
    assert kb("ask", "b ?n", "--count", status=1).stdout == "0\n"
    assert len(kb("ask", "a ?n", "--limit", "2").stdout.split()) == 2


def test_told_derived_and_assumed(kb):
    kb("tell", "a -> b", "c, d -> e", "a")
    assert kb("ask", "?x", "--told").stdout == "a\n"
    assert kb("ask", "?x", "--derived").stdout == "b\n"
    kb("ask", "e", "--assume", "c", "--assume", "d")
    kb("ask", "e", status=1)


@pytest.mark.parametrize("options", [[], ["--count"], ["--format", "csv"]])
def test_keep_tells_the_answers(kb, options):
    kb("tell", "b ?x <- a ?x", "a 1. a 2.")
    kb("ask", "b ?x", "--keep", *options)
    assert kb("ask", "b ?x", "--told", "--count").stdout == "2\n"


def test_certainty_is_the_last_column(kb):
    kb("tell", "has fever @ 0.5", "has cough")
    assert sorted(kb("ask", "has ?x", "--certainty").stdout.splitlines()) == ["cough\t1", "fever\t0.5"]
    assert kb("ask", "has fever", "--certainty").stdout == "yes\t0.5\n"
    assert kb("ask", "has cough", "--certainty").stdout == "yes\t1\n"
    assert kb("ask", "has ?x", "--min-certainty", "0.6").stdout == "cough\n"


def test_a_variable_left_open_is_null_in_json(kb):
    kb("tell", "likes ?anyone pizza <- true")
    assert json.loads(kb("ask", "likes ?p ?f", "--format", "jsonl").stdout) == {"p": None, "f": "pizza"}
