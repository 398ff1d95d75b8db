"""LMDB, and its traps. This is the one module that imports it."""

from __future__ import annotations

import errno
import fcntl
import os
import resource
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import lmdb

from .._errors import StoreError
from .files import LOCK_SUFFIX, claim_file, file_errors, open_lock_file, os_failure

Transaction: TypeAlias = "lmdb.Transaction[bytes]"
STORAGE_FAILURES = (lmdb.Error, MemoryError)

_MOST_READERS = 2048
_LOCK_FILE_BYTES = 128 + 64 * _MOST_READERS
_LARGEST_MAP = 1 << 44
_SMALLEST_MAP = 1 << 24

# LMDB allows a process one environment for each file, so those who open a path share one.
_shared: dict[tuple[int, int], Environment] = {}
_sharing = threading.RLock()


class Environment:
    """A store's file, open in this process."""

    def __init__(self, path: str, descriptor: int, *, durable: bool) -> None:
        self.path = path
        self.folder = os.path.dirname(path)
        self.forked = False
        self.transactions: set[Transaction] = set()
        self._descriptor = descriptor
        self._users = 1
        self._writing = threading.Lock()
        self._writer: int | None = None
        self._lock_file = open_lock_file(path, descriptor, _LOCK_FILE_BYTES)
        self.writable = self._lock_file is not None and os.access(path, os.W_OK)
        try:
            self._lmdb = _map(
                path, readonly=not self.writable, lock=self._lock_file is not None, sync=durable
            )
        except BaseException:
            self._close_lock_file()
            raise

    @classmethod
    def open(cls, path: str, *, create: bool, durable: bool = True) -> Environment:
        """Open `path`, which is free of links, or share the environment that has it open."""
        descriptor = claim_file(path, create=create)
        try:
            with _sharing:
                identity = _identity(descriptor)
                known = _shared.get(identity)
                if known is not None and not known.forked:
                    known._users += 1
                    os.close(descriptor)
                    return known
                if known is not None:
                    known._let_go_after_fork()
                opened = _shared[identity] = cls(path, descriptor, durable=durable)
        except BaseException:
            os.close(descriptor)
            raise
        try:
            opened._check_length()
        except BaseException:
            opened.close()
            raise
        return opened

    def close(self) -> None:
        with _sharing:
            self._users -= 1
            if self._users or self.forked:
                return
            del _shared[_identity(self._descriptor)]
            self._lmdb.close()
            self._close_lock_file()
            os.close(self._descriptor)

    def begin_read(self) -> Transaction:
        try:
            transaction = self._lmdb.begin()
        except lmdb.ReadersFullError:
            self._lmdb.reader_check()
            transaction = self._lmdb.begin()
        self.transactions.add(transaction)
        return transaction

    def end_read(self, transaction: Transaction) -> None:
        # After a fork, the transaction's reader slot is still the parent's.
        if not self.forked:
            transaction.abort()
            self.transactions.discard(transaction)

    def begin_write(self, on_wait: Callable[[], object] | None) -> Transaction:
        """Wait for the one write lock. LMDB's own wait can be neither noticed nor interrupted."""
        if not self.writable:
            raise StoreError(
                f"{self.path} is read-only", hint="check the permissions of the file and its folder"
            )
        if self._writer == threading.get_ident():
            raise StoreError(
                f"this thread is already writing to {self.path}, and would wait for itself",
                hint="write through the store object whose transaction is open",
            )
        if not self._writing.acquire(blocking=False):
            if on_wait:
                on_wait()
            on_wait = None
            self._writing.acquire()
        try:
            self._writer = threading.get_ident()
            if not self._lock_writers(fcntl.LOCK_EX | fcntl.LOCK_NB):
                if on_wait:
                    on_wait()
                self._lock_writers(fcntl.LOCK_EX)
            # A dead reader would keep every page that it could see from being used again.
            self._lmdb.reader_check()
            transaction = self._lmdb.begin(write=True)
        except BaseException:
            self._stop_writing()
            raise
        self.transactions.add(transaction)
        return transaction

    def end_write(self, transaction: Transaction, *, commit: bool) -> None:
        if self.forked:
            return
        try:
            if commit:
                transaction.commit()
                self._cover_last_page()
        finally:
            transaction.abort()
            self.transactions.discard(transaction)
            self._stop_writing()

    def size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def is_replaced(self) -> bool:
        status = os.stat(self.path)
        return (status.st_dev, status.st_ino) != _identity(self._descriptor)

    def copy_to(self, descriptor: int) -> None:
        self._lmdb.copyfd(descriptor, compact=True)

    def faults(self) -> list[str]:
        """Walk LMDB's own pages without mapping them. A reader must be open, to keep them in place."""
        from lmdb.verify import VerifyError, verify

        try:
            return list(verify(self.path, subdir=False))
        except VerifyError as error:
            return [str(error)]

    def exclude_others(self) -> bool:
        """If no one else has the file open, keep them out until `admit_others` or `close`."""
        if self._users > 1:
            return False
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.admit_others()
            return False
        return True

    def admit_others(self) -> None:
        fcntl.flock(self._descriptor, fcntl.LOCK_SH)

    def _lock_writers(self, how: int) -> bool:
        # Elsewhere flock collides with the record locks that LMDB holds on the same file.
        if sys.platform == "linux" and self._lock_file is not None:
            try:
                fcntl.flock(self._lock_file, how)
            except BlockingIOError:
                return False
        return True

    def _stop_writing(self) -> None:
        self._writer = None
        self._lock_writers(fcntl.LOCK_UN)
        self._writing.release()

    def _bytes_in_use(self) -> int:
        return (self._lmdb.info()["last_pgno"] + 1) * resource.getpagesize()

    def _cover_last_page(self) -> None:
        """LMDB may leave free pages at the end unwritten, which would look like a cut-off file."""
        needed = self._bytes_in_use()
        if self.size() < needed and hasattr(os, "posix_fallocate"):
            with suppress(OSError):
                os.posix_fallocate(self._descriptor, needed - 1, 1)

    def _check_length(self) -> None:
        """Reading a mapped page beyond the end of the file would kill the process."""
        if self._bytes_in_use() > self.size() and self.faults():
            raise StoreError(
                f"{self.path} is cut off: it has {self.size():,} of its {self._bytes_in_use():,} bytes",
                hint="restore it from a backup",
            )

    def _close_lock_file(self) -> None:
        # Only once LMDB has let go: closing the file drops every record lock that this process has on it.
        if self._lock_file is not None:
            os.close(self._lock_file)
            self._lock_file = None

    def _let_go_after_fork(self) -> None:
        if self.transactions:
            raise StoreError(
                f"this process was forked while {self.path} was being read or written",
                hint="before forking, end every transaction and snapshot and close unfinished Answers, "
                "or open the store only after the fork",
            )
        self._lmdb.close()


class ScratchFile:
    """An LMDB file with no name, so that nothing is left of it after a crash."""

    def __init__(self, folder: str | None) -> None:
        import tempfile

        with file_errors("a spill file"):
            descriptor, path = tempfile.mkstemp(prefix=".kb-spill-", dir=folder)
        try:
            self._lmdb = _map(path, readonly=False, lock=False, sync=False)
        finally:
            os.close(descriptor)
            os.unlink(path)

    def begin(self, *, write: bool) -> Transaction:
        return self._lmdb.begin(write=write)

    def copy_to(self, descriptor: int) -> None:
        self._lmdb.copyfd(descriptor, compact=True)


def storage_error(error: BaseException, path: str) -> StoreError:
    """One of STORAGE_FAILURES, in the user's terms."""
    if isinstance(error, MemoryError | lmdb.MemoryError):
        return StoreError(
            f"out of memory while working on {path}", hint="lower `--memory`, or raise the limit"
        )
    if isinstance(error, lmdb.MapFullError | lmdb.MapResizedError):
        return StoreError(
            f"{path} has outgrown the address space of this process", hint="raise the limit: `ulimit -v`"
        )
    if isinstance(error, lmdb.ReadersFullError):
        return StoreError(
            f"{path} has {_MOST_READERS} readers at once",
            hint="close the Answers and snapshots that are done",
        )
    if isinstance(error, lmdb.InvalidError | lmdb.VersionMismatchError):
        return StoreError(f"{path} is cut off, or is not a store", hint="restore it from a backup")
    if isinstance(error, lmdb.CorruptedError | lmdb.PageNotFoundError):
        return StoreError(f"{path} is damaged: {error}", hint="run `kb check`, and restore from a backup")
    if isinstance(error, lmdb.DiskError):
        return os_failure(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), path)
    # LMDB reports a short write, as on a disk that has just filled up, as an I/O error.
    return StoreError(f"cannot use {path}: {error}", hint="check the free disk space and `ulimit -f`")


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


def _map(path: str, *, readonly: bool, lock: bool, sync: bool) -> lmdb.Environment:
    """Map more than the disk can hold, or else as much as the address space allows."""
    disk = os.statvfs(path)
    size = min(_LARGEST_MAP, 1 << max(36, (disk.f_blocks * disk.f_frsize).bit_length()))
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        size = min(size, max(_SMALLEST_MAP, limit // 4 // _SMALLEST_MAP * _SMALLEST_MAP))
    while True:
        try:
            return lmdb.Environment(
                path,
                map_size=size,
                subdir=False,
                readonly=readonly,
                sync=sync,
                mode=0o666,
                readahead=False,
                max_readers=_MOST_READERS,
                lock=lock,
                lib_version=0,
            )
        except lmdb.MemoryError:
            if size <= _SMALLEST_MAP:
                raise
            size //= 2


def remove_files(path: str) -> None:
    for name in (path, path + LOCK_SUFFIX):
        with suppress(FileNotFoundError):
            os.unlink(name)


def _after_fork() -> None:
    global _sharing
    _sharing = threading.RLock()
    for environment in _shared.values():
        if not environment.forked:
            environment.forked = True
            # The child's copies would keep the parent's locks alive after its death.
            environment._close_lock_file()
            os.close(environment._descriptor)


os.register_at_fork(after_in_child=_after_fork)
