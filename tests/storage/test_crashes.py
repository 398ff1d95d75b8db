"""Processes killed in the middle of their work."""

import os
import random
import time
from itertools import count

import pytest
from fault_injection import Saboteur
from store_harness import contents_at, die, files_beside, values

import kbstore


@pytest.fixture
def nightly_load(tmp_path):
    table = tmp_path / "cats.tsv"
    table.write_text("".join(f"cat{n}\tcat\n" for n in range(100, 1500)))
    return lambda kb: kb.load(table, template="?1 isa ?2", source="told", replace=True, memory="64K")


def test_a_load_killed_at_random_moments_is_all_or_nothing(zoo, zoo_bytes, nightly_load, child):
    def load(pipe):
        with kbstore.open(zoo) as kb:
            pipe.send("starting")
            nightly_load(kb)

    old, whole = contents_at(zoo), child(load)
    whole.receive()
    started = time.monotonic()
    whole.result()
    duration, new, rng = time.monotonic() - started, contents_at(zoo), random.Random(0)
    assert old != new
    for _ in range(8):
        zoo.write_bytes(zoo_bytes)
        loader = child(load)
        loader.receive()
        time.sleep(rng.uniform(0, duration))
        loader.kill()
        assert files_beside(zoo) == ["kb.db", "kb.db-lock"]
        assert contents_at(zoo) in (old, new)


@pytest.mark.parametrize("call", ["spill write", "spill read_rows", "put", "commit"])
def test_a_load_killed_as_it_spills_or_commits_leaves_nothing(zoo, nightly_load, child, monkeypatch, call):
    old = contents_at(zoo)
    saboteur = Saboteur(monkeypatch)

    def load(_):
        with kbstore.open(zoo) as kb:
            saboteur.arm(1, watch)
            nightly_load(kb)

    def watch(name):
        die() if name == call else saboteur.arm(1, watch)

    assert child(load).wait() < 0
    assert files_beside(zoo) == ["kb.db", "kb.db-lock"]
    assert contents_at(zoo) == old


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it reads /proc")
def test_spill_files_are_given_back_when_the_work_ends(zoo, nightly_load):
    def nameless_files():
        links = (os.path.realpath(f"/proc/self/fd/{each}") for each in os.listdir("/proc/self/fd"))
        return sum(link.startswith(str(zoo.parent)) and "deleted" in link for link in links)

    seen = []
    with kbstore.open(zoo, memory="64K") as kb:
        kb.load([(n, "isa", "cat") for n in range(3000)], progress=lambda *_: seen.append(nameless_files()))
        assert max(seen) > 0
        for work in (nightly_load, type(kb).check, type(kb).compact):
            work(kb)
            assert nameless_files() == 0


def test_a_compaction_killed_at_each_step_of_the_swap_loses_nothing(path, child, monkeypatch):
    saboteur, steps = Saboteur(monkeypatch), []

    def compact(pipe):
        with kbstore.open(path) as kb:
            saboteur.arm(1, lambda name: watch(name, pipe))
            kb.compact()

    def watch(name, pipe):
        # It stops at each call from the first that touches the new file.
        if steps or name == "ftruncate":
            steps.append(name)
            pipe.send(name)
            pipe.recv()
        saboteur.arm(1, lambda name: watch(name, pipe))

    def open_and_tell(_):
        with kbstore.open(path) as kb:
            kb.tell(("opener", step))

    with kbstore.open(path) as kb:
        kb.tell("opener ?n -> seen ?n")
    reached = []
    for step in count():
        compactor = child(compact)
        for _ in range(step):
            compactor.receive()
            compactor.send()
        reached.append(compactor.receive())
        opener = child(open_and_tell)
        time.sleep(0.02)
        compactor.kill()
        opener.result()
        with kbstore.open(path) as kb:
            assert values(kb.ask("seen ?n")) == list(range(step + 1))
            kb.check()
        if reached[-1] is None:
            break
    assert {"copyfd", "replace", "open"} <= set(reached)
    assert files_beside(path) == ["kb.db", "kb.db-lock"]
