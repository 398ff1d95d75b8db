"""Which store a command works on, and how it is opened."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from importlib import import_module
from typing import Any

import kbstore
from kbstore._api.for_cli import FORMAT_VERSION, discard_if_unused, open_store

from ._progress import upgrade_progress
from ._terminal import note


class StoreOptions:
    """Shared options set these fields as they are read, so `--db` may stand on either side of the verb."""

    def __init__(self, db: str) -> None:
        self.db = db
        self.memory: str | None = None
        self.max_steps: int | None = None
        self.functions: str | None = None
        self.strict = False

    def reading(self, *, temporary: bool = False) -> kbstore.KnowledgeBase:
        path, functions = None if temporary else self.db, self._functions()
        return kbstore.open(
            path,
            readonly=not temporary,
            memory=self.memory,
            max_steps=self.max_steps,
            functions=functions,
            strict=self.strict,
        )

    @contextmanager
    def writing(
        self, *, create: bool = True, grammar: object = None, dry_run: bool = False
    ) -> Iterator[kbstore.KnowledgeBase]:
        """Open for writing. A store that is made for a failed command or a dry run does not stay."""
        with self._copy_if_older() if dry_run else nullcontext(self.db) as path:
            with upgrade_progress(f"a copy of {self.db}" if path != self.db else path) as on_upgrade:
                kb = open_store(
                    path,
                    False,
                    create,
                    grammar,
                    self.memory,
                    self.max_steps,
                    self._waiting,
                    self._functions(),
                    self.strict,
                    on_upgrade,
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

    @contextmanager
    def _copy_if_older(self) -> Iterator[str]:
        """The path for a dry run. Opening a store of an older format to write would upgrade it."""
        with ExitStack() as stack:
            path = self.db
            if os.path.isfile(path) and os.path.getsize(path):
                with self.reading() as kb:
                    if kb.migrate()[1] < FORMAT_VERSION:
                        from tempfile import TemporaryDirectory

                        folder = stack.enter_context(TemporaryDirectory(prefix="kbstore-"))
                        kb.backup(path := os.path.join(folder, os.path.basename(path)))
            yield path

    def _functions(self) -> Any:
        """The module is looked for on Python's path, and then in the current folder."""
        if self.functions is None:
            return None
        name, hint = self.functions.removesuffix(".py"), "name a module that has a dict FUNCTIONS"
        sys.path.append("")
        try:
            return import_module(name).FUNCTIONS
        except Exception as error:
            raise kbstore.InputError(
                f"cannot take functions from {name}: {type(error).__name__}: {error}", hint=hint
            ) from error
        finally:
            sys.path.remove("")

    def _waiting(self) -> None:
        note(f"waiting for another writer of {self.db} to finish")
