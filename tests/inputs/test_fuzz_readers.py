"""Damaged files give well-formed facts or a kbstore.Error. KB_FUZZ_ROUNDS lengthens the run."""

import bz2
import gzip
import io
import lzma
import os
import random
from functools import partial

import pyarrow
import pyarrow.parquet
import pytest
from reading_harness import Pipe, read, save, zipped

from kbstore._errors import Error
from kbstore._language.terms import clause, from_python

ROUNDS = int(os.environ.get("KB_FUZZ_ROUNDS", "150"))
XSD = "http://www.w3.org/2001/XMLSchema#"


def parquet_sample():
    sink = io.BytesIO()
    table = pyarrow.table(
        {"a": ["x", "é", None], "b": [[1.5], [], None], "c": pyarrow.array([1, 2, 3], "date32")}
    )
    pyarrow.parquet.write_table(table, sink, compression="none")
    return sink.getvalue()


SAMPLES = {
    "kb": 'a isa "é x". p(1, -2.5)\n?x isa ?y, not b ?x -> c ?y\n'.encode(),
    "csv": 'Title,,\n\na,b,c\n1,"é\n""y""",2.5\n007, x ,"1,234.5"\n'.encode(),
    "tsv": 'a\tb\tc\né\t"y"\t12,5\n-1\t1e5\t\n'.encode(),
    "facts": "a\tb\né\t1\n".encode(),
    "jsonl": b'{"a": "x\\u00e9", "b": [1, [2.5e3]], "c": null}\n{"A": true, "b": "7"}\n[1, 2, 3]\n',
    "nt": f'<a:s> <a:p> "\\u00e9\\n"@fr .\n_:b <a:p> "+1.50e1"^^<{XSD}double> . # c\n'.encode(),
    "ttl": b'@prefix : <a:> .\n:s :p [ :q (1 2.5 """x\ny"""@en) ], <<( _:b :p <r> )>> .\n',
    "parquet": parquet_sample(),
    "json": b'[{"a": {"b": "31/01/2024"}, "b": "$5"},\n {"a": "x", "b": [1.5e3, null]}, [1, 2]]',
    "lp": b"p(a, -1.5).\nq('x', \"y\").\nr(X) :- p(X, _).\n",
    "nq": b'<a:s> <a:p> <<( _:b <a:p> "x" )>> <a:g> .\n',
    "rdf": b'<r:Description xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" r:value="x"/>',
    "zip": zipped({"a.csv": "a,b\n1.2.2024,($5)\n31-Jan-24 1:00 PM,.5%\n"}),
}
PIECES = [
    *(bytes([byte]) for byte in b'""\n\n\r\t,;|\\ \0\x1a\x81\xe9\xff[]{}()<>.-_:@^#?019eE\''),
    *(
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"\xed\xa0\x80",
        b"\\ud800",
        b"\\U7fffffff",
        b"sep=;\n",
        b"1e999",
        b"NaN",
    ),
    *(b"9" * 4400, b"[" * 1100, "²".encode(), "٣".encode(), "\u2028".encode(), b"\xc2\xa0"),
]
TEMPLATES = [None, "?1 p ?2", "?1 p ?2", "?a p ?b, q (?c)", "?a p ?b", "?b", "?a ?2"]
OPTIONS = {
    "encoding": [
        "utf-8",
        "utf-16",
        "utf-32",
        "latin-1",
        "shift_jis",
        "utf-7",
        "iso2022_jp",
        "idna",
        "punycode",
    ],
    "delimiter": [" ", ";", "é", "\0", "1", "\\"],
    "skip": [1, 2, 50],
    "decimal": [",", "."],
    "thousands": [",", ".", " ", "'", "_"],
    "text": ["a", 1, 9],
    "number": ["b", 2],
    "null": ["x", "1"],
    "dates": ["dmy", "mdy"],
}


def damaged(rng, data, keep_size):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 4, 10])):
        at = rng.randrange(len(data) + 1)
        if keep_size:
            data[at : at + 1] = rng.randbytes(1)
        else:
            start = rng.randrange(len(data) + 1)
            piece = rng.choice([b"", rng.randbytes(1), data[start : start + 20], *rng.sample(PIECES, 3)])
            data[at : at + rng.choice([0, 0, 1, 5])] = piece
    return bytes(data)


@pytest.mark.parametrize("format", SAMPLES)
def test_only_our_errors_come_out(format):
    loaded = 0
    for seed in range(ROUNDS):
        rng = random.Random(f"{format} {seed}")
        data = damaged(rng, SAMPLES[format], format in ("parquet", "zip"))
        if rng.random() < 0.1:
            data = damaged(
                rng, rng.choice([partial(gzip.compress, mtime=0), bz2.compress, lzma.compress])(data), False
            )
        options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.1}
        options |= {"rejects": rng.choice([None, "bad.txt"]), "block_bytes": rng.choice([1, 16, 1 << 20])}
        what = Pipe(data) if rng.random() < 0.15 else save(f"a.{format}", data)
        try:
            result = read(what, rng.choice(TEMPLATES), **options)
        except Error as error:
            assert str(error), seed
            continue
        if format not in ("kb", "lp") and not isinstance(what, Pipe):
            assert [repr(clause(from_python(fact))) for fact in result.facts] == list(map(repr, result.facts))
        loaded += bool(result.facts)
    assert loaded
