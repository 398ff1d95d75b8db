"""Input that is cut off replaces nothing, wherever its format can show the cut."""

import bz2
import gzip
import io
import json
import lzma
from pathlib import Path

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from reading_harness import Pipe, read, save, zipped

from kbstore import Error

ROWS = [{"k": f"k{n}", "v": n * 11} for n in range(1, 5)]
PAIRS = [list(row.values()) for row in ROWS]
CSV = "k,v\n" + "".join(f"{k},{v}\n" for k, v in PAIRS)
BY_NAME, BY_NUMBER = "?k v ?v", "?1 v ?2"


def parquet():
    sink = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(ROWS), sink, row_group_size=2)
    return sink.getvalue()


def xlsx():
    book, sink = openpyxl.Workbook(), io.BytesIO()
    for row in (["k", "v"], *PAIRS):
        book.active.append(row)
    book.save(sink)
    return sink.getvalue()


def lines(form):
    return "".join(form.format(*pair) + "\n" for pair in PAIRS)


# These have a mark at their end, or a length at their start.
SEALED = {
    "a.csv.gz": (gzip.compress(CSV.encode()), BY_NAME),
    "a.csv.bz2": (bz2.compress(CSV.encode()), BY_NAME),
    "a.csv.xz": (lzma.compress(CSV.encode()), BY_NAME),
    "a.csv.zst": (pyarrow.compress(CSV.encode(), "zstd", asbytes=True), BY_NAME),
    "a.kb.gz": (gzip.compress(lines("{} v {}").encode()), None),
    "a.kb.bz2": (bz2.compress(lines("{} v {}").encode()), None),
    "a.zip": (zipped({"a.csv": CSV}), BY_NAME),
    "b.zip": (zipped({"a.kb": lines("{} v {}")}), None),
    "a.parquet": (parquet(), BY_NAME),
    "a.parquet.gz": (gzip.compress(parquet()), BY_NAME),
    "a.xlsx": (xlsx(), BY_NAME),
    "objects.json": (json.dumps(ROWS).encode(), BY_NAME),
    "indented.json": (json.dumps(ROWS, indent=1).encode(), BY_NAME),
    "arrays.json": (json.dumps(PAIRS).encode(), BY_NUMBER),
    "indented-arrays.json": (json.dumps(PAIRS, indent=1).encode(), BY_NUMBER),
    "a-row-a-line.json": (json.dumps(PAIRS).replace("], ", "],\n").encode(), BY_NUMBER),
    "wide.json": (json.dumps(ROWS).encode("utf-16"), BY_NAME),
}
# These show a cut within a row, and not one between rows.
ROW_BY_ROW = {
    "a.jsonl": (lines('{{"k": "{}", "v": {}}}'), BY_NAME, None),
    "arrays.jsonl": (lines('["{}", {}]'), BY_NUMBER, None),
    "following.json": (lines('{{\n"k": "{}",\n"v": {}\n}}'), BY_NAME, None),
    "quoted.csv": ("k,v\n" + lines('"{}","{}"'), BY_NAME, None),
    "wider.csv": ("k,v,w\n" + lines("{},{},x"), BY_NAME, None),
    "wider.tsv": ("k\tv\tw\n" + lines("{}\t{}\tx"), BY_NAME, None),
    "a.lp": (lines("v({}, {})."), None, None),
    "a.sexp": (lines("({} v {})"), None, None),
    "export.kb": ('#kb: source "told"\na v 1.\n' + lines("{} v {}."), None, None),
    "printed.csv": (CSV, BY_NAME, "askcsv"),
    "printed.tsv": (lines("{}\t{}"), BY_NUMBER, "asktsv"),
}


def places(data):
    """Every place near the ends, and some between."""
    size = len(data)
    return [at for at in range(size) if at < 40 or size - at < 40 or at % (size // 60 + 1) == 0]


def facts(kb):
    return set(kb.ask("?a ?b ?c").facts())


@pytest.mark.parametrize("rejects", [None, "bad.txt"])
@pytest.mark.parametrize("name", SEALED)
def test_a_sealed_format_is_refused_wherever_it_is_cut(kb, name, rejects):
    data, template = SEALED[name]
    options = {"template": template, "source": "s", "replace": True, "rejects": rejects}
    kb.load(save(name, data), **options)
    for at in places(data):
        with pytest.raises(Error):
            kb.load(save(name, data[:at]), **options)
    assert facts(kb) == {(k, "v", v) for k, v in PAIRS}


@pytest.mark.parametrize("name", [name for name in SEALED if not name.endswith(".json")])
def test_a_cut_file_is_refused_among_others_and_in_a_pipe(name):
    data, template = SEALED[name]
    for at in range(12):
        with pytest.raises(Error):
            read([save("whole.kb", "a v 1\n"), save(name, data[:at])], template)
        if at > 3:
            with pytest.raises(Error):
                read(Pipe(data[:at]), template)


def test_an_old_workbook_is_refused_where_it_has_lost_anything():
    data = gzip.decompress((Path(__file__).parents[1] / "fixtures/book.xls.gz").read_bytes())
    assert len(read(save("a.xls", data), BY_NAME).facts) == 200
    for at in (3, 600, 5000, 12_000, len(data) - 1100, len(data) - 500):
        with pytest.raises(Error):
            read(save("a.xls", data[:at]), BY_NAME)


@pytest.mark.parametrize("rejects", [None, "bad.txt"])
@pytest.mark.parametrize("name", ROW_BY_ROW)
def test_a_cut_within_a_row_is_refused(kb, name, rejects):
    text, template, format = ROW_BY_ROW[name]
    options = {"template": template, "format": format, "source": "s", "replace": True, "rejects": rejects}
    kb.load(save(name, text), **options)
    whole = facts(kb)
    # What is left of an unquoted last cell is a cell.
    row_ends = ("\n", ".", "]", "}", ")", "x") if name != "following.json" else ("}", "}\n")
    row_ends += ('",', '11"', '22"', '33"', '44"') if name == "quoted.csv" else ()
    for at in range(text.index("k2"), len(text)):
        left = text[:at]
        is_row = left.endswith(row_ends) or text[at] == "x"
        if not is_row:
            with pytest.raises(Error):
                kb.load(save(name, left), **options)
    assert facts(kb) == whole and len(whole) >= len(PAIRS)


def test_a_cut_within_a_cell_of_several_lines_is_refused():
    with pytest.raises(Error, match="cut off"):
        read(save("a.csv", CSV + 'k5,"one\ntwo, thr'), BY_NAME, rejects="bad.txt", replace=True)


def test_without_replace_a_broken_last_row_is_only_a_bad_row():
    assert read(save("a.csv", CSV + "k5"), BY_NAME, rejects="bad.txt").counts == (4, 0, 1)
    assert read(save("a.csv", CSV + "k5\n"), BY_NAME, rejects="bad.txt", replace=True).counts == (4, 0, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_within_a_character_is_refused(encoding):
    with pytest.raises(Error, match=r"cut off|not valid"):
        read(save("a.csv", "k,v\na,Zoë\nb,Zoë".encode(encoding)[:-1]), BY_NAME)


def test_short_text_is_not_taken_for_a_cut_archive():
    assert read(save("a.kb", "PK")).facts == [("PK",)]
