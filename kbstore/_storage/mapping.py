"""Calling LMDB, and reading its failures. This is the one module that imports it."""

from __future__ import annotations

import errno
import os
import struct
from collections.abc import Callable
from typing import TypeAlias

import lmdb

from .._errors import StoreError
from .files import file_errors, os_failure
from .locks import MOST_READERS

Map: TypeAlias = "lmdb.Environment"
Transaction: TypeAlias = "lmdb.Transaction[bytes]"
STORAGE_FAILURES = (lmdb.Error, MemoryError)
ReadersFull = lmdb.ReadersFullError

MAP_STEP = 1 << 20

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


class OpenAlready(StoreError):
    """The lmdb package has the file open in this process, and will not open it twice."""


def map_file(path: str, size: int, *, readonly: bool, lock: bool, sync: bool) -> Map:
    """Map `size` bytes, or else as many as the address space allows."""
    opened = _open(path, size, readonly, lock, sync)
    if lock and _has_readers_with_our_id(opened):
        # They are those of a dead process that had this id, as in a restarted container. No one can
        # tell that they are dead any more, but closing clears them.
        opened.close()
        return _open(path, size, readonly, lock, sync)
    return opened


def _open(path: str, size: int, readonly: bool, lock: bool, sync: bool) -> Map:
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
            if size <= MAP_STEP:
                raise
            size = (size * 3 // 4 // MAP_STEP or 1) * MAP_STEP
        except lmdb.LockError:
            # LMDB locks the byte of the lock file whose offset is the id of the process.
            raise StoreError(
                f"{path} is open in another process that also has the id {os.getpid()}, "
                "as can happen in another container, and LMDB cannot tell the two apart",
                hint="let the containers share their process ids (Docker's `--pid`), or close it there first",
            ) from None
        except lmdb.Error as error:
            if _is_misuse(error):
                raise OpenAlready(
                    f"this process has opened {path} through the lmdb package", hint="close that first"
                ) from None
            raise


def _has_readers_with_our_id(opened: Map) -> bool:
    # Opening has itself used one place in the table, and has given it back.
    return opened.info()["num_readers"] > 1 and any(
        line.split()[:1] == [str(os.getpid())] for line in opened.readers().splitlines()
    )


def page_faults(path: str) -> list[str]:
    """Walk LMDB's own pages without mapping them."""
    from lmdb.verify import VerifyError, verify

    try:
        return list(verify(path, subdir=False))
    except (VerifyError, struct.error) as error:
        return [str(error)]


class ScratchFile:
    """An LMDB file with no name, so that nothing is left of it after a crash."""

    def __init__(self, folder: str | None, size_for: Callable[[int], int], reopens: bool) -> None:
        """`size_for` is given the file's descriptor, and says how much to map. If it `reopens`, close it."""
        import tempfile

        # LMDB wants a path. Without /proc, the file has a name for a moment.
        nameless = os.path.isdir("/proc/self/fd")
        make = tempfile.TemporaryFile if nameless else tempfile.NamedTemporaryFile
        with file_errors("a spill file"), make(prefix=".kb-spill-", dir=folder) as file:
            path = f"/proc/self/fd/{file.fileno()}" if nameless else file.name
            self._lmdb = map_file(path, size_for(file.fileno()), readonly=False, lock=False, sync=False)
            self._file = open(os.dup(file.fileno()), "rb", buffering=0) if reopens else None  # noqa: SIM115

    def reopen_to_read(self) -> None:
        """LMDB keeps the heap that its largest transaction took, until it is closed."""
        assert self._file is not None
        size = self._lmdb.info()["map_size"]
        self._lmdb.close()
        self._lmdb = map_file(f"/dev/fd/{self._file.fileno()}", size, readonly=True, lock=False, sync=False)
        self._file.close()

    def make_room(self, incoming: int) -> None:
        """Grow the map, between transactions. The next may copy every page, and split those it fills."""
        info, page = self._lmdb.info(), self._lmdb.stat()["psize"]
        needed = (2 * info["last_pgno"] + 8 * incoming // page + 64) * page
        if needed > info["map_size"]:
            self._lmdb.set_mapsize(needed)

    def close(self) -> None:
        self._lmdb.close()
        if self._file is not None:
            self._file.close()

    def begin(self, *, write: bool) -> Transaction:
        return self._lmdb.begin(write=write)

    def copy_to(self, descriptor: int) -> None:
        self._lmdb.copyfd(descriptor, compact=True)


def _is_misuse(error: BaseException) -> bool:
    """The package gives no code to its own refusals: to open a file twice, and to use what is closed."""
    return type(error) is lmdb.Error and not error.code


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
            hint="close its snapshots and Answers, or raise the limit (`ulimit -v`), and try again",
        )
    if isinstance(error, ReadersFull):
        return StoreError(
            f"{path} has {MOST_READERS} readers at once", hint="close the Answers and snapshots that are done"
        )
    if isinstance(error, lmdb.InvalidError | lmdb.VersionMismatchError):
        return StoreError(f"{path} is damaged or cut off, or is not a store", hint="restore it from a backup")
    if isinstance(error, _DAMAGE):
        return StoreError(f"{path} is damaged: {error}", hint="run `kb check`, and restore from a backup")
    if isinstance(error, lmdb.DiskError):
        return os_failure(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), path)
    if _is_misuse(error):
        return StoreError(f"{path} is closed", hint="open it again")
    code = getattr(error, "code", 0)
    if code == errno.EIO:
        # LMDB reports a short write, as on a disk that has just filled up, as an I/O error.
        return StoreError(
            f"cannot use {path}: {error}",
            hint="the disk may be full, or the file too large for `ulimit -f`; the store is as it was",
        )
    if code > 0:
        return os_failure(OSError(code, os.strerror(code)), path)
    return StoreError(f"cannot use {path}: {error}", hint="open it again, and run `kb check`")
