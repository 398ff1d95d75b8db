"""Which session a call runs in.

A *view* is the object that `snapshot` or `what_if` gives, and its calls run in its own session. Any other
call runs in the transaction that its task is inside, or else in a new session. A *trial* is a what-if.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from .._errors import StoreError
from .._rules.engine import Engine
from .._storage.environment import STORAGE_FAILURES, storage_error
from .blocks import Blocks
from .session import Block, Result, Session
from .store import Store


class _Thread(threading.local):
    in_transaction = False
    """Whether any task of this thread has a transaction open."""
    changing = False
    """Whether a call is changing the store. A call never awaits, so no other task can run meanwhile."""


class Sessions:
    def __init__(
        self,
        store: Store,
        fixed: Session | None = None,
        blocks: Blocks | None = None,
        own: Block | None = None,
    ) -> None:
        """A view has a `fixed` session. A what-if inside a block has its `own` among those `blocks`."""
        self.store = store
        self._fixed = fixed
        self._is_view = fixed is not None
        self._blocks, self._own_block = blocks or Blocks(), own
        self._thread = _Thread()

    @property
    def is_trial(self) -> bool:
        return self._fixed is not None and self._fixed.mode != "read"

    def close(self) -> None:
        if self._is_view:
            self._fixed = None
        elif self._thread.in_transaction:
            raise StoreError(
                "the store cannot be closed inside its own transaction", hint="end the block first"
            )
        else:
            self.store.close()

    def acquire(self) -> Session:
        """The session to read in. The caller releases it."""
        session = self._open_session() if self._is_view or self._blocks.last_entered() else None
        if session is None:
            return self.store.read()
        session.users += 1
        return session

    @contextmanager
    def reading(self) -> Iterator[Engine]:
        with self.store.errors():
            session = self.acquire()
            try:
                with session.lock:
                    yield session.usable()
            finally:
                session.release()

    def change(self, work: Callable[[Session], Result], keep: bool = True) -> Result:
        """Run one change. If it fails, or is not to be kept, the state is as it was."""
        session, thread = self._session_to_change(), self._thread
        if thread.changing:
            raise _inside_a_change()
        thread.changing = True
        try:
            if session is None:
                with self.store.write(keep) as session:
                    return work(session)
            with session.mutex:
                return self._changeable(session).change(work, keep)
        except STORAGE_FAILURES as error:
            raise storage_error(error, self.store.path) from None
        finally:
            thread.changing = False

    @contextmanager
    def transaction(self, keep: bool = True) -> Iterator[Session]:
        session, block = self._session_to_change(), Block(keeps=True)
        with self.store.errors():
            if session is not None:
                with self._changeable(session).savepoint(keep, block), self._blocks.inside(block, session):
                    yield session
                # The block must not seem to have succeeded in a transaction that has been rolled back.
                session.usable()
            else:
                # The block may end on another thread, so hold on to this thread's own attributes.
                thread = vars(self._thread)
                with self.store.write(keep) as session, self._blocks.inside(block, session):
                    try:
                        thread["in_transaction"] = True
                        yield session
                    finally:
                        thread["in_transaction"] = False
        block.failed = False

    @contextmanager
    def snapshot(self) -> Iterator[Sessions]:
        with self.store.errors():
            current = self._view_session()
            session = self.acquire() if current and current.mode == "read" else self.store.read()
        with self._view_of(session) as view:
            yield view

    @contextmanager
    def trial(self, *, one_call: bool = False) -> Iterator[Sessions]:
        """A what-if: an overlay on a snapshot, or in a transaction or trial a savepoint that is undone.

        If it lasts for `one_call`, threads that share the session wait for its end.
        """
        session = self._open_session()
        if session is None or session.mode == "read":
            with self.store.errors():
                overlay = session.overlay() if session else self.store.read("overlay")
            with self._view_of(overlay) as view:
                try:
                    yield view
                finally:
                    overlay.require_innermost(None)
        else:
            block = Block(keeps=False)
            with (
                self.store.errors(),
                session.mutex if one_call else nullcontext(),
                _require_not_changing(session).savepoint(False, block),
                self._blocks.inside(block, session),
                self._view_of(self.acquire(), block) as view,
            ):
                outer, session.trial = session.trial, view
                try:
                    yield view
                finally:
                    session.trial = outer

    def whole_store(self, done: str) -> Store:
        if self._open_session() is not None:
            raise StoreError(
                f"a store cannot be {done} inside a transaction, a snapshot or a what-if",
                hint="call it on the store itself, outside the block",
            )
        return self.store

    @contextmanager
    def _view_of(self, session: Session, block: Block | None = None) -> Iterator[Sessions]:
        view = Sessions(self.store, session, self._blocks if block else None, block)
        try:
            yield view
        finally:
            view.close()
            session.release()

    def _view_session(self) -> Session | None:
        if self._is_view and self._fixed is None:
            raise StoreError("this snapshot or what-if has ended", hint="use it inside its `with` block")
        return self._fixed

    def _open_session(self) -> Session | None:
        """The session of the view, or of the transaction that the caller is inside."""
        block = self._blocks.innermost_open()
        if self._is_view:
            session = self._view_session()
        else:
            session = block.session if block and block.thread == threading.get_ident() else None
        if session is not None:
            for last in session.blocks[-1:]:
                if last not in (block, self._own_block) and last.thread == threading.get_ident():
                    raise StoreError(
                        "another task has an inner transaction or a what-if open, which may yet be undone",
                        hint="let the tasks take turns, or do not `await` inside the inner block",
                    )
        return session

    def _session_to_change(self) -> Session | None:
        block = self._blocks.last_entered()
        session = block.session if block else None
        if (
            block
            and session
            and not (session.blocks or self._is_view)
            and block.thread == threading.get_ident()
        ):
            return session
        if block and session is None and self._blocks.outlived_a_failure():
            raise StoreError(
                "this task was started inside a transaction that has been rolled back, so it cannot write",
                hint="start the task outside the block, or end it before the block ends",
            )
        session = self._open_session()
        if session is None and block and self._blocks.innermost_open():
            raise StoreError(
                "this write was started inside a transaction but runs on another thread, "
                "so it would wait for the transaction that waits for it",
                hint="write on the transaction's own thread, or move the whole block to the other thread",
            )
        return session

    def _changeable(self, session: Session) -> Session:
        if session.mode == "read":
            raise StoreError(
                "a snapshot cannot be changed", hint="write through the store itself, or use `what_if`"
            )
        if session.trial is not None and session.trial is not self:
            raise StoreError(
                "a what-if is open inside this transaction or what-if, and its end would undo this change",
                hint="make the change before or after the inner block",
            )
        if session.changing:
            raise _inside_a_change()
        return session


def _require_not_changing(session: Session) -> Session:
    if session.changing:
        raise _inside_a_change()
    return session


def _inside_a_change() -> StoreError:
    return StoreError(
        "the store cannot be changed from inside another change",
        hint="make a list of the sentences first, instead of telling from a callback or an iterator",
    )
