"""Telling and retracting rules.

No rule is installed until all have come and every rule that they replace has gone, since an old rule could
close a cycle with a new one. They are installed in batches, so that those of one shape are indexed together.
"""

from __future__ import annotations

import marshal
from collections.abc import Iterator
from typing import NamedTuple

from .._errors import Place
from .._language.safety import check_calls, check_rule
from .._language.sentences import FileLocalName, Match, Rule
from .._language.terms import Term
from .._rules.program import WHOLE, Program
from .._rules.supports import supports
from .._schema.rulebook import StoredRule, rule_digest, shape_digest
from .._schema.shapes import Shape, ShapeBuilder
from .chainer import Chainer
from .rule_notices import notices_of_rule
from .views.actions import ActionView
from .views.overlaps import OverlapView

_RULES_AT_ONCE = 8192
_SHORTEST_NAME = 12


class _Told(NamedTuple):
    name: str | None
    shape: bytes
    constants: list[Term]
    variables: tuple[str, ...]
    identity: bytes
    certainty: float
    source: int
    fired: bool
    marks: tuple[str, ...]
    place: Place | None


def automatic_name(identity: bytes, digits: int = _SHORTEST_NAME) -> str:
    """A name from the rule's text: the same in every store, and unlike any that a person picks."""
    return "r-" + identity.hex()[:digits]


def _stored_place(place: Place | None) -> str:
    """Only that in a file is of any use later."""
    return (
        ""
        if place is None or place.file.startswith("<")
        else str(Place(place.file, place.line)).encode(errors="backslashreplace").decode()
    )


def _add_orders(program: Program) -> None:
    """Add the path orders that its plans need for long facts and groups."""
    if program.may_need_orders:
        for at, slot in enumerate(program.slots):
            if slot.kind != "conclusion":
                program.matches(at).add_orders()
            elif not program.acts:
                supports(program, at, wide=False).add_orders()
        for grouping in program.groupings:
            grouping.members.add_orders()
        program.matches(WHOLE).add_orders()


class RuleEditor:
    def __init__(self, chainer: Chainer) -> None:
        self._chainer = chainer
        self._engine = chainer.engine
        self._waiting: list[_Told] = []
        self._spilled: list[tuple[int, int]] = []
        """The offset and size of each earlier batch, in the spill file."""
        self._last_text: dict[str, bytes] = {}
        self._shapes: dict[bytes, Shape] = {}
        self._local_names: dict[str, tuple[int, bytes]] = {}
        self._vacated: dict[str, int] = {}
        self.added = self.removed = 0

    def tell(self, rule: Rule, source: int, fired: bool) -> None:
        builder = ShapeBuilder()
        shape = builder.rule(rule)
        key = shape_digest(shape)
        if key not in self._shapes:
            check_rule(rule)
            self._shapes[key] = shape
        if not all(type(each) is Match for each in rule.conditions):
            check_calls(rule.conditions, self._engine.state.calculator, rule.place)
        constants, names = builder.constants, tuple(builder.variables)
        identity = rule_digest(key, constants)
        name = self._name_for(rule.name, identity, source)
        self._waiting.append(
            _Told(
                name,
                key,
                constants,
                names,
                identity,
                rule.certainty,
                source,
                fired,
                tuple(sorted(rule.marks)),
                rule.place,
            )
        )
        notices = self._chainer.notices
        if notices is not None:
            for doubt in notices_of_rule(self._engine, rule, name, identity, source):
                notices.add(doubt, rule.place)
        if notices is not None and name and self._last_text.get(name, identity) != identity:
            notices.add(
                f"two different rules are named {name}, and only the last is kept; rename one", rule.place
            )
        if name:
            self._last_text[name] = identity
        if len(self._waiting) >= _RULES_AT_ONCE:
            data = marshal.dumps([(*told[:-1], told.place and tuple(told.place)) for told in self._waiting])
            self._spilled.append((self._chainer.spill.write(data), len(data)))
            self._waiting = []

    def matching(self, rule: Rule) -> list[StoredRule]:
        """The stored rules with this text, and with this name if it has one."""
        builder = ShapeBuilder()
        identity = rule_digest(shape_digest(builder.rule(rule)), builder.constants)
        return [each for each in self._engine.rules.with_text(identity) if rule.name in (None, each.name)]

    def retract(self, rule: StoredRule, source: int | None) -> None:
        """Take a rule from one source, or from all."""
        rules = self._engine.rules
        if source is not None:
            rules.hold([(source, rule)], adding=False)
        if source is None or not rules.is_held(rule):
            self._remove(rule)

    def retract_source(self, source: int) -> None:
        """Take from the source every rule that is not about to be told again."""
        rules = self._engine.rules
        kept = {same.number for batch in self._batches() for told in batch if (same := self._stored_as(told))}
        for number in rules.of_source(source):
            if number not in kept:
                self.retract(rules[number], source)

    def flush(self) -> None:
        rules, last = self._engine.rules, self._last_text
        for name, identity in last.items():
            old = rules.named(name)
            if old is not None and all(each.number != old.number for each in rules.with_text(identity)):
                self._remove(old)
        for batch in self._batches():
            self._install([told for told in batch if not told.name or last[told.name] == told.identity])
        self._waiting, self._spilled, self._last_text = [], [], {}

    def _batches(self) -> Iterator[list[_Told]]:
        for place in self._spilled:
            rows = marshal.loads(self._chainer.spill.read(*place))
            yield [_Told._make((*row[:-1], row[-1] and Place(*row[-1]))) for row in rows]
        if self._waiting:
            yield self._waiting

    def _install(self, batch: list[_Told]) -> None:
        rules, state = self._engine.rules, self._engine.state
        tokens = state.intern_terms([constant for told in batch for constant in told.constants])
        new: dict[int, tuple[StoredRule, _Told]] = {}
        again: list[_Told] = []
        at = 0
        for told in batch:
            at += len(told.constants)
            if self._stored_as(told):
                again.append(told)
                continue
            name, own = told.name or self._free_name(told.identity), tokens[at - len(told.constants) : at]
            rule = StoredRule(self._number_for(name), name, told.shape, own, told.variables, told.certainty)
            rule.place, rule.marks = _stored_place(told.place), told.marks
            rules.enter(rule, told.identity)
            new[rule.number] = rule, told
            if told.fired:
                self._chainer.view(ActionView).already_fired.add(rule.number)
        rules.hold([(told.source, rule) for rule, told in new.values()], adding=True)
        self._start(new)
        for told in again:
            self._tell_again(told)
        state.flush_if_full()

    def _start(self, new: dict[int, tuple[StoredRule, _Told]]) -> None:
        engine, header = self._engine, self._engine.state.header
        by_shape: dict[bytes, list[StoredRule]] = {}
        for rule, _ in new.values():
            by_shape.setdefault(rule.shape, []).append(rule)
        forward: list[int] = []
        for key, alike in by_shape.items():
            if engine.rules.update_index(self._shapes[key], alike):
                engine.router.forget(key)
                if engine.state.pages.writable and self._shapes[key][0] != "backward":
                    _add_orders(engine.router.program(key))
            if self._shapes[key][0] != "backward":
                header.has_strata |= not engine.router.program(key).monotone
                forward += [rule.number for rule in alike]
        if new:
            taken_out = engine.strata.place({number: told.place for number, (_, told) in new.items()})
            self._chainer.view(OverlapView).take_out(taken_out)
            self._chainer.start(forward)
        self.added += len(new)

    def _stored_as(self, told: _Told) -> StoredRule | None:
        """The stored rule with the same text and name. A missing or automatic name matches any name."""
        same = self._engine.rules.with_text(told.identity)
        if not same or told.name is None:
            return same[0] if same else None
        named = [rule for rule in same if rule.name == told.name]
        unnamed = [rule for rule in same if rule.name.startswith(automatic_name(told.identity))]
        return next(iter(named + unnamed), None)

    def _tell_again(self, told: _Told) -> None:
        rules = self._engine.rules
        rule = self._stored_as(told)
        if rule is None:
            # An earlier sentence of the batch has just given the stored rule another name.
            self._install([told])
            return
        if told.name and told.name != rule.name:
            rules.rename(rule, told.name)
        if told.certainty != rule.certainty:
            rules.set_certainty(rule, told.certainty)
        place = _stored_place(told.place) or rule.place
        if (place, told.marks) != (rule.place, rule.marks):
            rule.place, rule.marks = place, told.marks
            rules.save(rule)
        rules.hold([(told.source, rule)], adding=True)
        if told.fired:
            self._chainer.view(ActionView).already_fired.add(rule.number)

    def _name_for(self, name: str | None, identity: bytes, source: int) -> str | None:
        """A name that was chosen for one file does not replace a rule that came from elsewhere."""
        if isinstance(name, FileLocalName):
            rules = self._engine.rules
            holder = rules.named(name)
            taken = self._local_names.setdefault(name, (source, identity))
            elsewhere = (
                holder and not rules.is_held_by(holder, source) and holder not in rules.with_text(identity)
            )
            return (
                name.fallback
                if elsewhere or (taken[0] != source and taken[1] != identity)
                else str.__str__(name)
            )
        return name

    def _number_for(self, name: str) -> int:
        """Rules take turns in the order of their numbers, so one that replaces another takes its number."""
        if name in self._vacated:
            return self._vacated.pop(name)
        self._engine.state.header.last_rule += 1
        return self._engine.state.header.last_rule

    def _free_name(self, identity: bytes) -> str:
        digits = _SHORTEST_NAME
        while self._engine.rules.named(automatic_name(identity, digits)) and digits < 32:
            digits += 4
        return automatic_name(identity, digits)

    def _remove(self, rule: StoredRule) -> None:
        chainer, header = self._chainer, self._engine.state.header
        if self._engine.rules.shape(rule.shape)[1][0] != "backward":
            chainer.stop(rule)
        self._engine.rules.erase(rule)
        self._vacated[rule.name] = rule.number
        header.has_strata &= bool(header.rules)
        self.removed += 1
