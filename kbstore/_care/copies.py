"""Copies of a store's file: a backup, and the compacted one that takes its place."""

from __future__ import annotations

import fcntl
import os
import stat
from contextlib import ExitStack, suppress

from .. import migrations
from .._errors import StoreError
from .._forward.engine import Engine
from .._storage.environment import ScratchFile
from .._storage.files import LOCK_SUFFIX, claim_file, file_errors, replacing
from .._storage.spill import Spill
from .._store import Store
from .._tries.state import State
from .export import rebuild


def backup(store: Store, path: str) -> None:
    target = os.path.realpath(path)
    if target in (store.path, store.path + LOCK_SUFFIX):
        raise StoreError(f"{path} is the store itself", hint="back it up to another path")
    with store.errors(), file_errors(path), ExitStack() as stack:
        environment = store.live_environment()
        if os.path.exists(target):
            # Only an older copy is overwritten, and not under the feet of its readers.
            old = claim_file(target, create=True)
            stack.callback(os.close, old)
            try:
                fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(
                    f"{path} is in use", hint="back up to a new path, or close it first"
                ) from None
        with replacing(target) as descriptor:
            _copy_permissions(store.path, descriptor)
            environment.copy_to(descriptor)


def compact(store: Store) -> tuple[int, int]:
    with store.errors(), file_errors(store.path):
        environment = store.live_environment()
        before, replaced = environment.size(), False
        try:
            # Openers wait on the new file until the old one is closed, and its lock file can start afresh.
            with ExitStack() as gate:
                try:
                    _swap_in_rebuilt(store, gate)
                finally:
                    if replaced := environment.is_replaced():
                        environment.close()
        finally:
            if replaced:
                store.reopen()
            else:
                environment.admit_others()
        return before, store.environment.size()


def _swap_in_rebuilt(store: Store, gate: ExitStack) -> None:
    # The write lock keeps the store as it is, while readers still come and go.
    with store.write(keep=False) as session:
        _be_alone(store)
        store.environment.admit_others()
        scratch = _rebuilt(store, session.engine)
        with replacing(store.path) as descriptor:
            gate.callback(os.close, os.dup(descriptor))
            scratch.copy_to(descriptor)
            _copy_permissions(store.path, descriptor)
            _be_alone(store)


def scratch_engine(store: Store) -> tuple[ScratchFile, Engine]:
    """An empty store beside this one, in a write transaction on a file with no name."""
    scratch = Spill(store.budget, store.environment.folder).scratch_file()
    state = State(scratch.begin(write=True), True, store.budget, store.environment.folder, store.syntax_for)
    return scratch, Engine(state)


def _rebuilt(store: Store, old: Engine) -> ScratchFile:
    scratch, new = scratch_engine(store)
    transaction = new.state.records.transaction
    try:
        rebuild(old, new)
        if (new.state.header.told, new.state.header.rules) != (old.state.header.told, old.state.header.rules):
            raise StoreError(f"{store.path} is damaged, and is left as it is", hint="run `kb check`")
        new.state.finish()
        migrations._stamp(transaction, migrations._current_version())
        transaction.commit()
    finally:
        transaction.abort()
    return scratch


def _be_alone(store: Store) -> None:
    if len(store.environment.transactions) > 1 or not store.environment.exclude_others():
        raise StoreError(
            f"{store.path} is open elsewhere, so its file cannot be swapped",
            hint="close the other programs, store objects, snapshots and Answers that use it",
        )


def _copy_permissions(source: str, target: int) -> None:
    status = os.stat(source)
    os.fchmod(target, stat.S_IMODE(status.st_mode))
    with suppress(PermissionError):
        os.fchown(target, status.st_uid, status.st_gid)
