"""After every step of a random history, the store equals the naive evaluator."""

import os
import random
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import lmdb
import naive
import programs
import pytest

import kbstore
from kbstore._forward import chainer, planner, routing
from kbstore._scopes import answer_names
from kbstore._sentences import map_rule
from kbstore._syntax import NATIVE
from kbstore._terms import Var

ROUNDS = int(os.environ.get("KB_MODEL_ROUNDS", "12"))
# Beyond this, the naive evaluator takes seconds for each step.
MOST_FACTS = 150


class Abort(Exception):
    pass


def stored_facts(kb):
    queries = (" ".join(f"?v{at}" for at in range(length)) for length in range(1, 7))
    found = [fact for query in queries for fact in kb.ask(query).facts()]
    assert len(found) == len(set(found))
    return set(found)


def text_of(sentence):
    return NATIVE.fact_text(sentence) if isinstance(sentence, tuple) else NATIVE.rule_text(sentence)


def sibling(rng, rule):
    """A rule of the same shape, with other values."""

    def change(term):
        if isinstance(term, tuple):
            return tuple(map(change, term))
        return (
            rng.choice("abc")
            if term in ("a", "b", "c") or (term in ("p", "q") and rng.random() < 0.3)
            else term
        )

    return map_rule(rule, change)


class History:
    """A store, and the told facts and rules that it should hold."""

    def __init__(self, rng, path, features):
        self.rng, self.path, self.features = rng, path, features
        self.memory = rng.choice((None, "64k"))
        self.kb = kbstore.open(path, memory=self.memory)
        self.facts, self.rules = set(), {}

    def reopen(self):
        self.kb.close()
        self.kb = kbstore.open(self.path, memory=self.memory)

    def attempt(self, change, facts, rules):
        """The store may refuse only what the evaluator refuses, or a program with an overlap come true."""
        try:
            if len(naive.closure(facts, list(rules.values()))) > MOST_FACTS:
                return
        except naive.OverlapCameTrue:
            return
        except naive.Unstratified:
            with pytest.raises(kbstore.RuleError, match="depend on itself"):
                change()
            return
        try:
            change()
        except kbstore.RuleError as error:
            assert "depend on itself" in error.cause
            with patch("naive.is_accidental", lambda *_: False), pytest.raises(naive.Unstratified):
                naive.strata(list(rules.values()))
        else:
            self.facts, self.rules = facts, rules

    def step(self, kb):
        rng, facts, rules = self.rng, set(self.facts), dict(self.rules)
        roll = rng.random()
        if roll < 0.55:
            told = [programs.random_fact(rng) for _ in range(rng.choice((0, 1, 1, 3, 12)))]
            facts.update(told)
            for _ in range(rng.choice((0, 0, 1, 2))):
                rule = programs.random_rule(rng, **self.features)
                for each in [rule] + [sibling(rng, rule) for _ in range(rng.choice((0, 0, 2)))]:
                    name = f"n{rng.randrange(10)}"
                    if rules.get(name) is self.rules.get(name):
                        rules[name] = replace(each, name=name)
                        told.append(rules[name])
            rng.shuffle(told)
            self.attempt(lambda: kb.tell_many(map(text_of, told)), facts, rules)
        elif roll < 0.8 and facts:
            gone = rng.sample(sorted(facts, key=repr), min(len(facts), rng.choice((1, 1, 4))))
            self.attempt(lambda: kb.retract("\n".join(map(text_of, gone))), facts - set(gone), rules)
        elif roll < 0.88:
            fact = programs.random_fact(rng)
            at = rng.randrange(len(fact))
            pattern = (*fact[:at], Var("any"), *fact[at + 1 :])
            left = {each for each in facts if naive.match(pattern, each, {}) is None}
            self.attempt(lambda: kb.retract(text_of(pattern)), left, rules)
        elif rules:
            rule = rules.pop(rng.choice(sorted(rules)))
            by_name = rng.random() < 0.5
            self.attempt(
                lambda: kb.retract(rule=rule.name) if by_name else kb.retract(text_of(rule)), facts, rules
            )

    def steps_inside(self, context, keep):
        before = self.facts, self.rules
        with suppress(Abort), context as inner:
            for _ in range(3):
                self.step(inner)
                self.verify(inner)
            if not keep:
                raise Abort
            return
        self.facts, self.rules = before

    def verify(self, kb):
        expected = naive.closure(self.facts, list(self.rules.values()))
        assert stored_facts(kb) == expected, "\n".join(map(text_of, [*self.rules.values(), *self.facts]))
        query = programs.random_query(self.rng, **self.features)
        columns = answer_names(query)
        answers = kb.ask(", ".join(map(NATIVE.condition_text, query)))
        found = [tuple(row[name] for name in columns) for row in answers]
        assert len(found) == len(set(found))
        assert set(found) == set(naive.answers(expected, query, columns))

    def run(self, steps):
        for _ in range(steps):
            roll = self.rng.random()
            if roll < 0.1:
                self.reopen()
            elif roll < 0.2:
                self.steps_inside(self.kb.transaction(), keep=self.rng.random() < 0.5)
            elif roll < 0.25:
                self.steps_inside(self.kb.what_if(), keep=False)
            else:
                self.step(self.kb)
            self.verify(self.kb)
        self.kb.check()

    def empty(self):
        self.kb.retract(source="told")
        stats = self.kb.stats()
        assert [stats[name] for name in ("facts", "rules", "specialised_rules", "trie_nodes")] == [0, 0, 0, 0]
        self.kb.close()
        with lmdb.open(str(self.path), subdir=False, readonly=True) as env, env.begin() as transaction:
            assert {key[:1] for key, _ in transaction.cursor()} <= {b"!", b"g", b"h", b"w"}


@pytest.mark.parametrize("features", [{}, programs.EVERY_FEATURE], ids=["plain", "every feature"])
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_the_store_is_the_model_of_what_it_was_told(seed, features, tmp_path, monkeypatch):
    if seed % 2:
        # Small programs then take the ways that are meant for large batches and many rules.
        monkeypatch.setattr(routing, "_FEW_RULES", 1)
        monkeypatch.setattr(chainer, "_LARGE_BATCH", 2)
        monkeypatch.setattr(planner, "_ROWS_FOR_FACTORING", 1)
    history = History(random.Random(seed), tmp_path / "kb.db", features)
    history.run(30)
    history.empty()
