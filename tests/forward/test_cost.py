"""A change reads the rows that it touches, however many the store has."""

from random import Random

import pytest
from costs import cost, rows_read


def numbers(size):
    return [("v", n) for n in range(size)]


def orders(size):
    return [fact for n in range(size) for fact in (("qty", f"o{n}", n), ("price", f"o{n}", 3))]


def readings(size):
    return [("reading", "boiler", n) for n in range(size)]


def staff(size):
    return [fact for n in range(size) for fact in (("team", n), (f"e{n}", "earns", n, "in", n))]


# Rules, their facts at some size, and a fact that is then retracted and told again.
CASES = {
    "a computed value": ("v ?p, ?q = ?p * 2 -> double ?q", numbers, "v 7"),
    "a value computed in steps": ("v ?p, ?q = ?p * 2, ?r = ?q + 1, ?s = ?r -> odd ?s", numbers, "v 7"),
    "a computed text": ('v ?p, ?q = concat("n", ?p) -> name ?q', numbers, "v 7"),
    "a computed group": ("v ?p, ?q = (box ?p) -> packed ?q", numbers, "v 7"),
    "a value of two patterns": ("qty ?o ?n, price ?o ?p, ?t = ?n * ?p -> bill ?t", orders, "qty o7 7"),
    "a value beside a common key": ("reading ?s ?c, ?f = ?c * 2 -> hot ?s ?f", readings, "reading boiler 7"),
    "a computed key under not": ("v ?d, ?e = ?d + 1, not v ?e -> last ?d", numbers, "v 7"),
    "a computed key": ("v ?d, ?e = ?d + 1, v ?e -> inner ?d", numbers, "v 7"),
    "two computed keys": ("v ?d, ?a = ?d - 1, ?b = ?d + 1, v ?a, v ?b -> inner ?d", numbers, "v 7"),
    "a computed key, written first": ("v ?e, v ?d, ?e = ?d + 1 -> inner ?e", numbers, "v 7"),
    "a computed key of an action": ("v ?d, ?e = ?d + 1, not v ?e => gap ?e", numbers, "v 7"),
    "a computed group of a total": ("v ?d, ?e = ?d + 1, ?n = count { v ?e } -> next ?d ?n", numbers, "v 7"),
    "a computed key in braces": ("?n = count { v ?d, ?e = ?d + 1, not v ?e } -> runs ?n", numbers, "v 7"),
    "a total by a computed key": ("v ?m, ?n = count { v ?d, ?m = ?d // 4 } -> has ?m ?n", numbers, "v 7"),
    "a total without its group": ("team ?t, ?s = sum ?p { ? earns ?p in ?t } -> cost ?s", staff, "team 7"),
    "the least of a group": ("?m = min ?x { v ?x } -> least ?m", numbers, "v 0"),
    "the greatest of a group": ("?m = max ?y { v ?x, ?y = 0 - ?x } -> most ?m", numbers, "v 0"),
    "alternatives": ("v ?x, { v ?x, ?x > 3 } or { w ?x } -> some ?x", numbers, "v 7"),
    "alternatives that give the value": ("{ v ?x } or { w ?x ?y } -> some ?x", numbers, "v 7"),
    "several under not": ("qty ?o ?, not { price ?o ?p, not qty ?o ?p } -> even ?o", orders, "price o7 3"),
    "deep under not": ("qty ?o ?, not { price ?o ?p, not qty ?o ?p } -> even ?o", orders, "qty o3 3"),
    "alternatives in a total": ("?n = count { { v ?x } or { w ?x } } -> all ?n", numbers, "v 7"),
    "a constraint": ("never { qty ?o ?a, qty ?o ?b, ?a != ?b }", orders, "qty o7 7"),
    "a constraint with not": ("never { price ?o ?, not qty ?o ? }", orders, "price o7 3"),
    "a sum": ("?s = sum ?x { v ?x } -> total ?s", numbers, "v 7"),
    "one of many derivations": ("v ?x -> some v. some v, v ?y -> seen ?y", numbers, "v 7"),
    "one of many derived ones": ("v ?x -> w ?x. w ?x -> some w. some w, v ?y -> seen ?y", numbers, "v 0"),
}


@pytest.mark.parametrize("case", CASES)
def test_one_fact_costs_the_same_among_many(case):
    rules, facts, fact = CASES[case]

    def change(kb):
        assert kb.retract(fact).removed == kb.tell(fact).added == 1

    few, many = (cost(rules, facts(size), change) for size in (1000, 12_000))
    assert 0 < many < 2 * few + 300


def test_facts_that_meet_one_not_are_joined_once():
    def owing(size):
        staff = [(n, "in", "d") for n in range(size)]
        debts = [("d", "owes", n) for n in range(size)]
        return cost("?e in ?d, not ?d owes ? -> ok ?e", staff, lambda kb: kb.tell_many(debts))

    assert owing(2000) < 5 * owing(500)


def test_why_on_a_counted_chain_is_linear():
    def proving(size):
        rules = f"n ?x, ?x < {size}, ?y = ?x + 1 -> n ?y"
        return cost(rules, ["n 0"], lambda kb: kb.why(("n", size)))

    assert proving(1200) < 5 * proving(300)


GRAPH_RULES = {
    "reach": (3000, "r ?x, e ?x ?y -> r ?y. r 0. r 1"),
    "all pairs": (150, "e ?x ?y -> p ?x ?y. p ?x ?y, e ?y ?z -> p ?x ?z"),
    "non-linear": (90, "e ?x ?y -> p ?x ?y. p ?x ?y, p ?y ?z -> p ?x ?z"),
    "mutual": (3000, "even ?x, e ?x ?y -> odd ?y. odd ?x, e ?x ?y -> even ?y. even 0. even 1"),
    "with not inside": (3000, "r ?x, e ?x ?y, not shut ?y -> r ?y. e ?x 5 -> shut ?x. r 0. r 1"),
    "a variable predicate": (3000, "?s ?p ?x, e ?x ?y, spreads ?p -> ?s ?p ?y. spreads to. a to 0. a to 1"),
}


@pytest.mark.parametrize("kind", GRAPH_RULES)
def test_an_edge_of_a_cyclic_graph_costs_a_small_part_of_the_load(kind, kb):
    nodes, rules = GRAPH_RULES[kind]
    rng = Random(1)
    edges = sorted({("e", rng.randrange(nodes), rng.randrange(nodes)) for _ in range(4 * nodes)})
    kb.tell(rules)
    with kb.transaction():
        load = rows_read(kb, lambda: kb.tell_many(edges), joined=True)
        costs = sorted(
            rows_read(kb, lambda edge=edge: kb.retract(edge), joined=True) for edge in rng.sample(edges, 15)
        )
    kb.check()
    assert costs[7] < load / (50 if nodes > 1000 else 4)


def test_takeuchi_reads_a_few_rows_for_each_fact(kb, values):
    calls = "need ?x ?y ?z, ?y < ?x, ?a = ?x - 1, ?b = ?y - 1, ?c = ?z - 1"
    inner = f"{calls}, tak ?a ?y ?z ?p, tak ?b ?z ?x ?q, tak ?c ?x ?y ?r"
    kb.tell(
        f"""need ?x ?y ?z, ?y >= ?x -> tak ?x ?y ?z ?z
        {calls} -> need ?a ?y ?z, need ?b ?z ?x, need ?c ?x ?y
        {inner} -> need ?p ?q ?r
        {inner}, tak ?p ?q ?r ?v -> tak ?x ?y ?z ?v"""
    )
    with kb.transaction():
        read = rows_read(kb, lambda: kb.tell("need 24 16 8"))
    assert values("tak 24 16 8 ?v") == {9}
    assert read < 600 * kb.stats()["facts"]
