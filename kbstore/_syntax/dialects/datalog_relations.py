"""The relations that a Datalog file defines and reads, and what they show of its mistakes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from ..._errors import Place
from ..._language.sentences import Assertion, Facts, Rule, Sentence, patterns_read
from ..._language.terms import Term, Var
from ..._notices import UnlessStored
from .prolog import BUILT_INS

_NameAndArity: TypeAlias = tuple[Term, int]


class Relations:
    """Each has the place where it was first met, if that is known."""

    def __init__(self) -> None:
        self._told: dict[_NameAndArity, Place | None] = {}
        self._concluded: dict[_NameAndArity, Place | None] = {}
        self._read: dict[_NameAndArity, Place | None] = {}

    def note(self, sentence: Sentence) -> None:
        if isinstance(sentence, Facts):
            self.note_facts({(fact[0], len(fact)) for fact in sentence.facts})
        elif isinstance(sentence, Assertion):
            self._told.setdefault((sentence.pattern[0], len(sentence.pattern) - 1), sentence.place)
        elif isinstance(sentence, Rule):
            for head, _ in sentence.conclusions:
                self._concluded.setdefault((head[0], len(head) - 1), sentence.place)

    def note_facts(self, kinds: Iterable[tuple[Term, int]]) -> None:
        """Each is the first word of some facts, and their length."""
        for name, length in kinds:
            self._told.setdefault((name, length - 1), None)

    def note_reading(self, rule: Rule) -> None:
        for pattern in patterns_read(rule.conditions):
            self._read.setdefault((pattern[0], len(pattern) - 1), rule.place)

    def defined_names(self) -> set[Term]:
        return {name for name, _ in (*self._told, *self._concluded)}

    def doubts(self, origin: str, *, is_prolog: bool) -> Iterator[str]:
        defined = self._told | self._concluded
        places = self._read | {relation: place for relation, place in defined.items() if place}
        # Prolog often has p/2 call p/3, and p/2 is then there to be asked.
        in_use = self._read.keys() | (self._concluded.keys() if is_prolog else set())
        lengths: dict[Term, list[int]] = {}
        for name, count in sorted({*defined, *self._read}, key=lambda each: (str(each[0]), each[1])):
            lengths.setdefault(name, []).append(count)
        for name, counts in lengths.items():
            relations = [(name, count) for count in counts]
            undefined = [each for each in relations if each not in defined]
            odd = undefined or [each for each in relations if each not in in_use]
            if len(counts) > 1 and odd:
                yield (
                    f"{places.get(odd[-1]) or origin}: {' and '.join(map(_text, relations))} are different "
                    "relations; give each use the same number of arguments, or rename one"
                )
            for each in undefined:
                if _text(each) in BUILT_INS:
                    yield _never_defined(each, places[each] or Place(origin), is_prolog=is_prolog)


def _text(relation: _NameAndArity) -> str:
    return f"{relation[0]}/{relation[1]}"


def _never_defined(relation: _NameAndArity, place: Place, *, is_prolog: bool) -> UnlessStored:
    name, count = relation
    hint = "" if is_prolog else ", or for those of Prolog's that are read, name the file .pl"
    return UnlessStored.of(
        f"{place}: {_text(relation)} is not built in, and nothing defines it; give it facts or rules{hint}",
        (name, *map(Var.fresh, range(count))),
    )
