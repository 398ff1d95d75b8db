"""What a change may come to once its action rules have fired, for the naive evaluator.

The order among one rule's matches is not specified, so every order is tried.
"""

from functools import cache

import naive
from naive_patterns import fill

REFUSED = "refused"
_MOST_STATES = 80


def holding(known, rules):
    """The matches of the action rules. Between changes, all of them have fired."""
    return frozenset(
        (rule.name, frozenset(bindings.items()))
        for rule in rules
        if rule.kind == "action"
        for bindings in naive.matches(known, rule.conditions, {})[0]
    )


def outcomes(told, rules, fired, most):
    """Each way in which the change may end: REFUSED, or the told facts and all the facts.

    The rules are oldest first. `fired` has the matches that held before, of the rules that are unchanged.
    """
    forward = [rule for rule in rules if rule.kind == "forward"]
    visited = []

    @cache
    def up_to_date(told):
        known = naive.closure(told, forward, most)
        return known, holding(known, rules)

    @cache
    def ends(told, fired):
        # Actions that never end come back to a state before it is cached, so they are stopped here too.
        visited.append(told)
        if len(visited) > _MOST_STATES:
            raise naive.TooLarge
        known, matches = up_to_date(told)
        for rule in rules:
            if due := [each for each in matches - fired if each[0] == rule.name]:
                return {end for each in due for end in fire(rule, each, told, fired & matches)}
        return {REFUSED if naive.has_failing_match(known, rules) else (told, known)}

    def fire(rule, match, told, fired):
        known, _ = up_to_date(told)
        for pattern, delete in rule.conclusions:
            fact = fill(pattern, dict(match[1]))
            if not delete:
                told |= {fact}
            elif fact in told:
                told -= {fact}
            elif fact in known and any(fact in naive.consequences(known, each) for each in forward):
                return {REFUSED}
        return ends(told, fired | {match})

    return ends(frozenset(told), frozenset(fired))
