"""Choosing the reader for an input: by the options, by its name, and by how it begins."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, TypeAlias

from .._errors import InputError, Place
from .._language.sentences import Directive, Facts, Rule, Sentence
from .._syntax import SENTENCE_FORMATS, Syntax, read_sentences
from .._syntax.formats import as_backward, declares_relations
from .._syntax.native.reader import PAUSE
from .decoding import Decoder, TextBlock, whole_lines
from .delimited import read_delimited
from .fact_lines import FactLines, whole_export
from .files import File, peek
from .lines import Lines
from .options import (
    PRINTED_FORMATS,
    RDF_FORMATS,
    ReadOptions,
    Settings,
    extension_of,
    split_name,
    unread_extension,
)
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
_SOUFFLE_SAMPLE = 1 << 18
_RDF_LINES = ("ntriples", "nquads")


class Readers:
    def __init__(
        self,
        options: ReadOptions,
        syntax: Syntax,
        block_bytes: int,
        report: Report,
        file_at: Callable[[str], File],
    ) -> None:
        self._settings, self._syntax, self._report = Settings(options), syntax, report
        self._file_at = file_at
        written = options.template
        self.template = None if written is None else Template(syntax.template(written, report.notice))
        self._block_bytes = max(1, min(block_bytes, _ROW_LIMIT // 4))

    def format_of(self, name: str) -> str | None:
        return self._settings.format or split_name(name)[1]

    def of_file(self, file: File, inside: list[File]) -> Items:
        if file.is_folder:
            from .parquet import read_folder

            yield from self._typed(file.name, lambda records: read_folder(file, inside, records))
            return
        content = Content(file, self._block_bytes, self._report.spill_folder)
        format = self.format_of(content.name) or split_name(file.name)[1]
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
        elif format in PRINTED_FORMATS:
            from .printed import read_printed

            yield from read_printed(
                file.name,
                content.chunks,
                self.template,
                self._settings,
                self._report,
                is_csv=format == "askcsv",
                row_limit=_ROW_LIMIT,
            )
        else:
            yield from self._text(file, content, format)

    def _text(self, file: File, content: Content, format: str | None) -> Items:
        name, encoding = file.name, None if file.is_decoded else self._settings.encoding

        def blocks(line_limit: int | None) -> Iterator[TextBlock]:
            decoder = Decoder(name, encoding, line_limit, self._report.notice)
            for block in decoder.blocks(content.head, content.chunks):
                if decoder.is_unended:
                    self._report.unended = name, block.first_line
                yield block

        if format == "excel" and content.head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            raise InputError("it is HTML or XML, not a workbook", Place(name), "save it as .xlsx or CSV")
        if format in SENTENCE_FORMATS or (format is None and self.template is None):
            if format is None and (extension := unread_extension(content.name)):
                hint = (
                    "convert it to CSV or JSON; or if it holds one of the formats that are, "
                    "name that with --format"
                )
                raise InputError(f"{extension} files are not read", Place(name), hint)
            # Holmes files are named .kb too, so that extension leaves the choice to the content.
            chosen = self._settings.format or (None if format == "kb" else format)
            lines = Lines(name, whole_export(name, blocks(_LINE_LIMIT), self._report))
            may_declare = not self._settings.format and extension_of(content.name) == "dl"
            if chosen == "souffle" or (may_declare and declares_relations(lines.head(_SOUFFLE_SAMPLE))):
                return self._souffle(lines, self._settings.facts or os.path.dirname(file.path))
            return self._sentences(lines, chosen, content.name)
        if format in RDF_FORMATS:
            from .rdf import decoded

            line_limit = _ROW_LIMIT if format in _RDF_LINES else None
            return self._rdf(file, decoded(name, content, encoding, line_limit, self._report), format)
        if format == "json" or (format is None and not self._settings.delimiter and not self._settings.skip):
            return self._json_or_table(name, blocks(None), format)
        # Many programs name a file of delimited text `.xls`.
        return self._table(
            Lines(name, blocks(_ROW_LIMIT)),
            split_name(content.name)[0],
            None if format == "excel" else format,
        )

    def _sentences(self, lines: Lines, format: str | None, inner_name: str) -> Items:
        source = FactLines(lines, format == "datalog", self._report)
        # Datalog in a file of Prolog's is read in Prolog's way.
        origin = lines.name if inner_name == lines.name else f"{lines.name}/{inner_name}"
        for sentence in read_sentences(
            source,
            origin,
            self._syntax,
            format=format,
            negation=self._settings.negation,
            backward=self._settings.backward,
            notice=self._report.notice,
            bulk=True,
        ):
            if sentence is PAUSE:
                for table in source.skim():
                    self._report.read += len(table.cells)
                    yield table
                continue
            if not isinstance(sentence, Directive):
                self._report.read += len(sentence.facts) if isinstance(sentence, Facts) else 1
            yield sentence

    def _souffle(self, lines: Lines, folder: str) -> Items:
        from .souffle import read_with_facts

        def lines_of(path: str) -> Iterator[Lines]:
            with closing(self._file_at(path)) as file:
                content = Content(file, self._block_bytes, self._report.spill_folder)
                decoder = Decoder(file.name, self._settings.encoding, _ROW_LIMIT, self._report.notice)
                yield Lines(file.name, decoder.blocks(content.head, content.chunks))

        for item in read_with_facts(lines, folder, contextmanager(lines_of), self._report):
            yield as_backward(item) if self._settings.backward and isinstance(item, Rule) else item

    def _rdf(self, file: File, text: Iterator[TextBlock], format: str) -> Items:
        from .ntriples import read_ntriples
        from .rdf import Triples, scoped

        scope, blocks = scoped(file, text)
        has_graphs, is_document = format in ("nquads", "trig", "jsonld"), format not in _RDF_LINES
        triples = Triples(file.name, self.template, has_graphs, self._report)
        if is_document:
            from .rdf_documents import as_lines

            blocks = as_lines(file, format, blocks, has_graphs, self._report)
        return read_ntriples(Lines(file.name, blocks), has_graphs, is_document, scope, triples, self._report)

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

            yield from self._json(lines.name, read_json_lines(lines, self._report))
        else:
            yield from read_delimited(lines, stem, format, self.template, self._settings, self._report)

    def _json(self, name: str, batches: Iterator[JsonRows]) -> Items:
        from .objects import needs_template

        def tables(records: TypedRows | None) -> Iterator[Cells]:
            for rows in batches:
                if records:
                    yield records.of_rows(rows.values, rows.place_of)
                elif rows.values:
                    raise needs_template(rows.values[0], name)

        return self._typed(name, tables)

    def of_rows(self, rows: Iterable[object]) -> Items:
        if is_rdflib_graph(rows):
            from .rdf import read_graph

            return read_graph(rows, self.template, self._report)
        from .objects import read_facts, read_rows

        records = self._records("rows")
        return (
            records.items(read_rows(rows, records))
            if records
            else read_facts(rows, self._syntax, self._report)
        )

    def of_frames(self, frames: Iterable[object]) -> Items:
        from .frames import read_frames

        return self._typed("rows", lambda records: read_frames(frames, records))

    def _typed(self, name: str, read: Callable[[TypedRows | None], Iterator[Cells]]) -> Items:
        """Without a template, `read` raises at the first row, with a suggestion."""
        records = self._records(name)
        if records:
            yield from records.items(read(records))
        else:
            next(read(None), None)

    def _records(self, name: str) -> TypedRows | None:
        from .records import TypedRows

        return TypedRows(name, self.template, self._settings, self._report) if self.template else None


def is_rdflib_graph(what: object) -> bool:
    rdflib = sys.modules.get("rdflib")
    return rdflib is not None and isinstance(what, rdflib.Graph)


def _is_json(line: str) -> bool:
    line = line.strip()
    return (line.startswith("{") and '":' in line.replace(" ", "")) or (
        line[0] + line[-1] == "[]" and "," in line
    )
