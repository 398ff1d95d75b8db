"""What happens to a store's two files before LMDB sees them.

Everyone who has a store open holds a shared flock on its file. So whoever gets an exclusive one may
swap or remove it.
"""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .._errors import StoreError

LOCK_SUFFIX = "-lock"

_MAGIC = (0xBEEFC0DE).to_bytes(4, sys.byteorder)
_REFUSED = (errno.EACCES, errno.EPERM, errno.EROFS)
_HINTS = {
    errno.ENOSPC: "free some disk space and try again; the store is as it was",
    errno.EDQUOT: "free some disk space and try again; the store is as it was",
    errno.EFBIG: "raise the file-size limit (`ulimit -f`); the store is as it was",
    **dict.fromkeys(_REFUSED, "check the permissions of the file and its folder"),
}


def claim_file(path: str, *, create: bool) -> int:
    """Open the file with a shared lock, and refuse one that LMDB did not write."""
    while True:
        descriptor = _open(path, create)
        try:
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise not_a_store(path)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            if os.fstat(descriptor).st_nlink:
                start = os.pread(descriptor, 64, 0)
                if _MAGIC not in start and (start or not (create or os.path.exists(path + LOCK_SUFFIX))):
                    raise not_a_store(path)
                return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        # It was swapped or removed while we waited for the lock.
        os.close(descriptor)


def open_lock_file(path: str, store: int, size: int) -> int | None:
    """LMDB's lock file; or None, for a store that can safely be read without one."""
    name = path + LOCK_SUFFIX
    mode = stat.S_IMODE(os.fstat(store).st_mode)
    try:
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT, mode & 0o666 | 0o600)
    except OSError as error:
        if error.errno not in _REFUSED:
            raise
        if error.errno == errno.EROFS or not mode & 0o222 or not os.path.exists(name):
            return None
        raise StoreError(
            f"cannot write to {name}, which readers need so that writers leave their pages alone",
            hint="give this user write access to the lock file, or read a copy made by `kb backup`",
        ) from None
    try:
        # LMDB maps this file, and a hole in it would kill the process on a full disk.
        if hasattr(os, "posix_fallocate") and os.fstat(descriptor).st_size < size:
            os.posix_fallocate(descriptor, 0, size)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


def not_a_store(path: str) -> StoreError:
    return StoreError(f"{path} is not a store", hint="give the path of a store, or a new path to make one")


def os_failure(error: OSError, path: str) -> StoreError:
    name = error.filename if isinstance(error.filename, str) else path
    return StoreError(f"cannot use {name}: {error.strerror or error}", hint=_HINTS.get(error.errno or 0, ""))


@contextmanager
def file_errors(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise os_failure(error, path) from None


@contextmanager
def replacing(path: str) -> Iterator[int]:
    """A new file, locked, which takes the place of `path` once the block has filled it."""
    folder, name = os.path.split(path)
    temporary = os.path.join(folder, f".{name[:200]}.new")
    with file_errors(path):
        # One fixed name, so that the next attempt clears up after a crash; and a lock, for two at once.
        descriptor = os.open(temporary, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"another program is writing {path}") from None
            try:
                os.ftruncate(descriptor, 0)
                yield descriptor
                os.fsync(descriptor)
                os.replace(temporary, path)
            except BaseException:
                with suppress(OSError):
                    os.unlink(temporary)
                raise
            _sync_folder(folder)
        finally:
            os.close(descriptor)


def _sync_folder(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _open(path: str, create: bool) -> int:
    try:
        try:
            return os.open(path, os.O_RDWR | os.O_NONBLOCK | (os.O_CREAT if create else 0), 0o666)
        except OSError as error:
            if error.errno not in _REFUSED or not os.path.exists(path):
                raise
            return os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except IsADirectoryError:
        raise not_a_store(path) from None
    except FileNotFoundError:
        if create:
            raise StoreError(f"cannot make {path}: its folder does not exist") from None
        raise StoreError(
            f"there is no store at {path}", hint="check the path, or tell it something to make one"
        ) from None
