"""How the literals of RDF triples were written, where that is not how `export` would write them.

`"1.0"^^xsd:decimal` is the number 1. So that the triple can go out as it came, a row is kept while its source
holds it: the triple, the source, the literal's text and its datatype.
"""

from __future__ import annotations

from collections.abc import Iterator

from .._kernel import Rows
from .._language.terms import Term, from_python
from .relation import Relation, natural
from .state import RuleTable, State

_WIDTH = 6


def _relation(state: State) -> Relation:
    return state.rule_relation((RuleTable.SPELLINGS,), natural(_WIDTH), (3, 0, 1, 2, 4, 5))


def read_spellings(value: object) -> list[tuple[Term, ...]] | None:
    """From the value of a directive."""
    rows: list[tuple[Term, ...]] = []
    for row in value if isinstance(value, list) else ():
        match row:
            case [str(), str(), int() | float(), str(), str()] if not isinstance(row[2], bool):
                rows.append(tuple(map(from_python, row)))
            case [str(), str(), [str(), str()] as literal, str(), str()]:
                rows.append(tuple(map(from_python, (*row[:2], tuple(literal), *row[3:]))))
            case _:
                return None
    return rows


def add_spellings(state: State, spellings: list[tuple[Term, ...]], source: int) -> None:
    """Each is a triple, followed by the text and the datatype."""
    rows = state.intern(_WIDTH - 1, spellings).project((0, 1, 2, -1, 3, 4), (source,))
    _relation(state).include(rows.distinct())
    state.header.has_spellings = 1


def spellings_of(state: State, facts: Rows) -> Iterator[Rows]:
    """The rows of some triples; or if each is followed by a source, those of that source."""
    output, most = tuple(range(facts.width, facts.width + _WIDTH)), state.budget.rows(_WIDTH)
    return _relation(state).first.join(facts, natural(facts.width), (), output, (), most)


def drop_spellings(state: State, held: Rows) -> None:
    for rows in list(spellings_of(state, held)):
        _relation(state).exclude(rows)


def spellings_in(state: State, source: int, consuming: bool = False) -> Iterator[Rows]:
    return state.scan(_relation(state).tables[1], source, consuming=consuming)


def drop_source_spellings(state: State, source: int) -> None:
    for rows in spellings_in(state, source, True):
        _relation(state).exclude(rows)
        state.flush_if_full()
