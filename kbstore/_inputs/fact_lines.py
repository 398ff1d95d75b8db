"""Files of sentences. The kernel takes runs of lines that are each a plain fact, and Python the rest."""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import scan_facts
from .._syntax.native.reader import SkimmedLines
from .decoding import TextBlock
from .lines import BlockScanner, Lines
from .templates import CellTable

# After a run this long, Python reads only so many bytes before the kernel is tried again.
_WORTHWHILE_LINES = 16
_SHORT_PIECE = 200


class FactLines(SkimmedLines):
    def __init__(self, lines: Lines, is_datalog: bool) -> None:
        self._lines = lines
        self._scanner = BlockScanner(lines, lambda data: scan_facts(data, is_datalog))

    def head(self, characters: int) -> list[str]:
        return self._lines.head(characters)

    def numbered(self) -> Iterator[tuple[int, str]]:
        while (piece := self._lines.take_piece())[1]:
            first, lines = piece
            self.is_due = False
            yield from enumerate(lines[:-1], first)
            self.is_due = True
            yield first + len(lines) - 1, lines[-1]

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
