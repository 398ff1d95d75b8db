"""Generated programs whose joins are hard. `scale` 1 is the full size, and the seeds are fixed.

Wherever a rule has three conditions or more, its first ones share no variable, or meet only at a popular
value: joining them as written is the worst plan.
"""

from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from random import Random

from .programs import Program


def points_to(folder: Path, scale: float) -> Program:
    """Andersen's analysis with fields, over modules that take a few values from popular ones."""
    rules = [
        "new ?v ?o -> points ?v ?o",
        "points ?w ?o, assign ?v ?w -> points ?v ?o",
        "points ?b ?o, points ?w ?p, store ?b ?f ?w -> holds ?o ?f ?p",
        "points ?b ?o, holds ?o ?f ?p, load ?v ?b ?f -> points ?v ?p",
    ]
    program, random, modules = Program(folder, rules), Random(1), int(600 * scale)
    popular = _skewed(random, modules)

    def variable(module: int) -> str:
        return f"m{module}_v{random.randrange(60)}"

    def field() -> str:
        return f"f{random.randrange(4)}"

    def add(relation: str, each: int, row: Callable[[int], tuple[str, ...]]) -> None:
        program.add_table(relation, dict.fromkeys(row(m) for m in range(modules) for _ in range(each)))

    add("new", 15, lambda m: (variable(m), f"m{m}_o{random.randrange(1000)}"))
    add("assign", 50, lambda m: (variable(m), variable(popular() if random.random() < 0.02 else m)))
    add("store", 10, lambda m: (variable(m), field(), variable(m)))
    add("load", 10, lambda m: (variable(m), variable(m), field()))
    return program


def same_generation(folder: Path, scale: float) -> Program:
    """Same generation over a random tree, in which one node in twenty has a second parent."""
    rules = [
        "parent ?x ?p, parent ?y ?p -> peer ?x ?y",
        "parent ?x ?p, parent ?y ?q, peer ?p ?q -> peer ?x ?y",
    ]
    program, random, nodes = Program(folder, rules), Random(2), int(2200 * scale**0.5)
    edges = (
        (f"n{node}", f"n{random.randrange(node)}")
        for node in range(1, nodes)
        for _ in range(1 + (random.random() < 0.05))
    )
    program.add_table("parent", dict.fromkeys(edges))
    return program


def nonlinear_closure(folder: Path, scale: float) -> Program:
    """Non-linear closure of a random acyclic graph, in which each pair is found many times over."""
    rules = ["edge ?x ?y -> path ?x ?y", "path ?x ?y, path ?y ?z -> path ?x ?z"]
    program, random, nodes = Program(folder, rules), Random(3), int(420 * scale**0.5)
    starts = (random.randrange(nodes) for _ in range(2 * nodes))
    edges = ((f"n{start}", f"n{start + random.randint(1, nodes // 10)}") for start in starts)
    program.add_table("edge", dict.fromkeys(edges))
    return program


def long_rules(folder: Path, scale: float) -> Program:
    """Rules of four and five conditions, some cyclic, over URLs whose popularity follows Zipf's law."""
    rules = [
        "student ?s, course ?c, teaches ?p ?c, takes ?s ?c, advisor ?s ?p -> taught_by_advisor ?s ?c",
        "takes ?a ?c, takes ?b ?c, advisor ?a ?p, advisor ?b ?p -> classmate ?a ?b",
        "member ?a ?d, member ?b ?d, wrote ?a ?x, wrote ?b ?y, cites ?x ?y -> cites_colleague ?a ?b",
        "student ?s, wrote ?p ?y, wrote ?s ?x, cites ?x ?y, advisor ?s ?p -> cites_advisor ?s ?x",
    ]
    program, random, count = Program(folder, rules), Random(4), int(11_000 * scale)
    students, professors = _urls("people/student", count), _urls("people/professor", count // 10)
    courses, papers = _urls("catalogue/course", count // 10), _urls("library/publication", count)
    people = professors + students

    def popular(names: list[str]) -> Callable[[], str]:
        rank = _skewed(random, len(names))
        return lambda: names[rank()]

    def relate(
        relation: str, names: list[str], each: int, other: Callable[[], str], flip: bool = False
    ) -> None:
        pairs = ((name, other()) for name in names for _ in range(each))
        program.add_table(relation, dict.fromkeys(pair[::-1] if flip else pair for pair in pairs))

    program.add_table("student", zip(students))
    program.add_table("course", zip(courses))
    relate("teaches", courses, 2, popular(professors), flip=True)
    relate("takes", students, 4, popular(courses))
    relate("advisor", students, 1, lambda: random.choice(professors))
    relate("member", people, 1, popular(_urls("faculties/department", 50)))
    relate("wrote", papers, 2, popular(people), flip=True)
    relate("cites", papers, 4, popular(papers))
    return program


def _urls(kind: str, count: int) -> list[str]:
    return [f"https://www.university.example.org/resources/2024/{kind}/{index}" for index in range(count)]


def _skewed(random: Random, count: int) -> Callable[[], int]:
    weights = list(accumulate(1 / rank for rank in range(1, count + 1)))
    return lambda: random.choices(range(count), cum_weights=weights)[0]


HARD_JOINS = {
    "points-to": points_to,
    "same generation": same_generation,
    "non-linear closure": nonlinear_closure,
    "long rules": long_rules,
}
