"""Each limit in each format that can reach it, and endless input in bounded memory."""

import bz2
import gzip
import lzma
import tracemalloc

import pyarrow
import pyarrow.parquet
import pytest
from reading_harness import read, refusal, save, zipped

from kbstore._errors import LimitError
from kbstore._inputs import InputReader, ReadOptions
from kbstore._language.terms import MAX_CLAUSE_WORDS, MAX_DIGITS, MAX_NESTING, MAX_WORD_BYTES
from kbstore._syntax import NATIVE

INTEGER = "<http://www.w3.org/2001/XMLSchema#integer>"


def text_file(name, form, template=None):
    return lambda value: (save(name, form.replace("@", str(value))), template)


def parquet_file(value):
    pyarrow.parquet.write_table(pyarrow.table({"a": [value]}), "a.parquet", store_schema=False)
    return "a.parquet", "is ?a"


def nested(depth, kind=tuple):
    value = "x"
    for _ in range(depth):
        value = kind([value])
    return value


BOTH = {
    "kb": text_file("a.kb", "is @\n"),
    "csv": text_file("a.csv", "a,b\n@,x\n", "is ?a"),
    "quoted csv": text_file("a.csv", 'a,b\n"@","x,y"\n', "is ?a"),
    "tsv": text_file("a.tsv", "@\n", "is ?1"),
    "facts": text_file("is.facts", "@\n"),
}
WORDS = {
    **BOTH,
    "jsonl": text_file("a.jsonl", '{"a": "@"}', "is ?a"),
    "ntriples": text_file("a.nt", '<a:s> <a:p> "@" .'),
    "turtle": text_file("a.ttl", '<a:s> <a:p> "@" .'),
    "parquet": parquet_file,
    "dicts": lambda value: ([{"a": value}], "is ?a"),
    "tuples": lambda value: ([("is", value)], None),
}
NUMBERS = {
    **BOTH,
    "jsonl": text_file("a.jsonl", '{"a": @}', "is ?a"),
    "ntriples": text_file("a.nt", f'<a:s> <a:p> "@"^^{INTEGER} .'),
    "turtle": text_file("a.ttl", "<a:s> <a:p> @ ."),
    "dicts": lambda digits: ([{"a": 10 ** len(digits) - 1}], "is ?a"),
    "tuples": lambda digits: ([("is", 10 ** len(digits) - 1)], None),
}
CLAUSES = {
    "kb": lambda count: (save("a.kb", "w " * count), None),
    "facts": lambda count: (save("a.facts", "\t".join("w" * (count - 1))), None),
    "jsonl": lambda count: (save("a.jsonl", f'{{"a": {[1] * (count - 1)}}}'), "is ?a"),
    "parquet": lambda count: parquet_file([1] * (count - 1)),
    "tuples": lambda count: ([("w",) * count], None),
}
DEPTHS = {
    "kb": lambda depth: (save("a.kb", "is " + "(" * depth + "x y" + ")" * depth), None),
    "jsonl": lambda depth: (save("a.jsonl", '{"a": ' + "[" * depth + "1" + "]" * depth + "}"), "is ?a"),
    "turtle": lambda depth: (
        save("a.ttl", f"<a:s> <a:p> {'<<( <a:s> <a:p> ' * depth}1{')>>' * depth}."),
        None,
    ),
    "dicts": lambda depth: ([{"a": nested(depth, list)}], "is ?a"),
    "tuples": lambda depth: ([("is", nested(depth))], None),
}


@pytest.mark.parametrize("format", WORDS)
def test_word_size(format):
    assert read(*WORDS[format]("w" * MAX_WORD_BYTES)).facts[0][-1] == "w" * MAX_WORD_BYTES
    for word in ("w" * (MAX_WORD_BYTES + 1), "é" * (MAX_WORD_BYTES // 2 + 1)):
        message = refusal(*WORDS[format](word), kind=LimitError)
        assert "1 MiB" in message and len(message) < 600


@pytest.mark.parametrize("format", NUMBERS)
def test_digits(format):
    assert read(*NUMBERS[format]("9" * MAX_DIGITS)).facts[0][-1] == 10**MAX_DIGITS - 1
    for count in (MAX_DIGITS + 1, 100_000):
        assert "4,000 digits" in refusal(*NUMBERS[format]("9" * count), kind=LimitError)


@pytest.mark.parametrize("format", CLAUSES)
def test_words_in_a_clause(format):
    assert len(read(*CLAUSES[format](MAX_CLAUSE_WORDS)).facts) == 1
    for count in (MAX_CLAUSE_WORDS + 1, 100_010):
        assert "limit of 1" in refusal(*CLAUSES[format](count), kind=LimitError)


@pytest.mark.parametrize("format", DEPTHS)
def test_nesting(format):
    assert len(read(*DEPTHS[format](MAX_NESTING)).facts) == 1
    for depth in (MAX_NESTING + 1, 100_000):
        assert "100 levels" in refusal(*DEPTHS[format](depth), kind=LimitError)


def test_a_list_that_holds_itself():
    loop = []
    loop += [loop, loop]
    assert "limit" in refusal([{"a": loop}], "is ?a", kind=LimitError)


class Endless:
    def __init__(self, start, piece):
        self.next, self.piece, self.given = start, piece, 0

    def read(self, _):
        chunk, self.next = self.next or self.piece, None
        self.given += len(chunk)
        return chunk


@pytest.mark.parametrize("format", ["kb", "datalog", "csv", "tsv", "jsonl", "ntriples"])
def test_a_gzip_bomb_of_one_line_is_refused_early(format):
    bomb = Endless(b"", gzip.compress(b"w" * (1 << 20)))
    assert "rows:1: the line passes the limit" in refusal(bomb, "is ?1", format=format, kind=LimitError)
    assert bomb.given < 100_000


@pytest.mark.parametrize(("format", "start"), [("json", b'[["'), ("turtle", b"<"), ("rdfxml", b"<a b='")])
def test_a_gzip_bomb_in_a_format_without_lines_is_refused_early(format, start):
    bomb = Endless(gzip.compress(start), gzip.compress(b"w" * (1 << 20)))
    assert "limit" in refusal(bomb, "is ?1", format=format, kind=LimitError)
    assert bomb.given < 200_000


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_bomb_of_good_rows_is_refused_early(pack):
    bomb = Endless(b"", pack((b"w" * 3999 + b"\n") * 1000))
    reading = InputReader(ReadOptions("is ?1", "tsv"), NATIVE, None, 1 << 22)
    with reading, pytest.raises(LimitError, match="500 times its size"):
        sum(1 for _ in next(reading.inputs(bomb))[1])
    assert bomb.given < 600_000


def test_a_zip_bomb_is_refused_before_it_is_read():
    data = bytearray(zipped({"a.csv": "a\n"}))
    at = data.rindex(b"PK\x01\x02") + 24
    data[at : at + 4] = (1 << 30).to_bytes(4, "little")
    assert "500 times its size" in refusal(save("a.zip", data), "is ?1", kind=LimitError)


@pytest.mark.parametrize(("format", "start"), [("csv", b'a\n"'), ("turtle", b'<a:s> <a:p> """')])
def test_a_quote_that_is_never_closed_is_refused_early(format, start):
    endless = Endless(start, (b"w" * 999 + b"\n") * 1000)
    assert "limit" in refusal(endless, "is ?1", format=format, kind=LimitError)
    assert endless.given < 40 << 20


def test_a_row_has_a_limit_of_cells():
    assert "100,000 cells" in refusal(
        save("a.csv", "a,b\n" + "," * 1_000_000 + "x"), "?a ?b", kind=LimitError
    )


@pytest.mark.parametrize(
    ("format", "row"),
    [("tsv", "@\tb\n"), ("csv", '"@\n",b\n'), ("jsonl", '["@"]\n'), ("ntriples", '<a:@> <a:p> "b" .\n')],
)
def test_memory_does_not_grow_with_the_input(format, row):
    endless = Endless(b"", row.replace("@", "w" * 5000).encode() * 10)
    tracemalloc.start()
    try:
        with InputReader(ReadOptions("is ?1", format), NATIVE, None, 1 << 16) as reading:
            for _ in next(reading.inputs(endless))[1]:
                if endless.given > 10 << 20:
                    break
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
    assert reading.read > 1500
