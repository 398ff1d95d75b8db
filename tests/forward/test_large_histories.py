"""After every step of a random history of thousands of facts, the store equals clingo's model."""

from contextlib import suppress
from random import Random

import clingo_oracle
import large_programs
from comparing import all_facts, text_of
from large_programs import TOLD
from naive_patterns import match
from seeded import seeds

import kbstore
from kbstore._language.sentences import Absent, Aggregate, Either, Not
from kbstore._language.terms import Var

SOURCES = ("registry", "hr", "edits")
MEMORIES = ("64k", "64k", "512k", None)
NODES = 400


class Abort(Exception):
    pass


def random_rules(data, facts):
    """Relations that hold a fair number of facts, and their rules, with `not`, `or` and aggregates."""
    relations, rules, size = list(TOLD), [], len(set(facts))
    while len(relations) < len(TOLD) + 6 or not {Not, Aggregate, Either, Absent} <= _kinds_of_condition(
        rules
    ):
        relation, more = large_programs.random_definition(data, f"d{len(relations)}", relations)
        # A sample shows at little cost whether the rules would give far too much.
        if len(clingo_oracle.model(facts[::4], rules + more)) > size:
            continue
        with_more = len(clingo_oracle.model(facts, rules + more))
        if 20 <= with_more - size <= 6 * NODES:
            relations, rules, size = [*relations, relation], rules + more, with_more
    return relations, rules


def _kinds_of_condition(rules):
    return {type(condition) for rule in rules for condition in rule.conditions}


class LargeHistory:
    """A store, the facts that each of its sources should hold, and the rules that are in force."""

    def __init__(self, rng, folder):
        self.rng, self.folder = rng, folder
        self.data = large_programs.Data(rng, NODES)
        facts = self.data.facts()
        self.relations, self.all_rules = random_rules(self.data, facts)
        print(*map(text_of, self.all_rules), sep="\n")
        self.kb = kbstore.open(folder / "kb.db", memory=rng.choice(MEMORIES))
        self.sources, self.rules, self.expected = dict.fromkeys(SOURCES, frozenset()), [], {}
        # The sources overlap, so that a fact can lose one and keep another.
        beginning = [
            lambda: self._tell_rules(self.kb, self.all_rules),
            lambda: self._replace(self.kb, "registry", [each for each in facts if rng.random() < 0.7]),
            lambda: self._tell(self.kb, "hr", [each for each in facts if rng.random() < 0.6]),
        ]
        for step in rng.sample(beginning, 3):
            step()

    def run(self, steps):
        for _ in range(steps):
            roll = self.rng.random()
            if roll < 0.15:
                self.kb.close()
                self.kb = kbstore.open(self.folder / "kb.db", memory=self.rng.choice(MEMORIES))
            if roll > 0.85:
                self._steps_inside(self.kb.what_if(), keep=False)
            elif roll > 0.7:
                self._steps_inside(self.kb.transaction(), keep=self.rng.random() < 0.5)
            else:
                self._step(self.kb)
            self.verify(self.kb)

    def verify(self, kb):
        """Gives the number of told facts, and of all."""
        told = frozenset().union(*self.sources.values())
        state = told, frozenset(rule.name for rule in self.rules)
        if state not in self.expected:
            self.expected[state] = clingo_oracle.model(told, self.rules)
        stored, expected = set(map(clingo_oracle.atom, all_facts(kb))), self.expected[state]
        wrong, missing = sorted(stored - expected)[:5], sorted(expected - stored)[:5]
        assert not wrong and not missing
        assert all_facts(kb, told=True) == told
        return len(told), len(stored)

    def _steps_inside(self, context, keep):
        before = dict(self.sources), self.rules
        with suppress(Abort), context as inner:
            self._step(inner)
            self._step(inner)
            if keep:
                return
            self.verify(inner)
            raise Abort
        self.sources, self.rules = before

    def _step(self, kb):
        rng, source = self.rng, self.rng.choice(SOURCES)
        # A few facts take other paths than a large batch does.
        share = rng.choice((0.002, 0.02, 0.3))
        held = sorted(self.sources[source], key=repr)
        step = rng.choice(
            ("tell", "tell", "one", "replace", "replace", "retract", "pattern", "source", "rule")
        )
        print(step, source, share)
        if step == "one":
            self._tell(kb, source, [self.data.fact(each) for each in TOLD])
        elif step == "tell" or not held:
            # Facts of the derived relations may be told too.
            also = [self.data.fact(rng.choice(self.relations)) for _ in range(10)]
            self._tell(kb, source, self.data.facts(share) + also)
        elif step == "replace":
            self._replace(
                kb, source, [each for each in held if rng.random() > share] + self.data.facts(share)
            )
        elif step == "retract":
            gone = rng.sample(held, int(share * len(held)) + 1)
            only = rng.choice((source, None))
            kb.retract("\n".join(map(text_of, gone)), source=only)
            self._forget(gone, only)
        elif step == "pattern":
            relation = rng.choice(list(TOLD))
            values = [Var(f"v{at}") for at in range(len(relation.types) - 1)]
            pattern = relation.row([*values, self.data.value(relation.types[-1])])
            kb.retract(text_of(pattern))
            told = frozenset().union(*self.sources.values())
            self._forget([each for each in told if match(pattern, each, {}) is not None], None)
        elif step == "source":
            kb.retract(source=source)
            self._forget(held, source)
        elif absent := [rule for rule in self.all_rules if rule not in self.rules]:
            self._tell_rules(kb, absent)
        else:
            rule = rng.choice(self.rules)
            kb.retract(rule=rule.name)
            self.rules = [each for each in self.rules if each != rule]

    def _tell(self, kb, source, facts):
        kb.tell_many(facts, source=source)
        self.sources[source] |= set(facts)

    def _tell_rules(self, kb, rules):
        kb.tell_many(map(text_of, self.rng.sample(rules, len(rules))), source="rules")
        self.rules = self.rules + rules

    def _replace(self, kb, source, facts):
        rows = self.rng.sample(facts, len(facts))
        if self.rng.random() < 0.5:
            (self.folder / "rows.kb").write_text("\n".join(map(text_of, rows)), encoding="utf-8")
            rows = self.folder / "rows.kb"
        kb.load(rows, source=source, replace=True, allow_empty=True)
        self.sources[source] = frozenset(facts)

    def _forget(self, facts, source):
        for each in [source] if source else SOURCES:
            self.sources[each] -= set(facts)


@seeds(1)
def test_a_large_store_equals_clingos_model(seed, tmp_path):
    history = LargeHistory(Random(seed), tmp_path)
    told, stored = history.verify(history.kb)
    assert told > 2000 and stored > told + 100
    history.run(14)
    history.kb.check()
    history.kb.close()
