"""Runs one command and writes what it cost: `launcher.py REPORT SECONDS HEAP_BYTES COMMAND...` (0: no limit).

Linux starts a child's peak memory at its parent's, so the parent has to be as small as this.
"""

import contextlib
import json
import os
import resource
import signal
import sys
import time


def heap_of(pid: int) -> int:
    """Resident memory less mapped files, which the system can drop at will."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/status") as status:
        for line in status:
            if line.startswith("RssAnon:"):
                return int(line.split()[1]) * 1024
    return 0


def launch(command: list[str], cutoff: float, heap_limit: int) -> dict[str, float]:
    heap, cut_off = 0, False

    def watch(*_: object) -> None:
        nonlocal heap, cut_off
        heap = max(heap, heap_of(pid))
        if cutoff and not cut_off and time.perf_counter() - start > cutoff:
            cut_off = True
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    if heap_limit:
        resource.setrlimit(resource.RLIMIT_DATA, (heap_limit, heap_limit))
    signal.signal(signal.SIGALRM, watch)
    start = time.perf_counter()
    pid = os.posix_spawn(command[0], command, os.environ)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    _, status, usage = os.wait4(pid, 0)
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {
        "status": os.waitstatus_to_exitcode(status),
        "cut_off": cut_off,
        "seconds": seconds,
        "memory": usage.ru_maxrss * 1024,
        "heap": heap,
        "bytes_read": usage.ru_inblock * 512,
        "bytes_written": usage.ru_oublock * 512,
    }


if __name__ == "__main__":
    cost = launch(sys.argv[4:], float(sys.argv[2]), int(sys.argv[3]))
    with open(sys.argv[1], "w") as report:
        json.dump(cost, report)
