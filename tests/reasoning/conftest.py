from contextlib import ExitStack

import pytest

import kbstore


@pytest.fixture
def told():
    """Makes a temporary store that has been told some sentences."""
    with ExitStack() as stack:

        def make(*sentences):
            kb = stack.enter_context(kbstore.open())
            kb.tell_many(sentences, source="test")
            return kb

        yield make
