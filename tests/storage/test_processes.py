import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from store_harness import COMMAND, PATIENCE, contents, pinned_snapshots, refusal, values

import kbstore
from kbstore._storage.environment import Environment

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, the wait is LMDB's own")


def with_one_thread(test):
    """Run the test in a child, since the test runner may have threads of its own."""

    def in_a_child(path, child):
        def run(pipe):
            with kbstore.open(path) as kb:
                test(path, kb, child)

        child(run).result()

    return in_a_child


def hold_the_write_lock(path):
    def hold(pipe):
        with kbstore.open(path) as kb, kb.transaction():
            kb.tell("held word")
            kb.stats()
            pipe.send("holding")
            pipe.recv()

    return hold


def test_four_writers_and_two_hundred_readers(path, kb, child):
    kb.tell("counter 0 zero. counter ?n ?word -> copy ?n ?word")

    def read(pipe):
        with kbstore.open(path, readonly=True) as own, own.snapshot() as old:
            pipe.send("reading")
            pipe.recv()
            for _ in range(3):
                (row,) = own.ask("counter ?n ?word, copy ?m ?same")
                assert (row["n"], row["word"]) == (row["m"], row["same"])
                assert row["word"] == (f"w{row['n']}" if row["n"] else "zero")
            return old.ask("copy ?n ?word").first()

    def write(pipe):
        with kbstore.open(path) as own:
            for _ in range(25):
                with own.transaction():
                    n = own.ask("counter ?n ?").first()["n"] + 1
                    own.retract("counter ? ?")
                    own.tell(("counter", n, f"w{n}"))

    readers = [child(read) for _ in range(200)]
    assert all(each.receive() for each in readers)
    assert pinned_snapshots(kb) == 200
    writers = [child(write) for _ in range(4)]
    for each in readers:
        each.send()
    assert [each.result() for each in readers] == [{"n": 0, "word": "zero"}] * 200
    assert [each.result() for each in writers] == [None] * 4
    assert list(kb.ask("copy ?n ?word")) == [{"n": 100, "word": "w100"}]
    kb.check()


def test_processes_race_to_make_one_store(path, child):
    def tell(pipe):
        n = pipe.recv()
        with kbstore.open(path) as kb:
            kb.tell(("from", n))

    racers = [child(tell) for _ in range(8)]
    for n, each in enumerate(racers):
        each.send(n)
    for each in racers:
        each.result()
    with kbstore.open(path) as kb:
        assert values(kb.ask("from ?n")) == list(range(8))


def test_no_word_or_rule_is_stale_after_a_commit_or_an_abort(path, kb, child):
    def elsewhere(action):
        child(lambda _: bool(action(kbstore.open(path)))).result()

    kb.tell("rule r: a ?x -> b ?x")
    assert not kb.ask("a pear")
    with pytest.raises(KeyError), kb.transaction():
        kb.tell("a apple. a ?x -> aborted ?x")
        assert kb.ask("aborted apple")
        raise KeyError
    # The other process now hands out the tokens and rule numbers of the aborted transaction.
    elsewhere(lambda other: other.tell("a pear. a ?x -> c ?x"))
    assert values(kb.ask("c ?x")) == ["pear"]
    assert not kb.ask("a apple")
    elsewhere(lambda other: other.tell("rule r: a ?x -> d ?x"))
    elsewhere(lambda other: other.load([("a", "fig")], dry_run=True))
    kb.tell("a plum")
    assert values(kb.ask("?what plum")) == ["a", "c", "d"]
    assert not kb.ask("a fig")
    kb.check()


def test_readers_never_wait_during_a_load(path, kb, child):
    kb.tell("old fact")

    def load(pipe):
        def rows():
            yield from (("new", f"w{n}") for n in range(20_000))
            pipe.send("half way")
            pipe.recv()

        return kbstore.open(path).load(rows(), memory="64K").added

    def read(pipe):
        with kbstore.open(path) as own, own.what_if() as trial:
            trial.tell("old ?x -> supposed ?x")
            own.check()
            own.backup(path.with_name("copy.db"))
            return values(own.ask("?a ?b")), bool(trial.ask("supposed fact"))

    loader = child(load)
    loader.receive()
    assert child(read).result() == (["old"], True)
    asked = subprocess.run([*COMMAND, "--db", path, "ask", "?a ?b"], capture_output=True, timeout=PATIENCE)
    assert asked.stdout == b"old\tfact\n"
    loader.send()
    assert loader.result() == kb.ask("new ?w").count() == 20_000


@linux_only
def test_a_waiting_writer_says_so_and_outlives_a_killed_one(path, kb, child):
    holder = child(hold_the_write_lock(path))
    holder.receive()
    waiter = child(lambda pipe: kbstore.open(path, on_wait=lambda: pipe.send("waiting")).tell("a b").added)
    assert waiter.receive() == "waiting"
    holder.kill()
    assert waiter.result() == 1
    assert values(kb.ask("?a ?b")) == ["a"]
    kb.check()


def test_a_killed_writers_children_do_not_keep_its_lock(path, child):
    def hold_and_fork(pipe):
        with kbstore.open(path) as kb, kb.transaction():
            if not os.fork():
                pipe.send("forked")
                pipe.poll(PATIENCE)
                os._exit(0)
            time.sleep(PATIENCE)

    holder = child(hold_and_fork)
    holder.receive()
    os.kill(holder.pid, signal.SIGKILL)
    holder.wait()
    assert child(lambda _: kbstore.open(path).tell("a b").added).result() == 1
    holder.send()


def test_a_killed_reader_pins_nothing_after_the_next_write(path, kb, child):
    def read(pipe):
        with kbstore.open(path, readonly=True) as own, own.snapshot():
            pipe.send("reading")
            pipe.recv()

    reader = child(read)
    reader.receive()
    reader.kill()
    assert pinned_snapshots(kb) == 1
    kb.tell("a b")
    assert pinned_snapshots(kb) == 0


@linux_only
@pytest.mark.parametrize("other", ["process", "thread"])
def test_ctrl_c_ends_a_wait_for_the_lock(path, child, other):
    def wait(pipe):
        kb = kbstore.open(path, on_wait=lambda: threading.Timer(0.05, interrupt).start())
        near, far = multiprocessing.Pipe()
        if other == "thread":
            threading.Thread(target=hold_the_write_lock(path), args=[far]).start()
            near.recv()
        with pytest.raises(KeyboardInterrupt):
            kb.tell("a b")
        near.send(None)
        pipe.send("interrupted")
        pipe.recv()
        with kb.transaction():
            return values(kb.ask("?a ?b"))

    def interrupt():
        if not interrupted:
            interrupted.append(True)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    interrupted = []
    holder = child(hold_the_write_lock(path)) if other == "process" else None
    if holder:
        holder.receive()
    waiter = child(wait)
    assert waiter.receive() == "interrupted"
    if holder:
        holder.send()
        holder.result()
    waiter.send()
    assert waiter.result() == ["held"]


@pytest.mark.parametrize(
    "endless",
    [
        lambda kb: kb.tell("n ?a, n ?b, n ?c, n ?d -> m ?a ?b ?c ?d"),
        lambda kb: kb.ask("n ?a, n ?b, n ?c, n ?d").count(),
        lambda kb: bool(kb.ask("n ?a, n ?b, n ?c, n ?d, ?s = ?a + ?b + ?c + ?d, ?s < 0")),
    ],
)
def test_ctrl_c_interrupts_work_that_would_take_days(path, kb, child, endless):
    kb.tell_many(("n", n) for n in range(3000))
    before = contents(kb)

    def work(pipe):
        assert contents(kb) == before
        # Counted in processor time, so that the signal finds the work under way on a busy machine too.
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_PROF, 0.2, 2)
        with pytest.raises(KeyboardInterrupt):
            endless(kb)
        signal.setitimer(signal.ITIMER_PROF, 0)
        assert contents(kb) == before
        return kb.tell("still usable").added

    assert child(work).result() == 1
    kb.check()


@pytest.mark.parametrize("step", ["end_write", "_stop_writing"])
def test_ctrl_c_as_a_write_ends_does_not_keep_the_lock(kb, child, monkeypatch, step):
    def interrupted(*_, **__):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(Environment, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        kb.tell("a 1")
    assert child(lambda _: kb.tell("a 2").added).result() == kb.tell("a 3").added == 1


def test_a_pre_fork_server_uses_the_store_that_it_inherits(kb, child):
    kb.tell("job ?n -> done ?n")
    assert not kb.ask("done ?n")

    def serve(pipe):
        n = pipe.recv()
        kb.tell(("job", n))
        grandchild = child(lambda _: bool(kb.ask(("done", n))))
        found = grandchild.result()
        kb.close()
        return found

    workers = [child(serve) for _ in range(4)]
    for n, each in enumerate(workers):
        each.send(n)
    assert all(each.result() for each in workers)
    assert values(kb.ask("done ?n")) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "left_open",
    [
        "kb",
        "kbstore.open()",
        "kb.ask('item ?n')",
        "(block := kb.snapshot(), block.__enter__())",
        "(block := kb.what_if(), block.__enter__().tell('a b'))",
        "(block := kb.transaction(), block.__enter__().tell('a b'), kb.ask('item ?n'))",
    ],
)
def test_what_is_left_open_at_exit_is_quiet(path, kb, left_open):
    kb.tell_many(("item", n) for n in range(300))
    # The hook keeps the program's variables alive until the modules have been emptied.
    script = f"""
import kbstore, logging, sys
kb = kbstore.open(sys.argv[1])
kept = {left_open}
sys.excepthook = lambda *_: None
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, b"")
    assert not kb.ask("a b")


def test_a_temporary_store_outlives_a_child_that_closes_it(child):
    with kbstore.open() as kb:
        child(lambda _: (kb.tell("a b"), kb.close())[1]).result()
        assert child(lambda _: bool(kb.ask("a b"))).result()


@with_one_thread
def test_a_fork_leaves_the_parents_snapshots_alone(path, kb, child):
    kb.tell_many(("item", n) for n in range(5000))
    held = [kb.ask("item ?n")]

    def work(pipe):
        assert "forked" in refusal(held[0].count)
        assert "forked" in refusal(view.ask, "item 1")
        kb.retract("item ?n")
        held.clear()
        gc.collect()
        for n in range(5):
            kb.tell_many(("other", n, m) for m in range(2000))
        kb.close()

    with kb.snapshot() as view:
        child(work).result()
        assert pinned_snapshots(kb) == 2
        assert values(held[0]) == values(view.ask("item ?n")) == list(range(5000))
    assert not kb.ask("item ?n")


def test_a_childs_first_call_leaves_alone_a_snapshot_taken_since_the_fork(kb, child):
    kb.tell("a 1")
    assert kb.ask("a 1")
    worker = child(lambda pipe: (pipe.recv(), bool(kb.ask("a 2")))[1])
    kb.tell("a 2")
    with kb.snapshot():
        worker.send()
        assert worker.result()
        assert pinned_snapshots(kb) == 1


@with_one_thread
def test_a_child_forked_inside_a_transaction_is_not_part_of_it(path, kb, child):
    kb.tell("old fact")

    def work(pipe):
        assert "forked" in refusal(kb.tell, "a b")
        own = kbstore.open(path)
        pipe.send(values(own.ask("?a fact")))
        own.tell("childs fact")

    with kb.transaction():
        kb.tell("new fact")
        worker = child(work)
        assert worker.receive() == ["old"]
    worker.result()
    assert values(kb.ask("?a fact")) == ["childs", "new", "old"]
    kb.check()


def test_a_fork_beside_busy_threads_works_or_says_what_to_do(kb, child):
    kb.tell("a 0")
    finished = threading.Event()

    def busy(action):
        while not finished.is_set():
            action()

    def work(pipe):
        try:
            return bool(kb.ask("a 0"))
        except kbstore.StoreError as error:
            return "spawn" in error.hint

    jobs = lambda: kb.ask("a ?n").count(), lambda: (kb.tell("a 1"), kb.retract("a 1"))
    threads = [threading.Thread(target=busy, args=[job]) for job in jobs]
    for each in threads:
        each.start()
    try:
        assert all(child(work).result() for _ in range(20))
    finally:
        finished.set()
        for each in threads:
            each.join()
    kb.check()


def test_a_worker_follows_a_compaction_that_came_before_its_first_call(kb, child):
    kb.tell("dropped word. kept word")
    kb.retract("dropped word")
    assert kb.ask("kept word")
    worker = child(lambda pipe: (pipe.send("forked"), pipe.recv(), values(kb.ask("?a word")))[2])
    worker.receive()
    kb.compact()
    worker.send()
    assert worker.result() == ["kept"]


def test_a_file_that_is_replaced_while_open_is_never_mixed_with_the_old(path, kb, child):
    kb.tell("first fact")
    kb.backup(copy := path.with_name("copy.db"))
    kb.tell("second fact")
    copy.rename(path)
    assert "replaced" in refusal(kbstore.open, path)
    assert "replaced" in child(lambda _: refusal(kbstore.open, path)).result()
    assert "replaced" in refusal(kb.tell, "lost fact")
    assert values(kb.ask("?a fact")) == ["first", "second"]
    path.with_name("kb.db-lock").unlink()
    with kbstore.open(path) as restored:
        assert values(restored.ask("?a fact")) == ["first"]
