"""An `--as` template: which columns it names, and the facts that it makes of a row."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar
from unicodedata import normalize

from .._errors import Error, InputError, Place
from .._kernel import Cells
from .._language.sentences import Facts
from .._language.terms import Fact, Pattern, Term, Var, clause, fill, is_ground, variables
from .report import Report

_BATCH_CHARACTERS = 1 << 18
_COLUMNS_SHOWN = 12
_LONGEST_NAME = 1000

_Row = TypeVar("_Row")


class CellTable(NamedTuple):
    """`Var(str(i))` in the clauses is column i. With no clause, each row is a fact."""

    clauses: tuple[Pattern, ...]
    cells: Cells

    def facts(self) -> Iterator[Fact]:
        for row in self.cells.tuples():
            yield from facts_of_row(self.clauses, row) if self.clauses else [row]


def facts_of_row(clauses: Iterable[Pattern], row: Sequence[Term | None]) -> list[Fact]:
    """An empty cell skips the clauses that use it."""
    values = {str(place): value for place, value in enumerate(row) if value is not None}
    return [clause(fact) for each in clauses if is_ground(fact := fill(each, values))]


class Template:
    """`names` has each variable once. A row is a value, or None, for each of them in that order."""

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        found = [variable for pattern in patterns for variable in variables(pattern)]
        if not found or any(variable.nameless for variable in found):
            raise InputError(
                "the template has a variable with no name" if found else "the template uses no column",
                hint="name columns by number, as in '?1 is ?2', or by header, as in '?child is ?parent'",
            )
        self.names = list(dict.fromkeys(variable.name for variable in found))
        if "0" in self.names:
            raise InputError("the template uses ?0", hint="columns count from 1")
        self.by_number = all(column_number(name) for name in self.names)
        renamed = {name: Var(str(place)) for place, name in enumerate(self.names)}
        self.clauses = tuple(fill(pattern, renamed) for pattern in patterns)
        self._is_nested = any(isinstance(member, tuple) for pattern in self.clauses for member in pattern)

    def checked(self, row: Sequence[Term | None]) -> Sequence[Term | None]:
        """Groups can take a clause past the limits, which is to be the fault of their row."""
        if tuple in map(type, row):
            facts_of_row(self.clauses, row)
        return row

    def items(self, tables: Iterable[Cells], report: Report) -> Iterator[CellTable | Facts]:
        """Each row fills each clause, and is counted."""
        for cells in filter(len, tables):
            report.read += len(cells)
            for each in self.clauses:
                used = tuple([int(variable.name) for variable in variables(each)])
                report.skipped += len(cells) - cells.count_filled(used)
            table = CellTable(self.clauses, cells)
            yield from batches(table.facts()) if self._is_nested or cells.groups else [table]


def table_of(rows: Sequence[Sequence[Term | None]], width: int) -> Cells:
    return Cells.of_columns(list(zip(*rows, strict=True)) or [()] * width, [0] * width, None)


class ColumnNames:
    """Column names. A variable finds its column by the closest spelling, or else by number."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._spelled: list[list[str]] = []

    def matches(self, name: str) -> list[int]:
        for level, spell in enumerate(_SPELLINGS):
            if level == len(self._spelled):
                self._spelled.append([spell(each[:_LONGEST_NAME]) for each in self.names])
            if (wanted := spell(name)) and wanted in self._spelled[level]:
                return [column for column, each in enumerate(self._spelled[level]) if each == wanted]
        return []

    def find(self, name: str, *, numbered: bool = True) -> int | None:
        columns = self.matches(name)
        if len(columns) > 1:
            raise InputError(
                f"columns {columns[0] + 1} and {columns[1] + 1} are both named {name}",
                hint="rename one, or name it by its number" if numbered else "rename one",
            )
        if columns:
            return columns[0]
        number = column_number(name)
        return number - 1 if numbered and 0 < number <= len(self.names) else None

    def require(self, name: str, place: Place) -> int:
        try:
            column = self.find(name)
        except Error as error:
            raise error._at(place) from None
        if column is None:
            raise no_column(name, self.names, place)
        return column


def best_header(rows: Iterable[tuple[_Row, Sequence[str]]], names: Sequence[str]) -> _Row | None:
    """The first row whose cells have all the names, or else the nearest. A title may have one by chance."""
    best, best_score = None, (-1, 0)
    for row, cells in rows:
        header = ColumnNames(cells)
        score = sum(bool(header.matches(name)) for name in names), sum(bool(cell.strip()) for cell in cells)
        if score[0] == len(names) and score[1] > 1:
            return row
        if score > best_score:
            best, best_score = row, score
    return best


def column_number(name: str) -> int:
    """The number that a name is, or 0."""
    return int(name) if name.isascii() and name.isdigit() and len(name) < 10 else 0


def _folded(name: str) -> str:
    return "_".join(normalize("NFC", name.casefold()).split())


def _plain(name: str) -> str:
    """A spelling that a variable can have, even for a column such as `Price (EUR)`."""
    return re.sub(r"[\W_]+", "_", _folded(name)).strip("_")


_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, _folded, _plain)


def no_column(name: str, columns: Sequence[str], place: Place) -> InputError:
    known = [f"?{plain}" for column in columns[:50] if (plain := _plain(column[:80]))]
    hint = f"the columns are {' '.join(known)}" if known else ""
    if not column_number(name):
        hint += f"{'; ' * bool(hint)}if there is no header, name columns by number: ?1 ?2"
    return InputError(f"there is no column {name}", place, hint)


def no_template(first_row: Sequence[str], place: Place) -> InputError:
    """Refuse a table that came without a template, and suggest one from its first row."""
    cells = first_row[:_COLUMNS_SHOWN]
    names = [_plain(cell[:80]) for cell in cells]
    numbers = " ".join(f"?{number}" for number in range(1, max(len(cells), 1) + 1))
    hint = f"try --as 'row {numbers}'"
    names = [name for name in names if name]
    if names and len(set(names)) == len(names) and not any(name[0].isdigit() for name in names):
        clauses = [f"?{names[0]} {name} ?{name}" for name in names[1:]] or [f"{names[0]} ?{names[0]}"]
        hint = f"try --as '{', '.join(clauses)}', or with no header --as 'row {numbers}'"
    return InputError("a table needs a template (--as) that says how its rows become facts", place, hint)


def batches(facts: Iterable[Fact]) -> Iterator[Facts]:
    """The facts in batches of a bounded size, however long their words are."""
    batch, size = [], 0
    for fact in facts:
        batch.append(fact)
        size += len(repr(fact))
        if size > _BATCH_CHARACTERS:
            yield Facts(batch)
            batch, size = [], 0
    if batch:
        yield Facts(batch)
