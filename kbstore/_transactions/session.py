"""A session: one LMDB transaction, the engine over it, and the savepoints that undo a part of it.

Its *dependents* are answers that are still being read from it. They are read to their end before it
changes.
"""

from __future__ import annotations

import threading
from _thread import RLock
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import Token
from typing import Literal, Protocol, TypeVar
from weakref import WeakSet

from .._errors import ChangesLost, Damage, StoreError
from .._rules.engine import Engine
from .._schema.state import Savepoint
from .._storage.environment import STORAGE_FAILURES, Environment, Transaction

Mode = Literal["read", "write", "overlay"]
Result = TypeVar("Result")


class Dependent(Protocol):
    def _detach(self) -> None:
        """Take all that is still needed from the session, which is about to change."""


class SessionOwner(Protocol):
    """What a session needs of the open store."""

    path: str
    closed: bool

    def overlay_engine(self, environment: Environment, version: int, transaction: Transaction) -> Engine: ...
    def keep_idle(self, session: Session, version: int) -> None: ...


class Block:
    """A `transaction` or `what_if` block: see `blocks.py`."""

    __slots__ = ("failed", "outer", "session", "thread", "token")

    def __init__(self, *, keeps: bool) -> None:
        self.thread = threading.get_ident()
        self.failed = keeps
        """Once it has ended: whether it lost changes that it was to keep. Its opener clears this."""
        self.session: Session | None = None
        """None once it has ended."""
        self.outer: Block | None = None
        self.token: Token[Block | None] | None = None


class Session:
    """It ends when its last user releases it. Whoever uses its engine holds its `lock`.

    The store may then keep it idle, with its engine, and begin it again for another reader.
    """

    def __init__(
        self,
        store: SessionOwner,
        environment: Environment,
        engine: Engine,
        version: int,
        mode: Mode,
        base: Session | None = None,
    ) -> None:
        self.store, self.environment, self.mode, self.base = store, environment, mode, base
        self.engine, self.pages, self.version = engine, engine.state.pages, version
        self.users = 1
        self.mutex: RLock = base.mutex if base else RLock()
        self.changing = False
        self.blocks: tuple[Block, ...] = ()
        """The inner blocks that are open in it, outermost first. Each has a savepoint."""
        self.trial: object = None
        """The what-if that is under way in it, which alone may change it."""
        self.fault: str | None = None
        """Why it can no longer be used."""
        self.dependents: WeakSet[Dependent] | None = None
        self.after_commit: tuple[Callable[[], None], ...] = ()
        """Work outside the store, which cannot be rolled back. It is dropped if its change is undone."""

    @property
    def lock(self) -> AbstractContextManager[object]:
        return self.mutex if self.mode == "read" else self

    def __enter__(self) -> None:
        self.mutex.acquire()

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if error is not None:
                self._note(error)
        finally:
            self.mutex.release()

    def fail(self, cause: str) -> None:
        """Refuse all further use, so that nothing of it is committed."""
        self.fault = self.fault or f"{cause}, and it is rolled back"

    def require_innermost(self, block: Block | None) -> None:
        """A block, or with None the whole session, is ending. An open block inside it may yet raise."""
        if (self.blocks[-1] if self.blocks else None) is not block:
            self.fail("a block in it ended while another task or generator had an inner block open")

    def usable(self) -> Engine:
        if self.fault or self.environment.forked or self.store.closed:
            forked = "it was begun before this process was forked" if self.environment.forked else None
            raise StoreError(
                f"this state of the store is gone: {self.fault or forked or 'the store is closed'}",
                hint="ask again, or begin a new transaction",
            )
        return self.engine

    def overlay(self) -> Session:
        """A session for trying things out, above this read-only one."""
        with self.mutex:
            transaction = self.usable().state.records.transaction
            engine = self.store.overlay_engine(self.environment, self.version, transaction)
            session = Session(self.store, self.environment, engine, self.version, "overlay", self)
        self.users += 1
        return session

    def detach_dependents(self) -> None:
        while self.dependents:
            self.dependents.pop()._detach()

    def release(self) -> None:
        self.users -= 1
        if self.users or self.mode == "write":
            return
        if self.base:
            self.base.release()
            return
        self.environment.end_read(self.pages.transaction)
        if not self.fault:
            self.store.keep_idle(self, self.version)

    def change(self, work: Callable[[Session], Result], keep: bool) -> Result:
        """Run one call that changes it. That is undone if it fails, or if not `keep`."""
        if self.dependents:
            with self:
                self.detach_dependents()
        state = self.usable().state
        mark = state.savepoint()
        after_commit = self.after_commit
        try:
            self.changing = True
            result = work(self)
            if keep:
                state.release(mark)
                return result
        except BaseException as error:
            self._note(error)
            self._undo(mark, after_commit)
            raise
        finally:
            self.changing = False
        self._undo(mark, after_commit)
        return result

    @contextmanager
    def savepoint(self, keep: bool, block: Block) -> Iterator[None]:
        """Undo an inner block if it fails, or if not `keep`."""
        with self.lock:
            self.detach_dependents()
            state = self.usable().state
            mark = state.savepoint()
            after_commit = self.after_commit
            self.blocks += (block,)
        try:
            yield
        except BaseException:
            keep = False
            raise
        finally:
            with self.lock:
                self.require_innermost(block)
                self.blocks = tuple([each for each in self.blocks if each is not block])
                if keep:
                    state.release(mark)
                else:
                    self._undo(mark, after_commit)

    def _note(self, error: BaseException) -> None:
        if _may_corrupt_state(error):
            self.fail(f"an earlier step in it failed ({type(error).__name__})")

    def _undo(self, mark: Savepoint, after_commit: tuple[Callable[[], None], ...]) -> None:
        self.after_commit = after_commit
        try:
            if not (self.fault or self.environment.forked or self.store.closed):
                self.detach_dependents()
                if not self.fault:
                    self.engine.state.roll_back(mark)
        except BaseException:
            self.fail("a step in it could not be undone")
            raise
        finally:
            self.engine.state.release(mark)


def _may_corrupt_state(error: BaseException) -> bool:
    """Such a failure may leave a table half changed, which no savepoint can undo."""
    if isinstance(error, Exception):
        return isinstance(error, (Damage, ChangesLost, *STORAGE_FAILURES))
    return not isinstance(error, GeneratorExit)
