"""Workbooks, zip archives, and files that must not be taken for sentences."""

import bz2
import datetime
import gzip
import io
import zipfile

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
