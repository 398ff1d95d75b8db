from contextlib import suppress
from itertools import count

import pytest
from fault_injection import Saboteur, disk_failure, interruption
from store_harness import contents, files_beside, pinned_snapshots

import kbstore

START = """
?x isa ?y, ?y is ?z -> ?x isa ?z
?x isa animal, not ?x likes ? -> lonely ?x
cat is animal. tom isa cat. ann likes (big tom)
"""
JOBS = {
    "tell": lambda kb: kb.tell("rex isa cat. tom likes rex. ?x likes ?y -> liked ?y"),
    "retract": lambda kb: kb.retract("cat is animal"),
    "load": lambda kb: kb.load([(n,) * 24 for n in range(40)], source="s", replace=True, memory="64K"),
    "compact": lambda kb: kb.compact(),
}
STRIKES = [(disk_failure, kbstore.StoreError), (interruption, KeyboardInterrupt)]


@pytest.fixture
def saboteur(monkeypatch):
    return Saboteur(monkeypatch)


def on_disk(kb):
    with kb._sessions.store.live_environment().reading() as transaction:
        return list(transaction.cursor().iternext())


def start(path):
    path.unlink(missing_ok=True)
    kb = kbstore.open(path)
    kb.tell(START + "dropped word", source="rules")
    kb.tell("old row", source="s")
    kb.retract("dropped word")
    return kb


@pytest.mark.parametrize(("strike", "error"), STRIKES)
@pytest.mark.parametrize("job", JOBS)
def test_a_failure_at_each_storage_call_leaves_the_old_state_or_the_new(path, saboteur, job, strike, error):
    with start(path) as kb:
        JOBS[job](kb)
        new, expected = on_disk(kb), contents(kb)
    kb, failed = start(path), set()
    old = on_disk(kb)
    for countdown in count(1):
        kb._sessions.store.forget_caches()
        saboteur.arm(countdown, strike)
        with suppress(error):
            JOBS[job](kb)
        if not saboteur.disarm():
            break
        failed.add(saboteur.calls[countdown - 1])
        assert pinned_snapshots(kb) == 0
        assert files_beside(path) == ["kb.db", "kb.db-lock"]
        if on_disk(kb) != old:
            assert on_disk(kb) == new
            assert contents(kb) == expected
            kb.close()
            kb = start(path)
        assert kb.ask("tom isa animal")
    assert failed >= {"begin", "get", "set_range", "put", "commit"}
    assert failed >= {"load": {"spill write", "spill read_rows"}, "compact": {"copyfd", "replace"}}.get(
        job, set()
    )
    assert contents(kb) == expected
    kb.check()


@pytest.mark.parametrize(("strike", "error"), STRIKES)
def test_a_failure_that_is_caught_inside_a_transaction_commits_no_half(path, saboteur, strike, error):
    kb, rolled_back = start(path), 0
    old = on_disk(kb)
    for countdown in count(1):
        try:
            with kb.transaction():
                kb.tell("rex isa cat")
                saboteur.arm(countdown, strike)
                with suppress(error):
                    kb.ask("?x isa animal").count()
                    kb.stats()
                    kb.retract("tom isa cat")
                struck = saboteur.disarm()
        except kbstore.StoreError as failure:
            assert struck and "rolled back" in failure.cause
            assert on_disk(kb) == old
            rolled_back += 1
        else:
            assert not struck
            break
    assert rolled_back > 20
    assert list(kb.ask("lonely ?x")) == [{"x": "rex"}]
    kb.check()


@pytest.mark.parametrize("exists", [False, True])
def test_a_failure_at_each_call_of_an_open_leaves_the_path_usable(path, saboteur, exists):
    for countdown in count(1):
        start(path).close()
        if not exists:
            path.unlink()
        saboteur.arm(countdown, disk_failure)
        with suppress(kbstore.StoreError):
            kbstore.open(path).close()
        struck = saboteur.disarm()
        with kbstore.open(path) as kb:
            assert bool(kb.ask("tom isa animal")) == exists
            kb.compact()
        if not struck:
            break
    assert countdown > 5
