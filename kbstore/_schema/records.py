"""Plain msgpack records, beside the tries.

    !format                    the format's version
    !header                    counts and flags: see state.Header
    !feeds                     the feeds: see feeds.py
    !grammar                   the grammar, if the store has one
    !iris                      the prefixes, as pairs of a name and an IRI
    !orders  tag width         the extra path orders of facts or groups of one width
    !sorted  length            the sorted indexes of facts of one length: see sorted_indexes.py
    !masks   role length       the masks in use in the rule trie
    !pending                   small changes that are in no page yet: see State.finish
    !source  token             how many facts and rules the source holds
    #  a table's stem          the table's root, width and counts, which the kernel writes
    I  digest of a rule        the rules with that text
    N  digest of a name        the rule with that name
    D  rule                    a rule: see rulebook.py
    S  digest of a shape       a shape: see shapes.py

The kernel's `Entries` seals each value with a checksum.
Numbers in keys are 4 bytes, big-endian. Every key here sorts before the first page of any base trie.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import msgpack

from .._errors import damaged
from .._kernel import Pages
from .._language.terms import MAX_CLAUSE_WORDS
from .._storage.mapping import Transaction

FORMAT = b"!format"
HEADER = b"!header"
FEEDS = b"!feeds"
GRAMMAR = b"!grammar"
IRI_PREFIXES = b"!iris"
ORDERS = b"!orders"
SORTED = b"!sorted"
MASKS = b"!masks"
PENDING = b"!pending"
SOURCE = b"!source"
COUNTS = b"#"
IDENTITY = b"I"
NAME = b"N"
RULE = b"D"
SHAPE = b"S"
PREFIXES = (
    FORMAT,
    HEADER,
    FEEDS,
    GRAMMAR,
    IRI_PREFIXES,
    ORDERS,
    SORTED,
    MASKS,
    PENDING,
    SOURCE,
    COUNTS,
    IDENTITY,
    NAME,
    RULE,
    SHAPE,
)


def number_key(prefix: bytes, *numbers: int) -> bytes:
    return prefix + b"".join([number.to_bytes(4, "big") for number in numbers])


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise damaged("a record cannot be read") from None


def _read(key: bytes, data: bytes) -> Any:
    """Unpack a record and check its form, so that its readers need not."""
    value = unpack(data)
    try:
        if _is_sound(key, value):
            return value
    except (TypeError, ValueError, RecursionError):
        pass
    raise damaged("a record has the wrong form")


def _is_sound(key: bytes, value: Any) -> bool:
    if key.startswith(SOURCE):
        facts, rules = value
        return type(facts) is type(rules) is int
    if key == PENDING:
        words, tables = value
        return type(words) is bytes and all(
            tuple(map(type, each)) == (bytes, bytes, int, bytes, bytes) for each in tables
        )
    if key == IRI_PREFIXES:
        return type(value) is tuple and all(type(name) is type(iri) is str for name, iri in value)
    if key == FEEDS:
        return all(
            type(name) is type(pattern) is str
            and _are_numbers((number, length, start, trimmed))
            and 0 < length <= MAX_CLAUSE_WORDS
            for name, pattern, number, length, start, trimmed in value
        )
    if key.startswith(COUNTS):
        return tuple(map(type, value)) == (bytes, int, int, int, int)
    if key.startswith(RULE):
        name, shape, tokens, variables, certainty, level, sources, *notes = value
        return (
            len(notes) in (0, 2)
            and all(type(each) is str for each in (notes and (notes[0], *notes[1])))
            and (type(name), type(shape), type(variables), type(level)) == (str, bytes, tuple, int)
            and _are_numbers(tokens + sources)
            and set(map(type, variables)) <= {str}
            and 0 <= certainty <= 1
        )
    if key.startswith((NAME, IDENTITY)):
        return _are_numbers(value if key.startswith(IDENTITY) else (value,))
    if key.startswith(SHAPE):
        number, shape, users = value
        return _are_numbers((number, users)) and hash(shape) is not None
    size = int.from_bytes(key[-4:])
    if key.startswith(MASKS):
        return all(
            _are_numbers((n, users)) and len(mask) == size and _is_mask(mask) for n, mask, users in value
        )
    if key.startswith(ORDERS):
        return all(
            _are_numbers(each) and sorted(each) == [*range(len(each))] and len(each) == size for each in value
        )
    if key.startswith(SORTED):
        return all(
            _are_numbers((*words, *on, column))
            and len(words) == size
            and len({at for at in (*on, column) if at < size and not words[at]}) == len(on) + 1
            for words, on, column in value
        )
    if key == HEADER:
        counts = dict(value)
        lengths, words = counts.pop("lengths", ()), counts.get("words", 0)
        return _are_numbers((*lengths, words, counts.get("next_commit", 0))) and all(
            0 < each <= MAX_CLAUSE_WORDS for each in lengths
        )
    return key != GRAMMAR or type(value) is str


def _are_numbers(values: Any) -> bool:
    return type(values) is tuple and all(type(each) is int and 0 <= each < 1 << 32 for each in values)


def _is_mask(mask: Any) -> bool:
    return type(mask) is tuple and all(each in (0, 1) or _is_mask(each) for each in mask)


class Records:
    """The records of one transaction, overlaid with the changes that are not yet written to it."""

    def __init__(self, pages: Pages) -> None:
        self._pages = pages
        self._entries = pages.entries
        self.changed: dict[bytes, bytes | None] = {}
        self.journal: list[tuple[bytes, bytes | None]] | None = None
        self._pack = msgpack.Packer().pack
        self._last_pair = 0, 0
        self._last_packed: bytes | None = None

    @property
    def transaction(self) -> Transaction:
        transaction: Transaction = self._pages.transaction
        return transaction

    def get(self, key: bytes, default: Any = None) -> Any:
        data = self._stored(key)
        return default if data is None else _read(key, data)

    def put(self, key: bytes, value: object) -> None:
        """Store a value; an empty one, or None, deletes the record."""
        if self.journal is not None:
            self.journal.append((key, self._stored(key)))
        self.changed[key] = self._pack(value) if value else None

    def add_to_pair(self, key: bytes, first: int, second: int) -> None:
        """Change a record of two counts, which is absent when both are 0."""
        data = self.changed.get(key) or self._stored(key)
        # The same one is changed by every tell, and reading a record costs more than comparing it.
        one, other = (
            self._last_pair if data == self._last_packed else (0, 0) if data is None else _read(key, data)
        )
        if self.journal is not None:
            self.journal.append((key, data))
        self._last_pair = pair = one + first, other + second
        self.changed[key] = self._last_packed = self._pack(pair) if pair != (0, 0) else None

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, Any]]:
        """The records under a prefix, in order, each with the rest of its key."""
        from heapq import merge

        unwritten = sorted(key for key in self.changed if key.startswith(prefix))
        last = None
        for key in merge(self._written_keys(prefix), unwritten):
            if key != last and (data := self._stored(key)) is not None:
                yield key[len(prefix) :], _read(key, data)
            last = key

    def flush(self) -> None:
        self._entries.write([(key, self.changed[key]) for key in sorted(self.changed)])
        self.changed.clear()

    def _stored(self, key: bytes) -> bytes | None:
        return self.changed[key] if key in self.changed else self._entries.get(key)

    def _written_keys(self, prefix: bytes) -> Iterator[bytes]:
        key = self._entries.key_from(prefix)
        while key is not None and key.startswith(prefix):
            yield key
            key = self._entries.key_from(key + b"\0")
