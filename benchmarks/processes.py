"""Whole processes, measured."""

import json
import os
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
KB = Path(sysconfig.get_path("scripts")) / "kb"


class Failure(Exception):
    """A benchmark could not run, or gave a wrong answer."""


@dataclass
class Run:
    seconds: float
    memory: int
    heap: int
    bytes_read: int
    bytes_written: int
    cut_off: bool
    output: str  # its last part only
    lines: int
    disk: int | None = None
    facts: int | None = None


def run(
    command: Sequence[object],
    folder: Path,
    *,
    cutoff: float = 0,
    heap_limit: int = 0,
) -> Run:
    """`heap_limit` is what `ulimit -d` sets."""
    report = folder / "cost.json"
    launcher = [sys.executable, "-IS", HERE / "launcher.py", report, cutoff, heap_limit, *command]
    with tempfile.TemporaryFile(dir=folder) as errors:
        with subprocess.Popen(
            list(map(str, launcher)),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            process_group=0,
        ) as process:
            try:
                output, lines = _output_of(process)
                process.wait()
            except BaseException:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise
        cost = {"status": process.returncode} if process.returncode else json.loads(report.read_text())
        if (status := cost.pop("status")) and not cost.get("cut_off"):
            errors.seek(0)
            message = errors.read().decode(errors="replace")[-1500:].strip()
            raise Failure(f"`{' '.join(map(str, command))}` ended with status {status}\n{message}")
    return Run(**cost, output=output, lines=lines)


def _output_of(process: subprocess.Popen[bytes]) -> tuple[str, int]:
    assert process.stdout
    tail, lines = b"", 0
    while block := os.read(process.stdout.fileno(), 1 << 16):
        tail = tail[-(1 << 16) :] + block
        lines += block.count(b"\n")
    return tail.decode(errors="replace").strip(), lines


def kb(store: Path, *arguments: object, **options: Any) -> Run:
    """The `kb` command, run in the store's folder."""
    result = run([KB, "--db", store, *arguments], store.parent, **options)
    result.disk = store.stat().st_size if store.exists() else 0
    return result


def stats(store: Path) -> Any:
    return json.loads(kb(store, "stats", "--json").output)


def fresh(store: Path) -> Path:
    """Remove a database, and the lock or log files named after it."""
    for file in store.parent.glob(store.name + "*"):
        if file.is_file():
            file.unlink()
    return store


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Failure(f"{what}: {found!r}, and it should be {wanted!r}")
