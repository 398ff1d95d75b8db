"""Answers by column: as Arrow, and as a table in a notebook.

Each chunk of answers becomes arrays of the narrowest type that holds it. The types of whole columns are known
only at the end, and the chunks are then widened to them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from itertools import chain, islice
from typing import Any, TypeAlias

from .._errors import InputError, damaged
from .._kernel import Lexicon, Rows, arrow_column
from .._language.terms import Row, Term, Var, number
from .._syntax import Syntax
from .._syntax.escaping import escaped

Chunks: TypeAlias = Callable[[Callable[[Lexicon | None, list[Any]], Any], int], Iterator[Any]]

_ROWS_IN_A_CHUNK = 1 << 20
_BYTES_IN_A_CHUNK = 64 << 20
# A stream holds this much. If there is more, it reads the answers twice: first for their types.
_BYTES_HELD = 128 << 20
_ROWS_SHOWN = 50
_EXACT_IN_A_FLOAT = 2**53


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        hint = (
            f"{'install the extra kbstore[parquet], or ' * name.startswith('pyarrow')}run: "
            f"pip install {name.partition('.')[0]}"
        )
        raise InputError(f"answers in this form need {name}", hint=hint) from None


def table_of(columns: Sequence[str], syntax: Syntax, chunks: Chunks) -> Any:
    frame = _Frame(columns, syntax, chunks)
    held = list(frame.narrow_chunks())
    return frame.arrow.Table.from_batches(list(map(frame.widened, held)), frame.schema())


def reader_of(columns: Sequence[str], syntax: Syntax, chunks: Chunks) -> Any:
    frame, held, size = _Frame(columns, syntax, chunks), list[list[Any]](), 0
    for arrays in frame.narrow_chunks():
        size += sum(each.nbytes for each in arrays)
        held = [*held, arrays] if size <= _BYTES_HELD else []
    again = held if size <= _BYTES_HELD else frame.narrow_chunks()
    return frame.arrow.RecordBatchReader.from_batches(frame.schema(), map(frame.widened, again))


class _Frame:
    def __init__(self, columns: Sequence[str], syntax: Syntax, chunks: Chunks) -> None:
        if not columns:
            raise InputError("a yes or no has no columns to make a table of", hint="ask with a variable")
        self.arrow = library("pyarrow")
        self._columns, self._syntax, self._chunks = columns, syntax, chunks
        self._types: list[set[Any]] = [set() for _ in columns]
        self._has_large_whole = [False] * len(columns)

    def narrow_chunks(self) -> Iterator[list[Any]]:
        return chain.from_iterable(
            self._chunks(self._converted, max(_ROWS_IN_A_CHUNK * 4 // max(len(self._columns), 4), 1))
        )

    def schema(self) -> Any:
        arrow, fields = self.arrow, []
        for name, types, is_large in zip(self._columns, self._types, self._has_large_whole, strict=True):
            types = types - {arrow.null()}
            if types == {arrow.int64(), arrow.float64()} and not is_large:
                types = {arrow.float64()}
            fields.append((name, types.pop() if len(types) == 1 else arrow.string()))
        return arrow.schema(fields)

    def widened(self, arrays: list[Any]) -> Any:
        arrow, schema = self.arrow, self.schema()
        for at, (array, wanted) in enumerate(zip(arrays, schema.types, strict=True)):
            if array.type != wanted == arrow.string():
                arrays[at] = self._as_text(
                    [None if each is None else number(each) for each in array.to_pylist()]
                )
            elif array.type != wanted:
                arrays[at] = array.cast(wanted)
        return arrow.RecordBatch.from_arrays(arrays, schema=schema)

    def _converted(self, lexicon: Lexicon | None, batches: list[Any]) -> list[list[Any]]:
        if lexicon is None:
            arrays = [
                self._of_terms(at, values) for at, values in enumerate(zip(*chain(*batches), strict=True))
            ]
        else:
            arrays, count = [], sum(map(len, batches))
            for at in range(len(self._columns)):
                kind, buffers = arrow_column(
                    lexicon, batches, at, _BYTES_IN_A_CHUNK, self.arrow.allocate_buffer
                )
                if kind == "large" and count > 1:
                    rows = Rows.concat(batches)
                    halves = rows.slice(0, count // 2), rows.slice(count // 2, count)
                    return [each for half in halves for each in self._converted(lexicon, [half])]
                if buffers:
                    arrays.append(self._of_buffers(kind, count, buffers))
                else:
                    values = [value for rows in batches for (value,) in lexicon.terms(rows.project((at,)))]
                    arrays.append(self._of_terms(at, values))
        for types, array in zip(self._types, arrays, strict=True):
            types.add(array.type)
        return [arrays]

    def _of_buffers(self, kind: str, count: int, buffers: list[Any]) -> Any:
        arrow = self.arrow
        own = {"whole": arrow.int64, "fraction": arrow.float64}.get(kind, arrow.string)()
        array = arrow.Array.from_buffers(own, count, [None, *buffers], 0)
        try:
            array.validate(full=kind == "text")
        except arrow.ArrowInvalid:
            raise damaged("a word cannot be read") from None
        return array

    def _of_terms(self, column: int, terms: Sequence[Term]) -> Any:
        arrow, kinds = self.arrow, set(map(type, terms))
        # A variable that a backward rule leaves open is null.
        values: Sequence[Any] = (
            [None if type(each) is Var else each for each in terms] if Var in kinds else terms
        )
        kinds.discard(Var)
        if kinds <= {str}:
            return arrow.array(values, arrow.string() if kinds else arrow.null())
        if kinds <= {int, float}:
            wholes = [each for each in values if type(each) is int]
            low, high = min(wholes, default=0), max(wholes, default=0)
            is_large = max(-low, high) > _EXACT_IN_A_FLOAT
            self._has_large_whole[column] |= is_large
            if float in kinds and not is_large:
                return arrow.array(values, arrow.float64())
            if float not in kinds and low >= -(2**63) and high < 2**63:
                return arrow.array(values, arrow.int64())
        return self._as_text(values)

    def _as_text(self, values: Sequence[Any]) -> Any:
        text = self._syntax.value_text
        return self.arrow.array(
            [None if each is None else text(each) for each in values], self.arrow.string()
        )


def html_table(columns: Sequence[str], syntax: Syntax, rows: Iterator[Row]) -> str:
    from html import escape

    def line(tag: str, cells: Iterator[str] | Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(escaped(each))}</{tag}>" for each in cells) + "</tr>"

    shown = list(islice(rows, _ROWS_SHOWN + 1 if columns else 1))
    if not columns:
        return f"<p>{'yes' if shown else 'no'}</p>"
    body = "".join(map(partial(line, "td"), (map(syntax.value_text, row) for row in shown[:_ROWS_SHOWN])))
    count = (
        f"the first {_ROWS_SHOWN} answers"
        if shown[_ROWS_SHOWN:]
        else f"{len(shown)} answer{'s' * (len(shown) != 1)}"
    )
    return f"<table><thead>{line('th', columns)}</thead><tbody>{body}</tbody></table><p>{count}</p>"
