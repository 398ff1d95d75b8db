"""The kinds of fact in a store, with their counts, at a cost that does not grow with it.

The facts of one length are all read if they are few. Otherwise the kinds are sought in the store's random
sample, and rare ones also at the start of each source and among the rules. Small kinds are then counted, and
large ones estimated from the sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import chain, islice
from typing import Any

from .._backward.view import StoreView
from .._kernel import Rows, Table, sample_of
from .._language.sentences import patterns_read
from .._language.terms import Pattern, Term, Var, is_ground
from .._language.unify import overlap_as_written
from .._rules.engine import Engine
from .._schema.relation import UNIT, key_length, natural, scan
from .._schema.state import FACTS, TOLD
from .kinds import Tokens, kinds_among

_READ_WHOLE = 400_000
_FACTS_STUDIED = 20_000
_COUNTED_IN_A_KIND = 100_000
_COUNTED_IN_ALL = 600_000
_TRIED_FOR_TOLD = 400
_MOST_RULES = _MOST_SOURCES = 200
_FACTS_PROBED = 8
_MOST_PROBES = 300
_LAST_TOKEN = 0xFFFFFFFF


def describe(engine: Engine) -> list[dict[str, Any]]:
    rules = list(map(engine.rules.written, islice(engine.rules, _MOST_RULES)))
    concluded = [each.pattern for rule in rules for each in rule.conclusions if not each.delete]
    read = [pattern for rule in rules for pattern in patterns_read(rule.conditions)]
    lengths = sorted({*engine.state.header.lengths})
    survey = _Survey(engine)
    kinds = [kind for length in lengths for kind in survey.kinds_of(length, [*concluded, *read])]
    found = [pattern for pattern, _ in kinds if any(map(is_ground, pattern))]
    for pattern in map(_outline, concluded):
        if any(map(is_ground, pattern)) and not any(overlap_as_written(pattern, each) for each in found):
            found.append(pattern)
            kinds.append((pattern, survey.counted(pattern, survey.tokens_of(pattern))))
    return sorted((kind for _, kind in kinds), key=lambda kind: (-kind["facts"], kind["pattern"]))


class _Survey:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._state, self._view = engine, engine.state, StoreView(engine)
        self._room = _COUNTED_IN_ALL
        self._sources = list(engine.sources.counts())[:_MOST_SOURCES]
        self._is_text = cache(lambda token: isinstance(engine.state.lexicon.term(token), str))
        self._totals = cache(self._total)
        self._samples = cache(self._sample)

    def kinds_of(self, length: int, patterns: list[Pattern]) -> Iterator[tuple[Pattern, dict[str, Any]]]:
        sample, total = self._samples(length), self._totals(length)
        if not total:
            return
        known = [self.tokens_of(each) for each in patterns if len(each) == length]
        step = max(len(sample) // _FACTS_STUDIED, 1)
        studied = sample if step == 1 else sample.keep([not at % step for at in range(len(sample))])
        if len(studied) < total:
            studied = Rows.concat([studied, *self._probes(length, known)]).distinct()
        rest = sample if len(sample) == total else studied
        for _ in range(2):
            for tokens in kinds_among(studied.tuples(), known, self._is_text) if studied else ():
                pattern = self._pattern_of(tokens)
                kind = self.counted(pattern, tokens)
                rest, sample = _fitting(rest, tokens, False), _fitting(sample, tokens, False)
                yield pattern, kind
            # Rare kinds that were not among those studied.
            studied = rest.slice(0, _FACTS_STUDIED) if step > 1 else rest.slice(0, 0)
        if rest:
            pattern = self._pattern_of((0,) * length)
            scale = total / max(len(self._samples(length)), 1)
            yield (
                pattern,
                self._entry(
                    pattern, rest, None if scale == 1 else max(round(len(sample) * scale), len(rest))
                ),
            )

    def tokens_of(self, pattern: Pattern) -> Tokens:
        lexicon = self._state.lexicon
        return tuple([lexicon.tokens([each], False)[0] if is_ground(each) else 0 for each in pattern])

    def counted(self, pattern: Pattern, tokens: Tokens) -> dict[str, Any]:
        sample, total = self._samples(len(tokens)), self._totals(len(tokens))
        if sum(map(bool, tokens)) < sum(map(is_ground, pattern)):
            return self._entry(pattern, sample.slice(0, 0), None)
        in_sample = _fitting(sample, tokens)
        if len(sample) == total:
            return self._entry(pattern, in_sample, None)
        estimate = round(len(in_sample) * total / max(len(sample), 1))
        most = min(_COUNTED_IN_A_KIND, max(self._room, _FACTS_PROBED))
        facts, is_all = self._first(tokens, most if estimate <= most else _FACTS_PROBED)
        self._room -= len(facts)
        if is_all:
            return self._entry(pattern, facts, None)
        return self._entry(pattern, in_sample or facts, max(estimate, len(facts)))

    def _entry(self, pattern: Pattern, facts: Rows, estimate: int | None) -> dict[str, Any]:
        """`facts` are all of the kind, or if there is an `estimate`, some."""
        state, count = self._state, len(facts) if estimate is None else estimate
        rules = [
            rule.name
            for rule in (self._view.rules_concluding(pattern) if any(map(is_ground, pattern)) else ())
            if any(not each.delete and overlap_as_written(each.pattern, pattern) for each in rule.conclusions)
        ]
        tried = facts if estimate is None else facts.slice(0, _TRIED_FOR_TOLD)
        has_derived = tried and state.header.facts > state.header.told
        derived = round(count * len(self._engine.sources.untold(tried)) / len(tried)) if has_derived else 0
        example = next(state.terms(facts.slice(0, 1)), None)
        return {
            "pattern": state.syntax.fact_text(pattern),
            "facts": count,
            "told": count - derived,
            "derived": derived,
            "estimated": estimate is not None,
            "example": example and state.syntax.fact_text(example),
            "rules": list(dict.fromkeys(rules)),
        }

    def _total(self, length: int) -> int:
        table = self._state.relation(FACTS, length).first
        return table.count() if self._state.version > 1 else sum(map(len, self._state.scan(table)))

    def _sample(self, length: int) -> Rows:
        """All the facts, or some drawn at random."""
        state, nothing = self._state, Rows.of(length, [])
        facts = state.scan(state.relation(FACTS, length).first)
        if self._totals(length) <= _READ_WHOLE // max(len(state.header.lengths), 1):
            return Rows.concat([nothing, *facts])
        if state.version > 1:
            rows = state.sample(length).rows_after((0,) * (length + 1), _FACTS_STUDIED)
        else:
            rows = Rows.concat(list(map(sample_of, facts))).distinct().slice(0, _FACTS_STUDIED)
        return rows.project(natural(length + 1)[1:])

    def _probes(self, length: int, known: list[Tokens]) -> Iterator[Rows]:
        """Facts of kinds that may be too rare for the sample."""
        for tokens in dict.fromkeys(known):
            yield self._first(tokens, _FACTS_PROBED)[0]
        told = self._state.relation(TOLD, length + 1).tables[1]
        for source in self._sources:
            yield from islice(
                told.join(UNIT, (-1,), (), natural(length + 1)[1:], (source,), _FACTS_PROBED), 1
            )
        for table in self._state.relation(FACTS, length).tables:
            yield from self._at_first_words(table)

    def _at_first_words(self, table: Table) -> Iterator[Rows]:
        """A few facts for each of the oldest words that a path starts with. Names come early."""
        columns, token = tuple(sorted(range(table.width), key=table.order.__getitem__)), 0
        for _ in range(_MOST_PROBES):
            rows = table.rows_after((token, *[_LAST_TOKEN] * (table.width + table.stamped - 1)), 2)
            if not rows:
                return
            token = rows.tuples()[0][0]
            yield rows.project(columns)

    def _first(self, tokens: Tokens, most: int) -> tuple[Rows, bool]:
        """The facts of a kind among about so many rows of the best order, and whether those are all."""
        fixed = {at for at, token in enumerate(tokens) if token}
        table = self._state.relation(FACTS, len(tokens)).best_table(fixed)
        prefix = tuple([tokens[at] for at in table.order[: key_length(table, fixed)]])
        found, read = [Rows.of(len(tokens), [])], 0
        for rows in scan(table, min(most + 1, _FACTS_STUDIED), prefix):
            found.append(_fitting(rows, tokens))
            if (read := read + len(rows)) > most:
                return Rows.concat(found), False
        return Rows.concat(found), True

    def _pattern_of(self, tokens: Tokens) -> Pattern:
        return _outline(tuple([self._state.lexicon.term(token) if token else Var("") for token in tokens]))


def _fitting(facts: Rows, tokens: Tokens, wanted: bool = True) -> Rows:
    pairs = tuple(chain(*[(at, ~at) for at, token in enumerate(tokens) if token]))
    return facts.select(pairs, tokens, wanted)


def _outline(pattern: Pattern) -> Pattern:
    """With a variable of its own in each place that is not fixed."""
    names = (chr(ord("a") + at) if at < 26 else f"v{at}" for at in range(len(pattern)))
    members: list[Term] = [each if is_ground(each) else Var(next(names)) for each in pattern]
    return tuple(members)
