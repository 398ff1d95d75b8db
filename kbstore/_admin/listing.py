"""What a store holds, for people: its counts, its rules, its indexes and its words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from .._backward.view import StoreView, mentions
from .._errors import InputError
from .._language.terms import Pattern, Var, is_ground, names, variables
from .._rules.engine import Engine
from .._schema.sorted_indexes import IndexedPattern
from .._schema.state import GROUPS, State
from .._syntax import NATIVE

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
        "indexes": [_index_text(tag, order) for tag, order in state.extra_orders()]
        + [_sorted_index_text(state, index.pattern) for index in state.sorted_indexes()],
    }


def add_index(engine: Engine, pattern: Pattern, on: Iterable[str], sorted_by: object) -> bool:
    known, wanted = names(variables(pattern)), list(dict.fromkeys(str(name).removeprefix("?") for name in on))
    value = None if sorted_by is None else str(sorted_by).removeprefix("?")
    for name in wanted if value is None else [*wanted, value]:
        if name not in known:
            raise InputError(f"the pattern has no variable ?{name} to index on")
    if value is not None:
        return _add_sorted_index(engine, pattern, wanted, value)
    before = len(list(engine.state.extra_orders()))
    engine.queries.index(pattern, wanted)
    return len(list(engine.state.extra_orders())) > before


def _add_sorted_index(engine: Engine, pattern: Pattern, on: list[str], value: str) -> bool:
    from .._forward.index_directives import add_sorted_index

    if value in on:
        raise InputError(
            f"an index cannot be both on ?{value} and sorted by it", hint="leave it out of `--on`"
        )
    if any(isinstance(member, tuple) and not is_ground(member) for member in pattern):
        raise InputError(
            "a sorted index cannot have a variable inside a group",
            hint="derive a flat fact with a rule, and index that",
        )
    words = [member if is_ground(member) else None for member in pattern]
    return add_sorted_index(
        engine.state, words, [pattern.index(Var(name)) for name in on], pattern.index(Var(value))
    )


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


def _sorted_index_text(state: State, pattern: IndexedPattern) -> str:
    members = [
        state.lexicon.term(token) if token else Var(str(at)) for at, token in enumerate(pattern.words, 1)
    ]
    on = "".join(f" ?{at + 1}" for at in pattern.on)
    return f"{NATIVE.fact_text(tuple(members))}{on and ', on'}{on}, sorted by ?{pattern.column + 1}"
