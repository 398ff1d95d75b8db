"""kbstore and its peers as entrants in a race: each call takes a program from its files to its closure."""

import sys
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .bench import Bench
from .processes import HERE, Failure, Run, fresh, kb, run, stats
from .programs import Program


class Peer(NamedTuple):
    module: str
    prepare: Callable[[Program], list[str]]
    stores: bool = False


PEERS = {
    "Nemo": Peer("nmo_python", Program.for_nemo),
    "SQLite": Peer("sqlite3", Program.for_sql, stores=True),
    "DuckDB": Peer("duckdb", Program.for_sql, stores=True),
    "CLIPS": Peer("clips", Program.for_clips),
    "clingo": Peer("clingo", Program.for_clingo),
}


def require(module: str) -> None:
    if find_spec(module) is None:
        raise Failure(f"the module {module} is missing: run `pip install --editable '.[bench]'`")


def entrants(bench: Bench, program: Program, peers: Iterable[str]) -> dict[str, Callable[[], Run]]:
    cutoff = bench.size(30, 10)
    return {"kbstore": our_entrant(program, 5 * cutoff)} | {
        name: peer_entrant(name, program, cutoff) for name in peers
    }


def our_entrant(program: Program, cutoff: float = 0) -> Callable[[], Run]:
    """It leaves its store as `kb.db` in the program's folder."""
    arguments = program.for_kbstore()

    def load() -> Run:
        store = fresh(program.folder / "kb.db")
        result = kb(store, "load", *arguments, cutoff=cutoff)
        result.facts = None if result.cut_off else stats(store)["facts"]
        return result

    return load


def peer_entrant(name: str, program: Program, cutoff: float = 0) -> Callable[[], Run]:
    peer, counted = PEERS[name], False
    require(peer.module)
    arguments = peer.prepare(program)

    def close() -> Run:
        nonlocal counted
        store = fresh(program.folder / f"{name.lower()}.db")
        command = [sys.executable, "-P", HERE / "peer.py", name.lower(), "skip" if counted else "count"]
        result = run([*command, *arguments], program.folder, cutoff=cutoff)
        if not (counted or result.cut_off):
            facts, counting = result.output.split()[-2:]
            result.facts, counted = int(facts), True
            result.seconds -= float(counting)
        if peer.stores and not result.cut_off:
            result.disk = store.stat().st_size
        return result

    return close


def build_store(program: Program) -> Path:
    """A store of the program, for a benchmark that times something else."""
    store = program.folder / "kb.db"
    kb(store, "load", *program.for_kbstore())
    return store
