"""Parquet files and folders of them, through pyarrow, a few rows at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, repeat
from typing import IO, Any

from .._errors import InputError, Place
from .._kernel import Cells, Numeral
from .._language.terms import read_atom
from .arrow import field_values, plain_times, python_values, times_of, using_arrow
from .cells import ColumnKind
from .files import File, unreadable
from .options import split_name
from .records import Columns, Pick, TypedRows
from .templates import no_template

_BATCH_ROWS = 8192
_BATCH_BYTES = 1 << 22
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def files_in(folder: File, store_file_at: Callable[[os.stat_result], object]) -> list[File]:
    """The Parquet files under a folder, without the markers, checksums and logs that clusters leave there."""

    def fail(error: OSError) -> None:
        raise unreadable(folder.name, error)

    if os.path.isdir(os.path.join(folder.path, "_delta_log")):
        cause = "it is a Delta table, whose folder also holds deleted rows"
        raise InputError(cause, Place(folder.name), "export the table as plain Parquet")
    paths = []
    for parent, folders, names in os.walk(folder.path, onerror=fail, followlinks=True):
        folders[:] = sorted(name for name in folders if name[0] not in "._" or "=" in name)
        paths += [os.path.join(parent, name) for name in sorted(names) if name[0] not in "._"]
    files = [File(path, folder.advance) for path in paths]
    files = [file for file in files if not (file.status and store_file_at(file.status))]
    files = [file for file in files if split_name(file.name)[1] == "parquet" or is_parquet(file)]
    if not files:
        hint = "to load other files from a folder, name them, as in FOLDER/*.csv"
        raise InputError("the folder has no Parquet files", Place(folder.name), hint)
    return files


def is_parquet(file: File) -> bool:
    """Whether it is an ordinary file that begins as Parquet does."""
    try:
        if not file.size:
            return False
        with open(file.path, "rb") as stream:
            return stream.read(4) == b"PAR1"
    except OSError as error:
        raise unreadable(file.name, error) from None


def read_folder(folder: File, files: Sequence[File], records: TypedRows | None) -> Iterator[Cells]:
    for file in files:
        yield from read_parquet(
            file, file.open(), records, _partition(os.path.relpath(file.path, folder.path))
        )
        file.close()


def read_parquet(
    file: File, stream: IO[bytes], records: TypedRows | None, partition: dict[str, object]
) -> Iterator[Cells]:
    with using_arrow(file.name) as pyarrow:
        opener = partial(
            pyarrow.parquet.ParquetFile,
            stream,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        # In nanoseconds, Spark's INT96 times would wrap around after the year 2262.
        table = opener(coerce_int96_timestamp_unit="us")
        schema = table.schema_arrow
        stored = schema.names
        has_old_times = any(column.physical_type == "INT96" for column in table.schema)
        wrapped = opener() if has_old_times else None
    # Rows may have been taken out since pandas described its index.
    ranges = {key: each for key, each in _ranges(schema).items() if len(each) == table.metadata.num_rows}
    unstored = {key: value for key, value in {**partition, **ranges}.items() if key not in stored}
    names = (*stored, *unstored)
    if records is None:
        raise no_template(names, Place(file.name))
    picks = records.picks(names)
    for position, pick in enumerate(picks):
        if pick and pick.inner and pick.column < len(stored):
            records.expect_field(position, _fields(schema.field(pick.column).type), pick.inner)
    places = sorted({pick.column for pick in picks if pick and pick.column < len(stored)})
    read = list(dict.fromkeys(stored[at] for at in places))
    fixed = [
        _partition_value(unstored.get(names[pick.column]) if pick else None, as_text=kind == ColumnKind.TEXT)
        for pick, kind in zip(picks, records.reader.kinds, strict=True)
    ]

    def column_of(batch: Any, at: int) -> Any:
        """A name brings all the columns that have it."""
        return batch.column(batch.schema.get_all_field_indices(stored[at])[stored[:at].count(stored[at])])

    def values_of(at: int, batch: Any, twin: Any) -> list[Any]:
        if twin is None or column_of(twin, at).type == column_of(batch, at).type:
            return field_values(schema.field(at), column_of(batch, at))
        return _with_old_times(column_of(batch, at), column_of(twin, at))

    def batches() -> Iterator[Columns]:
        done = 0
        with using_arrow(file.name):
            for batch, twin in _batches(table, wrapped, read):
                values = {at: values_of(at, batch, twin) for at in places}
                yield [
                    values.get(pick.column if pick else -1) or _repeated(value, done, len(batch))
                    for pick, value in zip(picks, fixed, strict=True)
                ]
                done += len(batch)
                file.reach((file.size or 0) * done // max(table.metadata.num_rows, done))
        file.reach(file.size or 0)

    yield from records.of_columns(
        file.name, batches(), [Pick(at, pick.inner if pick else "") for at, pick in enumerate(picks)]
    )


def _ranges(schema: Any) -> dict[str, range]:
    """Of an index that counts in even steps, pandas stores only the name and the bounds."""
    with suppress(ValueError, LookupError, TypeError):
        indexes = (schema.pandas_metadata or {})["index_columns"]
        return {
            str(each["name"]): range(each["start"], each["stop"], each["step"])
            for each in indexes
            if isinstance(each, dict) and each["name"] is not None
        }
    return {}


def _repeated(value: object, first: int, count: int) -> Sequence[object]:
    return value[first : first + count] if isinstance(value, range) else [value] * count


def _fields(kind: Any) -> object:
    """A value with all the fields of a type."""
    return {field.name: _fields(field.type) for field in kind} if str(kind).startswith("struct<") else None


def _with_old_times(column: Any, wrapped: Any) -> list[Any]:
    """A column with INT96 times in microseconds, and the same in nanoseconds, which wrap around."""
    twins: list[Any] = []

    def collect(times: Any) -> list[Any]:
        twins.append(times)
        return [None] * len(times)

    def exact(times: Any) -> list[Any]:
        twin = twins.pop(0)
        if twin.type == times.type:
            return plain_times(times)
        counts = (each.view("int64").to_pylist() for each in (times, twin))
        return times_of(list(map(_nanoseconds, *counts)), times.type.tz)

    python_values(wrapped, collect)
    return python_values(column, exact)


def _nanoseconds(microseconds: int | None, wrapped: int) -> int | None:
    if microseconds is None:
        return None
    count = 1000 * microseconds + (wrapped - 1000 * microseconds) % 2**64 % 1000
    # Older pyarrow writes a negative time of day before 1970, which is read as 2**64 more. That leaves
    # nanoseconds which no real time so far ahead has, or just those that a whole second would.
    early = count - 2**64
    return early if early < 0 and (early % 10**9 == 0 or (count >= 2**63 and count % 1000)) else count


def _batches(file: Any, twin: Any, columns: list[str]) -> Iterator[tuple[Any, Any]]:
    """Each batch that has rows, and the same from the file's twin if it has one."""
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        options = {"row_groups": [index], "columns": columns, "use_threads": False}
        # The stored size counts a repeated value once, so the first row is measured too.
        first = sum(batch.nbytes for batch in islice(file.iter_batches(1, **options), 1))
        row_bytes = max(first, group.total_byte_size // max(group.num_rows, 1), 1)
        rows = max(1, min(_BATCH_ROWS, _BATCH_BYTES // row_bytes))
        twins = repeat(None) if twin is None else twin.iter_batches(rows, **options)
        yield from (
            pair for pair in zip(file.iter_batches(rows, **options), twins, strict=False) if len(pair[0])
        )


def _partition(path: str) -> dict[str, object]:
    """The columns that a path such as `year=2024/city=Oslo/part-0.parquet` gives to every row."""
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split(os.sep)[:-1])
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value) for key, sign, value in pairs if sign
    }


def _partition_value(value: object, *, as_text: bool) -> object:
    if as_text or not isinstance(value, str):
        return value
    atom = read_atom(value)
    return Numeral.of(value) if "." in value and not isinstance(atom, str) else atom
