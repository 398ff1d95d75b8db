"""Making a store and looking after it: `kb init`, `index`, `check`, `backup`, `compact` and `migrate`."""

from __future__ import annotations

import os
from pathlib import Path

import click

from ._command import PATH, checked_text, command, max_steps_option, memory_option, sentence_text
from ._store import StoreOptions
from ._terminal import note, size_text


@command
@click.option("--grammar", type=PATH, metavar="FILE.peg", help="A PEG for this store's own syntax of facts.")
def init(store: StoreOptions, grammar: str | None) -> None:
    """Make an empty store.

    Only a store with its own grammar needs this: `kb tell` and `kb load` make one as they go.
    A store that is already there is left as it is.

    \b
    Example:
      kb init --grammar sets.peg
    """
    existed = os.path.exists(store.db) and os.path.getsize(store.db) > 0
    with store.writing(grammar=None if grammar is None else Path(grammar)):
        pass
    note(f"{store.db} is already a store, and is left as it is" if existed else f"made {store.db}")


@command
@click.argument("pattern", type=sentence_text)
@click.option(
    "--on",
    type=checked_text,
    multiple=True,
    metavar="?VARIABLE...",
    help="The variables whose values the look-ups will give.",
)
@click.option(
    "--sorted",
    type=checked_text,
    metavar="?VARIABLE",
    help="Make ranges, sorting, `min` and `max` on this variable direct.",
)
@click.argument("more", nargs=-1, type=checked_text, metavar="")
@memory_option
def index(
    store: StoreOptions, pattern: str, on: tuple[str, ...], sorted: str | None, more: tuple[str, ...]
) -> None:
    """Make look-ups by some variables of a pattern direct.

    Facts of up to three words need no index, and rules add those that they need.

    \b
    Example:
      kb index 'flight ?number from ?origin to ?goal' --on '?goal'
      kb index 'sale ?shop ?day ?item ?price' --on '?item' '?day'
      kb index 'grant ?g ends ?day' --sorted '?day'
    """
    if not on and (sorted is None or more):
        raise click.UsageError("Say what to index by: --on VARIABLE..., --sorted VARIABLE, or both.")
    with store.writing() as kb:
        added = kb.index(pattern, on=" ".join(on + more).replace(",", " ").split(), sorted=sorted)
    note("added an index" if added else "those look-ups are already direct")


@command
@max_steps_option
@memory_option
def check(store: StoreOptions) -> None:
    """Verify the store.

    Its structure must be sound, and it must hold exactly what follows from what is told.
    The status is 2 if anything is wrong, and the hint says how to repair it.
    Only --max-steps bounds the work.

    \b
    Example:
      kb check --db backup.db
    """
    with store.reading() as kb:
        kb.check()
    note(f"{store.db} is ok")


@command
@click.argument("path", type=PATH)
def backup(store: StoreOptions, path: str) -> None:
    """Copy the store to PATH, even while it is in use.

    The copy is a store as of one commit.

    \b
    Example:
      kb backup monday.db
    """
    if path == "-":
        raise click.UsageError("A backup goes to a file. `kb export` writes the store to stdout as text.")
    with store.reading() as kb:
        kb.backup(path)
    note(f"copied {store.db} to {path}")


@command
@max_steps_option
@memory_option
def compact(store: StoreOptions) -> None:
    """Give back free space, and drop unused words.

    No other process may have the store open. Only --max-steps bounds the work.

    \b
    Example:
      kb compact
    """
    with store.writing(create=False) as kb:
        before, after = kb.compact()
    note(f"compacted {store.db} from {size_text(before)} to {size_text(after)}")


@command
@memory_option
def migrate(store: StoreOptions) -> None:
    """Upgrade the store to this version's format.

    Any command that writes does so too.

    \b
    Example:
      kb backup before.db && kb migrate
    """
    with store.writing(create=False) as kb:
        found, now = kb.migrate()
    note(
        f"{store.db} already has format {now}"
        if found == now
        else f"upgraded {store.db} from format {found} to {now}"
    )
