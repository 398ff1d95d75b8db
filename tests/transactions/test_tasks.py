"""Whose transaction it is, among the tasks of one thread. Each `pause` lets every other task take a step."""

import asyncio
import subprocess
import sys
from contextlib import aclosing, asynccontextmanager, suppress
from functools import wraps

import pytest
from store_harness import PATIENCE, refusal, values

import kbstore


def in_a_loop(test):
    @wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), PATIENCE))

    return run


def pause():
    return asyncio.sleep(0)


def told(kb):
    return values(kb.ask("a ?n"))


async def tell(kb, n):
    kb.tell(("a", n))


async def hold(block, n, until):
    with block() as inside:
        inside.tell(("a", n))
        await until.wait()


async def holding(block, n):
    """A task that has told `a n` in a block, and the event that lets it end the block."""
    task = asyncio.create_task(hold(block, n, until := asyncio.Event()))
    await pause()
    return task, until


@in_a_loop
async def test_other_tasks_read_the_last_commit_and_cannot_write(kb, tmp_path):
    kb.tell("a 0")
    task, until = await holding(kb.transaction, 1)
    assert told(kb) == [0]
    assert values(kb.ask("a ?n", assume="a 2")) == [0, 2]
    kb.check()
    kb.backup(tmp_path / "copy.db")
    for write in (lambda: kb.tell("a 2"), kb.transaction().__enter__, kb.compact):
        assert "wait for itself" in refusal(write)
    assert "cannot be closed" in refusal(kb.close)
    until.set()
    await task
    kb.tell("a 3")
    assert told(kb) == [0, 1, 3]


@in_a_loop
async def test_tasks_and_callbacks_started_inside_a_block_are_part_of_it(kb):
    with kb.transaction():
        await asyncio.gather(tell(kb, 1), tell(kb, 2))
        asyncio.get_running_loop().call_soon(kb.tell, "a 3")
        await pause()
    with pytest.raises(KeyError), kb.transaction():
        await asyncio.gather(tell(kb, 4), tell(kb, 5))
        assert told(kb) == [1, 2, 3, 4, 5]
        raise KeyError
    assert told(kb) == [1, 2, 3]


def test_a_loop_that_runs_inside_a_block_is_part_of_it(kb):
    with pytest.raises(KeyError), kb.transaction():
        asyncio.run(tell(kb, 1))
        assert told(kb) == [1]
        raise KeyError
    assert told(kb) == []


@in_a_loop
async def test_each_store_has_its_own_transactions(kb):
    with kbstore.open() as other:
        with pytest.raises(KeyError), kb.transaction():
            late = asyncio.gather(tell(other, 1))
            raise KeyError
        await late
        assert told(other) == [1]


@pytest.mark.parametrize("outer", ["transaction", "what_if"])
@pytest.mark.parametrize("inner", ["transaction", "what_if"])
@in_a_loop
async def test_a_tasks_inner_block_keeps_the_other_tasks_out(kb, outer, inner):
    with getattr(kb, outer)() as inside:
        inside.tell("a 0")
        task, until = await holding(getattr(inside, inner), 1)
        for block in (inside.transaction, inside.what_if):
            assert "another task" in refusal(block().__enter__)
        assert "another task" in refusal(inside.tell, "a 2")
        assert "another task" in refusal(inside.ask, "a ?n")
        with inside.snapshot() as view:
            assert told(view) == []
        until.set()
        await task
        inside.tell("a 3")
        assert told(inside) == ([0, 1, 3] if inner == "transaction" else [0, 3])


@pytest.mark.parametrize("inner", ["transaction", "what_if"])
@pytest.mark.parametrize("depth", [1, 2])
@in_a_loop
async def test_a_block_that_ends_before_one_inside_it_commits_nothing(kb, inner, depth):
    async def nest(depth):
        with kb.transaction():
            kb.tell("a 0")
            started.append(await (nest(depth - 1) if depth > 1 else holding(getattr(kb, inner), 1)))

    started = []
    with pytest.raises(kbstore.StoreError, match="inner block open"):
        await nest(depth)
    kb.tell("a 2")
    task, until = started[0]
    until.set()
    (outcome,) = await asyncio.gather(task, return_exceptions=True)
    assert isinstance(outcome, kbstore.StoreError) == (inner == "transaction")
    assert told(kb) == [2]
    kb.check()


@in_a_loop
async def test_a_task_that_outlives_a_commit_is_on_its_own(kb):
    with kb.transaction():
        late = asyncio.create_task(tell(kb, 1))
    await late
    with kb.transaction():
        later = asyncio.create_task(tell(kb, 2))
    with kb.transaction(), pytest.raises(kbstore.StoreError, match="wait for itself"):
        await later
    assert told(kb) == [1]


@in_a_loop
async def test_a_task_that_outlives_a_rollback_cannot_commit_the_rest_of_its_work(kb):
    async def rest():
        assert told(kb) == [0]
        assert "rolled back" in refusal(kb.tell, "a 1")
        assert "rolled back" in refusal(kb.transaction().__enter__)

    async def fail_and_wait():
        with suppress(KeyError), kb.transaction():
            with kb.transaction():
                late = asyncio.create_task(rest())
            raise KeyError
        await late

    kb.tell("a 0")
    await fail_and_wait()
    with kb.transaction():
        await fail_and_wait()
        kb.tell("a 2")
    assert told(kb) == [0, 2]


@in_a_loop
async def test_cancelling_a_task_undoes_its_block_alone(kb):
    async def cancel_in_a_block(n):
        task, _ = await holding(kb.transaction, n)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    await cancel_in_a_block(1)
    with kb.transaction():
        kb.tell("a 2")
        await cancel_in_a_block(3)
        kb.tell("a 4")
    assert told(kb) == [2, 4]


@in_a_loop
async def test_a_what_if_may_be_handed_to_any_task(kb):
    async def suppose():
        (await handed).tell("a 2")

    handed = asyncio.Future()
    task = asyncio.create_task(suppose())
    with kb.transaction():
        kb.tell("a 1")
        with kb.what_if() as trial:
            handed.set_result(trial)
            await task
            assert told(trial) == [1, 2]
    assert told(kb) == [1]


@in_a_loop
async def test_a_thread_started_inside_a_block_reads_the_last_commit_and_never_hangs(kb):
    with kb.transaction():
        kb.tell("a 1")
        assert await asyncio.to_thread(told, kb) == []
        assert "another thread" in await asyncio.to_thread(refusal, kb.tell, "a 2")
    await asyncio.to_thread(kb.tell, "a 3")
    assert told(kb) == [1, 3]


@in_a_loop
async def test_an_async_generator_may_hold_a_block(kb):
    async def steps(n):
        with kb.transaction():
            yield kb.tell(("a", n))

    async with asynccontextmanager(steps)(1):
        kb.tell("a 2")
    async with aclosing(steps(3)) as closed:
        await anext(closed)
    # The event loop closes a dropped generator from a task of its own.
    await anext(dropped := steps(4))
    await asyncio.ensure_future(dropped.aclose())
    kb.tell("a 5")
    assert told(kb) == [1, 2, 5]


def test_generators_whose_blocks_do_not_nest_commit_nothing(kb):
    def steps(n):
        with kb.transaction():
            yield kb.tell(("a", n))

    next(first := steps(1))
    next(second := steps(2))
    assert "inner block open" in refusal(next, first)
    assert "inner block open" in refusal(next, second)
    kb.tell("a 3")
    assert told(kb) == [3]


def test_transactions_do_not_import_asyncio():
    script = """
import kbstore, sys
with kbstore.open() as kb, kb.transaction():
    print(kb.tell("a 1").added, "asyncio" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stdout == b"1 False\n"
