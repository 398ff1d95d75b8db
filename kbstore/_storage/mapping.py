"""Calling LMDB, and reading its failures. This is the one module that imports it."""

from __future__ import annotations

import errno
import os
import resource
import struct
from typing import TypeAlias

import lmdb

from .._errors import StoreError
from .files import file_errors, os_failure
from .locks import MOST_READERS

Map: TypeAlias = "lmdb.Environment"
Transaction: TypeAlias = "lmdb.Transaction[bytes]"
STORAGE_FAILURES = (lmdb.Error, MemoryError)
ReadersFull = lmdb.ReadersFullError

_LARGEST_MAP = 1 << 44
_SMALLEST_MAP = 1 << 24
_LOCK_ATTEMPTS = 5
_DAMAGE = (
    lmdb.BadDbiError,
    lmdb.BadValsizeError,
    lmdb.CorruptedError,
    lmdb.CursorFullError,
    lmdb.IncompatibleError,
    lmdb.PageFullError,
    lmdb.PageNotFoundError,
)


def map_file(path: str, *, readonly: bool, lock: bool, sync: bool, most: int = _LARGEST_MAP) -> Map:
    """Map more than the disk can hold, or else as much as the address space allows."""
    disk = os.statvfs(path)
    size = min(most, 1 << max(36, (disk.f_blocks * disk.f_frsize).bit_length()))
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        size = min(size, ((os.path.getsize(path) + limit // 4) // _SMALLEST_MAP or 1) * _SMALLEST_MAP)
    attempts = _LOCK_ATTEMPTS if lock else 1
    while True:
        try:
            return lmdb.Environment(
                os.fsencode(path),
                map_size=size,
                subdir=False,
                readonly=readonly,
                sync=sync,
                mode=0o666,
                readahead=False,
                max_readers=MOST_READERS,
                lock=lock,
                lib_version=0,
            )
        except lmdb.InvalidError:
            # The opener who was setting up the lock file may have died.
            if not (attempts := attempts - 1):
                raise
        except lmdb.MemoryError:
            if size <= _SMALLEST_MAP:
                raise
            size = (size * 3 // 4 // _SMALLEST_MAP or 1) * _SMALLEST_MAP


def page_faults(path: str) -> list[str]:
    """Walk LMDB's own pages without mapping them."""
    from lmdb.verify import VerifyError, verify

    try:
        return list(verify(path, subdir=False))
    except (VerifyError, struct.error) as error:
        return [str(error)]


class ScratchFile:
    """An LMDB file with no name, so that nothing is left of it after a crash."""

    def __init__(self, folder: str | None, *, growing: bool = False) -> None:
        """If `growing`, it takes only the address space that `make_room` asks for."""
        import tempfile

        # LMDB wants a path. Without /proc, the file has a name for a moment.
        nameless = os.path.isdir("/proc/self/fd")
        make = tempfile.TemporaryFile if nameless else tempfile.NamedTemporaryFile
        with file_errors("a spill file"), make(prefix=".kb-spill-", dir=folder) as file:
            path = f"/proc/self/fd/{file.fileno()}" if nameless else file.name
            most = _SMALLEST_MAP // 16 if growing else _LARGEST_MAP
            self._lmdb = map_file(path, readonly=False, lock=False, sync=False, most=most)

    def make_room(self, incoming: int) -> None:
        """Between transactions. The next may copy every page, and split those that it fills."""
        info, page = self._lmdb.info(), self._lmdb.stat()["psize"]
        needed = (2 * info["last_pgno"] + 8 * incoming // page + 64) * page
        if needed > info["map_size"]:
            self._lmdb.set_mapsize(needed)

    def close(self) -> None:
        self._lmdb.close()

    def begin(self, *, write: bool) -> Transaction:
        return self._lmdb.begin(write=write)

    def copy_to(self, descriptor: int) -> None:
        self._lmdb.copyfd(descriptor, compact=True)


def is_open_already(error: BaseException) -> bool:
    return type(error) is lmdb.Error and "already open" in str(error)


def storage_error(error: BaseException, path: str) -> StoreError:
    """One of STORAGE_FAILURES, in the user's terms."""
    if isinstance(error, MemoryError | lmdb.MemoryError):
        return StoreError(
            f"out of memory while working on {path}",
            hint="lower `--memory`, or raise the limits: `ulimit -d` and `ulimit -v`",
        )
    if isinstance(error, lmdb.MapFullError | lmdb.MapResizedError):
        return StoreError(
            f"{path} has outgrown the address space of this process",
            hint="raise the limit (`ulimit -v`), and open it again",
        )
    if isinstance(error, ReadersFull):
        return StoreError(
            f"{path} has {MOST_READERS} readers at once", hint="close the Answers and snapshots that are done"
        )
    if isinstance(error, lmdb.InvalidError | lmdb.VersionMismatchError):
        return StoreError(f"{path} is cut off, or is not a store", hint="restore it from a backup")
    if isinstance(error, _DAMAGE):
        return StoreError(f"{path} is damaged: {error}", hint="run `kb check`, and restore from a backup")
    if isinstance(error, lmdb.DiskError):
        return os_failure(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), path)
    if is_open_already(error):
        return StoreError(f"this process has opened {path} through the lmdb package", hint="close that first")
    if type(error) is lmdb.Error and "closed" in str(error):
        return StoreError(f"{path} is closed", hint="open it again")
    # LMDB reports a short write, as on a disk that has just filled up, as an I/O error.
    return StoreError(
        f"cannot use {path}: {error}",
        hint="the disk may be full, or the file too large for `ulimit -f`; the store is as it was",
    )
