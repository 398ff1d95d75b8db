"""An open store, and the sessions in which it is read and written.

An engine's caches are true of one committed state. An idle engine is reused only for a transaction
that sees that state, so no word or rule is ever stale, whoever has committed or aborted since.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from .. import migrations
from .._errors import InputError, StoreError
from .._rules.engine import Engine
from .._schema.state import CHECKPOINT, FORMAT_VERSION, State
from .._storage.environment import STORAGE_FAILURES, Environment, Stale, Transaction, storage_error
from .._storage.files import file_errors, sync_folder
from .._storage.locks import remove_if_empty
from .._storage.mapping import ScratchFile
from .._storage.spill import Budget
from .._syntax import NATIVE, Syntax, stored_grammar
from .session import Mode, Session

if TYPE_CHECKING:
    from .._language.evaluation import OwnFunctions

_MOST_IDLE = 8


class Store:
    # At exit the modules that clearing up needs may be gone, and the system releases everything anyway.
    _is_exiting = staticmethod(sys.is_finalizing)

    def __init__(
        self,
        path: str,
        readonly: bool,
        create: bool,
        grammar: Syntax | None,
        budget: Budget,
        on_wait: Callable[[], object] | None,
        durable: bool = True,
        on_upgrade: Callable[[int, int], object] | None = None,
        functions: OwnFunctions | None = None,
        strict: bool = False,
    ) -> None:
        self.closed = True
        self.functions, self.strict = functions or {}, strict
        with file_errors(path):
            self.path = os.path.realpath(path)
        self.readonly, self.budget, self.on_wait = readonly, budget, on_wait
        self.on_close: Callable[[], object] | None = None
        self._grammar, self._durable = grammar, durable
        self.syntax_for = partial(_syntax_for, grammar)
        self._idle: list[Session] = []
        self._upgraded: dict[tuple[Environment, int], ScratchFile] = {}
        self.is_new = create and not (readonly or os.path.exists(self.path))
        try:
            with self.errors():
                self.environment = self._open(create and not readonly)
        except StoreError:
            if self.is_new:
                remove_if_empty(self.path)
            raise
        self.closed = False
        try:
            self.version_found = self._bring_up_to_date(on_upgrade)
        except BaseException:
            with suppress(OSError):
                self.environment.remove_own_files(store_too=False)
            self.discard_if_unused()
            raise

    def __del__(self) -> None:
        if not self._is_exiting():
            self.close()

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._idle.clear()
            self._upgraded.clear()
            self.environment.close()
            if self.on_close:
                self.on_close()

    def discard_if_unused(self) -> None:
        """Close; and remove the files if they were made here, and hold nothing."""
        with suppress(OSError, StoreError, *STORAGE_FAILURES):
            if self.is_new and not self.closed and self.environment.exclude_others():
                with self.environment.reading() as transaction:
                    unused = transaction.id() <= 1 and transaction.stat()["entries"] <= 1
                if unused:
                    self.environment.remove_own_files(store_too=True)
        self.close()

    def forget_caches(self) -> None:
        self._idle.clear()

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except STORAGE_FAILURES as error:
            raise storage_error(error, self.path) from None

    def read(self, mode: Mode = "read") -> Session:
        while True:
            environment = self.environment
            if environment.stale or self.closed:
                environment = self.live_environment()
            try:
                transaction = environment.begin_read()
                break
            except Stale:
                continue
        try:
            version = transaction.id()
            if mode == "read" and (session := self._take_idle(environment, version)):
                session.pages.attach(transaction, False)
                session.users = 1
                return session
            engine = self.engine_for(environment, version, transaction, False)
            if mode == "read" or _can_be_changed(engine.state):
                return Session(self, environment, engine, version, mode)
            base = Session(self, environment, engine, version, "read")
            overlay = base.overlay()
            base.release()
            return overlay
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
        thread, dropped_at_exit = threading.get_ident(), False
        session, commit = self._begin_write(), False
        try:
            yield session
            if threading.get_ident() != thread:
                session.fail("its transaction was begun on one thread and ended on another")
            session.require_innermost(None)
            session.detach_dependents()
            state = session.usable().state
            if state.header.constraint:
                from .._forward.views.constraints import enforce

                enforce(session.engine)
            if keep and state.finish():
                if checkpoint := CHECKPOINT.get():
                    checkpoint()
                session.environment.require_sole_writer(self.path, session.version)
                commit = True
        except GeneratorExit:
            dropped_at_exit = self._is_exiting()
            raise
        finally:
            session.fault = session.fault or "its transaction has ended"
            transaction = session.engine.state.records.transaction
            if not commit:
                session.engine.state.abandon()
            if dropped_at_exit or threading.get_ident() != thread:
                session.environment.abandon(transaction)
            else:
                try:
                    session.environment.end_write(transaction, commit=commit)
                except BaseException:
                    # Ctrl-C may have come before the lock was let go.
                    session.environment.end_write(transaction, commit=False)
                    raise
        if keep:
            self.keep_idle(session, session.version + commit)
            for work in session.after_commit:
                work()

    def engine_for(
        self, environment: Environment, version: int, transaction: Transaction, writable: bool
    ) -> Engine:
        # The words that queries have made are not to be stored.
        if (idle := self._take_idle(environment, version)) and not (writable and idle.pages.dirty):
            idle.pages.attach(transaction, writable)
            return idle.engine
        found = migrations._version_of(transaction, self.path) or migrations._current_version()
        if writable and found != migrations._current_version():
            raise StoreError(
                f"{self.path} now has the older format {found}", hint="open it again, which upgrades it"
            )
        state = State(
            transaction, writable, self.budget, environment.folder, self.syntax_for, self.functions, found
        )
        state.pages.read_ahead = environment.read_ahead
        environment.holders.add(state)
        return Engine(state, self.strict)

    def overlay_engine(self, environment: Environment, version: int, transaction: Transaction) -> Engine:
        """A store of an older format may have to be upgraded for it, in a scratch file that is kept."""
        engine = self.engine_for(environment, version, transaction, False)
        if _can_be_changed(engine.state):
            return engine
        from ..migrations._deriving_again import upgraded_copy

        scratch = self._upgraded.get((environment, version)) or upgraded_copy(engine.state)
        self._upgraded = {(environment, version): scratch}
        return Engine(engine.state.like(scratch.begin(write=False), writable=False), self.strict)

    def keep_idle(self, session: Session, version: int) -> None:
        if (
            session.engine.state.is_reusable(session.mode == "read")
            and len(self._idle) < _MOST_IDLE
            and not self.closed
        ):
            if session.mode != "read":
                session = Session(self, session.environment, session.engine, version, "read")
            self._idle.append(session)

    def live_environment(self) -> Environment:
        """It opens the path again after a fork, or once compaction has swapped the file."""
        environment = self.environment
        if environment.stale:
            with environment.swapping:
                if environment.stale and environment is self.environment and not self.closed:
                    self.environment = self._open(False)
        if self.closed:
            raise StoreError(f"{self.path} is closed", hint="open it again")
        return self.environment

    def _take_idle(self, environment: Environment, version: int) -> Session | None:
        try:
            while (session := self._idle.pop()).version != version or session.environment is not environment:
                pass
        except IndexError:
            return None
        return session

    def _open(self, create: bool) -> Environment:
        with file_errors(self.path):
            return Environment.open(
                self.path, create=create, writing=not self.readonly, durable=self._durable
            )

    def _begin_write(self) -> Session:
        while True:
            environment = self.live_environment()
            try:
                transaction = environment.begin_write(self.on_wait)
                break
            except Stale:
                continue
        try:
            environment.require_sole_writer(self.path, version := transaction.id() - 1)
            return Session(
                self, environment, self.engine_for(environment, version, transaction, True), version, "write"
            )
        except BaseException:
            environment.end_write(transaction, commit=False)
            raise

    def _bring_up_to_date(self, on_upgrade: Callable[[int, int], object] | None) -> int:
        with self.errors():
            # Compaction cannot swap a file that this store has open, but it may be trying: wait for it.
            with self.environment.swapping, file_errors(self.path), self.environment.reading() as transaction:
                self.environment.require_whole()
                found = migrations._version_of(transaction, self.path)
            if found != migrations._current_version() and not self.readonly:
                if found is None and self._durable:
                    # No commit is safe from a power cut until the file's name is.
                    sync_folder(os.path.dirname(self.path))
                migrations._upgrade(
                    self.environment, self.on_wait, migrations._Upgrading(self._old_state, on_upgrade)
                )
            session = self.read()
            identity = session.engine.state.syntax.identity
            session.release()
            if self._grammar is not None and identity != self._grammar.identity:
                self._adopt_grammar(self._grammar)
        return found or migrations._current_version()

    def _old_state(self, transaction: Transaction) -> State:
        version = migrations._version_of(transaction, self.path) or migrations._current_version()
        return State(
            transaction, False, self.budget, self.environment.folder, self.syntax_for, self.functions, version
        )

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


def _can_be_changed(state: State) -> bool:
    """Format 2 keeps the same as today's for rules that have no `not` and no aggregate."""
    return state.version == FORMAT_VERSION or (state.version == 2 and not state.header.has_strata)


_stored_grammar = lru_cache(maxsize=16)(stored_grammar)


def _syntax_for(given: Syntax | None, identity: str | None) -> Syntax:
    if identity is None:
        return NATIVE
    return given if given is not None and given.identity == identity else _stored_grammar(identity)
