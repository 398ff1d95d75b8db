"""Random programs: forward, backward and the naive evaluator agree, and every proof passes a checker."""

import json
import random
from contextlib import suppress
from dataclasses import replace

import naive
import programs
import pytest
from comparing import all_facts, text_of, texts_as, verify_query
from naive_patterns import fill, match
from seeded import seeds

import kbstore
from kbstore._language.sentences import Match, Not

pytestmark = pytest.mark.usefixtures("sizes")


def program(seed, features=None):
    """A generator, facts, named rules and their closure, which has some derived facts."""
    rng = random.Random(seed)
    features = features or (programs.EVERY_FEATURE if seed % 3 else programs.PLAIN)
    while True:
        facts, rules, closure = programs.random_program(rng, features)
        if len(closure) >= len(facts) + 3:
            return rng, facts, rules, closure


@seeds(18)
def test_forward_backward_and_naive_agree(told, seed):
    rng, facts, rules, closure = program(seed)
    queries = [[Match(each.pattern)] for rule in rules for each in rule.conclusions]
    queries += [programs.random_query(rng, programs.EVERY_FEATURE) for _ in range(4)]
    queries += [[Match(programs.random_fact(rng))] for _ in range(4)]
    for kind in ("forward", "backward"):
        kb = told(*texts_as(kind, rules), *facts)
        for query in queries:
            with suppress(naive.TooLarge):
                verify_query(kb, closure, query)


@seeds(6)
def test_braces_mean_the_same_forward_and_backward_and_have_proofs(told, seed):
    features = programs.BRACES._replace(vocabulary=programs.NARROW if seed % 2 else programs.WIDE)
    rng, facts, rules, closure = program(seed, features)
    queries = [[Match(each.pattern)] for rule in rules for each in rule.conclusions]
    queries += [programs.random_query(rng, features) for _ in range(6)]
    derived = sorted(closure - set(facts), key=repr)
    for kind in ("forward", "backward"):
        kb = told(*texts_as(kind, rules), *facts)
        for query in queries:
            with suppress(naive.TooLarge):
                verify_query(kb, closure, query)
        for fact in rng.sample(derived, min(6, len(derived))):
            steps = json.loads(kb.why(fact, all=rng.random() < 0.3).render("json"))["steps"]
            assert all(each < at for at, step in enumerate(steps) for each in step.get("premises", ()))
            assert {as_tuple(step["fact"]) for step in steps if step["kind"] == "told"} <= set(facts)
            assert {as_tuple(step["fact"]) for step in steps if step["kind"] == "derived"} <= closure
        for fact in {programs.random_fact(rng, features) for _ in range(6)} - closure:
            for attempt in kb.why_not(fact).attempts:
                assert any(finding.status != "holds" for finding in attempt.findings)


def as_tuple(value):
    return tuple(map(as_tuple, value)) if isinstance(value, list) else value


def checked_height(document, fact, facts, rules, closure):
    """Checks a proof from its JSON alone."""
    steps, heights = document["steps"], []
    for position, step in enumerate(steps):
        premises = step.get("premises", [])
        assert all(premise < position for premise in premises)
        heights.append(max([heights[each] for each in premises], default=0) + (step["kind"] == "derived"))
        if step["kind"] == "told":
            assert as_tuple(step["fact"]) in facts and step["sources"] == ["test"]
        elif step["kind"] == "derived":
            (rule,) = [rule for rule in rules if rule.name == step["rule"]]
            check_inference(rule, [steps[each] for each in premises], as_tuple(step["fact"]), closure)
    assert all(as_tuple(steps[root]["fact"]) == fact for root in document["roots"])
    return heights[document["roots"][0]]


def check_inference(rule, premises, conclusion, closure):
    bindings = {}
    for condition, premise in zip(rule.conditions, premises, strict=True):
        if isinstance(condition, Match):
            bindings = match(condition.pattern, as_tuple(premise["fact"]), bindings)
            assert bindings is not None
        else:
            assert (premise["kind"] == "absent") == isinstance(condition, Not)
    tests = [each for each in rule.conditions if not isinstance(each, Match)]
    (bindings,), _ = naive.matches(closure, tests, bindings)
    assert conclusion in [fill(each.pattern, bindings) for each in rule.conclusions]


def levels(facts, rules):
    """The round in which each fact of a program without negation first appears."""
    found, level = dict.fromkeys(facts, 0), 0
    while new := {fact for rule in rules for fact in naive.consequences(naive.Facts(found), rule)} - set(
        found
    ):
        level += 1
        found.update(dict.fromkeys(new, level))
    return found


@seeds(12)
def test_every_proof_is_sound_well_founded_and_shortest(told, seed):
    rng, facts, rules, closure = program(seed)
    least = {} if seed % 3 else levels(facts, rules)
    derived = sorted(closure - set(facts), key=repr)
    for kind in ("forward", "backward"):
        kb = told(*texts_as(kind, rules), *facts)
        for fact in rng.sample(derived, min(8, len(derived))):
            document = json.loads(kb.why(fact, all=rng.random() < 0.3).render("json"))
            height = checked_height(document, fact, facts, rules, closure)
            assert height == least.get(fact, height)
        for fact in {programs.random_fact(rng) for _ in range(6)} - closure:
            assert kb.why(fact) is None
            for attempt in kb.why_not(fact).attempts:
                assert any(finding.status != "holds" for finding in attempt.findings)


@seeds(8)
def test_certainty_is_the_fixpoint_of_best_proofs(told, seed):
    rng, facts, rules, closure = program(seed)
    rules = [replace(rule, certainty=rng.choice((1, 0.5, 0.25))) for rule in rules]
    given = {fact: rng.choice((1, 1, 0.75, 0.5, 0.125)) for fact in facts}
    matches = [(rule, found) for rule in rules for found in naive.matches(closure, rule.conditions, {})[0]]
    best, before = dict(given), None
    while best != before:
        before = dict(best)
        for rule, found in matches:
            premises = [fill(each.pattern, found) for each in rule.conditions if isinstance(each, Match)]
            least = min(best.get(premise, 0) for premise in premises)
            for fact in (fill(each.pattern, found) for each in rule.conclusions):
                best[fact] = max(best.get(fact, 0), least * rule.certainty)
    for kind in ("forward", "backward"):
        kb = told(*texts_as(kind, rules), *[f"{text_of(fact)} @ {c}" for fact, c in given.items()])
        patterns = [" ".join(f"?v{i}" for i in range(n)) for n in range(1, 6)]
        rated = [tuple(row.values()) for pattern in patterns for row in kb.ask(pattern, certainty=True)]
        assert {row[:-1]: row[-1] for row in rated} == pytest.approx(best)


@seeds(8)
def test_a_what_if_equals_a_real_tell_and_leaves_the_bytes_alone(tmp_path, seed):
    _, facts, rules, closure = program(seed)
    sentences = texts_as("backward" if seed % 2 else "forward", rules)
    later, path = [*facts[16:], *sentences[4:]], tmp_path / "kb.db"
    with kbstore.open(path) as kb:
        try:
            kb.tell_many([*facts[:16], *sentences[:4]])
        except kbstore.RuleError:
            pytest.skip("an accidental overlap comes true in a part of this program")
        before, content = all_facts(kb), path.read_bytes()
        with kb.what_if() as trial:
            trial.tell_many(later)
            supposed = all_facts(trial)
        assert path.read_bytes() == content and all_facts(kb) == before
        kb.tell_many(later)
        assert supposed == all_facts(kb) == closure
