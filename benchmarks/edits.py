"""Edits that replace something, and leave little different in the end."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from kbstore import KnowledgeBase

from .bench import Bench
from .in_process import new_store, seconds
from .processes import expect

Fact = tuple[object, ...]
Edit = tuple[list[Fact], Fact]
"""The facts to tell, and then the one to retract."""


def edits(bench: Bench) -> None:
    """Telling a fact's replacement and retracting it, in one commit, beside the first load."""
    size = bench.size(500_000, 5_000)
    flow: list[Fact] = [("e", *pair) for pair in pairwise(range(size))]
    steps: list[Edit] = [([("e", n, f"new{n}"), ("e", f"new{n}", n + 1)], ("e", n, n + 1)) for n in range(9)]
    folders: list[Fact] = [(n, "in", (n - 1) // 2) for n in range(1, size)]
    # The half under folder 1 goes from one leaf of the other half to the next.
    leaves = [0, *[n for n in range(size // 2, size) if f"{n + 1:b}".startswith("11")][:9]]
    moves: list[Edit] = [([(1, "in", new)], (1, "in", old)) for old, new in pairwise(leaves)]
    cases = {
        "A step put into a flow graph": ("r ?x, e ?x ?y -> r ?y. r 0", flow, steps),
        "The same under two recursive conditions": (
            "r ?x, s ?x, e ?x ?y -> r ?y. r ?x -> s ?x. r 0",
            flow,
            steps,
        ),
        "Half of a tree of folders moved": ("?f in ?parent, r ?parent -> r ?f. r 0", folders, moves),
    }
    for name, (rules, facts, changes) in cases.items():
        times: dict[str, list[float]] = {"the first load": [], "one edit": []}
        for _ in range(bench.runs):
            with new_store(bench, rules) as store:
                times["the first load"].append(seconds(partial(store.load, facts)))
                times["one edit"] += [seconds(partial(_edit, store, *each)) for each in changes]
                expect("that all is still reached", store.ask("r ?x").count() >= size, True)
        load, one = bench.record_times(name, times)
        bench.target(f"{name}, against the first load", one / load, 0.01)


def _edit(store: KnowledgeBase, new: Sequence[Fact], old: Fact) -> None:
    with store.transaction():
        store.tell_many(new)
        expect("the facts retracted", store.retract(old).removed, 1)


def growth(bench: Bench) -> None:
    """The cost of a change as what lies around it grows."""

    def add_lines(lines: int) -> float:
        def order(numbers: range) -> Iterator[Fact]:
            return (fact for n in numbers for fact in (("line", 0, n), ("stocked", n)))

        rule = "order ?o, not { line ?o ?i, not stocked ?i } -> ships ?o. order 0"
        with new_store(bench, rule, order(range(lines))) as store, store.transaction():
            return seconds(lambda: [store.tell(fact) for fact in order(range(lines, lines + 100))])

    def roll_up(depth: int) -> float:
        rule = "own ?x ?o, ?t = recursive sum ?c { sub ?x ?y, cost ?y ?c }, ?a = ?t + ?o -> cost ?x ?a"
        parts = [fact for n in range(depth) for fact in (("own", n, 1), ("sub", n, n + 1))]
        with new_store(bench, rule) as store:
            took = seconds(partial(store.tell_many, parts))
            expect("the cost of the whole", store.ask("cost 0 ?c").first(), {"c": depth})
            return took

    def hold_rule(sources: int) -> float:
        with new_store(bench, "a 1") as store, store.transaction():
            return seconds(lambda: [store.tell("a ?x -> b ?x", source=f"s{n}") for n in range(sources)])

    cases: dict[str, tuple[Callable[[int], float], int, int, int]] = {
        "100 lines added under `not { … not … }`, by the lines": (add_lines, bench.size(500, 50), 100, 2),
        "A roll-up, by its depth": (roll_up, bench.size(300, 20), 10, 15),
        "One rule, by its sources": (hold_rule, bench.size(300, 20), 10, 15),
    }
    for name, (timed, size, factor, bound) in cases.items():
        few, many = bench.in_turn(name, {f"{n:,}": partial(timed, n) for n in (size, factor * size)})
        bench.target(f"{name}: {factor} times as many", many / few, bound)
