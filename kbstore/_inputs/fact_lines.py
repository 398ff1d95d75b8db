"""Files of sentences. The kernel takes runs of lines that are each a plain fact, and Python the rest."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._errors import InputError, Place
from .._kernel import scan_facts
from .._language.digits import is_rounded, rounding_remark
from .._syntax.native.reader import SkimmedLines
from .decoding import TextBlock
from .lines import BlockScanner, Lines
from .report import Report
from .templates import CellTable

# After a run this long, Python reads only so many bytes before the kernel is tried again.
_WORTHWHILE_LINES = 16
_SHORT_PIECE = 200
# Text in quotes, a comment (but not `% 5`), or in its one group a number with a point.
_FRACTION = (
    r'"(?:[^"\\]|\\.)*+"'
    r"|'[^']*+'|(?:^|\s)(?:[#;]|%(?!\s*[0-9?])).*"
    r"|(?<![^\s(,])(-?[0-9]+\.[0-9]+(?:e[+-]?[0-9]+)?)(?=\.?(?:[\s),]|$))"
)
_LONG_FRACTION = r"[0-9](?<![0-9]{2})(?=[0-9.]{15})[0-9]*+\.[0-9]++(?:e[+-]?[0-9]+)?"


class FactLines(SkimmedLines):
    def __init__(self, lines: Lines, is_datalog: bool, report: Report) -> None:
        self._lines = lines
        self._report = report
        self._has_rounded = False
        self._scanner = BlockScanner(lines, lambda data: scan_facts(data, is_datalog))

    def head(self, characters: int) -> list[str]:
        return self._lines.head(characters)

    def numbered(self) -> Iterator[tuple[int, str]]:
        while (piece := self._lines.take_piece())[1]:
            first, lines = piece
            if not self._has_rounded:
                self._look_for_rounded(first, lines)
            self.is_due = False
            yield from enumerate(lines[:-1], first)
            self.is_due = True
            yield first + len(lines) - 1, lines[-1]

    def _look_for_rounded(self, first: int, lines: list[str]) -> None:
        """The kernel takes no line with such a number."""
        if not any(map(is_rounded, re.findall(_LONG_FRACTION, "\n".join(lines)))):
            return
        for number, line in enumerate(lines, first):
            for text in filter(is_rounded, filter(None, re.findall(_FRACTION, line))):
                self._has_rounded = True
                place = Place(self._lines.name, number)
                self._report.notice(f"{place}: {rounding_remark(text)}; in quotes it keeps every digit")
                return

    def skim(self) -> Iterator[CellTable]:
        """Take the plain facts that come next, during a pause."""
        if block := self._lines.take_block():
            cells, lines, size = self._scanner.scan(block)
            rest = TextBlock(block.first_line + lines, block.data[size:])
            self._lines.put_back(rest, _SHORT_PIECE if lines >= _WORTHWHILE_LINES else None)
            if self.on_skimmed:
                self.on_skimmed(cells.first_words())
            if len(cells):
                yield CellTable((), cells)


def whole_export(name: str, blocks: Iterator[TextBlock], report: Report) -> Iterator[TextBlock]:
    """`kb export` begins with a directive and ends each sentence with a full stop, so a cut can show."""
    is_export = has_stop = False
    for block in blocks:
        is_export = is_export or (block.first_line == 1 and block.data.startswith(b"#kb: "))
        had_stop, has_stop = has_stop, block.data.endswith(b".\n")
        if is_export and had_stop and not has_stop and not block.data.startswith(b"# "):
            report.expect_whole(InputError("its last sentence has no full stop"), name, block.first_line)
        yield block
