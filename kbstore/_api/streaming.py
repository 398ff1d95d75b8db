"""Answers that are too many to read at once, and the session that they hold meanwhile."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import chain
from typing import Any, TypeAlias
from weakref import WeakSet

from .._errors import Error, InputError
from .._kernel import Lexicon, Rows, named_rows
from .._language.terms import Row
from .._schema.state import TERMS_AT_ONCE
from .._storage.environment import STORAGE_FAILURES, storage_error
from .._transactions.session import Session
from .recorded import Recorded

Batch: TypeAlias = Rows | list[Row]

# A row of terms takes about as much memory as so many of tokens.
_TOKENS_FOR_A_TERM = 16


class Stream:
    """Batches of answers that are worked out as they are read.

    On a snapshot, each pass runs the query again and keeps nothing. A state that may yet change gets
    one pass, which is recorded, and is run to its end before the change.
    """

    def __init__(
        self, session: Session, produce: Callable[[], Iterator[Batch]], started: Iterator[Batch]
    ) -> None:
        self._session: Session | None = session
        self._produce = produce
        self._started: Iterator[Batch] | None = started
        self._record: Recorded | None = None
        self._is_complete = False
        self._failure: Error | None = None
        session.users += 1
        if session.mode != "read":
            self._record = Recorded(session.engine.state.new_spill())
            if session.dependents is None:
                session.dependents = WeakSet()
            session.dependents.add(self)

    def __del__(self) -> None:
        self._let_go()

    def close(self) -> None:
        if (session := self._session) is not None:
            # Wait for any thread that is reading. After a fork, the lock's holder may no longer exist.
            with nullcontext() if session.environment.forked else session.mutex:
                self._let_go()

    def _let_go(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            self._failure = self._failure or InputError("these answers are closed", hint="ask again")
            self._started = None
            session.release()

    def batches(self) -> Iterator[list[Row]]:
        if self._record is not None:
            return self._replay(self._record)
        return self._pass(lambda session, rows: session.engine.state.lexicon.terms(rows), lambda rows: rows)

    def dicts(self, columns: tuple[str, ...]) -> Iterator[list[dict[str, Any]]]:
        zipped = partial(named_rows, columns)
        if self._record is not None:
            return map(zipped, self._replay(self._record))
        return self._pass(lambda session, rows: session.engine.state.lexicon.dicts(rows, columns), zipped)

    def chunks(self, convert: Callable[[Lexicon | None, list[Any]], Any], size: int) -> Iterator[Any]:
        """What `convert` makes of about so many rows at a time: of batches of tokens, or else of terms."""
        batches = self._take_pass() if self._record is None else self._replay(self._record)

        def chunk(session: Session | None) -> Any:
            taken: list[Any] = []
            room = size
            while room > 0 and (batch := next(batches, None)) is not None:
                taken += [batch] * bool(batch)
                room -= len(batch) * (1 if isinstance(batch, Rows) else _TOKENS_FOR_A_TERM)
            lexicon = (
                session.engine.state.lexicon if session and taken and isinstance(taken[0], Rows) else None
            )
            return convert(lexicon, taken) if taken else None

        while (made := self._step(chunk) if self._record is None else chunk(None)) is not None:
            yield made

    def first_row(self) -> list[Row]:
        """It leaves the pass that has been started for whoever reads on."""
        if self._record is not None:
            return next(filter(None, self._replay(self._record)), [])[:1]
        batches = self._take_pass()

        def peek(session: Session) -> list[Row]:
            batch = next(filter(None, batches), [])
            self._started = chain([batch], batches)
            return (
                session.engine.state.lexicon.terms(batch.slice(0, 1))
                if isinstance(batch, Rows)
                else batch[:1]
            )

        rows: list[Row] = self._step(peek)
        return rows

    def leave_session(self) -> None:
        """Make it fit to be read on any thread, and at any later time."""
        if self._record is not None:
            self._detach()

    def count(self) -> int:
        if self._record is not None:
            return sum(map(len, self._replay(self._record)))
        batches, total = self._take_pass(), 0
        while (batch := self._step(lambda _: next(batches, None))) is not None:
            total += len(batch)
        return total

    def _detach(self) -> None:
        # A failure is kept for whoever reads these answers.
        with suppress(Error):
            while self._record_more():
                pass
        self.close()

    def _take_pass(self) -> Iterator[Batch]:
        started, self._started = self._started, None
        return started or self._step(lambda _: self._produce())

    def _pass(
        self, decode: Callable[[Session, Rows], Any], convert: Callable[[list[Row]], Any]
    ) -> Iterator[Any]:
        batches = self._take_pass()
        while (batch := self._step(lambda _: next(batches, None))) is not None:
            if not isinstance(batch, Rows):
                yield convert(batch)
                continue
            for start in range(0, len(batch), TERMS_AT_ONCE):
                yield self._step(decode, batch.slice(start, start + TERMS_AT_ONCE))

    def _step(self, action: Callable[..., Any], *arguments: object) -> Any:
        session = self._session
        if session is not None:
            try:
                with session.lock:
                    if self._session is session:
                        session.usable()
                        return action(session, *arguments)
            except STORAGE_FAILURES as error:
                raise storage_error(error, session.store.path) from None
        assert self._failure is not None
        raise self._failure

    def _replay(self, record: Recorded) -> Iterator[list[Row]]:
        position = 0
        while position < len(record.batches) or self._record_more():
            yield record.read(position)
            position += 1

    def _record_more(self) -> bool:
        if self._is_complete:
            return False
        try:
            return bool(self._step(self._take, self._started))
        except BaseException as error:
            # The query cannot be resumed, and the answers so far must not be taken for all of them.
            self._failure = error if isinstance(error, Error) else None
            self.close()
            raise

    def _take(self, session: Session, source: Iterator[Batch]) -> bool:
        assert self._record is not None
        batch = next(source, None)
        if batch is None:
            self._is_complete = True
        elif isinstance(batch, Rows):
            for rows in session.engine.state.term_batches(batch):
                self._record.keep(rows)
        else:
            self._record.keep(batch, True)
        return not self._is_complete
