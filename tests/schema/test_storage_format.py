"""A store can be read with nothing but LMDB, msgpack and two hashes, as docs/storage.md says."""

import struct
from hashlib import blake2b

import lmdb
import msgpack
import pytest

import kbstore


def numbers(*values):
    return struct.pack(f">{len(values)}I", *values)


def record(transaction, key):
    value, _link, _checksum = msgpack.unpackb(transaction.get(key))
    return value


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def under(transaction, prefix, start=b""):
    cursor = transaction.cursor()
    if cursor.set_range(prefix + start):
        for key, value in cursor:
            if not key.startswith(prefix):
                return
            yield key[len(prefix) :], msgpack.unpackb(value)[0]


def tokens_of_words(transaction):
    tokens = {}
    for last, words in under(transaction, b"w"):
        tokens.update(zip(words, range(int.from_bytes(last) - len(words) + 1, 2**32), strict=False))
    return tokens


def walk(transaction, tag, root, row):
    """How many nodes lead to the row; 0 if it is not there."""
    for depth, wanted in enumerate(row):
        node = tag + blake2b(numbers(*root, *row[:depth]), digest_size=16).digest()
        _, page = next(under(transaction, node, numbers(wanted)), (None, []))
        rest = len(row) - depth - 1
        token, last = 0, [0] * rest
        for gap, child in zip(page[::2], page[1::2], strict=True) if rest else ((gap, []) for gap in page):
            token, inline = (token + gap) % 2**32, [] if rest else [[]]
            for start in range(0, len(child or ()), rest or 1):
                last = [(old + step) % 2**32 for old, step in zip(last, child[start:], strict=False)]
                inline.append(last)
            if token == wanted:
                if child is None:
                    break
                return (depth + 1) * (list(row[depth + 1 :]) in inline)
        else:
            return 0
    return 0


@pytest.fixture
def transaction(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell("rule up: ?x isa ?y, ?y is ?z -> ?x isa ?z. susan isa human. human is primate")
        kb.tell_many((f"person{n}", "isa", "human") for n in range(5000))
    with lmdb.open(str(tmp_path / "kb.db"), subdir=False, readonly=True) as env, env.begin() as opened:
        yield opened


def test_the_format_has_a_version(transaction):
    assert msgpack.unpackb(transaction.get(b"!format")) == ["kbstore", 3]


def test_every_other_value_has_a_link_and_a_checksum(transaction):
    entries = [(key, data) for key, data in transaction.cursor() if key != b"!format"]
    for at, (key, data) in enumerate(entries):
        _, link, checksum = msgpack.unpackb(data)
        assert link == crc32c(entries[at - 1][0])
        assert checksum == crc32c(key + data[1:-10])


def test_a_walk_from_the_root_reaches_a_fact(transaction):
    token = tokens_of_words(transaction)
    susan, isa, primate = token["susan"], token["isa"], token["primate"]
    # In the natural order, a fact is followed by its stamp.
    stamps = range(1, record(transaction, b"!header")["last_stamp"] // 256 + 1)
    assert any(walk(transaction, b"f", (3, 0, 1, 2), (susan, isa, primate, stamp)) for stamp in stamps)
    assert walk(transaction, b"f", (3, 2, 0, 1), (primate, susan, isa)) == 2
    assert walk(transaction, b"f", (3, 1, 2, 0), (isa, primate, token["person4321"])) == 3
    assert walk(transaction, b"f", (3, 2, 0, 1), (susan, primate, isa)) == 0


def test_a_walk_from_the_root_reaches_a_specialised_rule(transaction):
    token = tokens_of_words(transaction)
    rule = record(transaction, b"N" + blake2b(b"up", digest_size=16).digest())
    shape_digest = record(transaction, b"D" + numbers(rule))[1]
    shape = record(transaction, b"S" + shape_digest)[0]
    root = (2, shape, 0, 3, 0, 1, 2)
    # human is ?z -> susan isa ?z
    assert walk(transaction, b"r", root, (rule, token["human"], token["susan"])) == 3
    assert walk(transaction, b"r", root, (rule, token["susan"], token["human"])) == 0


def counts_of(transaction, tag, *root):
    return record(transaction, b"#" + tag + blake2b(numbers(*root), digest_size=16).digest())


def test_a_table_has_a_record_of_its_counts(transaction):
    assert counts_of(transaction, b"f", 3, 1, 2, 0) == [numbers(3, 1, 2, 0), 3, 10_003, 0, 0]


def test_scattered_changes_are_in_the_side_tries_and_small_ones_pending(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell_many((n, 0) for n in range(100_000))
        with kb.transaction():
            kb.tell_many((n, 1) for n in range(0, 100_000, 20))
            for n in range(0, 100_000, 1000):
                kb.retract((n, 0))
        kb.tell("new word")
    with lmdb.open(str(tmp_path / "kb.db"), subdir=False, readonly=True) as env, env.begin() as transaction:
        small, source, root = 0xC0000000, tokens_of_words(transaction)["told"], (3, 0, 1, 2)
        assert walk(transaction, b"+t", root, (small + 20, small + 1, source))
        assert walk(transaction, b"-t", root, (small + 1000, small, source))
        assert walk(transaction, b"t", root, (small + 1000, small, source))
        *_, base, added, removed = counts_of(transaction, b"t", *root)
        assert base + added - removed == 104_900 and added > removed > 0
        words, tables = record(transaction, b"!pending")
        assert msgpack.unpackb(words) == ["new", "word"]
        assert [b"t", numbers(*root), 3, numbers(2, 3, source), b""] in tables
