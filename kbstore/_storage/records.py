"""Plain msgpack records, beside the tries.

    !format                    the format's version
    !header                    counts and flags: see Header
    !grammar                   the grammar, if the store has one
    !orders  tag width         the extra path orders of facts or groups of one width
    !masks   role length       the masks in use in the rule trie
    !source  token             how many facts and rules the source holds
    I  digest of a rule        the rules with that text
    N  digest of a name        the rule with that name
    R  rule                    a rule: see tries.rulebook
    S  digest of a shape       a shape: see tries.shapes

Numbers in keys are 4 bytes, big-endian. Every key here sorts before the first page of any trie.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import msgpack

from .._errors import StoreError
from .mapping import Transaction

FORMAT = b"!format"
HEADER = b"!header"
GRAMMAR = b"!grammar"
ORDERS = b"!orders"
MASKS = b"!masks"
SOURCE = b"!source"
IDENTITY = b"I"
NAME = b"N"
RULE = b"R"
SHAPE = b"S"


def number_key(prefix: bytes, *numbers: int) -> bytes:
    return prefix + b"".join([number.to_bytes(4, "big") for number in numbers])


def damaged(what: str) -> StoreError:
    return StoreError(f"the store is damaged: {what}", hint="run `kb check`, and restore from a backup")


def is_damage(error: BaseException) -> bool:
    """Whether it is from `damaged`, or from its twin in the kernel."""
    return isinstance(error, StoreError) and error.cause.startswith("the store is damaged")


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise damaged("a record cannot be read") from None


class Records:
    """The records of one transaction, under the changes that are not yet written to it."""

    def __init__(self) -> None:
        self.changed: dict[bytes, bytes | None] = {}
        self.journal: list[tuple[bytes, bytes | None]] | None = None
        self.transaction: Transaction
        self._pack = msgpack.Packer().pack

    def get(self, key: bytes, default: Any = None) -> Any:
        data = self._stored(key)
        return default if data is None else unpack(data)

    def put(self, key: bytes, value: object) -> None:
        """Store a value; an empty one, or None, deletes the record."""
        if self.journal is not None:
            self.journal.append((key, self._stored(key)))
        self.changed[key] = self._pack(value) if value else None

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, Any]]:
        """The records under a prefix, in order, each with the rest of its key."""
        from heapq import merge

        unwritten = sorted(key for key in self.changed if key.startswith(prefix))
        last = None
        for key in merge(self._written_keys(prefix), unwritten):
            if key != last and (data := self._stored(key)) is not None:
                yield key[len(prefix) :], unpack(data)
            last = key

    def flush(self) -> None:
        for key in sorted(self.changed):
            data = self.changed[key]
            if data is None:
                self.transaction.delete(key)
            else:
                self.transaction.put(key, data)
        self.changed.clear()

    def _stored(self, key: bytes) -> bytes | None:
        return self.changed[key] if key in self.changed else self.transaction.get(key)

    def _written_keys(self, prefix: bytes) -> Iterator[bytes]:
        cursor = self.transaction.cursor()
        key = prefix
        while cursor.set_range(key) and (key := cursor.key()).startswith(prefix):
            yield key
            key += b"\0"
