"""The meaning of a program, worked out in the plainest way. The engines are tested against it.

It is written from docs/language.md, and takes nothing from the product but the classes of the syntax tree.
A rule's kind is ignored: each is read as "if the conditions hold, so do the conclusions".
"""

from itertools import product

from naive_patterns import fill, match, names_in
from naive_strata import Unstratified, edges_between, layers, strata
from naive_values import Failure, compare, results, total

from kbstore._language.sentences import Absent, Aggregate, Braced, Call, Compare, Either, Match, Not, Truth
from kbstore._language.terms import Var

MOST_MATCHES = 1500


class TooLarge(Exception):
    """The case would take too long here. Tests draw another."""


class OverlapCameTrue(Exception):
    """A derived fact fits an accidental overlap that was left out of a cycle, so the layers may be wrong."""


class Facts(frozenset):
    """A set of facts, with an index so that a pattern is not tried on every one."""

    def __init__(self, facts):
        self._index = {}
        for fact in self:
            for key in (len(fact), *enumerate(fact)):
                self._index.setdefault(key, []).append(fact)

    def matching(self, pattern, bindings):
        known = [(at, part) for at, part in enumerate(fill(pattern, bindings)) if not _is_open(part)]
        fewest = min((self._index.get(key, ()) for key in (len(pattern), *known)), key=len)
        return [found for fact in fewest if (found := match(pattern, fact, bindings)) is not None]


def closure(told, rules, most=None):
    """The told facts, and all that follows from them. A failing match concludes nothing."""
    known = Facts(told)
    order, excused = strata(rules)
    for layer in order:
        known = _fixpoint(known, [rules[at] for at in layer], None, most)
    if any(_counts(edge, told, rules, known) for edge in excused):
        raise OverlapCameTrue
    return known


def is_model(told, rules, claimed):
    """Whether `claimed` is right. Unlike `closure`, this can judge a program whose overlaps come true."""
    try:
        layers(len(rules), [edge for edge in edges_between(rules) if _counts(edge, told, rules, claimed)])
    except Unstratified:
        return False
    return _fixpoint(Facts(told), rules, claimed, None) == claimed


def has_failing_match(facts, rules):
    return any(matches(facts, rule.conditions, {})[1] for rule in rules)


def consequences(facts, rule, settled=None):
    good, _ = matches(facts, rule.conditions, {}, settled)
    return {fill(pattern, bindings) for bindings in good for pattern, _ in rule.conclusions}


def columns(conditions):
    """The named variables of a query that are not local to a `not` or to braces, as they first appear."""
    outer = _outer_names(conditions)
    return [name for name in dict.fromkeys(names_in(tuple(conditions))) if name in outer and name[0] != " "]


def answers(facts, conditions):
    """The set of a query's rows, and whether it has a failing match."""
    good, failing = matches(facts, conditions, {})
    wanted = columns(conditions)
    return {tuple(bindings[name] for name in wanted) for bindings in good}, bool(failing)


def matches(facts, conditions, given, settled=None, most=MOST_MATCHES):
    """The bindings of each good match, and those of each failing one.

    Plain patterns are matched first, so each binds its variables even where an `=` could compute them.
    `not` and aggregates read the facts in `settled`, if it is given.
    """
    found = [given]
    for pattern in (each.pattern for each in conditions if isinstance(each, Match)):
        earlier, found = found, []
        for bindings in earlier:
            found += facts.matching(pattern, bindings)
            if len(found) > most:
                raise TooLarge
    outer = _outer_names(conditions) | set(given)
    others = [each for each in _with_inputs(conditions, outer) if not isinstance(each[0], Match)]
    good, failing, known = {}, [], (facts, facts if settled is None else settled)
    for bindings in found:
        for outcome, failed in _work_out(known, others, bindings, False, 2 * most // len(found)):
            if failed:
                failing.append(outcome)
            else:
                # What is local to an alternative does not make another match.
                outcome = {name: value for name, value in outcome.items() if name in outer}
                good[frozenset(outcome.items())] = outcome
    return list(good.values()), failing


def _with_inputs(conditions, outer):
    return [(each, outer.intersection(_inputs(each))) for each in conditions]


def _work_out(known, waiting, bindings, failed, most):
    """Each way in which no condition is false: the bindings, and whether any failed.

    A condition that needs a value which a failed one would have given is never ready, so it is passed over.
    Once alternatives are ready, each in turn takes their place.
    """
    ready = next((each for each in waiting if _is_ready(*each, bindings.keys())), None)
    if ready is None:
        assert failed or not waiting, f"nothing gives {waiting} its values"
        return [(bindings, failed)]
    (condition, inputs), rest = ready, [each for each in waiting if each is not ready]
    if isinstance(condition, Either | Braced):
        steps = [(inner + rest, bindings, failed) for inner in _branches(condition, inputs)]
    elif isinstance(condition, Match):
        steps = [(rest, each, failed) for each in known[0].matching(condition.pattern, bindings)]
    else:
        try:
            steps = [(rest, each, failed) for each in _apply(known[1], *ready, bindings, most)]
        except Failure:
            steps = [(rest, bindings, True)]
    ends = []
    for step in steps:
        ends += _work_out(known, *step, most // len(steps))
        if len(ends) > 4 * most + 4:
            raise TooLarge
    return ends


def _branches(either, inputs):
    branches = either.conditions if isinstance(either, Either) else [either]
    return [_with_inputs(each.conditions, inputs | _outer_names(each.conditions)) for each in branches]


def _can_finish(waiting, bound, wanted):
    bound, waiting = set(bound), list(waiting)
    while ready := next((each for each in waiting if _is_ready(*each, bound)), None):
        bound |= _outer_names([ready[0]]) | ready[1]
        waiting.remove(ready)
    return not waiting and wanted <= bound


def _is_ready(condition, inputs, bound):
    if isinstance(condition, Either | Braced):
        return all(_can_finish(each, bound, inputs) for each in _branches(condition, inputs))
    if isinstance(condition, Compare) and condition.operator == "=":
        for one, other in (condition.left, condition.right), (condition.right, condition.left):
            if isinstance(one, Var) and all(name in bound for name in names_in(other)):
                return True
    return isinstance(condition, Match) or inputs <= bound


def _apply(facts, condition, inputs, bindings, most):
    """The bindings for each way in which it holds."""
    if isinstance(condition, Not):
        return [] if facts.matching(condition.pattern, bindings) else [bindings]
    if isinstance(condition, Absent):
        known = {name: bindings[name] for name in inputs}
        good, failing = matches(facts, condition.conditions, known, most=most)
        if failing and not good:
            raise Failure(condition)
        return [] if good else [bindings]
    if isinstance(condition, Truth):
        return [bindings] * (any(_evaluate(condition.call, bindings)) != condition.negated)
    if isinstance(condition, Aggregate):
        group = {name: bindings[name] for name in inputs}
        members, failing = matches(facts, condition.conditions, group, most=most)
        if failing:
            raise Failure(condition)
        result = total(condition.function, [fill(condition.value, member) for member in members])
        found = None if result is None else match(condition.result, result, bindings)
        return [] if found is None else [found]
    for one, other in (condition.left, condition.right), (condition.right, condition.left):
        if isinstance(one, Var) and one.name not in bindings:
            return [{**bindings, one.name: value} for value in _evaluate(other, bindings)]
    pairs = _combinations((condition.left, condition.right), bindings)
    return [bindings] * any(compare(condition.operator, *pair) for pair in pairs)


def _evaluate(expression, bindings):
    """All its values."""
    if not isinstance(expression, Call):
        return [fill(expression, bindings)]
    calls = _combinations(expression.arguments, bindings)
    return list(dict.fromkeys([value for each in calls for value in results(expression.function, each)]))


def _combinations(expressions, bindings):
    """Working from the left, it stops at the first that has no value."""
    choices = []
    for expression in expressions:
        choices.append(_evaluate(expression, bindings))
        if not choices[-1]:
            break
    return list(product(*choices))


def _outer_names(conditions):
    """The variables that are used outside all braces and `not`s, or in every one of some alternatives."""
    found = set()
    for each in conditions:
        if isinstance(each, Either):
            found |= set.intersection(*[_outer_names([branch]) for branch in each.conditions])
        elif isinstance(each, Braced):
            found |= _outer_names(each.conditions)
        elif not isinstance(each, Not | Absent):
            found.update(names_in(each.result if isinstance(each, Aggregate) else each))
    return found


def _inputs(condition):
    return names_in(
        (condition.value, condition.conditions) if isinstance(condition, Aggregate) else condition
    )


def _is_open(term):
    return isinstance(term, Var) or (isinstance(term, tuple) and any(map(_is_open, term)))


def _fixpoint(known, rules, settled, most):
    while new := {fact for rule in rules for fact in consequences(known, rule, settled)} - known:
        known = Facts(known | new)
        if most and len(known) > most:
            raise TooLarge
    return known


def _counts(edge, told, rules, known):
    """An accidental edge counts only while its feeder gives a fact that is not told and fits its reader."""
    if not edge.accidental:
        return True
    fitting = {fill(edge.condition, bindings) for bindings in known.matching(edge.condition, {})} - set(told)
    good = matches(known, rules[edge.feeder].conditions, {})[0] if fitting else ()
    return any(fill(edge.conclusion, bindings) in fitting for bindings in good)
