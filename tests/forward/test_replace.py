"""Replacing a source gives what telling its new contents to an empty store would."""

import random
from contextlib import nullcontext
from io import StringIO

import pytest
from small_sizes import shrunk

import kbstore

RULE = "rule up: ?a to ?b -> ?b reached"


def some_sentences(rng):
    lengths = rng.sample(("{} on", "{} to {}", "{} gave {} away"), rng.randint(1, 3))
    facts = [
        rng.choice(lengths).format(rng.randrange(6), rng.randrange(4)) for _ in range(rng.choice((1, 40)))
    ]
    return "".join(fact + rng.choice(("", "", "", " @ 0.5", " @ 0.25")) + ".\n" for fact in facts)


@pytest.mark.parametrize("seed", range(8))
def test_lengths_repeats_and_certainties(seed):
    rng = random.Random(seed)
    with shrunk(rng) if seed % 2 else nullcontext(), kbstore.open() as kb:
        kb.tell(RULE)
        for _ in range(6):
            text = some_sentences(rng)
            kb.load(StringIO(text), source="s", replace=True)
            with kbstore.open() as fresh:
                fresh.tell(RULE)
                fresh.load(StringIO(text), source="s")
                ours, theirs = (sorted(each.export(derived=True).splitlines()) for each in (kb, fresh))
            assert ours == theirs
        kb.check()
