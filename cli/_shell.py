"""`kb shell`: every command at a prompt. Each opens the store afresh, so an idle shell holds nothing."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from importlib.util import find_spec

import kbstore
from kbstore._api.for_cli import words_starting

from ._command import command, max_steps_option, memory_option
from ._group import COMMANDS, find_command, run
from ._shell_lines import arguments, awaits_arrow, continues, is_unfinished
from ._store import StoreOptions
from ._terminal import complain, note, read_line, show

_HISTORY_LINES = 1000
_COMPLETIONS = 200
_HELP = """\
Write a command without `kb` and without quotes, or a sentence alone:

  tell susan isa human        or   susan isa human.
  ask ?who isa human          or   ?who isa human
  ask susan isa human         or   susan isa human?
  ?x isa ?y, ?y is ?z -> ?x isa ?z
  rule 1 if metal ?m then conducts ?m.   and   ?- conducts tin   as in holmes

A line that ends in a comma or an arrow, or has a bracket open, goes on; an empty line ends it.
Tab completes commands, options, files and the store's words.
"""


@command
@max_steps_option
@memory_option
def shell(store: StoreOptions) -> None:
    """Run commands at a prompt, with history and completion.

    Sentences need no quotes there, and may span lines. An error does not end the shell; `quit` or Ctrl-D
    does. History is kept in $KB_HISTORY, else ~/.kb_history.

    \b
    Example:
      kb shell --db zoo.db
    """
    if sys.stdin.isatty():
        note(f"kb {kbstore.__version__} on {store.db}. Type `help` for help, and `quit` to leave.")
    with _line_editing(store):
        for entry in _entries():
            try:
                if not _run_entry(entry, store):
                    break
            except kbstore.Error as error:
                complain(str(error))
            except KeyboardInterrupt:
                if not sys.stdin.isatty():
                    raise
                complain("interrupted")


def _run_entry(entry: str, store: StoreOptions) -> bool:
    """Run one entry, and say whether to go on."""
    match arguments(entry):
        case ["quit" | "exit"]:
            return False
        case ["help"]:
            show(_HELP)
            for name in COMMANDS:
                show(f"  {name:10}{find_command(name).get_short_help_str(100)}")
            show("\n`help COMMAND` has a command's options, and `quit` leaves.")
        case ["shell", *_]:
            note("this is the shell")
        case [_, *_] as args:
            run(args, copy(store))
    return True


def _entries() -> Iterator[str]:
    """Each entry, of one line or several. At a terminal, Ctrl-C drops the one being typed."""
    first, further = ("kb> ", "... ") if sys.stdin.isatty() else ("", "")
    entry = ""
    while True:
        try:
            line = read_line(further if entry else first)
        except KeyboardInterrupt:
            if not sys.stdin.isatty():
                raise
            note("")
            entry = ""
            continue
        if entry and (line is None or not line.strip() or not (is_unfinished(entry) or continues(line))):
            yield entry
            entry = ""
        if line is None:
            return
        entry = f"{entry}\n{line}" if entry else line.strip()
        if entry and not is_unfinished(entry) and not awaits_arrow(entry):
            yield entry
            entry = ""


@contextmanager
def _line_editing(store: StoreOptions) -> Iterator[None]:
    """History and completion, at a terminal whose Python has readline."""
    if not sys.stdin.isatty() or find_spec("readline") is None:
        yield
        return
    import readline

    found: list[str] = []

    def complete(prefix: str, position: int) -> str | None:
        if position == 0:
            found[:] = completions(store, readline.get_line_buffer()[: readline.get_begidx()], prefix)
        return found[position] if position < len(found) else None

    readline.set_completer(complete)
    readline.set_completer_delims(" \t\n(){},;'\"")
    readline.parse_and_bind("bind ^I rl_complete" if "libedit" in str(readline.__doc__) else "tab: complete")
    readline.set_history_length(_HISTORY_LINES)
    history = os.environ.get("KB_HISTORY") or os.path.expanduser("~/.kb_history")
    with suppress(OSError):
        readline.read_history_file(history)
    try:
        yield
    finally:
        with suppress(OSError):
            readline.write_history_file(history)


def completions(store: StoreOptions, before: str, prefix: str) -> list[str]:
    """The ways to finish the word `prefix`, which follows the text `before` on its line."""
    words = before.split()
    verb = words[0] if words else ""
    if verb in ("load", "backup", "init") and not prefix.startswith("-"):
        return _paths(prefix)
    if verb in COMMANDS and prefix.startswith("-"):
        names = list(find_command(verb).options())
    else:
        names = [*COMMANDS, "help", "quit"] if verb in ("", "help") else []
    names = [name for name in names if name.startswith(prefix)]
    if not names and prefix:
        with suppress(kbstore.Error), store.reading() as kb:
            names = list(words_starting(kb, prefix, _COMPLETIONS))
    return [name + " " for name in sorted(names) if name.isprintable()]


def _paths(prefix: str) -> list[str]:
    import glob

    paths = filter(str.isprintable, glob.glob(glob.escape(os.path.expanduser(prefix)) + "*"))
    return sorted(path + ("/" if os.path.isdir(path) else " ") for path in paths)
