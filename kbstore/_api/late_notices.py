"""The notices of a change that the parser or a reader alone cannot give."""

from __future__ import annotations

from collections.abc import Iterable

from .._forward.rule_notices import gives, unseen_by
from .._language.sentences import Assertion, Sentence
from .._language.terms import Pattern
from .._notices import Notices
from .._rules.engine import Engine
from .._syntax.native.misspellings import doubts_of_spelling


def notice_unstored(engine: Engine, notices: Notices) -> None:
    """Give those that waited for the whole input, unless a fact or a rule has answered them."""
    from .._backward.view import StoreView

    view, waiting = StoreView(engine), notices.waiting
    notices.waiting = []
    for notice in waiting:
        rules = view.rules_concluding(notice.pattern)
        if not (any(gives(rule, notice.pattern) for rule in rules) or any(view.matches(notice.pattern))):
            notices.add(str(notice))


def notice_backward_rules(engine: Engine, watcher: str, pattern: Pattern, notices: Notices) -> None:
    """A feed or a diff sees only what is stored."""
    from .._backward.view import StoreView

    for rule in StoreView(engine).rules_concluding(pattern, "backward"):
        if gives(rule, pattern):
            notices.add(unseen_by(watcher, engine, rule), kind=(watcher, pattern))


def notice_misspelt(sentences: Iterable[Sentence], notices: Notices) -> None:
    """Of facts that are to be retracted."""
    for each in sentences:
        if isinstance(each, Assertion) and each.marks:
            for kind, doubt in doubts_of_spelling(each.marks):
                notices.add(doubt, each.place, kind)
