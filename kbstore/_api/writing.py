"""One change to a store: callers' sentences and inputs go to the editor, and counts come back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from .. import grammars
from .._errors import Error, InputError
from .._forward.editor import Editor
from .._forward.observer import Observer
from .._kernel import Rows, are_plain
from .._language.digits import rounded_decimal, rounding_remark
from .._language.sentences import Assertion, Rule, Sentence, map_rule, rule_variables
from .._language.terms import (
    MAX_CLAUSE_WORDS,
    Var,
    clause,
    fill,
    is_ground,
    names,
    substitute,
    variables,
    word,
)
from .._notices import Notices
from .._rules.engine import Engine
from .._syntax import read_sentences
from .._syntax.object_sentences import sentence_of
from .arguments import read_name, read_text
from .asking import read_parameters, require_known
from .changes import Changes, RuleProfile
from .late_notices import notice_misspelt, notice_unstored

if TYPE_CHECKING:
    from .._inputs import InputReader

TOLD_SOURCE = "told"
ASSUMED_SOURCE = "assumed"
_BULK_TEXT = 10_000


class Change:
    def __init__(
        self,
        engine: Engine,
        max_steps: int | None,
        trace: Callable[[str], object] | None = None,
        profile: bool = False,
        on_facts: Callable[[Rows], object] | None = None,
        replacing: bool = False,
    ) -> None:
        observer = Observer(engine, trace, profile, on_facts) if trace or profile or on_facts else None
        header = engine.state.header
        self._engine = engine
        self._derived_before = header.facts - header.told
        self._changes_before = engine.sources.changes
        self.notices = Notices(engine.strict, engine.rules.label)
        self.editor = Editor(engine, max_steps, observer, self.notices, replacing)

    def tell(
        self,
        items: Iterable[object],
        params: object,
        source: str | None,
        format: str | None,
        negation: str,
        backward: bool = False,
    ) -> None:
        editor = self.editor
        editor.use_source(TOLD_SOURCE if source is None else source_name(source), pinned=source is not None)
        for item in items:
            if isinstance(item, str):
                for sentence in self._sentences(item, params, format, negation, backward):
                    editor.tell(sentence)
                if params and isinstance(params, Mapping):
                    self._notice_rounded(params.values())
            elif params:
                raise InputError("parameters go with text, and this sentence is not text")
            elif type(item) is tuple and 0 < len(item) <= MAX_CLAUSE_WORDS and are_plain(item):
                editor.tell_fact(item)
            else:
                self._tell_object(item)

    def _tell_object(self, item: object) -> None:
        syntax = self._engine.state.syntax
        if isinstance(item, grammars.Rule | grammars.All | grammars.Not):
            self.editor.tell(sentence_of(syntax, item))
        else:
            self.editor.tell_fact(syntax.to_fact(item))
            self._notice_rounded([item])

    def _notice_rounded(self, values: Iterable[object]) -> None:
        if text := rounded_decimal(values):
            self.notices.add(f"{rounding_remark(text)}; pass it as text", kind="rounded")

    def retract(
        self, item: object, params: object, rule: str | None, source: str | None, format: str | None
    ) -> None:
        editor, engine = self.editor, self._engine
        holder = None if source is None else engine.state.lexicon.tokens([source_name(source)], False)[0]
        sentences: list[Sentence] = []
        if isinstance(item, str):
            sentences += self._sentences(item, params, format, "omission", bulk=False)
            notice_misspelt(sentences, self.notices)
        elif item is not None:
            sentences.append(sentence_of(engine.state.syntax, item))
        elif rule is None:
            if holder is None:
                raise InputError(
                    "there is nothing to retract", hint="give a sentence, a rule's name or a source"
                )
            editor.retract_source(holder)
        for sentence in sentences:
            if isinstance(sentence, Assertion) and is_ground(sentence.pattern):
                editor.refuse_if_derived(sentence.pattern)
        for sentence in sentences:
            if isinstance(sentence, Assertion):
                editor.retract(sentence.pattern, holder)
            elif isinstance(sentence, Rule):
                for stored in editor.rules.matching(sentence):
                    editor.rules.retract(stored, holder)
        if rule is not None and (named := engine.rules.named(read_text(rule, "a rule's name"))):
            editor.rules.retract(named, holder)

    def load(self, reading: InputReader, inputs: object, source: str | None) -> None:
        from .._inputs import CellTable

        editor = self.editor
        if source is not None:
            editor.use_source(source_name(source), pinned=True)
        for name, items in reading.inputs(inputs):
            editor.use_source(
                _printable(name) if source is None else source_name(source), pinned=source is not None
            )
            for item in items:
                try:
                    if isinstance(item, CellTable):
                        editor.tell_cells(item)
                    else:
                        editor.tell(item)
                except Error as error:
                    raise error._at(getattr(item, "place", None)) from None

    def finish(self, until: Callable[[], bool] | None = None) -> Changes:
        editor, header = self.editor, self._engine.state.header
        editor.finish(until)
        if self.notices.waiting:
            notice_unstored(self._engine, self.notices)
        chainer = editor.chainer
        changes = Changes(editor.received, chainer.added, chainer.removed)
        derived = header.facts - header.told - self._derived_before
        if derived > 0:
            changes.derived = derived
        else:
            changes.underived = -derived
        changes._any = self._engine.sources.changes != self._changes_before
        if editor.has_rules:
            changes.rules_added = editor.rules.added
            changes.rules_removed = editor.rules.removed
        if self.notices.texts:
            changes.notices = tuple(self.notices.texts)
        if chainer.is_profiled:
            costs = (self._profile_of(name, cost) for name, cost in chainer.observer.costs.items())
            changes.profile = tuple(sorted(costs, key=lambda each: -each.seconds))
        return changes

    def _profile_of(self, name: str, cost: tuple[float, int, int]) -> RuleProfile:
        profile, rules = RuleProfile(name, *cost), self._engine.rules
        if rule := rules.named(name):
            profile.text, profile.place = (
                self._engine.state.syntax.rule_text(replace(rules.written(rule), name=None)),
                rule.place,
            )
        return profile

    def _sentences(
        self,
        text: str,
        params: object,
        format: str | None,
        negation: str,
        backward: bool = False,
        bulk: bool = True,
    ) -> Iterator[Sentence]:
        syntax = self._engine.state.syntax
        bulk = bulk and len(text) > _BULK_TEXT
        found = read_sentences(
            [text],
            "<sentence>",
            syntax,
            format=format,
            negation=negation,
            backward=backward,
            notice=self.notices.add,
            bulk=bulk,
        )
        if params is None:
            return found
        bindings, sentences = read_parameters(syntax, params), list(found)
        require_known(tuple(bindings), names(var for each in sentences for var in _variables_of(each)))
        for at, each in enumerate(sentences):
            if isinstance(each, Assertion):
                sentences[at] = replace(each, pattern=clause(fill(each.pattern, bindings)))
            elif isinstance(each, Rule):
                # Parameters can make a clause one group, or take it past the limits.
                sentences[at] = map_rule(each, lambda term: substitute(term, bindings), clause)
        return iter(sentences)


def source_name(source: object) -> str:
    return read_name(source, "a source")


def _printable(path: str) -> str:
    """A file's name may not be Unicode, but its source's must."""
    return word(path.encode(errors="backslashreplace").decode())


def _variables_of(sentence: Sentence) -> Iterator[Var]:
    if isinstance(sentence, Assertion):
        yield from variables(sentence.pattern)
    elif isinstance(sentence, Rule):
        yield from rule_variables(sentence)
