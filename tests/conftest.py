from contextlib import nullcontext
from random import Random

import pytest
from small_sizes import shrunk


def pytest_configure(config):
    config.addinivalue_line("markers", "seeded: compares random programs with an oracle, for some seeds")


@pytest.fixture(params=["usual sizes", "small sizes"])
def sizes(request, seed):
    """Runs a seeded test twice: as the store is shipped, and with its batches and thresholds shrunk."""
    with shrunk(Random(seed)) if request.param == "small sizes" else nullcontext():
        yield
