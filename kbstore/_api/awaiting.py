"""Reading long results from a task: the work is done on a thread, a batch at a time."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Coroutine, Generator, Iterator
from itertools import islice
from typing import Any, Generic, TypeVar

from .following import FeedEvent, FeedReader

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_ITEMS_IN_A_TURN = 2048


async def in_turns(items: Iterator[_Item], is_long: bool = True) -> AsyncIterator[_Item]:
    def take() -> tuple[list[_Item], Exception | None]:
        """An error comes after the items before it."""
        taken: list[_Item] = []
        try:
            taken.extend(islice(items, size))
        except Exception as error:
            return taken, error
        return taken, None

    # A search gives its answers one by one, and should not run far ahead of its reader.
    size = 1
    while True:
        taken, error = await asyncio.to_thread(take) if is_long else take()
        for item in taken:
            yield item
        if error:
            raise error
        if len(taken) < size:
            return
        size = min(4 * size, _ITEMS_IN_A_TURN)


class AwaitedEvents:
    """A feed's events, once any wait for them is over. Either kind of `for` reads them."""

    def __init__(self, reader: FeedReader) -> None:
        self._events = iter(reader)

    def __iter__(self) -> Iterator[FeedEvent]:
        return self._events

    def __aiter__(self) -> AsyncIterator[FeedEvent]:
        return in_turns(self._events)


class Pending(Coroutine[Any, Any, _Result], Generic[_Result, _Item]):
    """A coroutine whose result is iterable. `async for` may be used on it without an `await`."""

    def __init__(self, coroutine: Coroutine[Any, Any, _Result]) -> None:
        self._coroutine = coroutine

    def __await__(self) -> Generator[Any, Any, _Result]:
        return self._coroutine.__await__()

    def __aiter__(self) -> AsyncIterator[_Item]:
        return _items_of(self._coroutine)

    def send(self, value: Any) -> Any:
        return self._coroutine.send(value)

    def throw(self, *error: Any) -> Any:
        return self._coroutine.throw(*error)

    def close(self) -> None:
        self._coroutine.close()


async def _items_of(result: Awaitable[Any]) -> AsyncIterator[Any]:
    async for item in await result:
        yield item
