from contextlib import ExitStack, nullcontext
from random import Random

import pytest
from small_sizes import shrunk

import kbstore


def pytest_configure(config):
    config.addinivalue_line("markers", "seeded: compares random programs with an oracle, for some seeds")


@pytest.fixture(params=["usual sizes", "small sizes"])
def sizes(request, seed):
    """Runs a seeded test twice: as the store is shipped, and with its batches and thresholds shrunk."""
    with shrunk(Random(seed)) if request.param == "small sizes" else nullcontext():
        yield request.param


@pytest.fixture
def kb():
    with kbstore.open() as store:
        yield store


@pytest.fixture
def values(kb):
    """The answers to a query: a set of values if it has one column, else of tuples."""

    def ask(query, **options):
        rows = [tuple(row.values()) for row in kb.ask(query, **options)]
        assert len(rows) == len(set(rows))
        return {row[0] if len(row) == 1 else row for row in rows}

    return ask


@pytest.fixture
def told():
    """Makes a temporary store that has been told some sentences."""
    with ExitStack() as stack:

        def make(*sentences):
            kb = stack.enter_context(kbstore.open())
            kb.tell_many(sentences, source="test")
            return kb

        yield make
