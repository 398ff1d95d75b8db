"""The locks on a store's two files, which are taken before LMDB sees them.

Everyone who has a store open holds a shared flock on its file. So whoever gets an exclusive one may
swap or remove it. A writer holds an exclusive flock on the lock file.

On Linux there are also open-file-description locks, which last until their own descriptor lets go.
Those on the store's file say which lock file each process uses: see `claim_name`. Those on the lock
file duplicate LMDB's own: see `keep_lmdb_locks`.
"""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import struct
import sys
import time
from contextlib import suppress

from .._errors import StoreError
from .files import LOCK_SUFFIX, REFUSED, copy_permissions, is_at, not_a_store

MOST_READERS = 2048

_MAGIC = (0xBEEFC0DE).to_bytes(4, sys.byteorder)
_READER_TABLE_BYTES = 128 + 64 * MOST_READERS
_STAMP_BYTES = 16
_STAMP_ATTEMPTS = 50
_STAMP_PAUSE = 0.02

_RECORD_LOCK = struct.Struct("hhqqi0q")  # Linux's `struct flock`: type, whence, start, length and process
# The offsets in a store's file that `claim_name` locks: a range for readers, and one for writers.
_NAMES = 1 << 61
_READERS, _WRITERS = 0, _NAMES
_NO_LOCK_FILE = 1


def claim_file(path: str, *, create: bool) -> int:
    """Open the file with a shared lock, and refuse one that LMDB did not write."""
    while True:
        descriptor = _open(path, create)
        try:
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise not_a_store(path)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            if is_at(descriptor, path):
                start = os.pread(descriptor, 64, 0)
                if not (start or create):
                    raise StoreError(
                        f"{path} is empty: it is cut off, or is not a store",
                        hint="restore it from a backup, or tell it something to make one",
                    )
                # A lock file has the same magic number, but at its very start.
                if start and _MAGIC not in start[1:]:
                    raise not_a_store(path)
                return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        # It was swapped or removed while we waited for the lock.
        os.close(descriptor)


def claim_alone(descriptor: int) -> bool:
    """Turn a shared claim into an exclusive one, if it is the only one."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        # A failed attempt has dropped the shared lock.
        share_claim(descriptor)
        return False
    return True


def share_claim(descriptor: int) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_SH)


def open_lock_file(path: str, store: int) -> int | None:
    """LMDB's lock file; or None, for a store that has to be read without one."""
    name, status = path + LOCK_SUFFIX, os.fstat(store)
    is_new = not os.path.lexists(name)
    try:
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        if error.errno not in REFUSED:
            raise
        if error.errno == errno.EROFS or not status.st_mode & 0o222 or is_new:
            return None
        raise StoreError(
            f"cannot write to {name}, which readers need so that writers leave their pages alone",
            hint="give this user write access to the lock file, or read a copy made by `kb backup`",
        ) from None
    try:
        if is_new:
            copy_permissions(status, descriptor, also=0o600)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


def claim_name(path: str, store: int, lock_file: int | None, *, writing: bool) -> None:
    """Refuse to share the store with users of another lock file, unless all of us only read.

    LMDB finds the lock file by the store's name, so users of two names neither take turns to write nor
    spare each other's pages. Each user therefore locks one byte of the store itself, at an offset that
    stands for its lock file, and looks for locks at any other offset.
    """
    if sys.platform != "linux":
        return
    name = _NO_LOCK_FILE if lock_file is None else _offset_for(os.fstat(lock_file))
    own = (_WRITERS if writing else _READERS) + name
    ranges = [
        (start + first, length)
        for start in ((_READERS, _WRITERS) if writing else (_WRITERS,))
        for first, length in ((0, name), (name + 1, _NAMES - name - 1))
    ]
    # Check before locking, so that a refused opener blocks no one; and after, to catch a simultaneous one.
    if not any(_is_locked(store, *each) for each in ranges):
        _set_lock(store, fcntl.F_RDLCK, own, 1)
        if not any(_is_locked(store, *each) for each in ranges):
            return
        _set_lock(store, fcntl.F_UNLCK, own, 1)
    if lock_file is None:
        raise StoreError(
            f"{path} is open for writing elsewhere, and cannot be read meanwhile without its lock file",
            hint=f"give this process write access to {path}{LOCK_SUFFIX}, or read a copy made by `kb backup`",
        )
    raise StoreError(
        f"{path} is open elsewhere under another name, or without the lock file {path}{LOCK_SUFFIX}",
        hint="close it there first, or use the same name; give a container the folder, not the file alone",
    )


def keep_lmdb_locks(lock_file: int) -> None:
    """Back up the two locks that LMDB has just taken with locks that the process cannot lose by accident.

    LMDB's go when the process closes any descriptor of the lock file, as copying the folder does. Without
    the one on the first byte, the next opener resets the table of readers. Without the one at the id of
    the process, the next writer takes our readers for dead.
    """
    if sys.platform == "linux":
        # LMDB's lock at the id is exclusive, which would keep ours out. A shared one serves it as well.
        fcntl.lockf(lock_file, fcntl.LOCK_SH, 1, os.getpid())
        for offset in (0, os.getpid()):
            _set_lock(lock_file, fcntl.F_RDLCK, offset, 1)


def unlock_and_close(descriptor: int) -> None:
    """Closing alone would leave the locks to a child that has just been forked, and has a copy."""
    try:
        if sys.platform == "linux":
            _set_lock(descriptor, fcntl.F_UNLCK, 0, 0)
    finally:
        os.close(descriptor)


def lock_writers(lock_file: int | None, how: int) -> bool:
    # Elsewhere flock collides with the record locks that LMDB holds on the same file.
    if sys.platform == "linux" and lock_file is not None:
        try:
            fcntl.flock(lock_file, how)
        except BlockingIOError:
            return False
    return True


def remove_files(path: str, *, lock_only: bool = False) -> None:
    """The caller's exclusive claim holds openers back until the second file goes, so the order matters."""
    for name in (path + LOCK_SUFFIX, path)[: 2 - lock_only]:
        with suppress(OSError):
            os.unlink(name)


def remove_if_empty(path: str) -> None:
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if is_at(descriptor, path) and not os.fstat(descriptor).st_size:
                os.unlink(path)
        finally:
            os.close(descriptor)


def replaced_in_use(path: str) -> StoreError:
    return StoreError(
        f"{path} was removed or replaced, and the old file is still open",
        hint=f"close whatever has it open, or remove {path}{LOCK_SUFFIX} too",
    )


def stamp_lock_file(lock_file: int, store: int, path: str) -> None:
    """Write the store's inode number into the lock file, after LMDB's table of readers.

    A lock file that served two files, as after a store is replaced, would corrupt both. LMDB finds the
    first opener by an exclusive lock on the first byte. This takes the same lock, and LMDB then takes it
    over.
    """
    stamp = os.fstat(store).st_ino.to_bytes(_STAMP_BYTES)
    if os.pread(lock_file, _STAMP_BYTES, _READER_TABLE_BYTES) == stamp:
        return
    for attempts_left in reversed(range(_STAMP_ATTEMPTS)):
        try:
            fcntl.lockf(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
            break
        except (BlockingIOError, PermissionError):
            fcntl.lockf(lock_file, fcntl.LOCK_SH, 1)
            if os.pread(lock_file, _STAMP_BYTES, _READER_TABLE_BYTES) in (stamp, b""):
                return
            if not attempts_left:
                raise replaced_in_use(path) from None
        # A compaction that has just been killed lets go of the store a moment before its lock file.
        fcntl.lockf(lock_file, fcntl.LOCK_UN, 1)
        time.sleep(_STAMP_PAUSE)
    # LMDB maps this file, and a hole in it would kill the process on a full disk.
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(lock_file, 0, _READER_TABLE_BYTES + _STAMP_BYTES)
    # Should we die now, whoever is waiting must not take the old file's table for this one's.
    os.pwrite(lock_file, bytes(_STAMP_BYTES), 0)
    os.pwrite(lock_file, stamp, _READER_TABLE_BYTES)


def _offset_for(lock_file: os.stat_result) -> int:
    """The large odd factor keeps files of different devices apart."""
    return 2 + (lock_file.st_dev * 0x9E3779B97F4A7C15 + lock_file.st_ino) % (_NAMES - 3)


def _set_lock(descriptor: int, kind: int, start: int, length: int) -> None:
    fcntl.fcntl(descriptor, fcntl.F_OFD_SETLKW, _RECORD_LOCK.pack(kind, os.SEEK_SET, start, length, 0))


def _is_locked(descriptor: int, start: int, length: int) -> bool:
    asked = _RECORD_LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, start, length, 0)
    kind: int = _RECORD_LOCK.unpack(fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, asked))[0]
    return kind != fcntl.F_UNLCK


def _open(path: str, create: bool) -> int:
    try:
        try:
            return os.open(path, os.O_RDWR | os.O_NONBLOCK | (os.O_CREAT if create else 0), 0o666)
        except OSError as error:
            if error.errno not in REFUSED or not os.path.exists(path):
                raise
            return os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except IsADirectoryError:
        raise not_a_store(path) from None
    except FileNotFoundError:
        if create:
            raise StoreError(
                f"cannot make {path}: its folder does not exist", hint="make the folder"
            ) from None
        raise StoreError(
            f"there is no store at {path}", hint="check the path, or tell it something to make one"
        ) from None
