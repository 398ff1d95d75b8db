"""Random calculations that fail: forward rules, backward rules and queries keep the same rule for errors."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import islice
from random import Random

import naive
import programs
import pytest
from comparing import all_facts, ask, query_text, text_of, texts_as, verify_query
from naive_patterns import names_in
from programs import FAILURES
from seeded import seeds

import kbstore
from kbstore._language.sentences import Compare, Conclusion, Match, Not
from kbstore._language.terms import Var

pytestmark = pytest.mark.usefixtures("sizes")
FEATURES = FAILURES._replace(vocabulary=programs.NARROW)


def cases(draw, wanted, count):
    """The first few results of `draw` that are wanted. A generator that rarely gives one fails the test."""

    def drawn():
        for _ in range(150 * count):
            with suppress(naive.TooLarge):
                if wanted(*(case := draw())):
                    yield case

    found = list(islice(drawn(), count))
    assert len(found) == count
    return found


def random_facts(rng):
    return naive.Facts(programs.random_fact(rng, FEATURES) for _ in range(rng.choice((8, 20))))


def sentences(rng, facts, rules=(), kind="backward"):
    """In a random order. The last fact is uncertain, or else certainties would need no search."""
    texts = [*sorted(map(text_of, facts)), *texts_as(kind, [programs.shuffled(rng, each) for each in rules])]
    return [*rng.sample(texts, len(texts)), "far too long to be matched at all @ 0.5"]


def queries_of_every_kind(rng, facts, features):
    """Queries with answers and a failing match, with only the one or the other, and with neither."""

    def draw():
        query = programs.random_query(rng, features)
        with suppress(naive.TooLarge):
            rows, failing = naive.answers(facts, query)
            return query, (bool(rows), failing)
        return query, None

    kinds = (True, True), (True, False), (False, True), (False, False)
    return [query for kind in kinds for query, _ in cases(draw, lambda _, its, kind=kind: its == kind, 3)]


@seeds(3)
@pytest.mark.parametrize("braces", [0, 0.5])
def test_a_query_raises_exactly_when_it_has_a_failing_match(told, seed, braces):
    rng = Random(seed)
    facts = naive.Facts(programs.random_fact(rng, FEATURES) for _ in range(24))
    kb = told(*sentences(rng, facts))
    for query in queries_of_every_kind(rng, facts, FEATURES._replace(braces=braces)):
        for certainty in (False, True, False, True):
            verify_query(kb, facts, query, programs.shuffled_conditions(rng, query), certainty=certainty)


def random_program(rng):
    facts, rules, closure = programs.random_program(rng, FEATURES, facts=rng.choice((8, 16)), rules=3)
    return facts, rules, closure, naive.has_failing_match(closure, rules)


def derives(facts, rules, closure, failing):
    return len(closure) > len(facts)


def goals(rng, rules):
    return [[Match(each.pattern)] for rule in rules for each in rule.conclusions] + [
        [Match(programs.random_fact(rng, FEATURES))] for _ in range(3)
    ]


@seeds(3)
def test_without_a_failing_match_every_reading_of_a_program_agrees(told, seed):
    rng = Random(seed)
    for facts, rules, closure, _ in cases(
        lambda: random_program(rng), lambda *case: derives(*case) and not case[-1], 3
    ):
        queries = goals(rng, rules) + [programs.random_query(rng, FEATURES) for _ in range(6)]
        for kind in ("forward", "backward"):
            kb = told(*sentences(rng, facts, rules, kind))
            for query in queries:
                with suppress(naive.TooLarge):
                    verify_query(kb, closure, query, certainty=rng.random() < 0.5)


@seeds(3)
def test_with_a_failing_match_forward_refuses_and_backward_gives_no_wrong_answer(told, seed):
    rng, errors = Random(seed), 0
    for facts, rules, closure, _ in cases(
        lambda: random_program(rng), lambda *case: derives(*case) and case[-1], 4
    ):
        kb = told()
        with pytest.raises(kbstore.RuleError):
            kb.tell_many(sentences(rng, facts, rules, "forward"))
        assert not all_facts(kb) and not kb.rules()
        kb.tell_many(sentences(rng, facts, rules))
        for goal in goals(rng, rules):
            expected, _ = naive.answers(closure, goal)
            rows, raised = ask(kb, goal, certainty=rng.random() < 0.5)
            assert (rows or set()) <= expected if raised else rows == expected, query_text(goal)
            errors += raised
    assert errors


def rule_over_stored_facts(rng):
    """A rule that concludes some of its values, in a fact that no pattern of these programs can fit."""
    rule = programs.random_rule(rng, FEATURES)
    values = [Var(name) for name in naive.columns(rule.conditions)] or [0]
    conclusion = ("out", rng.choice(values), rng.choice(values), "of", "this", "rule")
    return replace(rule, conclusions=(Conclusion(conclusion),))


@seeds(3)
def test_a_backward_rule_over_stored_facts_raises_exactly_when_forward_refuses(told, seed):
    rng = Random(seed)
    goal = [Match(("out", Var("x"), Var("y"), "of", "this", "rule"))]

    def draw():
        facts, rule = random_facts(rng), rule_over_stored_facts(rng)
        rows = {fact[1:3] for fact in naive.consequences(facts, rule)}
        return facts, rule, rows, naive.has_failing_match(facts, [rule])

    failing_cases = cases(draw, lambda *case: case[-1], 5)
    for facts, rule, expected, failing in failing_cases + cases(draw, lambda *case: case[2], 5):
        forward = told(*sentences(rng, facts))
        with pytest.raises(kbstore.RuleError) if failing else nullcontext():
            forward.tell(text_of(programs.shuffled(rng, rule)))
        assert ask(forward, goal) == (set() if failing else expected, False)
        backward = told(*sentences(rng, facts, [rule]))
        for certainty in (False, True):
            rows, raised = ask(backward, goal, certainty=certainty)
            assert raised == failing and rows in (None, expected), backward.rules()


def is_false(facts, condition, bindings):
    """A pattern is matched whatever values are missing. Any other condition is then passed over."""
    can_run = isinstance(condition, Match) or bindings.keys() >= set(names_in(condition))
    return can_run and not naive.matches(facts, [condition], bindings)[0]


@seeds(3)
def test_a_caller_rules_out_the_failing_matches_of_a_backward_rule(told, seed):
    rng = Random(seed)

    def draw():
        facts, rule = random_facts(rng), rule_over_stored_facts(rng)
        ((conclusion, _),) = rule.conclusions
        value = rng.choice(conclusion[1:3])
        guard = rng.choice(
            (
                Match((rng.choice("pqrs"), value)),
                Not((rng.choice("pqrs"), value)),
                Compare(rng.choice(("=", "!=", "<", ">")), value, rng.choice(FEATURES.vocabulary.values)),
            )
        )
        _, failing = naive.matches(facts, rule.conditions, {})
        ruled_out = failing and all(is_false(facts, guard, bindings) for bindings in failing)
        return facts, rule, [Match(conclusion), guard], ruled_out

    for facts, rule, query, _ in cases(draw, lambda *case: case[-1], 5):
        kb, closure = told(*sentences(rng, facts, [rule])), naive.closure(facts, [rule])
        for conditions in (query, query[::-1]):
            verify_query(kb, closure, conditions, certainty=rng.random() < 0.5)
