"""Which `transaction` and `what_if` blocks the running code is inside.

The innermost one is kept in a context variable. A task starts with a copy of its creator's context,
so it is inside the blocks that were open around its creation, and inside no others. Code that has no
tasks has one context for each thread.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .session import Block, Session


class Blocks:
    """The blocks of one store object, or of one what-if that is not inside a block."""

    def __init__(self) -> None:
        self._innermost: ContextVar[Block | None] = ContextVar("kbstore block", default=None)
        self.last_entered = self._innermost.get
        """Gives the innermost block, which may have ended."""

    @contextmanager
    def inside(self, block: Block, session: Session) -> Iterator[None]:
        block.outer, block.session = self.innermost_open(), session
        try:
            block.token = self._innermost.set(block)
            yield
        finally:
            block.session = None
            self._leave_ended()

    def innermost_open(self) -> Block | None:
        block = self._innermost.get()
        while block is not None and block.session is None:
            block = block.outer
        return block

    def outlived_a_failure(self) -> bool:
        """Whether this task was started inside a block that has failed, and so is a part of its work."""
        block = self._leave_ended()
        while block is not None and block.session is None:
            if block.failed:
                return True
            block = block.outer
        return False

    def _leave_ended(self) -> Block | None:
        """Take the context out of the ended blocks that it opened itself, and give its innermost one.

        This cannot always be done as a block ends: a generator may be finished by another task.
        """
        while (block := self._innermost.get()) and block.session is None and (token := block.token):
            try:
                self._innermost.reset(token)
            except (RuntimeError, ValueError):
                # The token is good only once, and only in the context that opened the block.
                break
            block.token = None
        return block
