"""The two largest runs. Each load is run once."""

import mmap
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import lmdb

from . import workloads
from .bench import Bench
from .exports import MUTUAL, write_pairs
from .hold_memory import available
from .processes import HERE, Run, expect, fresh, kb, stats
from .units import size

MIB = 1 << 20
RAM = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE

# The load's heap takes up to 1 GiB of this. The rest is page cache, which the system can take back at need.
_LEFT = 1550 * MIB
_DISK_FOR_A_ROW = 400


def hundred_million(bench: Bench) -> None:
    """100 million facts in one load under a 1 GiB heap limit, and all of them streamed under 256 MiB."""
    individuals, store, loads = bench.size(33_334_000, 100_000), bench.folder / "kb.db", []
    bench.need_disk(3 * individuals * 100)
    for count in (individuals // 10, individuals):
        arguments = workloads.taxonomy(bench.folder, count).for_kbstore()
        load = kb(fresh(store), "load", *arguments, heap_limit=1024 * MIB)
        facts = stats(store)["facts"]
        expect("the facts", facts, 3 * count + 16)  # 16 pairs of classes
        loads.append(bench.record(f"{facts:,} facts, under `ulimit -d`", "kbstore", [load], facts=facts))
    bench.target(f"Peak heap of a load of {facts:,} facts", load.heap / MIB, 1024, "MiB")
    bench.against("Ten times the input, under a 1 GiB heap limit", loads[1], loads[0], 15)
    stream = kb(store, "ask", "?x isa ?y", heap_limit=256 * MIB)
    expect("the answers", stream.lines, 3 * individuals)
    bench.record(f"Streaming {stream.lines:,} answers", "kbstore", [stream])
    bench.target(f"Peak heap of streaming {stream.lines:,} answers", stream.heap / MIB, 256, "MiB")
    described = bench.record("`kb describe`", "kbstore", [kb(store, "describe") for _ in range(bench.runs)])
    bench.target(f"`kb describe` on {facts:,} facts, as a process", 1000 * described["seconds"], 1000, "ms")
    _evict(store)
    bench.record("`kb describe` with the store out of the page cache", "kbstore", [kb(store, "describe")])


def beyond_ram(bench: Bench) -> None:
    """Random pairs under a join, with all of RAM and with little; then 1% more, and cold questions."""
    store, rows = bench.folder / "kb.db", bench.size(54_000_000, 200_000)
    bench.need_disk(rows * _DISK_FOR_A_ROW)
    first, more = bench.folder / "first.tsv", bench.folder / "more.tsv"
    write_pairs(first, range(rows), rows // 2)
    write_pairs(more, range(rows, rows + rows // 100), rows // 2)

    def load(file: Path) -> Run:
        if file == first:
            kb(fresh(store), "tell", MUTUAL)
        _evict(file)
        return kb(store, "load", file, "--as", "?1 links ?2", heap_limit=1024 * MIB)

    roomy = load(first)
    facts = stats(store)["facts"]
    with _leaving(bench.size(_LEFT, available() - 100 * MIB)) as left:
        tight = load(first)
        expect("the facts", stats(store)["facts"], facts)
        added = load(more)
    runs = {"all of RAM": roomy, f"{size(left)} of RAM": tight, "then 1% more": added}
    measures = [bench.record(f"{rows:,} pairs", name, [each]) for name, each in runs.items()]
    tries, heap = _bytes_of_tries(store), max(each.heap for each in runs.values())
    bench.target(
        "Memory left beside the heap, against the tries and word hashes", (left - tight.heap) / tries, 1 / 3
    )
    bench.against("The load beyond RAM, against the same with all of RAM", measures[1], measures[0], 3)
    bench.against("1% more rows, against that load", measures[2], measures[1], 0.1)
    bench.target("Peak heap of those loads", heap / MIB, 1024, "MiB")
    bench.note(
        f"The tries and word hashes take {size(tries)}, and {size(left - tight.heap)} was left for them."
    )
    bench.note(f"The first load wrote {size(tight.bytes_written)}, spill files included.")
    growth = (added.disk or 0) - (tight.disk or 0)
    bench.note(f"1% more rows wrote {size(added.bytes_written)}, and the file grew by {size(growth)}.")
    _cold_questions(bench, store, more)


def _cold_questions(bench: Bench, store: Path, pairs: Path) -> None:
    asks = []
    with pairs.open() as lines:
        for _ in range(5):
            key, other = next(lines).split()
            _evict(store)
            asks.append(kb(store, "ask", question := f'"{key}" links ?b'))
            expect("whether the row is found", other in asks[-1].output, True)
    bench.record("`kb ask` with the store out of the page cache", "kbstore", asks)
    bench.record("The same, warm", "kbstore", [kb(store, "ask", question) for _ in asks])
    pages = median(each.bytes_read for each in asks) / mmap.PAGESIZE
    bench.note(f"A cold `kb ask` read {pages:,.0f} pages of {mmap.PAGESIZE:,} bytes, at the median.")


@contextmanager
def _leaving(memory: int) -> Iterator[int]:
    """Another process holds the rest. It gives what is then available."""
    command = [sys.executable, "-IS", str(HERE / "hold_memory.py"), str(memory)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout is not None
        yield int(holder.stdout.readline())
        expect("how the process that holds the memory has ended", holder.poll(), None)


def _bytes_of_tries(store: Path) -> int:
    """LMDB's pages in use, less those of the words themselves."""
    with (
        lmdb.open(str(store), subdir=False, readonly=True, lock=False) as opened,
        opened.begin(buffers=True) as view,
    ):
        pages, cursor = opened.stat(), view.cursor()
        cursor.set_range(b"w")
        # Four values fill a page.
        words = sum(1 for _ in cursor.iternext(keys=True, values=False)) // 4
    return int((pages["leaf_pages"] + pages["branch_pages"] - words) * pages["psize"])


def _evict(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
