"""Writing what a Soufflé program's `.output` and `.printsize` ask for."""

from __future__ import annotations

import errno
import gzip
import os
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .._errors import InputError, StoreError
from .._kernel import Rows
from .._language.terms import Var
from .._rules.engine import Engine
from .._storage.files import file_errors, os_failure, replacing, store_file_at
from .._syntax.souffle.cells import cell_texts
from .._syntax.souffle.declarations import Transfer

_STDOUT = "-"
_RULE = "=" * 15
_LINES_AT_ONCE = 4096


class _WaitingFile(NamedTuple):
    path: str
    is_packed: bool
    pieces: list[tuple[int, int]]
    """The offset and the size of each, in the spill file."""


class Outputs:
    """They are taken as the load ends. Files cannot be rolled back, so their text waits for `write`."""

    def __init__(self, engine: Engine, transfers: list[Transfer], folder: str | None) -> None:
        """Files are written only if there is a folder."""
        self.printed: list[str] = []
        """The lines that Soufflé would print."""
        self._spill = engine.state.new_spill()
        self._files: list[_WaitingFile] = []
        for transfer in transfers:
            if transfer.kind == "printsize":
                self.printed.append(f"{transfer.title}\t{sum(map(len, _rows(engine, transfer)))}")
            elif transfer.file is None or folder == _STDOUT:
                has_heading = transfer.file is not None if transfer.headers is None else transfer.headers
                self.printed += ("-" * len(_RULE), transfer.title, *[_heading(transfer)] * has_heading, _RULE)
                self.printed += (*_lines(engine, transfer), _RULE)
            elif folder and transfer.file:
                self._keep(engine, transfer, _path_in(folder, transfer.file, transfer))

    def write(self) -> None:
        try:
            for file in self._files:
                self._write(file)
        except StoreError as error:
            cause = f"the load is committed, but not all of its outputs are written: {error.cause}"
            raise StoreError(cause, hint="mend that, and load the program again") from None

    def _keep(self, engine: Engine, transfer: Transfer, path: str) -> None:
        _require_writable(path)
        lines = chain([_heading(transfer)] if transfer.headers else [], _lines(engine, transfer))
        pieces = []
        while some := list(islice(lines, _LINES_AT_ONCE)):
            data = "\n".join([*some, ""]).encode()
            pieces.append((self._spill.write(data), len(data)))
        self._files.append(_WaitingFile(path, transfer.is_packed, pieces))

    def _write(self, file: _WaitingFile) -> None:
        with file_errors(file.path):
            os.makedirs(os.path.dirname(file.path), exist_ok=True)
        with (
            replacing(file.path) as descriptor,
            open(descriptor, "wb", closefd=False) as plain,
            gzip.GzipFile("", "wb", fileobj=plain, mtime=0) if file.is_packed else plain as target,
        ):
            target.writelines(self._spill.read(*piece) for piece in file.pieces)


def _path_in(folder: str, name: str, transfer: Transfer) -> str:
    """A program may come from anywhere, so it does not choose where files are written."""
    if (
        os.path.isabs(name)
        or os.path.normpath(name).split(os.sep)[0] in (os.pardir, os.curdir)
        or "\0" in name
    ):
        hint = "give it a file's name, and choose the folder with --output"
        raise InputError(f"the output {name!r} would not be inside {folder}", transfer.place, hint)
    return os.path.join(os.path.abspath(folder), os.path.normpath(name))


def _require_writable(path: str) -> None:
    """What can be foreseen refuses the load, while it can still be rolled back."""
    if what := store_file_at(path):
        raise StoreError(f"{path} is in use: it is {what}", hint="write to another path")
    folder = os.path.dirname(path)
    while not os.path.lexists(folder):
        folder = os.path.dirname(folder)
    if os.path.isdir(path):
        raise os_failure(OSError(errno.EISDIR, os.strerror(errno.EISDIR)), path)
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        code = errno.EACCES if os.path.isdir(folder) else errno.ENOTDIR
        raise os_failure(OSError(code, os.strerror(code)), folder)


def _heading(transfer: Transfer) -> str:
    return transfer.delimiter.join(transfer.relation.columns)


def _rows(engine: Engine, transfer: Transfer) -> Iterable[Rows]:
    relation = transfer.relation
    return engine.queries.facts_matching((relation.name, *map(Var.fresh, range(len(relation.types)))))


def _lines(engine: Engine, transfer: Transfer) -> Iterator[str]:
    types = transfer.relation.types
    for rows in _rows(engine, transfer):
        for facts in engine.state.term_batches(rows):
            _, *columns = zip(*facts, strict=True)
            cells = [cell_texts(transfer, *pair) for pair in zip(types, columns, strict=True)]
            yield from map(transfer.delimiter.join, zip(*cells, strict=True)) if types else ["()"]
