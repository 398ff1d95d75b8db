"""Many stores in one process, each of which can still grow."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from store_harness import refusal, values

import kbstore
from kbstore._storage import address_space

MIB, TIB = 1 << 20, 1 << 40


def mapped(kb):
    return kb._sessions.store.environment._lmdb.info()["map_size"]


def grow(kb, mebibytes, tag="a"):
    return kb.tell_many((f"{tag}{n}{'x' * (MIB // 2)}",) for n in range(2 * mebibytes)).added // 2


@pytest.fixture
def ten_terabytes(monkeypatch):
    monkeypatch.setattr(os, "fstatvfs", lambda _: SimpleNamespace(f_blocks=10**10, f_frsize=1000))


@pytest.fixture
def crowd(monkeypatch):
    """Six stores, of which three at a time have 16 MiB to grow by. The first has been narrowed."""
    monkeypatch.setattr(address_space, "_SPACE", 64 * MIB)
    monkeypatch.setattr(address_space, "_spare", {})
    with ExitStack() as stack:
        stores = [stack.enter_context(kbstore.open()) for _ in range(6)]
        assert mapped(stores[0]) == MIB
        yield stores


def test_a_process_holds_a_thousand_stores_on_a_large_disk(ten_terabytes, child):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if 0 <= most < 6000:
        pytest.skip("it needs five descriptors for each store")

    def hold(_):
        resource.setrlimit(resource.RLIMIT_NOFILE, (6000, most))
        with ExitStack() as stack:
            stores = [stack.enter_context(kbstore.open()) for _ in range(1000)]
            for n, kb in enumerate(stores):
                kb.tell(("n", n))
                assert mapped(kb) >= TIB
            views = [stack.enter_context(kb.snapshot()) for kb in stores]
            assert min(map(mapped, stores)) >= 16 << 30
            return [values(view.ask("n ?n")) for view in views]

    assert child(hold).result() == [[n] for n in range(1000)]


def test_a_narrowed_store_grows_in_one_transaction_beside_its_own_snapshot(crowd):
    with crowd[0].snapshot() as before:
        for other in crowd[1:]:
            other.tell("a 1")
        assert grow(crowd[0], 10) == 10
        assert not before.ask("?word")


def test_a_narrowed_store_follows_another_process_that_grows_it(crowd, child):
    assert child(lambda _: grow(crowd[0], 10)).result() == 10
    assert crowd[0].ask("?word").count() == 20


def test_each_transaction_has_new_room(crowd):
    assert [grow(crowd[0], 6, tag) for tag in "abcd"] == [6] * 4
    with crowd[0].snapshot():
        assert "close its snapshots" in refusal(grow, crowd[0], 20, "e")
    assert crowd[0].ask("?word").count() == 48


def test_threads_use_stores_while_others_narrow_them(crowd):
    def work(name):
        for n in range(120):
            kb = crowd[(n + name) % len(crowd)]
            kb.tell((name, n))
            assert kb.ask((name, n))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert sum(kb.ask("?name ?n").count() for kb in crowd) == 480


def test_a_store_whose_resize_fails_is_opened_again(crowd, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(address_space, "_obtainable", lambda _: 1 << 62)
        assert "out of memory" in refusal(crowd[0].tell, "a 1")
    assert crowd[0].tell("a 1").added == 1
