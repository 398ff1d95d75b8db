"""Work on a second core. It pays for the kernel's long loops and for files, which let go of the GIL.

The work must not touch a transaction, nor call anything of the application's: both belong to one thread.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Generic, TypeVar

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")


class Background(Generic[_Made]):
    """It starts at once. If nobody asks for its result, it just runs to its end."""

    def __init__(self, work: Callable[[], _Made]) -> None:
        self._error: BaseException | None = None
        self._thread: threading.Thread | None = threading.Thread(
            target=self._run, args=[work], name="kbstore"
        )
        try:
            self._thread.start()
        except RuntimeError:
            # The process may have no more threads.
            self._thread, self._made = None, work()

    def result(self) -> _Made:
        if self._thread is not None:
            self._thread.join()
        if self._error is not None:
            raise self._error
        return self._made

    def _run(self, work: Callable[[], _Made]) -> None:
        try:
            self._made = work()
        except BaseException as error:
            self._error = error


def ahead(items: Iterator[_Made]) -> Iterator[_Made]:
    """The items, each made while the one before is being used. None may not be one of them."""
    item = next(items, None)
    while item is not None:
        following = Background(lambda: next(items, None))
        yield item
        item = following.result()


def two_at_a_time(work: Callable[[_Given], _Made], items: Iterable[_Given]) -> Iterator[_Made]:
    """As `map`, for a caller that has little to do itself."""
    started: deque[Background[_Made]] = deque()
    for item in items:
        started.append(Background(partial(work, item)))
        if len(started) == 2:
            yield started.popleft().result()
    yield from (each.result() for each in started)
