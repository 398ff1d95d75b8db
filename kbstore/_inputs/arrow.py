"""Arrow's columns as Python values, through pyarrow."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

from .._errors import InputError, LimitError, Place
from .records import Columns
from .report import reason
from .values import OUT_OF_RANGE

_BATCH_ROWS = 2048
_EPOCH = datetime(1970, 1, 1)


def arrow_columns(table: object, name: str) -> tuple[list[object], Iterator[Columns]]:
    """The column names and batches of anything that offers Arrow's stream of batches."""

    def batches() -> Iterator[Columns]:
        with using_arrow(name):
            for batch in reader:
                for start in range(0, len(batch), _BATCH_ROWS):
                    columns = batch.slice(start, _BATCH_ROWS).columns
                    yield list(map(field_values, reader.schema, columns))

    with using_arrow(name) as pyarrow:
        reader = pyarrow.RecordBatchReader.from_stream(table)
    return reader.schema.names, batches()


def plain_times(column: Any) -> list[Any]:
    """A column of timestamps, dates, times or durations."""
    import pyarrow

    kind = column.type
    if getattr(kind, "unit", None) != "ns":
        try:
            values: list[Any] = column.to_pylist()
        except (OverflowError, ValueError):
            return list(map(_time_in_range, column))
        return values
    counts = column.view("int64").to_pylist()
    if pyarrow.types.is_duration(kind):
        return [count and count / 10**9 for count in counts]
    if pyarrow.types.is_timestamp(kind):
        return times_of(counts, kind.tz)
    times = column.cast(pyarrow.time64("us"), safe=False).to_pylist()
    return [time and _finer(time, count % 1000) for time, count in zip(times, counts, strict=True)]


def field_values(field: Any, column: Any, times: Callable[[Any], list[Any]] = plain_times) -> list[Any]:
    """As `python_values`, with pandas's periods, whose type is mere metadata until pandas is loaded."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return _periods(field.name, column.storage, field.type.__arrow_ext_serialize__())
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return _periods(field.name, column, metadata[b"ARROW:extension:metadata"])
    return python_values(column, times)


def python_values(column: Any, times: Callable[[Any], list[Any]] = plain_times) -> list[Any]:
    """As `to_pylist`, which widens short floats, and fails on times that Python's cannot hold."""
    from pyarrow import types

    kind = column.type
    if types.is_dictionary(kind):
        return python_values(column.dictionary_decode(), times)
    if getattr(kind, "extension_name", "") == "pandas.interval":
        return python_values(column.storage, times)
    if types.is_temporal(kind) and not types.is_interval(kind):
        return times(column)
    if types.is_float16(kind):
        return [bits and _short_float(bits) for bits in column.view("uint16").to_pylist()]
    if types.is_float32(kind):
        column = column.cast("string").cast("float64")  # As it prints: 0.1, not 0.10000000149.
    elif types.is_struct(kind):
        parts = zip(kind, column.flatten(), strict=True)
        fields = {field.name: python_values(values, times) for field, values in parts}
        valid = column.is_valid().to_pylist()
        return [
            {name: each[at] for name, each in fields.items()} if valid[at] else None
            for at in range(len(valid))
        ]
    elif types.is_map(kind):
        ends, keys, items = column.offsets.to_pylist(), column.keys, column.items
        keys, items = (python_values(each[ends[0] : ends[-1]], times) for each in (keys, items))
        pairs = zip(keys, items, strict=True)
        valid = column.is_valid().to_pylist()
        maps = [tuple(islice(pairs, ends[at + 1] - ends[at])) for at in range(len(valid))]
        return [each if is_valid else None for each, is_valid in zip(maps, valid, strict=True)]
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        members = iter(python_values(column.flatten(), times))
        return [
            size if size is None else list(islice(members, size))
            for size in column.value_lengths().to_pylist()
        ]
    values: list[Any] = column.to_pylist()
    return values


def times_of(nanoseconds: list[int | None], zone: str | None) -> list[Any]:
    """The cells for so many nanoseconds since 1970."""
    import pyarrow

    shown = zone and pyarrow.scalar(0, pyarrow.timestamp("s", zone)).as_py().tzinfo

    def time_of(count: int) -> object:
        try:
            time = _EPOCH + timedelta(0, 0, count // 1000)
            return _finer(time.replace(tzinfo=UTC).astimezone(shown) if shown else time, count % 1000)
        except OverflowError:
            return OUT_OF_RANGE

    return [None if count is None else time_of(count) for count in nanoseconds]


def _time_in_range(scalar: Any) -> object:
    try:
        return scalar.as_py()
    except OverflowError:
        return OUT_OF_RANGE
    except ValueError as error:
        if "out of range" not in str(error):
            raise
        return OUT_OF_RANGE


def _finer(time: Any, nanoseconds: int) -> object:
    """A time that is some nanoseconds past its microsecond, as a cell."""
    if not nanoseconds:
        return time
    whole, _, rest = time.isoformat(timespec="microseconds").partition(".")
    return f"{whole}.{rest[:6]}{nanoseconds:03}{rest[6:]}"


def _short_float(bits: int) -> float:
    """The fewest digits that give this 16-bit float."""
    stored = bits.to_bytes(2, "little")
    value: float = struct.unpack("<e", stored)[0]
    for digits in range(1, 6):
        with suppress(OverflowError):
            if struct.pack("<e", short := float(f"{value:.{digits}g}")) == stored:
                return short
    return value


def _periods(name: str, ordinals: Any, described: bytes) -> list[Any]:
    import json
    from importlib import import_module

    try:
        period = import_module("pandas").Period
    except ImportError:
        cause = f"column {name} holds periods of pandas, and reading them needs pandas"
        raise InputError(cause, hint="run: pip install pandas") from None
    frequency = json.loads(described)["freq"]
    return [None if each is None else period(ordinal=each, freq=frequency) for each in ordinals.to_pylist()]


@contextmanager
def using_arrow(name: str) -> Iterator[Any]:
    """Gives pyarrow, and turns its failures into ours."""
    try:
        import pyarrow.parquet
    except ImportError:
        hint = "install the extra kbstore[parquet], or run: pip install pyarrow"
        raise InputError("reading Parquet or Arrow needs pyarrow", Place(name), hint) from None
    try:
        yield pyarrow
    except MemoryError:
        raise LimitError("its rows are too large for memory (a word may have 1 MiB)", Place(name)) from None
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, LookupError) as error:
        hint = "check that it is Parquet, and was written to its end"
        raise InputError(f"cannot read it: {reason(error)}", Place(name), hint) from None
