"""Workbooks, zip archives, and files that must not be taken for sentences."""

import bz2
import datetime
import gzip
import io
import re
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from reading_harness import Pipe, read, refusal, save, zipped

from kbstore import LimitError


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def open_document(rows):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    content = f'<office:document-content xmlns:office="{space}:office:1.0" xmlns:table="{space}:table:1.0">'
    content += f'<table:table table:name="S">{rows}</table:table></office:document-content>'
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


INVOICES = workbook(
    New=[
        [],
        [None, "Invoices"],
        [None, "Id", "Due", "Net (EUR)"],
        [None, "007", datetime.date(2024, 1, 31), 5.0],
        [],
        [None, 8, datetime.datetime(2024, 2, 1, 9, 30), None],
    ],
    Old=[["Id", "Due"], [9, "31/12/2023"]],
    Blank=[],
)


@pytest.mark.parametrize(
    "form",
    [
        lambda: save("a.xlsx", INVOICES),
        lambda: save("a.csv", INVOICES),
        lambda: save("a.xlsx.gz", gzip.compress(INVOICES)),
        lambda: save("a.zip", zipped({"a.xlsx": INVOICES})),
        lambda: Pipe(INVOICES, 500),
    ],
)
def test_the_first_sheet_is_read_below_its_header(form):
    result = read(form(), "?id due ?due, ?id net ?net_eur")
    assert result.facts == [
        ("007", "due", "2024-01-31"),
        ("007", "net", 5),
        (8, "due", "2024-02-01T09:30:00"),
    ]
    assert result.counts == (2, 1, 0)


def test_sheets_and_columns_are_chosen():
    save("a.xlsx", INVOICES)
    assert read("a.xlsx", "?id ?due", sheet="old").facts == [(9, "2023-12-31")]
    assert read("a.xlsx", "is ?2", skip=3, text=2).facts == [("is", "007"), ("is", "8")]
    assert read("a.xlsx", "is ?1", sheet="Blank").facts == []
    assert "'New', 'Old'" in refusal("a.xlsx", "is ?1", sheet="Older")
    assert "a.xlsx:3: there is no column paid" in refusal("a.xlsx", "?id ?paid")
    assert "--as '?id due ?due" in refusal("a.xlsx")
    assert refusal("a.xlsx", "?id ?due", number="due").startswith("a.xlsx:4:")


def test_an_open_document_and_a_long_sheet():
    cell = '<table:table-cell office:value-type="float" office:value="1.5"/>'
    save(
        "a.ods",
        open_document(f'<table:table-row table:number-rows-repeated="40000">{cell}</table:table-row>'),
    )
    assert read("a.ods", "is ?1").facts == [("is", 1.5)] * 40_000


def test_a_small_workbook_that_asks_for_all_memory_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("a.xlsx")
    assert "1 GiB" in refusal("a.xlsx", "is ?1", kind=LimitError)


def test_what_is_no_workbook():
    assert read(save("a.xls", "a\tb\n"), "?1 is ?2").facts == [("a", "is", "b")]
    assert "template" in refusal("a.xls")
    assert "HTML" in refusal(save("b.xls", "<table>"), "is ?1")
    assert "cannot read it as a workbook" in refusal(save("c.xls", b"\xd0\xcf\x11\xe0" + bytes(999)), "is ?1")
    assert "cut off" in refusal(save("d.xlsx", INVOICES[:-99]), "is ?1")


def test_the_file_in_an_archive_gives_the_format():
    assert read(save("a.zip", zipped({"in/edge.facts": "a\tb\n"}))).facts == [("edge", "a", "b")]
    assert read(Pipe(zipped({"a.pl": "p(7/2)."}))).facts == [("p", 3.5)]
    assert "2 files (a.csv, b.csv)" in refusal(save("a.zip", zipped({"a.csv": "", "b.csv": ""})))
    assert "0 files" in refusal(save("a.zip", zipped({})))
    assert "deflate" in refusal(save("a.zip", zipped({"a.kb": "a"}, zipfile.ZIP_BZIP2)))


def test_a_damaged_later_stream_is_not_taken_for_the_end():
    assert "damaged" in refusal(save("a.kb.bz2", bz2.compress(b"a\n") + b"X" + bz2.compress(b"b\n")[1:]))


@pytest.mark.parametrize(
    "name", ["a.xml", "a.yaml.gz", "a.HTML", "a.json", "a.xlsx", "a.rdf", "a.trig", "a.nq"]
)
def test_no_file_with_a_known_extension_is_read_as_sentences(name):
    assert refusal(save(name, "plain words here\n")).startswith(name)
    assert read(name, format="kb").facts == [("plain", "words", "here")]


def rewritten(rows, part, pattern, text):
    with zipfile.ZipFile(io.BytesIO(workbook(S=rows))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = re.sub(pattern, text, parts[part].decode())
    return save("a.xlsx", zipped(parts))


def merged(rows, *ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(S=rows)))
    for each in ranges:
        book.active.merge_cells(each)
    book.save("a.xlsx")
    return "a.xlsx"


def test_hidden_and_empty_sheets_are_passed_over_aloud():
    book = openpyxl.load_workbook(io.BytesIO(workbook(Old=[["old"]], Blank=[[" "]], Now=[["new"]])))
    book["Old"].sheet_state = "hidden"
    book.active = 2
    book.save("a.xlsx")
    result = read("a.xlsx", "is ?1")
    assert result.facts == [("is", "new")] and "'Old' is hidden, so 'Now' is read" in result.notices
    result = read("a.xlsx", "is ?1", sheet="Old")
    assert (result.facts, result.notices) == ([("is", "old")], "")
    assert "'A' is empty" in read(save("a.xlsx", workbook(A=[], B=[["b"]])), "is ?1").notices


def test_a_cell_merged_downward_fills_its_rows():
    rows = [["Staff"], ["dept", "name"], [None, None], ["sales", "ann"], [None, "bo"], [None, "cy"]]
    result = read(merged(rows, "A1:B1", "A2:A3", "B2:B3", "A4:A5"), "?name in ?dept")
    assert (result.facts, result.notices) == ([("ann", "in", "sales"), ("bo", "in", "sales")], "")
    rows = [["id", "Sales", None], [None, "q1", "q2"], ["a", 1, 2]]
    assert read(merged(rows, "A1:A2", "B1:C1"), "?id ?q1 ?q2").facts == [("a", 1, 2)]


def test_a_cell_merged_sideways_is_noticed():
    merged([["id", "q1", "q2"], ["a", 5, None], ["b"]], "B2:C2", "B3:C3")
    assert read("a.xlsx", "?1 ?3", skip=2).notices == ""
    assert "column q2: its cell in row 2 is merged" in read("a.xlsx", "?id ?q2").notices
    assert read("a.xlsx", "?id ?q1").notices == ""


def test_merged_cells_and_formulas_in_an_open_document():
    def cell(number, more=""):
        return f'<table:table-cell office:value-type="float" office:value="{number}" {more}/>'

    rows = [
        cell(1, 'table:number-columns-repeated="2"') + cell(2, 'table:number-rows-spanned="2"'),
        cell(3) + '<table:table-cell table:formula="of:=1+1"/><table:covered-table-cell/>',
    ]
    save("a.ods", open_document("".join(f"<table:table-row>{row}</table:table-row>" for row in rows)))
    assert read("a.ods", "?1 ?3").facts == [(1, 2), (3, 2)]
    assert "column 2: the formula in row 2" in read("a.ods", "?1 ?2").notices


def test_merged_cells_in_a_binary_workbook():
    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, 1, 0, 1)) + record(145)
    for number, row in enumerate([["ann", "sales"], ["bo"]]):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        sheet += b"".join(record(6, struct.pack("<2I", at, 0) + text(cell)) for at, cell in enumerate(row))
    parts = {
        "_rels/.rels": '<Relationships><Relationship Type="http://schemas.openxmlformats.org/officeDocument/'
        '2006/relationships/officeDocument" Target="xl/workbook.bin"/></Relationships>',
        "xl/workbook.bin": record(156, bytes(8) + text("r1") + text("S")) + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats'
        '.org/officeDocument/2006/relationships/worksheet" Target="worksheets/a.bin"/></Relationships>',
        "xl/worksheets/a.bin": sheet + record(146) + record(176, struct.pack("<4I", 0, 1, 1, 1)),
    }
    assert read(save("a.xlsb", zipped(parts)), "?1 ?2").facts == [("ann", "sales"), ("bo", "sales")]


@pytest.mark.parametrize(
    ("saved", "is_noticed"),
    [
        ("><f>1+1</f><v/>", True),
        ("><f>1+1</f>", True),
        ('><f t="shared" si="0"/>', True),
        ("><f>1+1</f><v>0</v>", True),
        ("><f>1+1</f><v>2</v>", False),
        (' t="str"><f>""</f><v></v>', False),
    ],
)
def test_a_formula_with_no_saved_result_is_noticed(saved, is_noticed):
    book = rewritten(
        [["k", "v"], ["a", "=1+1"]], "xl/worksheets/sheet1.xml", '(?<=<c r="B2").*?(?=</c>)', saved
    )
    notices = read(book, "?k is ?v").notices
    assert ("column v: the formula in row 2 has no saved result" in notices) == is_noticed
    assert read("a.xlsx", "is ?k").notices == ""


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_dates_before_1900(epoch):
    dates = [datetime.date(1815, 12, 10), datetime.datetime(1899, 6, 1, 8, 30), datetime.date(2024, 1, 31)]
    book = openpyxl.Workbook()
    book.epoch = epoch
    for date in dates:
        book.active.append([None, date, -5, datetime.time(9, 30)])
    book.save("a.xlsx")
    result = read("a.xlsx", "?2 ?3 ?4")
    assert (result.facts, result.notices) == ([(date.isoformat(), -5, "09:30:00") for date in dates], "")


def test_xlsxwriter_counts_early_dates_from_a_day_later():
    signature = '<fileVersion appName="xl" rupBuild="4505"/>'
    book = rewritten([[datetime.date(1815, 12, 9)]], "xl/workbook.xml", "(?=<workbookPr)", signature)
    assert read(book, "is ?1").facts == [("is", "1815-12-10")]


def test_a_sheet_of_nothing_but_formulas_is_not_just_empty():
    assert "no saved results" in read(save("a.xlsx", workbook(S=[["=1+1"]])), "is ?1").notices


def test_an_old_workbook_has_its_merged_cells_and_a_notice_for_early_dates():
    book = Path(__file__).parents[1] / "fixtures/book.xls.gz"
    assert read(book, "?k in ?dept").facts == [("k1", "in", "sales"), ("k2", "in", "sales")]
    assert "before 1900" in read(book, "?k built ?built").notices


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["12,5", "3", " 1.234,5 "], {"decimal": ",", "thousands": "."}),
        (["12,5", "x"], {}),
        (["1.234.567"], {}),
        (["New\xa0York"], {}),
        (["−5"], {}),
        (["$5", "N/A"], {"null": "N/A"}),
        (["31/01/2024"], {}),
    ],
)
def test_text_and_totals_get_what_they_get_in_csv(cells, options):
    rows = [["k", "n", "v"], *(["a", 1, cell] for cell in cells), ["Total", 2, ""]]
    save("a.xlsx", workbook(S=rows))
    save("a.tsv", "".join("\t".join(map(str, row)) + "\n" for row in rows))
    book, text = (read(name, "?k is ?v", rejects="bad.txt", **options) for name in ("a.xlsx", "a.tsv"))
    assert (book.facts, book.counts) == (text.facts, text.counts)
    assert book.notices.replace("a.xlsx", "a.tsv") == text.notices and "totals" in book.notices


def test_a_number_saved_as_text_stays_text_aloud():
    result = read(save("a.xlsx", workbook(S=[["1001"]])), "is ?1")
    assert result.facts == [("is", "1001")] and "--number 1" in result.notices
