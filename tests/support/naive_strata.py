"""Which rules feed which, and an order to run them in, for the naive evaluator."""

from typing import NamedTuple

from naive_patterns import is_accidental, overlap

from kbstore._language.sentences import Absent, Aggregate, Braced, Either, Match, Not


class Unstratified(Exception):
    """A rule depends on itself through `not` or an aggregate."""


class Edge(NamedTuple):
    """Some fact could fit both a conclusion of one rule and a condition of another. Rules go by position."""

    feeder: int
    conclusion: tuple
    reader: int
    condition: tuple
    negative: bool
    accidental: bool


def edges_between(rules):
    return [
        Edge(feeder, conclusion, reader, condition, negative, is_accidental(conclusion, condition))
        for reader, reading in enumerate(rules)
        for condition, negative in _patterns_read(reading.conditions)
        for feeder, feeding in enumerate(rules)
        for conclusion, _ in feeding.conclusions
        if overlap(conclusion, condition)
    ]


def strata(rules):
    """The positions of the rules, in layers to run in order; and the accidental edges that were left out."""
    edges = edges_between(rules)
    excused = [
        edge
        for _, inside in _components(len(rules), edges)
        if any(edge.negative for edge in inside)
        for edge in inside
        if edge.accidental
    ]
    return layers(len(rules), [edge for edge in edges if edge not in excused]), excused


def layers(count, edges):
    components = _components(count, edges)
    if any(edge.negative for _, inside in components for edge in inside):
        raise Unstratified
    return [component for component, _ in components]


def _patterns_read(conditions, in_braces=False):
    for condition in conditions:
        if isinstance(condition, Match | Not):
            yield condition.pattern, in_braces or isinstance(condition, Not)
        elif isinstance(condition, Aggregate | Absent):
            yield from _patterns_read(condition.conditions, True)
        elif isinstance(condition, Either | Braced):
            yield from _patterns_read(condition.conditions, in_braces)


def _components(count, edges):
    """The strongly connected components, feeders before readers, each with the edges inside it."""
    nodes, links = range(count), {(edge.feeder, edge.reader) for edge in edges}
    below = [{node} for node in nodes]
    for _ in nodes:
        for feeder, reader in links:
            below[reader] |= below[feeder]
    parts = {tuple(other for other in nodes if below[other] == below[node]) for node in nodes}
    ordered = sorted(parts, key=lambda part: (len(below[part[0]]), part))
    return [(part, [edge for edge in edges if {edge.feeder, edge.reader} <= {*part}]) for part in ordered]
