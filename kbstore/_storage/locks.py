"""The locks on a store's two files, which are taken before LMDB sees them.

Everyone who has a store open holds a shared flock on its file. So whoever gets an exclusive one may
swap or remove it. A writer holds an exclusive flock on the lock file.
"""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import sys
from contextlib import suppress

from .._errors import StoreError
from .files import LOCK_SUFFIX, REFUSED, copy_permissions, is_at, not_a_store

MOST_READERS = 2048

_MAGIC = (0xBEEFC0DE).to_bytes(4, sys.byteorder)
_READER_TABLE_BYTES = 128 + 64 * MOST_READERS
_STAMP_BYTES = 16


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
                if start and _MAGIC not in start:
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
        _dedicate(descriptor, status.st_ino.to_bytes(_STAMP_BYTES), path)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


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


def _dedicate(lock_file: int, stamp: bytes, path: str) -> None:
    """Note, behind LMDB's table, which file the lock file serves. One that served two would corrupt both.

    The lock on its first byte is LMDB's own way to find the first opener, and LMDB takes it over.
    """
    if os.pread(lock_file, _STAMP_BYTES, _READER_TABLE_BYTES) == stamp:
        return
    try:
        fcntl.lockf(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
    except (BlockingIOError, PermissionError):
        fcntl.lockf(lock_file, fcntl.LOCK_SH, 1)
        if os.pread(lock_file, _STAMP_BYTES, _READER_TABLE_BYTES) not in (stamp, b""):
            raise replaced_in_use(path) from None
        return
    # LMDB maps this file, and a hole in it would kill the process on a full disk.
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(lock_file, 0, _READER_TABLE_BYTES + _STAMP_BYTES)
    # Should we die now, whoever is waiting must not take the old file's table for this one's.
    os.pwrite(lock_file, bytes(_STAMP_BYTES), 0)
    os.pwrite(lock_file, stamp, _READER_TABLE_BYTES)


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
