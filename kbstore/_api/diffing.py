"""The net changes that one call, or one command, makes to the facts of some patterns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from .._language.terms import Pattern
from .._language.unify import overlap, unify
from .._notices import Notices
from .._rules.engine import Engine
from .._rules.watches import Diff
from .._syntax import Syntax
from .._syntax.objects import ObjectSyntax
from .._transactions.session import Session
from .asking import read_pattern
from .changes import Changes
from .late_notices import notice_backward_rules
from .recorded import Recorded

_SEVERAL_WORDS = re.compile(r"[\s(]").search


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
def diffing(engine: Engine, wanted: object) -> Iterator[Changes]:
    """Once the block has ended, what it gives has `appeared`, `vanished` and `notices`."""
    state, router, result = engine.state, engine.router, Changes()
    notices = Notices(engine.strict)
    patterns = [read_pattern(state.syntax, each, None, notices) for each in _listed(state.syntax, wanted)]
    diffs = {pattern: Diff(state, engine.queries, pattern) for pattern in patterns}
    engine.watches.diffs += diffs.values()
    router.forget_listeners()
    try:
        yield result
    finally:
        for diff in diffs.values():
            engine.watches.diffs.remove(diff)
        router.forget_listeners()
    result.appeared = _kept(engine, diffs, came=True)
    result.vanished = _kept(engine, diffs, came=False)
    for pattern in diffs:
        notice_backward_rules(engine, "the diff", pattern, notices)
    result.notices = tuple(notices.texts)


def with_diff(work: Callable[[Session], Changes], wanted: object, session: Session) -> Changes:
    with diffing(session.engine, wanted) as diff:
        changes = work(session)
    changes.appeared, changes.vanished = diff.appeared, diff.vanished
    changes.notices += diff.notices
    return changes


def _listed(syntax: Syntax, wanted: object) -> Iterable[object]:
    """A tuple is one pattern, unless its members are plainly patterns. So may be a grammar's list."""
    if not isinstance(wanted, list | tuple | set | frozenset):
        return [wanted]
    is_text = all(isinstance(each, str) for each in wanted)
    if isinstance(wanted, tuple):
        is_several = is_text and all(map(_SEVERAL_WORDS, wanted)) and (not wanted or "?" in "".join(wanted))
    else:
        is_several = not isinstance(syntax, ObjectSyntax) or (is_text and "?" in "".join(wanted))
    return wanted if is_several else [wanted]


def _kept(engine: Engine, diffs: dict[Pattern, Diff], *, came: bool) -> Collection[Any]:
    """A fact that fits several patterns is given once."""
    recorded = Recorded(engine.state.new_spill())
    patterns = list(diffs)
    for at, (pattern, diff) in enumerate(diffs.items()):
        earlier = [each for each in patterns[:at] if overlap(each, pattern)]
        for rows in diff.facts(came):
            for facts in engine.state.term_batches(rows):
                for other in earlier:
                    facts = [fact for fact in facts if unify(other, fact, {}) is None]
                recorded.keep(facts)
    many = ManyFacts(recorded, engine.state.syntax)
    return tuple(many) if recorded.is_in_memory else many
