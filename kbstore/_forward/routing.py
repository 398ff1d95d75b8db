"""A batch of facts goes down the trie of patterns, and comes out as work for the rules that it fits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .._kernel import Pages, Rows, Table
from .._storage.spill import Spill
from .._terms import Term, Var
from .._tries.patterns import Branch, Mask, Role
from .._tries.relation import natural
from .._tries.rulebook import Rulebook, StoredRule
from .._tries.state import GROUPS, State
from .goals import Lookup, Translator
from .planner import Node, plan
from .program import WHOLE, Program
from .steps import Run, execute

# A rule with fewer facts than this costs less in a wide plan, with others of its shape.
_FACTS_FOR_NARROW = 200
_FEW_RULES = 8
_MOST_PROGRAMS = 2000


class Work(NamedTuple):
    """Rows for a plan of `program`: a narrow one if there is a `rule`, else a wide one."""

    program: Program
    slot: int
    rule: StoredRule | None
    level: int
    rows: Rows


class Router:
    def __init__(self, state: State, rules: Rulebook) -> None:
        self._state = state
        self._rules = rules
        self._programs: dict[bytes, Program] = state.new_cache()
        self._nested: dict[Branch, Node] = state.new_cache()
        self.narrow_only = False

    def program(self, shape: bytes) -> Program:
        program = self._programs.get(shape)
        if program is None:
            if len(self._programs) > _MOST_PROGRAMS:
                self._programs.clear()
            program = self._programs[shape] = Program(self._state, *self._rules.shape(shape))
        return program

    def forget(self, shape: bytes) -> None:
        self._programs.pop(shape, None)

    def route(self, branches: Iterable[Branch], facts: Rows, spill: Spill) -> Iterator[Work]:
        length = facts.width
        for branch in branches:
            for rows in self.descend(branch, facts, spill):
                if len(rows) > _FEW_RULES and not self.narrow_only:
                    hits = rows.project((length, length + 1)).distinct()
                    if len(hits) > _FEW_RULES and len(rows) < _FACTS_FOR_NARROW * len(hits):
                        yield from self._shared(rows, hits.tuples())
                        continue
                for (number, slot), part in rows.groups((length, length + 1)):
                    rule = self._rules[number]
                    yield Work(self.program(rule.shape), slot, rule, rule.level, part)

    def descend(self, branch: Branch, facts: Rows, spill: Spill) -> Iterator[Rows]:
        """Each fact with the rule and slot of each pattern that has its words. Repeated variables are not checked."""
        if branch.flat:
            most = self._state.budget.rows(facts.width + 2)
            return branch.relation.first.join(facts, branch.key, (), branch.output, (), most)
        if branch not in self._nested:
            self._nested[branch] = self._nested_plan(branch)
        return execute(self._nested[branch], facts, Run(self._state, spill, (), False))

    def concluding(self, facts: Rows, spill: Spill) -> Iterator[Work]:
        """The work for the forward rules that could give these facts."""
        patterns = self._rules.patterns
        yield from self.route(patterns.branches(Role.DERIVES, facts.width), facts, spill)
        lone = [branch for branch in patterns.branches(Role.DERIVES, 1) if branch.mask == (0,)]
        # A conclusion that is one variable gives a whole fact when the variable holds it as a group.
        while lone and facts:
            table, length = self._state.relation(GROUPS, facts.width + 1).first, facts.width
            groups = list(table.join(facts, natural(length), (), (2 * length,), (), len(facts)))
            facts = Rows.concat(groups or [Rows.of(1, [])])
            yield from self.route(lone, facts, spill)

    def whole(self, rules: Sequence[StoredRule]) -> Iterator[Work]:
        """The work of running rules over all the facts."""
        return self._shared(
            Rows.of(2, [(rule.number, 0) for rule in rules]), [(r.number, WHOLE) for r in rules]
        )

    def _shared(self, rows: Rows, hits: Sequence[tuple[int, ...]]) -> Iterator[Work]:
        length = rows.width - 2
        alike: dict[tuple[bytes, int, int], list[StoredRule]] = {}
        for number, slot in hits:
            rule = self._rules[number]
            alike.setdefault((rule.shape, slot, rule.level), []).append(rule)
        by_rule = Table(Pages(), b"x", b"", (length, length + 1, *natural(length)))
        by_rule.add(rows)
        for (shape, slot, level), rules in alike.items():
            program, mark = self.program(shape), max(slot, 0)
            wide = program.shareable and len(rules) > 1 and not self.narrow_only
            width = 2 + len(program.parameters) * wide
            output = (*range(width + 2, width + 2 + length), *natural(width))
            most = self._state.budget.rows(len(output))
            if wide:
                constants = Rows.of(width, [(rule.number, mark, *rule.tokens) for rule in rules])
                for part in by_rule.join(constants, (0, 1), (), output, (), most):
                    yield Work(program, slot, None, level, part)
                continue
            for rule in rules:
                for part in by_rule.join(Rows.of(2, [(rule.number, mark)]), (0, 1), (), output, (), most):
                    yield Work(program, slot, rule, level, part)

    def _nested_plan(self, branch: Branch) -> Node:
        translator = Translator(self._state)
        fixed: list[str] = []

        def named(mask: Mask | int) -> Term:
            if isinstance(mask, tuple):
                return tuple(map(named, mask))
            name = translator.fresh()
            fixed.extend([name] * mask)
            return Var(name)

        fact, *groups = translator.lookups(tuple(map(named, branch.mask)))
        patterns = Lookup(branch.relation, (*fixed, "rule", "slot"))
        return plan(self._state, {}, fact.arguments, [*groups, patterns], (*fact.arguments, "rule", "slot"))
