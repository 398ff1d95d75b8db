"""A look at the few pages of LMDB's tree that opening a store reads.

LMDB trusts its pages, and a scrambled one can kill the process. `kb check` walks them all safely, but
it has to open the store first. The layout is that of LMDB 0.9 on a 64-bit machine.
"""

from __future__ import annotations

import os
import struct

_META = struct.Struct("=128xQ8xQ")  # the main tree's root, and the transaction
_PAGE = struct.Struct("=Q2xHHH")  # its number, its kind, and where its free space starts and ends
_NODE = struct.Struct("=IHH")  # a child's number or a value's size, flags, and the key's size
_BRANCH, _LEAF, _OVERFLOWS, _NO_PAGE, _DEEPEST = 1, 2, 1, 2**64 - 1, 32


def first_pages_look_sound(descriptor: int, page_size: int) -> bool:
    """Whether every node on the way to the first keys lies inside its page."""
    try:
        metas = [_META.unpack(os.pread(descriptor, _META.size, at)) for at in (0, page_size)]
        number = max(metas, key=lambda meta: meta[1])[0]
        for _ in range(_DEEPEST):
            if number == _NO_PAGE:
                return True
            number = _first_child(os.pread(descriptor, page_size, number * page_size), number)
    except (IndexError, OverflowError, ValueError, struct.error):
        pass
    return False


def _first_child(page: bytes, number: int) -> int:
    own, kind, lower, upper = _PAGE.unpack_from(page)
    if own != number or kind not in (_BRANCH, _LEAF) or not _PAGE.size < lower <= upper:
        raise ValueError
    starts = struct.unpack_from(f"={(lower - _PAGE.size) // 2}H", page, _PAGE.size)
    for start in starts:
        size, flags, key_size = _NODE.unpack_from(page, start)
        inline = 0 if kind == _BRANCH else 8 if flags == _OVERFLOWS else size
        if start < upper or start + _NODE.size + key_size + inline > len(page):
            raise ValueError
        if kind == _LEAF and flags > _OVERFLOWS:
            raise ValueError
    low, high, _ = _NODE.unpack_from(page, starts[0])
    return _NO_PAGE if kind == _LEAF else int(low | high << 32)
