import asyncio
import threading
from functools import wraps
from itertools import count

import pytest

import kbstore


def with_a_store(test):
    @wraps(test)
    def run(tmp_path):
        async def main():
            async with asyncio.timeout(60), kbstore.open_async(tmp_path / "kb.db") as kb:
                await test(kb, tmp_path / "kb.db")

        asyncio.run(main())

    del run.__wrapped__
    return run


async def numbers(kb):
    return sorted([row["n"] async for row in kb.ask("n ?n")])


async def cancel(task):
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@with_a_store
async def test_a_transaction_is_its_own_tasks_and_cancelling_frees_the_lock(kb, path):
    inside = asyncio.Event()

    async def hold():
        async with kb.transaction():
            await asyncio.gather(kb.tell("n 1"), kb.tell("n 2"))
            assert await numbers(kb) == [1, 2]
            inside.set()
            await asyncio.Event().wait()

    holder = asyncio.create_task(hold())
    await inside.wait()
    waiting = asyncio.create_task(kb.tell("n 3"))
    assert await numbers(kb) == [] and not waiting.done()
    await cancel(holder)
    await waiting
    with kbstore.open(path) as other:
        other.tell("n 4")
    assert await numbers(kb) == [3, 4]


@with_a_store
async def test_cancelling_stops_a_load_that_would_never_end(kb, path):
    begun = threading.Event()

    def rows():
        for number in count():
            begun.set()
            yield ("n", number)

    for call in kb.load, kb.tell_many:
        begun.clear()
        loading = asyncio.create_task(call(rows()))
        await asyncio.to_thread(begun.wait)
        await cancel(loading)
    await kb.tell("n -1")
    assert await numbers(kb) == [-1]


@with_a_store
async def test_the_loop_goes_on_while_a_write_waits_for_another_writer(kb, path):
    with kbstore.open(path) as other, other.transaction():
        other.tell("n 1")
        given_up, patient = asyncio.create_task(kb.tell("n 2")), asyncio.create_task(kb.tell("n 3"))
        assert await numbers(kb) == []
        await cancel(given_up)
    await patient
    assert await numbers(kb) == [1, 3]


@with_a_store
async def test_inner_blocks_views_and_tasks_that_outlive_a_failure(kb, path):
    ended = asyncio.Event()

    async def late():
        await ended.wait()
        await kb.tell("n 9")

    with pytest.raises(KeyError):
        async with kb.transaction():
            task = asyncio.create_task(late())
            raise KeyError
    ended.set()
    with pytest.raises(kbstore.StoreError, match="rolled back"):
        await task
    async with kb.snapshot() as before, kb.transaction():
        await kb.tell("n 1")
        with pytest.raises(KeyError):
            async with kb.transaction():
                await kb.tell("n 2")
                raise KeyError
        async with kb.what_if() as trial:
            await trial.tell("n 3")
            assert await numbers(trial) == [1, 3]
        assert await numbers(before) == []
    async with kb.what_if() as trial, trial.what_if() as inner:
        await inner.tell("n 4")
        await kb.tell("n 5")
        assert await numbers(inner) == [1, 4]
    assert await numbers(kb) == [1, 5]


@with_a_store
async def test_a_refused_commit_raises_and_lets_others_on(kb, path):
    await kb.tell("never { n 0 }")
    with pytest.raises(kbstore.ConstraintError):
        async with kb.transaction():
            await kb.tell("n 0")
    assert await kb.tell("n 1")
    await kb.close()
    with pytest.raises(kbstore.StoreError, match="closed"):
        await kb.tell("n 2")


@with_a_store
async def test_long_answers_and_their_failures(kb, path):
    async with kb.transaction():
        await kb.tell_many(("n", number) for number in range(9000))
        answers = await kb.ask("n ?n", order_by="-n")
        await kb.retract("n 8999")
    assert answers.first() == {"n": 8999} and len([row async for row in answers]) == 9000
    seen = 0
    with pytest.raises(kbstore.RuleError):
        async for _ in kb.ask("n ?n, ?m = 1 / ?n"):
            seen += 1
    assert seen == 8998


@with_a_store
async def test_a_task_waits_for_a_feed(kb, path):
    await kb.add_feed("f", "n ?n")
    waiting = asyncio.create_task(kb.read_feed("f", wait=50))
    await kb.ask("n ?n")
    assert not waiting.done()
    await kb.tell("n 1")
    assert [event.fact async for event in await waiting] == [("n", 1)]
