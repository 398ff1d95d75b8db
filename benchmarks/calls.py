"""Single questions and tells. But for the cold start, these are library calls, timed in this process."""

import sqlite3
import sys
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from random import Random

import lmdb

import kbstore

from . import workloads
from .bench import Bench
from .engines import build_store, peer_entrant, require
from .peer import clips_environment
from .processes import expect, kb, run, stats

_CLASSES = ("human", "is", "primate"), ("primate", "is", "animal"), ("animal", "is", "thing")


def tell_commit(bench: Bench) -> None:
    """One tell that derives four facts, committed, beside a bare LMDB commit."""
    path = build_store(workloads.taxonomy(bench.folder, bench.size(100_000, 5_000)))
    names = [f"new{index}" for index in range(bench.size(1000, 100))]
    with kbstore.open(path) as store, lmdb.open(str(bench.folder / "bare"), map_size=1 << 30) as bare:

        def put(name: str) -> None:
            with bare.begin(write=True) as transaction:
                transaction.put(name.encode(), b"human")

        calls = {"kbstore": lambda name: store.tell(f"{name} isa human"), "LMDB, one key": put}
        times = bench.time_calls("One tell, committed", calls, names, batch=10)
        expect("the last tell's classes", store.ask(f"{names[-1]} isa ?c").count(), 5)
    bench.target("One tell, against a bare LMDB commit", times["kbstore"] / times["LMDB, one key"], 3)


def tell_ask(bench: Bench) -> None:
    """Tell then ask in a transaction, beside CLIPS's assert and run. The faster way of each counts."""
    require("clips")
    from clips import Symbol  # type: ignore[import-untyped]

    program = workloads.taxonomy(bench.folder, bench.size(100_000, 5_000))
    clips = clips_environment(*(str(bench.folder / name) for name in program.for_clips()))
    template, human = clips.find_template("isa"), Symbol("human")

    def by_text(name: str) -> None:
        store.tell(f"a{name} isa human")
        expect("the consequence", bool(store.ask(f"a{name} isa thing")), True)

    def by_values(name: str) -> None:
        store.tell((name, "isa", "human"))
        expect("the consequence", bool(store.ask("?x isa thing", {"x": name})), True)

    def clips_by_text(name: str) -> None:
        clips.eval(f"(assert (isa (s0 a{name}) (s1 human)))")
        expect("the rules fired", clips.run() >= 4, True)

    def clips_by_values(name: str) -> None:
        template.assert_fact(s0=Symbol(name), s1=human)
        expect("the rules fired", clips.run() >= 4, True)

    ours = {"kbstore, text": by_text, "kbstore, values": by_values}
    theirs = {"CLIPS, text": clips_by_text, "CLIPS, values": clips_by_values}
    names = [f"new{index}" for index in range(bench.size(5000, 300))]
    with kbstore.open(build_store(program)) as store, store.transaction():
        times = bench.time_calls("Tell then ask, in a transaction", ours | theirs, names, batch=50)
    ratio = min(times[name] for name in ours) / min(times[name] for name in theirs)
    bench.target("Tell then ask, against CLIPS's assert and run", ratio, 10)


def tell(bench: Bench) -> None:
    """One tell that derives three facts, in a transaction, beside CLIPS's assert and run."""
    require("clips")
    import clips

    peer, held = clips.Environment(), []
    peer.build("(defrule r (isa ?x ?y) (is ?y ?z) => (assert (isa ?x ?z)))")
    held += [peer.assert_string(f"(is {a} {b})") for a, _, b in _CLASSES]

    def assert_and_run(name: str) -> None:
        held.append(peer.assert_string(f"(isa {name} human)"))
        peer.run()

    names = [f"new{index}" for index in range(bench.size(2000 * bench.runs, 300))]
    with _people(bench) as store, store.transaction():
        calls = {"kbstore": lambda name: store.tell((name, "isa", "human")), "CLIPS": assert_and_run}
        ours, theirs = bench.time_calls("One tell, in a transaction", calls, names, batch=100).values()
        expect("the last tell's classes", store.ask(f"{names[-1]} isa ?c").count(), 4)
    bench.target("One tell in a transaction, against CLIPS", ours / theirs, 1)


def small_asks(bench: Bench) -> None:
    """A yes or no, a short list and a join, each by one person's name, beside sqlite3 with an index."""
    questions = {
        "A yes or no": ("?x isa thing", "SELECT 1 FROM t WHERE a = ? AND p = 'isa' AND b = 'thing'"),
        "A short list": ("?x isa ?c", "SELECT b FROM t WHERE a = ? AND p = 'isa'"),
        "A join": (
            "?x isa ?c, ?c is ?d",
            "SELECT x.b, y.b FROM t x, t y WHERE x.a = ? AND x.p = 'isa' AND y.a = x.b AND y.p = 'is'",
        ),
    }
    with _people(bench) as store, closing(sqlite3.connect(bench.folder / "sqlite.db")) as database:
        database.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE t (a, p, b); CREATE INDEX i ON t (a, p, b)"
        )
        with database:
            database.executemany("INSERT INTO t VALUES (?, ?, ?)", store.ask("?a ?p ?b").facts())
        people = [row["x"] for row in store.ask("?x isa human")]
        asked = Random(5).choices(people, k=bench.size(2000 * bench.runs, 300))

        def ours(query: str, name: str) -> int:
            return len(list(store.ask(query, {"x": name})))

        def theirs(select: str, name: str) -> int:
            return len(database.execute(select, (name,)).fetchall())

        for name, (query, select) in questions.items():
            expect("the answers", ours(query, asked[0]), theirs(select, asked[0]))
            calls = {"kbstore": partial(ours, query), "sqlite3": partial(theirs, select)}
            times = bench.time_calls(name, calls, asked, batch=100)
            bench.target(f"{name}, against sqlite3", times["kbstore"] / times["sqlite3"], 1.5)


def _people(bench: Bench) -> kbstore.KnowledgeBase:
    store = kbstore.open(bench.folder / "people.db")
    people = ((f"p{index}", "isa", "human") for index in range(bench.size(50_000, 2_000)))
    store.tell_many(["?x isa ?y, ?y is ?z -> ?x isa ?z", *_CLASSES, *people])
    return store


def ask(bench: Bench) -> None:
    """Yes-or-no questions and streamed answers on WordNet, beside sqlite3."""
    program = workloads.wordnet(bench.folder, bench.quick)
    peer_entrant("SQLite", program)()
    with (
        kbstore.open(build_store(program), readonly=True) as store,
        closing(sqlite3.connect(bench.folder / "sqlite.db")) as database,
    ):
        database.executescript("PRAGMA cache_size = -262144; PRAGMA mmap_size = 1073741824")
        pairs = database.execute("SELECT a, b FROM isa_all").fetchall()
        expect("the same pairs", {(row["x"], row["y"]) for row in store.ask("?x isa ?y")} == set(pairs), True)
        random = Random(6)
        questions = random.choices(pairs, k=bench.size(20_000, 1_000))
        questions += [(a, random.choice(pairs)[0]) for a, _ in questions]  # nearly all of these are false
        random.shuffle(questions)
        del pairs
        select = "SELECT 1 FROM isa_all WHERE a = ? AND b = ?"
        calls: dict[str, Callable[[tuple[str, str]], bool]] = {
            "kbstore": lambda pair: bool(store.ask("?x isa ?y", {"x": pair[0], "y": pair[1]})),
            "sqlite3": lambda pair: bool(database.execute(select, pair).fetchone()),
        }
        times = bench.time_calls("A yes-or-no ask", calls, questions, batch=200)
        expect(
            "answers that differ", [q for q in questions if calls["kbstore"](q) != calls["sqlite3"](q)], []
        )
        bench.target("A yes-or-no ask, against an indexed select", times["kbstore"] / times["sqlite3"], 3)
        streams: dict[str, Callable[[int], object]] = {
            "kbstore": lambda _: deque(store.ask("?x isa ?y"), 0),
            "sqlite3": lambda _: deque(database.execute("SELECT a, b FROM isa_all"), 0),
        }
        times = bench.time_calls("Streaming all of WordNet's pairs", streams, range(2 + bench.runs))
        bench.target("Streamed answers, against sqlite3's rows", times["kbstore"] / times["sqlite3"], 2)


def cold_start(bench: Bench) -> None:
    """`kb ask` as a new process, on 10 million facts and 200,000 rules."""
    program = workloads.taxonomy(bench.folder, bench.size(3_340_000, 20_000))
    program.rules += workloads.rule_pairs(bench.size(200_000, 2_000))
    store = build_store(program)
    held = stats(store)
    entrants = {
        "kb ask": partial(kb, store, "ask", "i4 isa animal"),
        "importing the libraries": partial(
            run, [sys.executable, "-c", "import click, lmdb, msgpack"], bench.folder
        ),
    }
    workload = f"{held['facts']:,} facts, {held['rules']:,} rules"
    ours, bare = bench.race(workload, entrants, runs=7 * bench.runs).values()
    bench.against("`kb ask` from a cold start, against importing click, lmdb and msgpack", ours, bare, 2)


def unrelated_rules(bench: Bench) -> None:
    """A backward goal among 2,000 and 200,000 unrelated rules, half of them backward."""
    goals = range(bench.size(500, 50))

    def prove(store: kbstore.KnowledgeBase, goal: int) -> None:
        expect("the ancestors", store.ask("?x ancestor ?y", {"x": f"p{goal}_0"}).count(), 10)

    sizes = bench.size((2_000, 200_000), (200, 4_000))
    with ExitStack() as stack:
        calls: dict[str, Callable[[int], None]] = {}
        for size in sizes:
            store = stack.enter_context(kbstore.open(bench.folder / f"{size}.db"))
            store.tell_many(workloads.rule_pairs(size // 2))
            store.tell_many(f"?x kin{n} ?z <- ?x link{n} ?y, ?y link{n} ?z" for n in range(size // 2))
            store.tell("?x ancestor ?y <- ?x parent ?y. ?x ancestor ?z <- ?x parent ?y, ?y ancestor ?z.")
            store.tell_many(
                (f"p{goal}_{n}", "parent", f"p{goal}_{n + 1}") for goal in goals for n in range(10)
            )
            calls[f"among {size:,} rules"] = partial(prove, store)
        few, many = bench.time_calls("A backward goal", calls, goals, batch=5).values()
    bench.target(f"A backward goal among {sizes[1]:,} unrelated rules, against {sizes[0]:,}", many / few, 1.5)
