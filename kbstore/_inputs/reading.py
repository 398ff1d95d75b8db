"""One load: sorts out what it was given, and keeps track of its files, its progress and its bad rows."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, Self

from .._errors import Error, InputError, Place
from .._syntax import SENTENCE_FORMATS, Syntax
from .choosing import Items, Readers, is_rdflib_graph
from .files import File
from .frame_types import is_frame, is_frame_among_rows
from .options import ReadOptions
from .report import Report


class InputReader(Report):
    """Reads the inputs of one load. `progress` is told the bytes done, and the bytes in all if known.

    `store_file_at` says what a file is, if it belongs to an open store. Such a file is never opened.
    """

    def __init__(
        self,
        options: ReadOptions,
        syntax: Syntax,
        progress: Callable[[int, int | None], None] | None,
        block_bytes: int,
        store_file_at: Callable[[os.stat_result], str | None] = lambda _: None,
        spill_folder: str | None = None,
    ) -> None:
        super().__init__(spill_folder, replaces=options.replace)
        self._readers = Readers(options, syntax, block_bytes, self, partial(self._file, is_counted=False))
        if not isinstance(options.rejects, str | os.PathLike | None):
            raise InputError(f"rejects must be a path, not {type(options.rejects).__name__}")
        self._rejects_path = options.rejects
        self._store_file_at = store_file_at
        self._progress = progress
        self._files: list[File] = []
        self._done = 0
        self._total: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files:
            file.close()
        with suppress(Error):  # A load that ran to its end has closed it already, before the commit.
            self.close_rejects()

    def inputs(self, what: object) -> Iterator[tuple[str, Items]]:
        """Each input's default source name and its items, which are to be read before the next input."""
        first, members = _members(what)
        if first and _is_file(first[0]):
            yield from self._file_inputs(members)
        else:
            are_frames = bool(first) and (first[0] is what or is_frame_among_rows(first[0]))
            read = self._readers.of_frames if are_frames else self._readers.of_rows
            self._start([])
            yield "rows", self._placed("rows", read(members))
        self.close_rejects()

    def _file_inputs(self, members: Iterable[object]) -> Iterator[tuple[str, Items]]:
        """Every file is looked for before any is read, so that a wrong name fails at once."""
        files = [self._file(member) for member in members]
        parts = [self._files_in(file) if file.is_folder else [file] for file in files]
        self._start(list(chain.from_iterable(parts)))
        if self._readers.template and all(
            self._readers.format_of(file.name) in SENTENCE_FORMATS for file in files
        ):
            self.notice("the template (--as) is not used: these are files of sentences, not tables")
        for file, inside in zip(files, parts, strict=True):
            yield file.name, self._placed(file.name, self._readers.of_file(file, inside))
            file.close()

    def _file(self, given: object, is_counted: bool = True) -> File:
        """A file that another names is not counted, since it was not part of the total."""
        if not _is_file(given):
            raise InputError(f"a list of files cannot hold a {type(given).__name__}")
        file = File(given, self._advance if is_counted else lambda _: None)
        if file.status and (what := self._store_file_at(file.status)):
            hint = "to copy what one store holds into another, load the file that `kb export` writes"
            raise InputError(f"cannot load it: it is {what}", Place(file.name), hint)
        return file

    def _files_in(self, folder: File) -> list[File]:
        from .parquet import files_in

        return files_in(folder, self._store_file_at)

    def _start(self, files: list[File]) -> None:
        self._files = files
        sizes = [file.size for file in files]
        self._total = sum(filter(None, sizes)) if sizes and None not in sizes else None
        if self._rejects_path is not None:
            inputs = [file.status for file in files if file.status]

            def is_in_use(status: os.stat_result) -> bool:
                return bool(self._store_file_at(status)) or any(
                    os.path.samestat(status, each) for each in inputs
                )

            self.open_rejects(os.fsdecode(self._rejects_path), is_in_use)

    def _advance(self, size: int) -> None:
        self._done += size
        if self._progress:
            self._progress(self._done, self._total)

    @staticmethod
    def _placed(name: str, items: Items) -> Items:
        try:
            yield from items
        except Error as error:
            error._at(Place(name))
            raise


def _members(what: Any) -> tuple[list[object], Iterable[object]]:
    """The first member of what was given, if it has one, and all its members."""
    if is_frame(what) or _is_file(what):
        return [what], [what]
    if isinstance(what, Mapping | bytes | bytearray) or not isinstance(what, Iterable):
        raise InputError(
            f"cannot load a value of type {type(what).__name__}",
            hint="give a path, an open file, a list of those, rows (dicts or tuples), or data frames",
        )
    members = iter(what)
    first = list(islice(members, 1))
    return first, what if is_rdflib_graph(what) else chain(first, members)


def _is_file(what: object) -> bool:
    # What pandas gives for `chunksize=` has `read` too.
    is_open = callable(getattr(what, "read", None)) and not type(what).__module__.startswith("pandas.")
    return is_open or isinstance(what, str | os.PathLike)
