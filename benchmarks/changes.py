"""Small changes and explanations, which must cost what they touch and not what the store holds."""

import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from random import Random

import kbstore
from kbstore import KnowledgeBase

from . import workloads
from .bench import Bench
from .engines import build_store, our_entrant
from .processes import Run, expect, fresh, kb, stats
from .programs import Program

Stores = dict[int, KnowledgeBase]


def flatness(bench: Bench) -> None:
    """Telling, asking and retracting among 10,000 and 1,000,000 individuals of one class."""

    def tell_and_ask(store: KnowledgeBase, index: int) -> None:
        store.tell(f"new{index} isa human")
        expect("the consequence", bool(store.ask(f"new{index} isa thing")), True)

    def list_class(store: KnowledgeBase, _: int) -> None:
        expect("the trees", len(list(store.ask("?x isa tree"))), 100)

    def retract(store: KnowledgeBase, index: int) -> None:
        expect("the facts that went with it", store.retract(f"i{index} isa human").underived, 4)

    def humans(size: int) -> Program:
        program = workloads.taxonomy(bench.subfolder(str(size)), size, ("human",))
        program.rules += [f"pine{index} isa pine" for index in range(100)]
        return program

    with _small_and_large(bench, humans) as stores:
        _compare(bench, "`?x isa C` with 100 answers", stores, list_class, range(200))
        _compare_changes(bench, "Tell and ask", stores, tell_and_ask)
        _compare_changes(bench, "Retract", stores, retract)


def aggregates(bench: Bench) -> None:
    """Adding one member to a group of 10,000 and of 1,000,000, under count and sum."""

    def staff(size: int) -> Program:
        rules = [
            "team ?t, ?n = count { ?e in ?t earns ? } -> headcount ?t ?n",
            "team ?t, ?s = sum ?pay { ?e in ?t earns ?pay } -> payroll ?t ?s",
            "team sales",
        ]
        program = Program(bench.subfolder(str(size)), rules, "?1 in sales earns ?2")
        program.add_table("staff", ((f"e{index}", str(index % 1000)) for index in range(size)))
        return program

    def add_member(store: KnowledgeBase, index: int) -> None:
        store.tell(f"new{index} in sales earns 7")
        expect("the totals", store.ask("headcount sales ?n, payroll sales ?s").count(), 1)

    with _small_and_large(bench, staff) as stores:
        added = _compare_changes(bench, "Add to a group", stores, add_member)
        for size, store in stores.items():
            totals = {"n": size + added, "s": size // 1000 * sum(range(1000)) + 7 * added}
            expect("the totals", store.ask("headcount sales ?n, payroll sales ?s").first(), totals)


@contextmanager
def _small_and_large(bench: Bench, program: Callable[[int], Program]) -> Iterator[Stores]:
    with ExitStack() as stack:
        sizes = bench.size((10_000, 1_000_000), (1_000, 20_000))
        yield {size: stack.enter_context(kbstore.open(build_store(program(size)))) for size in sizes}


def _compare_changes(
    bench: Bench, name: str, stores: Stores, call: Callable[[KnowledgeBase, int], None]
) -> int:
    """Also without the commit, whose fixed cost could hide a rise. Gives the calls made on each store."""
    count = bench.size(300, 30)
    places = Random(7).sample(range(min(stores)), 2 * count)
    _compare(bench, f"{name}, committed", stores, call, places[:count])
    with ExitStack() as stack:
        for store in stores.values():
            stack.enter_context(store.transaction())
        _compare(bench, f"{name}, in a transaction", stores, call, places[count:])
    return len(places)


def _compare(
    bench: Bench, name: str, stores: Stores, call: Callable[[KnowledgeBase, int], None], places: Sequence[int]
) -> None:
    few, many = stores

    def call_at(size: int, place: int) -> None:
        call(stores[size], place * (size // few))  # spread over the whole of each store

    calls = {f"among {size:,}": partial(call_at, size) for size in stores}
    small, large = bench.time_calls(name, calls, places, batch=5).values()
    bench.target(f"{name}: among {many:,} against {few:,}", large / small, 1.5)


def wordnet_calls(bench: Bench) -> None:
    """Retracting an edge and telling it again, backward ancestors and why, beside WordNet's full load."""
    program = workloads.wordnet(bench.folder, bench.quick)
    load = bench.race("WordNet, the full load", {"kbstore": our_entrant(program)})["kbstore"]
    edges = Random(8).sample(list(program.rows("hypernym")), bench.size(300, 30))

    def measure(name: str, call: Callable[[list[str]], object], items: list[list[str]], bound: float) -> None:
        seconds = bench.time_calls(name, {"kbstore": call}, items)["kbstore"]
        bench.target(f"{name}, against WordNet's full load", seconds / load["seconds"], bound)

    def ancestors(store: KnowledgeBase, edge: list[str]) -> set[str]:
        return {row["y"] for row in store.ask("?x isa ?y", {"x": edge[0]})}

    def explain(pair: list[str]) -> None:
        expect("a proof", stored.why((pair[0], "isa", pair[1])) is not None, True)

    def retract_and_tell(edge: list[str]) -> None:
        expect("the facts retracted", stored.retract((edge[0], "hypernym", edge[1])).removed, 1)
        stored.tell((edge[0], "hypernym", edge[1]))

    with kbstore.open(bench.folder / "kb.db") as stored, kbstore.open(bench.folder / "back.db") as backward:
        backward.tell("?x isa ?y <- ?x hypernym ?y. ?x isa ?z <- ?x isa ?y, ?y hypernym ?z.")
        backward.load(bench.folder / "hypernym.facts", template=program.template)
        measure("Ancestors by backward rules", partial(ancestors, backward), edges, 1 / 100)
        expect(
            "ancestors that differ", [e for e in edges if ancestors(backward, e) != ancestors(stored, e)], []
        )
        # The most general ancestor has the longest proof, and WordNet lists it first.
        furthest = [[edge[0], min(ancestors(stored, edge), key=lambda name: name[-8:])] for edge in edges]
        measure("Why a synset is an entity", explain, furthest, 1 / 100)
        measure("Retract an edge and tell it again, each committed", retract_and_tell, edges, 1 / 300)
    with kbstore.open(bench.folder / "kb.db") as stored, stored.transaction():
        measure("Retract an edge and tell it again, in a transaction", retract_and_tell, edges, 1 / 300)
        expect("the facts afterwards", stored.stats()["facts"], load["facts"])


def replace(bench: Bench) -> None:
    """`--replace` on WordNet with 1% of the rows changed, beside a first load."""
    program = workloads.wordnet(bench.folder, bench.quick)
    rules, table, *template = program.for_kbstore()
    changed = program.write("changed.facts", map("\t".join, _move_some(list(program.rows("hypernym")))))
    store, empty = bench.folder / "kb.db", bench.folder / "rules.db"
    kb(empty, "load", rules)

    def first_load(file: str) -> Run:
        shutil.copy(empty, fresh(store))
        os.sync()
        return kb(store, "load", file, *template, "--source", "wordnet")

    first_load(changed)
    wanted = stats(store)["facts"]
    entrants = {
        "first load": partial(first_load, table),
        "--replace": partial(kb, store, "load", changed, *template, "--source", "wordnet", "--replace"),
    }
    first, second = bench.race("WordNet, 1% changed", entrants).values()
    expect("the facts after replacing", stats(store)["facts"], wanted)
    bench.against("`--replace` with 1% of the rows changed, against a first load", second, first, 0.5)


def _move_some(edges: list[list[str]]) -> list[list[str]]:
    """Give random edges another parent of the same depth, so that the graph stays acyclic."""
    random, parents, levels = Random(9), defaultdict(list), defaultdict(list)
    for child, parent in edges:
        parents[child].append(parent)

    @cache
    def depth(synset: str) -> int:
        return 1 + max(map(depth, parents.get(synset, ())), default=0)

    for synset in parents:
        levels[depth(synset)].append(synset)
    movable = [edge for edge in edges if len(levels[depth(edge[1])]) > 2]
    for edge in random.sample(movable, len(edges) // 100):
        edge[1] = random.choice([each for each in levels[depth(edge[1])] if each != edge[1]])
    return edges
