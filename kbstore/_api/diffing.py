"""The net changes that one call, or one command, makes to the facts of a pattern."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from .._language.unify import overlap_as_written
from .._notices import Notices
from .._rules.engine import Engine
from .._rules.watches import Diff
from .._syntax import Syntax
from .._transactions.session import Session
from .asking import read_pattern
from .changes import Changes
from .recorded import Recorded


class ManyFacts(Collection[Any]):
    """Too many for a tuple. They are read from a temporary file, as often as is wanted."""

    def __init__(self, recorded: Recorded, syntax: Syntax) -> None:
        self._recorded, self._syntax = recorded, syntax

    def __len__(self) -> int:
        return self._recorded.count

    def __iter__(self) -> Iterator[Any]:
        facts = chain.from_iterable(self._recorded)
        return facts if self._syntax.identity is None else map(self._syntax.to_object, facts)

    def __contains__(self, fact: object) -> bool:
        return fact in iter(self)

    def __repr__(self) -> str:
        return f"<{len(self):,} facts>"


@contextmanager
def diffing(engine: Engine, pattern: object) -> Iterator[Changes]:
    """Once the block has ended, what it gives has `appeared`, `vanished` and `notices`."""
    from .._backward.view import StoreView

    state, router, result = engine.state, engine.router, Changes()
    wanted = read_pattern(state.syntax, pattern, None)
    diff = Diff(state, engine.queries, wanted)
    engine.watches.diffs.append(diff)
    router.forget_listeners()
    try:
        yield result
    finally:
        engine.watches.diffs.remove(diff)
        router.forget_listeners()
    result.appeared, result.vanished = (_kept(engine, diff, came) for came in (True, False))
    notices = Notices(engine.strict)
    for rule in StoreView(engine).rules_concluding(wanted, "backward"):
        if any(overlap_as_written(each.pattern, wanted) for each in rule.conclusions):
            text = f"the diff lacks what the backward rule {rule.label} gives, which is not stored"
            notices.add(f"{text}; make it forward (`->`)", kind="backward")
    result.notices = tuple(notices.texts)


def with_diff(work: Callable[[Session], Changes], pattern: object, session: Session) -> Changes:
    with diffing(session.engine, pattern) as diff:
        changes = work(session)
    changes.appeared, changes.vanished = diff.appeared, diff.vanished
    changes.notices += diff.notices
    return changes


def _kept(engine: Engine, diff: Diff, came: bool) -> Collection[Any]:
    recorded = Recorded(engine.state.new_spill())
    for rows in diff.facts(came):
        for facts in engine.state.term_batches(rows):
            recorded.keep(facts)
    many = ManyFacts(recorded, engine.state.syntax)
    return tuple(many) if recorded.is_in_memory else many
