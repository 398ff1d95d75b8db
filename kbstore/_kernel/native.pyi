"""What Python sees of the kernel.

An *operand* says where a value comes from: a column if it is 0 or more, else `constants[~operand]`. *Pairs*
is a flat tuple of operands, in which the first is compared with the second, the third with the fourth, and
so on.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import blake2b as blake2b
from typing import Any, ClassVar, TypeAlias, TypeVar, final, type_check_only

from .._errors import Error
from .._language.terms import Term
from .._notices import Notices

_Ints: TypeAlias = tuple[int, ...]
_View = TypeVar("_View", bound=Viewing)

@final
class Rows:
    """A batch of equally wide rows of 32-bit tokens. It never changes."""

    @property
    def width(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    def __len__(self) -> int: ...
    @staticmethod
    def of(width: int, rows: Iterable[Sequence[int]]) -> Rows: ...
    @staticmethod
    def filled_by(width: int, count: int, fill: Callable[[Rows], int]) -> Rows:
        """`fill` writes to the batch as a buffer, and says how many bytes."""
    @staticmethod
    def concat(batches: Iterable[Rows], width: int = 0) -> Rows:
        """`width` is for when there are none."""
    @type_check_only
    def __buffer__(self, flags: int) -> memoryview: ...
    def tuples(self) -> list[_Ints]: ...
    def slice(self, start: int, stop: int) -> Rows: ...
    def project(self, operands: _Ints, constants: _Ints = ()) -> Rows: ...
    def select(self, pairs: _Ints, constants: _Ints = (), equal: bool = True) -> Rows:
        """The rows in which every pair agrees; or with `equal` false, the others."""
    def keep(self, flags: list[bool]) -> Rows: ...
    def beside(self, other: Rows) -> Rows: ...
    def distinct(self) -> Rows:
        """Sorted, and without repeats."""
    def groups(self, columns: _Ints) -> list[tuple[_Ints, Rows]]:
        """Each value of the columns, with the rows that have it."""

def sample_of(facts: Rows) -> Rows:
    """One in 1,024 of them, by a hash. Each has a random number before it."""

@final
class ReadAhead:
    """It is shared by all who use one map."""

    def __new__(cls, find_map: Callable[[], Iterable[tuple[int, int]]]) -> ReadAhead:
        """`find_map` gives the address and the length of each part of the map."""

def crc32c(data: bytes, *, portably: bool = False) -> int:
    """If `portably`, as on a processor that has no instruction for it."""

@final
class Entries:
    """A transaction's keys and values, but for the format's record. Each read is checked for damage."""

    def __new__(cls, transaction: object = None, has_seals: bool = True) -> Entries:
        """Formats 1 and 2 have no seals. They cannot be checked, or written."""
    def get(self, key: bytes) -> bytes | None: ...
    def key_from(self, start: bytes) -> bytes | None:
        """The least key that is at least `start`."""
    def write(self, changes: list[tuple[bytes, bytes | None]]) -> None:
        """The keys must rise. A value of None deletes its key."""
    def verify(self) -> None:
        """Test every checksum and every link, and that a look-up finds each key."""

@final
class Pages:
    """The LMDB transaction under some tables. Until one is attached, there is nothing on disk."""

    read_ahead: ReadAhead | None
    nodes: int
    tables: int
    """How many tables have a record of their counts."""
    dirty: bool
    """Set whenever a table changes, in memory or on disk."""
    rows_read: int
    """Rows that look-ups and scans have fetched, removed ones too."""
    held: int
    """Bytes of changes that the tables have taken in since the last flush."""
    journal: list[tuple[Table, bool, Rows]] | None
    """If a list, each change is noted in it: the table, whether the rows were added, and the rows."""
    def __new__(cls, listing: bool = False, has_seals: bool = True) -> Pages:
        """With `listing`, it keeps the tables that have unwritten changes, and can flush them all."""
    @property
    def unwritten(self) -> dict[Table, None]: ...
    def packed_changes(self, most: int) -> list[tuple[bytes, bytes, int, bytes, bytes]] | None:
        """Each unwritten table's tag, root, width, added rows and removed rows; None if over `most` bytes."""
    def flush(self, spared: int = 0, spilled_too: bool = True) -> None:
        """Up to `spared` bytes of changes stay in memory, where writing them would touch many pages.

        Those are changes to `of_words` tables, and without `spilled_too` to tables that have spilled rows.
        """
    @property
    def writable(self) -> bool: ...
    @property
    def transaction(self) -> Any: ...
    @property
    def entries(self) -> Entries: ...
    cache_limit: int
    """How many bytes of decoded pages it may keep."""
    cache_loan: int
    """While it is writable it may keep so many more, less those `held`."""
    def attach(self, transaction: object, writable: bool) -> None:
        """The new transaction must have the same contents as the last, since decoded pages stay cached."""

@final
class Table:
    """A set of rows, kept with their columns in `order`.

    `add`, `remove`, `present` and `absent` take columns in natural order. Joins see them in `order`.
    """

    def __new__(
        cls,
        pages: Pages,
        tag: bytes,
        root: bytes,
        order: _Ints,
        of_words: bool = False,
        stamped: bool = False,
    ) -> Table:
        """A table `of_words` belongs to the lexicon: its nodes are not counted, nor its changes logged.

        A `stamped` one keeps a number with each row, which joins see as one more column.
        """
    @property
    def order(self) -> _Ints: ...
    @property
    def width(self) -> int: ...
    @property
    def stamped(self) -> bool: ...
    def with_stamps(self, rows: Rows, least: int = 0) -> Rows:
        """Those of the rows that are here with a stamp of at least `least`, each followed by it."""
    def add(self, rows: Rows, stamp: int = 0) -> None:
        """The rows must be absent. They may also come with their stamps, as may those to be removed."""
    def remove(self, rows: Rows) -> None:
        """The rows must be present."""
    def present(self, rows: Rows) -> Rows: ...
    def absent(self, rows: Rows) -> Rows: ...
    def count(self) -> int:
        """How many rows it has, without reading them. Format 1 has no counts of the rows on disk."""
    def is_sound(self) -> bool:
        """Whether its counts are right, and its side tries and changes fit what lies below them."""
    def restore(self, added: bytes, removed: bytes) -> None:
        """Give a new table its changes from `Pages.packed_changes`."""
    spilled: Any
    """None, or added rows that wait on disk. `spilled.merged_with(rows)` gives them in order."""
    @property
    def held(self) -> int: ...
    @property
    def of_words(self) -> bool: ...
    @property
    def was_read(self) -> bool: ...
    @property
    def only_grows(self) -> bool:
        """Whether it has no removals in memory. Then the next two use no transaction, and suit any thread."""
    def sort_batches(self) -> None: ...
    def arranged(self, batches: list[Rows]) -> Rows:
        """Batches from `take_queue`, sorted and in the table's order. It empties the list."""
    def take_queue(self) -> list[Rows]:
        """The additions that wait unsorted. The caller must put them into `spilled`."""
    def flush(self) -> None: ...
    def join(
        self,
        left: Rows,
        key: _Ints,
        pairs: _Ints,
        output: _Ints,
        constants: _Ints,
        most: int,
        consuming: bool = False,
    ) -> Iterator[Rows]:
        """`output` for each left row and each row here that starts with its `key`, where the pairs agree.

        Operands count the columns of `left` first, then the table's. Batches have at most `most` rows.
        The matches of one left row come in the table's order.
        Going on after a change to the table is a RuntimeError; except that a `consuming` caller may remove
        the rows that it has been given.
        """
    def rows_after(self, last: _Ints, most: int) -> Rows:
        """The next rows, in the table's order. There are none only at its end."""
    def semijoin(self, left: Rows, key: _Ints, pairs: _Ints, constants: _Ints, wanted: bool) -> Rows:
        """The left rows that have a match; or with `wanted` false, those that have none."""

@final
class Numeral:
    """A number with a point or an exponent, as a file of typed values has it."""

    @staticmethod
    def of(text: str) -> Numeral: ...
    @property
    def text(self) -> str: ...

@final
class Numerals:
    """How the numbers of each column were written: the first 50,000 of all, and the first of each style."""

    def __new__(cls, width: int) -> Numerals: ...
    @property
    def has_all(self) -> bool: ...
    def add(self, column: int, text: str) -> None: ...
    def of_mixed_column(self, column: int) -> list[str]:
        """Those of a column; or none, if its styles show that no number was written in two ways."""

@final
class Cells:
    """Rows of values that have no tokens yet. A *table* is one that has a single batch."""

    def __len__(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    @property
    def batches(self) -> list[Rows]:
        """One for each width. A word stands in them by its number here."""
    @property
    def groups(self) -> list[Term]: ...
    @staticmethod
    def of_columns(
        columns: list[Any],
        kinds: Sequence[int],
        read: Callable[[Any, int], Term | None] | None,
        numerals: Numerals | None = None,
    ) -> Cells:
        """A table. A value that is not plainly a cell of its column's kind goes to `read`, with the column.

        Without `read`, each must be a term or None. `numerals` gets each `Numeral` that `read` does not.
        """
    @staticmethod
    def of_facts(facts: list[Any], are_terms: bool) -> tuple[Cells, list[int]]:
        """The flat facts, and the indexes of all else. Unless they `are_terms`, it takes only plain ones."""
    def tuples(self) -> list[tuple[Any, ...]]: ...
    def first_words(self) -> set[tuple[Term, int]]:
        """Each value that starts a row, with that row's width."""
    def count_filled(self, columns: _Ints) -> int: ...
    def survey(self, column: int, most_words: int) -> tuple[int, int, int, list[str], list[tuple[str, int]]]:
        """Counts of numbers, words and ISO dates; the first other words; and each date-like word's count."""
    def words_with(self, column: int, mark: int, most_words: int) -> list[str]:
        """The first distinct words that have this byte."""
    def rows_among(self, columns: _Ints, texts: Iterable[str]) -> set[tuple[str, ...]]:
        """Some columns, of the rows that have one of the texts in each of them."""
    def rewritten(self, columns: _Ints, changes: list[dict[Any, Any]]) -> Cells:
        """Some columns, each with the values in its `changes` replaced."""
    def absorb(self, other: Cells) -> list[Rows]:
        """Take in another's words, and give its batches by their numbers here."""
    def packed(self) -> tuple[Any, ...]: ...
    @staticmethod
    def unpacked(text: bytes, groups: list[Term], width: int, count: int, data: bytes) -> Cells: ...

def with_tokens(cells: Rows, tokens: Rows) -> Rows:
    """A batch of `Cells`, given the token of each word. An empty cell becomes 0."""

@final
class Lexicon:
    """Terms to tokens and back. Without `create`, an unknown term gets 0, which no fact contains."""

    def __new__(cls, pages: Pages, count: int) -> Lexicon: ...
    def __len__(self) -> int: ...
    @property
    def new_groups(self) -> list[_Ints]:
        """The members and then the token of each group made since the caller emptied this list."""
    def tokens(self, terms: Iterable[Term], create: bool) -> _Ints: ...
    def rows(self, width: int, rows: list[tuple[Term, ...]], create: bool) -> Rows: ...
    def is_row_of(self, table: Table, terms: Iterable[Any]) -> bool: ...
    def tokens_of_cells(self, cells: Cells) -> Rows:
        """The token of each of their words, by its number: see `with_tokens`."""
    def term(self, token: int) -> Term: ...
    def terms(self, rows: Rows) -> list[tuple[Term, ...]]: ...
    def dicts(self, rows: Rows, names: tuple[str, ...]) -> list[dict[str, Term]]: ...
    @property
    def by_hash(self) -> Table: ...
    def packed_words(self, most: int) -> bytes | None:
        """The words that are not flushed yet; None if they are over `most` bytes."""
    def restore(self, words: bytes) -> None:
        """Give a new lexicon its last words, from `packed_words`. Its count includes them."""
    def flush(self) -> None: ...

def compare_sorted(a: Rows, b: Rows) -> tuple[Rows, Rows, Rows, Rows]:
    """Read two sorted sets until one ends: the rows only in `a`, only in `b`, and the rest of each."""

def merge_up_to(runs: list[Rows], last: _Ints | None) -> tuple[Rows, list[Rows]]:
    """The union of some sorted sets as far as the row `last`, or of all; and the rest of each."""

def swap_thresholds(changes: dict[str, int]) -> dict[str, int]:
    """Change some of the sizes in thresholds.pxi, and give all of them as they were."""

@final
class Split:
    def finish(self, read: Callable[[str, int], Term | None], numerals: Numerals) -> Cells:
        """Each distinct cell that is not plainly a word or a number goes to `read`, with its column."""

def split_cells(
    data: bytes,
    delimiter: int,
    width: int,
    columns: Sequence[int],
    kinds: Sequence[int],
    quoted: bool,
    points: bool,
    three_decimals: bool,
) -> Split | None:
    """Some columns of whole UTF-8 lines that each have `width` cells. Empty rows are passed over.

    With `points` it reads fractions, but those like 1.234 only with `three_decimals`. Gives None for a ragged
    row, and for a quote that does not simply enclose its cell.
    """

def line_count(data: bytes) -> int: ...
def with_line_feeds(data: bytes) -> bytes:
    """Each CRLF and CR as LF."""

def scan_facts(data: bytes, is_datalog: bool) -> tuple[Cells, int, int]:
    """The first lines that are each a plain fact, but for the last of them; and how many lines and bytes."""

def scan_triples(data: bytes, scope: bytes) -> tuple[Cells, Rows]:
    """The plain triples, with `scope` after each blank node; and each other line's index, start and end."""

PARTITIONS: int

def guess_tokens(lexicon: Lexicon, cells: Cells) -> Rows:
    """The token of each word, where words come in the order of their tokens; elsewhere 0."""

def partitioned(cells: Cells, known: Rows) -> tuple[Rows, bytes, Rows]:
    """The entries and text of the unknown words, by partition; and where each starts in both."""

@final
class WordShare:
    """The distinct words of some partitions, from all the blocks."""

    def __new__(cls, parts: list[tuple[Rows, bytes, int]]) -> WordShare:
        """Each part is some entries of a block, their text, and the block's first position."""

@final
class NewWords:
    def __new__(cls, lexicon: Lexicon, positions: int) -> NewWords: ...
    def judge(self, share: WordShare) -> Rows:
        """The verdict for each entry of the share, which is then used up."""
    def admit(self, entries: Rows, text: bytes, verdicts: Rows, known: Rows, first_position: int) -> Rows:
        """Add the next block's new words to the lexicon, and give the token of each word by its number."""

def fact_lines(
    lexicon: Lexicon,
    rows: Rows,
    term_text: Callable[[Term], str],
    keywords: _Ints,
    line_of: Callable[[tuple[Term, ...]], str],
    most: int,
) -> str | None:
    """A line for each fact, from `line_of` if it starts with a keyword. None if several pass `most` bytes."""

def arrow_column(
    lexicon: Lexicon, batches: list[Rows], column: int, most: int, allocate: Callable[[int], Any]
) -> tuple[str, list[Any]]:
    """A kind, and Arrow's buffers for it: `whole`, `fraction`, `ascii` or `text`, which is not checked.

    There are no buffers if the column is `mixed`, or is `large`, which is over `most` bytes.
    `allocate` is pyarrow's `allocate_buffer`.
    """

_OnFailure: TypeAlias = Callable[[Rows, Callable[[], Error]], None]
"""Called with failing matches (the plan's `witness` columns), and a function for the first one's error."""

class WorkCounter:
    work: int
    """It only rises. Each row that passes an operator adds 1."""
    def new_spill(self) -> Any: ...
    def flush_if_full(self) -> None: ...

@final
class Run:
    """One execution of a plan. By default it works out no new total, and drops failing matches silently.

    With a `spill` of None, it takes `state.new_spill()` once it needs one.
    """

    def __init__(
        self,
        state: WorkCounter,
        spill: object,
        constants: _Ints = (),
        makes_totals: bool = False,
        on_failure: _OnFailure | None = None,
    ) -> None: ...
    @property
    def state(self) -> Any: ...
    @property
    def spill(self) -> Any: ...
    @property
    def constants(self) -> _Ints: ...
    @property
    def scratch(self) -> dict[object, Any]:
        """What operators keep for the length of the run."""
    makes_totals: bool
    """Whether it works out the totals of groups that have none yet."""
    on_failure: _OnFailure | None
    """The callback may set this to None, to get no further failures."""
    has_failed_rows: bool
    """Whether a calculation has failed on some row, be it part of a match or not."""
    on_values: Callable[[list[Term]], None] | None
    """Called with the values that calculations make, but for small whole numbers."""
    on_groups: dict[int, Callable[[Rows], None]] | None
    """What each stored grouping tells of its new recursive groups; or if the run makes none, of all read."""
    def inner(self) -> Run:
        """A run for a plan inside this one's. It treats totals alike, and reports nothing."""
    notices: Notices | None
    most_matches: int
    """If not 0, a join takes about so many matches for a row, and sets `is_truncated` if it had more."""
    is_truncated: bool

class Plan:
    """The rest of a plan. It has its next `operator`, or else `choices`, of which each batch takes the
    one with the fewest matches in a sample. A subclass defines `grow`, which is called to set one of the two.
    """

    operator: Operator | None
    choices: list[Operator]
    large_batch: int
    """If not 0, a batch this large goes first to the subclass's `choose_for_large`, which may give None."""
    def grow(self) -> None: ...
    def choose_for_large(self, rows: Rows, run: Run) -> Operator | None: ...

class Operator:
    next: Plan | None
    for_failures: Plan | None
    """If the run reports failures, each batch first goes through this plan, whose output is dropped."""
    def apply(self, rows: Rows, run: Run) -> Rows | Iterator[Rows]: ...
    def fan_out(self, rows: Rows, run: Run, most: int) -> float:
        """For one of `choices`: the mean matches of a sample of the rows, counted to about `most`."""

def least_fan_out(choices: list[Operator], rows: Rows, run: Run) -> Operator: ...
def execute(start: Plan, rows: Rows, run: Run) -> Iterator[Rows]:
    """The plan's output for the seed rows, in batches that are not empty."""

def read_few(batches: Iterator[Any], lexicon: Lexicon, most: int) -> tuple[bool, list[Any]]:
    """True and all the rows as terms, if there are at most `most`; else False and the batches taken so far.

    A batch is `Rows`, or a list of rows of terms.
    """

def are_plain(values: Iterable[object]) -> bool:
    """Whether each is a short ASCII word or a whole number of 64 bits, and so is a term as it stands."""

def are_plain_bindings(bindings: dict[Any, Any]) -> bool:
    """Whether the values are plain, and the names are text without a `?`."""

def named_rows(names: tuple[str, ...], rows: list[Any]) -> list[dict[str, Any]]: ...

@final
class Project(Operator):
    def __init__(self, output: _Ints, distinct: bool = False, after: Plan | None = None) -> None: ...

@final
class Select(Operator):
    def __init__(self, pairs: _Ints, equal: bool, after: Plan) -> None: ...

@final
class Semijoin(Operator):
    def __init__(self, table: Table, key: _Ints, pairs: _Ints, wanted: bool, after: Plan | None) -> None: ...

class JoinOperator(Operator):
    def __init__(
        self,
        table: Table,
        key: _Ints,
        pairs: _Ints,
        output: _Ints,
        most: int,
        distinct: bool,
        after: Plan | None,
    ) -> None: ...
    @property
    def key(self) -> _Ints: ...

@final
class OlderThan(Operator):
    """Keeps the rows whose `key` has a lower stamp in `table` than their `other_key` has in `other`.

    Where both stamps are 0, it keeps those whose `key` starts a row of `ageless`. Without that
    table it keeps all that tie, at the first stamp or at the last.
    """

    def __init__(
        self, table: Table, key: _Ints, other: Table, other_key: _Ints, ageless: Table | None, after: Plan
    ) -> None: ...

@final
class Formula:
    @staticmethod
    def of_input(position: int) -> Formula: ...
    @staticmethod
    def of_call(
        name: str, function: Callable[[list[Any]], object], arguments: list[Formula], price: int
    ) -> Formula:
        """`function` is skipped where the kernel knows the operator `name`. A call adds `price` to work."""

@final
class Calculate(Operator):
    """Keeps the rows for which a formula is true, or is not; or if it `assigns`, adds its value.

    `intern` gives the tokens of values. Rows on which it fails go to `report`, with their errors.
    If the run has `notices`, those that order text against a number go to `doubt` too, with the two values.
    """

    def __init__(
        self,
        lexicon: Lexicon,
        formula: Formula,
        operands: _Ints,
        assigns: bool,
        negated: bool,
        intern: Callable[[list[Term], Run], _Ints],
        report: Callable[[Rows, list[Error], Run], None],
        doubt: Callable[[Rows, list[list[Term]], Run], None],
        after: Plan,
    ) -> None: ...

KEY_WIDTH: int

def key_of_value(value: Term, descending: bool) -> _Ints: ...
def keyed(
    lexicon: Lexicon,
    rows: Rows,
    column: int,
    descending: bool,
    low: _Ints | None = None,
    high: _Ints | None = None,
) -> Rows:
    """Each row behind the key of one column's value, if that key is from `low` to `high`."""

def with_long_keys(lexicon: Lexicon, rows: Rows, column: int, descending: bool, widths: _Ints) -> list[Rows]:
    """For each width, the rows whose value's `order_key` first fits in it, with that key before `column`."""

def split_last_key(rows: Rows) -> tuple[Rows, Rows]:
    """Of sorted rows that start with a key: those before the last key, and those that have it."""

@final
class SortKey:
    def __lt__(self, other: SortKey, /) -> bool: ...

@final
class RowOrder:
    """Gives the sort key of a row of terms. `columns` has each column, with whether it descends."""

    def __init__(self, columns: list[tuple[int, bool]]) -> None: ...
    def __call__(self, row: tuple[Term, ...]) -> SortKey: ...

@final
class Side:
    """One side of a comparison: a formula, and the operands of its inputs."""

    def __init__(self, lexicon: Lexicon, formula: Formula, operands: _Ints) -> None: ...

@final
class RangeOperator(Operator):
    """Joins rows with a table whose rows are `key`, the key of a value, the value, and any more.

    It `serves` only a run in which the constants `fixed` are the tokens `words`.
    """

    def __init__(
        self,
        table: Table,
        fixed: _Ints,
        words: _Ints,
        key: _Ints,
        lows: list[Side],
        highs: list[Side],
        descending: bool,
        pairs: _Ints,
        output: _Ints,
        most: int,
        distinct: bool,
        after: Plan | None,
    ) -> None: ...
    def serves(self, run: Run) -> bool: ...
    def scan(self, rows: Rows, run: Run, first: int, start: _Ints | None) -> Iterator[Rows]:
        """As `apply`, with a first batch of `first` rows, and no key before `start`."""

@final
class Inequality:
    def __init__(self, left: Side, operator: str, right: Side) -> None: ...

@final
class Intervals:
    """Rows, made ready to meet others that start with their `key`, and for which the inequalities hold."""

    def __init__(
        self, rows: Rows, key: _Ints, first: Inequality, second: Inequality | None, run: Run
    ) -> None: ...
    def pair(self, right: Rows, position: int, output: _Ints, most: int) -> tuple[Rows, int]:
        """About `most` pairs, for the right rows from `position` on; and where to go on from."""

def largest_group(rows: Rows, key: _Ints) -> int: ...
def total_width(function: str) -> int:
    """How many columns a total's row has after its key."""

@final
class Accumulators:
    """It starts from groups' stored rows, or from their keys alone. `definition` is `_language.totals`."""

    def __init__(
        self, lexicon: Lexicon, definition: object, function: str, rows: Rows, key_width: int
    ) -> None: ...
    def take(self, members: Rows, gained: bool) -> None:
        """Each row is a key and a value. One whose group is absent or unread is passed over."""
    def listed(self, members: Rows) -> Rows:
        """Those whose groups keep their members."""
    def crowded(self, least: int) -> Rows:
        """Mark as listed the other groups that have so many members, and give their keys."""
    def rank(self, best_of: Callable[[_Ints], int]) -> None:
        """Give each listed group that has lost its best member the one that `best_of` finds for its key."""
    def fail(self, keys: Rows, error: object) -> None: ...
    def first_error(self) -> Any: ...
    def rows(self, intern: Callable[[list[Term]], _Ints], with_results: bool) -> Rows:
        """In the order of their keys. Without `with_results`, each keeps the result that it had."""

# The chainer. Each class from `Listener` on is the base of one in Python. The abstract methods are all
# that the kernel calls back.

TURNS_IN_A_LEVEL: int

@final
class Queues:
    """Facts that wait, by length. Beyond a few, they go to `spill.new_spool(sorting)`."""

    def __new__(cls, spill: object) -> Queues: ...
    def __bool__(self) -> bool: ...
    def put(self, facts: Rows) -> None: ...
    def take(self) -> Rows: ...

@final
class Suspects:
    def __bool__(self) -> bool: ...
    def put(self, facts: Rows, level: int) -> None: ...

@final
class Agenda:
    """Work that waits. That of the lowest turn goes first."""

    @property
    def whole(self) -> set[int]:
        """The rules that are queued to run over all the facts, and so need no job for new ones."""
    def __bool__(self) -> bool: ...
    def put(self, job: Task, seeds: Rows) -> None: ...
    def call_at(self, turn: int, function: Callable[[], None]) -> None:
        """A turn has either jobs or one call, which replaces any that it had."""

@final
class Inlet:
    """Where the facts of one length are stored, and the plans that lead them to their readers."""

    def __init__(self, tables: list[Table], sample: Table, descents: list[Plan]) -> None: ...

@final
class Spout:
    """One conclusion, and its columns in a plan's output; None if it has them all."""

    def __init__(self, conclusion: object, columns: _Ints | None, needs_sifting: bool) -> None: ...
    @property
    def needs_sifting(self) -> bool: ...

@final
class Outlet:
    """The price of running a rule, its conclusions, and whether nothing can go wrong with a match."""

    def __init__(self, price: int, spouts: list[Spout], is_safe: bool) -> None: ...

@final
class Fill:
    """The plan from a trigger's seeds to some partial matches. With a `table`, its rows go straight there."""

    def __init__(
        self, matches: object, plan: Plan, table: Table | None, is_stage: bool, job: Task | None
    ) -> None: ...
    @property
    def job(self) -> Task | None: ...

@final
class FactBatch:
    """Facts that come or go, or the keys of totals that change; and the triggers that they reach."""

    def __init__(self, facts: Rows, routed: Iterable[tuple[Any, Rows]], are_coming: bool) -> None: ...
    @property
    def facts(self) -> Rows: ...
    @property
    def routed(self) -> Iterable[tuple[Any, Rows]]: ...
    @property
    def are_coming(self) -> bool: ...

@final
class DetourGraph:
    def add_ways(self, rows: Rows, lengths: _Ints, label: object, of_suspects: bool) -> None:
        """Each row is a derivation: a fact, and then its premises."""
    def take_unstamped(self) -> list[Rows]:
        """The facts that are new to it, by length. It must be given their stamps, and which are told."""
    def set_stamps(self, stamped: Rows) -> None: ...
    def set_told(self, facts: Rows) -> None: ...
    def advance(self) -> tuple[int, list[Rows]]:
        """Go one premise further back. Gives how many steps that took, and the facts whose ways it needs."""
    def suspects_with_a_way(self, length: int, are_spared: bool) -> Rows: ...
    def lower_stamps(self) -> tuple[list[Rows], set[Any]]:
        """The facts that must move, each with its old stamp and its new; and the labels of the ways used."""

class Listener:
    """The base of `_rules.triggers.Trigger`."""

    constants: _Ints
    number: int
    large_batch: int
    is_negated: bool
    ends_directly: bool
    begins_directly: bool
    """If not, some view ends or begins its matches."""
    kept_derivation: Any
    @property
    @abstractmethod
    def derivation(self) -> Any: ...
    @property
    @abstractmethod
    def fills(self) -> list[Fill]: ...

class Task:
    """The base of `_rules.triggers.Job`."""

    plan: Plan
    trigger: Any
    turn: int
    length: int
    """If not 0, the seeds start with a fact this long, which may have come or gone while they waited."""
    is_whole: bool
    makes_values: bool
    rederives: bool

class Routing:
    """The base of `_rules.routing.Router`."""

    def __init__(
        self, state: WorkCounter, triggers: dict[Any, Any], inlets: dict[int, Inlet], few_rules: int
    ) -> None: ...
    def route(
        self, descents: list[Plan], facts: Rows, spill: object, narrow: bool = False
    ) -> Iterable[tuple[Any, Rows]]:
        """Each trigger that the facts reach, with its seeds. If `narrow`, no trigger is wide."""
    @abstractmethod
    def trigger(self, number: int, slot: int) -> Listener: ...
    @abstractmethod
    def inlet(self, length: int) -> Inlet: ...
    @abstractmethod
    def has_many_rules(self, rows: Rows) -> bool: ...
    @abstractmethod
    def shared(self, rows: Rows) -> Iterable[tuple[Any, Rows]]: ...
    @abstractmethod
    def spill_work(self, routed: list[Any], spilled: Any) -> Any: ...

class Guarding:
    """The base of `_forward.guard.ChainGuard`."""

    def __init__(self, state: WorkCounter) -> None: ...
    steps: int
    most_steps: int
    most_work: int
    meters: dict[int, Any]
    @abstractmethod
    def meter(self, rule: int, conclusions: int = 1) -> Metering | None: ...
    @abstractmethod
    def check_bounds(self) -> None:
        """A step has passed one of the two bounds."""

class Metering:
    """The base of `_forward.guard.Meter`."""

    def __init__(self, guard: Guarding, conclusions: int) -> None: ...
    @property
    def steps(self) -> int: ...
    def step(self, count: int) -> None: ...
    @abstractmethod
    def weigh(self, made: list[Term]) -> None: ...

class Viewing:
    """The base of `_forward.view.View`, which explains these."""

    def __init__(self, chainer: Any) -> None: ...
    @property
    def chainer(self) -> Any: ...
    def before(self, batch: FactBatch) -> None: ...
    def after(self, batch: FactBatch) -> None: ...
    def prepare(self, trigger: Any, run: Run, is_ending: bool) -> None: ...
    def when_settled(self, is_final: bool) -> bool: ...

class Filling(Viewing):
    """The base of `_forward.views.partial_matches.PartialMatchView`."""

    def fill(self, trigger: Listener, seeds: Rows, adding: bool) -> None:
        """Add or remove the stored partial matches that the seeds are part of."""
    @abstractmethod
    def change_rows(self, matches: Any, rows: Rows, adding: bool) -> Rows: ...
    @abstractmethod
    def keep_failures(self, trigger: Any, matches: Any, seeds: Rows, adding: bool) -> None: ...

class Chaining:
    """The base of `_forward.deriving.Deriver`, and so of the chainer."""

    def __init__(
        self,
        engine: Any,
        view_kinds: tuple[type[Viewing], ...],
        max_steps: float | None,
        observer: object = None,
        notices: Notices | None = None,
    ) -> None: ...
    PRICE_OF_A_FACT: ClassVar[int]
    input_facts: int
    """How many facts the change has been given. The guard's default bounds grow with them."""
    added: int
    removed: int
    """How many facts have come to be told, and have ceased to be."""
    @property
    def engine(self) -> Any: ...
    @property
    def state(self) -> Any: ...
    @property
    def max_steps(self) -> float | None: ...
    @property
    def spill(self) -> Any: ...
    @property
    def observer(self) -> Any: ...
    @property
    def notices(self) -> Notices | None: ...
    @property
    def is_profiled(self) -> bool: ...
    @property
    def agenda(self) -> Agenda: ...
    @property
    def told(self) -> Queues: ...
    @property
    def candidates(self) -> Queues: ...
    @property
    def suspects(self) -> Suspects: ...
    @property
    def batches(self) -> int:
        """It rises whenever a fact or a total's result changes."""
    @property
    def facts_have_gone(self) -> bool: ...
    @property
    def job(self) -> Any: ...
    @property
    def running(self) -> Run: ...
    went_wrong: bool
    """If it is set while a job runs, those seeds go to `put_aside`."""
    has_failures: bool
    """While it is set, the loop calls `review` whenever the store has settled."""
    @property
    def view_kinds(self) -> tuple[Any, ...]: ...
    def view(self, kind: type[_View]) -> _View: ...
    def views_of(self, trigger: Listener) -> list[Any]: ...
    def views_of_length(self, length: int) -> list[Any]: ...
    def run_for(self, trigger: Listener, is_ending: bool) -> Run:
        """A run that the trigger's views have prepared."""
    def run_to_fixpoint(self, until: Callable[[], bool] | None = None) -> None:
        """However it ends, the views and the agenda are then dropped."""
    def run(self, job: Task, seeds: Rows) -> int: ...
    def clear_suspects(self, level: int) -> None:
        """Judge those of this level and below, until none is left."""
    def remove(self, facts: Rows) -> None:
        """They must be stored, and not told."""
    def begin_matches(self, trigger: Listener, seeds: Rows) -> None: ...
    def replace_hidden(self, trigger: Listener, keys: Rows, replace: Callable[[], None]) -> None:
        """End the matches that read these totals, call `replace`, and begin those that read them then."""
    @property
    @abstractmethod
    def guard(self) -> Guarding: ...
    @abstractmethod
    def follows(self, kind: Any, trigger: Any) -> bool: ...
    @abstractmethod
    def follows_length(self, kind: Any, length: int) -> bool: ...
    @abstractmethod
    def outlet_of(self, job: Any) -> Outlet: ...
    @abstractmethod
    def unfounded(self, suspects: Rows) -> Rows: ...
    @abstractmethod
    def end_matches(self, trigger: Any, seeds: Rows) -> None: ...
    @abstractmethod
    def run_whole_if_first(self, trigger: Any) -> None: ...
    @abstractmethod
    def still_stored(self, job: Any, seeds: Rows) -> Rows: ...
    @abstractmethod
    def seeds_in(self, job: Any, spool: Iterable[Rows]) -> Iterator[Rows]: ...
    @abstractmethod
    def rederive(self, job: Any, seeds: Rows) -> int: ...
    @abstractmethod
    def sifted(self, job: Any, conclusion: Any, rows: Rows) -> Iterator[Rows]: ...
    @abstractmethod
    def offer(self, job: Any, matches: Rows) -> None: ...
    @abstractmethod
    def note_failure(self, failed: Rows, explain: Callable[[], Error]) -> None: ...
    @abstractmethod
    def put_aside(self, job: Any, seeds: Rows) -> None: ...
    @abstractmethod
    def review(self) -> bool: ...
