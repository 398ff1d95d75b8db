"""Incremental maintenance of stored totals, as the matches in their braces come and go."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain

from .._kernel import Rows, Run, execute
from .._query.aggregates import GroupTotals
from .._query.execution import satisfied
from .._rules.engine import Engine
from .._rules.triggers import Job, Routed, Trigger
from .._schema.relation import natural
from .._schema.rulebook import StoredRule
from .._storage.spill import ScratchTable, Spill, Spool

_MATCHES_AT_ONCE = 1 << 16


class TotalUpkeep:
    __slots__ = ("_before_change", "_engine", "_spill", "_to_recheck")

    def __init__(self, engine: Engine, spill: Spill, before_change: Callable[[Job, Rows], None]) -> None:
        """`before_change` is told of groups whose totals will change, with the job that reads them."""
        self._engine, self._spill, self._before_change = engine, spill, before_change
        self._to_recheck: dict[tuple[int, int], Spool] = {}

    def revise(self, routed: Routed, negated: bool, gained: bool) -> None:
        """Add to the totals the matches that a batch has begun, or subtract those that it is ending."""
        # A match that two of the facts take part in is found twice, and counts once.
        seen: dict[tuple[int, int], ScratchTable] = {}
        for trigger, facts in routed:
            aggregation, rule = trigger.aggregation, trigger.rule
            if aggregation is None or rule is None or trigger.is_negated != negated:
                continue
            # The plan reads the totals to find its groups, so none may change until it has ended.
            found, failed = self._changed_matches(trigger, facts)
            for matches in found:
                if aggregation.pattern_count > 1 or negated:
                    key = rule.number, aggregation.number
                    if key not in seen:
                        seen[key] = ScratchTable(self._spill, natural(matches.width))
                    matches = seen[key].add(matches)
                for start in range(0, len(matches), _MATCHES_AT_ONCE):
                    part = matches.slice(start, start + _MATCHES_AT_ONCE)
                    self._replace(trigger, aggregation, *aggregation.revised(part, gained))
            for keys in failed:
                old = aggregation.stored_rows(keys.distinct())
                unknown = (*natural(keys.width), *[-1] * (old.width - keys.width))
                self._replace(trigger, aggregation, old, old.project(unknown, (0,)))

    def recheck_later(self, aggregate: int, keys: Rows, run: Run) -> None:
        """A match that read these totals is ending, so they may be needed no longer."""
        self._to_recheck.setdefault((run.constants[0], aggregate), Spool(run.spill)).put(keys)

    def forget(self, rule: StoredRule) -> None:
        self._to_recheck = {key: spool for key, spool in self._to_recheck.items() if key[0] != rule.number}

    def drop_unwanted_totals(self) -> None:
        while self._to_recheck:
            (number, index), spool = self._to_recheck.popitem()
            rule = self._engine.rules[number]
            program = self._engine.router.program(rule.shape)
            aggregation = program.aggregations[index]
            for keys in map(Rows.distinct, spool):
                run = Run(self._engine.state, self._spill, rule.constants)
                wanted = satisfied(program.demands(aggregation), keys, run, len(keys), keys.width)
                aggregation.remove(aggregation.stored_rows(wanted.table.absent(keys)))

    def _changed_matches(self, trigger: Trigger, facts: Rows) -> tuple[Spool, Spool]:
        """The matches in braces that the facts decide, and the groups in which they decide a failing one."""
        found, failed = Spool(self._spill), Spool(self._spill)
        run = Run(
            self._engine.state, self._spill, trigger.constants, on_failure=lambda keys, _: failed.put(keys)
        )
        for matches in execute(trigger.program.member_changes(trigger.slot), facts, run):
            found.put(matches)
        return found, failed

    def _replace(self, trigger: Trigger, aggregation: GroupTotals, old: Rows, new: Rows) -> None:
        """Put new rows in the place of old ones. A group with no count is worked out again when read."""
        relation, size, width = aggregation.relation, len(aggregation.key), old.width
        assert relation is not None
        before, after = natural(width), tuple(range(width, 2 * width))
        both, has_no_count = old.beside(new), (width + size + 1, -1)
        unknown, known = both.select(has_no_count, (0,)), both.select(has_no_count, (0,), False)
        known = known.select(tuple(chain(*zip(before, after, strict=True))), (), False)
        if moved := Rows.concat([unknown, known.select((size, width + size), (), False)]):
            self._before_change(
                Job(trigger, trigger.program.of_groups(aggregation)), moved.project(natural(size))
            )
        aggregation.remove(unknown.project(before))
        relation.remove(known.project(before))
        relation.add(known.project(after))
