"""Seeded random facts and safe rules, over a vocabulary so small that the rules really fire.

Every program ends, and none meets a type error: arithmetic is taken modulo 4, a conclusion that wraps
a variable in a group takes only atoms, and only numbers are summed.
Rules drawn one by one with `not` or aggregates may be unstratified; `naive.strata` says so.
"""

from contextlib import suppress

import naive

from kbstore._scopes import check_rule
from kbstore._sentences import Aggregate, Call, Compare, Conclusion, Match, Not, Rule
from kbstore._terms import Var, variables

VALUES = ("a", "b", "c", 0, 1, 2)
X = None  # a place for a value
SHAPES = (
    ("on",),
    ("p", X),
    ("q", X),
    (X, "big"),
    ("edge", X, X),
    ("path", X, X),
    (X, "isa", X),
    (X, "likes", X),
    ("says", X, ("f", X)),
    (("g", X, ("f", X)), "holds"),
    ("link", X, "to", X),
    (X, "gave", X, "to", X),
)
_WEIGHTS = (1, 4, 3, 2, 5, 3, 4, 2, 2, 1, 2, 1)
EVERY_FEATURE = dict.fromkeys(("negation", "comparisons", "arithmetic", "aggregates"), True)


def random_fact(rng):
    return _shaped(_shape(rng), lambda nested: _value(rng))


def random_rule(
    rng, kind="forward", *, negation=False, comparisons=False, arithmetic=False, aggregates=False
):
    """One safe rule without a name. Each feature that is switched on appears in some of the rules."""
    scope = _Scope(rng)
    shapes = [_shape(rng) for _ in range(rng.choice((1, 1, 1, 2, 2, 2, 3, 4)))]
    conditions = [Match(scope.binding_pattern(shape)) for shape in shapes]
    staged = kind == "forward" and len(shapes) > 1 and rng.random() < 0.2
    extras = []
    if arithmetic and scope.bound and rng.random() < 0.3:
        extras += scope.calculation()
    if aggregates and rng.random() < 0.3:
        extras.append(scope.aggregate(negation, comparisons))
    if negation and rng.random() < 0.35:
        extras.append(scope.absence())
    if comparisons and scope.bound and rng.random() < 0.35:
        extras.append(scope.comparison())
    # Reusing a condition's shape makes the rule recursive.
    concluded = [
        rng.choice(shapes) if rng.random() < 0.2 else _shape(rng) for _ in range(rng.choice((1, 1, 1, 2)))
    ]
    conclusions = tuple(Conclusion(scope.concluded_pattern(shape, extras)) for shape in concluded)
    stages = (rng.randrange(1, len(shapes)),) if staged else ()
    rule = Rule(kind, (*conditions, *extras), conclusions, stages=stages)
    check_rule(rule)
    return rule


def random_query(rng, **features):
    """Conditions to ask. `kbstore._scopes.answer_names` gives their columns."""
    return random_rule(rng, **features).conditions


def random_program(rng, facts=30, rules=6, kind="forward", **features):
    """A list of distinct facts, and a list of rules with no cycle through `not` or an aggregate.

    An accidental overlap may still come true: then `naive.closure` raises `naive.OverlapCameTrue`.
    """
    told, kept = list(dict.fromkeys(random_fact(rng) for _ in range(facts))), []
    while len(kept) < rules:
        rule = random_rule(rng, kind, **features)
        with suppress(naive.Unstratified):
            naive.strata([*kept, rule])
            kept.append(rule)
    return told, kept


def _shape(rng):
    return rng.choices(SHAPES, _WEIGHTS)[0]


def _value(rng):
    if rng.random() < 0.06:
        return rng.choice((("f", "a"), ("f", 1), 1.5, "isa", "p"))
    return rng.choice(VALUES)


def _shaped(shape, slot, nested=False):
    return tuple(
        slot(nested) if part is None else _shaped(part, slot, True) if isinstance(part, tuple) else part
        for part in shape
    )


class _Scope:
    """The variables of one rule, or of one pair of braces."""

    def __init__(self, rng, bound=(), counter=None):
        self.rng = rng
        self.bound = list(bound)
        self.counter = counter or iter(range(1, 1000))

    def _new(self):
        self.bound.append(Var(f"v{next(self.counter)}"))
        return self.bound[-1]

    def _known(self):
        return self.rng.choice(self.bound if self.bound and self.rng.random() < 0.85 else VALUES)

    def binding_pattern(self, shape):
        earlier = list(self.bound)

        def slot(nested):
            roll = self.rng.random()
            if roll < 0.1:
                return self.rng.choice(VALUES)
            if roll < 0.2:
                return Var.fresh(next(self.counter))
            if roll < 0.6 and earlier:
                return self.rng.choice(earlier)
            return self.rng.choice(self.bound) if roll > 0.93 and self.bound else self._new()

        if len(shape) > 1 and self.rng.random() < 0.08:
            # A variable in the place of a fixed word or of a whole group.
            at = self.rng.randrange(len(shape))
            shape = (*shape[:at], None, *shape[at + 1 :])
        return _shaped(shape, slot)

    def concluded_pattern(self, shape, extras):
        def slot(nested):
            term = self._known()
            if nested and isinstance(term, Var):
                # Groups sort last, so this keeps terms from growing without end.
                extras.append(Compare("<", term, "zzz"))
            return term

        return _shaped(shape, slot)

    def absence(self):
        def slot(nested):
            roll, number = self.rng.random(), next(self.counter)
            return (
                Var.fresh(number) if roll < 0.15 else Var(f"none{number}") if roll < 0.25 else self._known()
            )

        return Not(_shaped(_shape(self.rng), slot))

    def comparison(self):
        operator = self.rng.choice(("=", "!=", "!=", "<", "<=", ">", ">="))
        return Compare(operator, self.rng.choice(self.bound), self._known())

    def calculation(self):
        # Numbers sort first, so this is a number whatever the value is, and in any order of conditions.
        operand = Call("min", (self.rng.choice(self.bound), 3))
        value = Call("%", (Call(self.rng.choice("+-*"), (operand, self.rng.choice((1, 2, 3)))), 4))
        return [Compare("=", self._new(), Call("//", (value, 1)))]

    def aggregate(self, negation, comparisons):
        rng = self.rng
        inner = _Scope(rng, rng.sample(self.bound, min(len(self.bound), rng.randrange(3))), self.counter)
        conditions = [Match(inner.binding_pattern(_shape(rng))) for _ in range(rng.choice((1, 1, 2)))]
        matched = [var for each in conditions for var in variables(each.pattern) if not var.nameless]
        if negation and rng.random() < 0.25:
            conditions.append(inner.absence())
        if comparisons and inner.bound and rng.random() < 0.3:
            conditions.append(inner.comparison())
        function = rng.choice(("count", "count", "sum", "min", "max", "avg")) if matched else "count"
        value = None if function == "count" else rng.choice(matched)
        if function in ("sum", "avg"):
            conditions.append(Compare("<", value, 1000))
        return Aggregate(self._new(), function, value, tuple(conditions))
