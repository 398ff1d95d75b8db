"""The answers to one question."""

from __future__ import annotations

import marshal
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakSet

from .._errors import Error, InputError
from .._kernel import Rows, named_rows
from .._language.terms import Bindings, Pattern, Row, clause, fill, is_ground
from .._schema.state import TERMS_AT_ONCE
from .._storage.environment import STORAGE_FAILURES, storage_error
from .._storage.spill import Spill
from .._syntax import NATIVE, Syntax
from .._transactions.session import Session

if TYPE_CHECKING:
    from .._notices import Notices

Batch: TypeAlias = Rows | list[Row]

_KEPT_IN_MEMORY = 20_000


class Answers:
    """The distinct answers to a query, as of the moment that it was asked.

    It is true if there are any. Iterating gives a dict for each, and may be done again. Answers are
    worked out as they are read, and later changes to the store never show in them. While many are
    left to read it holds a snapshot, until it is closed or dropped.
    """

    __slots__ = ("__weakref__", "_bindings", "_notices", "_pattern", "_rows", "_stream", "_syntax", "columns")

    def __init__(
        self,
        columns: tuple[str, ...],
        syntax: Syntax,
        pattern: Pattern | None,
        bindings: Bindings,
        rows: list[Row],
        notices: Notices | None = None,
    ) -> None:
        self._notices = notices
        self.columns = columns
        """The names of the values in each answer, in order of first appearance."""
        self._syntax = syntax
        self._pattern, self._bindings = pattern, bindings
        self._rows = rows
        self._stream: Stream | None = None

    def __bool__(self) -> bool:
        return bool(self._rows) if self._stream is None else any(self._stream.batches())

    def __iter__(self) -> Iterator[dict[str, Any]]:
        columns, syntax = self.columns, self._syntax
        if syntax is NATIVE:
            if self._stream is None:
                return iter(named_rows(columns, self._rows))
            return chain.from_iterable(self._stream.dicts(columns))
        return _as_values(syntax, columns, chain.from_iterable(self._batches()))

    def __repr__(self) -> str:
        return f"<Answers {' '.join('?' + name for name in self.columns) or ('yes' if self else 'no')}>"

    @property
    def notices(self) -> tuple[str, ...]:
        """What in the query, or in the answers read so far, may not mean what it seems to."""
        return () if self._notices is None else tuple(self._notices.texts)

    def count(self) -> int:
        """How many answers there are."""
        return len(self._rows) if self._stream is None else self._stream.count()

    def first(self) -> dict[str, Any] | None:
        """The first answer, or None."""
        return next(iter(self), None)

    def facts(self) -> Iterator[Any]:
        """The facts that a query of one pattern matched: tuples, or the objects of the store's grammar."""
        pattern = self._pattern and fill(self._pattern, self._bindings)
        for row in chain.from_iterable(self._batches()):
            fact = pattern and fill(pattern, dict(zip(self.columns, row, strict=True)))
            if fact is None or not is_ground(fact):
                raise InputError("only a query of one pattern, with no nameless variable, gives whole facts")
            yield self._syntax.to_object(clause(fact))

    def close(self) -> None:
        """Let go of the snapshot now. Reading on may then be an error."""
        if self._stream is not None:
            self._stream.close()

    def _batches(self) -> Iterator[list[Row]]:
        return iter([self._rows]) if self._stream is None else self._stream.batches()

    def _read_from(
        self, session: Session, produce: Callable[[], Iterator[Batch]], started: Iterator[Batch]
    ) -> None:
        self._stream = Stream(session, produce, started)
        if session.changing:
            self._stream._detach()


def _as_values(syntax: Syntax, columns: tuple[str, ...], rows: Iterator[Row]) -> Iterator[dict[str, Any]]:
    return (dict(zip(columns, map(syntax.to_value, row), strict=True)) for row in rows)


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
        self._record: _Record | None = None
        self._failure: Error | None = None
        session.users += 1
        if session.mode != "read":
            self._record = _Record(session.engine.state.new_spill())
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

    def _replay(self, record: _Record) -> Iterator[list[Row]]:
        position = 0
        while position < len(record.batches) or self._record_more():
            yield record.read(position)
            position += 1

    def _record_more(self) -> bool:
        assert self._record is not None
        if self._record.complete:
            return False
        try:
            return bool(self._step(self._record.take, self._started))
        except BaseException as error:
            # The query cannot be resumed, and the answers so far must not be taken for all of them.
            self._failure = error if isinstance(error, Error) else None
            self.close()
            raise


class _Record:
    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._room = _KEPT_IN_MEMORY
        self.batches: list[list[Row] | tuple[int, int]] = []
        self.complete = False

    def take(self, session: Session, source: Iterator[Batch]) -> bool:
        batch = next(source, None)
        if batch is None:
            self.complete = True
        elif isinstance(batch, Rows):
            for rows in session.engine.state.term_batches(batch):
                self._keep(rows)
        else:
            self._keep(batch)
        return not self.complete

    def read(self, position: int) -> list[Row]:
        kept = self.batches[position]
        return kept if isinstance(kept, list) else marshal.loads(self._spill.read(*kept))

    def _keep(self, rows: list[Row]) -> None:
        self._room -= len(rows)
        if self._room >= 0 or not all(map(is_ground, rows)):
            self.batches.append(rows)
        else:
            data = marshal.dumps(rows)
            self.batches.append((self._spill.write(data), len(data)))
