"""LMDB's locks go by a file's name, by process ids, and by descriptors that any code may close."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from store_harness import PATIENCE, pinned_snapshots, refusal, values

import kbstore
from kbstore._storage import locks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs open-file-description locks")


def elsewhere(path, sentence, *prefix):
    """Tell from a new interpreter, which shares nothing with this one. Gives its error, if any."""
    script = "import kbstore, sys; kbstore.open(sys.argv[1]).tell(sys.argv[2])"
    command = [*prefix, sys.executable, "-c", script, path, sentence]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stderr


def in_container(*command):
    """Runs as process 1, with mounts of its own."""
    start = ["unshare", "--user", "--map-root-user", "--mount", "--pid", "--fork", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*start, "true"], capture_output=True).returncode:
        pytest.skip("namespaces are not allowed")
    return [*start, *command]


@pytest.mark.parametrize("name_it", [os.rename, os.link])
def test_a_second_name_is_refused_while_the_first_is_open_for_writing(path, kb, child, name_it):
    kb.tell("a 1")
    name_it(path, second := path.with_name("second.db"))
    for readonly in (False, True):
        attempt = child(lambda _, readonly=readonly: refusal(kbstore.open, second, readonly=readonly))
        assert "another name" in attempt.result()
    kb.tell("a 2")
    kb.check()
    kb.close()
    assert not elsewhere(second, "a 3")
    with kbstore.open(path if path.exists() else second) as again:
        assert values(again.ask("a ?n")) == [1, 2, 3]


def test_readers_may_use_two_names_and_then_nobody_may_write(zoo, child):
    def read(pipe):
        with kbstore.open(second, readonly=True) as kb:
            pipe.send(bool(kb.ask("tom isa cat")))
            pipe.recv()

    os.link(zoo, second := zoo.with_name("second.db"))
    with kbstore.open(zoo, readonly=True) as kb:
        reader = child(read)
        assert reader.receive()
        assert "another name" in refusal(kbstore.open, zoo)
        reader.kill()
        with kbstore.open(zoo) as writer:
            writer.tell("a 1")
        assert kb.ask("a 1")


def test_a_store_mounted_without_its_lock_file_is_refused(path, kb, tmp_path):
    (mounted := tmp_path / "mounted.db").touch()
    mount = in_container("sh", "-c", 'mount --bind "$0" "$1" && shift && exec "$@"', path, mounted)
    assert "another name" in elsewhere(mounted, "a 1", *mount)
    kb.close()
    assert not elsewhere(mounted, "a 2", *mount)
    with kbstore.open(path) as again:
        assert values(again.ask("a ?n")) == [2]


def test_a_store_whose_lock_file_was_removed_gets_no_second_one(path, kb):
    os.unlink(f"{path}-lock")
    assert "without the lock file" in elsewhere(path, "a 1")


def test_a_folder_that_is_renamed_keeps_one_lock_file(path, kb):
    moved = path.parent.rename(path.parent.with_name("moved"))
    assert not elsewhere(moved / "kb.db", "a 1")
    kb.tell("a 2")
    assert values(kb.ask("a ?n")) == [1, 2]


def test_two_names_in_one_process_share_one_writer(path, kb):
    os.link(path, second := path.with_name("second.db"))
    with kbstore.open(second) as other:
        with kb.transaction():
            kb.tell("a 1")
            assert "wait for itself" in refusal(other.tell, "a 2")
        kb.close()
        other.compact()
        other.tell("a 3")
    with kbstore.open(second) as again:
        assert values(again.ask("a ?n")) == [1, 3]


def test_a_commit_by_a_program_that_takes_no_claim_is_not_overwritten(path, kb, child, monkeypatch):
    def write(_):
        monkeypatch.setattr(locks, "claim_name", lambda *_, **__: None)
        return kbstore.open(second).tell("a 1").added

    os.link(path, second := path.with_name("second.db"))
    assert child(write).result() == 1
    assert "written under another name" in refusal(kb.tell, "a 2")
    kb.close()
    with kbstore.open(path) as again:
        assert values(again.ask("a ?n")) == [1]


def test_a_replaced_store_is_not_written_even_if_it_has_another_name(path, kb):
    kb.backup(copy := path.with_name("copy.db"))
    os.link(path, path.with_name("linked.db"))
    with pytest.raises(kbstore.StoreError, match="replaced"), kb.transaction():
        kb.tell("a 1")
        copy.rename(path)
    assert "replaced" in refusal(kb.compact)


def test_a_renamed_store_is_not_compacted_or_exported_over(path, kb):
    kb.tell("a 1")
    path.rename(second := path.with_name("second.db"))
    assert "moved" in refusal(kb.compact)
    assert "in use" in refusal(kb.export, second)
    kb.backup(copy := path.with_name("copy.db"))
    assert copy.stat().st_mode == second.stat().st_mode


def test_a_snapshot_outlasts_a_copy_of_the_stores_folder(path, kb, child, tmp_path):
    def churn(pipe):
        pipe.recv()
        with kbstore.open(path) as other:
            other.retract("old ?n ?w")
            for batch in range(4):
                other.tell_many(("new", batch, f"v{n}") for n in range(2000))

    kb.tell_many(("old", n, f"w{n}") for n in range(3000))
    writer = child(churn)
    with kb.snapshot() as before:
        shutil.copytree(path.parent, tmp_path / "copy")
        writer.pipe.send("go")
        writer.result()
        assert pinned_snapshots(kb) == 1
        assert values(before.ask("old ?n ?w")) == list(range(3000))


def test_closing_releases_the_locks_that_a_child_has_copies_of(path, kb):
    environment = kb._sessions.store.environment
    copies = [os.dup(environment._descriptor), os.dup(environment._lock_file)]
    kb.close()
    os.link(path, second := path.with_name("second.db"))
    for name in (path, second):
        with kbstore.open(name) as again:
            assert again.tell(("in", name.name)).added == 1
    for each in copies:
        os.close(each)


def has_lmdbs_own_locks(path):
    status = os.stat(f"{path}-lock")
    with open("/proc/locks") as table:
        return any(
            "POSIX" in line and f" {os.getpid()} " in line and f":{status.st_ino} " in line for line in table
        )


@pytest.mark.parametrize("own", [False, True])
def test_nothing_of_ours_opens_a_lock_file_under_any_name(path, kb, tmp_path, own):
    os.link(f"{path}-lock", alias := tmp_path / "alias")
    with kbstore.open(path if own else None) as user:
        for misuse in (
            lambda: user.load(alias),
            lambda: user.load(path),
            lambda: user.load([("a", 1)], rejects=alias),
            lambda: user.export(alias),
            lambda: user.backup(alias),
            lambda: kbstore.open(alias),
            lambda: kbstore.open(grammar=alias),
        ):
            with pytest.raises(kbstore.Error, match="open store|not a store"):
                misuse()
            assert has_lmdbs_own_locks(path)


def test_a_parquet_folder_may_hold_the_store(path, kb):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"n": [1, 2]}), path.with_name("part-0"))
    os.link(f"{path}-lock", path.with_name("alias.parquet"))
    assert kb.load(path.parent, template="a ?n").added == 2
    assert has_lmdbs_own_locks(path)


def test_a_lock_file_is_never_taken_for_a_store(zoo, tmp_path):
    kbstore.open(zoo).close()
    with kbstore.open() as kb:
        assert "will not overwrite" in refusal(kb.backup, f"{zoo}-lock")


HOLD_A_SNAPSHOT = """
import kbstore, sys
with kbstore.open(sys.argv[1]) as kb, kb.snapshot():
    print("reading", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def process_one(path, kb):
    """A container's first process, which holds a snapshot."""
    command = in_container(sys.executable, "-c", HOLD_A_SNAPSHOT, path)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"reading\n"
        yield holder


def test_a_second_process_with_the_same_id_is_told_so(path, kb, process_one):
    error = elsewhere(path, "a 1", *in_container())
    assert "also has the id 1" in error and "disk" not in error
    assert pinned_snapshots(kb) == 1


def test_a_restarted_container_clears_the_snapshots_of_its_last_run(path, kb, process_one):
    with open(f"/proc/{process_one.pid}/task/{process_one.pid}/children") as children:
        os.kill(int(children.read()), signal.SIGKILL)
    process_one.wait()
    assert pinned_snapshots(kb) == 1
    script = "import kbstore, os, sys; kb = kbstore.open(sys.argv[1], readonly=True); os._exit(0)"
    subprocess.run(in_container(sys.executable, "-c", script, path), check=True)
    assert pinned_snapshots(kb) == 0
