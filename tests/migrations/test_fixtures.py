"""Stores of every released format must open, answer, and go on changing. Never remake these files.

format-1.db is format-1.kb, then `n isa crowd` for n below 2,000 in the source `crowd`, then
`kb retract 'coupon bo'`.
format-1-peg.db has the grammar and the sentences of its `kb export`.
The others hold what the first release wrongly let through. Each was told its rules first.
format-1-miscounted.db counts `score 5000` twice for one of `limit 0` to `limit 999`.
format-1-overlap.db has had `top in 3` retracted, which it also derives, closing a cycle through `not`.
format-1-failing.db has `n foo` under two calculations, which both fail.
format-2.db is format-1.kb, the feed `gone` and format-2.kb; then `n scores` for 5,999 numbers from 2 on, some
of them in side tries. Its last change is pending.
format-2-pinned.db keeps `best a 0` after the cycle that gave it has gone, and has the feed `bests`.
format-2-refused.db has the four states of `NOW_REFUSED`, each under the rules that its export shows.
format-2-plain.db has only the rule and the facts that make susan an animal.
"""

import gzip
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path
from random import Random

import pytest
from fault_injection import Saboteur, disk_failure
from small_sizes import shrunk
from store_harness import COMMAND, contents, files_beside, raw

import kbstore


@pytest.fixture
def copied(tmp_path):
    def copy(name):
        packed = Path(__file__).parents[1] / f"fixtures/{name}.gz"
        (tmp_path / name).write_bytes(gzip.decompress(packed.read_bytes()))
        return tmp_path / name

    return copy


@pytest.fixture
def opened(copied):
    return lambda name, **options: kbstore.open(copied(name), **options)


def column(kb, query, **options):
    return {value for row in kb.ask(query, **options) for value in row.values()}


@pytest.mark.parametrize("readonly", [False, True])
def test_format_1_answers(opened, readonly):
    with opened("format-1.db", readonly=readonly) as kb:
        assert kb.migrate() == (1, 1 if readonly else 3) == (1, kb.stats()["format_version"])
        kb.check()
        assert column(kb, "susan isa ?c") == {"human", "primate", "animal"}
        assert column(kb, "value ?v") == {"São Paulo", "42", 42, -3, 1.5, 123456789012345678901234567890, ()}
        assert column(kb, "human reaches ?c") == {"primate", "animal"}
        assert column(kb, "order ?o is ready") == {7}
        assert kb.ask("?n isa crowd").count() == 2000
        assert kb.ask("has flu", certainty=True).first() == {"certainty": 0.4}
        assert kb.ask(
            "offer ann tea, lonely bo, 1 precedes 2, gone free, rex isa (good dog), best (ops pays 0.2)"
        )
        assert "inherit" in str(kb.why("susan isa animal"))
        assert "stocked tea -> offer ann tea" in kb.rules(specialised=True)
        assert kb.consult(reply=lambda question: True).conclusions == ("suggest tea",)
        stats = kb.stats()
        assert set(stats["sources"]) == {"rules", "people", "second", "crowd", "actions"}
        assert stats["rules"] == 15 and stats["indexes"]


def test_format_1_goes_on_changing(opened):
    with opened("format-1.db") as kb:
        assert kb.tell("?a is ?b, ?b is ?c -> ?a is ?c", source="rules").rules_added == 0
        kb.tell("animal is thing. crowd is thing. cy works in ops for 1. bo likes tea. paid 8. member cy")
        kb.retract("ann works in ops for 0.1")
        assert kb.ask("?x isa thing").count() == 2001
        assert kb.ask("team ops costs 1.2 for 2, offer bo tea, not lonely bo, order 8 is ready")
        assert column(kb, "coupon ?p") == {"ann", "cy"}
        kb.retract(source="people")
        assert column(kb, "susan isa ?c") == {"human"}
        kb.retract(source="rules")
        kb.check()
        assert kb.stats()["derived_facts"] == kb.stats()["specialised_rules"] == 0


def test_format_2_answers_and_goes_on_changing(opened):
    with opened("format-2.db") as kb:
        kb.check()
        assert column(kb, "susan isa ?c") == {"human", "primate", "animal"}
        assert kb.holds(
            "nearest b -6 km away, nearest c -7 km away, double 3, lowest 2, ready j1, not ready j2"
        )
        assert kb.ask("?n scores").count() == 5999 and kb.holds("e:rex e:weighs 7")
        assert '"7.0"^^' in kb.export(format="ntriples")
        with pytest.raises(kbstore.ConstraintError):
            kb.tell("today 2026-03-01")
        with kb.transaction():
            kb.tell("today 2026-03-01. done s2. 1 scores.")
            kb.retract("today 2026-01-31. road c to b for 1. price 7. 1 scores. 2 scores.")
        assert kb.holds("nearest c 1 km away, not double 14, lowest 4, ready j2")
        assert [event.fact for event in kb.read_feed("gone")] == [("expired", "g1"), ("expired", "g2")]
        kb.check()


def test_format_1_with_a_grammar(opened):
    with opened("format-1-peg.db") as kb:
        kb.tell("primate ⊆ animal. pair(a, [b+c]).")
        assert column(kb, "susan ∈ ?set") == {"human", "primate", "animal"}
        assert column(kb, "pair(?x, [b+c])") == {"a", "z"}
        kb.check()


def test_a_read_only_open_leaves_the_file_as_it_is_even_in_a_what_if(copied):
    path = copied("format-1.db")
    before = path.read_bytes()
    with kbstore.open(path, readonly=True) as kb, kb.what_if() as trial:
        trial.tell("primate is human. animal is thing")
        trial.retract("primate is animal")
        assert column(trial, "susan isa ?c") == {"human", "primate"}
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["format-1.db", "format-1-peg.db"])
@pytest.mark.parametrize("seed", range(2))
def test_an_upgrade_keeps_all_that_a_user_can_see_and_fires_no_action(copied, name, seed):
    path = copied(name)
    with kbstore.open(path, readonly=True) as old:
        before = contents(old)
        with shrunk(Random(seed)), kbstore.open(path) as new:
            after = contents(new)
        assert contents(old) == after
    assert (before[0].pop("format_version"), after[0].pop("format_version")) == (1, 3)
    assert before == after
    assert files_beside(path) == [name, f"{name}-lock"]


def test_an_upgrade_that_fails_at_any_storage_call_leaves_one_whole_format(copied, monkeypatch):
    def stored():
        with raw(path, write=False) as transaction:
            return dict(transaction.cursor())

    path = copied("format-1-peg.db")
    old = stored()
    kbstore.open(path).close()
    new, saboteur, failures = stored(), Saboteur(monkeypatch), 0
    for countdown in count(1):
        copied("format-1-peg.db")
        saboteur.arm(countdown, disk_failure)
        with suppress(kbstore.StoreError):
            kbstore.open(path).close()
        if not saboteur.disarm():
            break
        assert stored() in (old, new)
        failures += stored() == old
    assert failures > 10


def test_the_command_shows_an_upgrade(copied):
    path = copied("format-1.db")
    said = subprocess.run([*COMMAND, "--db", path, "migrate"], capture_output=True, text=True, check=True)
    assert said.stderr.startswith("upgrading") and said.stderr.endswith("from format 1 to 3\n")


@pytest.mark.parametrize("name", ["format-1.db", "format-2.db"])
@pytest.mark.parametrize(
    "call",
    [("tell", "ida isa human"), ("retract", "susan isa human"), ("load", "-")],
    ids=lambda call: call[0],
)
def test_a_dry_run_leaves_an_older_format_as_it_is(copied, name, call):
    path = copied(name)
    before = path.read_bytes()
    line = [*COMMAND, "--db", path, *call, "--dry-run", "--diff", "?x isa animal"]
    said = subprocess.run(line, input="ida isa human", capture_output=True, text=True, check=True)
    assert said.stdout == ("- susan isa animal\n" if call[0] == "retract" else "+ ida isa animal\n")
    assert path.read_bytes() == before


def test_a_miscounted_total_is_repaired_as_check_says(opened):
    with (
        opened("format-1-miscounted.db", readonly=True) as kb,
        pytest.raises(kbstore.StoreError, match="(?s)total.*run `kb compact`"),
    ):
        kb.check()
    with opened("format-1-miscounted.db") as kb:
        kb.check()
        assert kb.ask("above ?t 1").count() == kb.ask("above ?t ?n").count() == 1000


@pytest.mark.parametrize(("name", "fact"), [("overlap", "seed in 3"), ("failing", "n foo")])
def test_a_state_that_is_now_refused_still_answers_and_is_repaired_as_check_says(opened, name, fact):
    with opened(f"format-1-{name}.db") as kb:
        assert kb.ask(fact) and kb.tell("other")
        with pytest.raises(kbstore.StoreError, match="(?s)rule odd.*retract that rule, or a fact"):
            kb.check()
        kb.retract(fact)
        kb.compact()
        kb.check()
        assert kb.ask("good 1")


def test_a_value_that_outlived_its_cycle_is_put_right_and_its_feed_says_so(opened):
    with opened("format-2-pinned.db", readonly=True) as kb:
        assert column(kb, "best a ?d") == {0}
        with kb.what_if() as trial:
            trial.tell("e a b 1")
            assert trial.holds("best a 5, best b 4")
    with opened("format-2-pinned.db") as kb:
        assert column(kb, "best a ?d") == {5}
        events = [(event.added, event.fact) for event in kb.read_feed("bests")]
        assert events == [(False, ("best", "a", 0)), (True, ("best", "a", 5))]
        kb.check()


# What is at fault in each, and what holds once it has gone.
NOW_REFUSED = {
    "move c b": "lost a, not lost b, lost c",
    "move z z": "wins z 0",
    "right q 0 0 0": "p a 1 1 1, not q b 1 1 1",
    "sort offer": "nearest x 4 km away from here",
}


@pytest.mark.parametrize("first", NOW_REFUSED)
def test_each_state_that_is_now_refused_can_be_retracted_by_itself(opened, first):
    with opened("format-2-refused.db") as kb:
        assert column(kb, "lost ?x") in ({"a", "c", "z"}, {"b", "z"})
        assert kb.holds("nearest x 4 km away from here") and kb.tell("pos d")
        for fact in dict.fromkeys([first, *NOW_REFUSED]):
            with pytest.raises(kbstore.StoreError, match="retract that rule, or a fact"):
                kb.check()
            kb.retract(fact)
            assert kb.holds(NOW_REFUSED[fact])
        kb.check()
        for fact in NOW_REFUSED:
            with pytest.raises(kbstore.RuleError, match="depend on itself|a worse one"):
                kb.tell(fact)


def test_so_can_its_rule(opened):
    with opened("format-2-refused.db") as kb:
        for rule in "lost", "right", "worse":
            kb.retract(rule=rule)
        kb.check()


@pytest.mark.parametrize("name", ["format-2.db", "format-2-plain.db"])
def test_a_what_if_on_format_2_leaves_the_file_as_it_is(copied, name):
    path = copied(name)
    before = path.read_bytes()
    with kbstore.open(path, readonly=True) as kb:
        for _ in range(2):
            with kb.what_if() as trial:
                trial.tell("animal is thing. ?x isa ?y, ?y is ?z -> ?x isa ?z")
                trial.retract(source="rules")
                assert column(trial, "susan isa ?c") == {"human", "primate", "animal", "thing"}
                trial.retract("primate is animal")
                assert column(trial, "susan isa ?c") == {"human", "primate"}
    assert path.read_bytes() == before
