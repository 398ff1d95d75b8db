"""Writing random sentences as text, and comparing a store's answers with the naive evaluator's."""

from dataclasses import replace

import naive
from naive_values import in_order

import kbstore
from kbstore._syntax import NATIVE


def text_of(sentence):
    return NATIVE.fact_text(sentence) if isinstance(sentence, tuple) else NATIVE.rule_text(sentence)


def texts_as(kind, rules):
    return [text_of(replace(rule, kind=kind, stages=rule.stages * (kind != "backward"))) for rule in rules]


def query_text(conditions):
    return ", ".join(map(NATIVE.condition_text, conditions))


def all_facts(kb, **options):
    queries = (" ".join(f"?v{at}" for at in range(length)) for length in range(1, 7))
    found = [fact for query in queries for fact in kb.ask(query, **options).facts()]
    assert len(found) == len(set(found))
    return frozenset(found)


def ask(kb, conditions, reordered=None, **options):
    """The rows given, or None if `ask` itself raised; and whether a RuleError came."""
    columns, rows = naive.columns(conditions), None
    try:
        answers, rows = kb.ask(query_text(reordered or conditions), **options), []
        for answer in answers:
            rows.append(tuple(answer[name] for name in columns))
    except kbstore.RuleError:
        raised = True
    else:
        raised = False
    assert rows is None or len(rows) == len(set(rows))
    return rows if rows is None else set(rows), raised


def verify_query(kb, facts, conditions, reordered=None, **options):
    """A query gives all its good answers, and then raises if it has a failing match. Returns both.

    Only the store is given `reordered`, since another order may be too large for the oracle.
    """
    expected, failing = naive.answers(facts, conditions)
    is_yes, text = expected == {()}, query_text(reordered or conditions)
    rows, raised = ask(kb, conditions, reordered, **options)
    assert raised == (failing and not is_yes), text
    assert rows is None or rows == expected, text
    if failing and expected:
        limited = ask(kb, conditions, reordered, limit=len(expected), **options)
        assert limited == (expected, False), text
    return expected, failing


def verify_order(rng, kb, facts, conditions):
    """One page of a query's answers, in a random order."""
    names, (rows, fails) = naive.columns(conditions), naive.answers(facts, conditions)
    if names and not fails:
        steps = [
            (at, rng.random() < 0.5)
            for at in rng.sample(range(len(names)), min(len(names), rng.choice((1, 2))))
        ]
        rows = in_order(rows, steps)
        start, offset, limit = (
            rng.choice((0, rng.randint(0, len(rows)))),
            rng.choice((0, 0, 2)),
            rng.choice((None, 1, 3)),
        )
        options = {
            "order_by": ["-" * descending + names[at] for at, descending in steps],
            "offset": offset,
            "limit": limit,
        }
        options["after"] = dict(zip(names, rows[start - 1], strict=True)) if start else None
        text = query_text(conditions)
        assert [tuple(row.values()) for row in kb.ask(text, **options)] == rows[start + offset :][:limit], (
            text,
            options,
        )
