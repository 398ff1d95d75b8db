"""The built-in language in a store that has prefixes, where the word `e:rex` is `<http://e.org/rex>`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property, lru_cache

from ..._errors import InputError, Place
from ..._language.sentences import Condition, Rule, map_condition, map_rule
from ..._language.terms import Fact, Pattern, Term
from .draft import Draft
from .misspellings import PREFIX
from .reader import SentenceReader
from .syntax import NATIVE, Syntax
from .words import Quoted, is_bare, quote, shown

_NAME = r"(?:[A-Za-z][A-Za-z0-9_.-]*(?<!\.))?"
_IRI = r'[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"{}|^`\\]*'
# As in dbr:Paris_(France), which would be read as a call; but not in e:feeds(?x, e:pump).
_CUT_SHORT = re.compile(r'[(,](?![\s?<"]|[\w.-]*:|$)').match
# Not 12:30, host:8080, note: or an address such as urn:isbn:1 or mailto:ann@e.org.
_LIKE_PREFIXED = re.compile(rf"(?!(?:mailto|urn|tel|doi|file|data):){_NAME}:[^\W\d][\w.%-]*").fullmatch


def checked_prefix(name: object, iri: object) -> tuple[str, str]:
    """The name may have its colon, and the IRI its angle brackets."""
    if not (isinstance(name, str) and re.fullmatch(_NAME + ":?", name)):
        raise InputError(f"{name!r} cannot be a prefix", hint="start it with a letter, as in rdfs or ex2")
    found = isinstance(iri, str) and re.fullmatch(f"<({_IRI})>|({_IRI})", iri)
    if not (found and (found[1] or found[2]).isprintable()):
        raise InputError(f"{iri!r} is not an IRI", hint="write it like http://example.org/")
    return name.removesuffix(":"), found[1] or found[2]


@lru_cache(maxsize=16)
def with_prefixes(pairs: tuple[tuple[str, str], ...]) -> Syntax:
    return _Prefixed(dict(pairs), False) if pairs else NATIVE


class _Prefixed(Syntax):
    def __init__(self, prefixes: Mapping[str, str], shortens: bool) -> None:
        self.prefixes, self._shortens = prefixes, shortens
        self._longest_first = sorted(prefixes.items(), key=lambda pair: -len(pair[1]))

    @cached_property
    def _shortening(self) -> Syntax:
        return _Prefixed(self.prefixes, True)

    def for_people(self) -> Syntax:
        return self._shortening

    def query(self, text: str, origin: str = "<query>") -> tuple[Condition, ...]:
        return SentenceReader(self, origin).query(text)

    def plain_line(self, line: str, origin: str, number: int) -> Fact | Rule | None:
        found = super().plain_line(line, origin, number)
        if not isinstance(found, tuple):
            return found
        expanded = tuple([(isinstance(each, str) and self._iri(each)) or each for each in found])
        if ":" in line and any(isinstance(each, str) and _LIKE_PREFIXED(each) for each in expanded):
            return None
        if expanded == found or not ('"' in line or "(" in line):
            return expanded
        return None

    def add_token(self, draft: Draft, token: str, number: int, offset: int, line: str) -> None:
        draft.add(token, number, offset, line)
        if iri := self._iri(token):
            if _CUT_SHORT(line, offset + len(token)):
                raise InputError(
                    f"{shown(token)} runs into `{line[offset + len(token)]}`, "
                    "which a prefixed name cannot hold",
                    Place(draft.origin, number, offset + 1, line),
                    f"write the whole IRI, as in {iri[:-1]}...>; or leave a space, if the name ends there",
                )
            draft.items[-1] = quote(iri)
        elif ":" in token and _LIKE_PREFIXED(token):
            draft.misspelt.setdefault(PREFIX, f"{PREFIX} {token}")

    def fact_text(self, pattern: Pattern) -> str:
        return NATIVE.fact_text(tuple(map(self._printed, pattern)))

    def value_text(self, term: Term) -> str:
        return NATIVE.value_text(self._printed(term) if self._shortens else term)

    def condition_text(self, condition: Condition) -> str:
        return NATIVE.condition_text(map_condition(condition, self._printed))

    def rule_text(self, rule: Rule) -> str:
        return NATIVE.rule_text(map_rule(rule, self._printed))

    def _iri(self, token: str) -> str | None:
        name, _, rest = token.partition(":")
        if rest and name in self.prefixes and not rest.startswith("//"):
            return f"<{self.prefixes[name]}{rest}>"
        return None

    def _printed(self, term: Term) -> Term:
        if isinstance(term, tuple):
            return tuple(map(self._printed, term))
        if not isinstance(term, str):
            return term
        if self._shortens and term.startswith("<"):
            for name, start in self._longest_first:
                short = f"{name}:{term[len(start) + 1 : -1]}"
                if self._iri(short) == term and is_bare(short):
                    return short
        return Quoted(term) if self._iri(term) or _LIKE_PREFIXED(term) else term
