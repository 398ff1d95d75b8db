"""A store for asyncio: each call of `KnowledgeBase`, made on another thread and awaited.

LMDB ties a write transaction to its thread, so one thread makes all the changes, and tasks take turns at it.
Reads outside a transaction use the event loop's own threads. Each open block has a `Context` in which its
calls run, so that the rules of `_transactions/blocks.py` hold for tasks here as they do there.

A cancelled task waits for nothing. It sets a flag that stops its change, and queues the rollback of its
block. Whatever is queued next runs after both.
"""

from __future__ import annotations

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, nullcontext
from contextvars import Context, ContextVar
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from .._errors import StoreError
from .._schema.state import CHECKPOINT
from .answers import Answers
from .awaiting import AwaitedEvents, Pending
from .following import FeedEvent
from .knowledge_base import KnowledgeBase, Params
from .opening import open

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _AsyncBlock:
    def __init__(self, outer: _AsyncBlock | None) -> None:
        self.outer, self.is_open = outer, True
        self.context = Context()


class _Lane:
    """The thread on which a store, or a what-if, is changed."""

    def __init__(self) -> None:
        self.thread: ThreadPoolExecutor | None = ThreadPoolExecutor(1, "kbstore")
        self.turn = asyncio.Lock()
        self.block: ContextVar[_AsyncBlock | None] = ContextVar("kbstore async block", default=None)

    def is_inside_a_block(self) -> bool:
        block = self.block.get()
        while block and not block.is_open:
            block = block.outer
        return block is not None

    def start(self, call: Callable[[], _Result], on_own_thread: bool = True) -> asyncio.Future[_Result]:
        block = self.block.get()
        context = block.context.copy() if block else Context()
        return asyncio.get_running_loop().run_in_executor(
            self.thread if on_own_thread else None, context.run, call
        )

    def close(self) -> None:
        thread, self.thread = self.thread, None
        if thread:
            thread.shutdown(wait=False)


def _awaited(
    method: Callable[Concatenate[KnowledgeBase, _Arguments], _Result], writes: bool = False
) -> Callable[Concatenate[AsyncKnowledgeBase, _Arguments], Coroutine[Any, Any, _Result]]:
    @wraps(method)
    async def call(
        self: AsyncKnowledgeBase, /, *given: _Arguments.args, **named: _Arguments.kwargs
    ) -> _Result:
        return await self._run(partial(method, self._kb, *given, **named), writes or bool(named.get("keep")))

    return call


class AsyncKnowledgeBase:
    """A store, as `kbstore.open_async` gives it. It has the methods of `KnowledgeBase`, to be awaited."""

    def __init__(self, kb: KnowledgeBase, lane: _Lane | None = None) -> None:
        self._kb, self._lane, self._owns_lane = kb, lane or _Lane(), lane is None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return repr(self._kb).replace("<", "<Async", 1)

    tell = _awaited(KnowledgeBase.tell, True)
    tell_many = _awaited(KnowledgeBase.tell_many, True)
    retract = _awaited(KnowledgeBase.retract, True)
    load = _awaited(KnowledgeBase.load, True)
    index = _awaited(KnowledgeBase.index, True)
    compact = _awaited(KnowledgeBase.compact, True)
    add_feed = _awaited(KnowledgeBase.add_feed, True)
    drop_feed = _awaited(KnowledgeBase.drop_feed, True)
    trim_feed = _awaited(KnowledgeBase.trim_feed, True)
    holds = _awaited(KnowledgeBase.holds)
    lint = _awaited(KnowledgeBase.lint)
    why = _awaited(KnowledgeBase.why)
    why_not = _awaited(KnowledgeBase.why_not)
    consult = _awaited(KnowledgeBase.consult)
    rules = _awaited(KnowledgeBase.rules)
    stats = _awaited(KnowledgeBase.stats)
    describe = _awaited(KnowledgeBase.describe)
    feeds = _awaited(KnowledgeBase.feeds)
    prefix = _awaited(KnowledgeBase.prefix, True)
    export = _awaited(KnowledgeBase.export)
    check = _awaited(KnowledgeBase.check)
    backup = _awaited(KnowledgeBase.backup)
    migrate = _awaited(KnowledgeBase.migrate)

    def ask(self, query: object, params: Params = None, **options: Any) -> Pending[Answers, dict[str, Any]]:
        """As `KnowledgeBase.ask`. The first answer is ready, and `async for` reads the rest on a thread."""

        def ask() -> Answers:
            answers = self._kb.ask(query, params, **options)
            answers._make_ready()
            return answers

        return Pending(self._run(ask, bool(options.get("keep"))))

    def read_feed(
        self, name: str, after: int = 0, wait: float | None = None
    ) -> Pending[AwaitedEvents, FeedEvent]:
        """As `KnowledgeBase.read_feed`, for `async for`. The wait holds no thread."""

        async def waited() -> AwaitedEvents:
            reader = await self._run(partial(self._kb._feed_reader, name, after, wait), False)
            while (pause := await asyncio.to_thread(reader.pause)) is not None:
                await asyncio.sleep(pause)
            return AwaitedEvents(reader)

        return Pending(waited())

    async def close(self) -> None:
        """Close the store, once any transaction has ended."""
        await asyncio.shield(self._close())

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[Self]:
        """As `KnowledgeBase.transaction`. Other tasks that write wait for their turn."""
        async with self._turn(), self._inside(self._kb.transaction()):
            yield self

    @asynccontextmanager
    async def snapshot(self) -> AsyncIterator[AsyncKnowledgeBase]:
        """A read-only view of the last committed state, which stays as it is."""
        async with self._view(self._kb.snapshot()) as view:
            yield view

    @asynccontextmanager
    async def what_if(self) -> AsyncIterator[AsyncKnowledgeBase]:
        """A view to tell and retract things in. Nothing is stored, and no writer is blocked."""
        if self._lane.is_inside_a_block() or self._kb._sessions.is_trial:
            async with self._turn(), self._inside(self._kb.what_if()) as trial:
                yield AsyncKnowledgeBase(trial, self._lane)
        else:
            async with self._view(self._kb.what_if()) as view:
                yield view

    async def _close(self) -> None:
        await self._run(self._kb.close, True)
        if self._owns_lane:
            self._lane.close()

    def _turn(self) -> asyncio.Lock | nullcontext[None]:
        return nullcontext() if self._lane.is_inside_a_block() else self._lane.turn

    async def _run(self, call: Callable[[], _Result], writes: bool) -> _Result:
        cancelled = threading.Event()

        def checkpoint() -> None:
            if cancelled.is_set():
                # Only once, since undoing the change passes checkpoints too.
                cancelled.clear()
                raise StoreError("the task was cancelled")

        def stoppable() -> _Result:
            CHECKPOINT.set(checkpoint)
            return call()

        async with self._turn() if writes else nullcontext():
            try:
                return await self._lane.start(stoppable, writes or self._lane.is_inside_a_block())
            except asyncio.CancelledError:
                cancelled.set()
                raise

    @asynccontextmanager
    async def _inside(self, manager: AbstractContextManager[_Result]) -> AsyncIterator[_Result]:
        lane, stack = self._lane, ExitStack()
        block = _AsyncBlock(lane.block.get())
        own = block.outer.context.copy() if block.outer else Context()

        def enter() -> _Result:
            entered = own.run(stack.enter_context, manager)
            block.context = own.copy()
            return entered

        def leave(error: BaseException | None) -> asyncio.Future[Any]:
            block.is_open = False
            failure = (type(error), error, None) if error else (None, None, None)
            return asyncio.shield(lane.start(lambda: own.run(stack.__exit__, *failure)))

        try:
            entered = await lane.start(enter)
            lane.block.set(block)
            yield entered
        except BaseException as error:
            # The other thread gets an error of its own, since it would add to this one's traceback.
            leaving = leave(StoreError("the block failed"))
            if isinstance(error, Exception):
                await leaving
            raise
        else:
            await leave(None)
        finally:
            if lane.block.get() is block:
                lane.block.set(block.outer)

    @asynccontextmanager
    async def _view(
        self, manager: AbstractContextManager[KnowledgeBase]
    ) -> AsyncIterator[AsyncKnowledgeBase]:
        lane, stack = _Lane(), ExitStack()
        try:
            yield AsyncKnowledgeBase(await lane.start(partial(stack.enter_context, manager)), lane)
        finally:
            leaving = asyncio.shield(lane.start(stack.close))
            lane.close()
            await leaving


class _Opening:
    def __init__(self, call: Callable[[], KnowledgeBase]) -> None:
        self._call = call

    def __await__(self) -> Generator[Any, Any, AsyncKnowledgeBase]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> AsyncKnowledgeBase:
        self._store = AsyncKnowledgeBase(await asyncio.to_thread(self._call))
        return self._store

    async def __aexit__(self, *_: object) -> None:
        await self._store.close()


def open_async(path: Any = None, **options: Any) -> _Opening:
    """As `open`, with the same keywords, for `async with` or `await`. No call blocks the event loop."""
    return _Opening(partial(open, path, **options))
