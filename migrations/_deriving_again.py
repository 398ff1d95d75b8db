"""From format 1 or 2 to format 3, by telling a new store all that the old one was told.

Stamps can only be had by deriving the facts again, and that also puts right what earlier releases got wrong.
The new store is built in a scratch file, and its keys then take the place of the old ones.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

from kbstore._errors import damaged
from kbstore._forward.rebuilding import copy_feeds, rebuild, scratch_store
from kbstore._kernel import Rows
from kbstore._rules.engine import Engine
from kbstore._schema.soundness import storage_faults
from kbstore._schema.state import State
from kbstore._storage.environment import Transaction
from kbstore._storage.mapping import ScratchFile


def upgrade(transaction: Transaction, old: State, progress: Callable[[int, int], object] | None) -> None:
    _require_undamaged(Engine(old))
    with closing(upgraded_copy(old, progress)) as scratch:
        _replace_keys(transaction, scratch.begin(write=False))


def upgraded_copy(old: State, progress: Callable[[int, int], object] | None = None) -> ScratchFile:
    source = Engine(old)
    with scratch_store(old, stays_open=True) as (scratch, new):
        header = new.state.header

        def report(_: Rows | None = None) -> None:
            if progress:
                progress(header.facts, old.header.facts)

        report()
        # Earlier releases let some states through that are now refused, and no store may be locked out.
        rebuild(source, new, lenient=True, on_facts=report)
        if _counts(new) != _counts(source):
            raise damaged("its counts do not fit what it was told, so it is not upgraded")
        copy_feeds(source, new)
        new.state.finish()
        new.state.records.transaction.commit()
        scratch.reopen_to_read()
        return scratch


def _require_undamaged(old: Engine) -> None:
    """Whatever is read from it will get checksums that fit."""
    for fault in storage_faults(old.state):
        raise damaged(f"{fault}, so it is not upgraded")
    if not all(map(old.rules.is_indexed, old.rules)):
        raise damaged("the records of its rules do not agree with each other, so it is not upgraded")


def _counts(engine: Engine) -> tuple[object, ...]:
    header, term = engine.state.header, engine.state.lexicon.term
    return header.told, header.rules, {term(token): each for token, each in engine.sources.counts().items()}


def _replace_keys(target: Transaction, source: Transaction) -> None:
    cursor = target.cursor()
    while cursor.last():
        cursor.delete()
    cursor.putmulti(source.cursor().iternext(), append=True)
