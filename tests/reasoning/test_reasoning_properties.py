"""Random programs: forward, backward and the naive evaluator agree, and every proof passes a checker."""

import json
import random
from dataclasses import replace

import naive
import programs
import pytest

import kbstore
from kbstore._scopes import answer_names
from kbstore._sentences import Match, Not
from kbstore._syntax import NATIVE
from kbstore._terms import fill

FEATURES = [{}, programs.EVERY_FEATURE, programs.EVERY_FEATURE]


def program(seed):
    """A generator, facts, named rules and their closure."""
    rng = random.Random(seed)
    while True:
        facts, rules = programs.random_program(rng, facts=24, **FEATURES[seed % 3])
        try:
            return (
                rng,
                facts,
                [replace(rule, name=f"r{n}") for n, rule in enumerate(rules)],
                naive.closure(facts, rules),
            )
        except naive.OverlapCameTrue:
            continue


def texts(rules, kind):
    return [
        NATIVE.rule_text(replace(rule, kind=kind, stages=rule.stages * (kind == "forward"))) for rule in rules
    ]


def rows(kb, conditions):
    return [tuple(row.values()) for row in kb.ask(", ".join(map(NATIVE.condition_text, conditions)))]


def everything(kb):
    return {tuple(row.values()) for n in range(1, 6) for row in kb.ask(" ".join(f"?v{i}" for i in range(n)))}


@pytest.mark.parametrize("seed", range(13, 37))
def test_forward_backward_and_naive_agree(told, seed):
    rng, facts, rules, closure = program(seed)
    queries = [[Match(each.pattern)] for rule in rules for each in rule.conclusions]
    queries += [programs.random_query(rng, **programs.EVERY_FEATURE) for _ in range(4)]
    queries += [[Match(programs.random_fact(rng))] for _ in range(4)]
    for kind in ("forward", "backward"):
        kb = told(*texts(rules, kind), *facts)
        for query in queries:
            found = rows(kb, query)
            assert len(found) == len(set(found))
            assert set(found) == naive.answers(closure, query, answer_names(query)), (kind, query)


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
            bindings = naive.match(condition.pattern, as_tuple(premise["fact"]), bindings)
            assert bindings is not None
        else:
            assert (premise["kind"] == "absent") == isinstance(condition, Not)
    tests = [each for each in rule.conditions if not isinstance(each, Match)]
    (bindings,) = naive.solutions(closure, tests, bindings)
    assert conclusion in [fill(each.pattern, bindings) for each in rule.conclusions]


def levels(facts, rules):
    """The round in which each fact of a program without negation first appears."""
    found, level = dict.fromkeys(facts, 0), 0
    while new := {fact for rule in rules for fact in naive.consequences(found, rule)} - set(found):
        level += 1
        found.update(dict.fromkeys(new, level))
    return found


@pytest.mark.parametrize("seed", range(100, 116))
def test_every_proof_is_sound_well_founded_and_shortest(told, seed):
    rng, facts, rules, closure = program(seed)
    least = {} if FEATURES[seed % 3] else levels(facts, rules)
    derived = sorted(closure - set(facts), key=repr)
    for kind in ("forward", "backward"):
        kb = told(*texts(rules, kind), *facts)
        for fact in rng.sample(derived, min(8, len(derived))):
            document = json.loads(kb.why(fact, all=rng.random() < 0.3).render("json"))
            height = checked_height(document, fact, facts, rules, closure)
            assert height == least.get(fact, height)
        for fact in {programs.random_fact(rng) for _ in range(6)} - closure:
            assert kb.why(fact) is None
            for attempt in kb.why_not(fact).attempts:
                assert any(finding.status != "holds" for finding in attempt.findings)


@pytest.mark.parametrize("seed", range(213, 237, 3))
def test_certainty_is_the_fixpoint_of_best_proofs(told, seed):
    rng, facts, rules, closure = program(seed)
    rules = [replace(rule, certainty=rng.choice((1, 0.5, 0.25))) for rule in rules]
    given = {fact: rng.choice((1, 1, 0.75, 0.5, 0.125)) for fact in facts}
    matches = [(rule, found) for rule in rules for found in naive.solutions(closure, rule.conditions, {})]
    best, before = dict(given), None
    while best != before:
        before = dict(best)
        for rule, found in matches:
            premises = [fill(each.pattern, found) for each in rule.conditions if isinstance(each, Match)]
            least = min(best.get(premise, 0) for premise in premises)
            for fact in (fill(each.pattern, found) for each in rule.conclusions):
                best[fact] = max(best.get(fact, 0), least * rule.certainty)
    for kind in ("forward", "backward"):
        kb = told(*texts(rules, kind), *[f"{NATIVE.fact_text(fact)} @ {c}" for fact, c in given.items()])
        patterns = [" ".join(f"?v{i}" for i in range(n)) for n in range(1, 6)]
        rated = [tuple(row.values()) for pattern in patterns for row in kb.ask(pattern, certainty=True)]
        assert {row[:-1]: row[-1] for row in rated} == pytest.approx(best)


@pytest.mark.parametrize("seed", range(300, 312))
def test_a_what_if_equals_a_real_tell_and_leaves_the_bytes_alone(tmp_path, seed):
    _, facts, rules, closure = program(seed)
    sentences = texts(rules, "backward" if seed % 2 else "forward")
    later, path = [*facts[16:], *sentences[4:]], tmp_path / "kb.db"
    with kbstore.open(path) as kb:
        try:
            kb.tell_many([*facts[:16], *sentences[:4]])
        except kbstore.RuleError:
            pytest.skip("an accidental overlap comes true in a part of this program")
        before, content = everything(kb), path.read_bytes()
        with kb.what_if() as trial:
            trial.tell_many(later)
            supposed = everything(trial)
        assert path.read_bytes() == content and everything(kb) == before
        kb.tell_many(later)
        assert supposed == everything(kb) == closure
