"""Which rules of a holmes file run forward, which are actions, and whether the file must run backward."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator

from ..._errors import RuleError
from ..._language.safety import check_rule
from ..._language.sentences import Match, Not, Rule, patterns_read
from ..._language.terms import Pattern, Var, fill, variables
from ..._language.unify import overlap


def settle_kinds(rules: list[Rule], backward: bool, notice: Callable[[str], None]) -> None:
    deleted = _PatternIndex(each.pattern for rule in rules for each in rule.conclusions if each.delete)
    for rule in rules:
        if any(each.delete or any(deleted.of(each.pattern)) for each in rule.conclusions):
            rule.kind = "action"
    forward = [rule for rule in rules if rule.kind == "forward"]
    if not backward and (reason := _unbound(forward) or _negative_cycle(forward)):
        notice(f"loaded as backward rules, because {reason}")
        backward = True
    if backward:
        for rule in forward:
            rule.kind = "backward"
    else:
        _keep_conclusions([rule for rule in forward if _reads_any(rule, deleted)], rules)


def _reads_any(rule: Rule, patterns: _PatternIndex) -> bool:
    return any(isinstance(each, Match) and any(patterns.of(each.pattern)) for each in rule.conditions)


def _keep_conclusions(readers: list[Rule], rules: list[Rule]) -> None:
    """In holmes a conclusion outlives the facts that it came from, so these rules have to tell theirs.

    They go before the other actions, which could delete those facts before they had their turn.
    """
    first_action = next((at for at, rule in enumerate(rules) if rule.kind == "action"), len(rules))
    chosen = set(map(id, readers))
    rules[first_action:] = sorted(rules[first_action:], key=lambda rule: id(rule) not in chosen)
    for rule in readers:
        rule.kind = "action"


def _unbound(rules: list[Rule]) -> str | None:
    for rule in rules:
        try:
            check_rule(rule)
        except RuleError as error:
            return f"in rule {rule.name} {error.cause}"
    return None


def _negative_cycle(rules: list[Rule]) -> str | None:
    """Edges run from a rule to what it reads, to the conclusions that overlap that, to their rules."""
    concluded = _PatternIndex(each.pattern for rule in rules for each in rule.conclusions)
    edges: dict[Hashable, list[Hashable]] = {}
    for index, rule in enumerate(rules):
        edges[index] = []
        for pattern in map(_canonical, patterns_read(rule.conditions)):
            edges[index].append(("read", pattern))
            if ("read", pattern) not in edges:
                edges["read", pattern] = [("made", each) for each in concluded.of(pattern)]
        for each in rule.conclusions:
            edges.setdefault(("made", _canonical(each.pattern)), []).append(index)
    component = _components(edges)
    for index, rule in enumerate(rules):
        for condition in rule.conditions:
            if (
                isinstance(condition, Not)
                and component["read", _canonical(condition.pattern)] == component[index]
            ):
                return f"rule {rule.name} is on a cycle through `not`"
    return None


def _components(edges: dict[Hashable, list[Hashable]]) -> dict[Hashable, Hashable]:
    """The strongly connected component of each node, by Kosaraju's two searches."""
    finished: list[Hashable] = []
    seen: set[Hashable] = set()
    stack: list[tuple[Hashable, Iterator[Hashable]]] = [(None, iter(edges))]
    while stack:
        node = next((each for each in stack[-1][1] if each not in seen), None)
        if node is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(node)
            stack.append((node, iter(edges[node])))
    sources: dict[Hashable, list[Hashable]] = {}
    for node, targets in edges.items():
        for target in targets:
            sources.setdefault(target, []).append(node)
    component: dict[Hashable, Hashable] = {}
    for root in reversed(finished):
        waiting = [root]
        while waiting:
            node = waiting.pop()
            if node not in component:
                component[node] = root
                waiting += sources.get(node, ())
    return component


def _canonical(pattern: Pattern) -> Pattern:
    names = dict.fromkeys(var.name for var in variables(pattern))
    return fill(pattern, {name: Var(str(index)) for index, name in enumerate(names)})


class _PatternIndex:
    """Finds the flat patterns that overlap a given one other than by accident, without trying them all."""

    def __init__(self, patterns: Iterable[Pattern]) -> None:
        self._by_shape: dict[int, dict[frozenset[int], list[Pattern]]] = {}
        for pattern in dict.fromkeys(map(_canonical, patterns)):
            self._by_shape.setdefault(len(pattern), {}).setdefault(_fixed(pattern), []).append(pattern)
        self._tables: dict[Hashable, dict[Pattern, list[Pattern]]] = {}

    def of(self, pattern: Pattern) -> Iterator[Pattern]:
        mine = _fixed(pattern)
        for theirs, patterns in self._by_shape.get(len(pattern), {}).items():
            shared = tuple(sorted(mine & theirs))
            if mine and theirs and not shared:
                continue
            key = len(pattern), theirs, shared
            if key not in self._tables:
                self._tables[key] = {}
                for each in patterns:
                    self._tables[key].setdefault(tuple([each[at] for at in shared]), []).append(each)
            candidates = self._tables[key].get(tuple([pattern[at] for at in shared]), ())
            yield from (each for each in candidates if overlap(pattern, each))


def _fixed(pattern: Pattern) -> frozenset[int]:
    return frozenset(at for at, member in enumerate(pattern) if not isinstance(member, Var))
