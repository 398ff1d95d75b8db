"""Which session a call runs in: a view's own, this thread's transaction, or a new one."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ._errors import StoreError
from ._forward.engine import Engine
from ._storage.environment import STORAGE_FAILURES, storage_error
from ._store import Session, Store


class _Current(threading.local):
    session: Session | None = None
    changing = False


class Sessions:
    def __init__(self, store: Store, fixed: Session | None = None) -> None:
        self.store = store
        self._fixed = fixed
        self._is_view = fixed is not None
        self._current = _Current()

    def close(self) -> None:
        if self._is_view:
            self._fixed = None
        elif self._current.session is not None:
            raise StoreError(
                "the store cannot be closed inside its own transaction", hint="end the block first"
            )
        else:
            self.store.close()

    def acquire(self) -> Session:
        """The session to read in. The caller releases it."""
        session = self._open_session()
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

    @contextmanager
    def writing(self, keep: bool = True) -> Iterator[Session]:
        """One change. If it fails, or is not to be kept, the state is as it was."""
        session, current = self._open_session(), self._current
        if current.changing:
            raise _inside_a_change()
        current.changing = True
        try:
            if session is None:
                with self.store.write(keep) as session:
                    yield session
            else:
                with session.mutex, self._changeable(session).savepoint(keep), session.lock:
                    session.changing = True
                    try:
                        yield session
                    finally:
                        session.changing = False
        except STORAGE_FAILURES as error:
            raise storage_error(error, self.store.path) from None
        finally:
            current.changing = False

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        session = self._open_session()
        with self.store.errors():
            if session is not None:
                with self._changeable(session).savepoint():
                    yield session
                return
            with self.store.write() as session:
                self._current.session = session
                try:
                    yield session
                finally:
                    self._current.session = None

    @contextmanager
    def snapshot(self) -> Iterator[Sessions]:
        with self.store.errors():
            current = self._open_session()
            session = self.acquire() if current and current.mode == "read" else self.store.read()
        with self._view_of(session) as view:
            yield view

    @contextmanager
    def trial(self) -> Iterator[Sessions]:
        """Above a snapshot, an overlay. Inside a transaction or a trial, a stretch of it that is undone."""
        session = self._open_session()
        if session is None or session.mode == "read":
            with self.store.errors():
                overlay = session.overlay() if session else self.store.read("overlay")
            with self._view_of(overlay) as view:
                yield view
        else:
            with (
                self.store.errors(),
                _at_rest(session).savepoint(keep=False),
                self._view_of(self.acquire()) as view,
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
    def _view_of(self, session: Session) -> Iterator[Sessions]:
        view = Sessions(self.store, session)
        try:
            yield view
        finally:
            view.close()
            session.release()

    def _open_session(self) -> Session | None:
        if self._is_view and self._fixed is None:
            raise StoreError("this snapshot or what-if has ended", hint="use it inside its `with` block")
        return self._fixed or self._current.session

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
        return _at_rest(session)


def _at_rest(session: Session) -> Session:
    if session.changing:
        raise _inside_a_change()
    return session


def _inside_a_change() -> StoreError:
    return StoreError(
        "the store cannot be changed from inside another change",
        hint="make a list of the sentences first, instead of telling from a callback or an iterator",
    )
