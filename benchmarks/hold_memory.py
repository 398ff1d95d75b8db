"""`hold_memory.py BYTES` takes all the available memory but for so much, until its stdin is closed."""

import mmap
import re
import sys
from pathlib import Path

_STEP = 1 << 25


def available() -> int:
    found = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
    assert found is not None
    return int(found[1]) * 1024


if __name__ == "__main__":
    # If memory does run out, this is the process for the system to end.
    Path("/proc/self/oom_score_adj").write_text("1000")
    held = []
    while available() - _STEP > int(sys.argv[1]):
        held.append(mmap.mmap(-1, _STEP, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS))
        held[-1].madvise(mmap.MADV_HUGEPAGE)
        held[-1][:: mmap.PAGESIZE] = b"x" * (_STEP // mmap.PAGESIZE)
    print(available(), flush=True)
    sys.stdin.read()
