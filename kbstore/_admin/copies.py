"""Copies of a store's file: a backup, and the compacted one that takes its place."""

from __future__ import annotations

import gc
import os
import time
from contextlib import ExitStack

from .. import migrations
from .._errors import StoreError
from .._forward.rebuilding import copy_feeds, rebuild, scratch_store
from .._rules.engine import Engine
from .._storage.environment import Environment
from .._storage.files import LOCK_SUFFIX, copy_permissions, file_errors, replacing, store_file_at, sync
from .._storage.locks import claim_alone, claim_file
from .._storage.mapping import STORAGE_FAILURES, storage_error
from .._transactions.store import Store

# How long compaction waits for others to close the store, so that a brief reader does not waste a rebuild.
_PATIENCE_SECONDS = 2.0


def backup(store: Store, path: str) -> None:
    target = os.path.realpath(path)
    if target in (store.path, store.path + LOCK_SUFFIX):
        raise StoreError(f"{path} is the store itself", hint="back it up to another path")
    with store.errors(), file_errors(path), ExitStack() as stack:
        environment = store.live_environment()
        if what := store_file_at(target):
            raise StoreError(f"{path} is in use: it is {what}", hint="back up to a new path")
        if os.path.exists(target):
            # Only an older copy is overwritten, and only if no one has it open.
            try:
                old = claim_file(target, create=True)
            except StoreError:
                raise StoreError(
                    f"{path} is not a store, and a backup will not overwrite it",
                    hint="give the path of a new file, or of an older backup",
                ) from None
            stack.callback(os.close, old)
            if not claim_alone(old):
                raise StoreError(f"{path} is in use", hint="back up to a new path, or close it first")
        _require_undamaged(store)
        with replacing(target) as descriptor:
            try:
                environment.copy_to(descriptor)
            except STORAGE_FAILURES as error:
                raise storage_error(error, f"the copy of {store.path} at {path}") from None


def compact(store: Store, max_steps: int | None) -> tuple[int, int]:
    with store.errors(), file_errors(store.path):
        # The write lock keeps the store as it is, while readers still come and go.
        with ExitStack() as afterwards, store.write(keep=False) as session:
            environment = session.environment
            _require_in_place(environment, store.path)
            before = environment.size()
            _wait_for_sole_use(environment, _PATIENCE_SECONDS / 10)
            environment.admit_others()
            _require_undamaged(store)
            scratch, new = afterwards.enter_context(scratch_store(session.engine.state))
            _rebuild_whole(store, session.engine, new, max_steps)
            with replacing(store.path, even_if_open=True) as descriptor:
                # Openers wait on the new file until the old one is closed, so the lock file starts afresh.
                afterwards.callback(os.close, os.dup(descriptor))
                copy_permissions(os.stat(store.path), descriptor)
                scratch.copy_to(descriptor)
                sync(descriptor)
                afterwards.enter_context(environment.swap(store.path))
                _wait_for_sole_use(environment, _PATIENCE_SECONDS)
                _require_in_place(environment, store.path)
        return before, store.live_environment().size()


def _require_undamaged(store: Store) -> None:
    """A copy is made from only some of the bytes, and would hide damage to the others."""
    store.live_environment().require_no_faults()
    session = store.read()
    try:
        session.pages.entries.verify()
    finally:
        session.release()


def _rebuild_whole(store: Store, old: Engine, new: Engine, max_steps: int | None) -> None:
    rebuild(old, new, max_steps)
    had, has = old.state.header, new.state.header
    if (has.told, has.rules) != (had.told, had.rules):
        raise StoreError(f"{store.path} is damaged, and is left as it is", hint="run `kb check`")
    copy_feeds(old, new)
    new.state.finish()
    migrations._stamp(new.state.records.transaction, migrations._current_version())
    new.state.records.transaction.commit()


def _require_in_place(environment: Environment, path: str) -> None:
    """Otherwise the new file would take the place of some other store."""
    if not environment.is_at(path):
        raise StoreError(f"{path} was moved or replaced", hint="close it, and open it under its present name")


def _wait_for_sole_use(environment: Environment, patience: float) -> None:
    if not environment.exclude_others():
        # Answers that were dropped in a cycle still hold their snapshots.
        gc.collect()
        deadline = time.monotonic() + patience
        while not environment.exclude_others():
            if time.monotonic() > deadline:
                raise StoreError(
                    f"{environment.path} is open elsewhere, so its file cannot be swapped",
                    hint="close the other programs, store objects, snapshots and Answers that use it",
                )
            time.sleep(0.002)
