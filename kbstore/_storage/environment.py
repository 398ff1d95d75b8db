"""A store's file as one process shares it: between threads, store objects, and across a fork."""

from __future__ import annotations

import fcntl
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, Protocol
from weakref import WeakSet

from .._errors import StoreError
from . import locks
from .files import LOCK_SUFFIX, is_at
from .mapping import (
    STORAGE_FAILURES,
    ReadersFull,
    Transaction,
    is_open_already,
    map_file,
    page_faults,
    storage_error,
)
from .spine import first_pages_look_sound

__all__ = ["STORAGE_FAILURES", "Environment", "Stale", "Transaction", "storage_error"]

# LMDB allows a process one environment for each file, so those who open a path share one.
_shared: dict[tuple[int, int], Environment] = {}
_sharing = threading.RLock()


class Stale(StoreError):
    """The environment takes no new transactions. Its store can wait for `swapping`, and open another."""


class Holder(Protocol):
    def attach(self, transaction: Any, writable: bool) -> None: ...


class Environment:
    """A store's file, open in this process."""

    def __init__(self, path: str, descriptor: int, *, durable: bool) -> None:
        self.path = path
        self.folder = os.path.dirname(path)
        self.forked = self.stale = self._shut = self._had_threads = False
        self.swapping = threading.RLock()
        self.readers = 0
        self.holders: WeakSet[Holder] = WeakSet()
        """All that keeps a transaction, even an ended one."""
        self._descriptor = descriptor
        self._users = 1
        self._writing = threading.RLock()
        self._writer: int | None = None
        self._made_lock_file = not os.path.lexists(path + LOCK_SUFFIX)
        self._lock_file: int | None = None
        was_empty = not self.size()
        try:
            self._lock_file = locks.open_lock_file(path, descriptor)
            locked = self._lock_file is not None
            self.writable = locked and bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_RDWR)
            self._lmdb = map_file(path, readonly=not self.writable, lock=locked, sync=durable)
        except BaseException:
            self._close_lock_file()
            if (was_empty or self._made_lock_file) and locks.claim_alone(descriptor):
                self._clear_up(was_empty)
            raise

    @classmethod
    def open(cls, path: str, *, create: bool, durable: bool = True) -> Environment:
        """Open `path`, which is free of links, or share the environment that has it open."""
        descriptor = locks.claim_file(path, create=create)
        with _sharing:
            try:
                identity = _identity(descriptor)
                known = _shared.get(identity)
                if known is None or known.forked or known._shut:
                    opened = _shared[identity] = cls._open_anew(path, descriptor, durable)
                    return opened
            except BaseException:
                os.close(descriptor)
                raise
            known._users += 1
            os.close(descriptor)
            return known

    @classmethod
    def _open_anew(cls, path: str, descriptor: int, durable: bool) -> Environment:
        identity = _identity(descriptor)
        earlier = {key: each for key, each in list(_shared.items()) if key == identity or each.path == path}
        for each in earlier.values():
            if each.forked:
                each._let_go_after_fork()
            elif each._lock_file is not None and is_at(each._lock_file, path + LOCK_SUFFIX):
                raise locks.replaced_in_use(path)
        try:
            opened = cls(path, descriptor, durable=durable)
        except STORAGE_FAILURES as error:
            if earlier and is_open_already(error):
                raise _forked_in_use(path) from None
            raise
        for key in (key for key, each in earlier.items() if each.forked):
            del _shared[key]
        return opened

    def close(self) -> None:
        with _sharing:
            self._users -= 1
        self._shut_if_unused()

    def begin_read(self) -> Transaction:
        # Counted first: a swap or a fork must know of a transaction that is only just beginning.
        self.readers += 1
        try:
            if self.stale:
                raise Stale(f"{self.path} is being compacted or closed", hint="try again")
            try:
                return self._lmdb.begin()
            except ReadersFull:
                gc.collect()
                self._lmdb.reader_check()
                return self._lmdb.begin()
        except BaseException:
            self.readers -= 1
            raise

    def end_read(self, transaction: Transaction) -> None:
        # After a fork, the transaction's reader slot is still the parent's.
        if not self.forked:
            try:
                transaction.abort()
            finally:
                self.readers -= 1

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        transaction = self.begin_read()
        try:
            yield transaction
        finally:
            self.end_read(transaction)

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
        try:
            self._wait_for_turn(on_wait)
            if not os.fstat(self._descriptor).st_nlink:
                raise StoreError(f"{self.path} was removed or replaced", hint="close it, and open it again")
            # A dead reader would keep every page that it could see from being used again.
            self._lmdb.reader_check()
            return self._lmdb.begin(write=True)
        except BaseException:
            self._stop_writing()
            raise

    def end_write(self, transaction: Transaction, *, commit: bool) -> None:
        if self.forked:
            return
        try:
            if commit:
                transaction.commit()
                self._cover_last_page()
        finally:
            try:
                transaction.abort()
            finally:
                self._stop_writing()

    def size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def copy_to(self, descriptor: int) -> None:
        with self.reading():
            self._lmdb.copyfd(descriptor, compact=True)

    def faults(self) -> list[str]:
        """What is wrong with LMDB's own pages."""
        # The reader keeps writers from reusing the pages. A commit just as the walk starts can still
        # mislead it, so a fault counts if there was no commit, or once it has been seen twice.
        with self.reading() as transaction:
            found = page_faults(self.path)
            if found and self._lmdb.info()["last_txnid"] != transaction.id():
                return page_faults(self.path)
            return found

    def require_whole(self) -> None:
        """Reading a mapped page beyond the end of the file would kill the process."""
        needed = self._bytes_in_use()
        if needed > self.size() and self.faults():
            raise StoreError(
                f"{self.path} is cut off: it has {self.size():,} of its {needed:,} bytes",
                hint="restore it from a backup",
            )
        if not first_pages_look_sound(self._descriptor, self._lmdb.stat()["psize"]) and (
            found := self.faults()
        ):
            raise StoreError(f"{self.path} is damaged: {found[0]}", hint="restore it from a backup")

    def exclude_others(self) -> bool:
        """If no one else is using the file, keep other openers out until `admit_others` or `close`."""
        with _sharing:
            return self._users == 1 and not self.readers and locks.claim_alone(self._descriptor)

    def admit_others(self) -> None:
        locks.share_claim(self._descriptor)

    @contextmanager
    def swap(self) -> Iterator[None]:
        """Hold back new transactions while the block replaces the file; and if it does, shut down."""
        with self.swapping:
            self.stale = True
            try:
                yield
            finally:
                with _sharing:
                    if not self._shut and is_at(self._descriptor, self.path):
                        self.stale = False
                        self.admit_others()
                    else:
                        self._shut_down()

    def remove_own_files(self, *, store_too: bool) -> None:
        """If no one else is using them, remove the lock file that this open made, or both files."""
        if (store_too or self._made_lock_file) and self.exclude_others():
            locks.remove_files(self.path, lock_only=not store_too)

    def _clear_up(self, was_empty: bool) -> None:
        """After a failed open: half a header would make the file a cut-off store for good."""
        with suppress(OSError):
            if was_empty and self.size() < 2 * os.sysconf("SC_PAGESIZE"):
                os.ftruncate(self._descriptor, 0)
        if self._made_lock_file:
            locks.remove_files(self.path, lock_only=True)

    def _wait_for_turn(self, on_wait: Callable[[], object] | None) -> None:
        if not self._writing.acquire(blocking=False):
            if on_wait:
                on_wait()
            on_wait = None
            self._writing.acquire()
        if self.stale:
            raise Stale(f"{self.path} is being compacted or closed", hint="try again")
        self._writer = threading.get_ident()
        if not locks.lock_writers(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB):
            if on_wait:
                on_wait()
            locks.lock_writers(self._lock_file, fcntl.LOCK_EX)

    def _stop_writing(self) -> None:
        """Ctrl-C can come at any point of the wait, so this thread may hold either lock, or neither."""
        try:
            if self._writer == threading.get_ident():
                locks.lock_writers(self._lock_file, fcntl.LOCK_UN)
                self._writer = None
            self._writing.release()
        except RuntimeError:
            pass
        if not self._users:
            self._shut_if_unused()

    def _shut_if_unused(self) -> None:
        """A write transaction belongs to its thread, so one that is under way shuts down as it ends."""
        with _sharing:
            if not (self._users or self.forked or self._writer) and self._writing.acquire(blocking=False):
                try:
                    self._shut_down()
                finally:
                    self._writing.release()

    def _shut_down(self) -> None:
        if not self._shut:
            self._shut = self.stale = True
            del _shared[_identity(self._descriptor)]
            self._lmdb.close()
            self._close_lock_file()
            os.close(self._descriptor)

    def _bytes_in_use(self) -> int:
        return (self._lmdb.info()["last_pgno"] + 1) * self._lmdb.stat()["psize"]

    def _cover_last_page(self) -> None:
        """LMDB may leave free pages at the end unwritten, which would look like a cut-off file."""
        with suppress(OSError, *STORAGE_FAILURES):
            needed = self._bytes_in_use()
            if self.size() < needed and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(self._descriptor, needed - 1, 1)

    def _close_lock_file(self) -> None:
        # Only once LMDB has let go: closing the file drops every record lock that this process has on it.
        if self._lock_file is not None:
            os.close(self._lock_file)
            self._lock_file = None

    def _let_go_after_fork(self) -> None:
        """Closing would end the parent's transactions. Dropping the last reference to them does not."""
        busy = self.readers or self._writer
        if busy and self._had_threads:
            # Even dropping a cursor would wait for ever for a thread that was using it.
            raise _forked_in_use(self.path)
        if hasattr(self, "_lmdb") and not busy:
            self._lmdb.close()
        vars(self).pop("_lmdb", None)
        cursor = SimpleNamespace(set_range=None, item=None)
        for holder in self.holders:
            holder.attach(SimpleNamespace(cursor=lambda: cursor, put=None, delete=None), True)


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


def _forked_in_use(path: str) -> StoreError:
    return StoreError(
        f"this process was forked, from one with several threads, while {path} was being read or written",
        hint="fork while no call, transaction, snapshot or unfinished Answers is open, or use `spawn`",
    )


def _before_fork() -> None:
    _sharing.acquire()
    for environment in list(_shared.values()):
        if not environment.forked:
            environment._had_threads = len(sys._current_frames()) > 1


def _after_fork() -> None:
    _sharing.release()
    for environment in list(_shared.values()):
        environment.swapping = threading.RLock()
        if not environment.forked:
            environment.forked = environment.stale = True
            # The child's copies would keep the parent's locks alive after its death.
            environment._close_lock_file()
            os.close(environment._descriptor)


os.register_at_fork(before=_before_fork, after_in_parent=_sharing.release, after_in_child=_after_fork)
