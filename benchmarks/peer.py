"""One peer's whole job, as a script: `peer.py ENGINE count|skip ARGUMENT...`, in a program's folder.

With `count` it then counts its facts, and prints that number and the time that counting took, which is not
held against it. It imports only its own engine, and leaves without freeing memory.
"""

import os
import sys
import time
from collections.abc import Callable
from typing import Any

Counter = Callable[[], int]


def nemo(program: str, *relations: str) -> Counter:
    import nmo_python  # type: ignore[import-untyped]

    engine = nmo_python.NemoEngine(nmo_python.load_file(program))
    engine.reason()
    return lambda: sum(1 for relation in relations for _ in engine.result(relation))


def clingo(*files: str) -> Counter:
    from clingo import Control

    control = Control()
    for file in files:
        control.load(file)
    control.ground()  # that settles a program with no negation, so the solver is not run
    return lambda: len(control.symbolic_atoms)


def clips(rules: str, facts: str) -> Counter:
    environment = clips_environment(rules, facts)
    return lambda: int(environment.eval("(length$ (get-fact-list))"))


def clips_environment(rules: str, facts: str) -> Any:
    from clips import Environment  # type: ignore[import-untyped]

    environment = Environment()
    environment.load(rules)
    environment.load_facts(facts)  # several times faster than asserting them from Python
    environment.run()
    return environment


def sqlite(script: str, *tables: str) -> Counter:
    import sqlite3

    database = sqlite3.connect("sqlite.db", isolation_level=None)
    # The journal and syncing stay as they are: durable, and the cheapest way to fill a new file.
    database.executescript(
        "PRAGMA page_size = 16384; PRAGMA cache_size = -262144; PRAGMA temp_store = MEMORY;"
        "PRAGMA threads = 2; BEGIN"
    )
    for table in tables:
        database.execute(f"CREATE TABLE {table}_told (a TEXT, b TEXT, PRIMARY KEY (a, b)) WITHOUT ROWID")
        with open(f"{table}.facts") as file:
            rows = (line[:-1].split("\t") for line in file)
            database.executemany(f"INSERT INTO {table}_told VALUES (?, ?)", rows)
    closures = _closures(script)
    for table, query in closures.items():
        database.execute(f"CREATE TABLE {table} (a TEXT, b TEXT, PRIMARY KEY (a, b)) WITHOUT ROWID")
        database.execute(f"INSERT INTO {table} {query}")
        database.execute(f"CREATE INDEX {table}_back ON {table} (b, a)")
    database.execute("COMMIT")
    return lambda: _count_rows(database, tables, closures)


def duckdb(script: str, *tables: str) -> Counter:
    from duckdb import connect

    database = connect("duckdb.db", config={"preserve_insertion_order": False})
    database.execute("BEGIN")
    for table in tables:
        options = (
            "delim = '\t', quote = '', header = false, auto_detect = false, columns = {a: TEXT, b: TEXT}"
        )
        database.execute(f"CREATE TABLE {table}_told AS FROM read_csv('{table}.facts', {options})")
    closures = _closures(script)
    for table, query in closures.items():
        database.execute(f"CREATE TABLE {table} AS {query}")
    database.execute("COMMIT; CHECKPOINT")
    return lambda: _count_rows(database, tables, closures)


def _closures(script: str) -> dict[str, str]:
    with open(script) as file:
        return dict(line[:-1].split(" ", 1) for line in file)


def _count_rows(database: Any, tables: tuple[str, ...], closures: dict[str, str]) -> int:
    names = [*closures, *(f"{table}_told" for table in tables if f"{table}_all" not in closures)]
    return sum(database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in names)


if __name__ == "__main__":
    count = globals()[sys.argv[1]](*sys.argv[3:])
    if sys.argv[2] == "count":
        start = time.perf_counter()
        print(count(), time.perf_counter() - start, flush=True)
    os._exit(0)
