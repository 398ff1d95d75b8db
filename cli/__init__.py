"""The `kb` command. Each command is a thin call into the library, imported only when it is used."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from typing import NoReturn

__all__ = ["main"]

# Rows are short-lived tuples that form no cycles, so the collector need not look at them often.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> NoReturn:
    """Run `kb` with this process's arguments, and exit with its status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        _prepare_streams()
        _unwind_on_signals()
        from ._group import kb

        kb.main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(2)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        _drop_unwritable_output()
        gc.freeze()  # spares the interpreter a last collection


def _prepare_streams() -> None:
    """Make data UTF-8 in every locale, let no character fail to print, and stand in for closed streams."""
    if isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        # Under PYTHONUNBUFFERED each line would be a system call, and a partial write would lose data.
        sys.stdout = open(sys.stdout.fileno(), "w", closefd=False)  # noqa: SIM115
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            # This also keeps the store's file from taking the stream's descriptor.
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            errors = "surrogateescape" if mode == "r" else "backslashreplace"
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors=errors)


def _unwind_on_signals() -> None:
    """Roll back and tidy up when told to end, unless the parent (such as nohup) ignores the signal."""
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)


def _terminate(number: int, _frame: object) -> NoReturn:
    raise SystemExit(f"stopped by {signal.Signals(number).name}")


def _drop_unwritable_output() -> None:
    """The interpreter flushes once more as it exits, and would complain of a closed pipe or a full disk."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
