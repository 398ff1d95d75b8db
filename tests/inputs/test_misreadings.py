"""Cells that could be misread are read rightly or get a notice, by every route. Ordinary ones get none."""

import csv
import io
import random
from decimal import Decimal

import openpyxl
import pandas
import pyarrow
import pyarrow.parquet
import pytest
from reading_harness import read, save

import kbstore
from kbstore._kernel import Numerals, split_cells
from kbstore._language.digits import is_rounded

TEMPLATE = "?k is ?v"


def as_csv(cells, pad=""):
    return save("a.csv", "k,v\n" + "".join(f'k{at},"{cell}"{pad}\n' for at, cell in enumerate(cells)))


def as_objects(cells):
    return [f'{{"k": "k{at}", "v": {cell}}}' for at, cell in enumerate(cells)]


def as_rows(cells):
    return [{"k": f"k{at}", "v": cell} for at, cell in enumerate(cells)]


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


def as_parquet(rows):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), "a.parquet")
    return "a.parquet"


TEXT = {
    "kernel": as_csv,
    "python": lambda cells: as_csv(cells, pad=" "),
    "workbook": lambda cells: as_workbook([["k", "v"], *([f"k{at}", cell] for at, cell in enumerate(cells))]),
    "rows": as_rows,
}
NUMBERS = {
    "kernel": TEXT["kernel"],
    "python": TEXT["python"],
    "jsonl": lambda cells: save("a.jsonl", "\n".join(as_objects(cells))),
    "jsonl with a blank line": lambda cells: save("a.jsonl", "\n\n".join(as_objects(cells))),
    "json": lambda cells: save("a.json", f"[{','.join(as_objects(cells))}]"),
    "decimals": lambda cells: as_rows(map(Decimal, cells)),
}


def column(what, **options):
    result = read(what, TEMPLATE, **options)
    return [fact[2] for fact in result.facts], result.notices


@pytest.mark.parametrize("route", NUMBERS)
@pytest.mark.parametrize("cells", [["1.1", "1.2", "1.10"], ["-2.500", "-2.50"]])
def test_cells_that_become_one_number_are_noticed(cells, route):
    what = NUMBERS[route](cells)
    notices = column(what, block_bytes=9)[1]
    assert "column v" in notices and "one number" in notices and "--text v" in notices
    assert column(what, text="v") == (cells, "")
    assert column(what, number="v") == (list(map(float, cells)), "")


@pytest.mark.parametrize(
    ("cells", "options"), [(["2", "2.0"], {}), (["1000", "1e3"], {}), (["1,1", "1,10"], {"decimal": ","})]
)
def test_other_spellings_of_one_number_are_noticed(cells, options):
    assert "one number" in column(as_csv(cells), **options)[1]


def test_they_are_noticed_however_far_apart():
    many = [f"{n}.5" for n in range(2, 60_000)]
    assert "--text v" in column(as_csv([*many, "1.1", "1.10"]), block_bytes=50_000)[1]
    assert column(as_csv([*many, "1.25", "7"]))[1] == ""


def test_the_folders_of_parquet_are_cells_too(tmp_path):
    for name in ("1.1", "1.10"):
        (tmp_path / f"out/v={name}").mkdir(parents=True)
        pyarrow.parquet.write_table(pyarrow.table({"k": [f"k{name}"]}), f"out/v={name}/a.parquet")
    assert "one number" in column("out")[1]


@pytest.mark.parametrize("route", [*NUMBERS, "parquet"])
@pytest.mark.parametrize("cell", ["90071992547409.93", "-0.12345678901234567890123", "90071992547409.91"])
def test_lost_digits_are_noticed(cell, route):
    what = as_parquet(as_rows([Decimal(cell)])) if route == "parquet" else NUMBERS[route]([cell])
    assert "column v" in (notices := column(what)[1]) and "more digits" in notices
    assert "more digits" in column(what, number="v")[1]
    assert column(what, text="v") == ([cell], "")


def test_lost_digits_are_noticed_in_lists_sentences_and_facts():
    long = "90071992547409.93"
    assert "more digits" in column(NUMBERS["jsonl"]([f"[1, [{long}]]"]))[1]
    assert "more digits" in column(as_rows([[Decimal(long)]]))[1]
    assert "more digits" in column(as_csv([f"${long}"]), number="v")[1]
    assert "keeps 15" in column(as_workbook([["k", "v"], ["a", 12345678901234567890]]))[1]
    assert read([("a", "owes", Decimal(long))]).notices.startswith(f"rows:1: {long} has more digits")
    for name, text in {
        "a.kb": f"a b\na owes {long}.",
        "a.lp": f"a.\nowes(a,{long}).",
        "a.sexp": f"\n(a {long})",
    }.items():
        assert read(save(name, text)).notices.startswith(f"{name}:2: {long} has more digits")
    assert read(save("a.kb", f'a owes "{long}" # {long}\n')).notices == ""
    with kbstore.open() as kb:
        assert "more digits" in kb.tell(("a", "owes", Decimal(long))).notices[0]
        assert "more digits" in kb.tell("b owes ?x", {"x": Decimal(long)}).notices[0]
        assert not kb.tell(("c", "owes", Decimal("12.50"), Decimal(10**30 + 1))).notices


def test_the_kernel_takes_floats_as_programs_print_them_and_nothing_that_is_rounded():
    def is_taken(text):
        declined = []
        split = split_cells(f"{text}\n".encode(), ord(","), 1, [0], [0], True, True, True)
        cells = split.finish(lambda text, _: declined.append(text), Numerals(1))
        assert declined or cells.tuples() == [(float(text),)], text
        return not declined

    rng = random.Random(0)
    for _ in range(2000):
        number = rng.uniform(1, 10) * 10.0 ** rng.randint(-40, 9)
        for text in (repr(number), f"{number:.17g}", f"{number:.18e}"):
            assert is_taken(text) and not is_rounded(text), text
        digits = str(rng.randrange(10**14, 10 ** rng.randint(15, 21)))
        point = rng.randrange(1, len(digits))
        text = f"{digits[:point]}.{digits[point:]}"
        assert not (is_taken(text) and is_rounded(text)), text
    assert all(map(is_taken, ["0.0e5", "-0.000000000000000000", "100.0e-2", "5.0e-30", "-1.50e3"]))


@pytest.mark.parametrize("route", TEXT)
@pytest.mark.parametrize(
    ("odd", "value"),
    [("1E-05", 1e-05), ("2E+20", 2 * 10**20), ("EUR 5", 5), ("12 USD", 12), ("R$ 5.50", 5.5), ("-5 kr", -5)],
)
def test_amounts_and_exponents_are_noticed(odd, value, route):
    for cells in ([odd], [0.5, odd]):
        what = TEXT[route](cells)
        assert "column v" in (notices := column(what)[1]) and "--number v" in notices
        values, notices = column(what, number="v")
        assert (values[-1], notices) == (value, "")


def test_a_decimal_mark_settles_a_spreadsheets_exponent():
    assert column(as_csv(["0,5", "1E-05", "12E3"]), decimal=",")[0] == [0.5, 1e-05, "12E3"]


def test_a_local_number_in_typed_text_is_noticed():
    assert "--decimal" in column(as_rows(["12,5", "3,25"]))[1]


@pytest.mark.parametrize("route", TEXT)
@pytest.mark.parametrize("dates", [None, "dmy"])
@pytest.mark.parametrize(
    "cells",
    [
        ["6.1.7601", "10.0.1904", "6.3.9600"],
        ["1.2.3", "2.0.0b1", "1.2.2024"],
        ["2024.1.0", "2024.1.1"],
        ["1.2.10", "10.11.12", "10.15.17"],
    ],
)
def test_versions_stay_as_they_are(cells, dates, route):
    values, notices = column(TEXT[route](cells), dates=dates)
    assert values == cells and "date" not in notices


def test_what_may_be_versions_or_dates():
    cells = ["2024.1.1", "2024.2.3"]
    assert column(as_csv(cells))[0] == cells and "may be versions" in column("a.csv")[1]
    assert "may be a version" in column("a.csv", dates="dmy")[1]
    assert column(as_csv([*cells, "2024.2.28"]))[0] == ["2024-01-01", "2024-02-03", "2024-02-28"]
    assert column(as_csv(["1.2.24", "05.11.24"]), dates="dmy") == (["2024-02-01", "2024-11-05"], "")
    assert "may be versions" in column(as_csv(["1.2.24", "15.11.24"]), dates="dmy")[1]
    assert column(as_csv(["15.11.2024"]), dates="dmy") == (["2024-11-15"], "")
    result = read(save("a.csv", "app_version\n2024.08.30\n"), "is ?app_version")
    assert (result.facts, result.notices) == ([("is", "2024.08.30")], "")


@pytest.mark.parametrize(
    "again", ["name,city", "Name,CITY", "city,name", '\ufeff"name","city"', '"name" ,city']
)
def test_a_repeated_header_is_noticed(again):
    save("a.csv", f"name,city\nann,Oslo\n{again}\nbo,Rome\n")
    assert "column name: a row repeats the header" in read("a.csv", "?name in ?city").notices
    assert "repeats the header" in read("a.csv", "?1 in ?2", skip=1).notices


def test_a_repeated_header_is_noticed_in_every_kind_of_table():
    text = "name,city\nann,Oslo\nname,city\n"
    rows = list(csv.DictReader(io.StringIO(text)))
    book = as_workbook(csv.reader(io.StringIO(text)))
    for what in (rows, pandas.DataFrame(rows), as_parquet(rows), book):
        assert "repeats the header" in read(what, "?name in ?city").notices
    assert "repeats the header" in read(book, "?1 in ?2", skip=1).notices
    assert "--text name" in read(save("a.csv", text), "is ?name").notices
    assert read("a.csv", "is ?name", text="name").notices == ""
    assert read(save("a.csv", "name,city\nname,Oslo\ncity,city\n"), "?name in ?city").notices == ""


@pytest.mark.parametrize(
    "cells",
    [
        ["12.50", "3.00", "0.99", "12.50"],
        ["5", "2.50", "3.5", "0", "0.00", "-0.0"],
        ["3.0", "2.25", "1e-05", "0.30000000000000004", "0.10000000000000001", "1703456789.123456"],
        ["12345678901234567890123", "1.5e30", "12.500000000000000000000000"],
    ],
)
@pytest.mark.parametrize("route", NUMBERS)
def test_ordinary_numbers_get_no_notice(cells, route):
    assert column(NUMBERS[route](cells))[1] == ""


@pytest.mark.parametrize("route", TEXT)
@pytest.mark.parametrize(
    "cells",
    [
        ["SKU 12", "ISO 9001", "RFC 822", "TOP 10", "5 AVE"],
        ["PHP 8", "Python 3", "Perl 5"],
        ["1E-05", "2F-11", "3A-02"],
        ["O'Brien", "'t Hooft", "a, b"],
    ],
)
def test_ordinary_words_get_no_notice(cells, route):
    assert column(TEXT[route](cells)) == (cells, "")
