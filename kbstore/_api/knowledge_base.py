"""The facade. Each method picks a session, and hands the work to the part that does it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from time import perf_counter
from typing import IO, TYPE_CHECKING, Any, Self, TypeAlias, cast

from .._errors import InputError, Unpicklable
from .._notices import Notices
from .._storage.environment import STORAGE_FAILURES, storage_error
from .._transactions.choice import Sessions
from .._transactions.session import Session
from .answers import Answers
from .arguments import (
    listed,
    read_asking,
    read_commit,
    read_name,
    read_paging,
    read_path,
    read_steps,
    read_text,
    read_wait,
)
from .asking import Asking, answer, read_pattern, read_question
from .changes import Changes

if TYPE_CHECKING:
    from .._consult.questions import Consultation, Question
    from .._explain.proofs import Proof
    from .._explain.why_not import WhyNot
    from .following import FeedEvent, FeedReader
    from .writing import Change

Params: TypeAlias = Mapping[str, object] | None
Path: TypeAlias = str | os.PathLike[str]


class KnowledgeBase:
    """A store, as `kbstore.open` gives it; or a view of one, from `snapshot` or `what_if`.

    A *sentence* is text, a tuple, or an object of the store's Python grammar. `params` gives values
    to variables, and the values are never parsed. `max_steps` bounds rules that may not end.
    Each call is one transaction, unless it is made inside `transaction`. With `diff`, a pattern or a list
    of them, a change says which such facts came and went; with `dry_run`, it is then rolled back.
    """

    def __init__(self, sessions: Sessions, max_steps: int | None) -> None:
        self._sessions = sessions
        self._max_steps = max_steps
        self._reopen: Callable[[], KnowledgeBase] | None = None
        self._plain_asking = Asking(max_steps=max_steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[], KnowledgeBase], tuple[()]]:
        if self._reopen is None:
            raise Unpicklable(
                "only a store that was opened read-only can be pickled, and no snapshot or what-if",
                hint="pass `readonly=True` to `open`",
            )
        return self._reopen, ()

    def __repr__(self) -> str:
        return f"<KnowledgeBase {self._sessions.store.path}>"

    def close(self) -> None:
        """Close the store. A temporary one is removed."""
        self._sessions.close()

    def tell(
        self,
        sentence: object,
        params: Params = None,
        *,
        source: str | None = None,
        format: str | None = None,
        negation: str = "omission",
        backward: bool = False,
        trace: Callable[[str], object] | None = None,
        profile: bool = False,
        diff: object = None,
        dry_run: bool = False,
        max_steps: int | None = None,
    ) -> Changes:
        """Add facts and rules, and all that follows. `trace` gets each new fact and specialised rule."""
        return self._tell(
            (sentence,), params, source, format, negation, backward, trace, profile, diff, dry_run, max_steps
        )

    def tell_many(
        self,
        sentences: Iterable[object],
        *,
        source: str | None = None,
        format: str | None = None,
        negation: str = "omission",
        backward: bool = False,
        trace: Callable[[str], object] | None = None,
        profile: bool = False,
        diff: object = None,
        dry_run: bool = False,
        max_steps: int | None = None,
    ) -> Changes:
        """Tell any number of sentences as one batch. They are streamed, not held."""
        return self._tell(
            listed(sentences),
            None,
            source,
            format,
            negation,
            backward,
            trace,
            profile,
            diff,
            dry_run,
            max_steps,
        )

    def retract(
        self,
        sentence: object = None,
        params: Params = None,
        *,
        rule: str | None = None,
        source: str | None = None,
        format: str | None = None,
        diff: object = None,
        dry_run: bool = False,
        max_steps: int | None = None,
    ) -> Changes:
        """Take back told facts (variables allowed) or rules, and all that depended on them alone.

        `rule` names a rule. `source` alone takes back a whole source; with more, it limits it to that source.
        """
        steps = self._steps(max_steps)

        def work(session: Session) -> Changes:
            change = _writer()(session.engine, steps)
            change.retract(sentence, params, rule, source, format)
            return change.finish()

        return self._change(work, diff, dry_run)

    def load(
        self,
        inputs: object,
        *,
        template: str | None = None,
        format: str | None = None,
        text: str | Iterable[str | int] = (),
        source: str | None = None,
        replace: bool = False,
        allow_empty: bool = False,
        dry_run: bool = False,
        rejects: Path | None = None,
        memory: int | str | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        skip: int = 0,
        decimal: str | None = None,
        thousands: str | None = None,
        dates: str | None = None,
        null: str | Iterable[str] = (),
        number: str | Iterable[str | int] = (),
        sheet: str | None = None,
        negation: str = "omission",
        backward: bool = False,
        facts: Path | None = None,
        output: Path | None = None,
        progress: Callable[[int, int | None, int], object] | None = None,
        profile: bool = False,
        diff: object = None,
        max_steps: int | None = None,
    ) -> Changes:
        """Load files, an iterable of dicts or tuples, or a data frame: all of it, or none.

        The keywords are the flags of `kb load`, with `template` for `--as`. `progress` is told the
        bytes read, the bytes in all if they are known, and the facts added.
        """
        from .._inputs import ReadOptions
        from .loading import Loading, load

        options = ReadOptions(
            template=template,
            format=format,
            text=text,
            encoding=encoding,
            delimiter=delimiter,
            skip=skip,
            decimal=decimal,
            thousands=thousands,
            negation=negation,
            rejects=rejects,
            dates=dates,
            null=null,
            number=number,
            sheet=sheet,
            backward=backward,
            facts=None if facts is None else read_path(facts),
            replace=replace,
        )
        folder = None if output is None else read_path(output)
        loading = Loading(
            source, replace, allow_empty, memory, progress, profile, self._steps(max_steps), folder
        )
        return self._change(lambda session: load(session, inputs, options, loading), diff, dry_run)

    def ask(
        self,
        query: object,
        params: Params = None,
        *,
        limit: int | None = None,
        told: bool = False,
        derived: bool = False,
        assume: str | Iterable[object] = (),
        keep: bool = False,
        certainty: bool = False,
        min_certainty: float | None = None,
        order_by: str | Iterable[str] = (),
        offset: int = 0,
        after: Mapping[str, object] | Sequence[object] | None = None,
        max_steps: int | None = None,
    ) -> Answers:
        """Answer any conditions that a rule could have.

        `told` keeps the matches that use only told facts, and `derived` the others. `assume` is text, or
        a list of sentences, to be taken as told for this question alone. `keep` tells the answers.
        `certainty` adds it as a last column. `order_by` names columns, with `-` before one that descends.
        `after` is the last row of the page before.
        """
        asking = self._plain_asking
        paging = read_paging(order_by, offset, after) if order_by or offset or after is not None else None
        if told or derived or certainty or paging or not (limit is min_certainty is max_steps is None):
            asking = read_asking(
                limit, told, derived, certainty, min_certainty, self._steps(max_steps), paging
            )
        if assume or keep:
            from .supposing import ask_and_keep, ask_assuming

            if assume and keep:
                raise InputError("answers that rest on assumptions cannot be kept")
            if keep:
                return ask_and_keep(self._sessions, query, params, asking)
            return ask_assuming(self._sessions, query, params, asking, assume)
        return self._answer(query, params, asking, False)

    def holds(self, query: object, params: Params = None, *, max_steps: int | None = None) -> bool:
        """Whether a query is true. Each named variable needs a value, so none is a wildcard by mistake."""
        asking = self._plain_asking if max_steps is None else Asking(max_steps=read_steps(max_steps))
        return bool(self._answer(query, params, asking, True))

    def lint(self, files: Path | Iterable[Path] = (), *, format: str | None = None) -> list[str]:
        """What may be a mistake in files of sentences, on top of the store; with none, in its own rules."""
        from .linting import lint

        return lint(
            self._sessions,
            [files] if isinstance(files, os.PathLike) else list(listed(files)),
            format,
            self._max_steps,
        )

    def why(
        self, fact: object, params: Params = None, *, all: bool = False, max_steps: int | None = None
    ) -> Proof | None:
        """A shortest proof of a fact, or None. With `all`, every match of a rule that gives it."""
        from .._backward.view import StoreView
        from .._explain.proofs import why

        with self._sessions.reading() as engine:
            return why(
                StoreView(engine),
                read_pattern(engine.state.syntax, fact, params, Notices(engine.strict)),
                all,
                self._steps(max_steps),
            )

    def why_not(self, fact: object, params: Params = None, *, max_steps: int | None = None) -> WhyNot:
        """For each rule that could give a fact, the conditions that hold and those that are missing."""
        from .._backward.view import StoreView
        from .._explain.why_not import why_not

        with self._sessions.reading() as engine:
            wanted = read_pattern(engine.state.syntax, fact, params, Notices(engine.strict))
            return why_not(StoreView(engine), wanted, self._steps(max_steps))

    def consult(
        self,
        goal: object = None,
        params: Params = None,
        *,
        reply: Callable[[Question], object],
        keep: bool = False,
        max_steps: int | None = None,
    ) -> Consultation:
        """Put what is unknown to `reply`: backward from a goal, or else forward from the `ask` conditions.

        No lock is held while it waits. `keep` tells the replies at the end.
        """
        from .supposing import consult

        return consult(self._sessions, goal, params, reply, keep, self._steps(max_steps))

    def rules(self, pattern: object = None, *, specialised: bool = False) -> list[str]:
        """The told rules, oldest first, or the specialised ones. With `pattern`, those that mention it."""
        return list(self._rule_lines(pattern, specialised))

    def stats(self) -> dict[str, Any]:
        """Counts and sizes, as `kb stats --json` prints them."""
        from .._admin.listing import stats

        with self._sessions.reading() as engine:
            return stats(engine, self._sessions.store.environment.size())

    def describe(self) -> list[dict[str, Any]]:
        """The kinds of fact in the store, the commonest first, as `kb describe --json` prints them."""
        from .._admin.describing import describe

        with self._sessions.reading() as engine:
            return describe(engine)

    def add_feed(self, name: str, pattern: object, *, notice: Callable[[str], object] | None = None) -> bool:
        """From now on, record the facts of a pattern that each commit adds and removes. False if it does.

        `notice` is told of what the feed cannot see, such as the facts that a backward rule gives.
        """
        from .._admin.feeds import add_feed
        from .late_notices import notice_backward_rules

        def work(session: Session) -> bool:
            engine = session.engine
            notices = Notices(engine.strict)
            checked = read_name(name, "a feed")
            wanted = read_pattern(engine.state.syntax, pattern, None, notices)
            notice_backward_rules(engine, f"the feed {checked}", wanted, notices)
            is_new = add_feed(engine.state, checked, wanted)
            if notice:
                for text in notices.texts:
                    notice(text)
            return is_new

        return self._sessions.change(work)

    def drop_feed(self, name: str) -> bool:
        """Remove a feed, with its events. False if there is none."""
        from .._admin.feeds import drop_feed

        return self._sessions.change(
            lambda session: drop_feed(session.engine.state, read_name(name, "a feed"))
        )

    def feeds(self) -> dict[str, dict[str, Any]]:
        """By name: its `pattern`, its count of `events`, how far it is `trimmed`, and the last `commit`."""
        from .._admin.feeds import list_feeds

        with self._sessions.reading() as engine:
            return list_feeds(engine.state)

    def read_feed(self, name: str, after: int = 0, wait: float | None = None) -> Iterator[FeedEvent]:
        """The events of the commits after one, in order. If there is none yet, it may `wait` some seconds."""
        return iter(self._feed_reader(name, after, wait))

    def trim_feed(self, name: str, commit: int) -> int:
        """Forget the events up to a commit, and count them. Reading from before it is then an error."""
        from .._admin.feeds import trim_feed

        name, commit = read_name(name, "a feed"), read_commit(commit)
        return self._sessions.change(lambda session: trim_feed(session.engine.state, name, commit))

    def index(self, pattern: object, on: str | Sequence[str] = (), *, sorted: str | None = None) -> bool:
        """Make look-ups of a pattern by those variables direct. False if they already are.

        With `sorted`, so are ranges, sorting, `min` and `max` on that variable.
        """
        from .._admin.listing import add_index

        return self._sessions.change(
            lambda session: add_index(
                session.engine, read_pattern(session.engine.state.syntax, pattern, None), listed(on), sorted
            )
        )

    def prefix(
        self, name: str | None = None, iri: str | None = None, *, drop: bool = False
    ) -> dict[str, str]:
        """From now on, let the unquoted word `name:rest` stand for `<irirest>`. It gives all the prefixes."""
        from .._syntax.native.prefixes import checked_prefix

        def work(session: Session) -> dict[str, str]:
            state = session.engine.state
            prefixes = dict(state.syntax.prefixes)
            if drop:
                prefixes.pop(read_text(name, "a prefix").removesuffix(":"), None)
            else:
                prefixes.update([checked_prefix(name, iri)])
            state.set_prefixes(prefixes)
            return dict(state.syntax.prefixes)

        if drop or name is not None or iri is not None:
            return self._sessions.change(work)
        with self._sessions.reading() as engine:
            return dict(engine.state.syntax.prefixes)

    def export(
        self,
        file: Path | IO[str] | None = None,
        *,
        derived: bool = False,
        format: str = "kb",
        notice: Callable[[str], object] | None = None,
    ) -> str | None:
        """The told facts and rules as text that loads back to the same store; `derived` adds the rest.

        It is written to `file`, a path or an open text file; with none, it is returned. The formats
        `ntriples` and `turtle` have only the facts that are RDF triples, and `notice` is told of the others.
        """
        from .._admin.export import export, lines_of

        with self._sessions.reading() as engine:
            target = file if file is None or hasattr(file, "write") else read_path(file)
            lines = lines_of(engine, format, derived, notice)
            return export(lines, cast("str | IO[str] | None", target), self._sessions.store.path)

    def check(self) -> None:
        """Verify the file's structure, and the conclusions by working them out again. Raises StoreError."""
        from .._admin.check import check

        check(self._sessions.whole_store("checked"), self._max_steps)

    def backup(self, path: Path) -> None:
        """Copy the last committed state to `path`, while others read and write."""
        from .._admin.copies import backup

        backup(self._sessions.whole_store("backed up"), read_path(path))

    def compact(self) -> tuple[int, int]:
        """Rebuild the file without unused space or words, and give its size before and after.

        No one else may have the store open.
        """
        from .._admin.copies import compact

        return compact(self._sessions.whole_store("compacted"), self._max_steps)

    def migrate(self) -> tuple[int, int]:
        """The format that the store had when it was opened, and the one that it has now.

        Opening a store for writing is what upgrades it.
        """
        with self._sessions.reading() as engine:
            return self._sessions.store.version_found, engine.state.version

    @contextmanager
    def transaction(self) -> Iterator[Self]:
        """Make the block all or nothing. It belongs to this task, and to tasks started inside it.

        Their reads see its writes. Other tasks and threads read the last commit.
        A call that fails inside it is undone by itself, and so is an inner `transaction`; but Ctrl-C in
        a call, a failed write, damage or a lack of memory rolls all of it back.
        """
        with self._sessions.transaction():
            yield self

    @contextmanager
    def snapshot(self) -> Iterator[KnowledgeBase]:
        """A read-only view of the last committed state, which stays as it is."""
        with self._sessions.snapshot() as sessions:
            yield KnowledgeBase(sessions, self._max_steps)

    @contextmanager
    def what_if(self) -> Iterator[KnowledgeBase]:
        """A view to tell and retract things in. Nothing is stored, and no writer is blocked."""
        with self._sessions.trial() as sessions:
            yield KnowledgeBase(sessions, self._max_steps)

    def _answer(self, query: object, params: Params, asking: Asking, closed: bool) -> Answers:
        try:
            session = self._sessions.acquire()
            try:
                with session.lock:
                    question, bindings = read_question(session.usable().state.syntax, query, params)
                    if closed and question.holes is None:
                        question.require_closed()
                    return answer(session, question, bindings, asking)
            finally:
                session.release()
        except STORAGE_FAILURES as error:
            raise storage_error(error, self._sessions.store.path) from None

    def _tell(
        self,
        items: Iterable[object],
        params: Params,
        source: str | None,
        format: str | None,
        negation: str,
        backward: bool,
        trace: Callable[[str], object] | None,
        profile: bool,
        diff: object,
        dry_run: bool,
        max_steps: int | None,
    ) -> Changes:
        steps = self._max_steps if max_steps is None else read_steps(max_steps)

        def work(session: Session) -> Changes:
            change = _writer()(session.engine, steps, trace, profile)
            change.tell(items, params, source, format, negation, backward)
            return change.finish()

        return self._change(work, diff, dry_run)

    def _change(self, work: Callable[[Session], Changes], diff: object, dry_run: bool) -> Changes:
        started = perf_counter()
        if diff is not None:
            from .diffing import with_diff

            work = partial(with_diff, work, diff)
        changes = self._sessions.change(work, not dry_run)
        changes.seconds = perf_counter() - started
        return changes

    def _feed_reader(self, name: str, after: int, wait: float | None) -> FeedReader:
        from .following import FeedReader

        return FeedReader(self._sessions, read_name(name, "a feed"), read_commit(after), read_wait(wait))

    def _steps(self, max_steps: int | None) -> int | None:
        return self._max_steps if max_steps is None else read_steps(max_steps)

    def _rule_lines(self, pattern: object, specialised: bool) -> Iterator[str]:
        from .._admin.listing import rule_lines

        with self._sessions.reading() as engine:
            wanted = None if pattern is None else read_pattern(engine.state.syntax, pattern, None)
            yield from rule_lines(engine, wanted, specialised)


@cache
def _writer() -> type[Change]:
    """A question has no need of the chainer, and an import statement is slow to repeat."""
    from .writing import Change

    return Change
