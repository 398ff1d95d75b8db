"""The kernel's tables against plain sets, on real LMDB."""

import random

import lmdb
import pytest
from small_sizes import shrunk

from kbstore._kernel import Lexicon, Pages, Rows, Table
from kbstore._schema.relation import differences, scan


@pytest.fixture
def transaction(tmp_path):
    with (
        lmdb.open(str(tmp_path / "t.db"), subdir=False, map_size=1 << 30) as env,
        env.begin(write=True) as opened,
    ):
        yield opened


def attached(transaction, cache_limit=100_000):
    pages = Pages(listing=True)
    pages.cache_limit = cache_limit
    pages.attach(transaction, True)
    return pages


def count_nodes(transaction):
    return len({key[:-4] for key, _ in transaction.cursor() if not key.startswith(b"#")})


def keys_under(transaction, prefix):
    return {key: value for key, value in transaction.cursor() if key.startswith(prefix)}


class Watched:
    """A real transaction, which counts how often it is read."""

    def __init__(self, transaction):
        self.transaction, self.reads = transaction, 0

    def cursor(self):
        self.inner = self.transaction.cursor()
        return self

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def set_range(self, key):
        self.reads += 1
        return self.inner.set_range(key)


def rows_of(table, *prefix, most=1000):
    found = [row for rows in scan(table, most, prefix) for row in rows.tuples()]
    paths = [[row[column] for column in table.order] for row in found]
    assert len(found) == len(set(found)) and paths == sorted(paths)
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
    assert pages.nodes == count_nodes(transaction)
    table.remove(Rows.of(width, model))
    table.flush()
    assert (pages.nodes, transaction.stat()["entries"]) == (0, 0)


@pytest.mark.parametrize("seed", range(60))
def test_a_table_is_a_set_through_side_tries_and_pending_changes(seed, transaction):
    rng = random.Random(seed)
    width, stamped = rng.randint(1, 3), seed % 2 == 1
    spreads = [rng.choice((3, 12)) for _ in range(width - 1)] + [rng.choice((40, 400))]
    order = tuple(rng.sample(range(width), width))
    limit = rng.choice((0, 5000, 10**6))
    pages, model, gone = attached(transaction, limit), {}, []
    table = Table(pages, b"f", b"", order, stamped=stamped)
    with shrunk(rng):
        for step in range(1, 200):
            size, choice = rng.choice((1, 1, 2, 6, 15)) if step > 1 else 400, rng.random()
            if choice < 0.45 and model:
                start, rows = rng.randrange(len(model)), sorted(model)
                batch = rows[start : start + size] if choice < 0.1 else set(rng.choices(rows, k=size))
                table.remove(Rows.of(width, batch))
                model = {row: stamp for row, stamp in model.items() if row not in batch}
                gone += batch
            else:
                fresh = [tuple(map(rng.randrange, spreads)) for _ in range(size)]
                batch = set(gone[-size:] if choice < 0.65 and gone else fresh) - model.keys()
                stamp = rng.choice((1, step))
                table.add(Rows.of(width, batch), stamp)
                model |= dict.fromkeys(batch, stamp * stamped)
            if (choice := rng.random()) < 0.3:
                pages.flush()
            elif choice < 0.4:
                packed, old = pages.packed_changes(10**6), pages
                pages = attached(transaction, limit)
                pages.nodes, pages.tables = old.nodes, old.tables
                table = Table(pages, b"f", b"", order, stamped=stamped)
                for *_, added, removed in packed:
                    table.restore(added, removed)
            if rng.random() < 0.6:
                asked = {*batch, *gone[-20:], *list(model)[::9]}
                found = table.with_stamps(Rows.of(width, asked)).tuples()
                assert set(found) == {(*row, model[row]) for row in asked & model.keys()}
                first = rng.randrange(spreads[order[0]])
                assert rows_of(table, first, most=2) == {row for row in model if row[order[0]] == first}
                assert rows_of(table, most=rng.choice((1, 7, 1000))) == model.keys()
                assert table.count() == len(model) and table.is_sound()
        pages.flush()
        assert pages.nodes == count_nodes(transaction)
        for row in model:
            table.remove(Rows.of(width, [row]))
            pages.flush()
    assert (pages.nodes, pages.tables, transaction.stat()["entries"]) == (0, 0, 0)


@pytest.fixture
def large(transaction):
    table = Table(pages := attached(transaction, 10**8), b"f", b"", (0, 1))
    table.add(Rows.of(2, [(n // 1000, n % 1000 * 2) for n in range(200_000)]))
    table.flush()
    return table, pages


def test_scattered_changes_leave_the_base_alone_until_they_are_many(transaction, large):
    table, _ = large
    base = keys_under(transaction, b"f")
    for night in range(4):
        chosen = [(n // 1000, n % 1000 * 2) for n in range(night, 200_000, 50)]
        table.remove(Rows.of(2, chosen))
        table.add(Rows.of(2, [(a, b + 1) for a, b in chosen]))
        table.flush()
        kept = sum(base.get(key) == value for key, value in keys_under(transaction, b"f").items())
        assert (kept > 0.95 * len(base)) == bool(keys_under(transaction, (b"+", b"-"))) == (night < 3)
        assert table.count() == 200_000 and table.is_sound()


@pytest.mark.parametrize("rows", [range(0, 200_000, 500), range(50_000, 60_000)], ids=["few", "dense"])
def test_few_or_dense_removals_leave_no_tombstones(transaction, large, rows):
    table, _ = large
    table.remove(Rows.of(2, [(n // 1000, n % 1000 * 2) for n in rows]))
    table.flush()
    assert not keys_under(transaction, b"-")


@pytest.mark.parametrize("written", [True, False])
def test_taking_the_first_row_again_and_again_reads_few_rows(transaction, written):
    table = Table(pages := attached(transaction), b"f", b"", (0, 1))
    table.add(Rows.of(2, [(7, n) for n in range(5000)]))
    if written:
        table.flush()
    for n in range(5000):
        first = next(scan(table, 1, (7,)))
        assert first.tuples() == [(7, n)]
        table.remove(first)
    assert 5000 <= pages.rows_read < 5000 * 60


def test_a_second_look_up_does_not_go_to_lmdb(transaction, large):
    table, pages = large
    lexicon = Lexicon(pages, 0)
    words = [f"word {n}" for n in range(20_000)]
    lexicon.tokens(words, True)
    lexicon.flush()
    pages.flush()
    rng = random.Random(0)
    probes = [Rows.of(2, [(rng.randrange(300), rng.randrange(3000))]) for _ in range(300)]
    sought = [*words[::701], "unknown"]
    pages.attach(watched := Watched(transaction), False)
    for _ in range(2):
        lexicon = Lexicon(pages, len(words))
        lexicon.tokens(["first"], False)
        before = watched.reads
        for probe in probes:
            table.present(probe)
        for word in sought:
            lexicon.tokens([word], False)
    assert watched.reads == before > 100


@pytest.mark.parametrize("seed", range(10))
def test_differences_are_those_of_sets(seed):
    rng = random.Random(seed)
    left, right = (
        {(rng.randrange(9), rng.randrange(9)) for _ in range(rng.choice((0, 9, 99)))} for _ in "lr"
    )

    def batches(rows):
        rows, step = sorted(rows), rng.randint(1, 20)
        return (Rows.of(2, rows[at : at + step]) for at in range(0, len(rows), step))

    found = list(differences(batches(left), batches(right), 2))
    assert [row for only, _ in found for row in only.tuples()] == sorted(left - right)
    assert [row for _, only in found for row in only.tuples()] == sorted(right - left)


def test_a_node_with_very_many_children_is_kept_in_small_pages(transaction):
    table = Table(attached(transaction), b"f", b"", (0, 1))
    children = random.Random(1).sample(range(1, 10**7), 300_000)
    for start, stop in [(0, 299_000), *((at, at + 1) for at in range(299_000, 300_000))]:
        table.add(Rows.of(2, [(7, child) for child in children[start:stop]]))
        table.flush()
    assert rows_of(table, 7, most=10**6) == {(7, child) for child in children}
    sizes = list(map(len, keys_under(transaction, b"f").values()))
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
