"""Sharing the process's address space among the maps of its stores.

A store cannot outgrow its map, and LMDB cannot resize a map under an open transaction. So a store
that is in use maps as much as its disk can hold. There are addresses for only a few maps of that
size, so an idle store gives up its spare ones when another needs them, and takes them back just
before its next transaction.
"""

from __future__ import annotations

import os
import resource
import threading
from collections.abc import Callable
from contextlib import suppress

from .mapping import MAP_STEP, STORAGE_FAILURES, Map

# Half of what Linux gives a 64-bit process.
_SPACE = 1 << 46
_LARGEST_MAP = 1 << 44
# However many stores are in use at once, each may grow by this part of the space.
_LEAST_PART = 4096

# The bytes that each map has beyond the end of its file, in the order in which they were taken.
_spare: dict[Reservation, int] = {}


class Reservation:
    """The addresses of one store's map. `lock` keeps a transaction from beginning during a resize."""

    def __init__(self, lmdb: Map, descriptor: int, is_idle: Callable[[], bool]) -> None:
        self.lock = threading.RLock()
        self._lmdb, self._descriptor, self._is_idle = lmdb, descriptor, is_idle
        self.covers_disk, self._size = False, 0
        self._addresses: list[tuple[int, int]] | None = None
        self._note_size()

    def addresses(self) -> list[tuple[int, int]]:
        """The start and the length of the map. A transaction must be open, so that it cannot move."""
        if self._addresses is None:
            self._addresses = _shared_maps_of(os.fstat(self._descriptor).st_ino)
        return self._addresses

    def widen(self) -> None:
        """Enlarge the map, unless it has room to grow. The store must have no open transaction."""
        if self.covers_disk:
            return
        used = os.fstat(self._descriptor).st_size
        if self._size - used >= _wanted_spare(self._descriptor) // 2:
            return
        _spare.pop(self, None)
        size = self._size + _obtainable(take_map_size(self._descriptor) - self._size)
        if size - used > 2 * (self._size - used):
            self._resize(size)
        self._note_size()

    def narrow_if_idle(self) -> None:
        # The caller may hold its own map's lock, so to wait for this one could be a deadlock.
        if self.lock.acquire(blocking=False):
            try:
                if self._is_idle():
                    self.covers_disk, self._size = False, 0
                    _spare.pop(self, None)
                    # LMDB rounds this up to the pages in use. The next `widen` reports any failure.
                    with suppress(*STORAGE_FAILURES):
                        self._resize(MAP_STEP)
                        self._size = self._lmdb.info()["map_size"]
            finally:
                self.lock.release()

    def is_lost(self) -> bool:
        """Whether a resize has failed, which leaves LMDB with no map at all."""
        try:
            self._lmdb.info()
        except STORAGE_FAILURES:
            return True
        return False

    def end(self) -> None:
        _spare.pop(self, None)

    def _resize(self, size: int) -> None:
        self._addresses = None
        self._lmdb.set_mapsize(size)

    def _note_size(self) -> None:
        self._size = self._lmdb.info()["map_size"]
        self.covers_disk = self._size >= _whole_disk(self._descriptor)
        _spare[self] = max(self._size - os.fstat(self._descriptor).st_size, 0)


def take_map_size(descriptor: int) -> int:
    """The size for a map of this file. Idle stores are narrowed to make room for it."""
    space, wanted = _space(), _wanted_spare(descriptor)
    held = _spare.copy()
    free = space - sum(held.values())
    for other, spare in held.items():
        if free // 2 >= wanted:
            break
        other.narrow_if_idle()
        free += spare - _spare.get(other, 0)
    size = os.fstat(descriptor).st_size + min(wanted, max(free // 2, space // _LEAST_PART))
    return -(-size // MAP_STEP) * MAP_STEP


def _wanted_spare(descriptor: int) -> int:
    return max(min(_whole_disk(descriptor) - os.fstat(descriptor).st_size, _space() // 4), MAP_STEP)


def _whole_disk(descriptor: int) -> int:
    disk = os.fstatvfs(descriptor)
    return min(_LARGEST_MAP, 1 << max(36, (disk.f_blocks * disk.f_frsize).bit_length()))


def _space() -> int:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return _SPACE if limit == resource.RLIM_INFINITY else min(limit, _SPACE)


def _obtainable(size: int) -> int:
    """How much of `size` the system will map. LMDB loses its map if a resize fails, so ask first."""
    import mmap

    while size >= MAP_STEP:
        try:
            mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE, prot=0).close()
        except OSError:
            size = size * 3 // 4 // MAP_STEP * MAP_STEP
        else:
            return size
    return 0


# A child must not resize the maps that it inherits: that would end its parent's transactions.
os.register_at_fork(after_in_child=_spare.clear)


def _shared_maps_of(inode: int) -> list[tuple[int, int]]:
    """Where this process has a file mapped, which LMDB does not tell. Nowhere, on a system without /proc."""
    try:
        with open("/proc/self/maps", "rb") as maps:
            lines = [line.split() for line in maps if b" %d " % inode in line]
    except OSError:
        return []
    ranges = [each[0].split(b"-") for each in lines if int(each[4]) == inode and each[1] == b"r--s"]
    return [(int(start, 16), int(stop, 16) - int(start, 16)) for start, stop in ranges]
