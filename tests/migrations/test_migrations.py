import os
import subprocess
from contextlib import suppress
from itertools import count

import lmdb
import msgpack
import pytest
from fault_injection import Saboteur, disk_failure
from store_harness import COMMAND, Unsealed, contents_at, die, files_beside, raw, refusal, values

import kbstore
from kbstore import migrations
from kbstore._schema.rulebook import digest

NOW = migrations._current_version()


def rename_rule(old, new):
    """A step that rewrites several records, as a real one would."""

    def step(transaction, _):
        records = Unsealed(transaction)
        number = records.get(b"N" + digest(old.encode()))
        records.delete(b"N" + digest(old.encode()))
        records.put(b"N" + digest(new.encode()), number)
        key = b"D" + msgpack.unpackb(number).to_bytes(4)
        records.put(key, msgpack.packb([new, *msgpack.unpackb(records.get(key))[1:]]))

    return step


STEPS = [rename_rule("kinds", "sorts"), rename_rule("sorts", "classes")]


@pytest.fixture
def later_steps(monkeypatch):
    steps = list(migrations._STEPS)
    return lambda *more: monkeypatch.setattr(migrations, "_STEPS", [*steps, *more])


def stored(path):
    with raw(path, write=False) as transaction:
        return dict(transaction.cursor())


def test_a_writable_open_runs_each_step_once_in_order(zoo, later_steps):
    later_steps(*STEPS)
    with kbstore.open(zoo) as kb:
        assert kb.migrate() == (NOW, NOW + 2)
        assert kb.rules()[0].startswith("rule classes:")
        kb.check()
    with kbstore.open(zoo) as kb:
        assert kb.migrate() == (NOW + 2, NOW + 2)


def test_a_new_store_needs_no_step(path, later_steps):
    later_steps(*STEPS)
    with kbstore.open(path) as kb:
        assert kb.stats()["format_version"] == NOW + 2


def test_processes_that_race_to_upgrade_run_each_step_once(zoo, later_steps, child):
    later_steps(*STEPS)
    racers = [child(lambda _: kbstore.open(zoo).rules()[0]) for _ in range(4)]
    assert all(each.result().startswith("rule classes:") for each in racers)


def test_an_interrupted_or_killed_step_changes_nothing(zoo, later_steps, child):
    def interrupted(*given):
        STEPS[1](*given)
        raise KeyboardInterrupt

    later_steps(STEPS[0])
    kbstore.open(zoo).close()
    before = stored(zoo)
    later_steps(STEPS[0], interrupted)
    with pytest.raises(KeyboardInterrupt):
        kbstore.open(zoo)
    later_steps(STEPS[0], lambda *given: (STEPS[1](*given), die()))
    assert child(lambda _: kbstore.open(zoo)).wait() < 0
    assert stored(zoo) == before
    later_steps(*STEPS)
    kbstore.open(zoo).close()
    assert contents_at(zoo)[2][0].startswith("rule classes:")


def test_a_failure_at_each_storage_call_leaves_one_whole_version(zoo, zoo_bytes, later_steps, monkeypatch):
    states = [stored(zoo)]
    for done in (1, 2):
        later_steps(*STEPS[:done])
        kbstore.open(zoo).close()
        states.append(stored(zoo))
    saboteur, seen = Saboteur(monkeypatch), set()
    for countdown in count(1):
        zoo.write_bytes(zoo_bytes)
        saboteur.arm(countdown, disk_failure)
        with suppress(kbstore.StoreError):
            kbstore.open(zoo).close()
        if not saboteur.disarm():
            break
        seen.add(states.index(stored(zoo)))
        kbstore.open(zoo).close()
        assert stored(zoo) == states[-1]
    assert seen == {0, 1, 2}


@pytest.mark.parametrize("readonly", [False, True])
def test_a_newer_format_is_refused(zoo, readonly):
    with raw(zoo) as transaction:
        transaction.put(b"!format", msgpack.packb(["kbstore", NOW + 1]))
    before = zoo.read_bytes()
    assert "upgrade kbstore" in refusal(kbstore.open, zoo, readonly=readonly)
    assert zoo.read_bytes() == before


def test_so_is_one_that_another_process_brings_in_meanwhile(zoo, later_steps, child):
    with kbstore.open(zoo) as kb:
        assert values(kb.ask("?x likes tom")) == ["susan"]
        child(lambda _: (later_steps(*STEPS), kbstore.open(zoo).close())[1]).result()
        assert "newer" in refusal(kb.ask, "?x likes tom")
        assert "newer" in refusal(kb.tell, "a b")


def other_lmdb(**records):
    def make(path):
        with lmdb.open(str(path), subdir=False, lock=False) as other, other.begin(write=True) as transaction:
            for key, value in records.items():
                transaction.put(key.encode(), value)

    return make


NOT_STORES = {
    "text": lambda path: path.write_text("susan isa human\n" * 1000),
    "one byte": lambda path: path.write_bytes(b"x"),
    "zeros": lambda path: path.write_bytes(bytes(20_000)),
    "LMDB's mark alone": lambda path: path.write_bytes(b"\xde\xc0\xef\xbe" * 5000),
    "another program's LMDB": other_lmdb(key=b"value"),
    "another format record": other_lmdb(**{"!format": msgpack.packb(["other", 1])}),
    "version 0": other_lmdb(**{"!format": msgpack.packb(["kbstore", 0])}),
    "folder": os.mkdir,
    "pipe": os.mkfifo,
}


@pytest.mark.parametrize("readonly", [False, True])
@pytest.mark.parametrize("kind", NOT_STORES)
def test_a_file_that_is_not_a_store_is_left_untouched(path, kind, readonly):
    NOT_STORES[kind](path)
    before = path.is_file() and path.read_bytes()
    assert "not a store" in refusal(kbstore.open, path, readonly=readonly)
    assert files_beside(path) == ["kb.db"]
    assert (path.is_file() and path.read_bytes()) == before


def test_the_command_says_so_with_status_2(path):
    NOT_STORES["text"](path)
    done = subprocess.run([*COMMAND, "--db", path, "migrate"], capture_output=True, text=True)
    assert (done.returncode, "not a store" in done.stderr) == (2, True)


def test_reading_never_makes_a_store(path):
    assert "no store" in refusal(kbstore.open, path, readonly=True)
    assert "no store" in refusal(kbstore.open, path, create=False)
    assert "folder" in refusal(kbstore.open, path / "kb.db")
    assert files_beside(path) == []
    path.touch()
    assert "empty" in refusal(kbstore.open, path, readonly=True)
    assert (files_beside(path), path.read_bytes()) == (["kb.db"], b"")
    assert kbstore.open(path).tell("a b").added == 1
