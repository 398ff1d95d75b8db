"""External sorting: rows go to a spill file in sorted runs, and come back merged."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._background import Background, ahead
from .._kernel import Rows, merge_up_to
from .spill_file import Spilled, SpillFile

_SMALLEST_PIECE = 64


class SortedRuns:
    """`batch_rows` says, for a width, about how many rows it gives at once, and holds of all the runs."""

    def __init__(self, file: SpillFile, batch_rows: Callable[[int], int]) -> None:
        self._file, self._batch_rows = file, batch_rows
        self._runs: list[tuple[tuple[int, ...], Spilled]] = []
        self._adding: Background[None] | None = None

    def add(self, rows: Rows) -> None:
        """The rows must be sorted and distinct."""
        if rows:
            self._runs.append((_row(rows, 0), self._file.write_rows(rows)))

    @staticmethod
    def add_in_background(jobs: list[tuple[SortedRuns, Callable[[], Rows]]]) -> None:
        """Make a run for each, one after another on the second core."""

        def add_all() -> None:
            for runs, make in jobs:
                runs.add(make())

        for runs, _ in jobs:
            runs.wait()
        adding = Background(add_all) if jobs else None
        for runs, _ in jobs:
            runs._adding = adding

    def wait(self) -> None:
        if self._adding:
            self._adding.result()
            self._adding = None

    def merged_with(self, rows: Rows) -> Iterator[Rows]:
        """All the rows and one more run, in order and without repeats."""
        self.wait()
        self.add(rows)
        return ahead(self._batches(self._batch_rows(rows.width)))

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
