"""Data frames of pandas, Polars and Arrow: one, or any number that follow each other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any

from .._errors import InputError, Place
from .._kernel import Cells
from .arrow import arrow_columns, python_values
from .frame_types import is_frame
from .objects import NAME
from .records import Columns, TypedRows
from .templates import no_template

_BATCH_ROWS = 256
# Polars's own values would lose nanoseconds, widen short floats, and fail on a year past 9999.
_READ_THROUGH_ARROW = ("Date", "Time", "Duration", "Float32", "Float16")


def read_frames(frames: Iterable[object], records: TypedRows | None) -> Iterator[Cells]:
    """Their rows are numbered as one table's, and a column that only some have is empty in the others."""
    first = 1
    for frame in frames:
        names, batches = _columns_of(frame)
        if records is None:
            raise no_template([str(name) for name in names], Place(NAME))
        if names:
            first = yield from records.of_columns(NAME, batches, records.picks(tuple(names)), first)


def _columns_of(frame: Any) -> tuple[list[object], Iterator[Columns]]:
    if hasattr(frame, "itertuples"):
        return _pandas_columns(frame)
    if hasattr(frame, "iter_rows"):
        return frame.columns, _polars_batches(frame)
    if not is_frame(frame):
        raise InputError(f"a list of data frames cannot hold a {type(frame).__name__}")
    return arrow_columns(frame, NAME)


def _pandas_columns(frame: Any) -> tuple[list[object], Iterator[Columns]]:
    """The columns, and after them the levels of the index that have names."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(frame.columns))]
    columns += [frame.index.get_level_values(name) for name in levels]
    return [*frame.columns, *levels], _in_batches(list(map(_pandas_values, columns)))


def _pandas_values(column: Any) -> Iterable[object]:
    """Iterating over a column would widen short floats, and so change the digits that they print as."""
    if hasattr(column.dtype, "pyarrow_dtype"):
        chunks = column.array.__arrow_array__().chunks
        pieces = (each.slice(at, _BATCH_ROWS) for each in chunks for at in range(0, len(each), _BATCH_ROWS))
        return chain.from_iterable(map(python_values, pieces))
    kind = str(getattr(column.dtype, "categories", column).dtype)
    values: Iterable[object] = column.to_numpy(kind) if kind in ("float16", "float32") else column
    return values


def _in_batches(columns: Sequence[Iterable[object]]) -> Iterator[Columns]:
    cells = list(map(iter, columns))
    while (batch := [list(islice(each, _BATCH_ROWS)) for each in cells])[0]:
        yield batch


def _polars_batches(frame: Any) -> Iterator[Columns]:
    has_arrow = find_spec("pyarrow") is not None
    through_arrow = [
        has_arrow and any(name in str(kind) for name in _READ_THROUGH_ARROW) for kind in frame.dtypes
    ]
    for part in frame.iter_slices(8 * _BATCH_ROWS):
        yield [
            python_values(column.to_arrow()) if is_through else column.to_list()
            for column, is_through in zip(part.get_columns(), through_arrow, strict=True)
        ]
