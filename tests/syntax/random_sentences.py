"""Random sentences, built from the words most likely to be misread."""

from itertools import count

from kbstore._language.functions import AGGREGATES, COMPARISONS, NAMED_FUNCTIONS
from kbstore._language.sentences import (
    Absent,
    Aggregate,
    Assertion,
    Braced,
    Call,
    Compare,
    Conclusion,
    Either,
    Match,
    Not,
    Rule,
    map_rule,
)
from kbstore._language.terms import Var, clause, number, substitute, variables, word

_WORDS = r"""
    or and never recursive ==>
    a b dog not ask delete rule true if then count sum min abs r: : -> <- => → ∧ @ . a. a.b .. # #a a# ? ?x
    -?x -abs + - * / // % = != < <= > >= ( ) { } , ; 42 -1.5 1e5 007 1e999 -0 1_0 nan ² ٣ X1 #kb: \ a\ "
"""
_UNSEEN = "\n\r\t\0\x1b\x7f\x85\xa0\u2028\u202e\ufeff\U000e0001"
AWKWARD = [*_WORDS.split(), *_UNSEEN, "", " ", "a b", "e\u0301", "\n\u0303", "\u037e", "都市", "👩\u200d🔬"]
AWKWARD.append("9" * 4100)
NUMBERS = [
    0,
    1,
    -1,
    7,
    0.5,
    -2.25,
    1e-07,
    1.5e30,
    -1e300,
    1e22,
    2**53 + 1,
    2**70,
    10**400,
    5e-324,
    2**1024 - 1,
]


class Generator:
    def __init__(self, random):
        self.random = random
        self.numbers = count(1)

    def atom(self):
        choice, roll = self.random.choice, self.random.random()
        if roll < 0.2:
            return number(choice(NUMBERS))
        return word(choice(AWKWARD) + (choice(AWKWARD) if roll > 0.85 else ""))

    def term(self, depth=0, ground=False):
        roll = self.random.random()
        if roll < 0.15 and depth < 3:
            return tuple(self.term(depth + 1, ground) for _ in range(self.random.randrange(4)))
        if roll > 0.7 and not ground:
            return Var.fresh(next(self.numbers)) if roll > 0.95 else self.variable()
        return self.atom()

    def variable(self):
        return Var(self.random.choice(["x", "y", "1", "a-b", "é", "?"]))

    def pattern(self, ground=False):
        members = tuple(self.term(0, ground) for _ in range(self.random.randint(1, 4)))
        return clause(members) if len(members) > 1 or not isinstance(members[0], tuple) else (self.atom(),)

    def expression(self, depth=0):
        if depth > 3 or self.random.random() < 0.5:
            return self.term()
        function = self.random.choice([*"+-*/%-", "//", *NAMED_FUNCTIONS])
        sizes = {"-": (1, 2), "min": (1, 3), "max": (1, 3), "concat": (1, 3)}
        size = self.random.randint(*sizes.get(function, (1, 1) if function in NAMED_FUNCTIONS else (2, 2)))
        return Call(function, tuple(self.expression(depth + 1) for _ in range(size)))

    def condition(self, depth=0):
        roll = self.random.random()
        if roll < 0.5:
            return Match(self.pattern(), roll < 0.1)
        if roll < 0.65:
            return Not(self.pattern())
        if roll < 0.84 or depth > 1:
            sides = self.expression(), self.expression()
            # A group cannot be ordered against a number.
            operators = (
                ["=", "!="]
                if tuple in map(type, sides) and Var not in map(type, sides)
                else list(COMPARISONS)
            )
            return Compare(self.random.choice(operators), *sides)
        if roll < 0.88:
            return Absent(self.inside(depth))
        if roll < 0.92:
            return Either((Braced(self.inside(depth)), Braced(self.inside(depth))))
        function = self.random.choice(list(AGGREGATES))
        return Aggregate(
            self.term(), function, None if function.endswith("count") else self.variable(), self.inside(depth)
        )

    def inside(self, depth):
        return tuple(self.condition(depth + 1) for _ in range(self.random.randrange(3)))

    def rule(self):
        random = self.random
        kind = random.choice(["forward", "backward", "action"])
        conditions = tuple(self.condition() for _ in range(random.randrange(4)))
        conclusions = tuple(
            Conclusion(self.pattern(), kind == "action" and random.random() < 0.4)
            for _ in range(random.randint(1, 2))
        )
        stages = tuple(at for at in range(1, len(conditions)) if kind != "backward" and random.random() < 0.3)
        name = (str(self.atom()) or None) if random.random() < 0.4 else None
        return Rule(kind, conditions, conclusions, name, stages, self.certainty())

    def certainty(self):
        return self.random.choice([1, 1, 1, 0.25, 0, 1e-07])

    def sentence(self):
        return self.rule() if self.random.random() < 0.6 else Assertion(self.pattern(True), self.certainty())


def renumbered(sentence):
    """The sentence with its nameless variables numbered in one fixed order."""
    names = {}

    def change(term):
        for var in variables(term):
            if var.nameless:
                names.setdefault(var.name, Var.fresh(len(names)))
        return substitute(term, names)

    if isinstance(sentence, Rule):
        return map_rule(sentence, change)
    return Assertion(change(sentence.pattern), sentence.certainty)
