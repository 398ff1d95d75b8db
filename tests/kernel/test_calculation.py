"""The kernel's arithmetic gives exactly what Python's does, on both sides of each of its limits."""

import operator
from contextlib import nullcontext
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from comparing import text_of
from naive_values import OPERATORS, Failure, calculate, total
from seeded import seeds

import kbstore

EDGES = [0, 1, 2, 3, 7, 2**30 - 1, 2**30, 2**31, 94906267, 2**53 - 1, 2**53, 2**53 + 1, 2**63, 10**30]
FLOATS = [0.1, 0.5, 1.5, 1e-9, 2**52 - 0.5, 1234.5678]
NUMBERS = sorted({sign * each for each in EDGES + FLOATS for sign in (1, -1)}, key=Fraction)
PAIRS = list(product(NUMBERS, repeat=2))


@pytest.fixture
def numbers(kb):
    kb.tell_many(("n", each) for each in NUMBERS)
    return kb


@pytest.mark.parametrize(
    ("sign", "function"),
    [
        ("+", operator.add),
        ("-", operator.sub),
        ("*", operator.mul),
        ("/", operator.truediv),
        ("//", operator.floordiv),
        ("%", operator.mod),
    ],
)
def test_arithmetic(numbers, sign, function):
    found = {(row["x"], row["y"]): row["z"] for row in numbers.ask(f"n ?x, n ?y, ?y != 0, ?z = ?x {sign} ?y")}
    wanted = {(x, y): function(x, y) for x, y in PAIRS if y}
    exact = {pair: value for pair, value in wanted.items() if sign != "/" or max(map(abs, pair)) < 2**53}
    assert {pair: found[pair] for pair in exact} == exact
    assert found == pytest.approx(wanted)
    assert not any(type(value) is float and value.is_integer() for value in found.values())


@pytest.mark.parametrize(
    ("sign", "function"), [("<", operator.lt), ("<=", operator.le), (">", operator.gt), (">=", operator.ge)]
)
def test_comparisons(numbers, sign, function):
    found = {(row["x"], row["y"]) for row in numbers.ask(f"n ?x, n ?y, ?x {sign} ?y")}
    assert found == {pair for pair in PAIRS if function(*pair)}


def random_number(rng):
    size = rng.choice((10, 2**30, 2**53, 10**25))
    value = rng.choice(
        (
            rng.randrange(-size, size),
            rng.randrange(-(10**7), 10**7) / 100,
            rng.uniform(-1, 1) * 10 ** rng.randint(-40, 15),
        )
    )
    return int(value) if value == int(value) else value


@seeds(3)
def test_random_formulas_and_their_failures(seed, sizes, kb):
    rng = Random(seed)
    rows = {(random_number(rng), rng.choice((0, "a", *[random_number(rng)] * 6))) for _ in range(150)}
    kb.tell_many(("n", *row) for row in rows)
    for _ in range(12):
        inner, outer, bound = rng.choice(list(OPERATORS)), rng.choice(list(OPERATORS)), random_number(rng)
        good, fails = set(), False
        for x, y in rows:
            try:
                z = calculate(outer, [calculate(inner, [x, y]), 7])
                good |= {(x, y, z)} if z > bound else set()
            except Failure:
                fails = True
        found = set()
        with pytest.raises(kbstore.RuleError) if fails else nullcontext():
            answers = kb.ask(
                f"n ?x ?y, ?z = (?x {inner} ?y) {outer} 7, ?z > ?bound",
                {"bound": bound},
                limit=len(good) or None,
            )
            found = {tuple(row.values()) for row in answers}
            list(kb.ask(f"n ?x ?y, ?z = (?x {inner} ?y) {outer} 7, ?z > ?bound", {"bound": bound}))
        assert found == good


@seeds(3)
@pytest.mark.parametrize("function", ["sum", "avg", "min", "max"])
def test_random_totals_are_exact(seed, sizes, kb, function):
    rng = Random(seed)
    members = [
        ("m", n, min(n % 7, 3), random_number(rng) if n % 7 < 3 else 2**53 - 1 - n)
        for n in range(2500 if (seed, sizes) == (0, "usual sizes") else 200)
    ]
    kb.tell_many([f"m ? ?g ?, ?t = {function} ?v {{ m ? ?g ?v }} -> total ?g ?t", *members[::2]])
    kb.tell_many(members[1::2])
    kb.retract("\n".join(map(text_of, members[::5])))
    left = set(members) - set(members[::5])
    wanted = {group: total(function, [value for *_, g, value in left if g == group]) for group in range(4)}
    assert {row["g"]: row["t"] for row in kb.ask("total ?g ?t")} == wanted
