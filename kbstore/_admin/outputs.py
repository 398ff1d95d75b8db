"""Writing what a Soufflé program's `.output` and `.printsize` ask for."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterable, Iterator
from itertools import chain

from .._errors import InputError
from .._kernel import Rows
from .._language.terms import Var
from .._rules.engine import Engine
from .._storage.files import file_errors, replacing
from .._syntax.souffle.cells import cell_texts
from .._syntax.souffle.declarations import Transfer

_STDOUT = "-"
_RULE = "=" * 15


def write_outputs(engine: Engine, transfers: list[Transfer], folder: str | None) -> Iterator[str]:
    """Files are written only if there is a folder. It gives the lines that Soufflé would print."""
    paths = [
        each.file and folder and folder != _STDOUT and _path_in(folder, each.file, each) for each in transfers
    ]
    for transfer, path in zip(transfers, paths, strict=True):
        if transfer.kind == "printsize":
            yield f"{transfer.title}\t{sum(map(len, _rows(engine, transfer)))}"
        elif path:
            _write(path, [_heading(transfer)] if transfer.headers else [], _lines(engine, transfer), transfer)
        elif transfer.file is None or folder == _STDOUT:
            has_heading = transfer.file is not None if transfer.headers is None else transfer.headers
            yield from ("-" * len(_RULE), transfer.title, *[_heading(transfer)] * has_heading, _RULE)
            yield from _lines(engine, transfer)
            yield _RULE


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


def _write(path: str, heading: list[str], lines: Iterable[str], transfer: Transfer) -> None:
    with file_errors(path):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with (
        replacing(path) as descriptor,
        open(descriptor, "wb", closefd=False) as plain,
        gzip.GzipFile("", "wb", fileobj=plain, mtime=0) if transfer.is_packed else plain as file,
    ):
        file.writelines(f"{line}\n".encode() for line in chain(heading, lines))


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
