"""Parquet files and folders of them, through pyarrow, a few rows at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any

from .._errors import InputError, Place
from .._kernel import Cells
from .._language.terms import read_atom
from .arrow import finer, python_values, using_arrow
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
        stored, schema = table.schema_arrow.names, table.schema_arrow
        old_times = {column.path for column in table.schema if column.physical_type == "INT96"}
    names = (*stored, *(key for key in partition if key not in stored))
    if records is None:
        raise no_template(names, Place(file.name))
    picks = records.picks(names)
    wanted = [None if pick is None else names[pick.column] for pick in picks]
    fixed = [
        _partition_value(partition.get(key or ""), kind == ColumnKind.TEXT)
        for key, kind in zip(wanted, records.reader.kinds, strict=True)
    ]
    for position, pick in enumerate(picks):
        if pick and pick.inner and pick.column < len(stored):
            records.expect_field(position, _fields(schema.field(pick.column).type), pick.inner)
    read = [column for column in stored if column in wanted]

    def batches() -> Iterator[Columns]:
        done = 0
        with using_arrow(file.name):
            wrapped = {key: _wrapped_nanoseconds(opener(), key) for key in old_times.intersection(read)}
            for batch in filter(len, _batches(table, read)):
                values = {key: python_values(batch[key]) for key in read}
                for key, counts in wrapped.items():
                    values[key] = list(
                        map(_exact_time, values[key], batch[key].view("int64").to_pylist(), counts)
                    )
                yield [
                    values.get(key or "") or [value] * len(batch)
                    for key, value in zip(wanted, fixed, strict=True)
                ]
                done += len(batch)
                file.reach((file.size or 0) * done // max(table.metadata.num_rows, done))
        file.reach(file.size or 0)

    yield from records.of_columns(
        file.name, batches(), [Pick(at, pick.inner if pick else "") for at, pick in enumerate(picks)]
    )


def _fields(kind: Any) -> object:
    """A value with all the fields of a type."""
    return {field.name: _fields(field.type) for field in kind} if str(kind).startswith("struct<") else None


def _wrapped_nanoseconds(table: Any, column: str) -> Iterator[int | None]:
    for batch in _batches(table, [column]):
        yield from batch[column].view("int64").to_pylist()


def _exact_time(time: object, microseconds: int | None, wrapped: int | None) -> object:
    if microseconds is None or wrapped is None:
        return None
    return finer(time, (wrapped - 1000 * microseconds) % 2**64 % 1000)


def _batches(file: Any, columns: list[str]) -> Iterator[Any]:
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        batches = partial(file.iter_batches, row_groups=[index], columns=columns, use_threads=False)
        # The stored size counts a repeated value once, so the first row is measured too.
        first = sum(batch.nbytes for batch in islice(batches(1), 1))
        row_bytes = max(first, group.total_byte_size // max(group.num_rows, 1), 1)
        yield from batches(max(1, min(_BATCH_ROWS, _BATCH_BYTES // row_bytes)))


def _partition(path: str) -> dict[str, object]:
    """The columns that a path such as `year=2024/city=Oslo/part-0.parquet` gives to every row."""
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split(os.sep)[:-1])
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value) for key, sign, value in pairs if sign
    }


def _partition_value(value: object, as_text: bool) -> object:
    return read_atom(value) if isinstance(value, str) and not as_text else value
