"""The bytes of a store's file that are in use, found by walking LMDB's pages."""

import os
import struct

PAGE = os.sysconf("SC_PAGESIZE")
META_BYTES = 152
_HEAD_BYTES, _NODE_BYTES, _NO_PAGE = 16, 8, 2**64 - 1


def used_bytes(data):
    """Both meta pages, and all of the last commit's two trees but the free space in their pages."""
    meta = max((0, PAGE), key=lambda at: _number(data, at + 144))
    spans = [range(META_BYTES), range(PAGE, PAGE + META_BYTES)]
    for root in _number(data, meta + 80), _number(data, meta + 128):
        if root != _NO_PAGE:
            spans += _spans_under(data, root * PAGE)
    return [at for span in spans for at in span]


def flipped(data, at, bit):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


def is_branch(data, page):
    return struct.unpack_from("=H", data, page + 10) == (1,)


def _spans_under(data, page):
    (lower,) = struct.unpack_from("=H", data, page + 12)
    yield range(page, page + lower)
    for start in struct.unpack_from(f"={(lower - _HEAD_BYTES) // 2}H", data, page + _HEAD_BYTES):
        size, overflows, key_size = struct.unpack_from("=IHH", data, page + start)
        value = page + start + _NODE_BYTES + key_size
        yield range(page + start, value)
        if is_branch(data, page):
            yield from _spans_under(data, size * PAGE)
        elif overflows:
            first = _number(data, value) * PAGE
            yield range(value, value + 8)
            yield range(first, first + _HEAD_BYTES + size)
        else:
            yield range(value, value + size)


def _number(data, at):
    return struct.unpack_from("=Q", data, at)[0]
