"""The kernel's path and Python's give the same facts, counts and rejects."""

import csv
import io
import random
import subprocess
import sys
from pathlib import Path

import pytest
from reading_harness import read, save

from kbstore._inputs import delimited, lines
from kbstore._language.terms import read_atom

PLAIN = ["a", "dog.n.01", "x y", "0", "7", "42", "<http://e.org/a>", "?x", "a'b"]
ODD = [
    *("007", "-0", "-1.50", "1e3", "1e", "+4", ".5", "999999999", "1000000000", "9" * 30, "1.234", "-"),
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
    return result.tables, (repr(result.facts), result.counts, Path("bad.txt").read_text())


@pytest.mark.parametrize("seed", range(4))
def test_both_paths_agree(seed, monkeypatch):
    rng, tables = random.Random(seed), 0
    for _ in range(50):
        name, delimiter = rng.choice([("a.csv", ","), ("a.csv", ";"), ("a.tsv", "\t"), ("a.facts", "\t")])
        width, prefix = rng.randint(1, 4), rng.choice(["?", "?c"])
        used = [f"{prefix}{rng.randint(1, width)}" for _ in range(3)]
        template = f"{used[0]} p {used[1]}" + rng.choice(["", f", q {used[2]}"])
        options = {
            "text": used[: rng.randrange(2)],
            "decimal": rng.choice([None, ","]),
            "delimiter": delimiter,
        }
        options["text"] = [each for each in options["text"] if prefix == "?c" or each == "?1"]
        save(name, random_table(rng, delimiter, width))
        with monkeypatch.context() as patch:
            patch.setattr(lines, "PIECE_BYTES", rng.choice([16, 200, 1 << 16]))
            count, fast = outcome(name, template, block_bytes=rng.choice([9, 300, 1 << 20]), **options)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "split_cells", lambda *_: None)
            assert outcome(name, template, **options) == (0, fast)
        tables += count
    assert tables > 50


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


def test_an_odd_row_slows_only_its_neighbours():
    save("a.csv", "abcdefghij,b\n" * 20_000 + "a,\n" + "abcdefghij,b\n" * 20_000)
    result = read("a.csv", "?1 is ?2")
    assert result.counts == (40_001, 1, 0) and result.tables > 5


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
