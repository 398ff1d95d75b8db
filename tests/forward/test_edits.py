"""An edit costs what it changes: something is replaced, and little is different in the end."""

from functools import partial
from itertools import pairwise
from random import Random

import pytest
from costs import cost, rows_read

import kbstore
from kbstore._query.planner import PlanNode

POINTS = 4000
FLOWS = {
    "one recursive condition": "r ?x, e ?x ?y -> r ?y",
    "two recursive conditions": "r ?x, s ?x, e ?x ?y -> r ?y. r ?x -> s ?x",
    "alternatives": "e ?x ?y, { r ?x } or { s ?x } -> s ?y",
    "braces": "r ?x, e ?x ?y, not { shut ?y ?by, not opened ?by } -> r ?y",
    "derived edges": "e ?x ?y -> step ?x ?y. r ?x, step ?x ?y -> r ?y",
    "a variable predicate": "?p ?x, e ?x ?y, spreads ?p yes -> ?p ?y. spreads r yes",
}


def chain(points):
    return [("e", *pair) for pair in pairwise(points)]


def work_of(kb, change):
    with kb.transaction():
        return rows_read(kb, change, joined=True)


def tell_first(kb, old, new):
    kb.tell_many(new, source="edges")
    kb.retract(old)


@pytest.mark.parametrize("rules", FLOWS.values(), ids=FLOWS)
@pytest.mark.parametrize("steps", [1, 5])
def test_steps_put_into_a_flow_graph(kb, rules, steps):
    kb.tell_many([rules, "r 0"])
    load = work_of(kb, lambda: kb.tell_many(chain(range(POINTS)), source="edges"))
    for at in 3, 100:
        new = chain([at, *[f"n{at}.{each}" for each in range(steps)], at + 1])
        assert work_of(kb, partial(tell_first, kb, ("e", at, at + 1), new)) < load / 30
    kb.check()


@pytest.mark.parametrize("rules", FLOWS.values(), ids=FLOWS)
def test_so_under_replace(kb, rules):
    def replace(points):
        return work_of(kb, lambda: kb.load(chain(points), source="edges", replace=True))

    kb.tell_many([rules, "r 0"])
    load, unchanged = replace(range(POINTS)), replace(range(POINTS))
    assert replace([0, 1, 2, "new", "newer", *range(3, POINTS)]) - unchanged < load / 30
    kb.check()


def test_an_edge_split_under_a_transitive_rule(kb):
    kb.tell("e ?x ?y -> p ?x ?y. p ?x ?y, p ?y ?z -> p ?x ?z")
    load = work_of(kb, lambda: kb.tell_many(chain(range(150)), source="edges"))
    kb.tell_many(chain([75, "new", 76]))
    assert work_of(kb, lambda: kb.retract("e 75 76")) < load / 100
    kb.check()


def test_the_same_place_may_be_split_again_and_again(kb):
    kb.tell_many(["r ?x, e ?x ?y -> r ?y. r 0", *chain(range(POINTS))])
    last, costs = 20, []
    for number in range(60):
        new = f"n{number}"
        costs.append(work_of(kb, partial(tell_first, kb, ("e", last, 21), chain([last, new, 21]))))
        last = new
    assert max(costs) < POINTS
    kb.check()


def test_a_large_folder_moves_under_a_deep_one(kb):
    kb.tell("?f in ?parent, seen ?parent -> seen ?f. seen 0")
    load = work_of(kb, lambda: kb.tell_many([(n, "in", (n - 1) // 2) for n in range(1, 30_000)]))
    assert work_of(kb, partial(tell_first, kb, (1, "in", 0), [(1, "in", 29_000)])) < load / 100
    assert kb.ask("seen ?f").count() == 30_000
    kb.check()


def test_old_and_new_facts_together_may_have_no_end(kb, values):
    kb.tell("depth ?x ?d, e ?x ?y, ?e = ?d + 1 -> depth ?y ?e. depth a 0. depth b 10")
    for edge in ("e", "a", "b"), ("e", "b", "a"):
        kb.load([edge], source="edges", replace=True, max_steps=50)
    assert values("depth ?x ?d") == {("a", 0), ("b", 10), ("a", 11)}


def test_nor_is_much_derived_from_them_when_everything_is_replaced(kb):
    def replace(seed):
        points = Random(seed).sample(range(3000), 3000)
        edges = [edge for start in range(0, 3000, 10) for edge in chain(points[start : start + 10])]
        return work_of(kb, lambda: kb.load(edges, source="edges", replace=True))

    kb.tell("e ?x ?y -> p ?x ?y. p ?x ?y, p ?y ?z -> p ?x ?z")
    first = replace(1)
    assert replace(2) < 10 * first
    kb.check()


EVERY_LINE = {
    "one pattern": "order ?o, not { line ?o ?i, not stocked ?i } -> ships ?o",
    "a join": "order ?o, not { line ?o ?l, item ?l ?i, not stocked ?i } -> ships ?o",
    "alternatives": "order ?o, not { line ?o ?i, not { { stocked ?i } or { made ?i } } } -> ships ?o",
    "a total inside": "order ?o, not { line ?o ?i, 0 = count { stocked ?i } } -> ships ?o",
}


@pytest.mark.parametrize("rule", EVERY_LINE.values(), ids=EVERY_LINE)
def test_a_line_costs_the_same_in_a_long_order(rule):
    def change(kb):
        kb.tell("line 0 nut. item nut nut")
        assert not kb.holds("ships 0")
        kb.tell("stocked nut")
        assert kb.holds("ships 0")

    def order(lines):
        return [
            "order 0",
            *[f for n in range(lines) for f in (("line", 0, n), ("item", n, n), ("stocked", n))],
        ]

    few, many = (cost(rule, order(size), change) for size in (500, 6000))
    assert many < 2 * few


VALUES = {
    "addresses": lambda n: f"https://example.org/a/long/common/path/to/the/page/{n:06}",
    "groups": lambda n: (1, n),
    "times": lambda n: f"2026-01-01T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}",
}


@pytest.mark.parametrize("value", VALUES.values(), ids=VALUES)
def test_losing_the_least_of_values_that_start_alike(value):
    def change(kb):
        kb.retract(("v", value(0)))
        assert kb.holds(("least", value(1)))

    rule = "?m = min ?x { v ?x } -> least ?m"
    few, many = (cost(rule, [("v", value(n)) for n in range(size)], change) for size in (500, 6000))
    assert many < 2 * few + 100


def test_a_roll_up_works_each_total_out_once():
    def load(depth):
        with kbstore.open() as kb:
            kb.tell("own ?x ?o, ?t = recursive sum ?c { sub ?x ?y, cost ?y ?c }, ?a = ?t + ?o -> cost ?x ?a")
            # With the short cuts, a part is reached by ways of every length.
            parts = [f for n in range(depth) for f in (("own", n, 0.5), ("sub", n, n + 1), ("sub", 0, n + 1))]
            work = work_of(kb, lambda: kb.tell_many(parts))
            assert kb.stats()["words"] < depth + 10
            return work

    assert load(400) < 5 * load(100)


def test_a_sum_makes_a_word_only_of_each_result(kb):
    kb.tell("?t = sum ?x { v ?x } -> total ?t")
    before = kb.stats()["words"]
    for number in range(50):
        kb.tell(("v", number + 0.1))
    assert kb.stats()["words"] - before <= 2 * 50
    kb.tell("v 1e300. v 1e-300")
    kb.retract("v 1e300")
    kb.check()


def test_a_source_more_for_a_rule_reads_no_other(kb):
    def hold(name):
        return work_of(kb, lambda: kb.tell("a ?x -> b ?x", source=name))

    with kb.transaction():
        costs = [hold(f"s{number}") for number in range(300)]
    assert max(costs[2:]) < 10
    for number in range(300):
        assert kb.retract(source=f"s{number}").rules_removed == (number == 299)


def test_the_longest_rules_need_few_plans(kb, monkeypatch):
    grown, grow = [], PlanNode.grow
    monkeypatch.setattr(
        PlanNode, "grow", lambda node, *more: (grown.append(len(node.layout)), grow(node, *more))
    )
    kb.tell(", ".join(f"p{n} ?x{n} ?x{n + 1}" for n in range(250)) + " -> far ?x0 ?x250")
    kb.tell("a ?x -> " + ", ".join(f"c{n} (f{n} ?x)" for n in range(1000)))
    facts = [("a", 1), *[(f"p{n}", n, n + 1) for n in range(250)]]
    assert kb.tell_many(facts, source="all").derived == 1001
    assert kb.retract(source="all").underived == 1001
    assert sum(grown) < 500_000
