import pytest

import kbstore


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
