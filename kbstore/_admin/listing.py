"""What a store holds, for people: its counts, its rules, its indexes and its words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from .._backward.view import StoreView, mentions
from .._errors import InputError
from .._language.terms import Pattern, names, variables
from .._rules.engine import Engine
from .._schema.state import GROUPS

# Words are not kept in alphabetical order, so completion looks at only so many.
_WORDS_SEARCHED = 100_000


def stats(engine: Engine, size: int) -> dict[str, Any]:
    state, header = engine.state, engine.state.header
    sources = {str(state.lexicon.term(token)): counts for token, counts in engine.sources.counts().items()}
    return {
        "facts": header.facts,
        "told_facts": header.told,
        "derived_facts": header.facts - header.told,
        "rules": header.rules,
        "specialised_rules": header.specialised,
        "trie_nodes": state.count_nodes(),
        "words": len(state.lexicon),
        "bytes": size,
        "format_version": state.version,
        "sources": {
            name: {"facts": facts, "rules": rules} for name, (facts, rules) in sorted(sources.items())
        },
        "indexes": [_index_text(tag, order) for tag, order in state.extra_orders()],
    }


def add_index(engine: Engine, pattern: Pattern, on: Iterable[str]) -> bool:
    known, wanted = names(variables(pattern)), [str(name).removeprefix("?") for name in on]
    for name in wanted:
        if name not in known:
            raise InputError(f"the pattern has no variable ?{name} to index on")
    before = len(list(engine.state.extra_orders()))
    engine.queries.index(pattern, wanted)
    return len(list(engine.state.extra_orders())) > before


def rule_lines(engine: Engine, pattern: Pattern | None, specialised: bool) -> Iterator[str]:
    rules, text = engine.rules, engine.state.syntax.rule_text
    chosen = rules if pattern is None else map(rules.__getitem__, StoreView(engine).rules_mentioning(pattern))
    for rule in chosen:
        if not specialised:
            yield text(rules.written(rule))
            continue
        program = engine.router.program(rule.shape)
        for stage in program.stages:
            for rows in engine.state.scan(stage.relation.first, rule.number):
                found = engine.specialised_rules(stage, rows)
                yield from (text(each) for each in found if pattern is None or mentions(each, pattern))


def words_starting(engine: Engine, prefix: str, limit: int) -> list[str]:
    lexicon = engine.state.lexicon
    words = map(lexicon.term, range(1, min(len(lexicon), _WORDS_SEARCHED) + 1))
    return sorted(word for word in words if isinstance(word, str) and word.startswith(prefix))[:limit]


def _index_text(tag: bytes, order: tuple[int, ...]) -> str:
    length = len(order) - (tag == GROUPS)
    positions = " ".join(str(column + 1) for column in order if column < length)
    return f"{'groups' if tag == GROUPS else 'facts'} of {length}, by positions {positions}"
