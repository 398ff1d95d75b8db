"""An open store, and the sessions in which it is read and written.

An engine's caches are true of one committed state. An idle engine is reused only for a transaction
that sees that state, so no word or rule is ever stale, whoever has committed or aborted since.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Literal, Protocol
from weakref import WeakSet

from . import migrations
from ._errors import InputError, StoreError
from ._forward.engine import Engine
from ._storage.environment import STORAGE_FAILURES, Environment, Transaction, remove_files, storage_error
from ._storage.files import file_errors
from ._storage.spill import Budget
from ._syntax import NATIVE, Syntax, stored_grammar
from ._tries.state import State

Mode = Literal["read", "write", "overlay"]
_MOST_IDLE = 8


class Dependent(Protocol):
    def _detach(self) -> None:
        """Take all that is still needed from the session, which is about to change."""


class Session:
    """One transaction, and the engine over it. It ends when its last user releases it."""

    __slots__ = (
        "base",
        "dependents",
        "engine",
        "environment",
        "fault",
        "lock",
        "mode",
        "store",
        "transaction",
        "users",
    )

    def __init__(
        self, store: Store, transaction: Transaction, mode: Mode, base: Session | None = None
    ) -> None:
        self.store, self.environment, self.transaction, self.mode = (
            store,
            store.environment,
            transaction,
            mode,
        )
        self.base = base
        self.users = 1
        self.fault: str | None = None
        """Why it can no longer be used."""
        self.dependents: WeakSet[Dependent] | None = None
        self.lock: threading.RLock = base.lock if base else threading.RLock()
        self.engine = store.engine_for(transaction, mode == "write")

    def usable(self) -> Engine:
        if self.fault or self.environment.forked or self.store.closed:
            forked = "it was begun before this process was forked" if self.environment.forked else None
            raise StoreError(
                f"this state of the store is gone: {self.fault or forked or 'the store is closed'}"
            )
        return self.engine

    def overlay(self) -> Session:
        """A session for trying things out, above this read-only one."""
        self.usable()
        session = Session(self.store, self.transaction, "overlay", self)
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
        version = None if self.store.closed or self.environment.forked else self.transaction.id()
        self.environment.end_read(self.transaction)
        if version is not None and not self.fault:
            self.store.keep_idle(self, version)

    @contextmanager
    def savepoint(self, keep: bool = True) -> Iterator[None]:
        """Undo the block if it fails, or if not `keep`."""
        with self.lock:
            state = self.usable().state
            self.detach_dependents()
            mark = state.savepoint()
            try:
                try:
                    yield
                except BaseException as error:
                    keep = False
                    # These can strike inside the kernel, half way through a table.
                    if isinstance(error, (StoreError, *STORAGE_FAILURES)) or not isinstance(error, Exception):
                        self.fault = (
                            f"an earlier step in it failed ({type(error).__name__}), and it is rolled back"
                        )
                    raise
                finally:
                    if not (keep or self.fault):
                        self.detach_dependents()
                        self.fault = "a step in it could not be undone, and it is rolled back"
                        state.roll_back(mark)
                        self.fault = None
            finally:
                state.release(mark)


class Store:
    def __init__(
        self,
        path: str,
        readonly: bool,
        create: bool,
        grammar: Syntax | None,
        budget: Budget,
        on_wait: Callable[[], object] | None,
        durable: bool = True,
    ) -> None:
        self.path = os.path.realpath(path)
        self.readonly, self.budget, self.on_wait = readonly, budget, on_wait
        self.closed = True
        self.on_close: Callable[[], object] | None = None
        self._grammar, self._durable = grammar, durable
        self.syntax_for = partial(_syntax_for, grammar)
        self._idle: list[tuple[int, Engine]] = []
        self.is_new = not os.path.exists(self.path)
        with self.errors(), file_errors(self.path):
            self.environment = Environment.open(self.path, create=create and not readonly, durable=durable)
        self.closed = False
        try:
            self.version_found = self._bring_up_to_date()
        except BaseException:
            self.discard_if_unused()
            raise

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._idle.clear()
            self.environment.close()
            if self.on_close:
                self.on_close()

    def discard_if_unused(self) -> None:
        """Close; and remove the files if they were made here, and hold nothing."""
        if (
            self.is_new
            and not self.closed
            and not self.environment.transactions
            and self.environment.exclude_others()
        ):
            transaction = self.environment.begin_read()
            if transaction.id() <= 1:
                remove_files(self.path)
            self.environment.end_read(transaction)
        self.close()

    def reopen(self) -> None:
        """Open the path again: after a fork, or once its file has been swapped."""
        self._idle.clear()
        with self.errors(), file_errors(self.path):
            self.environment = Environment.open(self.path, create=False, durable=self._durable)

    def forget_caches(self) -> None:
        self._idle.clear()

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except STORAGE_FAILURES as error:
            raise storage_error(error, self.path) from None

    def read(self, mode: Mode = "read") -> Session:
        environment = self.live_environment()
        transaction = environment.begin_read()
        try:
            return Session(self, transaction, mode)
        except BaseException:
            environment.end_read(transaction)
            raise

    @contextmanager
    def write(self, keep: bool = True) -> Iterator[Session]:
        """A write transaction, committed if the block ends well and `keep` is true."""
        if self.readonly:
            raise StoreError(
                f"{self.path} was opened read-only", hint="open it for writing, or use `what_if`"
            )
        environment = self.live_environment()
        transaction = environment.begin_write(self.on_wait)
        commit = False
        try:
            session = Session(self, transaction, "write")
            try:
                yield session
                session.detach_dependents()
                state = session.usable().state
                commit = keep and state.finish()
                version = transaction.id() - (not commit)
            finally:
                session.fault = session.fault or "its transaction has ended"
        finally:
            environment.end_write(transaction, commit=commit)
        if keep:
            self.keep_idle(session, version)

    def engine_for(self, transaction: Transaction, writable: bool) -> Engine:
        version = transaction.id() - writable
        while True:
            try:
                known, engine = self._idle.pop()
            except IndexError:
                break
            if known == version:
                engine.state.attach(transaction, writable)
                return engine
        migrations._require_current(transaction, self.path)
        return Engine(State(transaction, writable, self.budget, self.environment.folder, self.syntax_for))

    def keep_idle(self, session: Session, version: int) -> None:
        if (
            session.engine.state.reusable
            and len(self._idle) < _MOST_IDLE
            and session.environment is self.environment
        ):
            self._idle.append((version, session.engine))

    def live_environment(self) -> Environment:
        if self.closed:
            raise StoreError(f"{self.path} is closed", hint="open it again")
        if self.environment.forked:
            self.reopen()
        return self.environment

    def _bring_up_to_date(self) -> int:
        with self.errors():
            transaction = self.environment.begin_read()
            try:
                found = migrations._version_of(transaction, self.path)
            finally:
                self.environment.end_read(transaction)
            if found != migrations._current_version() and not self.readonly:
                migrations._upgrade(self.environment, self.on_wait)
            session = self.read()
            identity = session.engine.state.syntax.identity
            session.release()
            if self._grammar is not None and identity != self._grammar.identity:
                self._adopt_grammar(self._grammar)
        return found or migrations._current_version()

    def _adopt_grammar(self, grammar: Syntax) -> None:
        refusal = InputError(
            f"{self.path} already has another grammar", hint="open it with no grammar, or start a new store"
        )
        if self.readonly:
            raise refusal
        with self.write() as session:
            state = session.engine.state
            if state.syntax.identity != grammar.identity:
                if state.syntax.identity or state.header.told or state.header.rules:
                    raise refusal
                assert grammar.identity is not None
                state.set_grammar(grammar.identity)


_stored_grammar = lru_cache(maxsize=16)(stored_grammar)


def _syntax_for(given: Syntax | None, identity: str | None) -> Syntax:
    if identity is None:
        return NATIVE
    return given if given is not None and given.identity == identity else _stored_grammar(identity)
