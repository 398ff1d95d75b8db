"""The meaning of a program, worked out in the plainest way. The engines are tested against it.

A rule's kind is ignored: each is read as "if the conditions hold, so do the conclusions".
"""

from fractions import Fraction

from kbstore._arithmetic import compare, evaluate, sort_key
from kbstore._scopes import binds, outer_names
from kbstore._sentences import Aggregate, Compare, Match, Not, patterns_read
from kbstore._terms import Var, fill, number
from kbstore._unify import is_accidental, overlap


class Unstratified(Exception):
    """A rule depends on itself through `not` or an aggregate."""


class OverlapCameTrue(Unstratified):
    """Such a cycle was excused as an accidental overlap, and then a derived fact closed it."""


def closure(facts, rules):
    """The facts, and all that follows from them."""
    known = set(facts)
    for layer, excused in strata(rules):
        while True:
            derived = [(rule, fact) for rule in layer for fact in consequences(known, rule)]
            for rule, fact in derived:
                if any(writer is rule and match(read, fact, {}) is not None for writer, read in excused):
                    raise OverlapCameTrue(fact)
            if known.issuperset(fact for _, fact in derived):
                break
            known.update(fact for _, fact in derived)
    return known


def answers(facts, conditions, wanted):
    """The set of rows, each with the values of the variables named in `wanted`."""
    return {tuple(found[name] for name in wanted) for found in solutions(facts, conditions, {})}


def consequences(facts, rule):
    found = solutions(facts, rule.conditions, {})
    return {fill(conclusion.pattern, bindings) for bindings in found for conclusion in rule.conclusions}


def solutions(facts, conditions, given):
    """Every way to extend `given` so that the conditions hold. Patterns run first, as written."""
    outer, bound = outer_names(conditions, given), set(given)
    waiting, found = sorted(conditions, key=lambda each: not isinstance(each, Match)), [dict(given)]
    while waiting:
        ready = waiting.pop(
            next(n for n, each in enumerate(waiting) if binds(each, bound, outer) is not None)
        )
        bound.update(binds(ready, bound, outer))
        found = [more for bindings in found for more in _extend(facts, ready, bindings) if more is not None]
    return found


def match(pattern, value, bindings):
    """The bindings, extended so that the pattern is the ground value; None if it cannot be."""
    if isinstance(pattern, Var):
        return {**bindings, pattern.name: value} if bindings.get(pattern.name, value) == value else None
    if not isinstance(pattern, tuple):
        return bindings if pattern == value else None
    if not isinstance(value, tuple) or len(pattern) != len(value):
        return None
    for member, part in zip(pattern, value, strict=True):
        bindings = match(member, part, bindings)
        if bindings is None:
            break
    return bindings


def _extend(facts, condition, bindings):
    if isinstance(condition, Match):
        return [match(condition.pattern, fact, bindings) for fact in facts]
    if isinstance(condition, Not):
        return [bindings] * all(match(condition.pattern, fact, bindings) is None for fact in facts)
    if isinstance(condition, Compare):
        for one, other in (condition.left, condition.right), (condition.right, condition.left):
            if isinstance(one, Var) and one.name not in bindings:
                return [match(one, evaluate(other, bindings), bindings)]
        sides = evaluate(condition.left, bindings), evaluate(condition.right, bindings)
        return [bindings] * compare(condition.operator, *sides)
    total = _total(condition, solutions(facts, condition.conditions, bindings))
    return [] if total is None else [match(condition.result, total, bindings)]


def _total(aggregate, members):
    if aggregate.function == "count":
        return len(members)
    values = [member[aggregate.value.name] for member in members]
    if not values:
        return 0 if aggregate.function == "sum" else None
    if aggregate.function in ("min", "max"):
        return (min if aggregate.function == "min" else max)(values, key=sort_key)
    if not all(isinstance(value, int | float) for value in values):
        raise TypeError(f"{aggregate.function} of {values}")
    exact = sum(map(Fraction, values)) / (len(values) if aggregate.function == "avg" else 1)
    return number(exact.numerator if exact.denominator == 1 else float(exact))


def strata(rules):
    """Layers of rules in running order, each with the (writer, pattern) overlaps that were excused."""
    rules = list(rules)
    edges = [
        (
            writer,
            reader,
            not isinstance(condition, Match),
            is_accidental(conclusion.pattern, pattern),
            pattern,
        )
        for reader, reading in enumerate(rules)
        for condition in reading.conditions
        if isinstance(condition, Match | Not | Aggregate)
        for pattern in patterns_read([condition])
        for writer, writing in enumerate(rules)
        for conclusion in writing.conclusions
        if overlap(conclusion.pattern, pattern)
    ]
    layers = []
    for group, inside in _components(range(len(rules)), edges):
        excused = [edge for edge in inside if edge[3]] if any(edge[2] for edge in inside) else []
        for part, within in _components(group, [edge for edge in inside if edge not in excused]):
            if any(edge[2] for edge in within):
                raise Unstratified([rules[n] for n in part])
            layers.append(([rules[n] for n in part], [(rules[edge[0]], edge[4]) for edge in excused]))
    return layers


def _components(nodes, edges):
    """The strongly connected parts, writers before readers, each with the edges inside it."""
    below = {node: {node} for node in nodes}
    for _ in nodes:
        for writer, reader, *_ in edges:
            below[reader] |= below[writer]
    parts = {tuple(other for other in nodes if below[other] == below[node]) for node in nodes}
    ordered = sorted(parts, key=lambda part: (len(below[part[0]]), part))
    return [(part, [edge for edge in edges if edge[0] in part and edge[1] in part]) for part in ordered]
