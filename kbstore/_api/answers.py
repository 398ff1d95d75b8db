"""The answers to one question."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Any

from .._errors import Error, InputError
from .._kernel import Lexicon, named_rows
from .._language.terms import Bindings, Pattern, Row, clause, fill, is_ground
from .._syntax import Syntax
from .._transactions.session import Session
from .streaming import Batch, Stream

if TYPE_CHECKING:
    from .._notices import Notices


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
        """All the answers; or with a stream, the first once that is known."""
        self._stream: Stream | None = None

    def __bool__(self) -> bool:
        return bool(self._rows if self._stream is None else self._first_row())

    def __iter__(self) -> Iterator[dict[str, Any]]:
        columns, syntax = self.columns, self._syntax
        if syntax.identity is None:
            if self._stream is None:
                return iter(named_rows(columns, self._rows))
            return chain.from_iterable(self._stream.dicts(columns))
        return _as_values(syntax, columns, chain.from_iterable(self._batches()))

    def __aiter__(self) -> AsyncIterator[dict[str, Any]]:
        from .awaiting import in_turns

        if self._stream is not None:
            self._stream.leave_session()
        return in_turns(iter(self), self._stream is not None)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        from .frames import reader_of

        return reader_of(self.columns, self._syntax, self._chunks).__arrow_c_stream__(requested_schema)

    def _repr_html_(self) -> str:
        from .frames import html_table

        return html_table(self.columns, self._syntax, chain.from_iterable(self._batches()))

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
        if self._stream is None:
            return next(iter(self), None)
        return next(_as_values(self._syntax, self.columns, iter(self._first_row())), None)

    def facts(self) -> Iterator[Any]:
        """The facts that a query of one pattern matched: tuples, or the objects of the store's grammar."""
        pattern = self._pattern and fill(self._pattern, self._bindings)
        for row in chain.from_iterable(self._batches()):
            fact = pattern and fill(pattern, dict(zip(self.columns, row, strict=True)))
            if fact is None or not is_ground(fact):
                raise InputError("only a query of one pattern, with no nameless variable, gives whole facts")
            yield self._syntax.to_object(clause(fact))

    def to_arrow(self) -> Any:
        """A `pyarrow.Table`. A column is int64, float64 or text, whichever holds all its values exactly."""
        from .frames import table_of

        return table_of(self.columns, self._syntax, self._chunks)

    def to_pandas(self) -> Any:
        """A pandas data frame, with the columns of `to_arrow`."""
        from .frames import library

        library("pandas")
        return self.to_arrow().to_pandas()

    def to_polars(self) -> Any:
        """A Polars data frame, with the columns of `to_arrow`."""
        from .frames import library

        return library("polars").from_arrow(self.to_arrow(), rechunk=False)

    def close(self) -> None:
        """Let go of the snapshot now. Reading on may then be an error."""
        if self._stream is not None:
            self._stream.close()

    def _batches(self) -> Iterator[list[Row]]:
        return iter([self._rows]) if self._stream is None else self._stream.batches()

    def _first_row(self) -> list[Row]:
        if self._stream is not None and not self._rows:
            self._rows = self._stream.first_row()
        return self._rows

    def _make_ready(self) -> None:
        """For a task: afterwards `first` and `bool` do no work, and any thread may read on."""
        if self._stream is not None:
            self._stream.leave_session()
            # A failure is raised again for whoever reads the answers.
            with suppress(Error):
                self._first_row()

    def _chunks(self, convert: Callable[[Lexicon | None, list[Any]], Any], size: int) -> Iterator[Any]:
        if self._stream is None:
            return iter([convert(None, [self._rows])] if self._rows else [])
        return self._stream.chunks(convert, size)

    def _read_from(
        self, session: Session, produce: Callable[[], Iterator[Batch]], started: Iterator[Batch]
    ) -> None:
        self._stream = Stream(session, produce, started)
        if session.changing:
            self._stream._detach()


def _as_values(syntax: Syntax, columns: tuple[str, ...], rows: Iterator[Row]) -> Iterator[dict[str, Any]]:
    return (dict(zip(columns, map(syntax.to_value, row), strict=True)) for row in rows)
