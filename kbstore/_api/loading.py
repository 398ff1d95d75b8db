"""A load: one change, fed by the readers, within its own memory budget."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._errors import InputError
from .._inputs import InputReader, ReadOptions
from .._kernel import Rows
from .._storage.files import store_file_at
from .._storage.spill import Budget
from .._transactions.session import Session
from .changes import Changes
from .writing import Change


class Loading(NamedTuple):
    """The keywords of `load` that do not concern reading."""

    source: str | None
    replace: bool
    allow_empty: bool
    memory: int | str | None
    progress: Callable[[int, int | None, int], object] | None
    profile: bool
    max_steps: int | None
    output: str | None


class _Progress:
    def __init__(self, report: Callable[[int, int | None, int], object]) -> None:
        self._report = report
        self._bytes: tuple[int, int | None] = 0, None
        self._facts = 0

    def read(self, done: int, total: int | None) -> None:
        self._bytes = done, total
        self._report(done, total, self._facts)

    def added(self, facts: Rows) -> None:
        self._facts += len(facts)
        self._report(*self._bytes, self._facts)


def load(session: Session, inputs: object, options: ReadOptions, loading: Loading) -> Changes:
    if loading.replace and loading.source is None:
        raise InputError("there is no source to replace", hint="name one with `--source`")
    state = session.engine.state
    usual = state.budget
    state.use_budget(usual if loading.memory is None else Budget.of(loading.memory))
    try:
        return _load(session, inputs, options, loading)
    finally:
        state.use_budget(usual)


def _load(session: Session, inputs: object, options: ReadOptions, loading: Loading) -> Changes:
    engine = session.engine
    progress = _Progress(loading.progress) if loading.progress else None
    on_facts = progress.added if progress else None
    change = Change(engine, loading.max_steps, None, loading.profile, on_facts, loading.replace)
    state = engine.state
    with InputReader(
        options,
        state.syntax,
        progress.read if progress else None,
        state.budget.batch,
        store_file_at,
        state.new_spill().usable_folder(),
    ) as reading:
        change.load(reading, inputs, loading.source)
    for text in reading.notices:
        change.notices.add(text)
    if not reading.outputs and loading.output is not None:
        change.notices.add("nothing is written to the folder for output: no Soufflé program has an `.output`")
    change.editor.flush_facts()
    if loading.replace and not (change.editor.received or loading.allow_empty):
        raise InputError(
            f"the input has nothing in it, so the source {loading.source} is left as it is",
            hint="pass `--allow-empty` to empty the source",
        )
    changes = change.finish()
    changes.read, changes.skipped, changes.rejected = reading.read, reading.skipped, reading.rejected
    if reading.outputs:
        from .._admin.outputs import Outputs

        outputs = Outputs(engine, reading.outputs, loading.output)
        changes.printed = tuple(outputs.printed)
        session.after_commit += (outputs.write,)
    return changes
