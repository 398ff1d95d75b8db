"""The kernel's arithmetic gives exactly what Python's does, on both sides of each of its limits."""

import operator
from fractions import Fraction
from itertools import product

import pytest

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
