"""A store's file, shared within one process: between threads, between store objects, and across a fork.

LMDB allows a process to open a file only once, so everything that opens the same file gets the same
`Environment`. It counts readers, queues writers, and holds the locks of `locks.py`. It goes *stale* when it
is closed, when compaction swaps the file, and in a forked child. A store that is still open then opens its
path again.
"""

from __future__ import annotations

import fcntl
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol
from weakref import WeakSet

from .._errors import StoreError
from .._kernel import ReadAhead
from . import locks
from .address_space import Reservation, take_map_size
from .files import (
    LOCK_SUFFIX,
    copy_permissions,
    identity_of,
    is_at,
    not_a_store,
    open_store_files,
    store_file_at,
)
from .lmdb_pages import LmdbPages
from .mapping import (
    STORAGE_FAILURES,
    OpenAlready,
    ReadersFull,
    Transaction,
    map_file,
    page_faults,
    storage_error,
)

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

    def __init__(self, path: str, descriptor: int, *, writing: bool, durable: bool) -> None:
        self.path = path
        self.folder = os.path.dirname(path)
        self.forked = self.stale = self._shut = self._had_threads = False
        self.swapping = threading.RLock()
        self.readers = 0
        self.holders: WeakSet[Holder] = WeakSet()
        """The objects that refer to a transaction, even an ended one. A forked child detaches them."""
        self.read_ahead = ReadAhead(lambda: self._reservation.addresses())
        self._descriptor = descriptor
        self._users = 1
        self._writing = threading.RLock()
        self._writer: int | None = None
        self._abandoned: Transaction | None = None
        self._made_lock_file = not os.path.lexists(path + LOCK_SUFFIX)
        self._lock_file: int | None = None
        was_empty = not self.size()
        try:
            self._lock_file = locks.open_lock_file(path, descriptor)
            locked = self._lock_file is not None
            self.writable = locked and bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_RDWR)
            self._claim_name(path, writing)
            self._map(durable)
        except BaseException:
            self._close_lock_file()
            if (was_empty or self._made_lock_file) and locks.claim_alone(descriptor):
                self._clear_up(was_empty)
            raise
        open_store_files[_identity(descriptor)] = f"the open store {path}"
        if self._lock_file is not None:
            open_store_files[_identity(self._lock_file)] = f"the lock file of the open store {path}"

    @classmethod
    def open(cls, path: str, *, create: bool, writing: bool, durable: bool) -> Environment:
        """Open `path`, which is free of links, or share the environment that has it open."""
        with _sharing, suppress(OSError):
            if store_file_at(status := os.stat(path)) and identity_of(status) not in _shared:
                # It is an open store's lock file. Opening and closing it would drop LMDB's locks.
                raise not_a_store(path)
        descriptor = locks.claim_file(path, create=create)
        with _sharing:
            try:
                identity = _identity(descriptor)
                known = _shared.get(identity)
                if known is None or known.forked or known._shut:
                    opened = _shared[identity] = cls._open_anew(path, descriptor, writing, durable)
                    return opened
                if writing:
                    known._claim_name(path, writing)
            except BaseException:
                locks.unlock_and_close(descriptor)
                raise
            known._users += 1
            os.close(descriptor)
            return known

    @classmethod
    def _open_anew(cls, path: str, descriptor: int, writing: bool, durable: bool) -> Environment:
        if store_file_at(path + LOCK_SUFFIX):
            raise locks.replaced_in_use(path)
        identity = _identity(descriptor)
        inherited = [
            key
            for key, each in list(_shared.items())
            if each.forked and (key == identity or each.path == path)
        ]
        for key in inherited:
            _shared[key]._let_go_after_fork()
        try:
            opened = cls(path, descriptor, writing=writing, durable=durable)
        except OpenAlready:
            if inherited:
                raise _forked_in_use(path) from None
            raise
        for key in inherited:
            del _shared[key]
        return opened

    def close(self) -> None:
        with _sharing:
            self._users -= 1
        self._end_abandoned()
        self._shut_if_unused()

    def begin_read(self) -> Transaction:
        counted = False
        try:
            # Counted first: a swap or a fork must know of a transaction that is only just beginning.
            with self._reservation.lock:
                must_widen = not (self._reservation.covers_disk or self.readers or self._writer)
                self.readers += 1
                counted = True
                if self.stale:
                    raise self._stale_error()
                if must_widen:
                    self._widen()
            try:
                return self._lmdb.begin()
            except ReadersFull:
                gc.collect()
                self._lmdb.reader_check()
                return self._lmdb.begin()
        except BaseException:
            self.readers -= counted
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
        self._end_abandoned()
        if self._abandoned is not None:
            raise StoreError(
                f"{self.path} is locked by a transaction that was begun on one thread and ended on another",
                hint="write or close the store on the thread that began it, which alone can release the lock",
            )
        if self._writer == threading.get_ident():
            raise StoreError(
                f"this thread is already writing to {self.path}, and would wait for itself",
                hint="write through the store object, and from the task, whose transaction is open; "
                "or do not `await` inside a transaction",
            )
        try:
            self._wait_for_turn(on_wait)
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
                self._extend_to_last_page()
        finally:
            try:
                transaction.abort()
            finally:
                self._stop_writing()

    def abandon(self, transaction: Transaction) -> None:
        """Leave a write transaction for its own thread to roll back, since LMDB lets no other end it."""
        self._abandoned = transaction

    def require_sole_writer(self, path: str, version: int) -> None:
        """Refuse a write to `path`, on top of the commit `version`, that would be lost or lose another's."""
        own = os.fstat(self._descriptor)
        try:
            replaced = not os.path.samestat(own, os.stat(path))
        except OSError:
            # A file that has only been renamed may still be written.
            replaced = not own.st_nlink
        if replaced:
            raise StoreError(f"{path} was removed or replaced", hint="close it, and open it again")
        # `version` comes from the lock file, and `last_txnid` from the store's file. They differ after a
        # write that `claim_name` could not prevent: by another program, or on a system other than Linux.
        if self._lmdb.info()["last_txnid"] != version:
            raise StoreError(
                f"{path} has been written under another name, or with another lock file, since it was opened",
                hint="close it everywhere, and open it again under one name",
            )

    def is_at(self, path: str) -> bool:
        return is_at(self._descriptor, path)

    def size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def copy_to(self, descriptor: int) -> None:
        with self.reading():
            copy_permissions(os.fstat(self._descriptor), descriptor)
            self._lmdb.copyfd(descriptor, compact=True)

    def faults(self) -> list[str]:
        """What is wrong with LMDB's own pages."""
        # The reader keeps writers from reusing the pages. A commit just as the walk starts can still
        # mislead it, so a fault counts if there was no commit, or once it has been seen twice.
        with self.reading() as transaction:
            path = self.path if self.is_at(self.path) else f"/dev/fd/{self._descriptor}"
            found = self._faults_at(path)
            if found and self._lmdb.info()["last_txnid"] != transaction.id():
                return self._faults_at(path)
            return found

    def require_whole(self) -> None:
        """Refuse a file that is cut off or scrambled, since reading it through the map could crash."""
        needed = self._bytes_in_use()
        if needed > self.size() and self.faults():
            raise StoreError(
                f"{self.path} is cut off: it has {self.size():,} of its {needed:,} bytes",
                hint="restore it from a backup",
            )
        if not LmdbPages(self._descriptor, self._page_size).look_sound():
            self.require_no_faults()

    def require_no_faults(self) -> None:
        if found := self.faults():
            raise StoreError(f"{self.path} is damaged: {found[0]}", hint="restore it from a backup")

    def exclude_others(self) -> bool:
        """If no one else is using the file, keep other openers out until `admit_others` or `close`."""
        with _sharing:
            return self._users == 1 and not self.readers and locks.claim_alone(self._descriptor)

    def admit_others(self) -> None:
        locks.share_claim(self._descriptor)

    @contextmanager
    def swap(self, path: str) -> Iterator[None]:
        """Hold back new transactions while the block replaces `path`; and if it does, shut down."""
        with self.swapping:
            self.stale = True
            try:
                yield
            finally:
                with _sharing:
                    if not self._shut and self.is_at(path):
                        self.stale = False
                        self.admit_others()
                    else:
                        self._shut_down()

    def remove_own_files(self, *, store_too: bool) -> None:
        """If no one else is using them, remove the lock file that this open made, or both files."""
        if (store_too or self._made_lock_file) and self.exclude_others() and self.is_at(self.path):
            locks.remove_files(self.path, lock_only=not store_too)

    def _faults_at(self, path: str) -> list[str]:
        found = page_faults(path)
        if not (found or LmdbPages(self._descriptor, self._page_size).commits_are_in_order()):
            return ["its last two commits are out of order"]
        return found

    def _claim_name(self, path: str, writing: bool) -> None:
        locks.claim_name(path, self._descriptor, self._lock_file, writing=writing and self.writable)

    def _map(self, durable: bool) -> None:
        path, descriptor, lock_file = self.path, self._descriptor, self._lock_file
        if lock_file is not None:
            locks.stamp_lock_file(lock_file, descriptor, path)
        size = take_map_size(descriptor)
        self._lmdb = map_file(
            path, size, readonly=not self.writable, lock=lock_file is not None, sync=durable
        )
        try:
            # LMDB has opened both files again by name, and our locks are worthless on any others.
            if not (self.is_at(path) and (lock_file is None or is_at(lock_file, path + LOCK_SUFFIX))):
                raise StoreError(f"{path} was moved or replaced while it was being opened", hint="try again")
            if lock_file is not None:
                locks.keep_lmdb_locks(lock_file)
            self._page_size = self._lmdb.stat()["psize"]
            self._reservation = Reservation(self._lmdb, descriptor, self._is_idle)
        except BaseException:
            self._lmdb.close()
            raise

    def _is_idle(self) -> bool:
        return not (self.readers or self._writer)

    def _widen(self) -> None:
        try:
            self._reservation.widen()
        except (OSError, *STORAGE_FAILURES):
            if self.stale:
                # Another thread has closed the file meanwhile.
                raise self._stale_error() from None
            if self._reservation.is_lost():
                with _sharing:
                    self._shut_down()
            raise

    def _stale_error(self) -> Stale:
        return Stale(f"{self.path} is being compacted or closed", hint="try again")

    def _end_abandoned(self) -> None:
        if self._abandoned is not None and self._writer == threading.get_ident():
            transaction, self._abandoned = self._abandoned, None
            self.end_write(transaction, commit=False)

    def _clear_up(self, was_empty: bool) -> None:
        """Undo a failed open. A half-written header would make the file look cut off from then on."""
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
            raise self._stale_error()
        with self._reservation.lock:
            self._writer = threading.get_ident()
            if not self.readers:
                self._widen()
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
        """Only its own thread can end a write, so during one, shutting down is left to `_stop_writing`."""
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
            self._reservation.end()
            self._lmdb.close()
            self._close_lock_file()
            del open_store_files[_identity(self._descriptor)]
            locks.unlock_and_close(self._descriptor)

    def _bytes_in_use(self) -> int:
        return (self._lmdb.info()["last_pgno"] + 1) * self._page_size

    def _extend_to_last_page(self) -> None:
        """LMDB may leave free pages at the end unwritten, which would look like a cut-off file."""
        with suppress(OSError, *STORAGE_FAILURES):
            needed = self._bytes_in_use()
            if self.size() < needed and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(self._descriptor, needed - 1, 1)

    def _close_lock_file(self) -> None:
        # Only once LMDB has let go: closing the file drops every record lock that this process has on it.
        if self._lock_file is not None:
            lock_file, self._lock_file = self._lock_file, None
            open_store_files.pop(_identity(lock_file), None)
            locks.unlock_and_close(lock_file)

    def _let_go_after_fork(self) -> None:
        """Drop what a child inherited. Closing it while it is busy would end the parent's transactions."""
        busy = not self._is_idle()
        if busy and self._had_threads:
            # Even dropping a cursor would wait for ever for a thread that was using it.
            raise _forked_in_use(self.path)
        # Ended transactions are dropped first too. Each has a place in the table of readers, which closing
        # would clear, and the parent may have given that place to a snapshot since.
        for holder in self.holders:
            holder.attach(None, False)
        if hasattr(self, "_lmdb"):
            if not busy:
                self._lmdb.close()
            del self._lmdb, self._reservation


def _identity(descriptor: int) -> tuple[int, int]:
    return identity_of(os.fstat(descriptor))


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
    open_store_files.clear()
    for environment in list(_shared.values()):
        environment.swapping = threading.RLock()
        if not environment.forked:
            environment.forked = environment.stale = True
            # The child's copies would keep the parent's locks alive after its death. To unlock
            # them would release the parent's too.
            if environment._lock_file is not None:
                os.close(environment._lock_file)
                environment._lock_file = None
            os.close(environment._descriptor)


os.register_at_fork(before=_before_fork, after_in_parent=_sharing.release, after_in_child=_after_fork)
