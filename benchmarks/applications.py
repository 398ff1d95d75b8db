"""What an application uses: tables of answers, and feeds."""

import subprocess
import sys
import time
from contextlib import closing
from random import Random
from statistics import median

from .bench import Bench
from .engines import require
from .in_process import new_store
from .large import MIB
from .processes import expect, fresh, kb

_FOLLOWER = """
import sys, time, kbstore
with kbstore.open(sys.argv[1], readonly=True) as kb:
    after = 0
    print(flush=True)
    while events := list(kb.read_feed("f", after, wait=1)):
        print(time.monotonic(), flush=True)
        after = events[-1].commit
"""


def frames(bench: Bench) -> None:
    """A million answers as an Arrow table, beside DuckDB reading the same from its own file."""
    require("duckdb")
    require("pyarrow")
    import duckdb
    import pyarrow

    random, size = Random(1), bench.size(1_000_000, 20_000)
    keys = [f"{random.getrandbits(64):016x}" for _ in range(size // 2)]
    tables = {
        "names and whole numbers": [(f"p{n}", random.randrange(10_000)) for n in range(size)],
        "orders": [
            (
                f"o{n}",
                f"c{random.randrange(size // 10)}",
                random.randrange(1, 20),
                random.randrange(100, 99999) / 100,
            )
            for n in range(size)
        ],
        "pairs of random keys": list({(random.choice(keys), random.choice(keys)): None for _ in range(size)}),
    }
    for name, rows in tables.items():
        query = "row " + " ".join(f"?c{at}" for at in range(len(rows[0])))
        with (
            new_store(bench, "", (("row", *row) for row in rows)) as store,
            closing(duckdb.connect(bench.folder / f"{name}.duckdb")) as database,
        ):
            database.register(
                "given", pyarrow.table({f"c{at}": each for at, each in enumerate(zip(*rows, strict=True))})
            )
            database.execute("CREATE TABLE t AS SELECT * FROM given; CHECKPOINT")
            calls = {
                "kbstore": lambda _, query=query: store.ask(query).to_arrow(),
                "DuckDB": lambda _: database.sql("SELECT * FROM t").to_arrow_table(),
            }
            ours, theirs = bench.time_calls(f"{len(rows):,} {name}", calls, range(3 * bench.runs)).values()
            bench.target(f"{len(rows):,} {name} as Arrow, against DuckDB", ours / theirs, 2)
            own, other = (
                call(0).sort_by([("c0", "ascending"), ("c1", "ascending")]) for call in calls.values()
            )
            expect("whether the tables are the same", own.equals(other), True)


def feeds(bench: Bench) -> None:
    """How soon another process sees a commit; and ten million changes under a 1 GiB heap limit."""
    with new_store(bench, "n ?n -> m ?n") as store:
        store.add_feed("f", "m ?n")
        path, delays = next(bench.folder.glob("*.db")), []
        with subprocess.Popen([sys.executable, "-c", _FOLLOWER, path], stdout=subprocess.PIPE) as follower:
            assert follower.stdout is not None
            follower.stdout.readline()
            for number in range(bench.size(200, 10)):
                time.sleep(0.003 * (number % 7))
                started = time.monotonic()
                store.tell(("n", number))
                delays.append(float(follower.stdout.readline()) - started)
    bench.note(
        f"From the start of a `tell` until a follower has its event: "
        f"{1000 * median(delays):.1f} ms at the median."
    )
    bench.target(f"The longest of {len(delays)} such delays", 1000 * max(delays), 50, "ms")

    size, file, rows = bench.size(10_000_000, 50_000), bench.folder / "large.db", bench.folder / "rows.tsv"
    with rows.open("w") as lines:
        lines.writelines(f"u{n}\tg{n % 1000}\n" for n in range(size))
    runs, watched = {}, "?u reads ?g"
    for name, options in ("no feed", ()), ("`--diff`", ("--diff", watched)), ("a feed", ()):
        kb(fresh(file), "tell", f"?u in ?g -> {watched}")
        if name == "a feed":
            kb(file, "feed", "add", "f", watched)
        runs[name] = kb(file, "load", rows, "--as", "?1 in ?2", *options, heap_limit=1024 * MIB)
    runs["`feed read`"] = kb(file, "feed", "read", "f", heap_limit=256 * MIB)
    expect("the changes printed", (runs["`--diff`"].lines, runs["`feed read`"].lines), (size, size))
    for name, run in runs.items():
        bench.record(f"{size:,} changes", name, [run])
    bench.target(
        f"Peak heap with {size:,} changes", max(each.heap for each in runs.values()) / MIB, 1024, "MiB"
    )
