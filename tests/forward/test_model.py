"""After every step of a random history, the store equals the naive evaluator."""

from collections import Counter
from random import Random

import programs
import pytest
from histories import History
from seeded import seeds

pytestmark = pytest.mark.usefixtures("sizes")
MOSTLY_ACTIONS = programs.random_action, programs.random_action, programs.random_rule
MOSTLY_TOTALS = programs.random_total, programs.random_total, programs.random_total, programs.random_rule


def run_histories(seed, folder, features, until, draws=(programs.random_rule,)):
    """Runs histories until each kind of case in `until` has come up so often, which must not take many."""
    rng, seen = Random(seed), Counter()
    for number in range(20):
        print(f"# history {number}")
        history = History(rng, folder / f"{number}.db", features, draws)
        history.run(24)
        history.empty()
        seen += history.seen
        if seen >= Counter(until):
            return
    pytest.fail(f"the histories hardly exercise what they are for: {seen}")


@seeds(3)
def test_plain_rules(seed, tmp_path):
    run_histories(seed, tmp_path, programs.PLAIN, {"derived": 10})


@seeds(2)
def test_rules_with_every_feature(seed, tmp_path):
    run_histories(seed, tmp_path, programs.EVERY_FEATURE, {"derived": 10})


@seeds(3)
def test_totals(seed, tmp_path):
    run_histories(seed, tmp_path, programs.TOTALS, {"derived": 10}, MOSTLY_TOTALS)


@seeds(2)
def test_calculations_that_fail(seed, tmp_path):
    run_histories(seed, tmp_path, programs.FAILURES, {"derived": 10, "refused": 3})


@seeds(2)
def test_overlaps_that_come_true(seed, tmp_path):
    run_histories(seed, tmp_path, programs.OVERLAPS, {"overlap": 2, "derived": 5})


@seeds(1)
def test_action_rules(seed, tmp_path):
    features = programs.EVERY_FEATURE._replace(vocabulary=programs.NARROW)
    run_histories(seed, tmp_path, features, {"acted": 6, "derived": 3}, MOSTLY_ACTIONS)


@seeds(1)
def test_action_rules_with_calculations_that_fail(seed, tmp_path):
    features = programs.FAILURES._replace(vocabulary=programs.NARROW)
    run_histories(seed, tmp_path, features, {"acted": 4, "refused": 3}, MOSTLY_ACTIONS)


@seeds(2)
def test_functions_with_no_value_or_several(seed, tmp_path):
    run_histories(seed, tmp_path, programs.FUNCTIONS, {"derived": 10})


@seeds(1)
def test_inequalities_and_sorted_indexes(seed, tmp_path):
    draws = programs.random_inequality_join, programs.random_inequality_join, programs.random_rule
    run_histories(seed, tmp_path, programs.ORDERINGS, {"derived": 20}, draws)


@seeds(2)
def test_alternatives_and_nested_braces(seed, tmp_path):
    features = programs.BRACES._replace(vocabulary=programs.NARROW if seed % 2 else programs.WIDE)
    run_histories(seed, tmp_path, features, {"derived": 10})


@seeds(1)
def test_braces_with_calculations_that_fail(seed, tmp_path):
    run_histories(seed, tmp_path, programs.BRACES._replace(failures=0.4), {"derived": 10, "refused": 3})


@seeds(1)
def test_braces_in_action_rules(seed, tmp_path):
    features = programs.BRACES._replace(vocabulary=programs.NARROW)
    run_histories(seed, tmp_path, features, {"acted": 4, "derived": 3}, MOSTLY_ACTIONS)


@seeds(1)
def test_constraints(seed, tmp_path):
    draws = programs.random_constraint, programs.random_rule
    run_histories(seed, tmp_path, programs.BRACES._replace(braces=0.2), {"derived": 10, "broken": 3}, draws)
