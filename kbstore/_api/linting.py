"""`lint`: the files are loaded into a what-if, and their rules are then read against what it holds."""

from __future__ import annotations

from .._admin.lint import findings_in
from .._inputs import InputReader, ReadOptions
from .._storage.files import store_file_at
from .._transactions.choice import Sessions
from .._transactions.session import Session
from .writing import Change

_SOURCE = "being linted"


def lint(sessions: Sessions, files: list[object], format: str | None, max_steps: int | None) -> list[str]:
    if not files:
        with sessions.reading() as engine:
            return list(dict.fromkeys(findings_in(engine, list(engine.rules), True)))

    def load(session: Session) -> list[str]:
        engine, state = session.engine, session.engine.state
        change = Change(engine, max_steps)
        change.notices.strict = False
        with InputReader(
            ReadOptions(format=format), state.syntax, None, state.budget.batch, store_file_at
        ) as reading:
            change.load(reading, files, _SOURCE)
        for text in reading.notices:
            change.notices.add(text)
        notices = change.finish().notices
        numbers = engine.rules.of_source(state.lexicon.tokens([_SOURCE], False)[0])
        return [*notices, *findings_in(engine, [engine.rules[each] for each in numbers], with_notices=False)]

    with sessions.trial(one_call=True) as trial:
        return list(dict.fromkeys(trial.change(load)))
