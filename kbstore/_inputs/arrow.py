"""Arrow's columns as Python values, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from typing import Any

from .._errors import InputError, LimitError, Place
from .records import Columns
from .report import reason

_BATCH_ROWS = 2048


def arrow_columns(table: object, name: str) -> tuple[list[object], Iterator[Columns]]:
    """The column names and batches of anything that offers Arrow's stream of batches."""

    def batches() -> Iterator[Columns]:
        with using_arrow(name):
            for batch in reader:
                for start in range(0, len(batch), _BATCH_ROWS):
                    yield list(map(python_values, batch.slice(start, _BATCH_ROWS).columns))

    with using_arrow(name) as pyarrow:
        reader = pyarrow.RecordBatchReader.from_stream(table)
    return reader.schema.names, batches()


def python_values(column: Any) -> list[Any]:
    """As `to_pylist`, which widens 32-bit floats, and cannot give nanoseconds without pandas."""
    from pyarrow import types

    kind = column.type
    if types.is_dictionary(kind):
        return python_values(column.dictionary_decode())
    if types.is_float32(kind):
        column = column.cast("string").cast("float64")  # As it prints: 0.1, not 0.10000000149.
    elif getattr(kind, "unit", None) == "ns":
        return _with_nanoseconds(column)
    elif types.is_struct(kind):
        fields = {
            field.name: python_values(values) for field, values in zip(kind, column.flatten(), strict=True)
        }
        valid = column.is_valid().to_pylist()
        return [
            {name: each[at] for name, each in fields.items()} if valid[at] else None
            for at in range(len(valid))
        ]
    elif types.is_map(kind):
        ends, keys, items = column.offsets.to_pylist(), column.keys, column.items
        keys, items = (python_values(each[ends[0] : ends[-1]]) for each in (keys, items))
        pairs = zip(keys, items, strict=True)
        valid = column.is_valid().to_pylist()
        maps = [tuple(islice(pairs, ends[at + 1] - ends[at])) for at in range(len(valid))]
        return [each if is_valid else None for each, is_valid in zip(maps, valid, strict=True)]
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        members = iter(python_values(column.flatten()))
        return [
            size if size is None else list(islice(members, size))
            for size in column.value_lengths().to_pylist()
        ]
    values: list[Any] = column.to_pylist()
    return values


def _with_nanoseconds(column: Any) -> list[Any]:
    import pyarrow

    kind, counts = column.type, column.view("int64").to_pylist()
    if pyarrow.types.is_duration(kind):
        return [count and count / 10**9 for count in counts]
    coarse = pyarrow.timestamp("us", kind.tz) if pyarrow.types.is_timestamp(kind) else pyarrow.time64("us")
    times = column.cast(coarse, safe=False).to_pylist()
    # The cast rounds towards 1970.
    for at in [at for at, count in enumerate(counts) if count and count < 0 and count % 1000]:
        times[at] -= timedelta(microseconds=1)
    return [
        time if time is None else finer(time, count % 1000) for time, count in zip(times, counts, strict=True)
    ]


def finer(time: Any, nanoseconds: int) -> object:
    """A time that is some nanoseconds past its microsecond, as a cell."""
    if not nanoseconds:
        return time
    whole, _, rest = time.isoformat(timespec="microseconds").partition(".")
    return f"{whole}.{rest[:6]}{nanoseconds:03}{rest[6:]}"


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
