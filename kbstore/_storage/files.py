"""Plain files: their errors, the register of open stores' files, and replacing a file atomically."""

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

REFUSED = (errno.EACCES, errno.EPERM, errno.EROFS)
_HINTS = {
    errno.ENOSPC: "free some disk space and try again; the store is as it was",
    errno.EDQUOT: "free some disk space and try again; the store is as it was",
    errno.ENOENT: "check the path, and that its folder exists",
    errno.EMFILE: "close some files, or raise the limit: `ulimit -n`",
    errno.EFBIG: "raise the file-size limit (`ulimit -f`); the store is as it was",
    **dict.fromkeys(REFUSED, "check the permissions of the file and its folder"),
}

open_store_files: dict[tuple[int, int], str] = {}
"""The files of the stores that this process has open, by identity, each with what to call it.

Nothing else of ours may open one: closing a lock file drops the record locks that LMDB has on it.
"""


def identity_of(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def store_file_at(file: str | os.PathLike[str] | os.stat_result) -> str | None:
    """What to call the file, if it belongs to an open store, whatever name it is reached by."""
    try:
        return open_store_files.get(identity_of(file if isinstance(file, os.stat_result) else os.stat(file)))
    except (OSError, ValueError):
        return None


def is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except (FileNotFoundError, NotADirectoryError):
        return False


def copy_permissions(source: os.stat_result, target: int, also: int = 0) -> None:
    """As far as this user may: a file that root makes must not lock the store's owner out."""
    for owner in (source.st_uid, -1):
        with suppress(OSError):
            os.fchown(target, owner, source.st_gid)
            break
    with suppress(PermissionError):
        os.fchmod(target, stat.S_IMODE(source.st_mode) | also)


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
def replacing(path: str, *, even_if_open: bool = False) -> Iterator[int]:
    """A new file, locked, which takes the place of `path` once the block has filled it."""
    folder, name = os.path.split(path)
    temporary = os.path.join(folder, f".{name[:200]}.new")
    for each in (temporary,) if even_if_open else (temporary, path):
        if what := store_file_at(each):
            raise StoreError(f"{each} is in use: it is {what}", hint="write to another path")
    try:
        descriptor = _claim_temporary(temporary, path)
    except OSError as error:
        raise os_failure(OSError(error.errno, error.strerror), path) from None
    with file_errors(path):
        try:
            os.ftruncate(descriptor, 0)
            yield descriptor
            sync(descriptor)
            os.replace(temporary, path)
            sync_folder(folder)
        except BaseException:
            with suppress(OSError):
                if is_at(descriptor, temporary):
                    os.unlink(temporary)
            raise
        finally:
            os.close(descriptor)


def _claim_temporary(temporary: str, path: str) -> int:
    """The name is fixed, so a retry reuses what a crash left. The lock refuses a second writer."""
    descriptor = os.open(temporary, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if is_at(descriptor, temporary):
            return descriptor
    os.close(descriptor)
    raise StoreError(f"another program is writing {path}", hint="try again when it is done")


def sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":
        # There, fsync stops at the drive's cache. Not every file system can go further.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(folder: str) -> None:
    # The file is in place, so a folder that cannot be opened or synced is no failure.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
