"""What is said as a rule is told: of its own text, and of what it does to the rest of the store."""

from __future__ import annotations

from collections.abc import Iterator

from .._language.sentences import Rule
from .._language.terms import Pattern
from .._language.unify import overlap_as_written
from .._rules.engine import Engine
from .._schema.feeds import stored_feeds

# The sources of what is told, assumed, piped in or linted without naming one.
_DEFAULT_SOURCES = frozenset({"told", "assumed", "stdin", "rows", "being linted"})


def notices_of_rule(
    engine: Engine, rule: Rule, name: str | None, identity: bytes, source: int
) -> Iterator[str]:
    """`name` is the one that it will be stored under."""
    if rule.marks:
        from .._syntax.native.doubts import doubts_of_rule

        yield from doubts_of_rule(rule)
    if name:
        yield from _replacements(engine, name, identity, source)
    # No feed records a what-if.
    if engine.state.pages.writable:
        yield from blind_feeds(engine, rule)


def blind_feeds(engine: Engine, rule: Rule) -> Iterator[str]:
    """A notice for each feed that would miss what the rule gives."""
    if rule.kind == "backward" and engine.state.header.next_commit:
        for feed in stored_feeds(engine.state).values():
            if gives(rule, feed.pattern):
                yield unseen_by(f"the feed {feed.name}", engine, rule)


def gives(rule: Rule, pattern: Pattern) -> bool:
    return any(overlap_as_written(each.pattern, pattern) for each in rule.conclusions)


def unseen_by(watcher: str, engine: Engine, rule: Rule) -> str:
    label = rule.label if rule.name else f"`{engine.state.syntax.rule_text(rule)}`"
    return (
        f"{watcher} lacks what the backward rule {label} gives, which is not stored; make it forward (`->`)"
    )


def _replacements(engine: Engine, name: str, identity: bytes, source: int) -> Iterator[str]:
    rules, term = engine.rules, engine.state.lexicon.term
    old = rules.named(name)
    if old is None or term(source) in _DEFAULT_SOURCES:
        return
    holders = [str(term(each)) for each in rules.sources_of(old) if each != source]
    others = [each for each in holders if each not in _DEFAULT_SOURCES]
    if others and all(each.number != old.number for each in rules.with_text(identity)):
        yield (
            f"the rule {name} of the source {term(source)} replaces the rule of that name "
            f"in the source {' and '.join(others)}; rename one, or retract the old one first"
        )
