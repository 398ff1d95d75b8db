"""Giving tokens to the words of a large input, in three passes that each read in order.

Looking up each block of input by itself would touch pages all over the lexicon, again for every block. So:

1. Each block goes to a spill file, with its words partitioned by the top bits of their hashes. A file
   that is loaded again has most of its words in the order of their tokens, so those are guessed here instead.
2. A *share* of the partitions that fits in memory is gathered from all the blocks. Its words are made
   distinct and looked up, which reads one stretch of the table of hashes. Each gets a verdict: its token, or
   where it first came.
3. The blocks are read again with their verdicts. New words get their tokens in the order in which they came,
   just as they would one at a time, which keeps the pages of a table small.

An input that fits in one block skips all this. The steps are in `_kernel/reading/bulk_words.pxi`.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from operator import add
from typing import Generic, NamedTuple, TypeVar

from .._background import Background, ahead, two_at_a_time
from .._kernel import PARTITIONS, Cells, NewWords, Rows, WordShare, guess_tokens, partitioned, with_tokens
from .._storage.spill_file import Spilled, SpillFile
from .state import State

_Label = TypeVar("_Label")

# What a word takes in a share, besides its text.
_WORD_BYTES = 24


class _WordBlock(NamedTuple, Generic[_Label]):
    first_position: int
    guessed: Spilled
    entries: Spilled
    text_offset: int
    entry_starts: array[int]
    text_starts: array[int]
    batches: list[tuple[Spilled, _Label]]

    def words(self, file: SpillFile, low: int = 0, high: int = PARTITIONS) -> tuple[Rows, bytes]:
        """The entries and the text of some partitions."""
        start, stop = self.text_starts[low], self.text_starts[high]
        entries = self.entries.part(self.entry_starts[low], self.entry_starts[high])
        return file.read_rows(entries), file.read(self.text_offset + start, stop - start)


class BulkWords(Generic[_Label]):
    """Takes cells with a label for each batch, and gives the batches back as tokens. It is used once."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._file: SpillFile | None = None
        self._blocks: list[_WordBlock[_Label]] = []
        self._sealing: Background[_WordBlock[_Label]] | None = None
        self._positions = 0
        self._partition_bytes = [0] * PARTITIONS
        self._open: Cells | None = None
        self._open_batches: list[tuple[Rows, _Label]] = []
        self._absorbed_bytes = 0

    @property
    def is_full(self) -> bool:
        """A partition must fit in memory, and so must a bit for each position."""
        room = self._state.budget.queued
        return bool(self._blocks) and (
            max(self._partition_bytes) > room or self._positions > min(4 * room, 1 << 29)
        )

    def add(self, cells: Cells, label: _Label) -> None:
        room = self._state.budget.batch
        if self._open and (cells.nbytes > room // 8 or self._open.nbytes + self._absorbed_bytes > room // 3):
            self._seal(self._open)
        if self._open is None:
            self._open, batches = cells, cells.batches
        else:
            batches = self._open.absorb(cells)
            self._absorbed_bytes += sum(rows.nbytes + 200 for rows in batches)
        self._open_batches += [(rows, label) for rows in batches if rows]

    def resolved(self) -> Iterator[tuple[Rows, _Label]]:
        """No other word may be given a token until this has ended."""
        if self._open is not None and self._file is None:
            tokens = self._state.lexicon.tokens_of_cells(self._open)
            yield from ((with_tokens(rows, tokens), label) for rows, label in self._open_batches)
            return
        if self._open is not None:
            self._seal(self._open)
        if (file := self._file) is None:
            return
        self._note_sealed()
        new_words, (bounds, shares) = NewWords(self._state.lexicon, self._positions), self._shares(file)
        verdicts = [file.write_rows(new_words.judge(share)) for share in shares]
        for block, entries, text, own in ahead(self._judged_blocks(file, bounds, verdicts)):
            tokens = new_words.admit(entries, text, own, file.read_rows(block.guessed), block.first_position)
            for spilled, label in block.batches:
                yield with_tokens(file.read_rows(spilled), tokens), label

    def _seal(self, cells: Cells) -> None:
        file = self._file = self._file or self._state.new_spill().new_file()
        guessed = guess_tokens(self._state.lexicon, cells)
        self._note_sealed()
        self._sealing = Background(
            partial(_written_block, file, cells, guessed, self._open_batches, self._positions)
        )
        self._open, self._open_batches, self._absorbed_bytes = None, [], 0

    def _note_sealed(self) -> None:
        if self._sealing:
            block, self._sealing = self._sealing.result(), None
            self._blocks.append(block)
            self._positions += block.guessed.length
            ends = map(add, block.text_starts, [_WORD_BYTES * count for count in block.entry_starts])
            self._partition_bytes = list(map(add, self._partition_bytes, [b - a for a, b in pairwise(ends)]))

    def _shares(self, file: SpillFile) -> tuple[list[tuple[int, int]], Iterator[WordShare]]:
        """Each share of known words sweeps over the lexicon. For new words, gathering is all the work."""
        room, gather = self._state.budget.queued, partial(self._share, file)
        if 4 * len(self._state.lexicon) > self._positions:
            # Two shares are in memory at once, so a lone one may be twice as large.
            bounds = self._bounds_of_shares(2 * room if sum(self._partition_bytes) <= 2 * room else room)
            return bounds, ahead(map(gather, bounds))
        bounds = self._bounds_of_shares(min(room // 2, sum(self._partition_bytes) // 4))
        return bounds, two_at_a_time(gather, bounds)

    def _bounds_of_shares(self, room: int) -> list[tuple[int, int]]:
        starts, taken = [0], 0
        for partition, size in enumerate(self._partition_bytes):
            if taken and taken + size > room:
                starts.append(partition)
                taken = 0
            taken += size
        return list(pairwise([*starts, PARTITIONS]))

    def _share(self, file: SpillFile, bounds: tuple[int, int]) -> WordShare:
        return WordShare([(*block.words(file, *bounds), block.first_position) for block in self._blocks])

    def _judged_blocks(
        self, file: SpillFile, bounds: list[tuple[int, int]], verdicts: list[Spilled]
    ) -> Iterator[tuple[_WordBlock[_Label], Rows, bytes, Rows]]:
        for block in self._blocks:
            own = []
            for at, (low, high) in enumerate(bounds):
                count, rest = block.entry_starts[high] - block.entry_starts[low], verdicts[at]
                own.append(file.read_rows(rest.part(0, count)))
                verdicts[at] = rest.part(count, rest.length)
            yield block, *block.words(file), Rows.concat(own)


def _written_block(
    file: SpillFile, cells: Cells, guessed: Rows, batches: list[tuple[Rows, _Label]], position: int
) -> _WordBlock[_Label]:
    entries, text, starts = partitioned(cells, guessed)
    both = array("I", bytes(starts))
    spilled = [(file.write_rows(rows), label) for rows, label in batches]
    return _WordBlock(
        position,
        file.write_rows(guessed),
        file.write_rows(entries),
        file.write(text),
        both[0::2],
        both[1::2],
        spilled,
    )
