"""Encodings, line ends, packings and streams: every way of saving a file gives the clean file's facts."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import unicodedata
from pathlib import Path

import pyarrow
import pytest
from reading_harness import Pipe, read, refusal, save, zipped

FACTS = [("likes", "Zoë", "café €"), ("likes", "bo", "tea")]
SAMPLES = {
    "a.csv": ("who,what\nZoë,café €\nbo,tea\n", "likes ?who ?what"),
    "a.tsv": ("Zoë\tcafé €\nbo\ttea\n", "likes ?1 ?2"),
    "likes.facts": ("Zoë\tcafé €\nbo\ttea\n", None),
    "a.jsonl": ('{"who": "Zoë", "what": "café €"}\n{"What": "tea", "who": "bo"}\n', "likes ?who ?what"),
    "a.json": (
        '[\n {"who": "Zoë",\n  "what": "café €"},\n {"What": "tea", "who": "bo"}\n]\n',
        "likes ?who ?what",
    ),
    "a.lp": ('likes("Zoë", "café €").\nlikes(bo, tea).\n', None),
    "a.nq": ('<a:s> <a:p> "café €" <a:g> .\n<a:s> <a:q> "Zoë" .\n', None),
    "a.kb": ('likes Zoë "café €"\nlikes bo tea.\n', None),
    "a.nt": ('<a:s> <a:p> "café €" .\n<a:s> <a:q> "Zoë" .\n', None),
    "a.ttl": ('<a:s> <a:p> "café €" ;\n <a:q> "Zoë" .\n', None),
}
WAYS = {
    "clean": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-16 big unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last end": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n  \n\n")).encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "joined with marks": lambda text: b"".join(line.encode("utf-8-sig") for line in text.splitlines(True)),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz in two streams": lambda text: (
        lzma.compress(text.encode()[:9]) + bytes(4) + lzma.compress(text.encode()[9:])
    ),
    "zstd": lambda text: pyarrow.compress(text.encode(), "zstd", asbytes=True),
    "zip": lambda text: zipped({"folder/": "", "folder/likes": text, "__MACOSX/._data": "x"}),
    "gzip in two members": lambda text: gzip.compress(text.encode()[:9]) + gzip.compress(text.encode()[9:]),
    "gzip of utf-16 crlf": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_facts(name, way):
    text, template = SAMPLES[name]
    expected = [("<a:s>", "<a:p>", "café €"), ("<a:s>", "<a:q>", "Zoë")] if "<" in text else FACTS
    save(name, WAYS[way](text))
    for block_bytes in (1, 5, 1 << 20):
        result = read(name, template, block_bytes=block_bytes)
        assert sorted(result.facts) == expected
        assert result.counts == (2, 0, 0)
        assert ("Windows-1252" in result.notices) == (way in ("windows", "one stray byte"))


def test_the_first_other_byte_may_come_late_in_a_pipe():
    data = b"a\tb\n" * 50_000 + b"caf\xe9\tcr\xe8me\n"
    result = read(Pipe(data, most=4096), "?1 ?2", format="tsv", block_bytes=4096)
    assert result.facts[-1] == ("café", "crème")
    assert "rows:50001: not UTF-8" in result.notices


def test_windows_text_that_happens_to_be_utf8_stays_windows_text():
    save("a.tsv", "thé\nCAFÉ’S\n".encode("cp1252"))
    for block_bytes in (1, 1000):
        assert read("a.tsv", "is ?1", block_bytes=block_bytes).facts == [("is", "thé"), ("is", "CAFÉ’S")]


def test_a_named_encoding_is_used_and_is_strict():
    save("a.tsv", "ok\nПривет\n".encode("cp1251"))
    result = read("a.tsv", "is ?1", encoding="windows-1251")
    assert (result.facts[1], result.notices) == (("is", "Привет"), "")
    assert "a.tsv:2: the text is not valid utf-8" in refusal("a.tsv", "is ?1", encoding="utf8")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"a\nb\x81\n", "a.csv:2: the text is neither"),
        ("a\nb".encode("utf-16")[:-1], "a.csv:2: the text is not valid utf-16"),
        (b"PK\x03\x04....", "workbook"),
        (b"\0\0\0\0\xde\xc0\xef\xbe" + bytes(100), "not a text file"),
        (gzip.compress(b"a\n" * 1000, mtime=0)[:-6], "cut off"),
    ],
)
def test_what_is_not_text_is_named(data, expected):
    assert expected in refusal(save("a.csv", data), "is ?1")


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "zlib"},
        {"encoding": "nothing"},
        {"format": "xlsx"},
        {"delimiter": ",,"},
        {"delimiter": 9},
        {"skip": -1},
        {"decimal": "x"},
        {"thousands": "1"},
        {"decimal": ",", "thousands": ","},
        {"rejects": 3},
    ],
)
def test_bad_options_are_refused(options):
    assert refusal(save("a.csv", "a\n"), "is ?1", **options)


def test_inputs_are_named_as_given(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"from stdin\n")))
    with open(save("c.kb", "from file\n")) as file:
        result = read([save("./a.kb", "a 1"), Path(save("b.KB", "b 2")), "-", file, io.StringIO("é 3")])
    assert result.sources == ["./a.kb", "b.KB", "stdin", "c.kb", "rows"]
    assert result.facts == [("a", 1), ("b", 2), ("from", "stdin"), ("from", "file"), ("é", 3)]


def test_a_missing_file_is_named_before_any_is_read():
    assert "gone.kb: cannot read it" in refusal([save("a.kb", '"'), "gone.kb"])


def test_paths_may_come_from_a_generator():
    save("a.kb", "a 1")
    assert read(Path().glob("*.kb")).facts == [("a", 1)]


@pytest.mark.parametrize("data", [b"a\tb\n", b"a,b\n", b"a;b\n", b'["a", "b"]\n'])
def test_a_template_makes_a_pipe_a_table(data):
    assert read(Pipe(data), "?1 to ?2").facts == [("a", "to", "b")]


def test_a_template_leaves_sentence_files_alone():
    result = read([save("a.csv", "x,y\n"), save("r.kb", "?a to ?b -> ?b from ?a\nz 1")], "?1 to ?2")
    assert (result.facts, len(result.others), result.counts) == ([("x", "to", "y"), ("z", 1)], 1, (3, 0, 0))
    assert "not used" in read("r.kb", "?1 to ?2").notices


@pytest.mark.parametrize("name", ["a.lp", "a.pl", "a.DL.gz"])
def test_the_extension_chooses_datalog(name):
    assert read(save(name, '% note\nedge(a, "B").')).facts == [("edge", "a", "B")]


def test_progress_counts_the_bytes_on_disk():
    seen = []
    names = [save("a.tsv", "a\n" * 500), save("b.tsv.gz", gzip.compress(b"b\n" * 500))]
    read(names, "is ?1", block_bytes=100, progress=lambda *both: seen.append(both))
    total = sum(Path(name).stat().st_size for name in names)
    assert len(seen) > 5 and seen == sorted(seen) and seen[-1] == (total, total)
    read(Pipe(b"a\n"), "is ?1", progress=lambda *both: seen.append(both))
    assert seen[-1] == (2, None)
