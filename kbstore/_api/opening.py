"""Opening a store."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._errors import InputError, Place
from .._storage.files import file_errors, store_file_at
from .._storage.spill import Budget
from .._syntax import load_grammar
from .._transactions.choice import Sessions
from .._transactions.store import Store
from .arguments import read_path, read_steps
from .knowledge_base import KnowledgeBase


def open(
    path: str | os.PathLike[str] | None = None,
    *,
    readonly: bool = False,
    create: bool = True,
    grammar: object = None,
    memory: int | str | None = None,
    max_steps: int | None = None,
    on_wait: Callable[[], object] | None = None,
    functions: Mapping[str, Callable[..., object]] | None = None,
    strict: bool = False,
) -> KnowledgeBase:
    """Open the store at `path`, or with no path a temporary one.

    Unless it is `readonly`, a missing store is made (if `create`) and an older format is upgraded.
    `grammar` is a PEG, as a path or text, or a grammar from `kbstore.grammars`; a new store keeps it.
    `memory` is the budget, in bytes or as "512M". `max_steps` is the default for every call.
    `on_wait` is called when a write has to wait for another writer. `functions` are those that rules call
    under `py.`, by name. They must be pure. With `strict`, every notice is an error.
    """
    return open_store(path, readonly, create, grammar, memory, max_steps, on_wait, functions, strict)


def open_store(
    path: str | os.PathLike[str] | None,
    readonly: bool,
    create: bool,
    grammar: object,
    memory: int | str | None,
    max_steps: int | None,
    on_wait: Callable[[], object] | None,
    functions: object,
    strict: bool,
    on_upgrade: Callable[[int, int], object] | None = None,
) -> KnowledgeBase:
    """During an upgrade, `on_upgrade` is told how many facts are done, and about how many there are."""
    if isinstance(grammar, str | os.PathLike) and (what := store_file_at(grammar)):
        raise InputError(f"it is {what}, not a grammar", Place(os.fsdecode(grammar)), "check the path")
    syntax = None if grammar is None else load_grammar(grammar)
    budget, max_steps = Budget.of(memory), read_steps(max_steps)
    own = None
    if functions is not None:
        from .._language.own_functions import checked_functions

        own = checked_functions(functions)
    if path is not None:
        store = Store(
            read_path(path),
            readonly,
            create,
            syntax,
            budget,
            on_wait,
            on_upgrade=on_upgrade,
            functions=own,
            strict=strict,
        )
        kb = KnowledgeBase(Sessions(store), max_steps)
        if readonly:
            # The store has a PEG's text. A grammar in Python must go along.
            in_python = None if isinstance(grammar, str | os.PathLike) else grammar
            options: dict[str, Any] = {
                "memory": memory,
                "max_steps": max_steps,
                "functions": functions,
                "strict": strict,
            }
            kb._reopen = partial(open, store.path, readonly=True, grammar=in_python, **options)
        return kb
    if readonly or not create:
        raise InputError("a temporary store has to be made and written", hint="give a path")
    import shutil
    import tempfile

    with file_errors("a temporary folder"):
        folder = tempfile.mkdtemp(prefix="kbstore-")
    owner = os.getpid()

    def remove_folder() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    try:
        store = Store(
            os.path.join(folder, "kb.db"),
            False,
            True,
            syntax,
            budget,
            on_wait,
            durable=False,
            functions=own,
            strict=strict,
        )
    except BaseException:
        remove_folder()
        raise
    store.on_close = weakref.finalize(store, remove_folder)
    return KnowledgeBase(Sessions(store), max_steps)
