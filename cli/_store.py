"""Which store a command works on, and how it is opened."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import kbstore
from kbstore._api.for_cli import discard_if_unused, open_store

from ._progress import upgrade_progress
from ._terminal import note


class StoreOptions:
    """Shared options set these fields as they are read, so `--db` may stand on either side of the verb."""

    def __init__(self, db: str) -> None:
        self.db = db
        self.memory: str | None = None
        self.max_steps: int | None = None

    def reading(self) -> kbstore.KnowledgeBase:
        return kbstore.open(self.db, readonly=True, memory=self.memory, max_steps=self.max_steps)

    @contextmanager
    def writing(
        self, *, create: bool = True, grammar: object = None, dry_run: bool = False
    ) -> Iterator[kbstore.KnowledgeBase]:
        """Open for writing. A store that is made for a failed command or a dry run does not stay."""
        with upgrade_progress(self.db) as on_upgrade:
            kb = open_store(
                self.db, False, create, grammar, self.memory, self.max_steps, self._waiting, on_upgrade
            )
        done = False
        try:
            yield kb
            done = not dry_run
        finally:
            if done:
                kb.close()
            else:
                discard_if_unused(kb)

    def _waiting(self) -> None:
        note(f"waiting for another writer of {self.db} to finish")
