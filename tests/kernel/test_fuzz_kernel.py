"""Whatever the bytes, the kernel's decoders give values or a kbstore.Error. See also sanitize.sh."""

import random
from contextlib import suppress

import lmdb
import pyarrow
import pytest
from store_harness import FUZZ_ROUNDS, Unsealed, mutated

import kbstore
from kbstore._kernel import (
    Lexicon,
    Numerals,
    Pages,
    Rows,
    Table,
    arrow_column,
    scan_facts,
    scan_triples,
    split_cells,
    with_tokens,
)
from kbstore._kernel.native import swap_thresholds


@pytest.fixture
def environment(tmp_path):
    with lmdb.open(str(tmp_path / "pages"), subdir=False, sync=False, map_size=1 << 28) as opened:
        yield opened


@pytest.fixture(params=["base", "sides"])
def layers(request):
    """With sides, a write of a few dozen scattered rows goes to the side tries."""
    eager = {"direct_rows": 1, "side_share": 3, "stretch_rows": 8, "folded_rows": 16, "many_removed": 8}
    usual = swap_thresholds(eager if request.param == "sides" else {})
    yield request.param
    swap_thresholds(usual)


def pages_over(transaction):
    pages = Pages(listing=True)
    pages.cache_limit = 20_000
    pages.attach(transaction, True)
    return pages


def damaged_transactions(environment, rng):
    """Most of the damage has checksums that fit, so that it reaches the decoders."""
    with environment.begin() as transaction:
        stored = Unsealed(transaction).items()
    for _ in range(FUZZ_ROUNDS):
        transaction = environment.begin(write=True)
        target = Unsealed(transaction) if rng.random() < 0.9 else transaction
        for key, value in rng.choices(stored, k=rng.randint(1, 2)):
            if rng.random() < 0.15:
                target.delete(key)
                key = key[:-4] + rng.choice([0, 1, rng.randrange(3000), 2**32 - 1]).to_bytes(4)
            target.put(key, mutated(rng, value) if rng.random() < 0.85 else rng.choice(stored)[1])
        yield transaction
        transaction.abort()


def scan(table):
    return [
        row
        for rows in table.join(Rows.of(0, [()]), (), (), (*range(table.width),), (), 97)
        for row in rows.tuples()
    ]


@pytest.mark.parametrize("width", [1, 2, 3, 5])
def test_damaged_trie_pages(environment, width, layers):
    rng, order, refused = random.Random(width), (*range(width),), 0
    spans = [2, 3, 40, 300, 2**32 - 2][-width:]
    rows = Rows.of(width, [[1 + rng.randrange(rng.choice([2, span])) for span in spans] for _ in range(900)])
    rows = rows.distinct()
    with environment.begin(write=True) as transaction:
        table = Table(pages_over(transaction), b"f", b"", order)
        late = Rows.of(width, rows.tuples()[::12])
        extra = table.absent(Rows.of(width, [(*row[:-1], 0) for row in rows.tuples()[5::12]]).distinct())
        table.add(rows.keep([at % 12 > 0 for at in range(len(rows))]))
        table.add(extra)
        table.flush()
        table.add(late)
        table.remove(extra)
        table.flush()
        assert any(key.startswith(b"+") for key, _ in transaction.cursor()) == (layers == "sides")
        assert scan(table) == rows.tuples()
    for transaction in damaged_transactions(environment, rng):
        table = Table(pages_over(transaction), b"f", b"", order)
        some = rows.slice(start := rng.randrange(len(rows)), min(start + 200, len(rows)))
        key = order[: rng.randint(0, width)]
        uses = [
            lambda table: scan(table),
            lambda table: table.is_sound(),
            lambda table, some=some, key=key: table.semijoin(some, key, (), (), True),
            lambda table, some=some: (table.remove(table.present(some)), table.flush()),
            lambda table, some=some: (table.add(table.absent(some.project(order[::-1]))), table.flush()),
        ]
        for use in rng.choices(uses, k=4):
            try:
                use(table)
            except kbstore.Error:
                refused += 1
    assert refused


def test_damaged_pending_changes(environment):
    rng, refused = random.Random(0), 0
    words = ["a", "é" * 40, -1, 0.5, ("a", 1)]
    lexicon = Lexicon(pages := Pages(listing=True), 0)
    lexicon.tokens(words, True)
    sound = lexicon.packed_words(1000), *pages.packed_changes(1000)[0][3:]
    for _ in range(FUZZ_ROUNDS):
        packed, added, removed = (mutated(rng, each) if rng.random() < 0.4 else each for each in sound)
        transaction = environment.begin(write=True)
        lexicon = Lexicon(pages := pages_over(transaction), len(words))
        try:
            lexicon.restore(packed)
            lexicon.by_hash.restore(added, removed)
            assert all(type(lexicon.term(n + 1)) in (str, int, float, tuple) for n in range(len(words)))
            lexicon.tokens([*words, "new"], True)
            lexicon.flush()
            pages.flush()
        except kbstore.Error:
            refused += 1
        transaction.abort()
    assert 0 < refused < FUZZ_ROUNDS


def test_damaged_word_pages(environment):
    rng, refused = random.Random(0), 0
    words = [f"w{n}" for n in range(300)] + ["", "é" * 40, "x" * 300, -1, 2**70, 0.5, ("a", ("b", 1), 2.5)]
    words += [(word, n) for n, word in enumerate(words[-30:])] + [(*range(20),)]
    with environment.begin(write=True) as transaction:
        lexicon = Lexicon(pages := pages_over(transaction), 0)
        tokens = lexicon.rows(1, [(word,) for word in words], True)
        lexicon.flush()
        pages.flush()
        count = len(lexicon)
        assert [word for (word,) in lexicon.terms(tokens)] == words
    for transaction in damaged_transactions(environment, rng):
        lexicon = Lexicon(pages := pages_over(transaction), rng.choice([count] * 5 + [count - 9, count + 9]))
        try:
            assert all(type(word) in (str, int, float, tuple) for (word,) in lexicon.terms(tokens))
        except kbstore.Error:
            refused += 1
        for column in tokens.slice(0, 303), tokens.slice(303, 306), tokens:
            with suppress(kbstore.Error):
                arrow_column(lexicon, [column], 0, 1 << 20, pyarrow.allocate_buffer)
        with suppress(kbstore.Error):
            lexicon.term(rng.choice([0, count + 1, 2**31, 2**32 - 1]))
        with suppress(kbstore.Error):
            lexicon.tokens([*rng.sample(words, 20), "new", ("new", 1)], True)
            lexicon.flush()
            pages.flush()
    assert refused


def test_scanners_of_text_stay_within_it():
    """What they give is compared with the readers in Python under tests/inputs."""
    rng, taken = random.Random(0), 0
    samples = [
        b'a,"b ""c""",-1.5e3\n\n31/01/2024,\xc3\xa9, 1234567890123456789012 \n'
        b'"x\ny",Jan 3,0.12345678901234567\n',
        b'a "b c" -1.5.\np(a, 2)\n<a:b> \xe5\xad\x97 7\nq(x,"y").\nr(\'z\', -0.5).\n',
        b'<a:s> <a:p> "1.5"^^<http://www.w3.org/2001/XMLSchema#decimal> .\n'
        b'_:b <a:p> _:c .\n<a:s> <a:p> "x" .\n',
    ]
    for _ in range(FUZZ_ROUNDS * 10):
        data = mutated(rng, rng.choice(samples))[: rng.randrange(1, 200)] + b"\n"
        found = [scan_facts(data, False)[0], scan_facts(data, True)[0], scan_triples(data, b"/x")[0]]
        flags = [rng.random() < 0.8 for _ in range(3)]
        if split := split_cells(data, ord(","), 3, [2, 0, 1], rng.choices(range(4), k=3), *flags):
            with suppress(kbstore.StoreError):  # Bytes that are not UTF-8 never get this far in a load.
                found.append(split.finish(lambda text, _: text, numerals := Numerals(3)))
                assert sum(found[-1].survey(1, 5)[:2]) <= len(found[-1])
                assert all(text.encode() in data for text in numerals.of_mixed_column(0))
                assert all("," in text for text in found[-1].words_with(2, ord(","), 5))
                assert found[-1].rows_among((1,), ["a"]) <= {("a",)}
        for cells in found:
            lexicon = Lexicon(Pages(), 0)
            tokens = lexicon.tokens_of_cells(cells)
            assert sum(len(with_tokens(rows, tokens)) for rows in cells.batches) == len(cells)
            taken += len(cells)
    assert taken > FUZZ_ROUNDS
