"""The access example, served while another process loads its store."""

import asyncio
import importlib.util
import shutil
import sys
from pathlib import Path

import httpx
import pytest
from shell import run_in_bash

import kbstore

EXAMPLE = Path(__file__).parent.parent / "examples" / "access"
LOADER = """
import kbstore
with kbstore.open("kb.db") as kb:
    for night in range(12):
        facts = [(f"u{at}", "status", "active") for at in range(40)]
        facts += [(f"/code/n{at:03}", "inside", "/code") for at in range(night, night + 30)]
        facts += [("suspended", "bo")] * (night % 2)
        kb.load(facts, source="nightly", replace=True)
"""


async def drive(client):
    async def may(user, action, folder):
        reply = await client.get("/check", params={"user": user, "action": action, "folder": folder})
        return reply.raise_for_status().json()["allowed"]

    async def folders(user):
        found, after = [], {}
        while True:
            page = (
                await client.get("/folders", params={"user": user, "action": "read", "limit": 7, **after})
            ).json()
            found += page["folders"]
            if page["next"] is None:
                return found
            after = {"after": page["next"]}

    async def visitor(number):
        while loader.returncode is None:
            assert await may("ann", "write", "/code/server")
            await may("bo", "write", "/code/web")
            listed = await folders("ann")
            assert listed == sorted(set(listed)) and "/handbook" in listed
        assert not await may(f"u{number}", "read", "/handbook")

    async def joiner(number):
        for method in "PUT", "DELETE", "PUT":
            assert (await client.request(method, f"/groups/payroll/members/u{number}")).status_code == 204
            await asyncio.sleep(0.02)

    assert await may("bo", "write", "/code/web")
    loader = await asyncio.create_subprocess_exec(sys.executable, "-c", LOADER)
    await asyncio.gather(loader.wait(), *map(visitor, range(4)), *map(joiner, range(4, 40)))
    assert loader.returncode == 0
    assert (await client.delete("/groups/backend/members/ann")).status_code == 404
    # A write catches up with the feed, so the cache now knows of every load.
    await client.put("/groups/staff/members/u0")
    assert await may("u0", "read", "/handbook") and not await may("bo", "write", "/code/web")
    assert all([await may(f"u{number}", "write", "/books/salaries") for number in range(4, 40)])
    assert [each for each in await folders("ann") if "/n0" in each] == [
        f"/code/n{at:03}" for at in range(11, 41)
    ]
    # With no write of its own, it learns from the feed alone.
    with kbstore.open("kb.db") as other:
        other.tell("suspended u0")
    while await may("u0", "read", "/handbook"):
        await asyncio.sleep(0.01)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KB_DB", raising=False)


def serve(example, drive):
    assert run_in_bash(str(example / "load.sh")).returncode == 0
    spec = importlib.util.spec_from_file_location("service", EXAMPLE / "service.py")
    spec.loader.exec_module(service := importlib.util.module_from_spec(spec))

    async def main():
        client = httpx.AsyncClient(transport=httpx.ASGITransport(service.app), base_url="http://service")
        async with asyncio.timeout(120), service.lifespan(service.app), client:
            await drive(client)

    asyncio.run(main())


def test_it_loses_nothing_under_concurrent_requests_and_loads():
    serve(EXAMPLE, drive)
    with kbstore.open("kb.db") as kb:
        kb.check()


def test_names_that_look_like_numbers_are_text(tmp_path):
    example = shutil.copytree(EXAMPLE, tmp_path / "access")
    rows = {"users": "1001,active", "members": "1001,7", "folders": "1.10,2024", "grants": "7,viewer,2024"}
    for name, row in rows.items():
        with (example / f"{name}.csv").open("a") as file:
            file.write(row + "\n")

    async def drive(client):
        asked = {"user": "1001", "action": "read"}
        assert (await client.get("/check", params=asked | {"folder": "2024"})).json()["allowed"]
        page = await client.get("/folders", params=asked | {"after": "1"})
        assert page.json()["folders"] == ["1.10", "2024"]

    serve(example, drive)
    with kbstore.open("kb.db") as kb, pytest.raises(kbstore.ConstraintError):
        kb.tell("suspended 1001")
