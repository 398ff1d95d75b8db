"""Parquet files and folders of them, through pyarrow, a few rows at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any

from .._errors import InputError, LimitError, Place
from .._language.terms import Fact, read_atom
from .files import File, unreadable
from .options import split_name
from .records import Columns, TypedRows
from .report import reason
from .templates import no_template

_BATCH_ROWS = 512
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


def read_files(files: Sequence[File], folder: str | None, records: TypedRows | None) -> Iterator[Fact]:
    for file in files:
        partition = _partition(os.path.relpath(file.path, folder)) if folder else {}
        with _reading(file.name):
            stream = open(file.path, "rb")  # noqa: SIM115
        with stream:
            yield from _read(stream, file.name, partition, records, file.advance, file.size or 0)


def read_stream(chunks: Iterator[bytes], name: str, records: TypedRows | None) -> Iterator[Fact]:
    """Parquet is read from its end, so what cannot seek is first copied to a temporary file."""
    import tempfile

    with _reading(name):
        copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    with copy:
        with _reading(name), open(copy.fileno(), "wb", closefd=False) as writer:
            writer.writelines(chunks)
        yield from _read(copy, name, {}, records, lambda _: None, 0)


def arrow_rows(table: object, name: str) -> tuple[list[object], Iterator[Sequence[object]]]:
    """The column names and rows of anything that offers Arrow's stream of batches."""

    def rows() -> Iterator[Sequence[object]]:
        with _reading(name):
            for batch in reader:
                for start in range(0, len(batch), _BATCH_ROWS):
                    yield from zip(*map(_values, batch.slice(start, _BATCH_ROWS).columns), strict=True)

    with _reading(name) as pyarrow:
        reader = pyarrow.RecordBatchReader.from_stream(table)
    return reader.schema.names, rows()


def _read(
    stream: IO[bytes],
    name: str,
    partition: dict[str, object],
    records: TypedRows | None,
    advance: Callable[[int], None],
    size: int,
) -> Iterator[Fact]:
    with _reading(name) as pyarrow:
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        stored = file.schema_arrow.names
    names = (*stored, *(key for key in partition if key not in stored))
    if records is None:
        raise no_template(names, Place(name))
    picks = records.picks(names)
    wanted = [None if column is None else names[column] for column, _ in picks]
    as_text = [flag for _, flag in picks]
    fixed = {
        key: _partition_value(partition.get(key or ""), flag)
        for key, flag in zip(wanted, as_text, strict=True)
    }
    read = [column for column in stored if column in wanted]

    def batches() -> Iterator[Columns]:
        done = reported = 0
        with _reading(name):
            for batch in filter(len, _batches(file, read)):
                yield [_values(batch[key]) if key in read else [fixed[key]] * len(batch) for key in wanted]
                done += len(batch)
                reached = min(size, size * done // max(file.metadata.num_rows, 1))
                advance(reached - reported)
                reported = reached
        advance(size - reported)

    yield from records.table(name, batches(), list(enumerate(as_text)))


def _batches(file: Any, columns: list[str]) -> Iterator[Any]:
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        batches = partial(file.iter_batches, row_groups=[index], columns=columns, use_threads=False)
        # The stored size counts a repeated value once, so the first row is measured too.
        first = sum(batch.nbytes for batch in islice(batches(1), 1))
        row_bytes = max(first, group.total_byte_size // max(group.num_rows, 1), 1)
        yield from batches(max(1, min(_BATCH_ROWS, _BATCH_BYTES // row_bytes)))


def _values(column: Any) -> list[object]:
    if column.type == "float32":
        column = column.cast("string").cast("float64")  # As it prints: 0.1, not 0.10000000149.
    values: list[object] = column.to_pylist()
    return values


def _partition(path: str) -> dict[str, object]:
    """The columns that a path such as `year=2024/city=Oslo/part-0.parquet` gives to every row."""
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split(os.sep)[:-1])
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value) for key, sign, value in pairs if sign
    }


def _partition_value(value: object, as_text: bool) -> object:
    return read_atom(value) if isinstance(value, str) and not as_text else value


@contextmanager
def _reading(name: str) -> Iterator[Any]:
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
