"""Lines to sentences: where each sentence ends, directives, and the fast path for a line that is one fact."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol

from ..._errors import InputError, Place
from ..._language.sentences import Assertion, Condition, Directive, Facts, Rule, Sentence
from ..._language.terms import Fact, Term, is_ground, too_many_conditions
from .draft import MAX_CLAUSES, Draft, too_many_conclusions

if TYPE_CHECKING:
    from .parser import Parser

_LINE_END = re.compile(r"\r\n?|\n")
_DIRECTIVES = ("source", "index", "fired", "grammar", "prefixes", "spellings")
_BATCH_FACTS = 4096
_BATCH_CHARACTERS = 1 << 20


def split_lines(text: str) -> Iterator[str]:
    start = 0
    for end in _LINE_END.finditer(text):
        yield text[start : end.start()]
        start = end.end()
    yield text[start:]


PAUSE = Facts([])
"""A reader gives this when its `SkimmedLines` are due, and it has no sentence open but for a plain fact."""


class SkimmedLines(ABC):
    """Lines of which someone else takes runs of plain facts, during each PAUSE."""

    is_due = False
    on_skimmed: Callable[[set[tuple[Term, int]]], None] | None = None
    """It is shown the first words and the lengths of the facts that are taken."""

    @abstractmethod
    def head(self, characters: int) -> list[str]:
        """The first lines, without taking them."""

    @abstractmethod
    def numbered(self) -> Iterator[tuple[int, str]]: ...

    def __iter__(self) -> Iterator[str]:
        return (line for _, line in self.numbered())


def numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each line with its number and without its end. An item that holds several lines is taken apart."""
    return lines.numbered() if isinstance(lines, SkimmedLines) else _numbered(lines)


def _numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    number = 0
    for line in lines:
        line = line.rstrip("\r\n") if number else line.rstrip("\r\n").removeprefix("\ufeff")
        if "\n" in line or "\r" in line:
            for part in split_lines(line):
                number += 1
                yield number, part
        else:
            number += 1
            yield number, line


class LineSyntax(Protocol):
    """What the reader asks of a syntax. `syntax.Syntax` says what each method means."""

    identity: str | None
    restricts: bool
    prefixes: Mapping[str, str]

    def plain_line(self, line: str, origin: str, number: int) -> Fact | Rule | None: ...
    def is_blank(self, line: str) -> bool: ...
    def carries_on(self, line: str) -> bool: ...
    def prepare(self, line: str) -> str: ...
    def parser(self, draft: Draft) -> Parser: ...
    def scan(self, draft: Draft, number: int, line: str, offset: int) -> int | None: ...


class SentenceReader:
    """Reads one input. A sentence is held until the next line shows that it does not go on."""

    __slots__ = ("batch", "bulk", "draft", "grammar_named", "origin", "syntax")

    def __init__(
        self,
        syntax: LineSyntax,
        origin: str,
        bulk: bool = False,
        grammar_named: Callable[[str], LineSyntax] | None = None,
    ) -> None:
        """With `grammar_named`, a directive can switch to another grammar, or with no name to none."""
        self.grammar_named = grammar_named
        self.syntax = syntax
        self.origin = origin
        self.bulk = bulk
        self.batch: list[Fact] = []
        self.draft: Draft | None = None

    def sentences(self, lines: Iterable[str]) -> Iterator[Sentence]:
        held: Fact | Rule | None = None  # the last line's sentence, if it took the fast path
        held_number, held_line, size = 0, "", 0
        skimmed = lines if isinstance(lines, SkimmedLines) else None
        for number, line in numbered(lines):
            start = line.lstrip()[:1]
            goes_on = directive = False
            if start in "#,;∧→-<=o":
                directive = line.startswith("#kb: ")
                if not directive and self.syntax.is_blank(line):
                    continue
                goes_on = self.syntax.carries_on(line)
            if held is not None:
                if goes_on:
                    yield from self._scan(held_number, held_line)
                elif self.bulk and type(held) is tuple:
                    self.batch.append(held)
                else:
                    if self.batch:
                        yield from self._flush()
                    yield self._sentence(held, held_number, held_line)
                held = None
            elif self.draft is not None and not goes_on and not self.draft.unfinished:
                yield from self._finish(self.draft)
            size += len(line)
            if size > _BATCH_CHARACTERS or len(self.batch) >= _BATCH_FACTS:
                yield from self._flush()
                size = 0
            if directive:
                yield from self._directive(number, line)
                continue
            if self.draft is None:
                held, held_number, held_line = self.syntax.plain_line(line, self.origin, number), number, line
            if held is None:
                yield from self._scan(number, line)
            elif skimmed and skimmed.is_due and type(held) is tuple and self._reads_plainly():
                yield PAUSE
        if self.draft is not None:
            yield from self._finish(self.draft)
        if self.batch:
            yield from self._flush()
        if held is not None:
            yield self._sentence(held, held_number, held_line)

    def query(self, text: str) -> tuple[Condition, ...]:
        draft, ended = Draft(self.origin), False
        for number, line in numbered([text]):
            if self.syntax.is_blank(line):
                continue
            line = self.syntax.prepare(line)
            ended = ended or bool(draft.items and not draft.outer and not self.syntax.carries_on(line))
            offset: int | None = 0
            while offset is not None:
                known = len(draft.spots)
                offset = self.syntax.scan(draft, number, line, offset)
                if ended and len(draft.spots) > known:
                    raise draft.error("a query is one sentence", known, "join its conditions with commas")
                if len(draft.clauses) >= MAX_CLAUSES:
                    raise too_many_conditions()._at(draft.place())
                ended = ended or offset is not None
        if not draft.spots:
            raise InputError(
                "the query is empty", Place(self.origin), "ask for a pattern, such as `?x isa ?y`"
            )
        return self.syntax.parser(draft).query(draft.finish())

    def _reads_plainly(self) -> bool:
        return not (self.syntax.restricts or self.syntax.prefixes)

    def _sentence(self, held: Fact | Rule, number: int, line: str) -> Sentence:
        if isinstance(held, Rule):
            return held
        return Assertion(held, 1, Place(self.origin, number, len(line) - len(line.lstrip()) + 1, line))

    def _scan(self, number: int, line: str) -> Iterator[Sentence]:
        line = self.syntax.prepare(line)
        offset: int | None = 0
        while offset is not None:
            draft = self.draft = self.draft or Draft(self.origin)
            offset = self.syntax.scan(draft, number, line, offset)
            if len(draft.clauses) >= MAX_CLAUSES:
                yield from self._emit_facts_so_far(draft)
            elif offset is not None:
                yield from self._finish(draft)
            elif not draft.spots:
                self.draft = None

    def _finish(self, draft: Draft) -> list[Sentence]:
        self.draft = None
        if not draft.spots:
            return []
        return self._gather(self.syntax.parser(draft).sentences(draft.finish()))

    def _emit_facts_so_far(self, draft: Draft) -> list[Sentence]:
        """Emit the start of a very long list of facts. The last comma stays, so the sentence goes on."""
        marks = [mark for _, _, mark in draft.clauses if mark != ","]
        if marks:
            refusal = too_many_conditions() if marks[0] == "<-" else too_many_conclusions()
            raise refusal._at(draft.place())
        facts = self.syntax.parser(draft).sentences(draft.clauses)
        if not all(isinstance(each, Assertion) and is_ground(each.pattern) for each in facts):
            raise too_many_conditions()._at(draft.place())
        draft.clauses, draft.spots, draft.start, draft.partial = [], draft.spots[-1:], 1, True
        draft.noted.clear()
        return self._gather(facts)

    def _gather(self, sentences: Iterable[Sentence]) -> list[Sentence]:
        """The sentences to pass on now. In bulk, plain facts wait in the batch."""
        ready: list[Sentence] = []
        for each in sentences:
            if (
                self.bulk
                and type(each) is Assertion
                and each.certainty == 1
                and is_ground(each.pattern)
                and not each.marks
            ):
                self.batch.append(each.pattern)
                if len(self.batch) >= _BATCH_FACTS:
                    ready += self._flush()
            else:
                if self.batch:
                    ready += self._flush()
                ready.append(each)
        return ready

    def _flush(self) -> list[Sentence]:
        batch, self.batch = self.batch, []
        return [Facts(batch)] if batch else []

    def _directive(self, number: int, line: str) -> Iterator[Sentence]:
        """A comment that starts `#kb: NAME`, unless the name is unknown or a sentence is open."""
        name, _, text = line.removeprefix("#kb: ").partition(" ")
        if name not in _DIRECTIVES or self.draft is not None:
            return
        import json

        place = Place(self.origin, number, 1, line)
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            hint = "fix it, or make it a plain comment with a space after `#`"
            raise InputError(f"the value of `#kb: {name}` is not JSON", place, hint) from None
        if name == "grammar" and value != self.syntax.identity and self.grammar_named:
            self.syntax = _named_grammar(self.grammar_named, value, place)
        if name == "prefixes" and self.syntax.prefixes and self.grammar_named:
            self.syntax = self.grammar_named("")
        yield from self._flush()
        yield Directive(name, value, place)


def _named_grammar(grammar_named: Callable[[str], LineSyntax], identity: object, place: Place) -> LineSyntax:
    if not (identity and isinstance(identity, str)):
        raise InputError("`#kb: grammar` needs the grammar's text, in quotes", place)
    try:
        return grammar_named(identity)
    except InputError as error:
        raise InputError(error.cause, place, error.hint) from None
