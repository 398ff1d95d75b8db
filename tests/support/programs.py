"""Seeded random facts and safe rules, over a vocabulary so small that the rules really fire.

Every forward program ends: a calculation has few possible results, and a conclusion that wraps a variable
in a group takes only atoms. No calculation fails unless `failures` is on.
Rules drawn one by one with `not` or aggregates may be unstratified; `naive.strata` says so.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import naive
from naive_patterns import fill, names_in

from kbstore._language.sentences import (
    Absent,
    Aggregate,
    Braced,
    Call,
    Compare,
    Conclusion,
    Either,
    Match,
    Not,
    Rule,
    Truth,
    map_rule,
)
from kbstore._language.terms import Var

X = None  # a place for a value


class Vocabulary(NamedTuple):
    values: tuple
    rare_values: tuple
    shapes: dict  # with the weight of each

    def shape(self, rng):
        return rng.choices(list(self.shapes), list(self.shapes.values()))[0]


WIDE = Vocabulary(
    ("a", "b", "c", 0, 1, 2),
    (("f", "a"), ("f", 1), 1.5, "isa", "p"),
    {
        ("on",): 1,
        ("p", X): 4,
        ("q", X): 3,
        (X, "big"): 2,
        ("edge", X, X): 5,
        ("path", X, X): 3,
        (X, "isa", X): 4,
        (X, "likes", X): 2,
        ("says", X, ("f", X)): 2,
        (("g", X, ("f", X)), "holds"): 1,
        ("link", X, "to", X): 2,
        (X, "gave", X, "to", X): 1,
    },
)
# So few facts are possible that rules keep undoing and redoing each other's work.
NARROW = Vocabulary(
    ("a", 0, 1, 2),
    ("b", 1.5, ("f", 1)),
    {("on",): 1, ("p", X): 3, ("q", X): 3, ("r", X): 3, ("s", X): 3, ("edge", X, X): 3},
)
# With more values, an aggregate has more groups than a shrunk batch holds.
NUMBERS = Vocabulary(
    tuple(range(0, 60, 3)),
    ("a", 1.5, ("f", 1)),
    {("p", X): 3, ("q", X): 3, ("edge", X, X): 3, ("r", X, X): 1, ("s", X, X): 1, ("t", X, X, X): 1},
)
# The values are the fixed words of other shapes, so accidental overlaps come true.
CLASHING = Vocabulary(
    ("p", "q", "big", "red"),
    ("a", 1),
    {("p", X): 1, ("q", X): 1, ("r", X): 1, (X, "big"): 1, (X, "red"): 1, (X, "old"): 1},
)
# Spellings of one instant, and words and numbers that differ only beyond the key of a sorted index.
ORDERED = Vocabulary(
    (-1.5, 0, 1, 2, 2**60, 2**60 + 1, "2024-03-01", "2024-03-01T02:00:00+02:00", "2024-02-29 23:30:00", "a"),
    ("x" * 30 + "a", "x" * 30 + "b", (1, "a"), (2,), -(10**400), "2024-03"),
    {("p", X): 2, ("q", X): 2, ("edge", X, X): 4, ("r", X, X): 1, ("t", X, X, X): 2},
)


class Features(NamedTuple):
    """The share of rules that have each feature."""

    negation: float = 0
    comparisons: float = 0
    arithmetic: float = 0
    aggregates: float = 0
    failures: float = 0
    functions: float = 0
    braces: float = 0
    sorted_indexes: bool = False
    vocabulary: Vocabulary = WIDE


PLAIN = Features()
EVERY_FEATURE = Features(negation=0.35, comparisons=0.35, arithmetic=0.3, aggregates=0.3)
TOTALS = Features(negation=0.2, comparisons=0.1, aggregates=0.6, vocabulary=NUMBERS)
FAILURES = EVERY_FEATURE._replace(arithmetic=0.1, failures=0.6)
FUNCTIONS = EVERY_FEATURE._replace(functions=0.7, arithmetic=0.1)
ORDERINGS = Features(negation=0.1, comparisons=0.6, aggregates=0.3, sorted_indexes=True, vocabulary=ORDERED)
BRACES = Features(negation=0.15, comparisons=0.25, arithmetic=0.15, aggregates=0.25, braces=0.5)
OVERLAPS = Features(negation=0.6, aggregates=0.15, vocabulary=CLASHING)


def random_fact(rng, features=PLAIN):
    values, rare_values, _ = vocabulary = features.vocabulary
    return _shaped(
        vocabulary.shape(rng), lambda _: rng.choice(rare_values if rng.random() < 0.06 else values)
    )


def random_rule(rng, features=PLAIN):
    """One safe forward rule without a name."""
    scope, vocabulary = _Scope(rng, features), features.vocabulary
    shapes = [vocabulary.shape(rng) for _ in range(rng.choice((1, 1, 1, 2, 2, 2, 3, 4)))]
    patterns = [Match(scope.binding_pattern(shape)) for shape in shapes]
    others = scope.other_conditions()
    # Reusing a condition's shape makes the rule recursive.
    concluded = [
        rng.choice(shapes) if rng.random() < 0.2 else vocabulary.shape(rng)
        for _ in range(rng.choice((1, 1, 1, 2)))
    ]
    conclusions = tuple(Conclusion(scope.concluded_pattern(shape, others)) for shape in concluded)
    stages = (rng.randrange(1, len(shapes)),) if len(shapes) > 1 and rng.random() < 0.2 else ()
    rule = Rule("forward", (*patterns, *others), conclusions, stages=stages)
    return shuffled(rng, rule) if rng.random() < 0.3 else rule


def random_total(rng, features):
    """A rule that states an aggregate for each of many groups, in facts that hardly any rule reads."""
    scope = _Scope(rng, features)
    pattern = Match(scope.binding_pattern(features.vocabulary.shape(rng)))
    aggregate = scope.aggregate()
    conclusion = ("total", rng.randrange(100), *(0, 0, *scope.bound)[-3:])
    return Rule("forward", (pattern, aggregate), (Conclusion(conclusion),))


def random_inequality_join(rng, features):
    """Two patterns that are joined by one or two inequalities. The second's value is often a cutoff."""
    a, b, c, t, u = map(Var, "abctu")
    first = rng.choice(([("edge", a, b)], [("t", c, a, b)], [("edge", c, a), ("r", c, b)]))
    second = rng.choice((("p", t), ("q", t), ("r", a, t), ("edge", u, t)))
    side = rng.choice((t, t, _call("max", t, 1), Var("moved")))
    sought = rng.sample((a, b, b, _call("min", a, b)), rng.choice((1, 2)))
    conditions = [*map(Match, (*first, second))]
    conditions += [
        Compare(rng.choice(("<", "<=", ">", ">=")), *rng.sample((side, each), 2)) for each in sought
    ]
    conditions += [Compare("=", side, _call("min", t, "a"))] * (side == Var("moved"))
    conclusion = rng.choice((("s", a), ("s", a, b), ("s", b, t), ("q", b), ("r", b, a)))
    return shuffled(rng, Rule("forward", tuple(conditions), (Conclusion(conclusion),)))


def random_action(rng, features):
    """An action rule. Most delete a fact that they have matched, as such rules do in real programs."""
    rule = random_rule(rng, features)
    matched = [each.pattern for each in rule.conditions if isinstance(each, Match)]
    named = [each for each in matched if not any(Var(name).nameless for name in names_in(each))]
    conclusions = [Conclusion(pattern, rng.random() < 0.2) for pattern, _ in rule.conclusions]
    if named and rng.random() < 0.6:
        conclusions.insert(rng.randrange(2), Conclusion(rng.choice(named), True))
    return replace(rule, kind="action", conclusions=tuple(conclusions))


def random_constraint(rng, features):
    return Rule("constraint", random_rule(rng, features).conditions, ())


def random_query(rng, features=PLAIN):
    return random_rule(rng, features).conditions


def random_program(rng, features, facts=24, rules=6):
    """Distinct facts, named rules that can be put in layers, and their closure."""
    while True:
        told, kept = list(dict.fromkeys(random_fact(rng, features) for _ in range(facts))), []
        while len(kept) < rules:
            rule = replace(random_rule(rng, features), name=f"r{len(kept)}")
            with suppress(naive.Unstratified):
                naive.strata([*kept, rule])
                kept.append(rule)
        with suppress(naive.OverlapCameTrue, naive.TooLarge):
            return told, kept, naive.closure(told, kept, most=300)


def shuffled(rng, rule):
    """The same rule, with its conditions in another order."""
    return replace(rule, conditions=shuffled_conditions(rng, rule.conditions))


def shuffled_conditions(rng, conditions):
    return tuple(
        replace(each, conditions=shuffled_conditions(rng, each.conditions))
        if isinstance(each, Aggregate | Absent | Either | Braced)
        else each
        for each in rng.sample(conditions, len(conditions))
    )


def _shaped(shape, slot, nested=False):
    return tuple(
        slot(nested) if part is None else _shaped(part, slot, True) if isinstance(part, tuple) else part
        for part in shape
    )


def _call(function, *arguments):
    return Call(function, arguments)


class _Scope:
    """The variables of one rule, or of one pair of braces."""

    def __init__(self, rng, features, bound=(), counter=None):
        self.rng, self.features, self.vocabulary = rng, features, features.vocabulary
        self.bound = list(bound)
        self.counter = counter or count(1)

    def _new(self):
        self.bound.append(Var(f"v{next(self.counter)}"))
        return self.bound[-1]

    def _known(self):
        return self.rng.choice(self.bound if self.bound and self._chance(0.85) else self.vocabulary.values)

    def _chance(self, share):
        return self.rng.random() < share

    def binding_pattern(self, shape):
        earlier = list(self.bound)

        def slot(nested):
            roll = self.rng.random()
            if roll < 0.1:
                return self.rng.choice(self.vocabulary.values)
            if roll < 0.2:
                return Var.fresh(next(self.counter))
            if roll < 0.6 and earlier:
                return self.rng.choice(earlier)
            return self.rng.choice(self.bound) if roll > 0.93 and self.bound else self._new()

        if len(shape) > 1 and self._chance(0.08):
            # A variable in the place of a fixed word or of a whole group.
            at = self.rng.randrange(len(shape))
            shape = (*shape[:at], None, *shape[at + 1 :])
        return _shaped(shape, slot)

    def concluded_pattern(self, shape, conditions):
        def slot(nested):
            term = self._known()
            if nested and isinstance(term, Var):
                # Groups sort last, so this keeps terms from growing without end.
                conditions.append(Compare("<", term, "zzz"))
            return term

        return _shaped(shape, slot)

    def other_conditions(self):
        """Conditions other than plain patterns. Each may use the values that those before it give."""
        features, conditions = self.features, []
        if self.bound and self._chance(features.arithmetic):
            conditions.append(self._safe_calculation())
        if self.bound and self._chance(features.failures):
            conditions += self._risky_calculation()
        if self.bound and features.functions and self._chance(features.functions):
            conditions += self._library_call()
        if features.braces and self._chance(features.braces):
            conditions.append(self._alternatives())
        if self._chance(features.aggregates):
            conditions.append(self.aggregate())
        if self.bound and self._chance(features.failures / 3):
            conditions += self._risky_calculation()
        if self._chance(features.negation):
            conditions.append(self._absence())
        if features.braces and self._chance(features.braces * 0.7):
            conditions.append(Absent(self._inner().body()))
        if self.bound and self._chance(features.comparisons):
            conditions.append(self._comparison(self.rng.choice(self.bound), self._known()))
        return conditions

    def body(self):
        """The conditions of a pair of braces. Some have tests alone."""
        count = self.rng.choice((0, 1, 1, 1, 2, 2) if self.bound else (1, 2))
        patterns = [Match(self.binding_pattern(self.vocabulary.shape(self.rng))) for _ in range(count)]
        return (*patterns, *self.other_conditions()) or (self._comparison(self.bound[0], self._known()),)

    def _inner(self):
        """Braces nest, but less and less."""
        features = self.features._replace(
            braces=self.features.braces * 0.4, aggregates=self.features.aggregates * 0.5
        )
        shared = self.rng.sample(self.bound, min(len(self.bound), self.rng.choice((1, 1, 2, 3))))
        return _Scope(self.rng, features, shared, self.counter)

    def _alternatives(self):
        """Each branch gives values to the same new variables, from a pattern or by `=`."""
        given, branches = [Var(f"v{next(self.counter)}") for _ in range(self.rng.choice((0, 1, 1, 2)))], []
        for _ in range(self.rng.choice((2, 2, 3))):
            inner = self._inner()
            outside, conditions = len(inner.bound), inner.body()
            own = self.rng.sample(inner.bound[outside:], min(len(given), len(inner.bound) - outside))
            renamed = {old.name: new for old, new in zip(own, given, strict=False)}
            conditions += tuple(Compare("=", var, inner._known()) for var in given[len(own) :])
            rule = map_rule(Rule("forward", conditions, ()), partial(fill, bindings=renamed))
            branches.append(Braced(rule.conditions))
        self.bound += given
        return Either(tuple(branches))

    def _absence(self):
        def slot(nested):
            roll, number = self.rng.random(), next(self.counter)
            return (
                Var.fresh(number) if roll < 0.15 else Var(f"none{number}") if roll < 0.25 else self._known()
            )

        return Not(_shaped(self.vocabulary.shape(self.rng), slot))

    def _comparison(self, left, right):
        return Compare(self.rng.choice(("=", "!=", "!=", "<", "<=", ">", ">=")), left, right)

    def _safe_calculation(self):
        # Numbers sort first, so this is a number whatever the value is, and in any order of conditions.
        operand = _call("min", self.rng.choice(self.bound), 3)
        value = _call("%", _call(self.rng.choice("+-*"), operand, self.rng.choice((1, 2, 3))), 4)
        return Compare("=", self._new(), _call("//", value, 1))

    def _library_call(self):
        """A test, or a function that has no value or several, with any guard that keeps it from failing."""
        rng, value, other = self.rng, self.rng.choice(self.bound), self._known()
        numbers = _call("list.range", 0, _call("//", _call("min", value, 3), 1))
        given = rng.choice(
            (numbers, _call("list.member", (value, other, 1)), _call("list.at", (other, 2), numbers))
        )
        return rng.choice(
            (
                lambda: [Truth(_call("math.is_number", rng.choice((value, given))), self._chance(0.5))],
                lambda: [Compare("=", self._new(), _call("text.number", _call("min", value, "z")))],
                lambda: [
                    Truth(
                        _call("text.contains", _call("concat", _call("min", value, "z")), "a"),
                        self._chance(0.5),
                    )
                ],
                lambda: [Compare("=", self._new(), given)],
                lambda: [self._comparison(other, given)],
            )
        )()

    def _risky_calculation(self):
        """A calculation that fails on some values, and sometimes the comparison that guards it."""
        rng, operand = self.rng, self.rng.choice(self.bound)
        number, zero = _call("min", operand, 3), rng.choice((0, 1, 2))
        value, guard = rng.choice(
            (
                (_call("//", 2, _call("-", number, zero)), ("!=", zero)),
                (_call("%", 5, _call("-", number, zero)), ("!=", zero)),
                (_call("%", _call("//", _call("+", operand, 1), 1), 3), ("<", 1000)),
                (_call("abs", operand), ("<", 1000)),
                (_call("length", operand), (">", 1000)),
                (_call("lower", _call("upper", operand)), (">", 1000)),
                (_call("length", _call("concat", operand, "x")), ("<", "zzz")),
                # A float overflows from about 1.8e308.
                (_call("%", _call("/", _call("*", number, 10**308), 1), 3), ("<", 2)),
            )
        )
        roll = rng.random()
        if roll < 0.25:
            calculation = self._comparison(value, self._known())
        else:
            # With a variable that has its value already, the `=` is a test.
            sides = [rng.choice(self.bound) if roll < 0.45 else self._new(), value]
            calculation = Compare("=", *rng.sample(sides, 2))
        return [calculation, Compare(guard[0], operand, guard[1])] if self._chance(0.3) else [calculation]

    def aggregate(self):
        rng, features = self.rng, self.features
        # Where only a test ties the braces to their group, one fact changes the totals of many groups.
        tied_by_test = self.bound and self._chance(0.5)
        shared = [] if tied_by_test else rng.sample(self.bound, min(len(self.bound), rng.randrange(3)))
        inner = _Scope(rng, features, shared, self.counter)
        shapes = [self.vocabulary.shape(rng) for _ in range(rng.choice((1, 1, 2)))]
        conditions = [Match(inner.binding_pattern(shape)) for shape in shapes]
        matched = [Var(name) for name in names_in(tuple(conditions)) if not Var(name).nameless]
        if tied_by_test and matched:
            groups = rng.sample(self.bound, min(len(self.bound), rng.choice((1, 2))))
            conditions += [self._comparison(rng.choice(matched), group) for group in groups]
        if inner.bound and self._chance(features.failures / 2):
            conditions += inner._risky_calculation()
        if features.braces and self._chance(features.braces):
            inner.features = features._replace(
                braces=features.braces * 0.8, aggregates=features.aggregates * 0.8
            )
            conditions += inner.other_conditions()
        if features.negation and self._chance(0.25):
            conditions.append(inner._absence())
        if inner.bound and self._chance(features.comparisons):
            conditions.append(self._comparison(rng.choice(inner.bound), inner._known()))
        function = rng.choice(("count", "count", "sum", "min", "max", "avg")) if matched else "count"
        function = "list" if matched and features.functions and self._chance(0.3) else function
        value = None if function == "count" else rng.choice(matched)
        if function in ("sum", "avg") and not self._chance(features.failures):
            conditions.append(Compare("<", value, 1000))
        return Aggregate(self._new(), function, value, tuple(conditions))
