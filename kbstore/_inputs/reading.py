"""One load: sorts out what it was given, and hands each input to the reader of its format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from .._errors import Error, InputError, Place
from .._language.sentences import Directive, Facts, Sentence
from .._language.terms import Fact
from .._syntax import SENTENCE_FORMATS, Syntax, read_sentences
from .decoding import Decoder, TextBlock
from .delimited import read_delimited
from .files import File
from .lines import Lines
from .options import ReadOptions, Settings, split_name
from .report import Report
from .templates import CellTable, Template, batches

if TYPE_CHECKING:
    from .records import TypedRows

Items: TypeAlias = Iterator[Sentence | CellTable]

# A row is split all at once, while a line of sentences or Turtle may hold a whole file.
_ROW_LIMIT = 16 << 20
_LINE_LIMIT = 64 << 20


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
    ) -> None:
        super().__init__()
        self._settings = Settings(options)
        if not isinstance(options.rejects, str | os.PathLike | None):
            raise InputError(f"rejects must be a path, not {type(options.rejects).__name__}")
        self._rejects_path = options.rejects
        self._store_file_at = store_file_at
        self._syntax = syntax
        self._template = None if options.template is None else Template(syntax.template(options.template))
        self._progress = progress
        self._block_bytes = max(1, min(block_bytes, _ROW_LIMIT // 4))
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
        if _is_frame(what):
            self._start([])
            yield "rows", self._placed("rows", self._frame(what))
        else:
            first, members = _members(what)
            if first and _is_file(first[0]):
                yield from self._file_inputs(members)
            else:
                self._start([])
                yield "rows", self._placed("rows", self._rows(members))
        self.close_rejects()

    def _file_inputs(self, members: Iterable[object]) -> Iterator[tuple[str, Items]]:
        """Every file is looked for before any is read, so that a wrong name fails at once."""
        files = [self._file(member) for member in members]
        parts = [self._files_in(file) if file.is_folder else [file] for file in files]
        self._start(list(chain.from_iterable(parts)))
        if self._template and all(self._format(file) in SENTENCE_FORMATS for file in files):
            self.notice("the template (--as) is not used: these are files of sentences, not tables")
        for file, inside in zip(files, parts, strict=True):
            yield file.name, self._placed(file.name, self._items(file, inside))
            file.close()

    def _file(self, given: object) -> File:
        if not _is_file(given):
            raise InputError(f"a list of files cannot hold a {type(given).__name__}")
        file = File(given, self._advance)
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

    def _format(self, file: File) -> str | None:
        return self._settings.format or split_name(file.name)[1]

    def _items(self, file: File, inside: list[File]) -> Items:
        format = self._format(file)
        if file.is_folder or (format == "parquet" and _seeks_as_parquet(file)):
            yield from self._parquet(file, inside, None)
            return
        head, chunks = file.content(self._block_bytes)
        if format == "parquet" or (format is None and head.startswith(b"PAR1\x15")):
            yield from self._parquet(file, inside, chunks)
            return
        has_sentences = format in SENTENCE_FORMATS or (format is None and self._template is None)
        limit = _LINE_LIMIT if has_sentences or format == "turtle" else _ROW_LIMIT
        encoding = None if file.is_decoded else self._settings.encoding
        blocks = Decoder(file.name, encoding, limit, self.notice).blocks(head, chunks)
        if has_sentences:
            # Holmes files are named .kb too, so that extension leaves the choice to the content.
            chosen = self._settings.format or (None if format == "kb" else format)
            yield from self._sentences(Lines(file.name, blocks), chosen)
        elif format in ("ntriples", "turtle"):
            yield from batches(self._triples(file, blocks, format))
        else:
            yield from self._table(Lines(file.name, blocks), format)

    def _sentences(self, lines: Lines, format: str | None) -> Items:
        negation = self._settings.negation
        for sentence in read_sentences(
            lines, lines.name, self._syntax, format=format, negation=negation, notice=self.notice, bulk=True
        ):
            if not isinstance(sentence, Directive):
                self.read += len(sentence.facts) if isinstance(sentence, Facts) else 1
            yield sentence

    def _triples(self, file: File, blocks: Iterator[TextBlock], format: str) -> Iterator[Fact]:
        from .rdf import facts_of_triples, scoped

        scope, blocks = scoped(file, blocks)
        facts_of = facts_of_triples(file.name, self._template, self)
        if format == "turtle":
            from .turtle import read_turtle

            return read_turtle(file, blocks, scope, facts_of, self)
        from .ntriples import read_ntriples

        return read_ntriples(Lines(file.name, blocks), scope, facts_of, self)

    def _table(self, lines: Lines, format: str | None) -> Items:
        lines.skip(self._settings.skip)
        lines.skip_blank()
        first = lines.peek()
        if first is None:
            return
        if format == "jsonl" or (format is None and not self._settings.delimiter and _is_json(first)):
            from .json_lines import read_json_lines

            yield from self._row_by_row(lines.name, lambda facts_of: read_json_lines(lines, facts_of, self))
        else:
            yield from read_delimited(lines, format, self._template, self._settings, self)

    def _rows(self, rows: Iterable[object]) -> Items:
        from .objects import read_rows

        return self._row_by_row("rows", lambda facts_of: read_rows(rows, facts_of, self))

    def _row_by_row(
        self, name: str, read: Callable[[Callable[[object], list[Fact]]], Iterator[Fact]]
    ) -> Items:
        from .objects import NeedsTemplate, whole_rows

        if records := self._records(name):
            yield from batches(read(records.facts))
            records.finish()
            return
        try:
            yield from batches(read(whole_rows(name, self._syntax, self)))
        except NeedsTemplate as refusal:
            raise refusal.error from None

    def _frame(self, frame: object) -> Items:
        from .objects import read_frame

        return batches(read_frame(frame, self._records("rows")))

    def _parquet(self, file: File, inside: list[File], chunks: Iterator[bytes] | None) -> Items:
        from .parquet import read_files, read_stream

        records = self._records(file.name)
        if chunks is None:
            yield from batches(read_files(inside, file.path if file.is_folder else None, records))
        else:
            yield from batches(read_stream(chunks, file.name, records))
        if records:
            records.finish()

    def _records(self, name: str) -> TypedRows | None:
        from .records import TypedRows

        return TypedRows(name, self._template, self._settings, self) if self._template else None


def _members(what: Any) -> tuple[list[object], Iterable[object]]:
    """The first member of what was given, if it has one, and all its members."""
    if _is_file(what):
        return [what], [what]
    if isinstance(what, Mapping | bytes | bytearray) or not isinstance(what, Iterable):
        raise InputError(
            f"cannot load a value of type {type(what).__name__}",
            hint="give a path, an open file, a list of those, rows (dicts or tuples), or a data frame",
        )
    members = iter(what)
    first = list(islice(members, 1))
    return first, chain(first, members)


def _is_file(what: object) -> bool:
    return isinstance(what, str | os.PathLike) or callable(getattr(what, "read", None))


def _is_frame(what: object) -> bool:
    return any(hasattr(type(what), method) for method in ("itertuples", "iter_rows", "__arrow_c_stream__"))


def _is_json(line: str) -> bool:
    line = line.strip()
    return (line.startswith("{") and '":' in line.replace(" ", "")) or (
        line[0] + line[-1] == "[]" and "," in line
    )


def _seeks_as_parquet(file: File) -> bool:
    from .parquet import is_parquet

    return is_parquet(file)
