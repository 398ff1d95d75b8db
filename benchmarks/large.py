"""The two largest runs. Each load is run once."""

import mmap
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from statistics import median

from . import workloads
from .bench import Bench
from .processes import expect, fresh, kb, stats
from .units import duration, size

MIB = 1 << 20
RAM = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE

_WORD_BYTES = 1000
_TEMPLATE = "?1 title ?2, ?1 summary ?3, ?1 body ?4"
_DISK_FOR_EACH_BYTE = 2.5  # the store, what the load spills beside it, and room to spare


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


def beyond_ram(bench: Bench) -> None:
    """One load that outgrows RAM, or the largest that the disk has room for, then cold questions."""
    store, trial = bench.folder / "kb.db", bench.size(50_000, 2_000)
    load = ("load", "-", "--format", "tsv", "--as", _TEMPLATE)
    row_bytes = (kb(store, *load, feed=_WideRows(trial)).disk or 0) / trial
    room = shutil.disk_usage(fresh(store).parent).free / _DISK_FOR_EACH_BYTE
    rows = _WideRows(int(min(bench.size(1.2 * RAM, 100e6), room) / row_bytes))
    with _watching(rows, store, every=bench.size(60, 1)) as progress:
        result = kb(store, *load, feed=rows, heap_limit=1024 * MIB)
    expect("the facts", stats(store)["facts"], 3 * rows.count)
    bench.record(f"{rows.count:,} rows of {_WORD_BYTES:,}-byte words", "kbstore", [result])
    stored = store.stat().st_size
    bench.note(
        f"The store is {size(stored)}, {stored / RAM:.2f} × RAM. The peak heap was {size(result.heap)}."
    )
    for line in progress:
        bench.note(line)
    asks = []
    for row in Random(10).sample(range(rows.count), 5):
        _evict(store)
        asks.append(kb(store, "ask", f"document{row} title ?t"))
        expect("the title's length", len(asks[-1].output), _WORD_BYTES)
    bench.record("`kb ask` with the store out of the page cache", "kbstore", asks)
    bench.record("The same, warm", "kbstore", [kb(store, "ask", f"document{row} title ?t") for _ in asks])
    pages = median(each.bytes_read for each in asks) / mmap.PAGESIZE
    bench.note(f"A cold `kb ask` read {pages:,.0f} pages of {mmap.PAGESIZE:,} bytes, at the median.")


class _WideRows:
    """Facts are small on disk, so it is long and distinct words that make a store large soon."""

    def __init__(self, count: int) -> None:
        self.count, self.given = count, 0

    def __iter__(self) -> Iterator[bytes]:
        random = Random(11)
        for first in range(0, self.count, 200):
            rows = range(first, min(first + 200, self.count))
            words = ["w" + random.randbytes(_WORD_BYTES // 2).hex()[1:] for _ in range(3 * len(rows))]
            yield "".join(
                f"document{n}\t{words.pop()}\t{words.pop()}\t{words.pop()}\n" for n in rows
            ).encode()
            self.given = rows.stop


@contextmanager
def _watching(rows: _WideRows, store: Path, every: float) -> Iterator[list[str]]:
    """The load rate along the way: shown as it goes, and kept as a dozen lines or so."""
    start, done, lines = time.perf_counter(), threading.Event(), list[str]()
    samples = [(0.0, 0, 0)]

    def sample() -> None:
        samples.append(
            (time.perf_counter() - start, rows.given, store.stat().st_size if store.exists() else 0)
        )

    def watch() -> None:
        while not done.wait(every):
            sample()
            print(f"        ... {_stretch(*samples[-2:])}")

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield lines
    finally:
        done.set()
        watcher.join()
    sample()
    kept = [*samples[: -1 : 1 + len(samples) // 12], samples[-1]]
    lines += map(_stretch, kept, kept[1:])


def _stretch(before: tuple[float, int, int], after: tuple[float, int, int]) -> str:
    seconds, rows, stored = after
    rate = (rows - before[1]) / (seconds - before[0])
    return f"At {duration(seconds)}: {rows:,} rows read, at {rate:,.0f} a second; the file is {size(stored)}."


def _evict(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
