"""Arithmetic, totals, ranges and sorting, in this process."""

import sqlite3
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from random import Random

from .bench import Bench
from .engines import require
from .in_process import new_store, seconds
from .processes import expect

_ORDER = "o ?o ?c ?q ?p"


def _orders(bench: Bench) -> list[tuple[str, str, int, float]]:
    random, size = Random(1), bench.size(500_000, 10_000)
    rows = [
        (
            f"o{n}",
            f"c{random.randrange(size // 10)}",
            random.randrange(1, 20),
            random.randrange(100, 99999) / 100,
        )
        for n in range(size)
    ]
    (bench.folder / "o.facts").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return rows


def arithmetic(bench: Bench) -> None:
    """Loading orders under a product and a test, and under a total for each customer, beside Nemo."""
    require("nmo_python")
    from nmo_python import NemoEngine, load_string  # type: ignore[import-untyped]

    rows, file = _orders(bench), bench.folder / "o.facts"
    table = f'@import o :- tsv{{resource="{file}", format=(string,string,double,double)}} .'

    def ours(rule: str, derived: int) -> float:
        with new_store(bench, rule) as store:
            return seconds(lambda: expect("the facts derived", store.load(file).derived, derived))

    def theirs(rule: str) -> float:
        return seconds(lambda: NemoEngine(load_string(f"{table}\n{rule}\n@output out .")).reason())

    races = {
        "a product and a test": (
            partial(
                ours,
                f"{_ORDER}, ?t = ?q * ?p, ?t > 5000 -> big ?o ?t",
                sum(q * p > 5000 for *_, q, p in rows),
            ),
            "out(?o, ?q * ?p) :- o(?o, ?c, ?q, ?p), ?q * ?p > 5000.0 .",
            2,
        ),
        "a total for each customer": (
            partial(
                ours, "o ? ?c ? ?, ?t = sum ?p { o ? ?c ? ?p } -> spent ?c ?t", len({row[1] for row in rows})
            ),
            "out(?c, #sum(?p, ?o)) :- o(?o, ?c, ?q, ?p).",
            1,
        ),
    }
    for name, (load, rule, bound) in races.items():
        workload = f"{len(rows):,} orders under {name}"
        own, peer = bench.in_turn(workload, {"kbstore": load, "Nemo": partial(theirs, rule)})
        bench.target(f"{workload}, against Nemo", own / peer, bound)


def ranges(bench: Bench) -> None:
    """Points in ranges with no index; and moving a told `today` over grants, with a sorted index."""

    def stab(size: int) -> float:
        facts = (
            fact for n in range(size) for fact in (("block", n, n * 10, n * 10 + 9), ("hit", n * 10 + 3))
        )
        with new_store(bench, "", facts) as store:
            query = "hit ?a, block ?b ?lo ?hi, ?lo <= ?a, ?a <= ?hi"
            return seconds(lambda: expect("the answers", store.ask(query).count(), size))

    sizes = bench.size((25_000, 100_000), (500, 2000))
    few, many = bench.in_turn("Points in ranges", {f"{size:,}": partial(stab, size) for size in sizes})
    bench.target("Four times the points in four times the ranges", many / few, 6)

    def day(number: int) -> str:
        return (date(2020, 1, 1) + timedelta(number)).isoformat()

    times, sizes = {}, bench.size((10_000, 1_000_000), (4_000, 20_000))
    for size in sizes:
        rule, middle = "?g ends ?end, today ?t, ?end < ?t -> expired ?g", size // 200
        with new_store(bench, rule, ((f"g{n}", "ends", day(n // 100)) for n in range(size))) as store:
            store.index("?g ends ?end", sorted="end")
            move = partial(store.load, source="clock", replace=True)
            move([("today", day(middle))])
            times[f"among {size:,}"] = [
                seconds(partial(move, [("today", day(middle + n))])) for n in range(1, 16)
            ]
            expect("the grants expired", store.ask("expired ?g").count(), 100 * (middle + 15))
    few, many = bench.record_times("A new day, on which 100 grants expire", times)
    bench.target(f"A new day: among {sizes[1]:,} grants against {sizes[0]:,}", many / few, 2)


def sorting(bench: Bench) -> None:
    """The top five with no index, and sorted pages from one, beside sqlite3."""
    rows = _orders(bench)
    with new_store(bench, "") as store, closing(sqlite3.connect(bench.folder / "sqlite.db")) as database:
        store.load(bench.folder / "o.facts")
        with database:
            database.execute("CREATE TABLE t (o, c, q, p)")
            database.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)

        def top(_: int) -> list[tuple[object, ...]]:
            return [tuple(row.values()) for row in store.ask(_ORDER, order_by="-p", limit=5)]

        def their_top(_: int) -> list[tuple[object, ...]]:
            return database.execute("SELECT * FROM t ORDER BY p DESC, o LIMIT 5").fetchall()

        def page(low: int) -> list[tuple[object, ...]]:
            return [
                tuple(row.values())
                for row in store.ask(f"{_ORDER}, ?p > ?low", {"low": low}, order_by="p", limit=50)
            ]

        def their_page(low: int) -> list[tuple[object, ...]]:
            return database.execute("SELECT * FROM t WHERE p > ? ORDER BY p, o LIMIT 50", (low,)).fetchall()

        name = f"The top 5 of {len(rows):,}"
        ours, theirs = bench.time_calls(
            name, {"kbstore": top, "sqlite3": their_top}, range(bench.runs)
        ).values()
        bench.target(f"{name} with no index, against sqlite3", ours / theirs, 3)
        store.index(_ORDER, sorted="p")
        database.execute("CREATE INDEX i ON t (p, o)")
        bounds = Random(2).sample(range(1, 990), 200)
        ours, theirs = bench.time_calls(
            "A page of 50", {"kbstore": page, "sqlite3": their_page}, bounds, batch=10
        ).values()
        bench.target("A sorted page of 50 from an index, against sqlite3", ours / theirs, 3)
        expect("the answers", (top(0), page(500)), (their_top(0), their_page(500)))
