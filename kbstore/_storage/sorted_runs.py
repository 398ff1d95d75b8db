"""External sorting: rows go to a spill file in sorted runs, and come back merged."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._background import Background, ahead
from .._kernel import Rows, merge_up_to
from .spill_file import Spilled, SpillFile

_SMALLEST_PIECE = 64


class SortedRuns:
    """`batch_bytes` is about the size of the batches that it gives, and of all that it holds of the runs."""

    def __init__(self, file: SpillFile, batch_bytes: int) -> None:
        self._file, self._batch_bytes = file, batch_bytes
        self._runs: list[tuple[tuple[int, ...], Spilled]] = []
        self.adding: Background[None] | None = None
        """Whoever calls `add` in the background says so here."""

    def add(self, rows: Rows) -> None:
        """The rows must be sorted and distinct."""
        if rows:
            self._runs.append((_row(rows, 0), self._file.write_rows(rows)))

    def add_in_background(self, make: Callable[[], Rows]) -> None:
        self.wait()
        self.adding = Background(lambda: self.add(make()))

    def wait(self) -> None:
        if self.adding:
            self.adding.result()
            self.adding = None

    def merged_with(self, rows: Rows) -> Iterator[Rows]:
        """All the rows and one more run, in order and without repeats."""
        self.wait()
        self.add(rows)
        return ahead(self._batches(self._batch_bytes // (4 * rows.width + 4) + 1))

    def _batches(self, most: int) -> Iterator[Rows]:
        gathered: list[Rows] = []
        for rows in self._pieces(most):
            gathered.append(rows)
            if 2 * sum(map(len, gathered)) >= most:
                rows, gathered = Rows.concat(gathered), []
                yield rows
        if gathered:
            yield Rows.concat(gathered)

    def _pieces(self, most: int) -> Iterator[Rows]:
        """A run is read only once the merge has reached its first row, since runs often follow each other."""
        waiting = sorted(self._runs, reverse=True)
        first_piece = most // max(len(waiting), 1) + _SMALLEST_PIECE
        active: list[_Cursor] = []
        while active or waiting:
            for cursor in active:
                cursor.fill(most // len(active) + _SMALLEST_PIECE)
            # Every row up to the least of the last rows read is at hand.
            bound = min(
                [_row(each.rows, len(each.rows) - 1) for each in active if each.unread.length], default=None
            )
            while waiting and (bound is None or waiting[-1][0] <= bound):
                active.append(cursor := _Cursor(self._file, waiting.pop()[1]))
                cursor.fill(first_piece)
                last = _row(cursor.rows, len(cursor.rows) - 1)
                if cursor.unread.length or len(active) * _SMALLEST_PIECE > most:
                    bound = min(last, bound or last)
            merged, rests = merge_up_to([each.rows for each in active], bound)
            for cursor, rest in zip(active, rests, strict=True):
                cursor.rows = rest
            active = [each for each in active if each.rows or each.unread.length]
            yield merged


class _Cursor:
    def __init__(self, file: SpillFile, run: Spilled) -> None:
        self._file, self.unread, self.rows = file, run, Rows.of(run.width, [])

    def fill(self, count: int) -> None:
        if self.unread.length and 2 * len(self.rows) <= count:
            piece = self.unread.part(0, count - len(self.rows))
            self.unread = self.unread.part(piece.length, self.unread.length)
            rows = self._file.read_rows(piece)
            self.rows = Rows.concat([self.rows, rows]) if self.rows else rows


def _row(rows: Rows, index: int) -> tuple[int, ...]:
    return rows.slice(index, index + 1).tuples()[0]
