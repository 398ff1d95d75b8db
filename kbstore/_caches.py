"""A cache of bounded size."""

from __future__ import annotations

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class BoundedCache(dict[Key, Value]):
    """A dict that empties itself when it is full. Unlike with an LRU cache, a hit is a plain look-up."""

    __slots__ = ("_most",)

    def __init__(self, most: int) -> None:
        self._most = most

    def remember(self, key: Key, value: Value) -> Value:
        if len(self) >= self._most:
            self.clear()
        self[key] = value
        return value
