"""Fixtures for the tests that need a store with a file of its own. Their `kb` is such a store."""

import pytest
from store_harness import Child, fill

import kbstore


@pytest.fixture
def path(tmp_path):
    (tmp_path / "store").mkdir()
    return tmp_path / "store" / "kb.db"


@pytest.fixture
def kb(path):
    with kbstore.open(path) as opened:
        yield opened


@pytest.fixture(scope="session")
def zoo_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("zoo") / "kb.db"
    with kbstore.open(path) as kb:
        fill(kb, crowd=300)
    return path.read_bytes()


@pytest.fixture
def zoo(path, zoo_bytes):
    """The path of a closed store that uses every feature."""
    path.write_bytes(zoo_bytes)
    return path


@pytest.fixture
def child():
    started = []

    def start(function):
        started.append(Child(function))
        return started[-1]

    yield start
    for each in started:
        each.kill()
