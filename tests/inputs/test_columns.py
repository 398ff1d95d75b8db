"""Dates, holes and amounts, in every kind of table."""

import json

import pytest
from reading_harness import Pipe, read, refusal, save


def column(cells, form="csv", **options):
    if form == "json":
        what = save("a.json", json.dumps([{"id": at, "v": cell} for at, cell in enumerate(cells)]))
    else:
        text = "id,v\n" + "".join(f'{at},"{cell}"\n' for at, cell in enumerate(cells))
        what = Pipe(text.encode(), 1000) if form == "pipe" else save("a.csv", text)
    result = read(what, "?id is ?v", **options)
    return [fact[2] for fact in result.facts], result.notices


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["05/03/2024", "31/1/2024"], ["2024-03-05", "2024-01-31"]),
        (["05-03-2024", "1-31-2024"], ["2024-05-03", "2024-01-31"]),
        (["01.02.2024", "2024-03-04"], ["2024-02-01", "2024-03-04"]),
        (["2024/01/31", "2024.2.1"], ["2024-01-31", "2024-02-01"]),
        (["31-Jan-2024", "1 MARCH 2024", "Feb 29, 2024"], ["2024-01-31", "2024-03-01", "2024-02-29"]),
        (["1/31/2024 12:05 AM", "2/1/2024 1:05:09 pm"], ["2024-01-31T00:05:00", "2024-02-01T13:05:09"]),
        (["31.01.2024 23:59:59.5 +0100"], ["2024-01-31T23:59:59.5+01:00"]),
        (["N/A", "-", "N/A", "13/01/2024"], ["N/A", "-", "N/A", "2024-01-13"]),
        (["31/02/2024", "13/01/2024"], ["31/02/2024", "2024-01-13"]),
    ],
)
def test_a_column_of_dates_becomes_iso_aloud(cells, dates, form):
    values, notices = column(cells, form)
    assert values == dates and "--text v" in notices
    assert column(cells, form, text="v") == (cells, "")


@pytest.mark.parametrize(
    "cells",
    [
        ["05/03/2024", "06/03/2024"],
        ["31/01/2024", "01/31/2024"],
        ["01.31.2024", "01.02.2024"],
        ["31/01/24"],
        ["apple", "pear", "plum", "31/01/2024"],
    ],
)
def test_doubtful_dates_stay_as_written_aloud(cells):
    values, notices = column(cells)
    assert values == cells and "--dates dmy" in notices


def test_versions_and_codes_are_no_dates():
    cells = ["1.2.10", "3.11.7", "12-34-5678", "10.0.0.1", "1/2", "2024-01-31", "May 5, Jr"]
    assert column(cells) == (cells, "")


@pytest.mark.parametrize("form", ["csv", "pipe", "json"])
@pytest.mark.parametrize("block_bytes", [50, 1 << 20])
def test_the_last_cell_settles_the_first(form, block_bytes):
    cells = ["05/03/2024"] * 9000
    assert set(column([*cells, "03/13/2024"], form, block_bytes=block_bytes)[0]) == {
        "2024-05-03",
        "2024-03-13",
    }
    assert column(["13/03/2024", *cells, "03/13/2024"], form, block_bytes=block_bytes)[0][1:-1] == cells


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_given_order_is_kept_to(form):
    assert column(["05/03/2024", "1/2/70", "x"], form, dates="mdy") == (["2024-05-03", "1970-01-02", "x"], "")
    assert column(["31/01/2024", "1/2/2024"], form, dates="mdy", rejects="bad.txt")[0] == ["2024-01-02"]
    assert "not a date in the order mdy" in refusal(f"a.{form}", "?id is ?v", dates="mdy")


@pytest.mark.parametrize(
    ("odd", "option"),
    [
        ("N/A", "--null 'N/A'"),
        ("NULL", "--null"),
        ("-", "--null"),
        (".5", "--number v"),
        ("$5.00", "--number v"),
    ],
)
def test_a_word_far_down_among_numbers_is_noticed(odd, option):
    values, notices = column([*range(5000), odd], block_bytes=1000)
    assert values[-1] == odd and "column v" in notices and option in notices


def test_a_key_that_reads_as_a_number_is_noticed():
    assert "--text v" in column(["9f3ab21", "4217e30"])[1]
    assert column(["4217e30", "5"])[1] == column(["a", "b", "5"])[1] == ""


@pytest.mark.parametrize("form", ["csv", "json"])
def test_amounts(form):
    amounts = {"$5.00": 5, "-$5": -5, "$-5": -5, "(0.25)": -0.25, "($1,000.50)": -1000.5, ".5": 0.5, "+7": 7}
    amounts |= {
        "5 €": 5,
        "EUR 5": 5,
        "5-": -5,
        "−3": -3,
        "007": 7,
        "1.1%": 0.011,
        "1E3": 1000,
        "0": 0,
        "-0.5": -0.5,
    }
    assert column([*amounts, "n/a"], form, number="v", null="n/a", thousands=",") == (
        list(amounts.values()),
        "",
    )
    assert column(["1.234,5 €", ",5"], form, number="v", decimal=",", thousands=".")[0] == [1234.5, 0.5]


@pytest.mark.parametrize("cell", ["N/A", "5 apples", "--5", "(-5)", "$", ".", "1.2.3", "1,5", "1e999", "5 5"])
def test_any_other_cell_of_a_column_of_numbers_is_a_bad_row(cell):
    assert column(["1", cell, "2"], number="v", rejects="bad.txt")[0] == [1, 2]
    assert refusal("a.csv", "?id is ?v", number="v").startswith("a.csv:3:")


def test_a_null_may_be_a_number():
    assert column([-999, 5, "NULL"], null=["-999", "NULL"]) == ([5], "")
    assert column([-999, 5, "NULL"], "json", null=["-999", "NULL"]) == ([5], "")


def test_options_that_cannot_hold():
    save("a.csv", "id,v\n1,2\n")
    assert "both" in refusal("a.csv", "?id is ?v", text="v", number="V")
    assert "no column price" in refusal("a.csv", "?id is ?v", number="price")
    assert "dmy" in refusal("a.csv", "?id is ?v", dates="ymd")
    assert "null" in refusal("a.csv", "?id is ?v", null=[5])
