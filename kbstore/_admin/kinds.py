"""Guessing the kinds among facts of one length. A store has no schema, so they are found from the words.

A kind is named by one word at one place: a word that a rule has there, or else the one that most facts have.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

Tokens: TypeAlias = tuple[int, ...]
"""A fact; or a kind, which has 0 for each variable."""

_MOST_KINDS = 300
# Facts that share no word with any other are each a kind only if they are few.
_MOST_SINGLES = 20
_FACTS_FOR_MORE_WORDS = 3


def kinds_among(
    facts: Sequence[Tokens], known: Sequence[Tokens], is_text: Callable[[int], bool]
) -> list[Tokens]:
    """`known` has the patterns of rules. Some facts may be left without a kind."""
    length = len(facts[0])
    having: list[dict[int, list[int]]] = [{} for _ in range(length)]
    for places, column in zip(having, zip(*facts, strict=True), strict=True):
        for index, token in enumerate(column):
            places.setdefault(token, []).append(index)
    # Of three words the middle one is likeliest to be the name, and the last word is seldom one.
    likeliest = [1, 0, 2] if length == 3 else list(range(length))
    names = [
        (at, token)
        for _, _, _, token, at in sorted(
            (0 < at == length - 1, -len(indexes), rank, token, at)
            for rank, at in enumerate(likeliest)
            for token, indexes in having[at].items()
            if len(indexes) > 1
        )
    ]
    of_rules = Counter(
        next(((at, each[at]) for at in likeliest if each[at] and is_text(each[at])), (0, 0)) for each in known
    )
    left, kinds = set(range(len(facts))), list[Tokens]()

    def take(at: int, token: int) -> None:
        own = left.intersection(having[at].get(token, ()))
        # A name whose facts mostly have another kind is only a value in those.
        if 2 * len(own) > len(having[at].get(token, ())) and is_text(token):
            left.difference_update(own)
            kinds.append(_shared_words([facts[index] for index in own], at, is_text))

    for name in [*[name for name, _ in of_rules.most_common()], *names]:
        if len(kinds) < _MOST_KINDS and left:
            take(*name)
    for index in sorted(left) if len(left) <= _MOST_SINGLES else ():
        for at in likeliest:
            if index in left:
                take(at, facts[index][at])
    return kinds


def _shared_words(facts: list[Tokens], named_at: int, is_text: Callable[[int], bool]) -> Tokens:
    """The name, and any other word but the first and the last that all the facts have."""
    inner = range(1, len(facts[0]) - 1) if len(facts) >= _FACTS_FOR_MORE_WORDS else ()
    return tuple(
        [
            token
            * (
                at == named_at
                or (at in inner and is_text(token) and all(each[at] == token for each in facts))
            )
            for at, token in enumerate(facts[0])
        ]
    )
