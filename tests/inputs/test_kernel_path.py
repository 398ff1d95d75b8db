"""The kernel's path and Python's give the same facts, counts and rejects."""

import csv
import io
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from reading_harness import read, save

from kbstore import Error
from kbstore._inputs import delimited, lines
from kbstore._language.sentences import Assertion
from kbstore._language.terms import read_atom
from kbstore._syntax import NATIVE, read_sentences

PLAIN = ["a", "dog.n.01", "x y", "0", "7", "42", "<http://e.org/a>", "?x", "a'b"]
ODD = [
    *("007", "-0", "-1.50", "1e3", "1e", "+4", ".5", "999999999", "1000000000", "9" * 30, "1.234", "-"),
    *(
        "0.1",
        "-0.0",
        "5.00",
        "0.30000000000000004",
        "1.5e-7",
        "2.5e30",
        "1.5E3",
        "1.",
        "1.5e",
        "1_000",
        "1 000",
    ),
    *(
        "9007199254740993",
        "9007199254740993.0",
        "-" + "9" * 18,
        "4217e30",
        "12e4f",
        "31/01/2024",
        "$5",
        "1.2.3",
    ),
    *(
        " pad",
        "pad ",
        " 5",
        "5 ",
        "\xa0x\u3000",
        "\x0bx",
        "x\x1f",
        "é",
        "e\u0301",
        "日本",
        "x\x7f",
        "w" * 5000,
    ),
]
DIRTY = ["", " ", "1,5", "a,b", "a;b", "a\tb", 'a"b', '"', '""', '"q"', ' "q" ', '"a\nb"', "x\0", "a\rb"]


def random_table(rng, delimiter, width):
    dirt, quote = rng.choice([0, 0, 0.01, 0.2]), rng.choice([0, 0, 0.3, 1])

    def cell():
        text = rng.choice(DIRTY if rng.random() < dirt else rng.choice([PLAIN, ODD]))
        return f'"{text}"' if rng.random() < quote else text

    widths = [
        rng.randrange(width + 2) if rng.random() < dirt else width for _ in range(rng.randrange(1, 150))
    ]
    rows = [[f"c{n}" for n in range(1, width + 1)], *([cell() for _ in range(each)] for each in widths)]
    return "".join(delimiter.join(row) + rng.choice(["\n", "\n", "\r\n", "\n\n"]) for row in rows)


def outcome(*arguments, **options):
    result = read(*arguments, rejects="bad.txt", **options)
    return repr(result.facts), result.counts, Path("bad.txt").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_both_paths_agree(seed, monkeypatch):
    rng, splits, split_cells = random.Random(seed), [], delimited.split_cells

    def counted(*arguments):
        splits.extend(filter(None, [split := split_cells(*arguments)]))
        return split

    monkeypatch.setattr(delimited, "split_cells", counted)
    for _ in range(50):
        name, delimiter = rng.choice([("a.csv", ","), ("a.csv", ";"), ("a.tsv", "\t"), ("a.facts", "\t")])
        width, prefix = rng.randint(1, 4), rng.choice(["?", "?c"])
        used = [f"{prefix}{rng.randint(1, width)}" for _ in range(3)]
        template = f"{used[0]} p {used[1]}" + rng.choice(["", f", q {used[2]}"])
        options = {
            "text": used[: rng.randrange(2)],
            "decimal": rng.choice([None, ","]),
            "delimiter": delimiter,
            "thousands": rng.choice([None, None, "_", " "]),
            "dates": rng.choice([None, None, "dmy"]),
            "null": rng.choice([(), (), ("7", "a", "1,5")]),
        }
        options["text"] = [each for each in options["text"] if prefix == "?c" or each == "?1"]
        if not options["text"] and prefix == "?c" and rng.random() < 0.3:
            options["number"] = used[1]
        save(name, random_table(rng, delimiter, width))
        with monkeypatch.context() as patch:
            patch.setattr(lines, "PIECE_BYTES", rng.choice([16, 200, 1 << 16]))
            fast = outcome(name, template, block_bytes=rng.choice([9, 300, 1 << 20]), **options)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "split_cells", lambda *_: None)
            assert outcome(name, template, **options) == fast
    assert len(splits) > 50


@pytest.mark.parametrize("seed", range(30))
def test_what_the_csv_module_writes_reads_back(seed):
    rng = random.Random(seed)
    rows = [
        ["a" + "".join(rng.choices('",;\t\n é', k=rng.randrange(4))) + "z" for _ in "xyz"] for _ in range(20)
    ]
    rows.append(['"', "42", '""'])
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(text, delimiter=rng.choice(",;\t"), quoting=quoting).writerows([list("xyz"), *rows])
    result = read(save("a.csv", text.getvalue()), "?x ?y ?z", block_bytes=rng.choice([3, 1000]))
    assert result.facts == [tuple(map(read_atom, row)) for row in rows]


@pytest.mark.parametrize("row", ["a{0},{0}\n", '"a{0}","{0}"\r\n', '"a, {0}",b\n', "é{0}, {0}.5\n"])
def test_clean_rows_never_reach_python(row, monkeypatch):
    monkeypatch.delattr(delimited._DataLines, "_read_piece")
    save("a.csv", "Title\nx,y\n" + "".join(map(row.format, range(20_000))))
    assert read("a.csv", "?x is ?y").counts == (20_000, 0, 0)


def test_an_odd_row_slows_only_its_neighbours(monkeypatch):
    slow, values = [], delimited._DataLines._values
    monkeypatch.setattr(delimited._DataLines, "_values", lambda *both: slow.append(1) or values(*both))
    save("a.csv", "abcdefghij,b\n" * 20_000 + "a,b,\n" + "abcdefghij,b\n" * 20_000)
    assert read("a.csv", "?1 is ?2").counts == (40_001, 0, 0)
    assert 0 < len(slow) < 6000


WORDS = [
    *(
        "a",
        "Zoë",
        "字",
        "p1",
        "_x",
        "<a:b>",
        "a.b",
        "a->b",
        "not",
        "true",
        "rule",
        "ask",
        "mod",
        "X",
        "e\u0301",
    ),
    *("0", "7", "-3", "007", "1.5", "-0.25", "2.0", "1e3", "1e-7", "1e999", "2024-01-31", "9" * 25, "1.2.3"),
    *('"a b"', '""', '"a, b."', '"é"', '"5"', '"a\\"b"', "'a'", "'it''s'", '"?x"', '"%"'),
]
ODD_LINES = {
    "kb": [
        *(
            "",
            "# note",
            '#kb: source "s"',
            "a b,\nc d\ne f",
            "a (\nb c\nd e\nf g\n)",
            "a b\n-> c d",
            "a b\n\n , c",
        ),
        *(
            "a b @ 0.5",
            "p(a, 1)",
            "p(a,b).",
            "a. b.",
            " a  b ",
            "a\tb",
            "a b # c",
            "rule r: a b\n -> c",
            "a..",
        ),
    ],
    "lp": [
        "",
        "% note",
        "/*\np(a).\nq(b).\nr(c).\n*/",
        "p(a) :-\nq(b).",
        "p(a). q(b).",
        "p.",
        "p(f(a), 1+2).",
        " p( a ).",
    ],
}


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("format", ODD_LINES)
def test_skimmed_sentences_are_those_of_the_parser(format, seed, monkeypatch):
    def line():
        words = rng.choices(WORDS, k=rng.randint(1, 3))
        text = f"p({', '.join(words)})." if format == "lp" else " ".join(words) + rng.choice(["", "."])
        try:
            parsed(text)
        except Error:
            return line()
        return rng.choice(ODD_LINES[format]) if rng.random() < 0.1 else text

    def parsed(text):
        kind = "datalog" if format == "lp" else "kb"
        return list(read_sentences([text], "a", NATIVE, format=kind, notice=print))

    rng = random.Random(seed)
    text = "\n".join(line() for _ in range(300))
    monkeypatch.setattr(lines, "PIECE_BYTES", rng.choice([16, 200]))
    result, expected = (
        read(save(f"a.{format}", text), format=format, block_bytes=rng.choice([100, 1 << 20])),
        parsed(text),
    )
    facts = [each.pattern for each in expected if isinstance(each, Assertion)]
    assert Counter(map(repr, result.facts)) == Counter(map(repr, facts))
    assert len(result.others) == len(expected) - len(facts) and result.tables > 0
    with pytest.raises(Error) as caught:
        read(save(f"b.{format}", text + '\np("'))
    assert caught.value.place.line == text.count("\n") + 2


@pytest.mark.parametrize("seed", range(3))
def test_exported_facts_are_spelled_as_the_printer_spells_them(kb, seed):
    rng = random.Random(seed)
    words = ["".join(rng.choices(' a<>=-.,5e0"\\?#@(é\n_', k=rng.randrange(5))) for _ in range(3000)]
    values = [*words, *WORDS[:15] * 20, 0, -1, 2**30, 10**30, 1.5e30, 0.1, -1e-7, (), ("a", (1, "b c"))]
    kb.tell_many([(*rng.choices(values, k=2), "x")[: rng.randint(2, 3)] for _ in range(5000)] + [("true",)])
    facts = [fact for query in ("?a", "?a ?b", "?a ?b ?c") for fact in kb.ask(query).facts()]
    assert set(kb.export().splitlines()[1:]) == {NATIVE.sentence_text(Assertion(fact)) for fact in facts}


def test_plain_tables_import_nothing_heavy():
    script = """if True:
        import sys
        import kbstore
        before = set(sys.modules)
        from kbstore._inputs import InputReader, ReadOptions
        from kbstore._syntax import NATIVE
        for _, items in InputReader(ReadOptions("?1 is ?2"), NATIVE, None, 1000).inputs("a.tsv"):
            print(len(list(items)))
        print(*{"csv", "json", "gzip", "decimal", "pyarrow", "sqlite3"} & (set(sys.modules) - before))
    """
    save("a.tsv", "a\tb\n")
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["1"]
