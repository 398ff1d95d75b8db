"""A random history of changes to a small store, checked against the naive evaluator after every step."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import lmdb
import naive
import naive_actions
import programs
import pytest
from comparing import all_facts, text_of, verify_order, verify_query
from naive_patterns import fill, match, names_in

import kbstore
from kbstore._language.sentences import map_rule
from kbstore._language.terms import Var

# Beyond this, the naive evaluator is too slow.
MOST_FACTS = 150


class Abort(Exception):
    pass


class History:
    """A store, and what it should hold. Each new rule comes from one of the functions in `draws`."""

    def __init__(self, rng, path, features, draws):
        self.rng, self.path, self.features, self.draws = rng, path, features, draws
        self.memory = rng.choice((None, "64k"))
        self.kb = kbstore.open(path, memory=self.memory)
        self.told, self.rules, self.known = frozenset(), {}, naive.Facts(())
        self.may_break = False
        """Inside a transaction, constraints wait for the commit."""
        self.seen = Counter()
        """How often each kind of case has come up."""

    def run(self, steps):
        for _ in range(steps):
            roll = self.rng.random()
            if roll < 0.05:
                self.kb.close()
                self.kb = kbstore.open(self.path, memory=self.memory)
            elif roll < 0.3 and self.features.sorted_indexes and self.rng.random() < 0.6:
                self._add_sorted_index()
            elif roll < 0.15:
                self._steps_inside(self.kb.transaction(), keep=self.rng.random() < 0.5)
            elif roll < 0.2:
                self._steps_inside(self.kb.what_if(), keep=False)
            else:
                self._step(self.kb)
            self._verify(self.kb)
            # A check costs more than all the rest, so it follows each commit only where overlaps come true.
            if self.features == programs.OVERLAPS or self.seen["overlap"]:
                self.kb.check()
        self.kb.check()

    def empty(self):
        """Taking everything back must leave nothing behind but words."""
        self.kb.retract(source="told")
        self.kb.retract(source="actions")
        stats = self.kb.stats()
        assert [stats[name] for name in ("facts", "rules", "specialised_rules", "trie_nodes")] == [0, 0, 0, 0]
        self.kb.close()
        with lmdb.open(str(self.path), subdir=False, readonly=True) as env, env.begin() as transaction:
            assert {key.lstrip(b"#+")[:1] for key, _ in transaction.cursor()} <= {b"!", b"g", b"h", b"w"}

    def _add_sorted_index(self):
        word, *places = self.features.vocabulary.shape(self.rng)
        names = [f"v{at}" for at in range(len(places))]
        value, *on = self.rng.sample(names, self.rng.randint(1, min(2, len(names))))
        print(f"kb.index({(pattern := text_of((word, *map(Var, names))))!r}, {on}, sorted={value!r})")
        self.kb.index(pattern, on, sorted=value)

    def _steps_inside(self, context, keep):
        before = self.told, self.rules, self.known
        self.may_break = True
        try:
            with context as inner:
                for _ in range(3):
                    self._step(inner)
                    self._verify(inner)
                self.may_break = False
                if not keep or (broken := _broken(self.known, self.rules)) is None:
                    raise Abort
            assert not broken
            return
        except kbstore.ConstraintError as error:
            assert error.rule in broken
        except Abort:
            pass
        self.told, self.rules, self.known = before

    def _verify(self, kb):
        assert all_facts(kb) == self.known
        assert all_facts(kb, told=True) == self.told
        assert [text.partition(":")[0] for text in kb.rules()] == [f"rule {name}" for name in self.rules]
        with suppress(naive.TooLarge):
            verify_query(kb, self.known, programs.random_query(self.rng, self.features))
            if self.features.sorted_indexes:
                verify_order(self.rng, kb, self.known, programs.random_query(self.rng, self.features))

    def _step(self, kb):
        rng, roll = self.rng, self.rng.random()
        if roll < 0.55 or not self.told:
            self._tell(kb, self._new_facts(), self._new_rules())
        elif roll < 0.62:
            self._tell(kb, self._some(self.known - self.told), [])
        elif roll < 0.82:
            gone = self._some(self.told)
            self._change(kb, "retract", "\n".join(map(text_of, gone)), self.told - set(gone), self.rules)
        elif roll < 0.9 or not self.rules:
            fact = programs.random_fact(rng, self.features)
            at = rng.randrange(len(fact))
            pattern = (*fact[:at], Var("any"), *fact[at + 1 :])
            left = {each for each in self.told if match(pattern, each, {}) is None}
            self._change(kb, "retract", text_of(pattern), left, self.rules)
        else:
            rules = dict(self.rules)
            rule = rules.pop(rng.choice(sorted(rules)))
            if rng.random() < 0.5:
                self._change(kb, "retract", None, self.told, rules, rule=rule.name)
            else:
                self._change(kb, "retract", text_of(rule), self.told, rules)

    def _some(self, facts):
        return self.rng.sample(sorted(facts, key=repr), min(len(facts), self.rng.choice((1, 1, 4))))

    def _new_facts(self):
        count = self.rng.choice((0, 1, 1, 3, 12)) if self.told else 20
        return [programs.random_fact(self.rng, self.features) for _ in range(count)]

    def _new_rules(self):
        rng, rules = self.rng, {}
        for _ in range(rng.choice((0, 0, 1, 1, 2)) if self.rules else 2):
            rule = rng.choice(self.draws)(rng, self.features)
            for each in [rule] + [_sibling(rng, rule) for _ in range(rng.choice((0, 0, 2)))]:
                name = f"n{rng.randrange(10)}"
                rules[name] = replace(each, name=name)
        return list(rules.values())

    def _tell(self, kb, facts, rules):
        sentences = self.rng.sample([*facts, *rules], len(facts) + len(rules))
        # A dict keeps the place of a key that is set again, as a store does for a rule's name.
        rules = self.rules | {each.name: each for each in sentences if not isinstance(each, tuple)}
        self._change(kb, "tell_many", list(map(text_of, sentences)), self.told | set(facts), rules)

    def _change(self, kb, method, text, told, rules, **options):
        """Make one call, which asks for these told facts and rules, and judge its outcome."""

        def call():
            # A failing test then shows the calls that led to it.
            print(f"kb.{method}({text!r}, **{options})")
            getattr(kb, method)(text, **options)

        unchanged = [rule for name, rule in self.rules.items() if _is_same(rule, rules.get(name))]
        try:
            fired = naive_actions.holding(self.known, unchanged)
            allowed = naive_actions.outcomes(told, list(rules.values()), fired, MOST_FACTS)
        except naive.TooLarge:
            pass
        except naive.Unstratified:
            with pytest.raises(kbstore.RuleError, match="depend on itself"):
                call()
        except naive.OverlapCameTrue:
            if all(rule.kind == "forward" for rule in rules.values()):
                self.seen["overlap"] += 1
                self._judge_overlap(kb, call, told, rules)
        else:
            self._judge(kb, call, told, rules, allowed)

    def _judge(self, kb, call, told, rules, allowed):
        ends = allowed - {naive_actions.REFUSED}
        broken = [_broken(known, rules) for _, known in ends if not self.may_break]
        if None in broken:
            return
        try:
            call()
        except kbstore.ConstraintError as error:
            assert any(error.rule in each for each in broken) and error.matches
            self.seen["broken"] += 1
            return
        except kbstore.RuleError as error:
            if "depend on itself" in error.cause:
                # An overlap may come true in a state that the store only passes through.
                assert self._may_close_a_cycle(rules)
            else:
                assert naive_actions.REFUSED in allowed
                self.seen["refused"] += 1
            return
        assert not (broken and all(broken)), "a constraint should have refused it"
        assert ends, "the change should have been refused"
        if len(ends) > 1:
            found = all_facts(kb, told=True), all_facts(kb)
            ends = {end for end in ends if end == found}
            assert ends, "no order of firing leads here"
        self.rules, (self.told, self.known) = rules, ends.pop()
        self.seen["derived"] += self.known != self.told
        self.seen["acted"] += self.told != told

    def _judge_overlap(self, kb, call, told, rules):
        """The store may refuse this change. If it does not, what it holds must be a model with no cycle."""
        try:
            call()
        except kbstore.RuleError as error:
            assert "depend on itself" in error.cause or self.features.failures
            return
        self.told, self.rules, self.known = frozenset(told), rules, naive.Facts(all_facts(kb))
        with suppress(naive.TooLarge):
            assert naive.is_model(told, list(rules.values()), self.known)
            assert not naive.has_failing_match(self.known, rules.values())

    @staticmethod
    def _may_close_a_cycle(rules):
        _, excused = naive.strata([rule for rule in rules.values() if rule.kind == "forward"])
        return bool(excused)


def _broken(known, rules):
    """The names of the constraints that have a match. None if that takes too long to find."""
    with suppress(naive.TooLarge):
        constraints = [rule for rule in rules.values() if rule.kind == "constraint"]
        return {rule.name for rule in constraints if naive.matches(known, rule.conditions, {})[0]}


def _sibling(rng, rule):
    """A rule of the same shape, with other values."""

    def change(term):
        if isinstance(term, tuple):
            return tuple(map(change, term))
        changes = term in ("a", "b", "c") or (term in ("p", "q") and rng.random() < 0.3)
        return rng.choice("abc") if changes else term

    return map_rule(rule, change)


def _is_same(rule, other):
    """A rule is the same rule under other variable names."""

    def renamed(rule):
        names = dict.fromkeys(names_in(rule.conditions))
        numbers = {name: Var.fresh(at) for at, name in enumerate(names)}
        return map_rule(rule, lambda term: fill(term, numbers))

    return rule is other or (other is not None and renamed(rule) == renamed(other))
