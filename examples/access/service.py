"""The access store as a web service. Run it with: uvicorn --app-dir examples/access service:app"""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import JSONResponse

import kbstore

FEED, RIGHT = "rights", "?user may ?action ?folder"
MOST_USERS_CACHED = 10_000


class Rights:
    """Each user's rights, kept until the feed says that one of them has changed."""

    def __init__(self, kb: kbstore.AsyncKnowledgeBase, commit: int) -> None:
        self.kb = kb
        self._commit = commit
        self._by_user: dict[str, set[tuple[str, str]]] = {}
        self._events_seen = 0
        self._reading = asyncio.Lock()
        self.following = asyncio.create_task(self._follow())

    async def of(self, user: str) -> set[tuple[str, str]]:
        # If following has failed, the cache may be stale.
        if user in self._by_user and not self.following.done():
            return self._by_user[user]
        before = self._events_seen
        rights = {(row["action"], row["folder"]) async for row in self.kb.ask(RIGHT, {"user": user})}
        # An event that came meanwhile may be newer than these answers.
        if self._events_seen == before:
            if len(self._by_user) >= MOST_USERS_CACHED:
                del self._by_user[next(iter(self._by_user))]
            self._by_user[user] = rights
        return rights

    async def catch_up(self) -> None:
        async with self._reading:
            commit = self._commit
            try:
                async for event in self.kb.read_feed(FEED, commit):
                    self._by_user.pop(event.fact[0], None)
                    self._events_seen += 1
                    commit = event.commit
            except kbstore.InputError:
                # The feed has been trimmed past us.
                commit = await last_commit(self.kb)
                self._by_user.clear()
                self._events_seen += 1
            self._commit = commit

    async def _follow(self) -> None:
        while True:
            with suppress(kbstore.InputError):
                await self.kb.read_feed(FEED, self._commit, wait=60)
            await self.catch_up()


async def last_commit(kb: kbstore.AsyncKnowledgeBase) -> int:
    return int((await kb.feeds())[FEED]["commit"])


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with kbstore.open_async(os.environ.get("KB_DB", "kb.db"), create=False) as kb:
        await kb.add_feed(FEED, RIGHT)
        app.state.rights = Rights(kb, await last_commit(kb))
        yield
        app.state.rights.following.cancel()


app = FastAPI(title="Access rights", lifespan=lifespan)


async def rights_of(request: Request) -> Rights:
    rights: Rights = request.app.state.rights
    return rights


Cache = Annotated[Rights, Depends(rights_of)]


@app.exception_handler(kbstore.RuleError)
async def refused(_: Request, error: kbstore.RuleError) -> JSONResponse:
    return JSONResponse({"detail": error.cause}, 409)


@app.get("/check")
async def check(user: str, action: str, folder: str, rights: Cache) -> dict[str, bool]:
    return {"allowed": (action, folder) in await rights.of(user)}


@app.get("/folders")
async def folders(
    user: str,
    action: str,
    rights: Cache,
    after: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> dict[str, list[str] | str | None]:
    """One page, in alphabetical order. Pass its `next` as `after`, for the page that follows."""
    start = None if after is None else {"folder": after}
    page = rights.kb.ask(RIGHT, {"user": user, "action": action}, order_by="folder", after=start, limit=limit)
    found = [row["folder"] async for row in page]
    return {"folders": found, "next": found[-1] if len(found) == limit else None}


@app.put("/groups/{group}/members/{member}", status_code=204)
async def join(group: str, member: str, rights: Cache) -> None:
    # It has a source of its own, so that the nightly load leaves it in place.
    await rights.kb.tell((member, "member-of", group), source="service")
    await rights.catch_up()


@app.delete("/groups/{group}/members/{member}", status_code=204)
async def leave(group: str, member: str, rights: Cache) -> None:
    if not await rights.kb.retract((member, "member-of", group), source="service"):
        raise HTTPException(404, f"{member} was not added to {group} through this service")
    await rights.catch_up()
