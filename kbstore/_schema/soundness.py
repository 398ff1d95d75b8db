"""Finding damage with no help from the rules: by the checksums, and by comparing what is stored twice.

The comparisons are all that formats 1 and 2 allow.
"""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from . import records
from .relation import Relation
from .state import CERTAINTIES, FACTS, GROUPS, HASHES, RULES, TERMS_AT_ONCE, TOLD, State

_COUNTED_TRIES = FACTS, TOLD, CERTAINTIES, RULES
_SIDE_TRIES = b"+", b"-"
_OTHER_KEYS = (*records.PREFIXES, b"w")


def storage_faults(state: State) -> Iterator[str]:
    """It raises `Damage` for a fault that it cannot read past."""
    state.pages.entries.verify()
    yield from _words(state)
    yield from _keys(state)
    yield from _facts(state)
    if state.version > 1 and not all(table.is_sound() for table in state.known_tables()):
        yield "a table's counts, or its recent changes, do not fit its rows"


def _facts(state: State) -> Iterator[str]:
    facts = 0
    for length in state.header.lengths:
        for tag, width, what in (
            (FACTS, length, "facts"),
            (TOLD, length + 1, "told facts"),
            (CERTAINTIES, length + 1, "certainties"),
        ):
            count = _agreed_count(state, state.relation(tag, width))
            if count is None:
                yield f"the path orders of the {what} of length {length} disagree"
            elif tag == FACTS:
                facts += count
    if facts != state.header.facts:
        yield f"it counts {state.header.facts:,} facts, but holds {facts:,}"


def _keys(state: State) -> Iterator[str]:
    """Every node on disk is counted, so one that is lost or that nothing leads to shows."""
    nodes, last = 0, b""
    for key in state.records.transaction.cursor().iternext(values=False):
        tag = key[1:2] if key.startswith(_SIDE_TRIES) else key[:1]
        if tag in _COUNTED_TRIES:
            nodes += key[:-4] != last
            last = key[:-4]
        elif tag not in (GROUPS, HASHES) and not key.startswith(_OTHER_KEYS):
            yield f"it has a key of no known kind: {key[:24]!r}"
    if nodes != state.header.nodes:
        yield f"it counts {state.header.nodes:,} trie nodes, but holds {nodes:,}"
    tables = sum(1 for _ in state.records.scan(records.COUNTS))
    if tables != state.header.tables:
        yield f"it counts {state.header.tables:,} tables, but holds the counts of {tables:,}"


def _words(state: State) -> Iterator[str]:
    lexicon, group_widths = state.lexicon, set()
    step = 32 * TERMS_AT_ONCE
    for start in range(1, len(lexicon) + 1, step):
        tokens = range(start, min(start + step, len(lexicon) + 1))
        terms = list(map(lexicon.term, tokens))
        # Backward, since words that come in the order of their tokens are found without their hashes.
        if lexicon.tokens(terms[::-1], False) != tuple(tokens[::-1]):
            yield "some words do not lead back to their tokens"
        for token, term in zip(tokens, terms, strict=True):
            if isinstance(term, tuple):
                group_widths.add(len(term) + 1)
                row = Rows.of(len(term) + 1, [(*lexicon.tokens(term, False), token)])
                if state.relation(GROUPS, row.width).first.absent(row):
                    yield "a group is missing from the trie of groups"
    if any(_agreed_count(state, state.relation(GROUPS, width)) is None for width in group_widths):
        yield "the path orders of the groups disagree"


def _agreed_count(state: State, relation: Relation) -> int | None:
    """How many rows it has, if every order has the same ones, and can find each."""
    counts = set()
    for table in relation.tables:
        count = 0
        for rows in state.scan(table):
            count += len(rows)
            if table.absent(rows) or (table is not relation.first and relation.first.absent(rows.distinct())):
                return None
        counts.add(count)
    return counts.pop() if len(counts) == 1 else None
