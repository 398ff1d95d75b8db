"""A cursor over text that gives single lines, with look-ahead, or whole blocks for the kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from .._background import Background
from .decoding import TextBlock

# Only this much at a time becomes Python strings, which take many times the room of their bytes.
PIECE_BYTES = 1 << 16

_Scanned = TypeVar("_Scanned")


class Lines:
    """`number` is the next line's number. It is valid only while `at_hand` is not 0."""

    def __init__(self, name: str, blocks: Iterator[TextBlock]) -> None:
        self.name = name
        self.number = 1
        self.last_skipped = ""
        self._blocks = blocks
        self._returned: list[TextBlock] = []
        self._lines: list[str] = []
        self._next = 0
        self._upcoming: TextBlock | None = None

    @property
    def at_hand(self) -> int:
        """How many lines are decoded and not yet passed."""
        return len(self._lines) - self._next

    def peek(self, ahead: int = 0) -> str | None:
        """A coming line without its end, or None past the last."""
        while self._next + ahead >= len(self._lines):
            if not self._decode_piece():
                return None
        return self._lines[self._next + ahead]

    def head(self, characters: int) -> list[str]:
        """The coming lines, until they pass so many characters."""
        head: list[str] = []
        while characters >= 0 and (line := self.peek(len(head))) is not None:
            head.append(line)
            characters -= len(line) + 1
        return head

    def without(self, mark: str, ahead: int, most: int) -> list[str]:
        """The lines from `ahead` on that come before the next `mark`, stopping past `most` characters."""
        found: list[str] = []
        while most >= 0 and self.peek(ahead + len(found)) is not None:
            start = self._next + ahead + len(found)
            some = self._lines[start : start + len(found) + 1]
            text = "\n".join(some)
            if mark in text:
                return found + some[: text.count("\n", 0, text.index(mark))]
            found += some
            most -= len(text) + 1
        return found

    def advance(self, count: int) -> None:
        """Pass lines that have been peeked at."""
        self._next += count
        self.number += count

    def text(self, count: int) -> str:
        """The coming lines that have been peeked at, joined."""
        return "\n".join(self._lines[self._next : self._next + count])

    def skip(self, count: int) -> None:
        while count and self.peek() is not None:
            step = min(count, self.at_hand)
            self.last_skipped = self.peek(step - 1) or ""
            self.advance(step)
            count -= step

    def skip_blank(self) -> None:
        while (line := self.peek()) is not None and not line.strip():
            self.advance(1)
            if not self.at_hand:
                self._skip_blank_blocks()

    def take_block(self) -> TextBlock | None:
        """The lines at hand if there are any, else the next block."""
        if not self.at_hand:
            return self._next_block()
        block = TextBlock(self.number, (self.text(self.at_hand) + "\n").encode())
        self.advance(self.at_hand)
        return block

    def upcoming(self) -> TextBlock | None:
        """The block that comes once those put back have been taken."""
        self._upcoming = self._upcoming or next(self._blocks, None)
        return self._upcoming

    def take_piece(self) -> tuple[int, list[str]]:
        """Some lines, with the number of the first. There are none at the end."""
        self.peek()
        first, lines = self.number, self._lines[self._next :]
        self.advance(len(lines))
        return first, lines

    def put_back(self, block: TextBlock, first_bytes: int | None = None) -> int:
        """Return a block, to come again in pieces. Says how many."""
        line, data = block
        pieces: list[TextBlock] = []
        start = 0
        while start < len(data):
            size = PIECE_BYTES if pieces or first_bytes is None else first_bytes
            end = data.find(b"\n", start + size) + 1 or len(data)
            pieces.append(TextBlock(line, data[start:end]))
            line += data.count(b"\n", start, end)
            start = end
        self._returned += reversed(pieces)
        return len(pieces)

    def pieces(self) -> Iterator[tuple[int, list[str]]]:
        while self.peek() is not None:
            yield self.take_piece()
            self._skip_blank_blocks()

    def filled(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number."""
        for first, lines in self.pieces():
            yield from ((number, line) for number, line in enumerate(lines, first) if line.strip())

    def _skip_blank_blocks(self) -> None:
        while (block := self._next_block()) is not None:
            if not block.data.isspace():
                self._returned.append(block)
                return

    def _next_block(self) -> TextBlock | None:
        if self._returned:
            return self._returned.pop()
        block, self._upcoming = self.upcoming(), None
        return block

    def _decode_piece(self) -> bool:
        block = self._next_block()
        if block is None:
            return False
        line, data = block
        end = data.find(b"\n", PIECE_BYTES) + 1 or len(data)
        lines = data[: end - 1].decode().split("\n")
        rest = TextBlock(line + len(lines), data[end:])
        if line == 1 and rest.data:
            self._returned.append(rest)  # Left whole: after the header, the kernel often takes it.
        else:
            self.put_back(rest)
        if not self.at_hand:
            self.number = line
        del self._lines[: self._next]
        self._lines += lines
        self._next = 0
        return True


class BlockScanner(Generic[_Scanned]):
    """Runs a scan of the kernel's on each block. The next is scanned meanwhile, in case it comes whole."""

    def __init__(self, lines: Lines, scan: Callable[[bytes], _Scanned]) -> None:
        self._lines, self._scan = lines, scan
        self._ahead: tuple[TextBlock, Background[_Scanned]] | None = None

    def scan(self, block: TextBlock) -> _Scanned:
        own = self._ahead[1] if self._ahead and self._ahead[0] is block else None
        upcoming = self._lines.upcoming() if own or len(block.data) > 2 * PIECE_BYTES else None
        if upcoming and not (self._ahead and self._ahead[0] is upcoming):
            self._ahead = upcoming, Background(lambda: self._scan(upcoming.data))
        return own.result() if own else self._scan(block.data)
