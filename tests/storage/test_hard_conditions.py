"""Permissions, limits and full disks. Each either works or is a clear error, and harms nothing."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from store_harness import NOBODY, become_nobody, contents, contents_at, files_beside, raw, refusal

import kbstore

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs RLIMIT_AS, or a tmpfs")


def rows(count):
    return ((f"cat number {n}", "isa", "cat") for n in range(count))


@pytest.fixture
def public(zoo_bytes):
    """A store that other users can reach, which pytest's own folders are not."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kb.db")).write_bytes(zoo_bytes)
        yield path


@pytest.mark.parametrize("lock_mode", [None, 0o444, 0o666])
@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_read_only_store_is_read_and_not_written(public, zoo_bytes, child, folder_mode, lock_mode):
    expected, lock = contents_at(public), public.with_name("kb.db-lock")
    lock.chmod(lock_mode) if lock_mode else lock.unlink()
    public.chmod(0o444)
    public.parent.chmod(folder_mode)

    def use(_):
        become_nobody()
        with kbstore.open(public) as kb:
            assert "read-only" in refusal(kb.tell, "a b")
            assert "read-only" in refusal(kb.compact)
            assert kb.ask("rex isa animal", assume="rex isa cat")
        return contents_at(public)

    assert child(use).result() == expected
    assert public.read_bytes() == zoo_bytes


def test_a_read_only_folder_refuses_new_files(public, child):
    kbstore.open(public).close()
    for name in files_beside(public):
        public.with_name(name).chmod(0o666)
    public.parent.chmod(0o555)

    def use(_):
        become_nobody()
        assert "permissions" in refusal(kbstore.open, public.with_name("new.db"))
        with kbstore.open(public, memory="64K") as kb:
            assert "permissions" in refusal(kb.backup, public.with_name("copy.db"))
            assert "permissions" in refusal(kb.compact)
            return kb.tell_many(rows(3000)).added

    assert child(use).result() == 3000
    assert files_beside(public) == ["kb.db", "kb.db-lock"]


def test_a_reader_that_cannot_register_with_writers_is_told_why(public, child):
    kbstore.open(public).close()
    public.parent.chmod(0o755)
    public.with_name("kb.db-lock").chmod(0o444)
    message = child(lambda _: (become_nobody(), refusal(kbstore.open, public, readonly=True))[1]).result()
    assert "write access to the lock file" in message


@pytest.mark.skipif(os.geteuid() != 0, reason="it needs two users")
def test_files_that_root_makes_stay_the_owners(public, child):
    os.chown(public, NOBODY, NOBODY)
    public.chmod(0o640)
    public.parent.chmod(0o755)
    with kbstore.open(public) as kb:
        kb.compact()
    assert public.stat().st_mode & 0o777 == 0o640
    assert child(lambda _: (become_nobody(), kbstore.open(public).tell("a b").added)[1]).result() == 1


@linux_only
def test_a_reader_without_the_lock_file_and_a_writer_keep_each_other_out(public, child):
    def read(pipe):
        become_nobody()
        assert "without its lock file" in refusal(kbstore.open, public)
        pipe.send("refused")
        pipe.recv()
        with kbstore.open(public):
            pipe.send("reading")
            pipe.recv()

    public.parent.chmod(0o755)
    with kbstore.open(public):
        public.chmod(0o444)
        public.with_name("kb.db-lock").chmod(0o444)
        reader = child(read)
        reader.receive()
    reader.send()
    reader.receive()
    public.chmod(0o644)
    public.with_name("kb.db-lock").chmod(0o644)
    assert "without the lock file" in refusal(kbstore.open, public)
    reader.send()
    reader.result()


def test_a_new_stores_folder_is_synced_once(path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file).st_ino), fsync(file)))
    for _ in range(2):
        kbstore.open(path).close()
        assert synced == [path.parent.stat().st_ino]


def test_running_out_of_descriptors_is_not_blamed_on_the_disk(zoo, child):
    def open_with_few(_):
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
        taken = []
        with suppress(OSError):
            while True:
                taken.append(os.dup(2))
        for _ in range(5):
            assert "ulimit -n" in refusal(kbstore.open, zoo)
            os.close(taken.pop())
        return bool(kbstore.open(zoo).ask("tom isa cat"))

    assert child(open_with_few).result()


def test_a_store_that_the_lmdb_package_has_open_is_refused(zoo):
    with raw(zoo, write=False):
        assert "through the lmdb package" in refusal(kbstore.open, zoo)


def run_in_200_megabytes(path, script):
    """In a new interpreter, whose address space does not depend on what other tests have imported."""
    start = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (200 << 20, 200 << 20))
import kbstore
kb = kbstore.open(sys.argv[1], memory="64K")
"""
    return subprocess.run(
        [sys.executable, "-c", start + script, path], stdout=subprocess.PIPE, text=True
    ).stdout


@linux_only
def test_everything_works_under_an_address_space_limit(zoo):
    script = """
kb.load([(n,) * length for n in range(300) for length in range(1, 9)], source="rows", replace=True)
kb.check(), kb.backup(sys.argv[1] + ".copy"), kb.compact()
print(kb.ask("?n ?n").count())
"""
    assert run_in_200_megabytes(zoo, script) == "300\n"


@linux_only
def test_outgrowing_the_address_space_is_an_error_that_changes_nothing(zoo):
    script = """
try:
    kb.tell_many((f"{n}{'x' * 200_000}",) for n in range(10_000))
except kbstore.StoreError as error:
    print("ulimit -v" in error.hint, bool(kb.ask("tom isa animal")))
"""
    before = contents_at(zoo)
    assert run_in_200_megabytes(zoo, script) == "True True\n"
    assert contents_at(zoo) == before


@pytest.mark.parametrize("memory", ["64K", None])
def test_a_load_that_meets_a_file_size_limit_changes_nothing(zoo, child, memory):
    before = contents_at(zoo)

    def load(_):
        with kbstore.open(zoo, memory=memory) as kb:
            for room in (-30_000, 0, 5000, 60_000):
                resource.setrlimit(resource.RLIMIT_FSIZE, (zoo.stat().st_size + room, resource.RLIM_INFINITY))
                assert "ulimit -f" in refusal(kb.load, rows(6000))
            assert contents(kb) == before
            resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
            for action in (kb.compact, lambda: kb.backup(zoo.with_name("copy.db"))):
                assert "ulimit -f" in refusal(action)
            assert "ulimit -f" in refusal(kb.export, zoo.with_name("all.kb"), derived=True)
            assert "ulimit -f" in refusal(kbstore.open, zoo.with_name("new.db"))

    child(load).result()
    assert files_beside(zoo) == ["kb.db", "kb.db-lock"]
    assert contents_at(zoo) == before


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("mounting is not allowed")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill_up(folder, leaving):
    (folder / "ballast").unlink(missing_ok=True)
    (folder / "ballast").write_bytes(bytes(shutil.disk_usage(folder).free - leaving))


@linux_only
@pytest.mark.parametrize("memory", ["64K", None])
def test_a_full_disk_changes_nothing(small_disk, zoo_bytes, memory):
    (path := small_disk / "kb.db").write_bytes(zoo_bytes)
    with kbstore.open(path, memory=memory) as kb:
        before = contents(kb)
        for leaving in (0, 4096, 20_480):
            fill_up(small_disk, leaving)
            assert "disk" in refusal(kb.load, rows(6000))
            assert "disk" in refusal(kb.backup, small_disk / "copy.db")
            assert "disk" in refusal(kb.compact)
            assert contents(kb) == before
        (small_disk / "ballast").unlink()
        assert files_beside(path) == ["kb.db", "kb.db-lock"]
        assert kb.load(rows(500)).added == 500
        kb.check()


@linux_only
def test_a_store_that_cannot_be_made_on_a_full_disk_leaves_nothing(small_disk):
    path, made = small_disk / "kb.db", False
    for leaving in (0, 4096, *range(128 << 10, 160 << 10, 4096)):
        fill_up(small_disk, leaving)
        try:
            kbstore.open(path).close()
        except kbstore.StoreError as error:
            assert "disk" in str(error)
            assert files_beside(path) == ["ballast"]
        else:
            made = True
    assert made


@linux_only
def test_a_store_on_a_read_only_file_system_is_read(small_disk, zoo_bytes):
    (path := small_disk / "kb.db").write_bytes(zoo_bytes)
    expected = contents_at(path)
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert contents_at(path) == expected
    with kbstore.open(path) as kb:
        assert "read-only" in refusal(kb.tell, "a b")
