"""The store format's version, and the steps that bring an older store up to it.

Step i takes a store from version i + 1 to the next, or to the later version that it returns. Each runs in one
transaction with the record of its new version, so an interrupted step changes nothing. A store that is opened
read-only stays as it is, so the engine goes on reading every released format: see `State.version`.

Nothing here is public: use `kb migrate`, or open the store for writing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import msgpack

from kbstore._errors import StoreError, damaged
from kbstore._schema.records import FORMAT, HEADER, unpack
from kbstore._schema.state import FORMAT_VERSION, State
from kbstore._storage.environment import Environment, Transaction
from kbstore._storage.files import not_a_store

__all__: list[str] = []


class _Upgrading(NamedTuple):
    """What a step works with, besides its transaction."""

    state_over: Callable[[Transaction], State]
    """Gives a read-only state of the format that the store has."""
    progress: Callable[[int, int], object] | None
    """It is told how many facts are done, and about how many there are."""


def _derive_again(transaction: Transaction, upgrading: _Upgrading) -> int:
    from ._deriving_again import upgrade

    upgrade(transaction, upgrading.state_over(transaction), upgrading.progress)
    return FORMAT_VERSION


_STEPS: list[Callable[[Transaction, _Upgrading], int | None]] = [_derive_again, _derive_again]


def _current_version() -> int:
    return len(_STEPS) + 1


def _version_of(transaction: Transaction, path: str) -> int | None:
    """None for a file with nothing in it yet. A newer format is refused."""
    record = transaction.get(FORMAT)
    if record is None and not transaction.stat()["entries"]:
        return None
    stamp = None if record is None else unpack(record)
    is_ours = isinstance(stamp, tuple) and len(stamp) == 2 and stamp[0] == "kbstore"
    if stamp is None or not (is_ours and type(stamp[1]) is int and stamp[1] >= 1):
        if transaction.get(HEADER) is None:
            raise not_a_store(path)
        raise damaged("the record of its format cannot be read")
    if stamp[1] > _current_version():
        raise StoreError(
            f"{path} has format {stamp[1]}, which is newer than this kbstore's format {_current_version()}",
            hint="upgrade kbstore",
        )
    return stamp[1]


def _stamp(transaction: Transaction, version: int) -> None:
    transaction.put(FORMAT, msgpack.packb(("kbstore", version)))


def _upgrade(environment: Environment, on_wait: Callable[[], object] | None, upgrading: _Upgrading) -> None:
    """Stamp an empty file, or run each step that the store has not had."""
    version = None
    while version != _current_version():
        transaction = environment.begin_write(on_wait)
        done = False
        try:
            # Another process may have got here first.
            version = _version_of(transaction, environment.path)
            if version != _current_version():
                if version is None:
                    version = _current_version()
                else:
                    environment.require_no_faults()
                    version = _STEPS[version - 1](transaction, upgrading) or version + 1
                _stamp(transaction, version)
                done = True
        finally:
            environment.end_write(transaction, commit=done)
