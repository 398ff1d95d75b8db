"""One load: sorts out what it was given, and hands each input to the reader of its format."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from .._errors import Error, InputError, Place
from .._language.sentences import Directive, Facts, Sentence
from .._syntax import SENTENCE_FORMATS, Syntax, read_sentences
from .._syntax.native.reader import PAUSE
from .decoding import Decoder, TextBlock, whole_lines
from .delimited import read_delimited
from .fact_lines import FactLines
from .files import File, peek
from .lines import Lines
from .options import RDF_FORMATS, ReadOptions, Settings, split_name, unread_extension
from .packing import Content
from .report import Report
from .templates import CellTable, Template

if TYPE_CHECKING:
    from .._kernel import Cells
    from .json_rows import JsonRows
    from .records import TypedRows

Items: TypeAlias = Iterator[Sentence | CellTable]

# A row is split all at once, while a line of sentences may hold a whole file.
_ROW_LIMIT = 16 << 20
_LINE_LIMIT = 64 << 20
_JSON_SAMPLE = 1 << 20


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
        super().__init__(spill_folder)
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
        if self._template and all(self._format(file.name) in SENTENCE_FORMATS for file in files):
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

    def _format(self, name: str) -> str | None:
        return self._settings.format or split_name(name)[1]

    def _items(self, file: File, inside: list[File]) -> Items:
        if file.is_folder:
            from .parquet import read_folder

            yield from self._typed(file.name, lambda records: read_folder(file, inside, records))
            return
        content = Content(file, self._block_bytes, self.spill_folder)
        format = self._format(content.name) or split_name(file.name)[1]
        if content.is_workbook or self._settings.format == "excel":
            from .workbook import read_workbook

            yield from self._typed(
                file.name, lambda records: read_workbook(file.name, content, self._settings, records)
            )
            file.reach(file.size or 0)
        elif format == "parquet" or (format is None and content.head.startswith(b"PAR1\x15")):
            from .parquet import read_parquet

            yield from self._typed(
                file.name, lambda records: read_parquet(file, content.seekable(), records, {})
            )
        else:
            yield from self._text(file, content, format)

    def _text(self, file: File, content: Content, format: str | None) -> Items:
        name, encoding = file.name, None if file.is_decoded else self._settings.encoding

        def blocks(line_limit: int | None) -> Iterator[TextBlock]:
            return Decoder(name, encoding, line_limit, self.notice).blocks(content.head, content.chunks)

        if format == "excel" and content.head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            raise InputError("it is HTML or XML, not a workbook", Place(name), "save it as .xlsx or CSV")
        if format in SENTENCE_FORMATS or (format is None and self._template is None):
            if format is None and (extension := unread_extension(content.name)):
                hint = (
                    "convert it to CSV or JSON; or if it holds one of the formats that are, "
                    "name that with --format"
                )
                raise InputError(f"{extension} files are not read", Place(name), hint)
            # Holmes files are named .kb too, so that extension leaves the choice to the content.
            chosen = self._settings.format or (None if format == "kb" else format)
            return self._sentences(Lines(name, blocks(_LINE_LIMIT)), chosen, content.name)
        if format in RDF_FORMATS:
            return self._rdf(file, content, format)
        if format == "json" or (format is None and not self._settings.delimiter and not self._settings.skip):
            return self._json_or_table(name, blocks(None), format)
        # Many programs name a file of delimited text `.xls`.
        return self._table(
            Lines(name, blocks(_ROW_LIMIT)),
            split_name(content.name)[0],
            None if format == "excel" else format,
        )

    def _sentences(self, lines: Lines, format: str | None, inner_name: str) -> Items:
        source = FactLines(lines, format == "datalog")
        # Datalog in a file of Prolog's is read in Prolog's way.
        origin = lines.name if inner_name == lines.name else f"{lines.name}/{inner_name}"
        for sentence in read_sentences(
            source,
            origin,
            self._syntax,
            format=format,
            negation=self._settings.negation,
            notice=self.notice,
            bulk=True,
        ):
            if sentence is PAUSE:
                for table in source.skim():
                    self.read += len(table.cells)
                    yield table
                continue
            if not isinstance(sentence, Directive):
                self.read += len(sentence.facts) if isinstance(sentence, Facts) else 1
            yield sentence

    def _rdf(self, file: File, content: Content, format: str) -> Items:
        from .rdf import Triples, decoded, scoped

        is_lines = format in ("ntriples", "nquads")
        encoding = None if file.is_decoded else self._settings.encoding
        scope, blocks = scoped(
            file, decoded(file.name, content, encoding, _ROW_LIMIT if is_lines else None, self)
        )
        triples = Triples(file.name, self._template, format in ("nquads", "trig", "jsonld"), self)
        if is_lines:
            from .ntriples import read_ntriples

            return read_ntriples(Lines(file.name, blocks), format == "nquads", scope, triples, self)
        from .rdf_documents import read_document

        return triples.of_rows(read_document(file, format, blocks, scope, triples, self))

    def _json_or_table(self, name: str, blocks: Iterator[TextBlock], format: str | None) -> Items:
        start, chunks = peek((block.data for block in blocks), _JSON_SAMPLE)
        if format == "json" or re.match(rb'\s*(\[\s*(\{\s*"|\[)|\{\s*\n\s*")', start):
            from .json_rows import JsonStream, is_json_lines

            if not (self._settings.skip or is_json_lines(start.replace(b"\r", b"\n"), format == "json")):
                return self._json(name, JsonStream(name, chunks, _ROW_LIMIT).batches())
        return self._table(Lines(name, whole_lines(name, chunks, _ROW_LIMIT)), "", format and "jsonl")

    def _table(self, lines: Lines, stem: str, format: str | None) -> Items:
        lines.skip(self._settings.skip)
        lines.skip_blank()
        first = lines.peek()
        if first is None:
            return
        if format == "jsonl" or (format is None and not self._settings.delimiter and _is_json(first)):
            from .json_rows import read_json_lines

            yield from self._json(lines.name, read_json_lines(lines, self))
        else:
            yield from read_delimited(lines, stem, format, self._template, self._settings, self)

    def _json(self, name: str, batches: Iterator[JsonRows]) -> Items:
        from .objects import needs_template

        def tables(records: TypedRows | None) -> Iterator[Cells]:
            for rows in batches:
                if records:
                    yield records.of_rows(rows.values, rows.place_of)
                elif rows.values:
                    raise needs_template(rows.values[0], name)

        return self._typed(name, tables)

    def _rows(self, rows: Iterable[object]) -> Items:
        from .objects import read_facts, read_rows

        records = self._records("rows")
        return records.items(read_rows(rows, records)) if records else read_facts(rows, self._syntax, self)

    def _frame(self, frame: object) -> Items:
        from .objects import read_frame

        return read_frame(frame, self._records("rows"))

    def _typed(self, name: str, read: Callable[[TypedRows | None], Iterator[Cells]]) -> Items:
        """Without a template, `read` raises at the first row, with a suggestion."""
        records = self._records(name)
        if records:
            yield from records.items(read(records))
        else:
            next(read(None), None)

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
