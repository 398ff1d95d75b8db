"""Random stratified programs, and printers for each front end."""

import json

from kbstore._language.sentences import Assertion, Compare, Conclusion, Match, Not, Rule
from kbstore._language.terms import Var, variables


def random_program(random, *, comparisons, nested):
    """Facts of p0 and p1, and safe rules for p1 to p4 that negate only lower predicates."""
    constants = ["a", "b", 0, 1, -3]

    def atom(level, choices):
        members = random.choices(choices, k=2)
        if nested and level == 0 and random.random() < 0.2:
            members[0] = ("f", members[0])
        return (f"p{level}", *members)

    def rule(name):
        level, choices = random.randint(1, 4), [Var("X"), Var("Y"), Var("Z")] * 4 + constants
        levels = [random.randrange(2), *random.choices(range(level + 1), k=random.randrange(2))]
        conditions = [Match(atom(each, choices)) for each in levels]
        known = [var for each in conditions for var in variables(each.pattern)] * 4 + constants
        if random.random() < 0.5:
            conditions.append(Not(atom(random.randrange(level), known)))
        if comparisons and random.random() < 0.5:
            conditions.append(
                Compare(random.choice(["!=", "<", "<=", ">", ">="]), *random.choices(known, k=2))
            )
        return Rule("forward", tuple(conditions), (Conclusion(atom(level, known)),), name)

    facts = [Assertion(atom(random.randrange(2), constants)) for _ in range(16)]
    return facts + [rule(f"r{number}") for number in range(6)]


def call(term, variable="{}"):
    if isinstance(term, tuple):
        return f"{term[0]}({', '.join(call(member, variable) for member in term[1:])})"
    if isinstance(term, Var):
        return variable.format(term.name)
    return json.dumps(term) if isinstance(term, str) and not term.islower() else str(term)


def group(term):
    return f"({' '.join(map(group, term))})" if isinstance(term, tuple) else str(term)


def _printer(atom, fact, rule, negation, comparison, joint=", "):
    def condition(each):
        if isinstance(each, Compare):
            return comparison.format(atom(each.left), each.operator, atom(each.right))
        return (negation if isinstance(each, Not) else "{}").format(atom(each.pattern))

    def sentence(each):
        if isinstance(each, Assertion):
            return fact.format(atom(each.pattern))
        body = joint.join(map(condition, each.conditions))
        return rule.format(name=each.name, body=body, head=atom(each.conclusions[0].pattern))

    return lambda program: "\n".join(map(sentence, program))


PRINTERS = {
    "datalog": _printer(call, "{}.", "{head} :- {body}.", "not {}", "{} {} {}"),
    "sexp": _printer(group, "{}", "(IF {body} THEN {head})", "(NOT {})", "({1} {0} {2})", " "),
    "holmes": _printer(
        lambda row: group(row)[1:-1], "{}.", "rule {name} if {body} then {head}.", "not {}", ""
    ),
    "peg": _printer(lambda term: call(term, "?{}"), "{}.", "{body} → {head}.", "not {}", "{} {} {}", " ∧ "),
}
