"""Exports, backups and compaction."""

import gzip
import io
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from store_harness import PATIENCE, contents, contents_at, files_beside, fill, refusal, values

import kbstore


def carry_on(kb):
    """Changes whose effects depend on all that a copy must keep."""
    kb.tell("ann isa human. order 2 is new. ?x fancies ?c -> popular ?c. ?x kin tom <- ?x isa cat")
    kb.retract(source="second opinion")
    kb.retract(rule="staged")
    kb.check()
    assert values(kb.ask("greeted ?x")) == ["ann", "bob"]
    return (
        kb.stats()["facts"],
        len(kb.rules()),
        sorted(kb.ask("?a maybe ?c", certainty=True), key=str),
        kb.stats()["sources"],
    )


def test_an_export_loads_back_to_the_same_store(zoo, tmp_path):
    with kbstore.open(zoo) as kb, kbstore.open() as copy:
        kb.tell(("#!", "->", "not", "a\nb", "?x", "007", 7, 1e30, ("", ("rule",))), source='odd "name"\n')
        kb.tell(("?x", "is", "delete"), source="é #")
        kb.export(tmp_path / "all.kb")
        (tmp_path / "all.kb.gz").write_bytes(gzip.compress((tmp_path / "all.kb").read_bytes()))
        copy.load(tmp_path / "all.kb.gz")
        assert contents(copy) == contents(kb)
        assert len(copy.stats()["indexes"]) >= 2 and len(copy.stats()["sources"]) >= 6
        assert not copy.ask("greeted susan")
        assert copy.ask("tom maybe ?c", certainty=True).first() == {"c": ("big", "cat"), "certainty": 0.5}
        assert not copy.load(tmp_path / "all.kb")
        assert carry_on(copy) == carry_on(kb)


def test_an_export_goes_to_text_a_file_or_a_pipe_and_never_over_the_store(zoo, tmp_path):
    with kbstore.open(zoo) as kb, ThreadPoolExecutor(1) as pool:
        kb.export(opened := io.StringIO())
        os.mkfifo(pipe := tmp_path / "pipe")
        piped = pool.submit(pipe.read_text)
        kb.export(pipe)
        (private := tmp_path / "private.kb").touch(0o600)
        kb.export(private)
        assert kb.export() == opened.getvalue() == piped.result(PATIENCE) == private.read_text()
        assert pipe.is_fifo() and private.stat().st_mode & 0o777 == 0o600
        for own in (zoo, f"{zoo}-lock"):
            with pytest.raises(kbstore.Error, match="the store itself"):
                kb.export(own)


def test_backups_and_checks_beside_a_busy_writer_each_see_one_commit(path, kb, child, tmp_path):
    kb.tell("batch ?n ?m -> seen ?n ?m")

    def write(pipe):
        n = 0
        while not pipe.poll():
            with kb.transaction():
                kb.retract("batch ? ?")
                kb.tell_many(("batch", f"n{(n := n + (not m))}", m) for m in range(200))
            if n == 1:
                pipe.send("writing")

    writer = child(write)
    writer.receive()
    for _ in range(5):
        kb.check()
        kb.backup(tmp_path / "copy.db")
        with kbstore.open(tmp_path / "copy.db") as copy:
            assert (copy.ask("seen ?n ?").count(), copy.ask("seen ?n ?m").count()) == (1, 200)
            copy.check()
    writer.send()
    writer.result()


def test_a_backup_overwrites_only_a_store_that_is_not_in_use(zoo, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("precious")
    with kbstore.open(zoo, readonly=True) as kb:
        assert "will not overwrite" in refusal(kb.backup, notes)
        assert "will not overwrite" in refusal(kb.backup, tmp_path)
        assert "itself" in refusal(kb.backup, zoo)
        assert "missing/copy.db" in refusal(kb.backup, tmp_path / "missing" / "copy.db")
        with kbstore.open(copy := tmp_path / "copy.db"):
            assert "in use" in refusal(kb.backup, copy)
        kb.backup(copy)
    assert notes.read_text() == "precious"
    assert contents_at(copy) == contents_at(zoo)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems want names in Unicode")
def test_names_of_files_need_not_be_utf_8(tmp_path):
    with kbstore.open(tmp_path / os.fsdecode(b"caf\xe9.db")) as kb:
        kb.tell("a b")
        kb.compact()
        kb.backup(copy := tmp_path / os.fsdecode(b"\xff.db"))
        assert contents_at(copy) == contents(kb)


def test_compaction_drops_space_and_unused_words_and_nothing_else(zoo):
    with kbstore.open(zoo) as kb, kbstore.open() as twin:
        kb.tell_many((("passing", f"secret{n}") for n in range(5000)), source="gone")
        kb.retract(source="gone")
        expected, words = contents(kb), kb.stats()["words"]
        before, after = kb.compact()
        assert before > 2 * after == 2 * zoo.stat().st_size
        assert kb.stats()["words"] <= words - 5000 and b"secret" not in zoo.read_bytes()
        assert contents(kb) == expected
        assert carry_on(kb) == carry_on(fill(twin, crowd=300))
    assert files_beside(zoo) == ["kb.db", "kb.db-lock"]


def test_new_rules_after_a_compaction_take_no_old_rules_name(kb):
    kb.tell("a ?x -> b ?x. b ?x -> c ?x. c ?x -> d ?x")
    kb.retract("a ?x -> b ?x")
    kept = kb.rules()
    kb.compact()
    kb.tell("d ?x -> e ?x. e ?x -> f ?x")
    assert kb.rules()[:2] == kept and len(kb.rules()) == 4


def test_compaction_keeps_a_grammar_and_an_empty_store(path):
    grammar = 'fact = word "!" word\nword = ~"[a-z]+"'
    with kbstore.open(path, grammar=grammar) as kb:
        kb.compact()
        kb.tell("ab!cd")
        kb.compact()
    with kbstore.open(path) as kb:
        assert kb.ask("ab!cd")


def test_compaction_refuses_while_others_have_the_store_open(zoo, child):
    def hold(pipe):
        with kbstore.open(zoo, readonly=True):
            pipe.send("open")
            pipe.recv()

    with kbstore.open(zoo) as kb:
        holder = child(hold)
        holder.receive()
        assert "open elsewhere" in refusal(kb.compact)
        holder.kill()
        with kbstore.open(zoo):
            assert "open elsewhere" in refusal(kb.compact)
        with kb.snapshot():
            assert "open elsewhere" in refusal(kb.compact)
        assert "open elsewhere" in child(lambda _: refusal(kb.compact)).result()
        kb.compact()


def test_no_write_is_lost_to_a_compaction_in_another_process(path, child):
    def write(pipe):
        name = pipe.recv()
        for n in range(15):
            with kbstore.open(path) as kb:
                kb.tell((name, n))
            time.sleep(0.01)

    kbstore.open(path).close()
    os.link(path, path.with_name("second name"))
    writers = {name: child(write) for name in "ab"}
    for name, each in writers.items():
        each.send(name)
    while not all(each.pipe.poll() for each in writers.values()):
        with kbstore.open(path) as kb, suppress(kbstore.StoreError):
            kb.compact()
    assert [each.result() for each in writers.values()] == [None, None]
    assert contents_at(path)[0]["facts"] == 30


def test_other_threads_wait_out_a_compaction(kb):
    kb.tell("dropped word. kept word")
    kb.retract("dropped word")
    finished = threading.Event()

    def work(name):
        told = 0
        while not finished.wait(0.002):
            assert values(kb.ask("?a word")) == ["kept"]
            told += kb.tell((name, told, "times")).added if name else 0
        return told

    with ThreadPoolExecutor(3) as pool:
        workers, compactions = [pool.submit(work, name) for name in ("a", "b", None)], 0
        try:
            while compactions < 8:
                with suppress(kbstore.StoreError):
                    compactions += bool(kb.compact())
                time.sleep(0.005)
        finally:
            finished.set()
        assert sum(each.result(PATIENCE) for each in workers) == kb.ask("?a ?n times").count()
    kb.check()
