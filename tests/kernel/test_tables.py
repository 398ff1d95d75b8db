"""The kernel's tables against plain sets, on real LMDB."""

import random

import lmdb
import pytest

from kbstore._kernel import Lexicon, Pages, Rows, Table
from kbstore._schema.relation import scan


@pytest.fixture
def transaction(tmp_path):
    with (
        lmdb.open(str(tmp_path / "t.db"), subdir=False, map_size=1 << 30) as env,
        env.begin(write=True) as opened,
    ):
        yield opened


def attached(transaction):
    pages = Pages()
    pages.cache_limit = 100_000
    pages.attach(transaction, True)
    return pages


def rows_of(table, *prefix, most=1000):
    found = [row for rows in scan(table, most, prefix) for row in rows.tuples()]
    assert len(found) == len(set(found))
    return set(found)


@pytest.mark.parametrize("seed", range(12))
def test_a_table_is_a_set_through_splits_and_bursts(seed, transaction):
    rng = random.Random(seed)
    width = rng.choice((1, 2, 3, 3, 4, 6))
    spreads = [rng.choice((2, 30, 3000, 2**32)) for _ in range(width)]
    order = tuple(rng.sample(range(width), width))
    pages, model = attached(transaction), set()
    table = Table(pages, b"f", b"", order)

    def token(spread):
        return rng.choice((0, 2**32 - 1)) if rng.random() < 0.1 else rng.randrange(spread)

    for _ in range(20):
        size = rng.choice((1, 5, 200, 2500))
        batch = {tuple(map(token, spreads)) for _ in range(size)}
        if rng.random() < 0.4:
            batch = set(rng.sample(sorted(model), min(size, len(model))))
        rows = Rows.of(width, batch)
        assert set(table.present(rows).tuples()) == batch & model
        if batch <= model:
            table.remove(rows)
            model -= batch
        else:
            table.add(table.absent(rows))
            model |= batch
        if rng.random() < 0.5:
            table.flush()
            table = Table(pages, b"f", b"", order) if rng.random() < 0.5 else table
        assert rows_of(table, most=rng.choice((7, 300, 10**6))) == model
        for row in list(batch)[:3]:
            columns = order[: rng.randrange(width + 1)]
            fitting = {each for each in model if all(each[at] == row[at] for at in columns)}
            assert rows_of(table, *(row[at] for at in columns), most=50) == fitting
    table.flush()
    assert pages.nodes == len({key[:17] for key, _ in transaction.cursor()})
    table.remove(Rows.of(width, model))
    table.flush()
    assert (pages.nodes, transaction.stat()["entries"]) == (0, 0)


def test_a_node_with_very_many_children_is_kept_in_small_pages(transaction):
    table = Table(attached(transaction), b"f", b"", (0, 1))
    children = random.Random(1).sample(range(1, 10**7), 300_000)
    for start, stop in [(0, 299_000), *((at, at + 1) for at in range(299_000, 300_000))]:
        table.add(Rows.of(2, [(7, child) for child in children[start:stop]]))
        table.flush()
    assert rows_of(table, 7, most=10**6) == {(7, child) for child in children}
    sizes = [len(value) for _, value in transaction.cursor()]
    assert max(sizes) < 2000
    assert sum(sizes) / len(sizes) > 500


@pytest.mark.parametrize("count", [0, 1, 39, 41, 3000, 70_000])
def test_distinct_sorts_as_python_does(count):
    rng = random.Random(count)
    for spreads in [(5,), (2**32, 3), (1, 100_000, 100_000), (3, 3, 2**32, 2**32, 70)]:
        rows = [tuple(map(rng.randrange, spreads)) for _ in range(count)]
        for given in (rows, sorted(rows, key=lambda row: row[1:])):
            assert Rows.of(len(spreads), given).distinct().tuples() == sorted(set(rows))


def test_words_come_back_as_they_went_in(transaction):
    words = [f"word {n}" for n in range(200_000)]
    odd = [
        "",
        "é" * 300,
        "x" * 70_000,
        0,
        2**30 - 1,
        2**30,
        -1,
        10**300,
        1.5,
        -1e-07,
        "1",
        (),
        ("a", (1, "b")),
    ]
    pages = attached(transaction)
    lexicon = Lexicon(pages, 0)
    tokens = lexicon.tokens(words + odd, True)
    assert len(set(tokens)) == len(tokens)
    lexicon.flush()
    assert list(map(Lexicon(pages, len(lexicon)).term, tokens)) == words + odd
    # So many words include some whose 32-bit hashes are equal.
    assert lexicon.tokens(words + odd + ["unknown"], False) == (*tokens, 0)
    later = [f"later {n}" for n in range(1000)]
    expected = dict(zip(words + later, tokens[: len(words)] + lexicon.tokens(later, True), strict=True))
    mixed = random.Random(1).sample(words + later, 50_000) + words[::3] + later
    assert lexicon.tokens(mixed, False) == tuple(map(expected.get, mixed))


@pytest.mark.parametrize("change", ["add", "remove"])
def test_a_join_refuses_to_go_on_once_its_table_has_changed(change):
    table = Table(Pages(), b"x", b"", (0,))
    table.add(Rows.of(1, [(1,), (2,)]))
    strict, consuming = (scan(table, 1, consuming=each) for each in (False, True))
    assert next(strict).tuples() == next(consuming).tuples() == [(1,)]
    getattr(table, change)(Rows.of(1, [(3,) if change == "add" else (1,)]))
    with pytest.raises(RuntimeError, match="changed"):
        next(strict)
    if change == "remove":
        assert next(consuming).tuples() == [(2,)]
    else:
        with pytest.raises(RuntimeError, match="changed"):
            next(consuming)
