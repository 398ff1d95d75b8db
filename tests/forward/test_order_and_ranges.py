"""Sorted answers, sorted indexes and joins on inequalities: what they give, and how many rows they read."""

from datetime import date, timedelta
from random import Random

import pytest
from small_sizes import shrunk
from test_cost import rows_read

import kbstore


def day(number):
    return (date(2024, 1, 1) + timedelta(number)).isoformat()


def grants(size):
    """Ten start and ten end on each day."""
    return [("grant", f"g{n}", day(n // 10), day(n // 10 + 30)) for n in range(size)]


def indexed_cost(rules, facts, action):
    with kbstore.open() as kb:
        kb.tell_many([rules, *facts])
        kb.index("grant ?g ?from ?to", sorted="from")
        kb.index("grant ?g ?from ?to", sorted="to")
        with kb.transaction():
            read = rows_read(kb, lambda: action(kb))
        kb.check()
        return read


@pytest.mark.parametrize(
    "rule",
    [
        "grant ?g ? ?to, today ?t, ?to < ?t -> expired ?g",
        "today ?t, grant ?g ?from ?to, ?from <= ?t, ?t <= ?to -> active ?g",
        "grant ?g ? ?to, today ?t, ?cutoff = time.add_days(?t, -7), ?to >= ?cutoff -> kept ?g",
    ],
)
@pytest.mark.parametrize("step", [1, -2])
def test_moving_today_costs_the_grants_that_it_passes(rule, step):
    def moving(size):
        def move(kb):
            kb.load([("today", day(size // 20 + step))], source="test", replace=True)

        with_today = [*grants(size), f'#kb: source "test"\ntoday {day(size // 20)}']
        return indexed_cost(rule, with_today, move)

    assert 0 < moving(20_000) < 2 * moving(2000)


@pytest.mark.parametrize("seed", range(12))
def test_cutoffs_that_go_together_do_not_keep_each_other_up(seed):
    with shrunk(Random(seed)), kbstore.open() as kb:
        kb.tell("ends ?g ?end, today ?t, ?end < ?t -> expired ?g")
        # With more readers, the facts that go are handed to each rule in several parts.
        kb.tell_many(f"today ?t, holiday{number} ?t -> closed" for number in range(seed % 6))
        kb.tell_many([("ends", "a", 0), *[("today", day) for day in range(1, 5)]])
        assert kb.retract("today ?").underived == 1


@pytest.mark.parametrize(
    ("query", "options"),
    [
        ("grant ?g ?from ?to", {"order_by": "-to", "limit": 5}),
        ("grant ?g ?from ?to", {"order_by": "to", "limit": 5, "after": ("g900", day(90), day(120))}),
        ("grant ?g ? ?to, ?to > 2024-03-01, ?to < 2024-03-05", {}),
        ("?last = max ?to { grant ? ? ?to }, ?first = min ?from { grant ? ?from ?, ?from > 2024-02-01 }", {}),
        ("ending ?g", {}),
    ],
)
def test_a_question_reads_a_few_rows_of_a_sorted_index(query, options):
    def ask(kb):
        assert list(kb.ask(query, **options))

    few, many = (
        indexed_cost("ending ?g <- grant ?g ? ?to, ?to <= 2024-02-02", grants(size), ask)
        for size in (8000, 32_000)
    )
    assert many < 1.5 * few + 100 and many < 8000


def test_a_selective_condition_is_preferred_to_the_index():
    def ask(kb):
        assert kb.ask("mine ?g, grant ?g ? ?to", order_by="-to", limit=1).first()["g"] == "g7"

    assert indexed_cost("mine g7. mine ?g, grant ?g ? ? -> any", grants(20_000), ask) < 200


@pytest.mark.parametrize(
    "conditions",
    [
        "hit ?a, block ?b ?lo ?hi, ?lo <= ?a, ?a <= ?hi",
        "hit ?a, ?b from ?lo, ?b to ?hi, ?lo <= ?a, ?a <= ?hi",
        "hit ?a, ?b from ?lo, ?hi = ?lo + 9, ?lo <= ?a, ?a < ?hi",
        "hit ?a, ?n = count { block ?b ?lo ?hi, ?lo <= ?a, ?a <= ?hi }, ?n = 1",
    ],
)
def test_a_join_on_inequalities_does_not_test_all_pairs(conditions):
    def work(size):
        facts = [
            fact
            for n in range(size)
            for fact in (
                ("block", n, n * 10, n * 10 + 9),
                (n, "from", n * 10),
                (n, "to", n * 10 + 9),
                ("hit", n * 10 + 3),
            )
        ]
        with kbstore.open() as kb, kb.transaction():
            kb.tell(f"{conditions} -> found ?a")
            work = rows_read(kb, lambda: (kb.tell_many(facts), kb.ask(conditions).count()), joined=True)
            assert kb.ask("found ?a").count() == size
        return work

    assert work(4000) < 6 * work(1000)


def test_sorting_spills_even_where_all_keys_tie():
    urls = [f"https://example.com/items/{Random(n).random()}" for n in range(20_000)]
    with kbstore.open(memory="1M") as kb:
        kb.tell_many(("page", url, n) for n, url in enumerate(urls))
        assert [row["u"] for row in kb.ask("page ?u ?n", order_by="-u")] == sorted(urls, reverse=True)
        assert [row["n"] for row in kb.ask("page ?u ?n", order_by="-n", offset=2)] == list(
            range(19_997, -1, -1)
        )


def test_answers_of_backward_rules_and_certainties_sort_too(kb):
    kb.tell("n 3 @ 0.5. n 10. n 7 @ 0.9. twice ?y <- n ?x, ?y = ?x * 2")
    assert [row["y"] for row in kb.ask("twice ?y", order_by="-?y", offset=1)] == [14, 6]
    assert [row["x"] for row in kb.ask("n ?x", certainty=True, order_by="certainty", limit=2)] == [3, 7]


def test_a_sorted_index_survives_export_and_compaction(tmp_path):
    with kbstore.open(tmp_path / "a.db") as kb, kbstore.open() as copy:
        kb.tell("ann (unit eur) 5. bo (unit eur) 7. cy (unit usd) 1.")
        assert kb.index("?p (unit eur) ?n", "p", sorted="?n") and not kb.index(
            "?a (unit eur) ?b", ["a"], sorted="b"
        )
        kb.compact()
        copy.tell(kb.export())
        assert kb.stats()["indexes"] == copy.stats()["indexes"] == ["?1 (unit eur) ?3, on ?1, sorted by ?3"]
        copy.check()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order_by": "z"}, "no column \\?z"),
        ({"after": {"x": 1}}, "needs an order"),
        ({"order_by": "x", "after": {"y": 1}}, "no value for \\?x"),
        ({"offset": -1}, "offset must be"),
    ],
)
def test_wrong_paging_is_refused(kb, options, cause):
    with pytest.raises(kbstore.InputError, match=cause):
        kb.ask("n ?x", **options)


def test_the_words_that_a_query_makes_are_not_stored(kb):
    kb.tell("n 1")
    words = kb.stats()["words"]
    assert kb.ask("n ?x, ?y = concat(?x, secret)")
    kb.tell("n 2")
    assert kb.stats()["words"] == words
