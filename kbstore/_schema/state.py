"""One state of a store: an LMDB transaction, overlaid with the changes that are still in memory.

Over a write transaction, the changes are flushed into it when they fill their budget, and at the
commit. Over a read transaction they are never flushed. Such a state is an *overlay*, which is how
a what-if changes a store without a write lock.

A small change to a large store would rewrite a page of each of its tables. So its commit leaves the changes
in memory, and saves them all as one *pending* record, from which every later state starts.

A table's root is a tag and a path of numbers:

    f  width order...          facts; in their natural order, each with its stamp
    g  width order...          groups: their members, then their own token
    t  width order...          told facts, then their source
    c  width order...          told facts that are less than certain, then their certainty
    r  kind ...                the rule trie, and sorted indexes: see RuleTable
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from enum import IntEnum
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias

from .._caches import BoundedCache
from .._errors import InputError, damaged
from .._kernel import Lexicon, Pages, Rows, Table, WorkCounter
from .._language.terms import Term
from .._storage.environment import Transaction
from .._storage.spill import Budget, Spill
from .._storage.spill_file import Spilled
from .._syntax import Syntax
from . import records
from .records import Records, number_key
from .relation import Order, Relation, by_length, key_length, natural, rotation, scan

if TYPE_CHECKING:
    from .._language.evaluation import Calculator, OwnFunctions
    from .sorted_indexes import SortedIndex

FACTS, GROUPS, TOLD, CERTAINTIES, RULES, HASHES = b"f", b"g", b"t", b"c", b"r", b"h"
FORMAT_VERSION = 3
ALL_ORDERS_UP_TO = 3
TERMS_AT_ONCE = 2048
_FIRST_WITH_SEALS = 3
_RECORD_BYTES = 200
_PENDING_BYTES = 24_000
# A smaller store has so few pages that writing them costs no more than the pending record.
_FACTS_FOR_PENDING = 2000

CHECKPOINT: ContextVar[Callable[[], None] | None] = ContextVar("kbstore checkpoint", default=None)
"""Called now and then during a long change, and just before its commit. It may stop it, by raising."""


class RuleTable(IntEnum):
    """The first step of a path in the rule trie. The missing numbers belong to older formats."""

    PATTERNS = 1
    SPECIALISED = 2
    FIRED = 4
    SOURCES = 5
    OVERLAPS = 6
    ASKING = 7
    KINDS = 8
    CONSTANTS = 9
    FAILED = 10
    CALCULATED = 11
    NOT_CALCULATED = 12
    AGE_WAIVED = 14
    SORTED = 15
    RECURSIVE = 16
    UNCHECKED = 17
    EVENTS = 20
    SAMPLE = 21
    SPELLINGS = 22
    TOTALS = 23
    MEMBERS = 24
    PINS = 25
    UNSURE = 26
    POSSIBLE = 27
    POSSIBLE_KINDS = 28
    TOLERATED = 29


class Header:
    """Counts and flags. Each is a number, or a tuple that is replaced whole."""

    def __init__(self, stored: object) -> None:
        self.words = self.nodes = self.tables = self.facts = self.told = self.specialised = 0
        self.forward = self.backward = self.action = self.constraint = 0
        self.last_rule = self.last_shape = self.last_stamp = 0
        self.next_commit = 0
        """The number of the commit under way. Commits are counted from the store's first feed on."""
        self.uncertain = 0
        """Told facts and rules that are less than certain."""
        self.has_spellings = 0
        """1 once a row has been kept by `spellings.py`."""
        self.tolerates = 0
        """1 while it holds a state that would now be refused: see `_forward/deriving.py`."""
        self.layered = 0
        """`has_strata`, under the name that it is stored by."""
        self.lengths: tuple[int, ...] = ()
        """Every length that a fact has had."""
        if not (
            isinstance(stored, dict) and all(type(vars(self).get(k)) is type(v) for k, v in stored.items())
        ):
            raise damaged("its header cannot be read")
        vars(self).update(stored)

    @property
    def has_strata(self) -> bool:
        """True once a forward or action rule has `not` or an aggregate, until no rule is left."""
        return bool(self.layered)

    @has_strata.setter
    def has_strata(self, value: bool) -> None:
        self.layered = int(value)

    @property
    def rules(self) -> int:
        return self.forward + self.backward + self.action + self.constraint


Savepoint: TypeAlias = tuple[bool, int, int, dict[str, Any], Syntax]
"""Whether it is the outermost, the counts of earlier table and record changes, the header, the syntax."""


class State(WorkCounter):
    def __init__(
        self,
        transaction: Transaction,
        writable: bool,
        budget: Budget,
        folder: str,
        syntax_for: Callable[[str | None], Syntax],
        functions: OwnFunctions,
        version: int = FORMAT_VERSION,
    ) -> None:
        self.functions = functions
        self.version = version
        """Of the format. An older one is only ever read, or changed in an overlay."""
        self.budget = budget
        self.folder = folder
        self.pages = Pages(listing=True, has_seals=version >= _FIRST_WITH_SEALS)
        self._limit_cache()
        self.records = Records(self.pages)
        self.attach(transaction, writable)
        self._wrote = False
        self._words_flushed = 0
        self.header = Header(self.records.get(records.HEADER, {}))
        self.pages.nodes, self.pages.tables = self.header.nodes, self.header.tables
        self.lexicon = Lexicon(self.pages, self.header.words)
        self.syntax_for = syntax_for
        self.syntax = syntax_for(self.records.get(records.GRAMMAR))
        if prefixes := self.records.get(records.IRI_PREFIXES):
            self.syntax = _with_prefixes(prefixes)
        self.caches: list[BoundedCache[Any, Any]] = []
        """The caches of what is worked out from records. A rollback empties them all."""
        self._tables: dict[tuple[bytes, bytes], Table] = {}
        self._relations: dict[tuple[bytes, int], Relation] = self.new_cache()
        self._undo: list[tuple[Table, bool, Rows | Spilled]] = []
        self._undo_spill = self.new_spill()
        self._restore_pending()

    def like(self, transaction: Transaction, *, writable: bool) -> State:
        """A state of another store, in today's format, with the same budget and functions."""
        return State(transaction, writable, self.budget, self.folder, self.syntax_for, self.functions)

    def attach(self, transaction: Transaction, writable: bool) -> None:
        """Move to another transaction, which must see the same contents as this state."""
        self.pages.attach(transaction, writable)

    def is_reusable(self, only_read: bool) -> bool:
        """Whether it equals what is on disk, and is small enough to keep.

        A query makes tokens for the words that it calculates. Other readers do not mind a few.
        """
        is_changed = self.pages.dirty and not (only_read and self.pages.held < self.budget.batch // 8)
        return not (is_changed or self.records.changed) and len(self._tables) < 4000

    @cached_property
    def calculator(self) -> Calculator:
        from .._language.evaluation import Calculator

        return Calculator(self.functions)

    def new_cache(self, most: int = sys.maxsize) -> BoundedCache[Any, Any]:
        self.caches.append(BoundedCache(most))
        return self.caches[-1]

    def clear_caches(self) -> None:
        for cache in self.caches:
            cache.clear()

    def use_budget(self, budget: Budget) -> None:
        if budget != self.budget:
            self.budget = budget
            self._limit_cache()
            self.clear_caches()

    def new_spill(self) -> Spill:
        return Spill(self.budget, self.folder)

    def table(self, tag: bytes, path: Sequence[int], order: Order) -> Table:
        return self._table_at(tag, number_key(b"", *path, len(order), *order), order)

    def known_tables(self) -> list[Table]:
        """Every table that has rows, and any other that has been used."""
        for key, (root, width, *_) in self.records.scan(records.COUNTS):
            self._stored_table(key[:1], root, width)
        return [self.lexicon.by_hash, *self._tables.values()]

    def relation(self, tag: bytes, width: int) -> Relation:
        relation = self._relations.get((tag, width))
        if relation is None:
            orders = [*_built_in_orders(tag, width), *self._extra_orders(tag, width)]
            relation = Relation([self.table(tag, (), each) for each in orders])
            if tag == FACTS:
                stored = self.records.get(number_key(records.SORTED, width), ())
                relation.sorted += [self._sorted_index(*each) for each in stored]
            self._relations[tag, width] = relation
        return relation

    def rule_relation(self, path: Sequence[int], *orders: Order) -> Relation:
        return Relation([self.table(RULES, path, order) for order in orders])

    def sample(self, length: int) -> Table:
        """The facts that the kernel's `sample_of` picks, in random order."""
        return self.table(RULES, (RuleTable.SAMPLE,), natural(length + 1))

    def add_order(self, tag: bytes, order: Order) -> bool:
        """Keep facts or groups in one more order, from now on."""
        relation = self.relation(tag, len(order))
        if any(table.order == order for table in relation.tables):
            return False
        table = self.table(tag, (), order)
        for rows in self.scan(relation.first):
            table.add(table.absent(rows))
            self.flush_if_full()
        relation.tables.append(table)
        extra = (*self._extra_orders(tag, len(order)), order)
        self.records.put(number_key(records.ORDERS + tag, len(order)), extra)
        return True

    def add_sorted_index(self, words: Order, on: Order, column: int) -> bool:
        """See `IndexedPattern`. It reads the facts that have its words, once."""
        relation, index = self.relation(FACTS, len(words)), self._sorted_index(words, on, column)
        if any(each.pattern == index.pattern for each in relation.sorted):
            return False
        table = relation.best_table({*index.pattern.fixed})
        prefix = [words[at] for at in table.order[: key_length(table, {*index.pattern.fixed})]]
        most = self.budget.rows(index.pattern.width)
        for facts in scan(table, most, tuple(prefix)):
            index.change(facts, True)
            self.flush_if_full()
        relation.sorted.append(index)
        self.records.put(number_key(records.SORTED, len(words)), [each.pattern for each in relation.sorted])
        self.clear_caches()
        return True

    def sorted_indexes(self) -> Iterator[SortedIndex]:
        for key, _ in self.records.scan(records.SORTED):
            yield from self.relation(FACTS, int.from_bytes(key)).sorted

    def extra_orders(self) -> Iterator[tuple[bytes, Order]]:
        for key, orders in self.records.scan(records.ORDERS):
            yield from ((key[:1], order) for order in orders)

    def scan(self, table: Table, *prefix: int, consuming: bool = False) -> Iterator[Rows]:
        """A caller that is `consuming` may remove the rows that it is given. No other may change any."""
        return scan(table, self.budget.rows(table.width), prefix, consuming)

    def intern(self, width: int, rows: list[tuple[Term, ...]]) -> Rows:
        """Rows of terms as rows of tokens, making the tokens that are new."""
        tokens = self.lexicon.rows(width, rows, True)
        if self.lexicon.new_groups:
            self._store_new_groups()
        return tokens

    def intern_terms(self, terms: Sequence[Term]) -> tuple[int, ...]:
        tokens = self.lexicon.tokens(terms, True)
        if self.lexicon.new_groups:
            self._store_new_groups()
        return tokens

    def holds(self, fact: Sequence[Term]) -> bool:
        return self.lexicon.is_row_of(self.relation(FACTS, len(fact)).first, fact)

    def terms(self, rows: Rows) -> Iterator[tuple[Term, ...]]:
        return chain.from_iterable(self.term_batches(rows))

    def term_batches(self, rows: Rows) -> Iterator[list[tuple[Term, ...]]]:
        """The rows as terms, a few at a time."""
        for start in range(0, len(rows), TERMS_AT_ONCE):
            yield self.lexicon.terms(rows.slice(start, start + TERMS_AT_ONCE))

    def set_prefixes(self, prefixes: Mapping[str, str]) -> None:
        if self.syntax.identity:
            raise _prefixes_with_grammar()
        if prefixes != self.syntax.prefixes:
            self.records.put(records.IRI_PREFIXES, pairs := tuple(sorted(prefixes.items())))
            self.syntax = _with_prefixes(pairs)
            self.clear_caches()

    def set_grammar(self, identity: str) -> None:
        if self.syntax.prefixes:
            raise _prefixes_with_grammar()
        self.syntax = self.syntax_for(identity)
        self.records.put(records.GRAMMAR, identity)
        self.clear_caches()

    def flush_if_full(self) -> None:
        """Flush, if the changes in memory have filled their budget."""
        if checkpoint := CHECKPOINT.get():
            checkpoint()
        held = self.pages.held + _RECORD_BYTES * len(self.records.changed)
        if held > self.budget.unwritten and self.pages.writable:
            # Writing new words' hashes touches every page of their table, so put it off while more come.
            words_come = len(self.lexicon) > self._words_flushed
            self._flush(self.budget.unwritten * 2 // 3 if words_come else self.budget.unwritten // 8)

    def count_nodes(self) -> int:
        """The nodes on disk. An overlay's changes have none."""
        if self.pages.writable:
            self._flush()
        return self.pages.nodes

    def finish(self) -> bool:
        """Write everything to the transaction. Returns whether there is anything to commit."""
        if not (self._wrote or self.pages.dirty or self.records.changed):
            return False
        pending = self._packed_changes()
        if pending is None:
            self._flush()
        self.records.put(records.PENDING, pending)
        self.header.words, self.header.nodes = len(self.lexicon), self.pages.nodes
        self.header.tables = self.pages.tables
        if self.header.next_commit:
            self.header.next_commit += 1
        self.records.put(records.HEADER, vars(self.header))
        self.records.flush()
        self._wrote = self.pages.dirty = False
        return True

    def abandon(self) -> None:
        """Give back the uncommitted changes' spill files, without waiting for the collector."""
        for table in self.pages.unwritten:
            table.spilled = None

    def savepoint(self) -> Savepoint:
        """Start noting changes, so that they can be undone. Savepoints nest, and each must be released."""
        if self.records.journal is None:
            self.pages.journal, self.records.journal = [], []
            return True, 0, 0, vars(self.header).copy(), self.syntax
        self._park_journal()
        return False, len(self._undo), len(self.records.journal), vars(self.header).copy(), self.syntax

    def release(self, savepoint: Savepoint) -> None:
        if savepoint[0]:
            self.pages.journal = self.records.journal = None
            if self._undo:
                self._undo, self._undo_spill = [], self.new_spill()

    def roll_back(self, savepoint: Savepoint) -> None:
        """Undo the changes since the savepoint. Words interned since then stay, which does no harm."""
        _, tables_mark, records_mark, header, self.syntax = savepoint
        self._park_journal()
        self.pages.journal = None
        while len(self._undo) > tables_mark:
            table, added, parked = self._undo.pop()
            (table.remove if added else table.add)(self._undo_spill.fetch(parked))
            self.flush_if_full()
        self.pages.journal = []
        while self.records.journal and len(self.records.journal) > records_mark:
            key, data = self.records.journal.pop()
            self.records.changed[key] = data
        vars(self.header).update(header)
        self.clear_caches()

    def _limit_cache(self) -> None:
        # A few scattered changes read many pages, several times, and leave most of their own share unused.
        self.pages.cache_limit, self.pages.cache_loan = self.budget.queued, self.budget.unwritten * 3 // 4

    def _park_journal(self) -> None:
        if self.pages.journal:
            self._undo += [
                (table, added, self._undo_spill.park(rows)) for table, added, rows in self.pages.journal
            ]
            self.pages.journal.clear()

    def _flush(self, spared: int | None = None) -> None:
        """Without `spared` it writes everything."""
        from .flushing import flush_all, make_room

        self._wrote |= bool(self.pages.unwritten or self.records.changed)
        self._park_journal()
        # In the order of their keys. LMDB fills its pages badly when small values go in just before large.
        self.records.flush()
        if spared is None:
            flush_all(self.pages, self.new_spill())
        else:
            make_room(self.pages, self.new_spill(), spared)
        self.lexicon.flush()
        self._words_flushed = len(self.lexicon)

    def _packed_changes(self) -> tuple[bytes, object] | None:
        """The pending record, or None if the changes are to be merged into the pages."""
        if self.header.facts < _FACTS_FOR_PENDING:
            return None
        words = self.lexicon.packed_words(_PENDING_BYTES)
        if words is None:
            return None
        tables = self.pages.packed_changes(_PENDING_BYTES - len(words))
        return (words, tables) if tables else None

    def _restore_pending(self) -> None:
        words, tables = self.records.get(records.PENDING, (b"", ()))
        self.lexicon.restore(words)
        for tag, root, width, added, removed in tables:
            self._stored_table(tag, root, width).restore(added, removed)

    def _table_at(self, tag: bytes, root: bytes, order: Order) -> Table:
        table = self._tables.get((tag, root))
        if table is None:
            stamped = tag == FACTS and self.version > 1 and order == natural(len(order))
            table = self._tables[tag, root] = Table(self.pages, tag, root, order, tag == GROUPS, stamped)
        return table

    def _stored_table(self, tag: bytes, root: bytes, width: int) -> Table:
        """The table that a record names."""
        if (tag, root, width) == (HASHES, b"", 2):
            return self.lexicon.by_hash
        if tag in (FACTS, GROUPS, TOLD, CERTAINTIES, RULES) and 0 < width < len(root) // 4:
            order = tuple(
                [int.from_bytes(root[at : at + 4]) for at in range(len(root) - 4 * width, len(root), 4)]
            )
            if root.endswith(number_key(b"", width, *order)) and tuple(sorted(order)) == natural(width):
                return self._table_at(tag, root, order)
        raise damaged("a record names a table that cannot exist")

    def _store_new_groups(self) -> None:
        by_width = by_length(self.lexicon.new_groups.copy())
        self.lexicon.new_groups.clear()
        for width, rows in by_width.items():
            self.relation(GROUPS, width).add(Rows.of(width, rows))

    def _sorted_index(self, words: Order, on: Order, column: int) -> SortedIndex:
        from .sorted_indexes import IndexedPattern, SortedIndex

        pattern = IndexedPattern(words, on, column)
        paths = [(RuleTable.SORTED, descending, column, len(on), *on, *words) for descending in (0, 1)]
        return SortedIndex(
            pattern, self.lexicon, [self.table(RULES, path, natural(pattern.width)) for path in paths]
        )

    def _extra_orders(self, tag: bytes, width: int) -> tuple[Order, ...]:
        if tag == GROUPS or (tag == FACTS and width > ALL_ORDERS_UP_TO):
            orders: tuple[Order, ...] = self.records.get(number_key(records.ORDERS + tag, width), ())
            return orders
        return ()


def _with_prefixes(pairs: tuple[tuple[str, str], ...]) -> Syntax:
    from .._syntax.native.prefixes import with_prefixes

    return with_prefixes(pairs)


def _prefixes_with_grammar() -> InputError:
    return InputError("a store cannot have both prefixes and a grammar of its own")


def _built_in_orders(tag: bytes, width: int) -> list[Order]:
    if tag == FACTS and width <= ALL_ORDERS_UP_TO:
        return [rotation(width, start) for start in range(width)]
    if tag in (GROUPS, TOLD) and width > 1:
        return [natural(width), rotation(width, width - 1)]
    return [natural(width)]
