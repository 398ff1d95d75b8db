"""JSON, iterables, data frames and Parquet."""

import datetime
import gzip
import json
import struct
import subprocess
import sys
from collections import namedtuple
from decimal import Decimal
from pathlib import Path

import numpy
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest
from reading_harness import Pipe, read, refusal, save

from kbstore._inputs import decoding


def test_json_values_keep_their_types():
    values = ['"42"', "42", "2.0", "1e-07", '" pad "', "true", '[1, ["a"], null]', "null", '""', "NaN"]
    result = read(save("a.jsonl", "".join(f'{{"V": {value}}}\n' for value in values) + '{"w": 1}'), "is ?v")
    assert repr([value for _, value in result.facts]) == repr(
        ["42", 42, 2, 1e-07, "pad", "true", (1, ("a",), "null")]
    )
    assert result.counts == (11, 4, 0)
    assert "'42' is stored as text" in result.notices


def test_text_makes_numbers_text():
    result = read(
        save("a.jsonl", '{"zip code": 1234}\n{"zip code": "0123"}'), "is ?zip_code", text="Zip Code"
    )
    assert (result.facts, result.notices) == ([("is", "1234"), ("is", "0123")], "")


def test_a_key_that_no_row_has_is_an_error():
    save("a.jsonl", '{"a": 1}\n{"a": 2, "color": 3}\n')
    message = refusal("a.jsonl", "?a ?colour", rejects="bad.txt")
    assert "no column colour" in message and "?a ?color" in message
    assert "--as 'a ?a'" in refusal("a.jsonl", rejects="bad.txt")


@pytest.mark.parametrize("line", ["{", "5", "[1]", '{"a": {"b": 1}}', '{"a": 1e999}', '{"a": "\\ud800"}'])
def test_a_bad_json_row_names_its_line_or_is_set_aside(line):
    save("a.jsonl", f'{{"a": 1}}\n\n{line}\n{{"a": 2}}\n')
    assert refusal("a.jsonl", "is ?a").startswith("a.jsonl:3:")
    assert read("a.jsonl", "is ?a", rejects="bad.txt").facts == [("is", 1), ("is", 2)]
    assert Path("bad.txt").read_text().endswith(f"\t{line}\n")


@pytest.mark.parametrize("block_bytes", [1, 7, 1 << 20])
@pytest.mark.parametrize(
    ("text", "template"),
    [
        ('[{"a": 10, "b": "x]"}, {"a": -2.5e3, "b": "y"}]', "?a ?b"),
        ('\n[\n  {\n "a": 10, "b": "x]"},\n{"a": -2.5e3, "b": "y"}\n]\n', "?a ?b"),
        ('{\n "a": 10, "b": "x]"\n}\n{\n "a": -2.5e3, "b": "y"\n}', "?a ?b"),
        ('{"a": 10, "b": "x]"}\n{"a": -2.5e3, "b": "y"}', "?a ?b"),
        ('[[10, "x]"], [-2.5e3, "y"]]', "?1 ?2"),
        ('[10, "x]"]\n[-2.5e3, "y"]', "?1 ?2"),
    ],
)
def test_json_in_every_layout(text, template, block_bytes, monkeypatch):
    monkeypatch.setattr(decoding, "_LONG_LINE", block_bytes)
    assert read(save("a.json", text), template, block_bytes=block_bytes).facts == [(10, "x]"), (-2500, "y")]


def test_lines_of_nested_arrays_are_still_json_lines():
    assert read(save("a.json", "[[1], [2]]\n[[3], [4]]\n"), "?1 is ?2").facts[1] == ((3,), "is", (4,))
    assert read(save("a.json", "[[1], 2]"), "?1 is ?2").facts == [((1,), "is", 2)]
    assert read(save("a.jsonl", "[[1], [2]]"), "?1 is ?2").facts == [((1,), "is", (2,))]
    assert read(Pipe(b'[{"a": 1}, {"a": 2}]'), "is ?a").facts == [("is", 1), ("is", 2)]
    assert len(read(save("a.json", json.dumps(["w" * 2**20, 1])), "?2 is ?1").facts) == 1
    assert read(save("a.json", "[]"), "is ?a").facts == []


def test_a_long_json_array_on_one_line_streams():
    save("a.json", json.dumps([{"a": n, "b": "é" * 100} for n in range(100_000)], ensure_ascii=False))
    assert read("a.json", "is ?a").facts == [("is", n) for n in range(100_000)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[{"a": 1},\n{"a": 2}', "a.json:3: it is not valid JSON: the array is never closed"),
        ('[{"a": 1},\n{"a": 2},\n]', "a.json:3: it is not valid JSON"),
        ('[{"a": 1}\n{"a": 2}]', "a.json:2: it is not valid JSON: expected `,`"),
        ('[{"a": 1},\n\n 5]', "a.json:3: a row must be"),
    ],
)
def test_a_fault_in_a_json_array_names_its_line(text, expected):
    assert refusal(save("a.json", text), "is ?a").startswith(expected)


def test_large_json_numbers_are_exact():
    numbers = [2**64 + 1, -(2**70), 10**400, 0.1 + 0.2, 5e-324]
    save("a.jsonl", "".join(f"[{number!r}]\n" for number in numbers))
    assert read("a.jsonl", "is ?1").facts == [("is", number) for number in numbers]


BUYERS = [
    {"id": 1, "Buyer": {"Town": "Bath", "at": {"zip": 1234}}},
    {"id": 2, "Buyer": {"Town": None, "at": None}},
    {"id": 3, "Buyer": None},
]


@pytest.mark.parametrize(
    "form",
    [
        lambda: BUYERS,
        lambda: save("a.json", json.dumps(BUYERS)),
        lambda: pyarrow.Table.from_pylist(BUYERS),
        lambda: as_parquet(pyarrow.Table.from_pylist(BUYERS)),
    ],
)
def test_nested_fields(form):
    result = read(form(), "?id in ?buyer.town, ?id zip ?buyer.at.zip", text="buyer.at.zip")
    assert (result.facts, result.counts) == ([(1, "in", "Bath"), (1, "zip", "1234")], (3, 4, 0))
    assert "no column buyer.city" in refusal(form(), "?id in ?buyer.city")
    assert "?buyer.Town" in refusal(form(), "?id is ?buyer")


def test_a_key_with_a_dot_comes_before_a_nested_field():
    assert read([{"a.b": 1, "a": {"b": 2}}], "is ?a.b").facts == [("is", 1)]


def test_a_row_that_its_producer_reuses():
    def rows(row):
        for row["a"] in range(3):
            yield row

    assert read(rows({}), "is ?a").facts == [("is", n) for n in range(3)]


Edge = namedtuple("Edge", "child parent")


@pytest.mark.parametrize(
    ("rows", "template"),
    [
        ([{"Child": "a", "parent": 1}], "?child is ?parent"),
        ([Edge("a", 1.0)], "?child is ?parent"),
        ([Edge("a", 1)], "?1 is ?2"),
        ([("a", 1, "more")], "?1 is ?2"),
        ([["a", Decimal("1.00")]], "?1 is ?2"),
        ([("a", "is", 1)], None),
    ],
)
def test_iterables(rows, template):
    result = read(iter(rows), template)
    assert (repr(result.facts), result.sources, result.counts) == ("[('a', 'is', 1)]", ["rows"], (1, 0, 0))


def test_bad_iterables_are_named():
    assert read([]).sources == ["rows"]
    assert refusal([("a", 1), ("b", object())]).startswith("rows:2:")
    assert refusal([("a", 1), ("b",)], "?1 ?2").startswith("rows:2:")
    assert "--as" in refusal([{"a": 1}])
    assert "by number" in refusal([("a", 1)], "?x ?y")
    for what in (None, 5, {"a": 1}, b"a.csv", [save("a.kb", ""), ("a", 1)]):
        assert "cannot" in refusal(what)


def test_the_callers_own_exception_passes_through():
    with pytest.raises(ZeroDivisionError):
        read((("a", 1 / n) for n in (1, 0)), rejects="bad.txt")


def typed_table():
    return pyarrow.table(
        {
            "Id": ["a", "b"],
            "count": [3, None],
            "ratio": pyarrow.array([0.1, None], "float32"),
            "price": [Decimal("1.50"), None],
            "day": [datetime.date(2024, 1, 31), None],
            "at": [datetime.datetime(2024, 1, 31, 12), None],
            "ok": [True, None],
            "tags": [["x", "y"], None],
            "kind": pyarrow.array(["k", None]).dictionary_encode(),
        }
    )


def as_parquet(table, name="a.parquet"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(table, name)
    return name


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.to_pylist(),
        lambda table: table.to_pandas(),
        lambda table: table.to_pandas().set_index("Id"),
        as_parquet,
        lambda table: as_parquet(table, "no-extension"),
        lambda table: Pipe(Path(as_parquet(table)).read_bytes(), most=100),
        lambda table: save("a.parquet.gz", gzip.compress(Path(as_parquet(table)).read_bytes())),
    ],
)
def test_typed_columns_are_the_same_in_every_form(form):
    what = form(typed_table())
    result = read(what, "is ?id, ?id ?count ?ratio ?price ?day ?at ?ok ?tags ?kind")
    ratio = pytest.approx(0.1) if isinstance(what, list) else 0.1
    row = ("a", 3, ratio, 1.5, "2024-01-31", "2024-01-31T12:00:00", "true", ("x", "y"), "k")
    assert (result.facts, result.counts) == ([("is", "a"), row, ("is", "b")], (2, 1, 0))


def test_frames_by_number_and_with_missing_values():
    frame = pandas.DataFrame({0: ["a", "b", pandas.NA], 1: pandas.array([1, None, 3], "Int64")})
    assert read(frame, "?1 is ?2").facts == [("a", "is", 1)]
    assert "--as" in refusal(frame)
    assert "no column x" in refusal(frame, "is ?x")


def test_a_parquet_folder_with_partitions():
    as_parquet(pyarrow.table({"id": ["a"]}), "out/year=2024/city=New%20York/part-0.parquet")
    as_parquet(pyarrow.table({"id": ["b"], "new": [1]}), "out/year=007/city=__HIVE_DEFAULT_PARTITION__/000_0")
    as_parquet(pyarrow.table({"id": ["unfinished"]}), "out/_temporary/part-0.parquet")
    save("out/_SUCCESS", ""), save("out/.part-0.parquet.crc", "x"), save("out/notes.txt", "x")
    seen = []
    result = read("out", "?id in ?year, ?id at ?city, ?id new ?new", progress=lambda *both: seen.append(both))
    assert result.facts == [("b", "in", "007"), ("b", "new", 1), ("a", "in", 2024), ("a", "at", "New York")]
    assert result.sources == ["out"] and seen[-1][0] == seen[-1][1]
    assert read("out", "year ?year", text="year").facts == [("year", "007"), ("year", "2024")]
    assert "no column colour" in refusal("out", "?id ?colour")
    assert "overwrite" in refusal("out", "is ?id", rejects="out/year=2024/city=New%20York/part-0.parquet")
    save("out/part-1.parquet", "")
    assert refusal("out", "is ?id").startswith("out/part-1.parquet: cannot read it")


def test_a_bad_row_far_into_parquet_is_set_aside_alone():
    as_parquet(pyarrow.table({"a": [*range(1000), float("inf"), None, 1000.0]}))
    result = read("a.parquet", "is ?a", rejects="bad.txt")
    assert (result.facts, result.counts) == ([("is", n) for n in range(1001)], (1002, 1, 1))
    assert Path("bad.txt").read_text().startswith("a.parquet:1001:")


def test_parquet_refusals(monkeypatch):
    as_parquet(pyarrow.table({"a": [1.0, float("inf")]}))
    assert refusal("a.parquet", "is ?a").startswith("a.parquet:2:")
    assert "--as 'a ?a'" in refusal("a.parquet")
    assert "cannot read it" in refusal(save("cut.parquet", Path("a.parquet").read_bytes()[:-9]), "is ?a")
    Path("empty").mkdir()
    assert "no Parquet files" in refusal("empty", "is ?a")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "kbstore[parquet]" in refusal("a.parquet", "is ?a")


def test_parquet_types_that_python_lacks():
    nanoseconds = 1_706_702_400_123_456_789
    columns = {
        "a": pyarrow.array([nanoseconds], pyarrow.timestamp("ns", "UTC")),
        "b": pyarrow.array([[nanoseconds - 789, -1]], pyarrow.list_(pyarrow.timestamp("ns"))),
        "c": pyarrow.array([1], pyarrow.time64("ns")),
        "d": pyarrow.array([1500], pyarrow.duration("ns")),
        "e": pyarrow.array([[[0.1], None]], pyarrow.list_(pyarrow.list_(pyarrow.float32()))),
        "f": pyarrow.array(["é\0".encode()], pyarrow.binary(3)),
        "g": pyarrow.array([[("k", 0.1)]], pyarrow.map_(pyarrow.string(), pyarrow.float32())),
    }
    as_parquet(pyarrow.table(columns))
    save("pandas.py", "raise ImportError")
    script = "import kbstore; kb = kbstore.open()\n"
    script += (
        "kb.load('a.parquet', template='?a ?b ?c ?d ?e ?f ?g'); "
        "print(*kb.ask('?a ?b ?c ?d ?e ?f ?g').facts())"
    )
    times = (
        "2024-01-31T12:00:00.123456789+00:00",
        ("2024-01-31T12:00:00.123456", "1969-12-31T23:59:59.999999999"),
        "00:00:00.000000001",
    )
    expected = (*times, 1.5e-06, ((0.1,), "null"), "é", (("k", 0.1),))
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(expected)
    assert "not UTF-8" in refusal(as_parquet(pyarrow.table({"a": [b"\xff"]})), "is ?a")


def test_sparks_times_keep_their_range_and_their_nanoseconds():
    far = pyarrow.array([datetime.datetime(9999, 12, 31), None, datetime.datetime(1, 1, 1)])
    fine = pyarrow.array([1, None, -1], pyarrow.timestamp("ns"))
    pyarrow.parquet.write_table(
        pyarrow.table({"a": far, "b": fine}), "a.parquet", use_deprecated_int96_timestamps=True
    )
    assert read("a.parquet", "?a ?b").facts == [
        ("9999-12-31T00:00:00", "1970-01-01T00:00:00.000000001"),
        ("0001-01-01T00:00:00", "1969-12-31T23:59:59.999999999"),
    ]


@pytest.mark.parametrize("year", [1, 1500, 1815, 1960])
def test_times_before_1970_as_older_pyarrow_wrote_them(year):
    """It counted the time of day backward from the next midnight."""
    time = datetime.datetime(year, 5, 17, 8, 30)
    table = pyarrow.table({"a": [datetime.datetime(1970, 1, 1, 0, 0, 1)]})
    table = table.append_column("b", pyarrow.array([{"at": [table["a"][0].as_py()]}]))
    options = {"compression": "none", "use_dictionary": False, "use_deprecated_int96_timestamps": True}
    pyarrow.parquet.write_table(table, "a.parquet", **options)
    old = struct.pack("<qI", -55_800 * 10**9, time.toordinal() + 1_721_426)
    save("a.parquet", Path("a.parquet").read_bytes().replace(struct.pack("<qI", 10**9, 2_440_588), old))
    assert read("a.parquet", "?a ?b.at").facts == [(time.isoformat(), (time.isoformat(),))]


@pytest.mark.parametrize(
    "values",
    [
        pyarrow.array([2**63 - 1, 0], pyarrow.timestamp("us")),
        pyarrow.array([-(2**50), 0], pyarrow.timestamp("ms", "Europe/Oslo")),
        pyarrow.array([2**31 - 1, 0], "date32"),
        pyarrow.array([[2**62], [0]], pyarrow.list_(pyarrow.timestamp("us"))),
    ],
)
@pytest.mark.parametrize("form", [lambda table: table, as_parquet, polars.from_arrow])
def test_a_time_out_of_range_is_a_bad_row(values, form):
    what = form(pyarrow.table({"k": ["a", "b"], "v": values}))
    assert [fact[0] for fact in read(what, "?k ?v", rejects="bad.txt").facts] == ["b"]
    assert ":1: a time is out of range" in refusal(what, "?k ?v")
    assert read(what, "is ?k").counts == (2, 0, 0)


def test_numpys_times():
    fine = [(numpy.datetime64(1, "ns"), numpy.timedelta64(1500, "ns"), numpy.datetime64("NaT", "ns"))]
    assert read(fine, "?1 ?2, is ?3").facts == [("1970-01-01T00:00:00.000000001", 1.5e-06)]
    assert "out of range" in refusal([(numpy.datetime64("12000-01-01"),)], "is ?1")


@pytest.mark.parametrize(
    ("values", "first"),
    [
        (pandas.period_range("2024-01", periods=2, freq="M"), "2024-01"),
        (pandas.period_range("2024-01", periods=2, freq="Q"), "2024Q1"),
        (numpy.array([0.1, 0.2], "float16"), 0.1),
        (pandas.array([0.1, None], "float32[pyarrow]"), 0.1),
        (pandas.Categorical(numpy.array([0.1, 0.2], "float32")), 0.1),
    ],
)
def test_the_types_of_pandas(values, first):
    frame = pandas.DataFrame({"v": values}, index=pandas.RangeIndex(5, 7, name="k"))
    frame.to_parquet("a.parquet")
    assert read(frame, "?k ?v").facts[0] == read("a.parquet", "?k ?v").facts[0] == (5, first)


def test_periods_are_known_before_pandas_is_loaded():
    pandas.DataFrame({"v": pandas.period_range("2024-01", periods=1, freq="M")}).to_parquet("a.parquet")
    script = "import kbstore; kb = kbstore.open(); kb.load('a.parquet', template='is ?v'); print(kb.export())"
    assert "is 2024-01" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_polars_keeps_its_digits():
    columns = {"a": pyarrow.array([0.1], "float32"), "b": pyarrow.array([1], pyarrow.timestamp("ns"))}
    frame = polars.from_arrow(pyarrow.table(columns))
    assert read(frame, "?a ?b").facts == [(0.1, "1970-01-01T00:00:00.000000001")]


def test_parquet_columns_that_share_a_name():
    as_parquet(pyarrow.table([[1], ["a"], [2]], names=["v", "k", "v"]))
    assert read("a.parquet", "?k ?3 ?1").facts == [("a", 2, 1)]
    assert "both named v" in refusal("a.parquet", "?k ?v")
