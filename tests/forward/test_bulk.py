"""Loads that outgrow memory give the same store as small ones, and write each page about once."""

import random
import threading
from collections import defaultdict

import pytest
from small_sizes import shrunk

import kbstore
from kbstore._kernel import Rows
from kbstore._schema import flushing
from kbstore._storage.spill import Budget, SortingSpool, Spill

RULES = "?a links ?b, ?b links ?a -> ?a mutual ?b. ?a mutual ?b, ?b links ?c, not ?a links ?c -> ?a near ?c"


def pairs(rng, count, keys):
    return [(f"k{rng.randrange(keys):x}é", f"k{int(rng.paretovariate(0.3)) % keys:x}é") for _ in range(count)]


def check_against_sets(kb, rows):
    onward = defaultdict(set)
    for a, b in rows:
        onward[a].add(b)
    mutual = {(a, b) for a, b in rows if a in onward[b]}
    near = {(a, c) for a, b in mutual for c in onward[b] - onward[a]}
    for word, expected in ("links", set(rows)), ("mutual", mutual), ("near", near):
        assert sorted((row["a"], row["b"]) for row in kb.ask(f"?a {word} ?b")) == sorted(expected)
    kb.check()


def nights(kb, rng, file, count, keys):
    kb.tell(RULES)
    rows = []
    for replace in False, False, True:
        rows = rng.sample(rows, len(rows) * 9 // 10) if replace else rows
        new = pairs(rng, count // 10 if replace else count, keys)
        rows += new
        file.write_text("".join(f"{a}\t{b}\n" for a, b in (rows if replace else new)))
        kb.load(file, template="?1 links ?2", source="s", replace=replace)
        check_against_sets(kb, rows)


@pytest.mark.parametrize("memory", ["200K", "3M"])
def test_loads_past_the_memory_budget(memory, tmp_path):
    with kbstore.open(memory=memory) as kb:
        nights(kb, random.Random(1), tmp_path / "a.tsv", 12_000, 4000)


@pytest.mark.parametrize("seed", range(4))
def test_loads_at_small_sizes(seed, tmp_path):
    with shrunk(rng := random.Random(seed)), kbstore.open() as kb:
        nights(kb, rng, tmp_path / "a.tsv", 150, 40)


def test_a_load_needs_no_thread(tmp_path, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with kbstore.open(memory="200K") as kb:
        nights(kb, random.Random(2), tmp_path / "a.tsv", 3000, 900)


def test_words_get_their_tokens_in_the_order_in_which_they_come():
    words = [f"{random.Random(n).random()}x" for n in range(20_000)]
    with kbstore.open(memory="200K") as kb:
        kb.load([(word,) for word in words + words[::-1]])
        assert [row["w"] for row in kb.ask("?w")] == words


def test_an_order_that_the_load_does_not_read_is_merged_once(monkeypatch):
    merges, merged_with = [], flushing.TableRuns.merged_with
    monkeypatch.setattr(
        flushing.TableRuns, "merged_with", lambda *both: merges.append(1) or merged_with(*both)
    )
    with kbstore.open(memory="1M") as kb:
        kb.load(pairs(random.Random(3), 100_000, 50_000), template="?1 links ?2")
    assert 3 <= len(merges) <= 6


def test_a_failed_load_in_a_transaction_is_undone_with_all_that_it_spilled():
    rows = pairs(random.Random(4), 20_000, 6000)
    with kbstore.open(memory="200K") as kb:
        with kb.transaction():
            kb.tell_many([RULES, "n ?x, ?y = 1 / ?x -> m ?y", *[(a, "links", b) for a, b in rows[:5000]]])
            with pytest.raises(kbstore.RuleError):
                kb.load([*[(a, "links", b) for a, b in rows], ("n", 0)])
        check_against_sets(kb, rows[:5000])


def test_the_last_certainty_told_counts_however_the_facts_are_batched(kb):
    many = [("n", n) for n in range(70_000)]
    kb.tell_many([*many, "n 1 @ 0.5", "n 2 @ 0.5", *many[2:]])
    assert [
        (row["x"], row["certainty"]) for row in kb.ask("n ?x, ?x < 3", certainty=True) if row["certainty"] < 1
    ] == [(1, 0.5)]


@pytest.mark.parametrize("seed", range(10))
def test_a_sorting_spool_gives_one_rising_series(seed):
    rng, everything = random.Random(seed), set()
    spool = SortingSpool(Spill(Budget(0, rng.choice([100, 5000]), rng.choice([100, 5000])), None))
    for number in range(rng.randint(1, 60)):
        rows = [
            (rng.randrange(50) + number * 40 * (seed % 2), rng.randrange(9))
            for _ in range(rng.randint(1, 300))
        ]
        everything.update(rows)
        spool.put(Rows.of(2, rows))
    assert [row for rows in spool for row in rows.tuples()] == sorted(everything)
