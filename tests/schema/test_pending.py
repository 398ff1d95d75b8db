"""Small commits to a large store, which wait in one record."""

from contextlib import suppress

import msgpack
import pytest
from store_harness import Child, contents, contents_at, fill, raw, refusal, unsealed, values

import kbstore


@pytest.fixture
def path(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        fill(kb, 1200)
    return tmp_path / "kb.db"


def stored(path):
    with raw(path, write=False) as transaction:
        return dict(transaction.cursor())


def test_a_small_commit_changes_no_page(path):
    before = stored(path)
    with kbstore.open(path) as kb:
        kb.tell("rex isa cat. rex believes (tom isa human)")
        kb.retract("cat7 isa cat")
        expected = contents(kb)
    assert {key[:1] for key, _ in before.items() ^ stored(path).items()} == {b"!"}
    assert contents_at(path) == expected


def test_the_record_is_merged_when_it_fills(path):
    sizes = []
    for start in range(0, 300, 20):
        with kbstore.open(path) as kb:
            for n in range(start, start + 20):
                kb.tell((f"new{n}", "isa", "cat"))
        sizes.append(len(stored(path).get(b"!pending", b"")))
    assert sizes != sorted(sizes) and max(sizes) < 32_000
    with kbstore.open(path) as kb:
        assert kb.ask("?x isa cat").count() == 1501
        kb.check()


def test_pending_changes_outlive_what_is_rolled_back(path):
    with kbstore.open(path) as kb:
        kb.tell("rex isa cat")
        kb.retract("cat7 isa cat")
        expected = contents(kb)
        with kb.what_if() as trial:
            trial.retract("rex isa cat")
            trial.tell("cat7 isa cat")
            assert trial.ask("cat7 isa animal") and not trial.ask("rex isa animal")
        with suppress(KeyError), kb.transaction():
            kb.retract("rex isa cat")
            kb.stats()
            raise KeyError
        assert contents(kb) == expected
        with kb.transaction(), suppress(KeyError), kb.transaction():
            kb.retract("rex isa cat")
            kb.stats()
            raise KeyError
        assert contents(kb) == expected
    assert contents_at(path) == expected


def test_processes_add_to_each_others_pending_changes(path):
    def other(pipe):
        with kbstore.open(path) as kb:
            while name := pipe.recv():
                kb.tell((name, "isa", "human"))
                pipe.send(None)

    child = Child(other)
    with kbstore.open(path) as kb:
        for theirs, ours in ("a", "b"), ("c", "d"):
            child.send(theirs)
            child.receive()
            kb.tell((ours, "isa", "human"))
        child.send()
        child.result()
        assert values(kb.ask("?x isa primate")) == ["a", "b", "bob", "c", "d", "susan"]
        kb.check()


def test_an_emptied_store_keeps_nothing_pending(path):
    with kbstore.open(path) as kb:
        kb.tell("rex isa cat")
        for source in list(kb.stats()["sources"]):
            kb.retract(source=source)
    assert b"!pending" not in stored(path)


def test_check_finds_the_loss_of_any_part_of_the_record(path):
    with kbstore.open(path) as kb:
        kb.tell("rex isa cat")
        kb.retract("cat7 isa cat")
    (words, tables), _, _ = msgpack.unpackb(stored(path)[b"!pending"])
    for value in [[b"", tables], *([words, tables[:at] + tables[at + 1 :]] for at in range(len(tables)))]:
        with unsealed(path) as records:
            records.put(b"!pending", msgpack.packb(value))
        assert "damaged" in refusal(contents_at, path)
