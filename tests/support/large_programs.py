"""Seeded random data of thousands of facts, and random layered rules that join it sensibly.

Each column has a type. Joins go through nodes, and a relation negates or aggregates only earlier ones.
Numbers stay whole, positive and small, where clingo's arithmetic is the same as ours.
"""

from itertools import accumulate, count
from typing import NamedTuple
from uuid import UUID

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
)
from kbstore._language.terms import Var

_TEAMS = ("Sales", "R&D", "legal", "Zürich ops", "都市計画", "007", "a.b/c", "not", "Ünïcode")
_CLUSTER = 12


class Relation(NamedTuple):
    name: str
    types: tuple

    def row(self, values):
        """A triple has its name in the middle. One place for each length keeps relations from overlapping."""
        return (values[0], self.name, values[1]) if len(values) == 2 else (self.name, *values)


# With the number of facts for each node.
TOLD = {
    Relation("needs", ("node", "node")): 2.5,
    Relation("owns", ("node", "node")): 0.6,
    Relation("member", ("node", "team")): 1,
    Relation("weighs", ("node", "amount")): 1,
    Relation("flagged", ("node",)): 0.15,
    Relation("release", ("node", "version")): 0.8,
    Relation("paid", ("node", "node", "team", "amount")): 0.8,
    Relation("quota", ("team", "amount")): 0.03,
    Relation("level", ("amount",)): 0.02,
    Relation("ranks", ("node", "total")): 0.3,
}


class Data:
    """Nodes lie in clusters that are full of cycles. A few nodes and teams take most of the references."""

    def __init__(self, rng, nodes):
        self.rng = rng
        self.nodes = [_key(rng, number) for number in range(nodes)]
        self._teams = [*_TEAMS, *(f"team-{number:03}" for number in range(30))]
        self._zipf = list(accumulate(1 / rank for rank in range(1, len(self._teams) + 1)))

    def facts(self, share=1):
        """Facts of every told relation: this share of a full store."""
        counts = {relation: each * share * len(self.nodes) for relation, each in TOLD.items()}
        return [
            self.fact(relation) for relation, n in counts.items() for _ in range(int(n + self.rng.random()))
        ]

    def fact(self, relation):
        home = self.rng.randrange(len(self.nodes))
        first, *others = relation.types
        values = [self.nodes[home] if first == "node" else self.value(first)]
        return relation.row(values + [self.value(each, home) for each in others])

    def value(self, type_name, home=0):
        rng = self.rng
        if type_name == "node":
            if rng.random() < 0.1:
                return self.nodes[min(int(rng.expovariate(0.5)), _CLUSTER - 1)]
            return rng.choice(self.nodes[home - home % _CLUSTER :][:_CLUSTER])
        if type_name == "team":
            return rng.choices(self._teams, cum_weights=self._zipf)[0]
        if type_name == "version":
            return ("v", rng.randrange(4), rng.randrange(12))
        return rng.randrange(12) if type_name == "total" else int(rng.triangular(0, 1000, 0))


def _key(rng, number):
    return rng.choice(
        (
            f"https://example.org/registry/packages/lib-{number:05}",
            f"user{number}@mail.example.com",
            str(UUID(int=rng.getrandbits(128))),
            1_000_000_000 + 7919 * number,
        )
    )


def random_definition(data, name, earlier):
    """A new relation, and its rules: one over the earlier relations, and often a recursive one."""
    rng, body = data.rng, _Body(data, earlier)
    body.start(rng.choice(earlier[-4:] if rng.random() < 0.5 else earlier))
    for _ in range(rng.choice((0, 0, 1, 1, 2))):
        body.join()
    result = body.aggregate() if rng.random() < 0.5 else body.calculate() if rng.random() < 0.3 else None
    body.restrict()
    body.add_braces()
    others = [var for var in body.types if var != result]
    head = rng.sample(others, min(len(others), rng.choice((1, 2, 2, 3)))) + [result] * bool(result)
    types, small = [body.types[var] for var in head], body.of_type("total")
    if small and rng.random() < 0.2:
        head[0], types[0] = ("v", rng.choice(small), rng.choice(small)), "version"
    relation = Relation(name, tuple(types))
    rules = [body.rule(f"{name}-base", relation, head)]
    if "node" in relation.types and rng.random() < 0.5:
        rules.append(_recursion(data, relation, earlier))
    return relation, rules


def _recursion(data, relation, earlier):
    """A rule that carries the relation along the links between nodes."""
    rng, body = data.rng, _Body(data, earlier)
    head = [body.new(each) for each in relation.types]
    body.conditions.append(Match(relation.row(head)))
    at = rng.choice([at for at, each in enumerate(relation.types) if each == "node"])
    link = rng.choice([each for each in (*earlier, relation) if each.types == ("node", "node")])
    ends = [head[at], body.new("node")]
    head[at] = ends[1]
    body.conditions.append(Match(link.row(ends if rng.random() < 0.7 else ends[::-1])))
    body.restrict()
    body.add_braces()
    return body.rule(f"{relation.name}-step", relation, head)


class _Body:
    """The conditions of one rule, or of one pair of braces, and the type of each of their variables."""

    def __init__(self, data, relations, numbers=None):
        self.data, self.rng, self.relations = data, data.rng, relations
        self.numbers = numbers or count()
        self.conditions, self.types = [], {}

    def rule(self, name, relation, head):
        staged = len(self.conditions) > 1 and self.rng.random() < 0.15
        conclusions = (Conclusion(relation.row(head)),)
        return Rule("forward", tuple(self.conditions), conclusions, name=name, stages=(1,) * staged)

    def new(self, type_name):
        var = Var(f"v{next(self.numbers)}")
        self.types[var] = type_name
        return var

    def of_type(self, *type_names):
        return [var for var, each in self.types.items() if each in type_names]

    def start(self, relation, shared=None, shared_type=None):
        """Match a relation, with `shared` in one of its columns."""
        columns = [at for at, each in enumerate(relation.types) if each == shared_type]
        place = self.rng.choice(columns) if shared else None
        values = [shared if at == place else self._fresh(each) for at, each in enumerate(relation.types)]
        self.conditions.append(Match(relation.row(values)))

    def join(self):
        if nodes := self.of_type("node"):
            self.start(self._relation_with("node"), self.rng.choice(nodes), "node")

    def calculate(self):
        if not (numbers := self.of_type("amount", "total")):
            return None
        scaled = Call("//", (self.rng.choice(numbers), self.rng.choice((1, 3, 10))))
        value = Call("%", (Call("+", (scaled, self.rng.choice(numbers))), self.rng.choice((7, 50))))
        self.conditions.append(Compare("=", result := self.new("total"), value))
        return result

    def restrict(self):
        rng = self.rng
        if rng.random() < 0.45:
            relation = self._relation_with(rng.choice(list(self.types.values())))
            known = [self.of_type(each) for each in relation.types]
            values = [rng.choice(each) if each else Var.fresh(next(self.numbers)) for each in known]
            if len(values) > 1 and all(known) and rng.random() < 0.5:
                values[-1] = Var.fresh(next(self.numbers))
            self.conditions.append(Not(relation.row(values)))
        if rng.random() < 0.3:
            var = rng.choice(list(self.types))
            alike = [each for each in self.of_type(self.types[var]) if each != var]
            other = rng.choice(alike) if alike else self.data.value(self.types[var])
            self.conditions.append(Compare(rng.choice(("!=", "<", ">=")), var, other))

    def add_braces(self):
        if self.rng.random() < 0.3:
            self.conditions.append(Either((Braced(self._about_one_value()), Braced(self._about_one_value()))))
        if self.rng.random() < 0.3:
            self.conditions.append(Absent(self._about_one_value()))

    def _about_one_value(self):
        inner, shared = _Body(self.data, self.relations, self.numbers), self.rng.choice(list(self.types))
        inner.start(self._relation_with(self.types[shared]), shared, self.types[shared])
        inner.join()
        if inner.types:
            inner.restrict()
        return tuple(inner.conditions)

    def aggregate(self):
        rng, inner = self.rng, _Body(self.data, self.relations, self.numbers)
        numbers = self.of_type("amount", "total")
        if numbers and rng.random() < 0.5:
            # Only a test ties these braces to their group, so one fact changes hundreds of totals.
            inner.start(rng.choice([each for each, share in TOLD.items() if share < 0.1]))
            test = Compare(rng.choice("<>"), inner.of_type("amount")[0], rng.choice(numbers))
            inner.conditions.append(test)
        else:
            group = rng.choice(list(self.types))
            inner.start(self._relation_with(self.types[group]), group, self.types[group])
            if rng.random() < 0.4:
                inner.join()
        if inner.types:
            inner.restrict()
        function = rng.choice(("count", "sum", "min", "max"))
        # A sum of totals could pass clingo's 32 bits.
        values = inner.of_type("amount") if function == "sum" else list(inner.types)
        value = rng.choice(values) if values and function != "count" else None
        result = self.new(inner.types[value] if value and function != "sum" else "total")
        self.conditions.append(
            Aggregate(result, function if value else "count", value, tuple(inner.conditions))
        )
        return result

    def _fresh(self, type_name):
        if type_name == "version" and self.rng.random() < 0.6:
            return ("v", self.new("total"), self.new("total"))
        return self.new(type_name)

    def _relation_with(self, type_name):
        return self.rng.choice([each for each in self.relations if type_name in each.types])
