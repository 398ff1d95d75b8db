"""Verifying a store: LMDB's pages, then our tries, then the derived facts, by deriving them all again."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .._errors import Damage, Error, MissingFunction, RuleError, StoreError, Unfinished
from .._forward.rebuilding import rebuild, scratch_store
from .._kernel import Run, Table, execute, sample_of
from .._language.functions import OWN_PREFIX
from .._language.sentences import calls_made
from .._language.terms import Fact
from .._query.aggregates import GroupTotals
from .._query.queries import Queries
from .._rules.engine import Engine
from .._rules.program import NO_FACT, WHOLE, Program
from .._schema import records
from .._schema.feeds import Feed, stored_feeds
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._schema.sorted_indexes import SortedIndex
from .._schema.soundness import storage_faults
from .._schema.state import FACTS, State
from .._schema.translating import translated
from .._storage.files import file_errors
from .._transactions.store import Store

_MOST_SHOWN = 20
_RESTORE = "restore it from a backup"
_COMPACT = "what it was told is intact: run `kb compact`, which works out every conclusion and total again"
_RETRACT = "what it was told is intact: retract that rule, or a fact that it fails on, and run `kb compact`"


class Fault(NamedTuple):
    text: str
    remedy: str = _RESTORE


def check(store: Store, max_steps: int | None) -> None:
    with store.errors(), file_errors(store.path):
        faults = list(map(Fault, store.live_environment().faults()[:_MOST_SHOWN]))
        faults = faults or _faults_inside(store, max_steps)
    if faults:
        listing = "".join(f"\n  {fault.text}" for fault in faults)
        remedies = {fault.remedy for fault in faults}
        raise StoreError(
            f"{store.path} is damaged:{listing}", hint=_RESTORE if len(remedies) > 1 else remedies.pop()
        )


def _faults_inside(store: Store, max_steps: int | None) -> list[Fault]:
    store.forget_caches()
    session = store.read()
    try:
        faults = list(map(Fault, islice(_structure(session.engine), _MOST_SHOWN)))
        return faults or _invariant(session.engine, max_steps)
    except Damage as error:
        return [Fault(error.cause.partition(": ")[2])]
    except (StoreError, Unfinished, MissingFunction):
        raise
    except Error as error:
        remedy = _RETRACT if isinstance(error, RuleError) else _RESTORE
        return [Fault(f"what it was told cannot be told again: {error.cause}", remedy)]
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        return [Fault(f"a record makes no sense ({type(error).__name__}: {error})")]
    finally:
        session.release()


def _structure(engine: Engine) -> Iterator[str]:
    state, header = engine.state, engine.state.header
    yield from storage_faults(state)
    if not all(_is_complete(state, index) for index in state.sorted_indexes()):
        yield "a sorted index does not fit its facts"
    if state.version > 1 and not all(_sample_fits(state, length) for length in header.lengths):
        yield "its sample does not fit its facts"
    for feed in stored_feeds(state).values():
        if not _events_are_sound(state, feed):
            yield f"the feed {feed.name} has an event that cannot be right"
    if any(number > header.last_shape for _, (number, _, _) in state.records.scan(records.SHAPE)):
        yield "its count of shapes is too low"
    for rule in engine.rules:
        if rule.number > header.last_rule:
            yield f"its count of rules is below the number of rule {rule.name}"
        if not engine.rules.is_indexed(rule):
            yield f"rule {rule.name} is missing from the rule trie"


def _is_complete(state: State, index: SortedIndex) -> bool:
    count = 0
    for facts in state.scan(state.relation(FACTS, len(index.pattern.words)).first):
        for descending, table in zip((False, True), index.tables, strict=True):
            count += len(rows := index.rows_of(facts, descending))
            if table.absent(rows.distinct()):
                return False
    return count == sum(table.count() for table in index.tables)


def _sample_fits(state: State, length: int) -> bool:
    sample, count = state.sample(length), 0
    for rows in map(sample_of, state.scan(state.relation(FACTS, length).first)):
        count += len(rows)
        if sample.absent(rows.distinct()):
            return False
    return count == sample.count()


def _events_are_sound(state: State, feed: Feed) -> bool:
    commits = range(max(feed.start, feed.trimmed) + 1, state.header.next_commit)
    fitting = Queries(state).filter_for(feed.pattern)
    for rows in state.scan(feed.events(state)):
        facts = rows.project(natural(rows.width)[2:]).distinct()
        if sum(map(len, fitting(facts))) != len(facts):
            return False
        if not all(
            commit in commits and came < 2 for commit, came in rows.project((0, 1)).distinct().tuples()
        ):
            return False
    return True


def _record_counts(engine: Engine) -> tuple[object, ...]:
    scan = engine.state.records.scan
    return (
        sum(1 for _ in scan(records.NAME)),
        sum(len(numbers) for _, numbers in scan(records.IDENTITY)),
        [(key, users) for key, (_, _, users) in scan(records.SHAPE)],
        [(key, {mask: users for _, mask, users in masks}) for key, masks in scan(records.MASKS)],
    )


def _invariant(old: Engine, max_steps: int | None) -> list[Fault]:
    with scratch_store(old.state) as (_, new):
        rebuild(old, new, max_steps)
        told = list(map(Fault, islice(_told_differences(old, new), _MOST_SHOWN)))
        if told:
            return told
        derived = list(islice(_derived_differences(old, new), _MOST_SHOWN))
        remedy = _remedy(old) if derived else ""
        return [Fault(text, remedy) for text in derived]


def _remedy(engine: Engine) -> str:
    calls = (call for rule in engine.rules for call in calls_made(engine.rules.written(rule).conditions))
    own = sorted({call.function for call in calls if call.function.startswith(OWN_PREFIX)})
    return f"{' or '.join(own[:10])} may have changed, or may not be pure; {_COMPACT}" if own else _COMPACT


def _told_differences(old: Engine, new: Engine) -> Iterator[str]:
    yield from _miscounts(old, new, "told", "forward", "backward", "action", "uncertain")
    if _source_counts(old) != _source_counts(new):
        yield "the counts of its sources are wrong"
    if _record_counts(old) != _record_counts(new):
        yield "the records of its rules do not agree with each other"
    for rule in old.rules:
        twin = new.rules.named(rule.name)
        if twin is None or twin.shape != rule.shape:
            yield f"rule {rule.name} cannot be told again"


def _derived_differences(old: Engine, new: Engine) -> Iterator[str]:
    text, surplus = old.state.syntax.fact_text, False
    for fact in _facts_lacking(old.state, new.state):
        surplus = True
        yield f"it holds `{text(fact)}`, which does not follow"
    if surplus or old.state.header.facts != new.state.header.facts:
        for fact in _facts_lacking(new.state, old.state):
            yield f"it lacks `{text(fact)}`, which follows"
    yield from _miscounts(old, new, "specialised")
    if new.state.header.has_strata > old.state.header.has_strata:
        yield "it does not know that it has rules with `not` or aggregates"
    for rule in old.rules:
        yield from _rule_differences(old, new, rule)


def _miscounts(old: Engine, new: Engine, *names: str) -> Iterator[str]:
    for name in names:
        had, found = getattr(old.state.header, name), getattr(new.state.header, name)
        if had != found:
            yield f"its count of `{name}` is {had:,}, and should be {found:,}"


def _facts_lacking(holder: State, other: State) -> Iterator[Fact]:
    for length in holder.header.lengths:
        table = other.relation(FACTS, length).first
        for rows in holder.scan(holder.relation(FACTS, length).first):
            there = translated(holder, other, rows)
            if table.absent(there.distinct()):
                lacking = [bool(table.absent(there.slice(at, at + 1))) for at in range(len(rows))]
                yield from holder.terms(rows.keep(lacking))


def _rule_differences(old: Engine, new: Engine, rule: StoredRule) -> Iterator[str]:
    twin = new.rules.named(rule.name)
    assert twin is not None
    ours, theirs = old.router.program(rule.shape), new.router.program(rule.shape)
    pairs = [
        (a.relation, b.relation, "specialised rules") for a, b in zip(ours.stages, theirs.stages, strict=True)
    ]
    for (own_kept, _), (other_kept, _) in (
        zip(ours.kept, theirs.kept, strict=True) if old.state.version > 1 else ()
    ):
        if own_kept not in ours.stages:
            pairs.append((own_kept.relation, other_kept.relation, "calculated values"))
        if own_kept.failed and other_kept.failed:
            pairs.append((own_kept.failed, other_kept.failed, "failed calculations"))
    if ours.fired and theirs.fired:
        pairs.append((ours.fired, theirs.fired, "fired matches"))
    for own, other, what in pairs:
        if not _same_rows(old.state, own.first, rule.number, new.state, other.first, twin.number):
            yield f"the {what} of rule {rule.name} are wrong"
    for aggregation in ours.aggregations:
        if not _totals_are_right(old.state, aggregation, rule):
            yield f"a total of rule {rule.name} is wrong"
    if ours.aggregations and ours.rule.kind != "backward" and _lacks_a_total(old.state, ours, rule):
        yield f"a total of rule {rule.name} is missing"


def _totals_are_right(state: State, aggregation: GroupTotals, rule: StoredRule) -> bool:
    assert aggregation.relation is not None
    run, table, size = (
        Run(state, None, rule.constants),
        aggregation.relation.first,
        len(aggregation.key),
    )
    # A group that shrinks keeps the depth of its tournament, in the last column. Format 1 lacks some counts.
    compared = natural(aggregation.width - bool(aggregation.tournaments) if state.version > 1 else size + 1)
    for rows in state.scan(table, rule.number):
        if table.semijoin(aggregation.work_out(rows.project(natural(size)), run), compared, (), (), False):
            return False
        if any(other.absent(rows) for other in aggregation.relation.tables):
            return False
        for row in (
            rows.select((aggregation.width - 1, -1), (0,), False).tuples() if aggregation.tournaments else ()
        ):
            if not aggregation.has_sound_tournament(row, run):
                return False
    return True


def _lacks_a_total(state: State, program: Program, rule: StoredRule) -> bool:
    """A run that works out no total reports each match that needs an absent one as a failing match."""

    def on_failure(*_: object) -> None:
        run.on_failure = None

    run = Run(state, None, rule.constants, on_failure=on_failure)
    for _ in execute(program.matches(WHOLE), NO_FACT, run):
        pass
    return run.on_failure is None


def _same_rows(old: State, own: Table, number: int, new: State, other: Table, twin: int) -> bool:
    count = 0
    for rows in old.scan(own, number):
        count += len(rows)
        values = translated(old, new, rows.project(natural(rows.width)[1:]))
        if other.absent(values.project((-1, *natural(values.width)), (twin,)).distinct()):
            return False
    return count == sum(map(len, new.scan(other, twin)))


def _source_counts(engine: Engine) -> dict[object, tuple[int, int]]:
    return {engine.state.lexicon.term(token): counts for token, counts in engine.sources.counts().items()}
