"""A damaged store gives the right answer or an error, and no copy of it passes for sound."""

import gzip
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random
from unittest.mock import patch

import msgpack
import pytest
from seeded import seeds
from store_harness import contents, fill, raw, refusal, unsealed
from used_bytes import META_BYTES, PAGE, flipped, is_branch, used_bytes

import kbstore
from kbstore._kernel.native import crc32c, swap_thresholds
from kbstore._schema import state


def one_fact(kb):
    kb.tell("alice owes robert")


def every_layer(kb):
    """Nodes with many pages, side tries of both kinds, and a pending record."""
    kb.tell("?x has 7 -> ?x is lucky. susan likes tom")
    kb.tell_many((f"p{n}", "has", n % 9) for n in range(2100))
    usual = swap_thresholds({"direct_rows": 8})
    try:
        with patch.object(state, "_PENDING_BYTES", 0), kb.transaction():
            for n in range(0, 2100, 50):
                kb.retract((f"p{n}", "has", n % 9))
                kb.tell((f"p{n + 20}", "has", 10))
    finally:
        swap_thresholds(usual)
    kb.tell("rex has 7")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    stores = {}
    for make in one_fact, fill, every_layer:
        with kbstore.open(path := tmp_path_factory.mktemp("sound") / "kb.db") as kb:
            make(kb)
        stores[make] = path.read_bytes()
    with raw(path, write=False) as transaction:
        assert {b"+t", b"-t", b"!p"} <= {key[:2] for key, _ in transaction.cursor()}
    return stores


def answers(path):
    """Some come by scans and some by look-ups, in each order of the columns."""
    with kbstore.open(path, readonly=True) as kb:
        queries = (
            "?x has 7",
            "?x isa ?y",
            "susan ?p ?y",
            "?x ?p robert",
            "?x believes (?y isa ?c)",
            "p70 has ?n",
        )
        return contents(kb), [sorted(map(str, kb.ask(query))) for query in queries]


def is_refused(path, call):
    try:
        with kbstore.open(path) as kb:
            call(kb)
    except kbstore.StoreError:
        return True
    return False


def outcome(path, expected):
    with suppress(kbstore.StoreError):
        if answers(path) == expected:
            return "right"
        return "wrong" if is_refused(path, kbstore.KnowledgeBase.check) else "passes the check"
    return "refused" if is_refused(path, kbstore.KnowledgeBase.check) else "passes the check"


def outcomes(child, path, data, flips):
    """They are tried in another process, and after a crash in a new one."""
    path.write_bytes(data)
    expected = answers(path)
    found = []

    def try_the_rest(pipe):
        for flip in flips[len(found) :]:
            path.write_bytes(flipped(data, *flip))
            pipe.send(outcome(path, expected))

    while len(found) < len(flips):
        reader = child(try_the_rest)
        try:
            while len(found) < len(flips):
                found.append(reader.receive())
        except EOFError:
            found.append("crash")
        reader.kill()
    return Counter(found)


def random_flips(data, seed, count):
    rng = Random(seed)
    return [(at, rng.randrange(8)) for at in rng.choices(used_bytes(data), k=count)]


@seeds(1)
@pytest.mark.parametrize("store", [one_fact, fill, every_layer])
def test_at_most_2_of_500_changed_bits_mislead_a_reader(child, path, sound, store, seed):
    found = outcomes(child, path, sound[store], random_flips(sound[store], seed, 500))
    assert found["wrong"] + found["crash"] <= 2
    assert not found["passes the check"]
    assert found["refused"] > 100


def test_check_finds_a_branch_of_lmdbs_tree_that_leads_a_reader_astray(child, path, sound):
    data = sound[every_layer]
    in_branches = [at for at in used_bytes(data) if is_branch(data, at - at % PAGE)]
    found = outcomes(child, path, data, [(at, 6) for at in in_branches[::5]])
    assert found["refused"] and not found["passes the check"]


@pytest.mark.parametrize("commits", range(5))
def test_a_changed_number_of_a_commit_does_not_bring_back_the_one_before(child, path, commits):
    with kbstore.open(path) as kb:
        for n in range(commits + 1):
            kb.tell(("susan", "has", n))
        if not commits:
            # A copy counts its commits afresh.
            kb.backup(path := path.with_name("copy.db"))
    flips = [(page + META_BYTES - at, bit) for page in (0, PAGE) for at in (8, 1) for bit in range(8)]
    assert set(outcomes(child, path, path.read_bytes(), flips)) == {"right", "refused"}


def lose(transaction, key, _):
    transaction.delete(key)


def misplace(transaction, key, other):
    transaction.put(key, transaction.get(other))


def rename(transaction, key, _):
    transaction.put(key[:-1] + bytes([key[-1] ^ 1]), transaction.pop(key))


@pytest.mark.parametrize("harm", [lose, misplace, rename])
@pytest.mark.parametrize("store", [fill, every_layer])
def test_any_entry_that_is_lost_or_out_of_place_is_noticed(path, sound, store, harm):
    path.write_bytes(sound[store])
    expected = answers(path)
    with raw(path, write=False) as transaction:
        keys = [key for key, _ in transaction.cursor()]
    for at, key in enumerate(keys):
        path.write_bytes(sound[store])
        with raw(path) as transaction:
            harm(transaction, key, keys[at - 1])
        try:
            assert answers(path) == expected
        except kbstore.StoreError as error:
            assert "damaged" in error.cause and "backup" in error.hint
        assert is_refused(path, kbstore.KnowledgeBase.check)


def test_a_write_beside_a_lost_entry_does_not_hide_the_loss(path):
    with kbstore.open(path) as kb:
        for name in "abcde":
            kb.tell(f"rule {name}: {name} ?x -> seen ?x")
    data = path.read_bytes()
    with raw(path, write=False) as transaction:
        keys = [key for key, _ in transaction.cursor() if key != b"!format"]
    for at, key in enumerate(keys):
        changes = [
            (key, b"\0"),
            (key + b"\0", b"\0"),
            (keys[at - 1], None),
            (keys[(at + 1) % len(keys)], None),
        ]
        for change in changes:
            path.write_bytes(data)
            with raw(path) as transaction:
                transaction.delete(key)
            with suppress(kbstore.StoreError), unsealed(path) as entries:
                entries.put(*change)
            with unsealed(path, write=False) as entries:
                assert "missing" in refusal(entries.get, key)


@pytest.mark.parametrize("seed", range(2))
def test_no_copy_is_made_of_a_store_that_fails_its_check(child, path, sound, seed):
    def copy_each(_):
        refused = 0
        for flip in random_flips(sound[fill], seed, 50):
            path.write_bytes(flipped(sound[fill], *flip))
            if is_refused(path, kbstore.KnowledgeBase.check):
                assert is_refused(path, lambda kb: kb.backup(path.with_name("copy.db")))
                assert is_refused(path, kbstore.KnowledgeBase.compact)
                assert path.read_bytes() == flipped(sound[fill], *flip)
                refused += 1
        return refused

    assert child(copy_each).result() > 25
    assert not path.with_name("copy.db").exists()


def test_a_table_of_answers_has_no_changed_word(path, sound):
    path.write_bytes(sound[every_layer].replace(b"\xa5p1234", b"\xa5q1234"))
    with kbstore.open(path) as kb:
        assert "damaged" in refusal(lambda: kb.ask("?x has ?n").to_arrow())


@pytest.mark.parametrize("version", [0, 1, 2])
@pytest.mark.parametrize("readonly", [False, True])
def test_a_lower_version_does_not_switch_checking_off(zoo, version, readonly):
    with raw(zoo) as transaction:
        transaction.put(b"!format", msgpack.packb(["kbstore", version]))
    assert "damaged" in refusal(kbstore.open, zoo, readonly=readonly)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
@pytest.mark.parametrize("change", [(b"susan", b"sysan"), (b"inherit", b"inherix"), (b"!source", b"!sourcf")])
def test_an_older_store_that_is_damaged_is_not_upgraded(path, name, change):
    data = gzip.decompress((Path(__file__).parents[1] / f"fixtures/{name}.db.gz").read_bytes())
    path.write_bytes(data.replace(*change))
    assert "damaged" in refusal(kbstore.open, path)
    assert path.read_bytes() == data.replace(*change)


def test_the_checksum_is_the_same_on_every_processor():
    assert crc32c(b"123456789") == 0xE3069283
    for length in range(150):
        data = Random(length).randbytes(length)
        assert crc32c(data) == crc32c(data, portably=True)
