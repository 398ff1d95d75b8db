import gc
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from store_harness import PATIENCE, pinned_snapshots, refusal, values

import kbstore

MANY = 5000


def crowd(kb, count=MANY):
    kb.tell_many(("item", n) for n in range(count))


def in_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result(PATIENCE)


def test_threads_that_share_a_store_lose_no_write_and_see_no_half(kb):
    kb.tell("counter 0. counter ?n -> copy ?n")
    finished = threading.Event()

    def write():
        for _ in range(25):
            with kb.transaction():
                n = kb.ask("counter ?n").first()["n"]
                kb.retract(("counter", n))
                kb.tell(("counter", n + 1))

    def read():
        while not finished.wait(0.001):
            (row,) = kb.ask("counter ?n, copy ?m")
            assert row["n"] == row["m"]

    with ThreadPoolExecutor(8) as pool:
        readers, writers = [pool.submit(read) for _ in range(4)], [pool.submit(write) for _ in range(4)]
        try:
            for each in writers:
                each.result(PATIENCE)
        finally:
            finished.set()
        for each in readers:
            each.result()
    assert values(kb.ask("copy ?n")) == [100]
    kb.check()


def test_a_transaction_is_seen_by_its_own_thread_alone(kb):
    with kb.transaction():
        kb.tell("a b")
        assert kb.ask("a b")
        assert not in_thread(kb.ask, "a b")
    assert in_thread(kb.ask, "a b")


def test_threads_share_a_snapshot_and_its_answers(kb):
    crowd(kb)
    with kb.snapshot() as view, ThreadPoolExecutor(4) as pool:
        answers = view.ask("item ?n")
        kb.retract("item ?n")
        jobs = [lambda: values(answers), lambda: values(view.ask("item ?n"))] * 4
        assert list(pool.map(lambda job: job(), jobs)) == [list(range(MANY))] * 8


def test_threads_share_a_what_if(kb):
    kb.tell("item ?n -> seen ?n")
    with kb.what_if() as trial, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: trial.tell(("item", n)), range(200)))
        assert values(trial.ask("seen ?n")) == list(range(200))


def test_threads_take_turns_to_assume_in_a_shared_what_if(kb):
    def assuming(n):
        def slowly():
            yield ("item", n)
            os.sched_yield()

        return values(trial.ask("seen ?n", assume=slowly()))

    kb.tell("item ?n -> seen ?n")
    with kb.what_if() as trial, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(assuming, range(200))) == [[n] for n in range(200)]
        with trial.transaction():
            list(pool.map(trial.tell, ["item 1", "item 2"]))
        assert values(trial.ask("seen ?n")) == [1, 2]


def test_a_transaction_that_ends_on_another_thread_is_rolled_back(kb):
    def steps():
        with kb.transaction():
            yield kb.tell("a 1")

    next(started := steps())
    assert "ended on another" in refusal(in_thread, next, started, None)
    assert "thread that began it" in refusal(in_thread, kb.tell, "a 2")
    kb.tell("a 3")
    in_thread(kb.tell, "a 4")
    assert values(kb.ask("a ?n")) == [3, 4]


def test_a_waiting_thread_says_so_once(path):
    waits = threading.Semaphore(0)
    with kbstore.open(path, on_wait=waits.release) as kb, ThreadPoolExecutor(1) as pool:
        with kb.transaction():
            second = pool.submit(kb.tell, "second one")
            assert waits.acquire(timeout=PATIENCE)
            assert not second.done()
        assert second.result(PATIENCE).added == 1
        assert not waits.acquire(blocking=False)


def test_a_path_is_opened_twice_under_any_name(path, kb):
    (link := path.with_name("link.db")).symlink_to(path)
    with kbstore.open(link, readonly=True) as reader, kbstore.open(path) as writer:
        writer.tell("a ?x -> b ?x")
        kb.tell("a 1")
        assert reader.ask("b 1")
        assert "read-only" in refusal(reader.tell, "a 2")
        with kb.transaction():
            assert "wait for itself" in refusal(writer.tell, "a 2")
    assert kb.tell("a 3").derived == 1
    assert "closed" in refusal(writer.ask, "a 1")


def test_threads_open_and_close_one_path_at_will(path):
    def visit(n):
        with kbstore.open(path) as kb:
            kb.tell(("visit", n))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(visit, range(60)))
    with kbstore.open(path) as kb:
        assert values(kb.ask("visit ?n")) == list(range(60))


def test_closing_under_another_threads_transaction_rolls_it_back(path, kb):
    with pytest.raises(kbstore.StoreError, match="closed"), kb.transaction():
        kb.tell("a b")
        in_thread(kb.close)
    with kbstore.open(path) as again:
        assert not again.ask("a b")
        again.compact()


@pytest.mark.parametrize("attempt", range(5))
def test_closing_under_busy_threads_gives_them_an_error(kb, attempt):
    crowd(kb, 600)
    started = threading.Semaphore(0)

    def work(n):
        with pytest.raises(kbstore.StoreError, match="closed"):
            while True:
                assert len(list(kb.ask("item ?n"))) == 600 if n else kb.tell("a b").read
                started.release()

    with ThreadPoolExecutor(3) as pool:
        busy = [pool.submit(work, n) for n in range(3)]
        for _ in range(5 + attempt):
            assert started.acquire(timeout=PATIENCE)
        kb.close()
        for each in busy:
            each.result(PATIENCE)


def test_few_answers_hold_no_snapshot(kb):
    crowd(kb, 100)
    answers = kb.ask("item ?n")
    assert pinned_snapshots(kb) == 0
    kb.close()
    assert answers.count() == 100


def test_abandoned_answers_let_go_of_their_snapshot(kb):
    crowd(kb)
    half_read = iter(kb.ask("item ?n"))
    next(half_read)
    closed, cycle = kb.ask("item ?n"), [kb.ask("item ?n")]
    cycle.append(cycle)
    assert pinned_snapshots(kb) == 3
    del half_read
    closed.close()
    assert pinned_snapshots(kb) == 1
    del cycle
    gc.collect()
    assert pinned_snapshots(kb) == 0
    with pytest.raises(kbstore.Error, match="closed"):
        list(closed)


def test_the_file_does_not_grow_behind_abandoned_answers(kb):
    crowd(kb)

    def size_after_churn():
        for _ in range(20):
            for _ in kb.ask("item ?n"):
                break
            kb.tell("item extra")
            kb.retract("item extra")
        return kb.stats()["bytes"]

    assert size_after_churn() * 1.2 > size_after_churn()


def test_too_many_snapshots_are_an_error_that_passes(kb):
    crowd(kb, 300)
    held = []
    with pytest.raises(kbstore.StoreError, match="readers at once"):
        while True:
            held.append(kb.ask("item ?n"))
    assert len(held) == 2048
    held.clear()
    assert kb.ask("item 1")


def test_telling_while_iterating_leaves_the_answers_as_they_were(kb):
    crowd(kb)
    seen = []
    for row in kb.ask("item ?n"):
        if not len(seen) % 1000:
            kb.tell(("item", MANY + len(seen)))
            kb.retract(("item", MANY - 1 - len(seen)))
        seen.append(row["n"])
    assert sorted(seen) == list(range(MANY))


@pytest.mark.parametrize("count", [10, 30_000])
def test_so_does_telling_inside_a_transaction_or_a_what_if(kb, count):
    for block in (kb.what_if, kb.transaction):
        with block() as inside:
            crowd(inside, count)
            answers = inside.ask("item ?n")
            rows = iter(answers)
            first = next(rows)
            inside.retract("item ?n")
            inside.tell("item other")
            assert values([first, *rows]) == list(range(count))
        assert answers.count() == count


def test_a_generator_that_feeds_a_change_can_ask(kb):
    crowd(kb)

    def successors():
        for row in kb.ask("item ?n"):
            yield ("item", row["n"] + MANY)

    assert kb.tell_many(successors()).added == MANY
    with kb.transaction():
        assert kb.load(successors(), memory="64K").added == MANY
    assert kb.ask("item ?n").count() == 3 * MANY
