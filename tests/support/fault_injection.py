"""Real LMDB objects and real system calls, behind wrappers that make the n-th call fail."""

import errno
import os

import lmdb

from kbstore._storage.spill_file import SpillFile

# LMDB's own releases cannot fail.
_RELEASES = {"abort", "close"}
_SYSTEM_CALLS = ("dup", "fsync", "ftruncate", "replace")


class Saboteur:
    def __init__(self, monkeypatch):
        self.calls = []
        self._countdown = 0
        self._strike = None
        monkeypatch.setattr(lmdb, "Environment", self._watching("open", lmdb.Environment))
        for name in _SYSTEM_CALLS:
            monkeypatch.setattr(os, name, self._watching(name, getattr(os, name)))
        for name in ("read", "read_rows", "write"):
            monkeypatch.setattr(SpillFile, name, self._watching(f"spill {name}", getattr(SpillFile, name)))

    def arm(self, countdown, strike):
        """Call `strike`, with the call's name, in place of the call that is `countdown` from now."""
        self._countdown, self._strike = countdown, strike
        self.calls.clear()

    def disarm(self):
        """Returns whether it struck."""
        struck, self._countdown = self._countdown <= 0, 0
        return struck

    def _watching(self, name, function):
        def call(*arguments, **keywords):
            self.calls.append(name)
            self._countdown -= 1
            if not self._countdown:
                self._strike(name)
            result = function(*arguments, **keywords)
            return _Wrapper(self, result) if name in ("open", "begin", "cursor") else result

        return call


class _Wrapper:
    def __init__(self, saboteur, real):
        self._saboteur, self._real = saboteur, real

    def __getattr__(self, name):
        method = getattr(self._real, name)
        return method if name in _RELEASES else self._saboteur._watching(name, method)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        try:
            if kind is None:
                self.commit()
        finally:
            self.abort()


def disk_failure(name):
    if name in _SYSTEM_CALLS:
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    raise MemoryError if name.startswith("spill") else lmdb.DiskError(name)


def interruption(_):
    raise KeyboardInterrupt
