"""A look at a few of LMDB's own pages, when a store is opened.

They have no checksums. A scrambled one can kill the process, and a changed number can bring back the commit
before the last. `kb check` walks them all safely, but that is too slow for every opening.
The layout is that of LMDB 0.9 on a 64-bit machine. A transaction must be open, so that no page is reused.
"""

from __future__ import annotations

import os
import struct
from typing import NamedTuple

_META = struct.Struct("=80xQ40xQQQ")
_PAGE = struct.Struct("=Q2xHHH")  # its number, its kind, and where its free space starts and ends
_NODE = struct.Struct("=IHH")  # a child's number or a value's size, flags, and the key's size
_COMMIT = struct.Struct("=Q")
_BRANCH, _LEAF, _OVERFLOWS, _NO_PAGE, _DEEPEST = 1, 2, 1, 2**64 - 1, 32
_UNREADABLE = (IndexError, OverflowError, ValueError, OSError, struct.error)
# A key's size has 16 bits, so a scrambled node can send LMDB this far. Beyond the file, that is a crash.
_REACH = 1 << 16
# In a larger file, few of the nodes are within reach of its end.
_SMALL_FILE = 32 * _REACH


class _Meta(NamedTuple):
    """One of the two pages that commits write in turn."""

    free_root: int
    root: int
    last_page: int
    commit: int


class LmdbPages:
    def __init__(self, descriptor: int, page_size: int) -> None:
        self._descriptor = descriptor
        self._page_size = page_size

    def look_sound(self) -> bool:
        """If not, something may be wrong. A free page or another process's commit can also mislead it."""
        try:
            root = max(self._metas(), key=lambda meta: meta.commit).root
            if root != _NO_PAGE:
                self._leaf_at_edge(root, last=False)
            self._read_last_pages()
        except _UNREADABLE:
            return False
        return self.commits_are_in_order()

    def commits_are_in_order(self) -> bool:
        """Whether LMDB, which goes by the higher number and by whether it is odd, takes the later commit."""
        metas = self._metas()
        taken = int(metas[1].commit > metas[0].commit)
        return metas[taken].commit % 2 == taken and self._age(metas[taken]) >= self._age(metas[1 - taken])

    def _age(self, meta: _Meta) -> tuple[int, int]:
        """It grows with each commit, which lists the pages that it frees under its own number."""
        try:
            page, starts = self._leaf_at_edge(meta.free_root, last=True)
            return _COMMIT.unpack_from(page, starts[-1] + _NODE.size)[0], meta.last_page
        except _UNREADABLE:
            return 0, meta.last_page

    def _metas(self) -> list[_Meta]:
        both = os.pread(self._descriptor, self._page_size + _META.size, 0)
        return [_Meta(*_META.unpack_from(both, at)) for at in (0, self._page_size)]

    def _leaf_at_edge(self, number: int, *, last: bool) -> tuple[bytes, tuple[int, ...]]:
        for _ in range(_DEEPEST):
            page = self._page(number)
            own, kind, _, _ = _PAGE.unpack_from(page)
            if own != number or kind not in (_BRANCH, _LEAF):
                break
            starts = _node_starts(page)
            if kind == _LEAF:
                return page, starts
            low, high, _ = _NODE.unpack_from(page, starts[-1 if last else 0])
            number = low | high << 32
        raise ValueError

    def _read_last_pages(self) -> None:
        size = os.fstat(self._descriptor).st_size
        if size <= _SMALL_FILE:
            for number in range(max(size - _REACH - 1, 0) // self._page_size, size // self._page_size):
                own, kind, _, _ = _PAGE.unpack_from(page := self._page(number))
                if own == number and kind in (_BRANCH, _LEAF):
                    _node_starts(page)

    def _page(self, number: int) -> bytes:
        return os.pread(self._descriptor, self._page_size, number * self._page_size)


def _node_starts(page: bytes) -> tuple[int, ...]:
    """Raises unless every node lies inside the page."""
    _, kind, lower, upper = _PAGE.unpack_from(page)
    if not _PAGE.size < lower <= upper:
        raise ValueError
    starts = struct.unpack_from(f"={(lower - _PAGE.size) // 2}H", page, _PAGE.size)
    for start in starts:
        size, flags, key_size = _NODE.unpack_from(page, start)
        inline = 0 if kind == _BRANCH else 8 if flags == _OVERFLOWS else size
        if start < upper or start + _NODE.size + key_size + inline > len(page):
            raise ValueError
        if kind == _LEAF and flags > _OVERFLOWS:
            raise ValueError
    return starts
