"""kbstore: a persistent rule store.

Tell it facts and rules. It works out what follows, keeps that on disk, and keeps it right as facts
and rules come and go:

    with kbstore.open("zoo.db") as kb:
        kb.tell("?x isa ?y, ?y is ?z -> ?x isa ?z")
        kb.tell("susan isa human. human is primate.")
        assert kb.ask("susan isa primate")
        print(kb.why("susan isa primate"))

A fact is a row of words, which may nest. Facts share one trie, and rules' conditions another, so a
sentence meets only what it can match. `open` gives a `KnowledgeBase`, which has a method for each
`kb` command. Every failure is an `Error`, and leaves the store as it was. `kbstore.grammars` lets
an application's own objects be facts. Every other module is private.
"""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._api.answers import Answers
from ._api.changes import Changes, RuleProfile
from ._api.knowledge_base import KnowledgeBase
from ._api.opening import open
from ._errors import ConstraintError, Error, InputError, LimitError, Place, RuleError, StoreError

if _TYPE_CHECKING:
    from ._api.async_store import AsyncKnowledgeBase, open_async
    from ._api.following import FeedEvent
    from ._consult.questions import Consultation, Question
    from ._explain.proofs import Proof
    from ._explain.why_not import WhyNot
    from ._rule_sets import rules_for

__version__ = "0.1.0"
__all__ = [
    "Answers",
    "AsyncKnowledgeBase",
    "Changes",
    "ConstraintError",
    "Consultation",
    "Error",
    "FeedEvent",
    "InputError",
    "KnowledgeBase",
    "LimitError",
    "Place",
    "Proof",
    "Question",
    "RuleError",
    "RuleProfile",
    "StoreError",
    "WhyNot",
    "open",
    "open_async",
    "rules_for",
]

# Loaded on first use, so that a plain question starts fast.
_LAZY = {
    "AsyncKnowledgeBase": "_api.async_store",
    "FeedEvent": "_api.following",
    "open_async": "_api.async_store",
    "rules_for": "_rule_sets",
    "Consultation": "_consult.questions",
    "Proof": "_explain.proofs",
    "Question": "_consult.questions",
    "WhyNot": "_explain.why_not",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'kbstore' has no attribute {name!r}")
    return getattr(_import_module(f".{_LAZY[name]}", __name__), name)
