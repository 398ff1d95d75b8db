"""Loads of the shapes that real exports have: random keys, quotes and fractions, and every format."""

import csv
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random

import kbstore

from .bench import Bench
from .engines import require
from .processes import expect, fresh

MUTUAL = "?a links ?b, ?b links ?a -> ?a mutual ?b"
_TEMPLATE = "?id name ?name, ?id team ?team, ?id pay ?pay"
# From a hexadecimal digest, in DuckDB's SQL.
_KEYS = {
    "hexadecimal keys": "{0}",
    "UUIDs": "{0}::uuid",
    "URLs": "'https://example.com/' || {0}[:2] || '/items/' || {0}[3:18]",
    "e-mail addresses": "{0}[:6] || '.' || {0}[7:16] || '@mail' || {0}[17] || '.example.com'",
}


def write_pairs(file: Path, rows: range, keys: int, spelling: str = "{0}") -> None:
    """Random pairs among so many keys. One row in a hundred is the row before it, reversed."""
    require("duckdb")
    import duckdb

    a, b = (f"md5((hash(2 * (i - back) + {side}) % {keys})::varchar)" for side in ("back", "1 - back"))
    numbers = f"select i, (i % 100 = 99)::int as back from range({rows.start}, {rows.stop}) t(i)"
    pairs = (
        f"select {spelling.format('a')}, {spelling.format('b')} from (select {a} a, {b} b from ({numbers}))"
    )
    with duckdb.connect() as db:
        db.execute(
            f"set enable_progress_bar = false; copy ({pairs}) to '{file}' (delimiter '\t', header false)"
        )


def random_keys(bench: Bench) -> None:
    """Pairs of random keys under a rule with a join, beside DuckDB in this process."""
    file, most = bench.folder / "pairs.tsv", bench.size(10_000_000, 100_000)
    table = f"create table e as from read_csv('{file}', header = false, delim = '\t', names = ['a', 'b'])"
    sql = f"{table}; create table m as select x.* from e x join e y on x.a = y.b and x.b = y.a"
    load = partial(_load, bench, file, "?1 links ?2", MUTUAL)
    seconds = {}
    for name, rows in [("hexadecimal keys", most), *((name, most // 10) for name in _KEYS)]:
        write_pairs(file, range(rows), rows // 2, _KEYS[name])
        workload = f"{rows:,} pairs of {name}"
        ours, theirs = bench.in_turn(workload, {"kbstore": load, "DuckDB": partial(_duckdb, bench, sql)})
        bench.target(f"{workload}, against DuckDB", ours / theirs, 3)
        seconds[name, rows] = ours
    bench.target(
        "Ten times the pairs", seconds["hexadecimal keys", most] / seconds["hexadecimal keys", most // 10], 12
    )


def formats(bench: Bench) -> None:
    """The same facts in each format, and their export, beside DuckDB's load of the CSV in this process."""
    random, header = Random(1), ("id", "name", "team", "pay")
    rows = [
        (f"p{n}", f"Name {n}, Jr", f"t{n % 1000}", random.randrange(10**5) / 100)
        for n in range(bench.size(300_000, 10_000))
    ]
    facts = [(row[0], *pair) for row in rows for pair in zip(header[1:], row[1:], strict=True)]
    with open(bench.folder / "a.csv", "w") as file:
        csv.writer(file).writerows([header, *rows])
    texts = {
        "JSON Lines": ("a.jsonl", (json.dumps(dict(zip(header, row, strict=True))) for row in rows)),
        "sentences": ("a.kb", (f"{a} {p} {json.dumps(b)}" for a, p, b in facts)),
        "N-Triples": ("a.nt", (f'<http://e.org/{a}> <http://e.org/{p}> "{b}" .' for a, p, b in facts)),
        "Datalog": ("a.lp", (f"{p}({a}, {json.dumps(b)})." for a, p, b in facts)),
    }

    def export() -> float:
        with kbstore.open(bench.folder / "kb.db") as store:
            expect("the facts", store.stats()["facts"], len(facts))
            start = time.perf_counter()
            store.export(bench.folder / "out.kb")
            return time.perf_counter() - start

    timed: dict[str, Callable[[], float]] = {
        "DuckDB": partial(_duckdb, bench, f"create table t as from '{bench.folder}/a.csv'"),
        "CSV": partial(_load, bench, bench.folder / "a.csv", _TEMPLATE, facts=len(facts)),
        "export": export,
        "tuples": partial(_load, bench, facts, None, facts=len(facts)),
    }
    for name, (file_name, lines) in texts.items():
        (bench.folder / file_name).write_text("\n".join(lines))
        template = _TEMPLATE if name == "JSON Lines" else None
        timed[name] = partial(_load, bench, bench.folder / file_name, template, facts=len(facts))
    seconds = dict(zip(timed, bench.in_turn(f"{len(facts):,} facts", timed), strict=True))
    bench.target("CSV with quotes and fractions, against DuckDB", seconds["CSV"] / seconds["DuckDB"], 2)
    for name in (*texts, "tuples"):
        bench.target(f"The same as {name}, against the CSV", seconds[name] / seconds["CSV"], 2)
    bench.target("`export`, against loading the CSV", seconds["export"] / seconds["CSV"], 1)


def _load(bench: Bench, inputs: object, template: str | None, rule: str = "", facts: int = 0) -> float:
    with kbstore.open(fresh(bench.folder / "kb.db")) as store:
        store.tell(rule)
        changes = store.load(inputs, template=template)
    if facts:
        expect("the facts", changes.added, facts)
    else:
        expect("whether the reversed rows were found", 55 * changes.derived > changes.read, True)
    return changes.seconds


def _duckdb(bench: Bench, sql: str) -> float:
    require("duckdb")
    import duckdb

    path, start = fresh(bench.folder / "duck.db"), time.perf_counter()
    with duckdb.connect(path) as db:
        db.execute(f"set enable_progress_bar = false; {sql}; checkpoint")
    return time.perf_counter() - start
