"""How many seeds each test of random programs gets."""

import os

import pytest

SCALE = int(os.environ.get("KB_SEED_SCALE", "1"))
FIRST = int(os.environ.get("KB_FIRST_SEED", "0"))


def seeds(count):
    """Runs a test with so many seeds, or KB_SEED_SCALE times as many. `pytest -m seeded` selects all such."""
    parametrize = pytest.mark.parametrize("seed", range(FIRST, FIRST + count * SCALE))
    return lambda test: pytest.mark.seeded(parametrize(test))
