"""Diffs and feeds."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import groupby
from random import Random

import pytest
from seeded import seeds

import kbstore
from kbstore.grammars import Documents

RULES = """
edge ?a ?b -> path ?a ?b
path ?a ?b, edge ?b ?c -> path ?a ?c
edge ?a ?, not path ?a ?a -> open (?a end)
edge ?a ?, ?n = count { path ?a ? } -> reaches ?a ?n
rule small: never { reaches 0 8 }
"""
PATTERNS = ["path ?a ?b", "path ?a ?a", "open (?a end)", "reaches 1 ?n", "?p ?a ?b"]
WRITER = """
import random, sys, kbstore
rng = random.Random(sys.argv[2])
with kbstore.open(sys.argv[1]) as kb:
    while True:
        try:
            with kb.transaction():
                for _ in range(rng.randrange(4)):
                    edge = "edge", rng.randrange(8), rng.randrange(8)
                    rng.choice((kb.tell, kb.retract, kb.retract))(edge)
                if rng.random() < 0.2:
                    raise kbstore.Error("undone")
        except kbstore.Error:
            pass
        print(flush=True)
"""


def facts_of(kb, pattern):
    return set(kb.ask(pattern).facts())


def replay(facts, events):
    """Every event must change something, and no fact may come and go in one commit."""
    commits = []
    for commit, some in groupby(events, lambda event: event.commit):
        some = list(some)
        assert len({event.fact for event in some}) == len(some)
        for event in some:
            assert (event.fact in facts) != event.added
            (facts.add if event.added else facts.remove)(event.fact)
        commits.append(commit)
    assert commits == sorted(set(commits))
    return facts


@seeds(2)
@pytest.mark.usefixtures("sizes")
def test_diffs_and_replayed_feeds_follow_a_history(tmp_path, seed):
    rng, kb = Random(seed), kbstore.open(tmp_path / "kb.db")

    def edges():
        return [
            ("edge", rng.randrange(8), rng.choice((*range(8), "far"))) for _ in range(rng.randrange(1, 7))
        ]

    def change():
        pattern, dry_run = rng.choice(PATTERNS), rng.random() < 0.2
        call, argument, options = rng.choice(
            [
                (kb.tell_many, edges(), {}),
                (kb.retract, f"edge {rng.randrange(8)} ?", {}),
                (kb.load, edges(), {"source": "nightly", "replace": True}),
                (rng.choice((kb.tell, kb.retract)), RULES.splitlines()[2], {}),
            ]
        )
        before = facts_of(kb, pattern)
        changes = call(argument, diff=pattern, dry_run=dry_run, **options)
        after = facts_of(kb, pattern)
        if dry_run:
            assert after == before
        else:
            assert sorted(map(repr, changes.appeared)) == sorted(map(repr, after - before))
            assert sorted(map(repr, changes.vanished)) == sorted(map(repr, before - after))

    def several():
        with kb.transaction():
            for _ in range(3):
                with suppress(KeyError), kb.transaction():
                    change()
                    if rng.random() < 0.3:
                        raise KeyError

    def suppose():
        with kb.what_if() as trial:
            trial.tell_many(edges())

    kb.tell(RULES + "edge 1 2. edge 2 1.")
    start = {pattern: facts_of(kb, pattern) for pattern in PATTERNS if kb.add_feed(pattern, pattern)}
    for step in range(14):
        with suppress(kbstore.ConstraintError):
            rng.choice((change, change, several, suppose))()
        if step == 6:
            kb.compact()
        if step == 9:
            kb.backup(tmp_path / "copy.db")
            kb.close()
            kb = kbstore.open(tmp_path / "copy.db")
    for pattern, facts in start.items():
        assert replay(facts, kb.read_feed(pattern)) == facts_of(kb, pattern)
    kb.check()
    kb.close()


@seeds(1)
def test_a_follower_loses_nothing_of_writers_that_are_killed(tmp_path, seed):
    path, rng = str(tmp_path / "kb.db"), Random(seed)
    with kbstore.open(path) as kb:
        kb.tell(RULES)
        kb.add_feed("paths", "path ?a ?b")
        facts, position = set(), 0
        for turn in range(2):
            commands = [[sys.executable, "-c", WRITER, path, f"{seed} {turn} {at}"] for at in range(2)]
            writers = [subprocess.Popen(each, stdout=subprocess.PIPE) for each in commands]
            for writer in writers:
                with writer:
                    for _ in range(rng.randrange(10, 30)):
                        assert writer.stdout.readline()
                    events = list(kb.read_feed("paths", position, wait=30 * (not position)))
                    os.kill(writer.pid, signal.SIGKILL)
                facts, position = replay(facts, events), events[-1].commit if events else position
        assert position
        assert replay(facts, kb.read_feed("paths", position)) == facts_of(kb, "path ?a ?b")
        assert replay(set(), kb.read_feed("paths")) == facts_of(kb, "path ?a ?b")


def test_the_command_follows_and_holds_no_snapshot(tmp_path):
    path = str(tmp_path / "kb.db")
    with kbstore.open(path) as kb:
        kb.add_feed("all", "n ?n")
        command = [sys.executable, "-m", "kbstore.cli", "--db", path, "feed", "read", "all", "--follow"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as follower:
            try:
                for number in range(3):
                    kb.tell(("n", number))
                    event = {"commit": number + 2, "added": True, "fact": ["n", number]}
                    assert json.loads(follower.stdout.readline()) == event
            finally:
                follower.kill()
        kb.tell_many(("n", number) for number in range(10_000))
        events = kb.read_feed("all")
        assert next(events).fact == ("n", 0)
        kb.compact()
        with pytest.raises(kbstore.StoreError, match="compacted"):
            list(events)


def test_a_large_diff_and_feed_spill(tmp_path):
    with kbstore.open(tmp_path / "kb.db", memory="1M") as kb:
        kb.tell("n ?n -> m ?n")
        kb.add_feed("m", "m ?n")
        kb.load([("n", f"k{at}") for at in range(30_000)], source="s")
        changes = kb.load(
            [("n", f"k{at}") for at in range(25_000, 55_000)], source="s", replace=True, diff="m ?"
        )
        assert replay(set(), kb.read_feed("m")) == facts_of(kb, "m ?n")
        assert (kb.trim_feed("m", 2), kb.feeds()["m"]["events"]) == (30_000, 50_000)
    assert len(changes.appeared) == 25_000 and ("m", "k54999") in changes.appeared
    assert set(changes.vanished) == set(changes.vanished) == {("m", f"k{at}") for at in range(25_000)}


def test_a_reader_is_told_of_events_that_it_cannot_have(kb):
    assert kb.add_feed("f", "n ?n") and not kb.add_feed("f", "n ?")
    for number in range(3):
        kb.tell(("n", number))
    for event in kb.read_feed("f"):
        assert kb.trim_feed("f", event.commit) == 1
    assert kb.feeds() == {"f": {"pattern": "n ?n", "events": 0, "trimmed": 4, "commit": 7}}
    assert list(kb.read_feed("f", 4, wait=0.01)) == []
    with pytest.raises(kbstore.InputError, match="trimmed up to commit 4"):
        kb.read_feed("f", 3)
    assert kb.drop_feed("f") and not kb.drop_feed("f")
    kb.tell("n 9")
    kb.add_feed("f", "n ?n")
    with pytest.raises(kbstore.InputError, match="began after"):
        kb.read_feed("f", 7)
    with kb.transaction():
        kb.tell("n 10")
        assert list(kb.read_feed("f")) == []
    assert [event.fact for event in kb.read_feed("f")] == [("n", 10)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda kb: kb.add_feed("f", "m ?n"), "already has the pattern `n \\?n`"),
        (lambda kb: kb.add_feed("g", "a ?x, b ?x"), "one fact or pattern"),
        (lambda kb: kb.add_feed("", "a ?x"), "needs a name"),
        (lambda kb: kb.read_feed("g"), "no feed named g"),
        (lambda kb: kb.read_feed("f", -1), "whole number"),
        (lambda kb: kb.read_feed("f", wait="1"), "seconds"),
        (lambda kb: kb.tell("n 1", diff="not n ?"), "one fact or pattern"),
    ],
)
def test_bad_arguments(kb, call, cause):
    kb.add_feed("f", "n ?n")
    with pytest.raises(kbstore.InputError, match=cause):
        call(kb)
    assert not kb.stats()["facts"]


def test_compaction_reports_the_conclusions_that_it_corrects(tmp_path):
    with kbstore.open(tmp_path / "kb.db", functions={"f": str.upper}) as kb:
        kb.add_feed("f", "out ?y")
        kb.tell("in ?x, ?y = py.f(?x) -> out ?y. in ab. in A.")
    with kbstore.open(tmp_path / "kb.db", functions={"f": str.title}) as kb:
        kb.compact()
        assert replay(set(), kb.read_feed("f")) == {("out", "Ab"), ("out", "A")}


def test_a_diff_says_that_it_lacks_what_backward_rules_give(told):
    changes = told("b ?x <- a ?x").tell("a 1", diff="b ?x")
    assert not changes.appeared and "backward rule" in changes.notices[0]


def test_events_are_objects_of_the_grammar():
    with kbstore.open(grammar=Documents()) as kb:
        kb.add_feed("f", "name: ?n")
        assert list(kb.tell({"name": "ann"}, diff="name: ?").appeared) == [{"name": "ann"}]
        assert [event.fact for event in kb.read_feed("f")] == [{"name": "ann"}]


@pytest.mark.parametrize("several", [list, tuple])
def test_a_diff_of_several_patterns_has_each_fact_once(kb, several):
    kb.tell("a ?x -> b ?x, c ?x ?x, d ?x")
    diff = several(["b ?x", "c ?x ?y", "c 2 ?", "b ?y"])
    assert list(kb.tell("a 2", diff=diff).appeared) == [("b", 2), ("c", 2, 2)]
    assert list(kb.retract("a 2", diff=diff).vanished) == [("b", 2), ("c", 2, 2)]
    assert list(kb.tell("a 2", diff=("b", 2)).appeared) == [("b", 2)]
