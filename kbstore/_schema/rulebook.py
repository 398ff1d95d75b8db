"""The told rules: their records, and their entries in the rule trie.

    D rule      [name, digest of its shape, tokens of its constants, names of its variables,
                 certainty, level, []], and if it has either: its place, and its marks
    S digest    [number, shape, how many rules have it]

Rules are numbered as they are told, so a lower number is an older rule. Their sources are in a table, since
one rule may have many. Older formats list them in the record's seventh place, and lack the table's order by
rule.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import msgpack

from .._caches import BoundedCache
from .._errors import Place, damaged
from .._kernel import Rows, Table, blake2b
from .._language.sentences import Rule
from .._language.terms import Term, Var
from .._syntax.marks import UNKNOWN_MARKS
from . import records
from .patterns import Mask, PatternTrie, Role, constants_in, mask_of
from .records import number_key
from .relation import UNIT, natural
from .shapes import Shape, asks, build_rule, is_known, patterns_of, recurses
from .sources import Sources
from .state import RULES, RuleTable, State

WIDEST = 64
"""A rule with more constants than this has no row in `constants`, so wide plans cannot serve it."""
_MOST_CACHED = 20_000
_LEVEL_ZERO = 1 << 31
_ROLES = {
    "forward": (Role.READS, Role.DERIVES),
    "action": (Role.READS, Role.MENTIONS),
    "constraint": (Role.READS, Role.MENTIONS),
    "backward": (Role.MENTIONS, Role.PROVES),
}


def digest(data: bytes) -> bytes:
    return blake2b(data, digest_size=16).digest()


@lru_cache(maxsize=1024)
def shape_digest(shape: Shape) -> bytes:
    return digest(msgpack.packb(shape))


def rule_digest(shape: bytes, constants: Iterable[Term]) -> bytes:
    """A rule's identity, which does not depend on its name or on the names of its variables."""
    return digest(
        shape + "\0".join([f"{type(each) is str:d}{len(str(each))} {each}" for each in constants]).encode()
    )


class StoredRule:
    __slots__ = (
        "certainty",
        "constants",
        "level",
        "listed_sources",
        "marks",
        "name",
        "number",
        "place",
        "shape",
        "tokens",
        "variables",
    )

    def __init__(
        self,
        number: int,
        name: str,
        shape: bytes,
        tokens: tuple[int, ...],
        variables: tuple[str, ...],
        certainty: float,
        level: int = 0,
        listed_sources: tuple[int, ...] = (),
        place: str = "",
        marks: tuple[str, ...] = (),
    ) -> None:
        self.place, self.marks = place, marks
        self.number = number
        self.name = name
        self.shape = shape
        self.tokens = tokens
        self.variables = variables
        self.certainty = certainty
        self.level = level
        self.listed_sources = listed_sources
        self.constants = (number, *tokens)
        """The values for the constants of its shape's plans: the rule's number, then its tokens."""


class Rulebook:
    def __init__(self, state: State, sources: Sources) -> None:
        self._state = state
        self._sources = sources
        self._caches: list[BoundedCache[Any, Any]] = []
        self.patterns = PatternTrie(state)
        self._held = state.rule_relation((RuleTable.SOURCES,), (0, 1), (1, 0))
        """Rows of a source and a rule that it holds."""
        self._rules: BoundedCache[int, StoredRule] = state.new_cache(_MOST_CACHED)
        self._written: BoundedCache[int, Rule] = state.new_cache(_MOST_CACHED // 10)
        self._shapes: dict[bytes, tuple[int, Shape]] = state.new_cache()
        self._has_recursive: dict[None, bool] = self.new_cache()

    def __getitem__(self, number: int) -> StoredRule:
        rule = self._rules.get(number)
        if rule is None:
            rule = _read_rule(number, self._state.records.get(records.RULE + number.to_bytes(4)))
            self._rules.remember(rule.number, rule)
        return rule

    def __iter__(self) -> Iterator[StoredRule]:
        for key, record in self._state.records.scan(records.RULE):
            yield _read_rule(int.from_bytes(key), record)

    def new_cache(self, most: int = sys.maxsize) -> BoundedCache[Any, Any]:
        """A cache that is emptied whenever any rule changes."""
        self._caches.append(self._state.new_cache(most))
        return self._caches[-1]

    def named(self, name: str) -> StoredRule | None:
        number = self._state.records.get(records.NAME + digest(name.encode()))
        return None if number is None else self[number]

    def with_text(self, identity: bytes) -> list[StoredRule]:
        return [self[number] for number in self._state.records.get(records.IDENTITY + identity, ())]

    def of_source(self, source: int) -> list[int]:
        return sorted(row[1] for rows in self._state.scan(self._held.first, source) for row in rows.tuples())

    def sources_of(self, rule: StoredRule) -> list[int]:
        """In the order of their names."""
        held = (
            row[0] for rows in self._state.scan(self._held.tables[1], rule.number) for row in rows.tuples()
        )
        return sorted(rule.listed_sources or held, key=lambda source: str(self._state.lexicon.term(source)))

    def is_held_by(self, rule: StoredRule, source: int) -> bool:
        return bool(self._held.first.present(Rows.of(2, [(source, rule.number)])))

    def is_held(self, rule: StoredRule) -> bool:
        """Whether any source holds it."""
        return bool(
            rule.listed_sources or self._held.tables[1].semijoin(UNIT, (-1,), (), (rule.number,), True)
        )

    def asking(self) -> list[int]:
        return self._listed_in(RuleTable.ASKING)

    def recursive(self) -> list[int]:
        """The rules that have a recursive aggregate."""
        return self._listed_in(RuleTable.RECURSIVE)

    def has_recursive(self) -> bool:
        if not self._has_recursive:
            self._has_recursive[None] = any(
                self._state.scan(self._state.table(RULES, (RuleTable.RECURSIVE,), (0,)))
            )
        return self._has_recursive[None]

    def _listed_in(self, kind: RuleTable) -> list[int]:
        table = self._state.table(RULES, (kind,), (0,))
        return sorted(row[0] for rows in self._state.scan(table) for row in rows.tuples())

    def kinds(self) -> Table:
        """Rows of a rule, its shape's number and its level. Rules alike in both can share a wide plan."""
        return self._state.table(RULES, (RuleTable.KINDS,), (0, 1, 2))

    def constants(self, shape: int, count: int) -> Table:
        """Each rule of a shape, and its constants."""
        return self._state.table(RULES, (RuleTable.CONSTANTS, shape), natural(count + 1))

    def shape(self, key: bytes) -> tuple[int, Shape]:
        """A shape's number, and the shape."""
        found = self._shapes.get(key)
        if found is None:
            record = self._state.records.get(records.SHAPE + key)
            if not (isinstance(record, tuple) and len(record) == 3 and shape_digest(record[1]) == key):
                raise damaged("a rule's shape cannot be read")
            if not is_known(record[1]):
                raise damaged("a rule has a function or a condition that this kbstore does not know")
            found = self._shapes[key] = record[:2]
        return found

    def written(self, rule: StoredRule) -> Rule:
        """The rule as it was told, with its name."""
        found = self._written.get(rule.number)
        if found is None:
            term, tokens, names = self._state.lexicon.term, rule.tokens, rule.variables
            try:
                found = build_rule(
                    self.shape(rule.shape)[1], lambda k: term(tokens[~k]) if k < 0 else Var(names[k])
                )
            except IndexError:
                raise damaged("a rule lacks some of its words or variables") from None
            found.name, found.certainty, found.printer = (
                rule.name,
                rule.certainty,
                self._state.syntax.rule_text,
            )
            found.place = Place(rule.place) if rule.place else None
            found.marks = frozenset(rule.marks) if self._state.version > 1 else UNKNOWN_MARKS
            self._written.remember(rule.number, found)
        return found

    def label(self, number: int) -> str:
        return self.written(self[number]).label

    def enter(self, rule: StoredRule, identity: bytes) -> None:
        """Record a new rule. It takes effect once it is passed to `update_index`."""
        store = self._state.records
        key = records.IDENTITY + identity
        store.put(key, (*store.get(key, ()), rule.number))
        store.put(records.NAME + digest(rule.name.encode()), rule.number)
        self._state.header.uncertain += rule.certainty != 1
        self.save(rule)

    def erase(self, rule: StoredRule) -> None:
        """Undo both `enter` and `update_index`."""
        store, term = self._state.records, self._state.lexicon.term
        self.hold([(source, rule) for source in self.sources_of(rule)], adding=False)
        self.update_index(self.shape(rule.shape)[1], [rule], -1)
        key = records.IDENTITY + rule_digest(rule.shape, map(term, rule.tokens))
        store.put(key, [number for number in store.get(key, ()) if number != rule.number])
        store.put(records.NAME + digest(rule.name.encode()), None)
        store.put(number_key(records.RULE, rule.number), None)
        self._state.header.uncertain -= rule.certainty != 1
        self._rules.pop(rule.number, None)
        self._invalidate_caches(rule)

    def save(self, rule: StoredRule) -> None:
        record = (
            rule.name,
            rule.shape,
            rule.tokens,
            rule.variables,
            rule.certainty,
            rule.level,
            rule.listed_sources,
            *((rule.place, rule.marks) if rule.place or rule.marks else ()),
        )
        self._state.records.put(records.RULE + rule.number.to_bytes(4), record)
        self._invalidate_caches(rule)
        self._rules.remember(rule.number, rule)

    def rename(self, rule: StoredRule, name: str) -> None:
        self._state.records.put(records.NAME + digest(rule.name.encode()), None)
        self._state.records.put(records.NAME + digest(name.encode()), rule.number)
        rule.name = name
        self.save(rule)

    def set_certainty(self, rule: StoredRule, certainty: float) -> None:
        self._state.header.uncertain += (certainty != 1) - (rule.certainty != 1)
        rule.certainty = certainty
        self.save(rule)

    def set_level(self, rule: StoredRule, level: int) -> None:
        if level != rule.level:
            shape = self.shape(rule.shape)[0]
            self.kinds().remove(Rows.of(3, [(rule.number, shape, _LEVEL_ZERO + rule.level)]))
            self.kinds().add(Rows.of(3, [(rule.number, shape, _LEVEL_ZERO + level)]))
            rule.level = level
            self.save(rule)

    def hold(self, pairs: Sequence[tuple[int, StoredRule]], *, adding: bool) -> None:
        """Let each source hold its rule, or take the rule from it."""
        for _, rule in pairs:
            if rule.listed_sources:
                self._held.tables[1].add(Rows.of(2, [(each, rule.number) for each in rule.listed_sources]))
                rule.listed_sources = ()
                self.save(rule)
        changed = self._held.change(Rows.of(2, [(source, rule.number) for source, rule in pairs]), adding)
        for (source,), held in changed.groups((0,)):
            self._sources.count(source, rules=len(held) if adding else -len(held))

    def update_index(self, shape: Shape, rules: list[StoredRule], sign: int = 1) -> bool:
        """Put rules of one shape in the trie, or with a sign of -1 take them out. True for a new shape."""
        state = self._state
        change = self.patterns.add if sign > 0 else self.patterns.remove
        for role, slot, mask, picks in _entries(shape):
            change(role, mask, [(*[rule.tokens[k] for k in picks], rule.number, slot) for rule in rules])
        for kind in [RuleTable.ASKING] * asks(shape) + [RuleTable.RECURSIVE] * recurses(shape):
            listed = state.table(RULES, (kind,), (0,))
            (listed.add if sign > 0 else listed.remove)(Rows.of(1, [(rule.number,) for rule in rules]))
        setattr(state.header, shape[0], getattr(state.header, shape[0]) + sign * len(rules))
        key = records.SHAPE + rules[0].shape
        record = state.records.get(key)
        if record is None:
            state.header.last_shape += 1
            record = state.header.last_shape, shape, 0
            self._shapes.pop(rules[0].shape, None)
        for table, rows in self._shape_rows(record[0], rules):
            (table.add if sign > 0 else table.remove)(rows)
        users = record[2] + sign * len(rules)
        state.records.put(key, (record[0], shape, users) if users else None)
        return not record[2]

    def is_indexed(self, rule: StoredRule) -> bool:
        """Whether each way of finding the rule leads to it."""
        named = self.named(rule.name)
        same = self.with_text(rule_digest(rule.shape, map(self._state.lexicon.term, rule.tokens)))
        held = Rows.of(2, [(source, rule.number) for source in self.sources_of(rule)])
        return (
            named is not None
            and named.number == rule.number
            and any(each.number == rule.number for each in same)
            and bool(held)
            and not self._held.first.absent(held)
            and all(
                table.present(rows) for table, rows in self._shape_rows(self.shape(rule.shape)[0], [rule])
            )
            and all(
                self.patterns.holds(role, mask, (*[rule.tokens[k] for k in picks], rule.number, slot))
                for role, slot, mask, picks in _entries(self.shape(rule.shape)[1])
            )
        )

    def _shape_rows(self, shape: int, rules: list[StoredRule]) -> Iterator[tuple[Table, Rows]]:
        yield self.kinds(), Rows.of(3, [(rule.number, shape, _LEVEL_ZERO + rule.level) for rule in rules])
        count = len(rules[0].tokens)
        if count <= WIDEST:
            yield self.constants(shape, count), Rows.of(count + 1, [rule.constants for rule in rules])

    def _invalidate_caches(self, rule: StoredRule) -> None:
        self._written.pop(rule.number, None)
        for cache in self._caches:
            cache.clear()


@lru_cache(maxsize=1024)
def _entries(shape: Shape) -> list[tuple[Role, int, Mask, list[int]]]:
    """The role, slot, mask and constants of each of a shape's patterns, conditions first."""
    read, concluded = patterns_of(shape)
    roles = _ROLES[shape[0]]
    return [
        (roles[slot >= len(read)], slot, mask_of(pattern), constants_in(pattern))
        for slot, pattern in enumerate(read + concluded)
    ]


def _read_rule(number: int, record: object) -> StoredRule:
    if not isinstance(record, tuple) or len(record) not in (7, 9):
        raise damaged("a rule cannot be read")
    return StoredRule(number, *record)
