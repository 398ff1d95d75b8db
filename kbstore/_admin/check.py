"""Verifying a store: LMDB's pages, then our tries, then the derived facts, by deriving them all again."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .._errors import Damage, Error, MissingFunction, RuleError, StoreError, Unfinished
from .._forward.chainer import Chainer
from .._forward.rebuilding import rebuild, scratch_store
from .._forward.view import Flaw
from .._forward.views import VIEWS
from .._forward.views.followers import FollowerView
from .._language.functions import OWN_PREFIX
from .._language.sentences import calls_made
from .._language.terms import Fact
from .._rules.engine import Engine
from .._schema import records
from .._schema.soundness import storage_faults
from .._schema.state import FACTS, FORMAT_VERSION, State
from .._schema.translating import translated
from .._storage.files import file_errors
from .._transactions.store import Store

_MOST_SHOWN = 20
_RESTORE = "restore it from a backup"
_COMPACT = "what it was told is intact: run `kb compact`, which works out every conclusion and total again"
_RETRACT = "what it was told is intact: retract that rule, or a fact that it fails on"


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
    if any(number > header.last_shape for _, (number, _, _) in state.records.scan(records.SHAPE)):
        yield "its count of shapes is too low"
    for rule in engine.rules:
        if rule.number > header.last_rule:
            yield f"its count of rules is below the number of rule {rule.name}"
        if not engine.rules.is_indexed(rule):
            yield f"rule {rule.name} is missing from the rule trie"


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
        rebuilt = rebuild(old, new, max_steps)
        told = list(map(Fault, islice(_told_differences(old, new), _MOST_SHOWN)))
        if told:
            return told
        # What else is kept follows from the facts, so it is judged only where those are right.
        flaws = list(map(Flaw, islice(_derived_differences(old, new), _MOST_SHOWN)))
        flaws = flaws or list(islice(_flaws_of_views(old, rebuilt), _MOST_SHOWN))
        return [Fault(each.text, _remedy(old) if each.is_derived else _RESTORE) for each in flaws]


def _flaws_of_views(engine: Engine, rebuilt: Chainer) -> Iterator[Flaw]:
    """Of an older format, only what a reader uses. An upgrade makes all the rest anew."""
    for view in VIEWS if engine.state.version == FORMAT_VERSION else [FollowerView]:
        yield from view.check(engine, rebuilt)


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


def _source_counts(engine: Engine) -> dict[object, tuple[int, int]]:
    return {engine.state.lexicon.term(token): counts for token, counts in engine.sources.counts().items()}
