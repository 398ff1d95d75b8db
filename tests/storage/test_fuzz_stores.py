"""Ordinary calls on a store with bad values, and checksums that fit them, give answers or a kbstore.Error."""

import random
from contextlib import suppress

import msgpack
import pytest
from store_harness import FUZZ_ROUNDS, fill, mutated, unsealed

import kbstore

CALLS = [
    lambda kb: list(kb.ask("?x isa ?y", certainty=True)),
    lambda kb: list(kb.ask("tom kin ?y")),
    lambda kb: list(kb.ask("?x believes (?y isa ?c), flight ?n from ?a to oslo")),
    lambda kb: (str(kb.why("susan fancies animal")), str(kb.why_not("lonely susan"))),
    lambda kb: (kb.stats(), kb.rules(), kb.rules("? isa ?", specialised=True)),
    lambda kb: kb.export(derived=True),
    lambda kb: kb.tell("rex isa human. rex likes tom. order 2 is new. rex believes (bob isa cat)"),
    lambda kb: kb.tell("rule kinds: ?x isa ?y, not ?y is ? -> ?x tops ?y"),
    lambda kb: kb.retract("cat is animal. ? likes ?"),
    lambda kb: kb.retract(source="rules"),
    lambda kb: kb.compact(),
]
ODD_VALUES = [None, True, -1, 0, 1, 2, 40, 2**40, 0.5, "text", b"bytes", [], [0], [[1]], {"a": 1}]


def reshaped(rng, value):
    """Still msgpack, but with one part changed."""
    if not (value and isinstance(value, list | dict)) or rng.random() < 0.1:
        return (
            value + rng.choice([-1, 1])
            if type(value) is int and rng.random() < 0.5
            else rng.choice(ODD_VALUES)
        )
    at = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
    if rng.random() < 0.2:
        del value[at]
    else:
        value[at] = reshaped(rng, value[at])
    return value


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    with kbstore.open(path := tmp_path_factory.mktemp("sound") / "kb.db") as kb:
        fill(kb)
    return path.read_bytes()


@pytest.fixture(scope="module")
def with_pending(tmp_path_factory):
    with kbstore.open(path := tmp_path_factory.mktemp("pending") / "kb.db") as kb:
        fill(kb).tell_many(("n", n) for n in range(2500))
        kb.tell("rex isa cat. rex believes (tom isa human) @ 0.5")
        kb.retract("susan likes tom")
    return path.read_bytes()


def use(path, rng):
    with suppress(kbstore.Error), kbstore.open(path, max_steps=10_000) as kb:
        for call in [kbstore.KnowledgeBase.check, *rng.sample(CALLS, 5)]:
            with suppress(kbstore.Error):
                call(kb)


@pytest.mark.parametrize("seed", range(FUZZ_ROUNDS // 5))
def test_damaged_values(path, sound, seed):
    rng = random.Random(seed)
    path.write_bytes(sound)
    with unsealed(path) as stored:
        key, value = rng.choice(stored.items())
        if rng.random() < 0.1:
            stored.delete(key)
        elif rng.random() < 0.4:
            stored.put(key, mutated(rng, value))
        else:
            stored.put(key, msgpack.packb(reshaped(rng, msgpack.unpackb(value))))
    use(path, rng)


@pytest.mark.parametrize("seed", range(FUZZ_ROUNDS // 10))
def test_a_damaged_pending_record(path, with_pending, seed):
    rng = random.Random(seed)
    path.write_bytes(with_pending)
    with unsealed(path) as stored:
        value = msgpack.unpackb(stored.get(b"!pending"))
        if seed % 2:
            value = reshaped(rng, value)
        else:
            table, at = rng.choice(value[1]), rng.choice([1, 3, 4])
            table[at] = bytes(byte ^ (rng.random() < 0.05) for byte in table[at])
        stored.put(b"!pending", msgpack.packb(value))
    use(path, rng)


def test_a_rule_that_has_lost_the_names_of_its_variables(path):
    with kbstore.open(path) as kb:
        kb.tell("a ?x, b ?x -> c ?x. a 1")
    with unsealed(path) as stored:
        key, value = next((key, value) for key, value in stored.items() if key.startswith(b"D"))
        record = msgpack.unpackb(value)
        record[3] = []
        stored.put(key, msgpack.packb(record))
    with kbstore.open(path) as kb:
        for call in (kb.compact, kb.rules, lambda: kb.rules(specialised=True)):
            with pytest.raises(kbstore.StoreError):
                call()
