"""Questions that also tell: under assumptions, keeping their answers, or by consulting the user."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING

from .._backward.view import StoreView
from .._language.core import Positive
from .._language.lowering import lower
from .._language.sentences import Assertion, Match, patterns_read
from .._language.terms import Bindings, Fact
from .._language.unify import overlap
from .._notices import Notices
from .._rules.engine import Engine
from .._syntax import read_sentences
from .._syntax.marks import NOT_WORDS, RETRACT_WORDS
from .._transactions.choice import Sessions
from .._transactions.session import Session
from .answers import Answers
from .arguments import listed
from .asking import Asking, ParsedQuery, answer, facts_behind, read_question
from .writing import ASSUMED_SOURCE, Change

if TYPE_CHECKING:
    from .._consult.questions import Consultation, Question

KEPT_SOURCE = "kept"
_DENIALS = NOT_WORDS | RETRACT_WORDS | {"not", "delete"}


def ask_assuming(
    sessions: Sessions, query: object, params: object, asking: Asking, assume: object
) -> Answers:
    items = list(listed(assume))

    def suppose(session: Session) -> tuple[Session, ParsedQuery, Bindings, Notices]:
        engine = session.engine
        question, bindings = read_question(engine.state.syntax, query, params)
        change = Change(engine, asking.max_steps)
        change.tell(items, None, ASSUMED_SOURCE, None, "omission")
        change.editor.flush()
        header, view = engine.state.header, StoreView(engine)
        # Chaining may stop at the first yes, but only if nothing can take a fact away again.
        sound = (
            not (header.has_strata or header.action or change.editor.rules.removed)
            and asking[1:4] == Asking()[1:4]
        )
        conditions = question.filled(bindings)
        early = (
            sound
            and not question.columns
            and all(isinstance(each, Positive) for each in lower(conditions).subgoals)
        )
        change.finish((lambda: any(True for _ in view.solve(conditions, {}, ()))) if early else None)
        for text in items:
            if isinstance(text, str):
                _notice_denials(engine, text, change.notices)
        return session, question, bindings, change.notices

    with sessions.trial(one_call=True) as trial:
        session, question, bindings, notices = trial.change(suppose)
        with trial.reading():
            return answer(session, question, bindings, asking, notices)


def _notice_denials(engine: Engine, text: str, notices: Notices) -> None:
    """An assumption only adds. But some rules, such as holmes's, do read facts that start with `not`."""
    if not any(each in text for each in _DENIALS):
        return
    syntax = engine.state.syntax
    for sentence in read_sentences([text], "<sentence>", syntax, format=None, notice=notices.add):
        if not (isinstance(sentence, Assertion) and sentence.place and sentence.pattern[1:]):
            continue
        fact, place = sentence.pattern, sentence.place
        is_quoted = place.text.startswith('"', place.column - 1)
        if fact[0] in _DENIALS and not is_quoted and not _is_read(engine, fact):
            notices.add(
                f"assuming `{syntax.fact_text(fact)}` adds that fact, and takes none away; "
                f"try `kb retract --dry-run --diff` or `what_if`, or quote `{fact[0]}`",
                place,
                kind="denial",
            )


def _is_read(engine: Engine, fact: Fact) -> bool:
    """Whether a rule has a condition that starts with the fact's word, and fits it."""
    rules = (engine.rules.written(engine.rules[each]) for each in StoreView(engine).rules_mentioning(fact))
    patterns = (each for rule in rules for each in patterns_read(rule.conditions))
    return any(each[0] == fact[0] and overlap(each, fact) for each in patterns)


def ask_and_keep(sessions: Sessions, query: object, params: object, asking: Asking) -> Answers:
    def keep(session: Session) -> Answers:
        engine = session.engine
        question, bindings = read_question(engine.state.syntax, query, params)
        answers = answer(session, question, bindings, asking)
        session.detach_dependents()
        rows = chain.from_iterable(answers._batches())
        facts = (fact for row in rows for fact in facts_behind(engine, question, bindings, row, asking))
        change = Change(engine, asking.max_steps)
        change.editor.use_source(KEPT_SOURCE)
        rated = ((fact, _certainty(engine, fact, asking)) for fact in facts)
        # A search must not see a store that is half way through a change.
        searches = engine.state.header.uncertain or not question.names_every_variable
        for fact, certainty in list(rated) if searches else rated:
            change.editor.tell_fact(fact, certainty)
        change.finish()
        return answers

    return sessions.change(keep)


def consult(
    sessions: Sessions,
    goal: object,
    params: object,
    reply: Callable[[Question], object],
    keep: bool,
    max_steps: int | None,
) -> Consultation:
    from .._consult import interview, walk

    with sessions.trial(one_call=True) as trial, trial.reading() as engine:
        body = None
        if goal is not None:
            question, bindings = read_question(engine.state.syntax, goal, params)
            question.check()
            body = lower(question.filled(bindings))
        consultation = walk.consult(engine, body, reply, max_steps)

    def tell_replies(session: Session) -> None:
        change = Change(session.engine, max_steps)
        change.editor.use_source(interview.SOURCE)
        for fact, certainty in zip(consultation.told, consultation.certainties, strict=True):
            change.editor.tell_fact(fact, certainty)
        change.finish()

    if keep and consultation.told:
        sessions.change(tell_replies)
    return consultation


def _certainty(engine: Engine, fact: Fact, asking: Asking) -> float:
    """Keeping an answer must not make it more certain than it was."""
    if not engine.state.header.uncertain:
        return 1
    from .._explain import certainty

    return next(
        (
            value
            for _, value in certainty.rated(StoreView(engine), lower([Match(fact)]), (), asking.max_steps)
        ),
        1,
    )
