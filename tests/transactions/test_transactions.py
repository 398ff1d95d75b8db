import random
from contextlib import suppress

import pytest
from store_harness import contents, contents_at, fill, refusal, values

import kbstore


def failing_rows():
    yield from ((f"dog{n}", "isa", "cat") for n in range(3000))
    raise KeyError("the caller's own")


FAILING_CALLS = {
    "syntax": lambda kb: kb.tell("rex isa cat. oops ("),
    "unsafe rule": lambda kb: kb.tell("rex isa cat. a ?x -> b ?y"),
    "cycle": lambda kb: kb.tell("rex isa cat. lonely ?x -> ?x likes nobody"),
    "arithmetic": lambda kb: kb.tell("?x isa cat -> purrs ?x. purrs ?x, ?y = ?x + 1 -> more ?y"),
    "runaway": lambda kb: kb.tell("n 0. n ?x, ?y = ?x + 1 -> n ?y", max_steps=50),
    "replaced rule": lambda kb: kb.tell("rule kinds: ?x isa ?y, ?z = 1 / 0 -> ?x has ?z"),
    "new order": lambda kb: kb.tell("w ?a, x (?b ?c ?d ?a) ?e ?f, ?g = ?a / 0 -> y ?g. w 1. x (1 1 1 1) 1 1"),
    "derived": lambda kb: kb.retract("tom isa cat. tom isa animal"),
    "spilled load": lambda kb: kb.load(failing_rows(), source="facts", replace=True, memory="64K"),
    "change in a change": lambda kb: kb.tell_many(kb.tell("a b") for _ in range(1)),
    "what-if in a change": lambda kb: kb.tell_many(kb.ask("a b", assume="a b") for _ in range(1)),
    "bad export path": lambda kb: kb.export("/nowhere/at/all.kb"),
    "compaction": lambda kb: kb.compact(),
}


@pytest.mark.parametrize("block", ["transaction", "what_if"])
@pytest.mark.parametrize("name", FAILING_CALLS)
def test_a_failing_call_is_undone_alone(path, name, block):
    with kbstore.open(path) as kb:
        original = contents(fill(kb))
        with getattr(kb, block)() as inside:
            inside.tell("ann isa human")
            before = contents(inside)
            with pytest.raises((kbstore.Error, KeyError)):
                FAILING_CALLS[name](inside)
            assert contents(inside) == before
            inside.tell("rex isa cat. ann likes rex")
            assert inside.ask("ann fancies animal")
            after = contents(inside)
    assert contents_at(path) == (after if block == "transaction" else original)


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt, kbstore.StoreError])
def test_an_inner_transaction_is_undone_alone(kb, error):
    with kb.transaction():
        kb.tell("a ?x -> b ?x. a 1")
        with pytest.raises(error), kb.transaction():
            kb.retract("a 1")
            with kb.transaction():
                kb.tell("a 2")
            raise error("stop")
        with kb.transaction():
            kb.tell("a 3")
    assert values(kb.ask("b ?x")) == [1, 3]
    kb.check()


def test_an_outer_failure_undoes_finished_inner_transactions(kb):
    with pytest.raises(KeyError), kb.transaction():
        with kb.transaction():
            kb.tell("a 1")
        raise KeyError
    assert kb.stats()["facts"] == kb.stats()["words"] == 0


def test_an_interrupted_call_takes_its_transaction_with_it(kb):
    def interrupted():
        yield "a 2"
        raise KeyboardInterrupt

    with pytest.raises(kbstore.StoreError, match="rolled back"), kb.transaction():
        kb.tell("a 1")
        with suppress(KeyboardInterrupt):
            kb.tell_many(interrupted())
        assert "rolled back" in refusal(kb.ask, "a 1")
    assert kb.tell("a 1. a 2").added == 2


def test_a_snapshot_stays_as_it_was(kb):
    fill(kb)
    before = contents(kb)
    with kb.snapshot() as view:
        kb.retract(source="rules")
        with view.snapshot() as same, view.what_if() as trial:
            trial.tell("rex isa cat")
            assert trial.ask("rex isa animal")
            assert contents(view) == contents(same) == before
        assert "snapshot" in refusal(view.tell, "a b")
    assert "ended" in refusal(view.ask, "a b")
    assert "ended" in refusal(view.snapshot().__enter__)


def test_a_snapshot_inside_a_transaction_is_of_the_last_commit(kb):
    with kb.transaction():
        kb.tell("a 1")
        with kb.snapshot() as view:
            assert not view.ask("a 1")


def test_a_what_if_inside_a_transaction_starts_from_its_writes(kb):
    with kb.transaction():
        kb.tell("a ?x -> b ?x. a 1")
        with kb.what_if() as trial:
            trial.tell("a 2")
            assert values(trial.ask("b ?x")) == [1, 2]
            assert "would undo" in refusal(kb.tell, "a 3")
        assert kb.load([("a", 4)], dry_run=True).derived == 1
        assert kb.ask("b 5", assume="a 5")
        kb.tell("a 6")
    assert values(kb.ask("b ?x")) == [1, 6]


def test_answers_of_a_rolled_back_transaction_are_an_error_not_a_part(kb):
    with pytest.raises(KeyError), kb.transaction():
        kb.tell_many(("item", n) for n in range(5000))
        answers = kb.ask("item ?n")
        raise KeyError
    assert "ended" in refusal(answers.count)


def random_change(rng):
    who, what = rng.choice(["susan", "tom", "rex", f"w{rng.randrange(99)}"]), rng.choice(["cat", "human"])
    sentence = rng.choice(
        [
            f"{who} isa {what}",
            f"{who} likes tom @ 0.{rng.randrange(1, 9)}",
            f"{who} believes (rex isa {what})",
            f"order {rng.randrange(3)} is new",
            f"rule extra: ?x isa {what}, not lonely ?x -> happy ?x",
        ]
    )
    source = rng.choice(["facts", "second opinion"])
    if rng.random() < 0.6:
        return lambda kb: kb.tell(sentence, source=source)
    pattern = rng.choice([f"{who} ? ?", f"? isa {what}", None])
    return lambda kb: kb.retract(pattern, source=source)


@pytest.mark.parametrize("seed", range(6))
def test_random_nests_of_blocks_equal_the_changes_that_were_kept(seed):
    rng = random.Random(seed)

    def run(kb, depth):
        kept = []
        for _ in range(rng.randrange(2, 6)):
            kind = rng.choice(["change"] * 3 + ["kept", "failed", "supposed"]) if depth < 3 else "change"
            if kind == "change":
                kept.append(random_change(rng))
                kept[-1](kb)
                continue
            with suppress(KeyError), kb.what_if() if kind == "supposed" else kb.transaction() as inside:
                inner = run(inside, depth + 1)
                if kind == "failed":
                    raise KeyError
                kept += inner * (kind == "kept")
        return kept

    with kbstore.open(memory="64K") as nested, kbstore.open() as plain:
        fill(nested, crowd=200), fill(plain, crowd=200)
        with nested.transaction():
            kept = run(nested, 0)
        for change in kept:
            change(plain)
        assert contents(nested) == contents(plain)
        nested.check()
