"""Changes in which a scan could hide: on cyclic graphs, under calculations, in long chains, and nightly."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from heapq import heappop, heappush
from pathlib import Path
from random import Random

import kbstore
from kbstore import KnowledgeBase

from .bench import Bench
from .engines import require
from .in_process import new_store, seconds
from .processes import expect

# The nodes of a random graph with four edges to a node, the rules, and the bound on a retraction's share.
_GRAPHS = {
    "Reach": (200_000, "r ?x, e ?x ?y -> r ?y. r n0. r n1", 0.01),
    "All pairs": (600, "e ?x ?y -> p ?x ?y. p ?x ?y, e ?y ?z -> p ?x ?z", 0.2),
    "Non-linear pairs": (250, "e ?x ?y -> p ?x ?y. p ?x ?y, p ?y ?z -> p ?x ?z", 0.2),
    "Mutual recursion": (200_000, "a ?x, e ?x ?y -> b ?y. b ?x, e ?x ?y -> a ?y. a n0. a n1", 0.01),
    "Reach with `not`": (200_000, "r ?x, e ?x ?y, not shut ?y -> r ?y. e ?x n5 -> shut ?x. r n0. r n1", 0.01),
    "A variable predicate": (200_000, "?s ?p ?x, e ?x ?y, spreads ?p -> ?s ?p ?y. spreads to. s to n0", 0.01),
}
_CALCULATING = {
    "a computed value": "v ?p, ?q = ?p * 2 -> double ?q",
    "a computed key": "v ?d, ?e = ?d + 1, not v ?e -> last ?d",
    "a group's `min`": "?m = min ?x { v ?x } -> least ?m",
}


def cyclic(bench: Bench) -> None:
    """Retracting one edge of a random cyclic graph, committed, beside the first load."""
    for name, (nodes, rules, bound) in _GRAPHS.items():
        random, nodes = Random(3), bench.size(nodes, min(nodes // 10, 2000))
        edges = list(
            {(f"n{random.randrange(nodes)}", f"n{random.randrange(nodes)}"): 0 for _ in range(4 * nodes)}
        )
        file = bench.folder / "e.facts"
        file.write_text("".join(f"{a}\t{b}\n" for a, b in edges))
        loads, retractions = [], []
        for _ in range(bench.runs):
            with new_store(bench, rules) as store:
                loads.append(seconds(partial(store.load, file)))
                retractions += [
                    seconds(partial(store.retract, ("e", *edge))) for edge in random.sample(edges, 9)
                ]
        load, one = bench.record_times(name, {"the first load": loads, "one edge retracted": retractions})
        bench.target(f"{name}: one edge retracted, against the first load", one / load, bound)


def hidden_scans(bench: Bench) -> None:
    """Retracting under calculations among 1,000 and 100,000 facts; and many facts that meet one `not`."""
    sizes = bench.size((1_000, 100_000), (300, 3_000))

    def retract(store: KnowledgeBase, number: int) -> None:
        expect("the facts retracted", store.retract(("v", number)).removed, 1)

    for name, rules in _CALCULATING.items():
        with ExitStack() as stack:
            calls: dict[str, Callable[[int], None]] = {}
            for size in sizes:
                store = stack.enter_context(new_store(bench, rules, (("v", n) for n in range(size))))
                calls[f"among {size:,}"] = partial(retract, stack.enter_context(store.transaction()))
            few, many = bench.time_calls(f"Retracting under {name}", calls, range(20 * bench.runs)).values()
        bench.target(f"Retracting under {name}: among {sizes[1]:,} against {sizes[0]:,}", many / few, 2)

    def meet_one_not(size: int) -> float:
        with new_store(
            bench, "?e in ?d, not ?d owes ? -> ok ?e", ((n, "in", "d") for n in range(size))
        ) as store:
            return seconds(partial(store.tell_many, (("d", "owes", n) for n in range(size))))

    few, many = bench.in_turn(
        "Facts that meet one `not`", {f"{n:,}": partial(meet_one_not, n) for n in (2000, 8000)}
    )
    bench.target("Four times as many facts that meet one `not`", many / few, 6)


def long_chains(bench: Bench) -> None:
    """Rounds of one fact each, along a chain of edges and by counting, beside clingo in this process."""
    require("clingo")
    import clingo

    def solve(text: str) -> float:
        control = clingo.Control(["--warn=none"])
        return seconds(
            lambda: (control.add("base", [], text), control.ground([("base", [])]), control.solve())
        )

    def run(rules: str, call: Callable[[KnowledgeBase], kbstore.Changes], derived: int) -> float:
        with new_store(bench, rules) as store:
            return seconds(lambda: expect("the facts derived", call(store).derived, derived))

    links, last = bench.size((50_000, 200_000), (2_000, 5_000))
    file = bench.folder / "e.facts"
    file.write_text("".join(f"n{n}\tn{n + 1}\n" for n in range(links)))
    edges = "".join(f"e(n{n},n{n + 1})." for n in range(links))
    races = {
        f"{links:,} rounds": (
            partial(run, "r ?x, e ?x ?y -> r ?y. r n0", lambda store: store.load(file), links),
            edges + "r(n0). r(Y) :- r(X), e(X,Y).",
            1,
        ),
        f"Counting to {last:,}": (
            partial(run, f"n ?x, ?x < {last}, ?y = ?x + 1 -> n ?y", lambda store: store.tell("n 0"), last),
            f"n(0). n(X+1) :- n(X), X < {last}.",
            3,
        ),
    }
    for name, (chain, text, bound) in races.items():
        ours, theirs = bench.in_turn(name, {"kbstore": chain, "clingo": partial(solve, text)})
        bench.target(f"{name}, against clingo", ours / theirs, bound)


def takeuchi(bench: Bench) -> None:
    """The Takeuchi function as forward rules, which join on calculated values."""
    calls = "need ?x ?y ?z, ?y < ?x, ?a = ?x - 1, ?b = ?y - 1, ?c = ?z - 1"
    inner = f"{calls}, tak ?a ?y ?z ?p, tak ?b ?z ?x ?q, tak ?c ?x ?y ?r"
    rules = f"""need ?x ?y ?z, ?y >= ?x -> tak ?x ?y ?z ?z
        {calls} -> need ?a ?y ?z, need ?b ?z ?x, need ?c ?x ?y
        {inner} -> need ?p ?q ?r
        {inner}, tak ?p ?q ?r ?v -> tak ?x ?y ?z ?v"""

    def run() -> float:
        with new_store(bench, rules) as store:
            took = seconds(partial(store.tell, "need 24 16 8"))
            expect("the value", store.ask("tak 24 16 8 ?v").first(), {"v": 9})
            return took

    bench.in_turn("tak(24, 16, 8)", {"kbstore": run})


def nightly(bench: Bench) -> None:
    """`--replace` of a million random rows with 1% changed, beside the first load, in this process."""
    random, size = Random(4), bench.size(1_000_000, 20_000)
    rows = [f"e{random.randrange(10**9)}\tc{random.randrange(100)}\n" for _ in range(size)]
    files = bench.folder / "first.tsv", bench.folder / "second.tsv"
    files[0].write_text("".join(rows))
    for at in random.sample(range(size), size // 100):
        rows[at] = f"e{random.randrange(10**9)}\tc{random.randrange(100)}\n"
    files[1].write_text("".join(rows))
    classes = [f"c{n} is d{n % 10}. d{n % 10} is top" for n in range(100)]
    times: dict[str, list[float]] = {"the first load": [], "--replace": []}
    for _ in range(bench.runs):
        with new_store(bench, "?x isa ?y, ?y is ?z -> ?x isa ?z", classes) as store:
            for file, own in zip(files, times.values(), strict=True):
                own.append(seconds(partial(store.load, file, template="?1 isa ?2", source="s", replace=True)))
            expect("the told rows", store.stats()["sources"]["s"]["facts"], len(set(rows)))
    first, second = bench.record_times(f"{size:,} rows, 1% changed", times)
    bench.target(f"`--replace` of 1% of {size:,} rows, against the first load", second / first, 1 / 3)


def routes(bench: Bench) -> None:
    """Cheapest routes over random roads, beside Dijkstra's algorithm in plain Python, in this process."""
    random, towns = Random(5), bench.size(100_000, 2_000)
    roads = list(
        {
            (f"t{random.randrange(towns)}", f"t{random.randrange(towns)}", random.randrange(1, 100)): 0
            for _ in range(4 * towns)
        }
    )
    file, home = bench.folder / "road.facts", roads[0][0]
    file.write_text("".join(f"{a}\t{b}\t{length}\n" for a, b, length in roads))
    rules = f"""offer ?n ?, ?d = recursive min ?c {{ offer ?n ?c }} -> best ?n ?d
        best ?n ?d, road ?n ?m ?w, ?e = ?d + ?w -> offer ?m ?e
        offer {home} 0"""
    times: dict[str, list[float]] = {"kbstore": [], "Dijkstra": [], "one road retracted": []}
    for _ in range(bench.runs):
        best: dict[str, int] = {}
        times["Dijkstra"].append(seconds(partial(_dijkstra, file, home, best)))
        with new_store(bench, rules) as store:
            times["kbstore"].append(seconds(partial(store.load, file)))
            expect("the same routes", {row["n"]: row["d"] for row in store.ask("best ?n ?d")} == best, True)
            times["one road retracted"] += [
                seconds(partial(store.retract, ("road", *each))) for each in random.sample(roads, 9)
            ]
    ours, theirs, one = bench.record_times(f"{4 * towns:,} roads", times)
    bench.target("Cheapest routes, against Dijkstra in Python", ours / theirs, 3)
    bench.target("One road retracted, against the first load", one / ours, 0.01)


def _dijkstra(file: Path, home: str, best: dict[str, int]) -> None:
    leaving, heap = defaultdict[str, list[tuple[int, str]]](list), [(0, home)]
    for start, end, text in map(str.split, file.read_text().splitlines()):
        leaving[start].append((int(text), end))
    while heap:
        far, town = heappop(heap)
        if town not in best:
            best[town] = far
            for length, onward in leaving[town]:
                heappush(heap, (far + length, onward))
