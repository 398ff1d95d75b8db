"""Recursive aggregates in both engines, against Dijkstra's algorithm and a plain walk of a hierarchy."""

import json
import re
from heapq import heappop, heappush
from random import Random

import pytest
from seeded import seeds

import kbstore

# Each rule is its conditions and its conclusion, so that it can be written either way.
OFFERS = [
    ("start ?n", "offer ?n 0"),
    ("offer ?n ?, ?d = recursive min ?c { offer ?n ?c }", "best ?n ?d"),
    ("best ?n ?d, road ?n ?m ?w, ?e = ?d + ?w", "offer ?m ?e"),
]
IN_BRACES = [
    (
        "town ?n, ?d = recursive min ?c { { start ?n, ?c = 0 } or { road ?m ?n ?w, best ?m ?k, "
        "?c = ?k + ?w } }",
        "best ?n ?d",
    )
]
TWO_GROUPS = [
    ("start ?n", "offer ?n 0"),
    ("town ?n, ?d = recursive min ?c { offer ?n ?c }", "best ?n ?d"),
    ("road ?n ?m ?, ?e = recursive min ?c { best ?n ?d, road ?n ?m ?w, ?c = ?d + ?w }", "offer ?m ?e"),
]
WIDEST = [
    ("start ?n", "offer ?n 99"),
    ("offer ?n ?, ?d = recursive max ?c { offer ?n ?c }", "best ?n ?d"),
    ("best ?n ?d, road ?n ?m ?w, ?e = min(?d, ?w)", "offer ?m ?e"),
]
COSTS = [
    (
        "own ?p ?o, ?s = recursive sum ?c { uses ?p ?q ?n, cost ?q ?k, ?c = ?n * ?k }, ?t = ?o + ?s",
        "cost ?p ?t",
    )
]
COSTS_IN_STEPS = [
    ("uses ?p ?q ?n, cost ?q ?k, ?c = ?n * ?k", "line ?p ?q ?c"),
    ("own ?p ?o, ?s = recursive sum ?c { line ?p ?q ?c }, ?t = ?o + ?s", "cost ?p ?t"),
]
both_engines = pytest.mark.parametrize("arrow", ["->", "<-"])


def written(rules, arrow="->"):
    return [f"{body} -> {head}" if arrow == "->" else f"{head} <- {body}" for body, head in rules]


def table(kb, query):
    rows = [tuple(row.values()) for row in kb.ask(query)]
    assert len(rows) == len(dict(rows))
    return dict(rows)


def dijkstra(facts, widest):
    sign, best = -1 if widest else 1, {}
    heap = sorted((-99 if widest else 0, fact[1]) for fact in facts if fact[0] == "start")
    while heap:
        far, town = heappop(heap)
        if town not in best:
            best[town] = sign * far
            for _, _, onward, length in (fact for fact in facts if fact[:2] == ("road", town)):
                heappush(heap, (max(far, -length) if widest else far + length, onward))
    return best


def changed(rng, facts, draw):
    """With some facts more, some fewer, or both."""
    count = rng.choice((1, 1, 3, 12))
    new = {draw() for _ in range(count * (rng.random() < 0.6))}
    gone = rng.sample(sorted(facts), min(len(facts), count * (rng.random() < 0.6)))
    return (facts - set(gone)) | new


def replace_data(kb, facts):
    kb.load(sorted(facts), source="data", replace=True, allow_empty=True)


def told_in_proof(kb, fact):
    steps = json.loads(kb.why(fact).render("json"))["steps"]
    assert all(each < at for at, step in enumerate(steps) for each in step.get("premises", ()))
    return {tuple(step["fact"]) for step in steps if step["kind"] == "told"}


@seeds(1)
@both_engines
@pytest.mark.usefixtures("sizes")
@pytest.mark.parametrize(
    "rules", [OFFERS, IN_BRACES, TWO_GROUPS, WIDEST], ids=["offers", "braces", "two", "widest"]
)
def test_routes_equal_dijkstras_after_every_change(told, seed, rules, arrow):
    rng = Random(seed)
    towns = [f"t{number}" for number in range(rng.choice((6, 25)))]
    kb = told(*written(rules, arrow), *[("town", each) for each in towns])

    def draw():
        road = ("road", rng.choice(towns), rng.choice(towns), rng.choice((0, 0, 1, 1, 2, 5, 9)))
        return ("start", rng.choice(towns)) if rng.random() < 0.06 else road

    facts = {("start", "t0"), *[draw() for _ in range(3 * len(towns))]}
    for _ in range(12):
        replace_data(kb, facts := changed(rng, facts, draw))
        expected = dijkstra(facts, rules is WIDEST)
        assert table(kb, "best ?n ?d") == expected
        for town in rng.sample(sorted(expected), min(1, len(expected))):
            assert (
                dijkstra(told_in_proof(kb, ("best", town, expected[town])), rules is WIDEST)[town]
                == expected[town]
            )
    kb.check()


class Cycle(Exception):
    pass


def cost_of(part, facts, above=()):
    if part in above:
        raise Cycle
    used = [fact for fact in facts if fact[:2] == ("uses", part)]
    return part % 3 + sum(count * cost_of(each, facts, (*above, part)) for _, _, each, count in used)


@seeds(1)
@both_engines
@pytest.mark.usefixtures("sizes")
@pytest.mark.parametrize("rules", [COSTS, COSTS_IN_STEPS], ids=["direct", "in steps"])
def test_a_bill_of_materials_equals_a_walk_and_refuses_cycles(told, seed, rules, arrow):
    rng, parts, facts, refused, compared = Random(seed), range(12), set(), 0, 0
    kb = told(*written(rules, arrow), *[("own", each, each % 3) for each in parts])

    def draw():
        ends = sorted(rng.sample(parts, 2), reverse=rng.random() < 0.15)
        return ("uses", *ends, rng.randrange(3))

    for _ in range(40):
        wanted = changed(rng, facts, draw)
        try:
            replace_data(kb, wanted)
            found = table(kb, "cost ?p ?t")
        except kbstore.RuleError as error:
            assert "itself" in error.cause or "its own" in error.cause
            with pytest.raises(Cycle):
                [cost_of(each, wanted) for each in parts]
            refused += 1
        else:
            facts = wanted
            assert found == {each: cost_of(each, facts) for each in parts}
            compared += bool(facts)
    assert refused and compared
    kb.check()


def test_a_hierarchy_may_be_deep_and_a_long_cycle_is_named(told):
    chain = [("uses", at, at + 1, 1) for at in range(300)]
    kb = told(*written(COSTS), *chain, *[("own", at, 1) for at in range(301)])
    assert kb.holds("cost 0 301")
    with pytest.raises(kbstore.RuleError, match=r"would depend on itself: \d+ feeds \d+"):
        kb.tell("uses 300 0 1")
    assert kb.holds("cost 0 301")


@both_engines
@pytest.mark.parametrize(("function", "root"), [("count", 2), ("avg ?k", 7), ("list ?k", (7, 7))])
def test_every_total_may_be_recursive(told, arrow, function, root):
    rule = (f"node ?n, ?t = recursive {function} {{ ?n has ?c, value ?c ?k }}", "value ?n ?t")
    kb = told(*written([rule], arrow), "node root. root has a. root has b. value a 7. value b 7.")
    assert table(kb, "value ?n ?t")["root"] == root


@both_engines
def test_negative_lengths_are_right_without_a_negative_cycle(told, arrow):
    kb = told(
        *written(OFFERS, arrow), "start a. road a b 5. road a c 1. road b c -9. road c d 1. road d b 8."
    )
    assert table(kb, "best ?n ?d") == {"a": 0, "b": 5, "c": -4, "d": -3}


@both_engines
def test_a_negative_cycle_is_stopped_by_the_guard(told, arrow):
    kb = told(*written(OFFERS, arrow), "road a b 1. road b a -2.")
    with pytest.raises(kbstore.LimitError):
        kb.tell("start a", max_steps=500)
        list(kb.ask("best a ?d", max_steps=500))


@both_engines
def test_a_value_may_carry_its_route(told, arrow):
    rules = [
        ("offer ?n ?, ?b = recursive min ?c { offer ?n ?c }", "best ?n ?b"),
        ("best ?n (?d ?), road ?n ?m ?w, ?e = ?d + ?w", "offer ?m (?e ?n)"),
    ]
    kb = told(*written(rules, arrow), "offer a (0 a). road a b 1. road b c 1. road a c 5. road c a 1.")
    assert table(kb, "best ?n ?b")["c"] == (2, "b")


@both_engines
@pytest.mark.parametrize(
    "step",
    [
        "?e = ?w - ?d",
        "?e = ?d * ?w",
        "?e = ?d % 3",
        "?e = ?d + ?w, ?d > 2",
        "?e = ?d + ?w, ?e != 4",
        "?e = ?w, toll ?d",
    ],
)
def test_a_rule_by_which_better_could_give_worse_is_refused(told, arrow, step):
    kb = told(*written(OFFERS[:2], arrow))
    with pytest.raises(kbstore.RuleError, match="could give a worse one"):
        kb.tell(*written([(f"best ?n ?d, road ?n ?m ?w, {step}", "offer ?m ?e")], arrow))


@pytest.mark.parametrize(
    ("step", "far"),
    [
        ("?e = ?d + ?w, ?e < 10", 4),
        ("?w >= 0, ?e = (?d + 1) * ?w", 4),
        ("?e = max(?d, ?w)", 4),
        ("?e = ?w", 4),
    ],
)
def test_a_rule_that_keeps_the_trend_is_taken(told, step, far):
    kb = told(*written([*OFFERS[:2], (f"best ?n ?d, road ?n ?m ?w, {step}", "offer ?m ?e")]))
    kb.tell("start a. road a b 4. road b a 4.")
    assert table(kb, "best ?n ?d") == {"a": 0, "b": far}


@both_engines
def test_the_hint_for_a_plain_min_on_a_cycle_works(told, arrow):
    plain = [(body.replace("recursive ", ""), head) for body, head in OFFERS]
    with pytest.raises(kbstore.RuleError) as refusal:
        table(told(*written(plain, arrow), "start a. road a b 1. road b a 1."), "best ?n ?d")
    assert "`recursive min`" in refusal.value.hint


@both_engines
@pytest.mark.parametrize(("step", "best"), [("?e = max(?d + ?w, -7)", -7), ("?e = ?w", -1)])
def test_a_value_that_improves_on_itself_may_level_off(told, arrow, step, best):
    rules = [*OFFERS[:2], (f"best ?n ?d, road ?n ?m ?w, {step}", "offer ?m ?e")]
    kb = told(*written(rules, arrow), "road a a -1. start a.")
    assert table(kb, "best ?n ?d") == {"a": best}
    assert ("start", "a") in told_in_proof(kb, ("best", "a", best))
    assert f"0 improves to {best} round a cycle" in str(kb.why(("best", "a", best)))
    kb.tell("start a @ 0.5")
    assert list(kb.ask("best a ?d", certainty=True)) == [{"d": best, "certainty": 0.5}]
    kb.retract("road a a -1")
    assert table(kb, "best ?n ?d") == {"a": 0}


def levelled(facts):
    """Bellman and Ford's algorithm, with no value below -7."""
    best, before = {fact[1]: 0 for fact in facts if fact[0] == "start"}, None
    while best != before:
        before = dict(best)
        for _, town, onward, length in (fact for fact in facts if fact[0] == "road"):
            if town in best and ("shut", town) not in facts:
                best[onward] = min(max(best[town] + length, -7), best.get(onward, 99))
    return best


@seeds(2)
@pytest.mark.usefixtures("sizes")
@pytest.mark.parametrize("rules", [OFFERS, IN_BRACES, TWO_GROUPS], ids=["offers", "braces", "two"])
def test_values_that_level_off_are_right_after_every_change(told, seed, rules):
    rng = Random(seed)
    towns = [f"t{number}" for number in range(rng.choice((3, 10)))]
    floor = {"?d + ?w": "max(?d + ?w, -7), not shut ?n", "?k + ?w": "max(?k + ?w, -7), not shut ?m"}
    texts = [re.sub(r"\?. \+ \?w", lambda found: floor[found[0]], each) for each in written(rules)]
    kb = told(*texts, *[("town", each) for each in towns])

    def draw():
        road = ("road", rng.choice(towns), rng.choice(towns), rng.choice((-3, -1, 0, 1, 2, 5)))
        return (rng.choice(("start", "shut")), rng.choice(towns)) if rng.random() < 0.25 else road

    facts = {("start", "t0"), *[draw() for _ in range(2 * len(towns))]}
    for _ in range(12):
        replace_data(kb, facts := changed(rng, facts, draw))
        expected = levelled(facts)
        assert table(kb, "best ?n ?d") == expected
        for town in rng.sample(sorted(expected), min(1, len(expected))):
            assert town in levelled(told_in_proof(kb, ("best", town, expected[town])))
    kb.check()
    kb.retract(texts[-1])
    assert set(table(kb, "best ?n ?d").values()) <= {0}
    kb.check()


@pytest.mark.parametrize("rules", [OFFERS, IN_BRACES])
def test_a_hub_with_thousands_of_ways_back_to_it(told, rules):
    spokes = [
        fact
        for at in range(3000)
        for fact in (("road", "hub", at, 0), ("road", at, "hub", at % 2500), ("town", at))
    ]
    kb = told(*written(rules), *spokes, "town hub. town home. start home. road home hub 3. road home 7 5.")
    assert kb.ask("best ?n 3").count() == 3001
    kb.retract("road home hub 3")
    assert kb.holds("best 7 5") and kb.ask("best ?n 12").count() == 3000
    kb.check()


GAME = "pos ?x, ?t = recursive count { move ?x ?y, lost ?y } -> wins ?x ?t. wins ?x 0 -> lost ?x"


@seeds(2)
@pytest.mark.usefixtures("sizes")
def test_a_game_is_refused_just_when_its_moves_have_a_cycle(told, seed):
    def is_lost(position, moves, above=()):
        if position in above:
            raise Cycle
        return not sum(is_lost(to, moves, (*above, position)) for _, at, to in moves if at == position)

    rng, moves, refused = Random(seed), set(), 0
    kb = told(GAME, *[("pos", each) for each in range(6)])
    for _ in range(30):
        wanted = changed(
            rng, moves, lambda: ("move", *sorted(rng.choices(range(6), k=2), reverse=rng.random() < 0.1))
        )
        try:
            expected = {each for each in range(6) if is_lost(each, wanted)}
        except Cycle:
            with pytest.raises(kbstore.RuleError, match="depend on itself"):
                replace_data(kb, wanted)
            refused += 1
        else:
            replace_data(kb, moves := wanted)
            assert {row["x"] for row in kb.ask("lost ?x")} == expected
    assert 0 < refused < 30
    kb.check()


def test_a_dependence_through_two_absent_facts_is_refused(told):
    rule = "pos ?x, ?t = recursive count { both ?x ?y ?z, won ?y, won ?z } -> n ?x ?t. n ?x 1 -> won ?x"
    kb = told(rule, "pos a. pos b. pos c. both a b c")
    with pytest.raises(kbstore.RuleError, match="a feeds b feeds a|b feeds a feeds b"):
        kb.tell("both b a c")
    kb.retract("pos c")
    kb.tell("both b a c")
    kb.check()


HARMLESS = {
    "a cycle of rules that no fact goes round": (
        "dept ?d, ?n = recursive count { ?e in ?d } -> ?d size ?n. ?p below ?q, ?s ?p ?o -> ?s ?q ?o",
        "dept a. x in a. y joined a. joined below in. size below has",
        "a has 2",
    ),
    "a test of a best value in a rule that could feed it only by accident": (
        "o ?n ?, ?d = recursive min ?c { o ?n ?c } -> best ?n ?d. best ?n ?d, ?d > 4 -> ?n is far",
        "o a 9. o a 5. o b 1",
        "a is far, not b is far",
    ),
    "groups that are wanted until a total is large": (
        "want ?n, ?t = recursive sum ?v { fib ?m ?v, ?m < ?n, ?m >= ?n - 2 } -> fib ?n ?t. "
        "fib ?n ?v, ?n > 0, ?v < 100, ?m = ?n + 1 -> want ?m",
        "fib 0 0. fib 1 1",
        "fib 12 144, not fib 13 ?",
    ),
    "a key and a total in one group": (
        "part ?x, ?t = recursive sum ?v { sub ?x ?y, has (?y ?v) } -> has (?x ?t)",
        "part a. part b. sub a b. sub b c. has (c 3)",
        "has (a 3)",
    ),
    "a cycle of parts that a `not` cuts": (
        "own ?x ?o, ?t = recursive sum ?c { sub ?x ?y, not { cut ?x ?y ?by, boss ?by }, cost ?y ?c }, "
        "?a = ?t + ?o -> cost ?x ?a",
        "own a 1. own b 2. cut b a me. boss me. sub a b. sub b a",
        "cost a 3",
    ),
}


@pytest.mark.parametrize("case", HARMLESS.values(), ids=HARMLESS)
def test_what_has_one_meaning_is_not_refused(told, case):
    rules, facts, conclusion = case
    for kb in told(rules, facts), told(facts), told(rules):
        for sentence in (rules, *facts.split(". ")):
            kb.tell(sentence)
        assert kb.holds(conclusion)
        kb.check()


def test_a_failure_in_the_braces_of_a_best_value_is_named(told):
    kb = told(*written(IN_BRACES), "town a. start a")
    with pytest.raises(kbstore.RuleError, match="failed.*far"):
        kb.tell("road a a far", max_steps=100)


def test_compact_obeys_max_steps(tmp_path):
    with kbstore.open(tmp_path / "kb.db") as kb:
        kb.tell("rule up: n ?x, ?x < 50, ?y = ?x + 1 -> n ?y. n 0")
    with kbstore.open(tmp_path / "kb.db", max_steps=10) as kb:
        with pytest.raises(kbstore.LimitError, match="rule up"):
            kb.compact()
        assert kb.holds("n 50")
